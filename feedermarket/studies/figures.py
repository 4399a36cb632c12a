"""The figures of a study's report. Each returns a Plotly figure, which is empty where it does not apply.

Bars and whiskers are 95% intervals over the seeds or sampled days.
`baseline` is some of the varied keys with their values.
"""

import textwrap
from collections.abc import Mapping
from typing import Any

import pandas as pd

from feedermarket.results.headline import describe
from feedermarket.results.report.style import (
    INK,
    AgentColours,
    Figure,
    figure,
    rows_axis,
    series_colour,
    shortened,
    text,
)
from feedermarket.results.report.timeline import chosen
from feedermarket.studies.statistics import design_name, find_design
from feedermarket.studies.study import Study
from feedermarket.studies.summary import estimates_of, titled
from feedermarket.studies.verdict_figures import against_hindsight, at_least, least_span, stress, waterfall

__all__ = ["against_hindsight", "efficiency_and_fairness", "side_by_side", "stress", "waterfall", "winners_and_losers"]

Design = Mapping[str, Any] | None
MOST_AGENTS = 24
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "cross", "x", "star")


def side_by_side(study: Study, metric: str = "welfare", baseline: Design = None) -> Figure:
    """Each design's paired difference from the baseline in one metric."""
    differences = study.differences(baseline)
    return draw_differences(study, differences, chosen(metric, differences.metric.unique(), "metric"), baseline)


def draw_differences(study: Study, differences: pd.DataFrame, metric: str, baseline: Design = None) -> Figure:
    rows, base = estimates_of(study, differences, metric), study.baseline(baseline)
    names = [design_name(design) + " (baseline)" * (design == base) for design in study.designs]
    points = {
        "type": "scatter",
        "mode": "markers",
        "x": _rounded(rows["mean"]),
        "error_x": _whiskers(rows),
        "marker": {"size": 12, "color": [series_colour(index) for index in range(len(names))]},
        "customdata": [text(name) for name in names],
        "hovertemplate": "%{customdata}: %{x:,.4~r}<extra></extra>",
    }
    labels = ["<br>".join(map(text, textwrap.wrap(name, 20, max_lines=3, placeholder="…"))) for name in names]
    return figure(
        [points] if rows["mean"].notna().any() else [],
        titled(study, metric, ", change"),
        yaxis=rows_axis(labels),
        xaxis={"zerolinecolor": INK, **at_least(rows, _least_span(study, metric), zero=True)},
        height=110 + len(names) * (26 + 10 * max(label.count("<br>") + 1 for label in labels)),
    )


def efficiency_and_fairness(
    study: Study, fairness: str = "jain_index", efficiency: str = "welfare", baseline: Design = None
) -> Figure:
    """Each design's change in `efficiency` from the baseline, against its own mean of `fairness`."""
    means, differences = study.means(), study.differences(baseline)
    if fairness != "jain_index":
        chosen(fairness, means.metric.unique(), "metric")
    across = estimates_of(study, means, fairness)
    up = estimates_of(study, differences, chosen(efficiency, means.metric.unique(), "metric"))
    traces = [
        {
            "type": "scatter",
            "mode": "markers",
            "name": shortened(design_name(design), 40),
            "x": _rounded(across["mean"].iloc[[index]]),
            "y": _rounded(up["mean"].iloc[[index]]),
            "error_x": _whiskers(across.iloc[[index]], series_colour(index)),
            "error_y": _whiskers(up.iloc[[index]], series_colour(index)),
            "marker": {"size": 13, "color": series_colour(index), "symbol": _SYMBOLS[index % len(_SYMBOLS)]},
        }
        for index, design in enumerate(study.designs if len(across) else ())
        if across.seeds.iloc[index] and up.seeds.iloc[index]
    ]
    axes: dict[str, Any] = {
        "xaxis": _possible(at_least(across, _least_span(study, fairness)), fairness),
        "yaxis": at_least(up, _least_span(study, efficiency), zero=True),
    }
    titles = titled(study, fairness), titled(study, efficiency, ", change")
    return figure(traces, *titles, height=440, showlegend=True, **axes)


def winners_and_losers(study: Study, design: Design = None, baseline: Design = None) -> Figure:
    """Each agent's change in surplus under one design, by default the first that is not the baseline."""
    others = [index for index, each in enumerate(study.designs) if each != study.baseline(baseline)]
    if not others:
        return figure()
    return draw_gains(study, study.gains(baseline), find_design(study.designs, design) if design else others[0])


def draw_gains(study: Study, gains: pd.DataFrame, design: int) -> Figure:
    count = len(study.surpluses.columns)
    rows = gains.iloc[design * count : (design + 1) * count].set_index("agent").dropna(subset="mean")
    if rows.empty:
        return figure()
    colours = AgentColours(study.assets)
    # Losses are often many and small beside a few large gains, so half of the places are kept for each.
    size = rows["mean"].abs()
    rank = size.groupby(rows["mean"] < -1e-8).rank(ascending=False, method="first")
    rows = rows.loc[colours.ordered(rank.nsmallest(MOST_AGENTS))]
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": _rounded(rows["mean"]),
        "error_x": _whiskers(rows),
        "marker": {"color": [colours[agent] for agent in rows.index]},
        "customdata": [text(agent) for agent in rows.index],
        "hovertemplate": "%{customdata}: %{x:,.2f}<extra></extra>",
    }
    axis = rows_axis(map(shortened, rows.index))
    span = at_least(rows, _least_span(study, "welfare"), zero=True)
    return figure([bars], f"Surplus, change ({study.currency})", xaxis=span, yaxis=axis, height=90 + 24 * len(rows))


def _least_span(study: Study, metric: str) -> float:
    return 0.1 if describe(metric, "")[1] == "0 to 1" else least_span(study, metric)


def _possible(axis: dict[str, Any], metric: str) -> dict[str, Any]:
    """The same span, moved to where an index can lie, but for room for a marker."""
    if not axis or describe(metric, "")[1] != "0 to 1":
        return axis
    low, high = axis["range"]
    span = min(high - low, 1.0)
    low = min(max(low, 0.0), 1.0 - span)
    return {"range": [low - 0.03 * span, low + 1.03 * span]}


def _rounded(values: pd.Series) -> list[float]:
    """So that rounding errors do not fill an axis."""
    return [round(value, 8) for value in values]


def _whiskers(estimates: pd.DataFrame, colour: str = INK) -> dict[str, Any]:
    half = (estimates.high - estimates["mean"]).fillna(0.0)
    return {"array": _rounded(half), "visible": bool(half.any()), "color": colour, "thickness": 1.3, "width": 4}
