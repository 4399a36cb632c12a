"""Reserve held, called and delivered."""

import pandas as pd

from feedermarket.results.report.style import ALERT, INK, MUTED, Figure, figure, series_colour, translucent
from feedermarket.results.report.timeline import MOST_POINTS, Timeline
from feedermarket.settlement.ledger import UPSTREAM


def held_views(timeline: Timeline) -> dict[str, Figure]:
    """For each product, what each seller held, stacked under the need."""
    table = timeline.gather("reserves", ["time", "product", "agent", "held_mw"], lambda rows: rows.set_index("time"))
    needs = timeline.gather("reserve_needs", ["time", "product", "need_mw"], lambda rows: rows.set_index("time"))
    views = {}
    for product, rows in table.groupby("product", sort=False) if len(table) else ():
        sellers = {agent: held_mw for agent, held_mw in rows.groupby("agent").held_mw if held_mw.any()}
        traces = [
            timeline.line(agent, timeline.held(sellers[agent]).fillna(0.0), timeline.colours[agent], width=0)
            | {"stackgroup": "held", "fillcolor": translucent(timeline.colours[agent], 0.8)}
            for agent in timeline.colours.ordered(sellers)
        ]
        if len(needs):
            need_mw = timeline.held(needs.need_mw[needs["product"] == product])
            traces.append(timeline.line("need", need_mw, ALERT, dash="dot"))
        views[product] = timeline.power_figure(traces, "Held")
    return views


def local_calls(timeline: Timeline) -> pd.DataFrame:
    """By time, `product` and `agent`: `called_mw` and `delivered_mw`. What upstream delivers is left out."""
    return timeline.gather("reserve_calls", None, lambda rows: rows[rows.agent != UPSTREAM].set_index("time"))


def delivery_views(timeline: Timeline, calls: pd.DataFrame) -> dict[str, Figure]:
    views = {}
    for product, rows in calls.groupby("product", sort=False) if len(calls) else ():
        total = rows.groupby("time")[["called_mw", "delivered_mw"]].sum().reindex(timeline.times, fill_value=0.0)
        area = {"fill": "tozeroy", "fillcolor": translucent(series_colour(0), 0.55)}
        traces = [
            timeline.line("delivered", total.delivered_mw, series_colour(0), width=0) | area,
            timeline.line("called", total.called_mw, INK, width=1),
        ]
        views[product] = timeline.power_figure(traces, "Activated in the feeder")
    return views


def delivery(timeline: Timeline, calls: pd.DataFrame) -> pd.DataFrame:
    """`product, agent, called_mwh, delivered_mwh, delivered_percent`"""
    if calls.empty:
        return pd.DataFrame()
    power_mw = calls.groupby(["product", "agent"])[["called_mw", "delivered_mw"]].sum()
    energy = (power_mw * (timeline.step / pd.Timedelta(hours=1))).add_suffix("h")
    return energy.assign(delivered_percent=100 * energy.delivered_mwh / energy.called_mwh).reset_index()


def regulation(timeline: Timeline) -> Figure:
    """Tick by tick, for up to an hour around the interval with the largest error."""
    errors = timeline.gather("regulation", ["time", "error_mw"], lambda rows: rows.groupby("time").sum())
    if errors.empty:
        return figure()
    tick = pd.Timedelta(seconds=timeline.results.settings["reserves"]["regulation"]["tick_seconds"])
    worst, half = errors.error_mw.idxmax(), min(pd.Timedelta(minutes=30), tick * MOST_POINTS // 2)

    def by_tick(table: str, column: str) -> pd.Series:
        def near(rows: pd.DataFrame) -> pd.Series:
            rows = rows[(rows.time >= worst - half) & (rows.time < worst + half)]
            return rows[column].groupby(rows.time + pd.to_timedelta(rows.second, "s")).sum()

        values = timeline.gather(table, ["time", "second", column], near)
        return values.reindex(pd.date_range(values.index[0], values.index[-1], freq=tick))

    lines = {
        "signal": (by_tick("regulation_signal", "signal_mw"), {"color": MUTED, "width": 1, "shape": "hv"}),
        "reference": (by_tick("regulation", "reference_mw"), {"color": INK, "width": 1.2, "dash": "dot"}),
        "delivered": (by_tick("regulation", "delivered_mw"), {"color": series_colour(0), "width": 1.6}),
    }
    traces = [
        {
            "type": "scatter",
            "mode": "lines",
            "name": name,
            "x0": timeline.wall(power_mw.index[:1])[0].isoformat(),
            "dx": 1000 * tick.total_seconds(),
            "y": (timeline.units.scale * power_mw).to_numpy("float32"),
            "line": line,
        }
        for name, (power_mw, line) in lines.items()
    ]
    titles = f"Time ({timeline.zone})", f"Regulation ({timeline.units.power})"
    return figure(traces, *titles, xaxis={"type": "date"}, hovermode="x unified")
