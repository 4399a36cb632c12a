"""A member's pricing function, day by day."""

import numpy as np
import pandas as pd

from feedermarket.incentives.scheme import RetailSettings
from feedermarket.results.report.style import Figure, Trace, figure, translucent
from feedermarket.results.report.timeline import Timeline

MOST_DAYS = 7
_POINTS = 41


def function_views(timeline: Timeline, names: list[str], hour: int | None = None) -> dict[str, Figure]:
    """For each member, at one hour: by default the hour in which its errors weighed most on its price."""

    def by_hour(rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows[rows.agent.isin(names)]
        days = timeline.wall(pd.DatetimeIndex(rows.time)).normalize()
        return rows.assign(day=days).drop_duplicates(["agent", "day", "hour"])

    functions = timeline.gather("pricing_functions", None, by_hour)
    if functions.empty:
        return {}
    columns = ["time", "agent", "wholesale_price"]
    functions = functions.merge(timeline.gather("member_periods", columns, lambda rows: rows[rows.agent.isin(names)]))
    retail, views = RetailSettings(**timeline.results.settings["incentives"]["retail"]), {}
    for name in (name for name in names if (functions.agent == name).any()):
        own = functions[functions.agent == name]
        weight = ((own.error_rate + 1e-9) * own.far_end_mw.abs()).groupby(own.hour).sum()
        shown_hour = int(weight.idxmax()) if hour is None else hour
        days = own[own.hour == shown_hour]
        days = days.iloc[np.unique(np.linspace(0, len(days) - 1, min(len(days), MOST_DAYS)).round().astype(int))]
        shades = [translucent(timeline.colours[name], 1 - 0.75 * age / len(days)) for age in range(len(days))][::-1]
        units = timeline.units_for(name)
        traces = [
            _curve(day, retail, shade, units.scale) for (_, day), shade in zip(days.iterrows(), shades, strict=True)
        ]
        titles = f"Award at {shown_hour:02d}:00 ({units.power})", f"Internal less wholesale ({timeline.currency}/MWh)"
        views[name] = figure(traces, *titles, yaxis={"rangemode": "tozero"}, showlegend=True)
    return views


def _curve(day: pd.Series, retail: RetailSettings, colour: str, scale: float) -> Trace:
    """2aP + b from zero to the far end of the member's range, held between wholesale and retail."""
    power_mw = np.linspace(0.0, day.far_end_mw, _POINTS)
    (buy_gap,), (sell_gap,) = retail.gaps(np.array([day.wholesale_price]))
    gap = 2 * day.a * power_mw + day.b - day.wholesale_price
    gap = np.clip(gap, 0.0, buy_gap) if day.far_end_mw < 0 else np.clip(gap, -sell_gap, 0.0)
    return {
        "type": "scatter",
        "mode": "lines+markers",
        "cliponaxis": False,
        "name": f"{day.day:%Y-%m-%d}",
        "x": (scale * power_mw).astype("float32"),
        "y": gap.round(6).astype("float32"),
        "line": {"color": colour, "width": 2},
        "marker": {"size": [0] * (_POINTS - 1) + [8]},
    }
