"""Members' prices, margins and tracking by day."""

import numpy as np
import pandas as pd

from feedermarket.core.arrays import Array
from feedermarket.results.report.style import INK, Figure, Trace, figure, rows_axis, shortened
from feedermarket.results.report.timeline import Timeline
from feedermarket.results.report.trading import members


def daily_views(timeline: Timeline) -> dict[str, Figure]:
    """By the name of the view, with a line for each of the largest members. A repeated day goes by iteration."""
    names = timeline.largest(members(timeline))
    repeats = "iterations" in timeline.results.table_names()
    table = timeline.gather("iterations" if repeats else "members", None, lambda rows: rows[rows.agent.isin(names)])
    if table.empty:
        return {}
    money, units = timeline.currency, timeline.units
    columns = {
        "price_gap": (table.internal_price - table.wholesale_price, f"Internal less wholesale ({money}/MWh)"),
        "lower_margin": (100 * table.lower_margin, "Lower margin (%)"),
        "upper_margin": (100 * table.upper_margin, "Upper margin (%)"),
        "tracking_error": (units.scale * table.tracking_error_mwh, f"Tracking error ({units.energy})"),
        "penalty": (table.penalty, f"Penalty ({money})"),
        "gain_over_retail_bill": (table.payment - table.retail_payment, f"Gain over the retail bill ({money})"),
    }
    x = table.iteration.to_numpy(float) if repeats else table.day.to_numpy("datetime64[ms]").astype(float)
    axis: dict[str, object] = {"tickformat": "d"} if repeats else {"type": "date", "tickformat": "%d %b"}
    if len(set(x)) < 6:
        axis["dtick"] = 1 if repeats else 86_400_000
    views = {}
    # Views in which everything is zero go last.
    for view, (values, title) in sorted(columns.items(), key=lambda item: not item[1][0].abs().max() > 1e-9):
        if len(set(x)) == 1:
            views[view] = _bars(timeline, values.set_axis(table.agent).reindex(names).dropna(), title)
            continue
        own = {name: (table.agent == name).to_numpy() for name in names}
        traces = [_by_day(timeline, name, x[rows], values[rows]) for name, rows in own.items() if rows.any()]
        views[view] = figure(
            traces, "Iteration" if repeats else "Market day", title, xaxis=axis, showlegend=True, height=420
        )
    return views


def _bars(timeline: Timeline, by_member: pd.Series, title: str) -> Figure:
    """One day makes no line."""
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": by_member.round(9).tolist(),
        "marker": {"color": [timeline.colours[name] for name in by_member.index]},
        "hovertemplate": "%{x:,.4~r}<extra></extra>",
    }
    return figure([bars], title, yaxis=rows_axis(map(shortened, by_member.index)), height=100 + 24 * len(by_member))


def _by_day(timeline: Timeline, member: str, days: Array, values: pd.Series) -> Trace:
    return {
        "type": "scatter",
        "mode": "lines+markers" if len(days) <= 31 else "lines",
        "name": shortened(member),
        "x": days,
        "y": np.round(values.to_numpy(float), 9).astype("float32"),
        "line": {"color": timeline.colours[member], "width": 1.6},
    }


def internal_price_views(timeline: Timeline, names: list[str]) -> dict[str, Figure]:
    columns = ["time", "agent", "internal_price", "wholesale_price"]
    table = timeline.gather("member_periods", columns, lambda rows: rows[rows.agent.isin(names)].set_index("time"))
    views = {}
    for name in names if len(table) else ():
        rows = table[table.agent == name]
        traces = [
            timeline.line("internal", timeline.held(rows.internal_price), timeline.colours[name], width=1.8),
            timeline.line("wholesale", timeline.held(rows.wholesale_price), INK, dash="dot", width=1),
        ]
        views[name] = timeline.figure(traces if len(rows) else [], f"Price ({timeline.currency}/MWh)")
    return views
