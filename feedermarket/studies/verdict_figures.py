"""The figures behind a verdict: why welfare differs, other assumptions, and the hindsight bound."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from feedermarket.results.headline import number
from feedermarket.results.metrics.welfare_parts import PARTS
from feedermarket.results.report.style import ALERT, INK, SERIES, Figure, figure, rows_axis, series_colour, shortened
from feedermarket.studies.assumptions import ASSUMPTIONS
from feedermarket.studies.runs import Pair
from feedermarket.studies.statistics import design_name, find_design
from feedermarket.studies.study import Study
from feedermarket.studies.summary import parts_of
from feedermarket.studies.verdicts import Evidence, with_base

Design = Mapping[str, Any] | None
_GAIN = SERIES[2]


def least_span(study: Study, metric: str) -> float:
    """An axis that spanned less would show noise as if it were a finding."""
    return 0.01 * study.units.scale_of(metric) * float(np.nan_to_num(study.comparison[metric].abs().mean()))


def at_least(estimates: pd.DataFrame, span: float, zero: bool = False) -> dict[str, Any]:
    """An axis that holds some means with their whiskers, and spans at least so much."""
    values = estimates.reindex(columns=["mean", "low", "high"]).to_numpy(float).ravel()
    values = np.append(values[np.isfinite(values)], [0.0] * zero)
    if not len(values):
        return {}
    middle, half = (values.max() + values.min()) / 2, max(0.56 * np.ptp(values), span / 2, 1e-6)
    return {"range": [float(middle - half), float(middle + half)]}


def waterfall(study: Study, design: Design = None) -> Figure:
    """From the baseline's welfare to that of one design, by default the first that has a verdict."""
    evidence = _evidence(study, design)
    return figure() if evidence is None else draw_waterfall(study, evidence.pair)


def stress(study: Study, design: Design = None) -> Figure:
    """One design's difference from the baseline, as each assumption is varied."""
    evidence = _evidence(study, design)
    return figure() if evidence is None else draw_stress(study, evidence)


def draw_waterfall(study: Study, pair: Pair) -> Figure:
    parts = parts_of(study, pair).dropna(subset="mean")
    if parts.empty:
        return figure()
    steps = parts.loc[list(PARTS.values())]
    rows = pd.concat([steps[steps["mean"].abs() >= 0.005], parts.loc[["Welfare"]]])
    change, half = rows["mean"].to_numpy(), (rows.high - rows["mean"]).fillna(0.0).to_numpy()
    starts = np.append(np.cumsum(change[:-1]) - change[:-1], 0.0)
    ends, places = starts + change, list(range(len(rows)))
    bars = {
        "type": "bar",
        "orientation": "h",
        "y": places,
        "base": starts.tolist(),
        "x": change.tolist(),
        "width": 0.6,
        "marker": {"color": [*(_GAIN if each > 0 else ALERT for each in change[:-1]), SERIES[0]]},
        "error_x": {"array": half.tolist(), "visible": bool(half.any()), "color": INK, "thickness": 1, "width": 3},
        "hoverinfo": "skip",
    }
    links = {
        "type": "scatter",
        "mode": "lines",
        "x": [x for end in ends[:-1].tolist() for x in (end, end, None)],
        "y": [y for place in places[:-1] for y in (place + 0.3, place + 0.7, None)],
        "line": {"color": INK, "width": 1},
        "hoverinfo": "skip",
    }
    labels = [f"{title}: <b>{number(each, 2, signed=True)}</b>" for title, each in zip(rows.index, change, strict=True)]
    reach = pd.DataFrame({"mean": ends, "low": ends - half, "high": ends + half})
    return figure(
        [bars, links],
        f"Gain ({_unit(study)})",
        xaxis={"zerolinecolor": INK, **at_least(reach, least_span(study, "welfare"), zero=True)},
        yaxis=rows_axis(labels),
        showlegend=False,
        height=100 + 38 * len(rows),
    )


def draw_stress(study: Study, evidence: Evidence) -> Figure:
    columns = ["name", "factor", "mean", "low", "high"]
    table = pd.DataFrame([(*level, at.mean, at.low, at.high) for level, at in with_base(evidence)], columns=columns)
    traces = [
        {
            "type": "scatter",
            "mode": "lines+markers",
            "name": ASSUMPTIONS[str(name)].words,
            "x": rows.factor.tolist(),
            "y": rows["mean"].tolist(),
            "error_y": {"array": (rows.high - rows["mean"]).fillna(0.0).tolist(), "thickness": 1, "width": 3},
            "line": {"color": series_colour(list(ASSUMPTIONS).index(str(name)))},
        }
        for name, rows in table.groupby("name", sort=False)
    ]
    turns = [
        {"x": turn.factor, "y": 0, "text": f"turns at {turn.factor:.2f}", "ax": 30, "ay": -30 - 20 * place}
        for place, turn in enumerate(evidence.turns)
    ]
    axis = {"zerolinecolor": INK, **at_least(table, least_span(study, "welfare"), zero=True)}
    titles = "Factor on the assumption (1 is as assumed)", f"Against {_against(study, evidence.pair)} ({_unit(study)})"
    return figure(traces, *titles, xaxis={"zeroline": False}, yaxis=axis, showlegend=True, annotations=turns)


def against_hindsight(study: Study) -> Figure:
    """Each design's share of the way from idle devices to the hindsight bound."""
    shares = 100 * study.shares_of_hindsight().dropna().head(40)
    if shares.empty:
        return figure()
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": shares.tolist(),
        "text": [f"{share:.1f}%" for share in shares],
        "insidetextfont": {"color": "white"},
        "marker": {"color": [series_colour(index) for index in shares.index]},
        "hoverinfo": "skip",
    }
    axis = rows_axis(shortened(design_name(study.designs[index]), 40) for index in shares.index)
    span = {"range": [min(0.0, shares.min()), 100]}
    return figure([bars], "Share (%)", xaxis=span, yaxis=axis, height=90 + 32 * len(shares))


def _evidence(study: Study, design: Design) -> Evidence | None:
    wanted = find_design(study.designs, design) if design else None
    return next((each for each in study.evidence if wanted in (None, each.pair.design)), None)


def _against(study: Study, pair: Pair) -> str:
    return design_name(study.designs[pair.against])


def _unit(study: Study) -> str:
    return study.currency + " a day" * bool(study.sampling)
