"""The network through one day, coloured by voltage and loading."""

import math
from collections.abc import Container, Mapping
from typing import Any

import numpy as np
import pandas as pd

from feedermarket.results.report.bus_labels import bus_labels
from feedermarket.results.report.layout import Drawing, draw_network
from feedermarket.results.report.style import INK, MUTED, Figure, Trace, figure, text
from feedermarket.results.report.timeline import Timeline

_MOST_FRAMES, _FEWEST_FRAMES, _MOST_NUMBERS = 48, 4, 300_000
_PLOT_WIDTH_PX = 900
_LOADING = ((0.25, "#c3cad4", 2.0), (0.5, "#7f8fa6", 3.0), (0.75, "#d9a521", 4.0), (1.0, "#dd6b20", 5.0))
"""Classes of branches: the top of each as a share of the limit, its colour and its width."""
_OVERLOADED = (math.inf, "#9b111e", 6.5)
_VOLTAGE_COLOURS = ("#1c4f9c", "#7fb0dc", "#f4f1ea", "#ee9a66", "#b2182b")
_AT_ONCE = {"mode": "immediate", "transition": {"duration": 0}}


def stress(timeline: Timeline, worst: pd.DataFrame) -> pd.Series:
    """By interval, how near the nearest limit is: 0 in the middle of the voltage band with no load, 1 at a limit."""
    limits = timeline.results.settings["network"]
    middle, half = (limits["vmax_pu"] + limits["vmin_pu"]) / 2, (limits["vmax_pu"] - limits["vmin_pu"]) / 2
    shares = [(worst["max"] - middle) / half, (middle - worst["min"]) / half]
    return pd.concat([*shares, worst.loading_percent / limits["max_loading_percent"]], axis=1).max(axis=1)


def network_map(timeline: Timeline, peak: pd.Timestamp) -> Figure:
    """The figure opens at the interval `peak`, and its slider steps through that day."""
    timeline = Timeline(timeline.results, peak.tz_convert(timeline.zone).date())
    voltage = timeline.gather("buses", None, lambda rows: rows.pivot(index="time", columns="bus", values="vm_pu"))
    branches = {name for rows in timeline.chunks("branches", ["time", "branch"]) for name in rows.branch.unique()}
    drawing = draw_network(timeline.results.folder / "network.json", set(voltage), branches)
    return drawn_map(timeline, peak, drawing, voltage, timeline.assets, {})


def drawn_map(
    timeline: Timeline,
    peak: pd.Timestamp,
    drawing: Drawing,
    voltage: pd.DataFrame,
    assets: pd.DataFrame,
    bus_names: Mapping[int, str],
    base_volts: float | None = None,
) -> Figure:
    """`timeline` is one day. The buses that are columns of `voltage` get a marker, in volts if there is a base."""
    voltage = voltage * (base_volts or 1.0)
    loading = timeline.gather(
        "branches", None, lambda r: r.pivot(index="time", columns="branch", values="loading_percent")
    ).reindex(timeline.times)
    shown = {bus: bus_names.get(bus, bus) for bus in drawing.buses if bus in voltage}
    limits = timeline.results.settings["network"]
    numbers = len(drawing.buses) + 10 * len(drawing.branches)
    stride = math.ceil(len(timeline.times) / np.clip(_MOST_NUMBERS // numbers, _FEWEST_FRAMES, _MOST_FRAMES))
    times = timeline.times[timeline.times.get_loc(peak) % stride :: stride]
    thin = 1.0 if len(drawing.buses) <= 60 else 0.65 if len(drawing.buses) <= 200 else 0.45
    states = [
        [
            *_branches(drawing, loading.loc[time], limits["max_loading_percent"], thin),
            {"type": "scatter", "marker": {"color": voltage.loc[time, list(shown)].to_numpy("float32")}},
        ]
        for time in times
    ]
    opening = times.get_loc(peak)
    buses = _buses(timeline, drawing, shown, assets, thin, base_volts)
    buses["marker"] |= states[opening][-1]["marker"]
    rows = len({y for _, y in drawing.buses.values()})
    height = 140 + _scaled_height(drawing) if drawing.is_to_scale else min(260 + 36 * rows, 720)
    drawn = figure(
        [*states[opening][:-1], buses, *_fixtures(drawing)],
        xaxis={"visible": False, "range": _span(drawing, 0)},
        yaxis={"visible": False, "range": _span(drawing, 1), "scaleanchor": "x" if drawing.is_to_scale else False},
        height=height,
        annotations=_labels(drawing, bus_names, set(assets.bus[assets.kind != "passive"]), height - 140),
        margin={"l": 4, "b": 90},
        legend={"title": {"text": "Loading"}},
        hovermode="closest",
        **controls(timeline, times, opening),
    )
    drawn.frames = [{"name": str(index), "data": state} for index, state in enumerate(states)]
    return drawn


def plain_map(drawing: Drawing, buses: list[int], markers: Trace, bus_names: Mapping[int, str]) -> Figure:
    """Grey lines, with markers at some buses."""
    lines = _paths(drawing, drawing.branches) | {"line": {"color": "#c3cad4", "width": 2}}
    height = _scaled_height(drawing) if drawing.is_to_scale else 510
    return figure(
        [lines, _points(drawing, buses) | markers, _fixtures(drawing)[-1]],
        xaxis={"visible": False, "range": _span(drawing, 0)},
        yaxis={"visible": False, "range": _span(drawing, 1), "scaleanchor": "x" if drawing.is_to_scale else False},
        height=height + 50,
        annotations=_labels(drawing, bus_names, set(buses), height),
        margin={"l": 4, "b": 16},
        showlegend=False,
        hovermode="closest",
    )


def _scaled_height(drawing: Drawing) -> int:
    across, up = (float(np.ptp(_span(drawing, axis))) or 1.0 for axis in (0, 1))
    return int(np.clip(0.75 * _PLOT_WIDTH_PX * up / across, 240, 540))


def _labels(drawing: Drawing, names: Mapping[int, str], important: Container[int], height_px: int) -> list[Trace]:
    across, up = (px / (np.ptp(_span(drawing, axis)) or 1.0) for axis, px in enumerate((_PLOT_WIDTH_PX, height_px)))
    return bus_labels(
        drawing, names, important, (min(across, up), min(across, up)) if drawing.is_to_scale else (across, up)
    )


def _branches(drawing: Drawing, loading_percent: pd.Series, limit_percent: float, thin: float) -> list[Trace]:
    """One trace for each class of loading, since a line cannot change its colour along its length."""
    traces, low = [], -math.inf
    loading_percent = loading_percent[loading_percent.index.isin(list(drawing.branches))]
    for share, colour, width in (*_LOADING, _OVERLOADED):
        high = share * limit_percent
        names = loading_percent.index[(loading_percent > low) & (loading_percent <= high)]
        name = f"over {low:g}%" if math.isinf(high) else f"to {high:g}%"
        traces.append(_paths(drawing, names) | {"name": name, "line": {"color": colour, "width": width * thin}})
        low = high
    return traces


def _paths(drawing: Drawing, names: Any) -> Trace:
    gap = (math.nan, math.nan)
    x, y = np.array([point for name in names for point in (*drawing.branches[name], gap)] or [gap]).T
    x, y = _shifted(drawing, x, 0), _shifted(drawing, y, 1)
    return {"type": "scatter", "mode": "lines", "x": x, "y": y, "hoverinfo": "skip", "showlegend": True}


def _shifted(drawing: Drawing, values: Any, axis: int) -> Any:
    """From the first bus, so that map coordinates survive in single precision."""
    return (np.asarray(values, float) - next(iter(drawing.buses.values()))[axis]).astype("float32")


def _span(drawing: Drawing, axis: int) -> list[float]:
    values = _shifted(drawing, [place[axis] for place in drawing.buses.values()], axis)
    margin = 0.04 * float(np.ptp(values)) if drawing.is_to_scale else max(0.7, 0.025 * float(np.ptp(values)))
    return [float(values.min()) - margin, float(values.max()) + margin]


def _points(drawing: Drawing, buses: list[int]) -> Trace:
    x, y = (_shifted(drawing, [drawing.buses[bus][axis] for bus in buses], axis) for axis in (0, 1))
    return {"type": "scatter", "mode": "markers", "x": x, "y": y}


def _buses(
    timeline: Timeline,
    drawing: Drawing,
    names: Mapping[int, object],
    assets: pd.DataFrame,
    thin: float,
    base_volts: float | None,
) -> Trace:
    limits, buses = timeline.results.settings["network"], list(names)
    owners = assets.query("kind != 'passive'").groupby("bus").agent.unique()
    labels = ["<br>".join([f"bus {text(names[bus])}", *map(text, owners.get(bus, ())[:8])]) for bus in buses]
    scale, unit, digits = (base_volts, "V", 1) if base_volts else (1.0, "pu", 4)
    bar = {"title": {"text": f"Voltage<br>({unit})"}, "thickness": 10, "outlinewidth": 0, "xpad": 4}
    nominal = float(np.clip((1 - limits["vmin_pu"]) / (limits["vmax_pu"] - limits["vmin_pu"]), 0.1, 0.9))
    marker = {
        "size": [(15 if bus in owners.index else 10) * thin for bus in buses],
        "opacity": 1,
        "colorscale": list(zip((0, nominal / 2, nominal, (1 + nominal) / 2, 1), _VOLTAGE_COLOURS, strict=True)),
        "cmin": scale * limits["vmin_pu"],
        "cmax": scale * limits["vmax_pu"],
        "colorbar": bar | {"len": 1.0, "y": 0.5},
        "line": {"color": MUTED, "width": thin},
    }
    hover = f"%{{marker.color:.{digits}f}} {unit} at %{{text}}<extra></extra>"
    return _points(drawing, buses) | {"marker": marker, "text": labels, "hovertemplate": hover, "showlegend": False}


def _fixtures(drawing: Drawing) -> list[Trace]:
    switches = _paths(drawing, [name for name in drawing.branches if name.startswith("switch_")])
    source = {"marker": {"symbol": "square-open", "size": 20, "color": INK}, "name": "grid connection"}
    return [
        switches | {"line": {"color": INK, "width": 1}, "showlegend": False, "zorder": -1},
        _points(drawing, drawing.sources) | source | {"hoverinfo": "skip"},
    ]


def controls(timeline: Timeline, times: pd.DatetimeIndex, opening: int, gap: int = 16) -> dict[str, Any]:
    """A slider and a button, `gap` pixels below the plot."""
    local = timeline.wall(times)
    steps = [
        {"label": label, "method": "animate", "args": [[str(index)], _AT_ONCE | {"frame": {"duration": 0}}]}
        for index, label in enumerate(local.strftime("%H:%M"))
    ]
    slider = {
        "steps": steps,
        "active": opening,
        "currentvalue": {"prefix": f"{local[0]:%Y-%m-%d} ", "xanchor": "right", "font": {"size": 13}},
        "minorticklen": 0,
        "font": {"size": 10},
        "pad": {"t": gap, "l": 16},
    }
    play = {"label": "Play", "method": "animate", "args": [None, _AT_ONCE | {"frame": {"duration": 250}}]}
    button = {"type": "buttons", "buttons": [play], "x": 0, "xanchor": "left", "y": 0, "yanchor": "top"}
    return {"sliders": [slider], "updatemenus": [button | {"showactive": False, "pad": {"t": gap - 16}}]}
