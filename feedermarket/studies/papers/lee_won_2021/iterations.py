"""The microgrid from one iteration to the next: Figures 12 to 15."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from feedermarket.incentives.scheme import RetailSettings
from feedermarket.results.folder import Results
from feedermarket.results.report.style import MUTED, Figure, Trace, figure, series_colour
from feedermarket.studies.papers.paper import Exhibit

_MOST_CURVES, _POINTS = 6, 81
_DASHES = ("solid", "dash", "dot")


def margins_and_errors(seeds: list[Results]) -> Iterator[Exhibit]:
    case = seeds[0]
    rows = case.iterations.query("agent == 'microgrid'").set_index("iteration")
    microgrid = next(each for each in case.settings["vpps"][0]["members"] if each["name"] == "microgrid")
    battery = next(each for each in microgrid["assets"] if each["kind"] == "battery")
    lowest, highest = 100 * battery["min_soc"], 100 * battery["max_soc"]
    limits = {
        "Upper limit": highest - (highest - lowest) * rows.upper_margin,
        "Lower limit": lowest + (highest - lowest) * rows.lower_margin,
    }
    caption = "Case 3: the limits within which the microgrid plans its battery a day ahead, for the first seed."
    yield Exhibit("Figure 12", caption, _by_iteration(limits, "State of charge (%)"))
    by_seed = _of_microgrid(seeds, "iterations").pivot(index="iteration", columns="seed")
    columns = {"Tracking error": "tracking_error_mwh", "Undeliverable award": "range_undeliverable_mwh"}
    energies = {name: by_seed[column].ffill().mean(axis=1) for name, column in columns.items()}
    panels = {
        "Change in error": _by_iteration({"Change in the error rate": rows.error_change.dropna()}, "Change"),
        "Mean errors": _by_iteration({name: 1000 * mwh for name, mwh in energies.items()}, "Energy in the day (kWh)"),
    }
    tolerance = case.settings["incentives"]["stopping_tolerance"]
    caption = (
        "Case 3: the change in the microgrid's error rate for the first seed, and its errors as the mean over all "
        f"seeds. A seed stops, and keeps its last value, when no member's error rate changes by {tolerance:g}."
    )
    yield Exhibit("Figure 13", caption, panels)


def pricing_functions(seeds: list[Results]) -> Iterator[Exhibit]:
    rows, settings = _of_microgrid(seeds, "pricing_iterations"), seeds[0].settings
    retail, currency = RetailSettings(**settings["incentives"]["retail"]), settings["prices"]["currency"]
    for number, side, trade in (("Figure 14", 1, "sells"), ("Figure 15", -1, "buys")):
        own = rows[(side * rows.far_end_mw > 0).groupby([rows.seed, rows.hour]).transform("all")]
        if own.empty:
            yield Exhibit(number, f"The microgrid {trade} in no hour of every iteration.", figure())
            continue
        weight = own.assign(sloped=own.a > 0, penalty=own.award_mw * (own.wholesale_price - own.internal_price))
        by_hour = weight.groupby(["seed", "hour"])[["sloped", "penalty"]].sum()
        seed, hour = by_hour.sort_values(["sloped", "penalty"]).index[-1]
        why = (
            "the most sloping lines" if by_hour.sloped.any() else "the largest penalty, since no such hour has a slope"
        )
        caption = (
            f"Case 3-2: the microgrid's marginal price when it {trade}, from no bid to the far end of its range. This "
            f"is {hour:02d}:00 with seed {seed}, the hour with {why}. A dot marks the award. A line is flat where the "
            "range did not shrink, and the first iteration has no earlier error to price."
        )
        yield Exhibit(number, caption, _curves(own[(own.seed == seed) & (own.hour == hour)], retail, side, currency))


def _of_microgrid(seeds: list[Results], table: str) -> pd.DataFrame:
    rows = pd.concat([each.table(table).assign(seed=each.summary["seed"]) for each in seeds], ignore_index=True)
    return rows[rows.agent == "microgrid"]


def _by_iteration(lines: dict[str, pd.Series], title: str) -> Figure:
    traces = [
        {"type": "scatter", "mode": "lines+markers", "name": name, "x": values.index, "y": values.to_numpy()}
        for name, values in lines.items()
    ]
    return figure(
        traces,
        "Iteration",
        title,
        xaxis={"tickformat": "d", "dtick": 1 + len(traces[0]["x"]) // 12},
        yaxis={"rangemode": "tozero"},
        showlegend=True,
    )


def _curves(rows: pd.DataFrame, retail: RetailSettings, side: int, currency: str) -> Figure:
    """2aP + b, held between wholesale and retail."""
    rows = rows.iloc[np.unique(np.linspace(0, len(rows) - 1, _MOST_CURVES).round().astype(int))]
    wholesale = float(rows.wholesale_price.iloc[-1])
    at_retail = float(retail.prices(np.array([wholesale]))[side > 0][0])
    traces: list[Trace] = []
    for index, (_, row) in enumerate(rows.iterrows()):
        bid_mw, colour = np.linspace(0.0, row.far_end_mw, _POINTS), series_colour(index)
        lowest, highest = sorted([row.wholesale_price, at_retail])
        price = np.clip(2 * row.a * bid_mw + row.b, lowest, highest)
        line, name = {"color": colour, "dash": _DASHES[index % len(_DASHES)]}, f"Iteration {row.iteration}"
        traces.append({"type": "scatter", "mode": "lines", "name": name, "x": 1000 * bid_mw, "y": price, "line": line})
        award = {"x": [1000 * row.award_mw], "y": [row.internal_price], "marker": {"color": colour, "size": 8}}
        traces.append({"type": "scatter", "mode": "markers", "name": name, "showlegend": False, **award})
    ends_kw = [0.0, side * 1000 * rows.far_end_mw.abs().max()]
    line = {"color": MUTED, "dash": "dot"}
    traces.append(
        {"type": "scatter", "mode": "lines", "name": "Retail", "x": ends_kw, "y": [at_retail] * 2, "line": line}
    )
    return figure(traces, "Bid (kW)", f"Internal price ({currency}/MWh)", showlegend=True)
