"""Dispatch, voltages, loading and envelopes over time."""

import pandas as pd

from feedermarket.results.report.style import (
    ALERT,
    INK,
    MUTED,
    SERIES,
    Figure,
    series_colour,
    spoken,
    text,
    translucent,
)
from feedermarket.results.report.timeline import Timeline

_KIND_COLOURS = {"pv": "#f0bd2b", "wind": "#17a2b8", "battery": "#a04fa8", "passive": "#7d6b5d", "load": "#8793a3"}
_KIND_NAMES = {"pv": "PV", "ev": "EV", "ev_fleet": "EV fleet", "passive": "passive customers"}
_ENVELOPE = ["export_mw", "import_mw", "requested_export_mw", "requested_import_mw"]


def dispatch(timeline: Timeline) -> Figure:
    kinds = timeline.assets[["agent", "asset", "kind"]]
    by_kind = timeline.gather(
        "meter",
        ["time", "agent", "asset", "p_mw"],
        lambda rows: rows.merge(kinds).groupby(["time", "kind"]).p_mw.sum().unstack(),
    )
    spare = iter([SERIES[index] for index in (0, 2, 4, 7, 8, 9)] * len(by_kind.columns))
    traces = []
    for kind in by_kind.std().sort_values().index:  # the steadiest lie next to the axis
        name, colour = _KIND_NAMES.get(kind, spoken(kind)), _KIND_COLOURS.get(kind) or next(spare)
        sides = {"out": by_kind[kind].clip(lower=0), "in": by_kind[kind].clip(upper=0)}
        for index, side in enumerate(side for side in sides if sides[side].any()):
            area = {"stackgroup": side, "fillcolor": translucent(colour, 0.7), "legendgroup": text(name)}
            traces.append(timeline.line(name, sides[side], colour, width=0) | area | {"showlegend": index == 0})
    export_mw = timeline.gather("interface", ["time", "export_mw"], lambda rows: rows.set_index("time")).export_mw
    return timeline.power_figure([*traces, timeline.line("net export", export_mw, INK, width=1.2)], "Injection")


def extremes(timeline: Timeline) -> pd.DataFrame:
    """By interval: the lowest and highest voltage, and the highest loading."""
    voltage = timeline.gather("buses", ["time", "vm_pu"], lambda rows: rows.groupby("time").vm_pu.agg(["min", "max"]))
    loading = timeline.gather("branches", ["time", "loading_percent"], lambda rows: rows.groupby("time").max())
    return pd.concat([voltage, loading], axis=1)


def voltages(timeline: Timeline, worst: pd.DataFrame, base_volts: float | None = None) -> Figure:
    scale, place = (base_volts, "customer") if base_volts else (1.0, "bus")
    traces = [
        timeline.line(f"highest {place}", scale * worst["max"], series_colour(1), "max"),
        timeline.line(f"lowest {place}", scale * worst["min"], series_colour(0), "min"),
    ]
    limits = [scale * timeline.results.settings["network"][key] for key in ("vmin_pu", "vmax_pu")]
    return _with_limits(timeline, traces, "Voltage (V)" if base_volts else "Voltage (pu)", limits)


def loading(timeline: Timeline, worst: pd.DataFrame) -> Figure:
    trace = timeline.line("most loaded branch", worst.loading_percent, series_colour(0), "max")
    return _with_limits(timeline, [trace], "Loading (%)", [timeline.results.settings["network"]["max_loading_percent"]])


def _with_limits(timeline: Timeline, traces: list[dict[str, object]], title: str, limits: list[float]) -> Figure:
    for index, limit in enumerate(limits):
        line = timeline.line("limit", pd.Series(limit, timeline.times), ALERT, dash="dot", width=1)
        traces.append(line | {"showlegend": index == 0, "legendgroup": "limit"})
    return timeline.figure(traces, title, "extremes")


def envelope_views(timeline: Timeline, names: list[str]) -> dict[str | None, Figure]:
    """For all connections together, under None, and for some agents. An agent's buses are summed."""

    def totals(rows: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
        by_agent = rows[rows.agent.isin(names)].groupby(["time", "agent"])[columns].sum().reset_index("agent")
        return pd.concat([rows.groupby("time")[columns].sum().assign(agent=""), by_agent])

    def in_force(rows: pd.DataFrame) -> pd.DataFrame:
        latest = rows.sort_values("issued", kind="stable").drop_duplicates(["time", "agent", "bus"], keep="last")
        return totals(latest, _ENVELOPE)

    granted = timeline.gather("envelopes", ["time", "issued", "agent", "bus", *_ENVELOPE], in_force)
    if granted.empty:
        return {}
    used = timeline.gather("envelope_use", None, lambda rows: totals(rows, ["p_mw"]))
    views = {}
    for name in ("", *names):
        rows, colour = granted[granted.agent == name], timeline.colours[name] if name else INK
        if rows.empty:
            continue
        traces = timeline.band("granted", -rows.import_mw, rows.export_mw, colour if name else MUTED)
        for index, power_mw in enumerate((rows.requested_export_mw, -rows.requested_import_mw)):
            line = timeline.line("requested", power_mw, MUTED, dash="dot", width=1)
            traces.append(line | {"showlegend": index == 0, "legendgroup": text("requested")})
        if len(used):
            traces.append(timeline.line("used", used.p_mw[used.agent == name], colour))
        views[name or None] = timeline.power_figure(traces, "Injection", name or None)
    return views
