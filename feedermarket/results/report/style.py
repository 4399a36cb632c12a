"""What every figure shares: its frame, safe text, and one colour an agent."""

import colorsys
import html
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from feedermarket.settlement.ledger import DMO, DSO, RETAILER, TSO, UPSTREAM

Figure = Any
"""A `plotly.graph_objects.Figure`. One with no traces means that the figure does not apply."""
Trace = dict[str, Any]

INK, MUTED, FAINT, ALERT = "#1d2733", "#66717f", "#e4e8ee", "#c0392b"
SERIES = ("#2b6cb0", "#dd7a16", "#23906b", "#a04fa8", "#c0392b", "#17a2b8", "#8a6d3b", "#d9639b", "#7a8b1e", "#4b4f9e")
"""For things that are not agents: markets, kinds of device, designs."""
_OPERATORS = {UPSTREAM: "#1d2733", TSO: "#4a5568", DMO: "#8793a3", DSO: "#b9b2a6", RETAILER: "#7d6b5d"}
_HUES = (0.58, 0.07, 0.42, 0.80, 0.97, 0.14, 0.50, 0.70, 0.25, 0.89)
_AXIS: dict[str, Any] = {"gridcolor": FAINT, "zerolinecolor": "#b8c0cc", "automargin": True, "title": {"standoff": 10}}
_AXIS |= {"exponentformat": "none", "separatethousands": True}  # never "500µ" on an axis of MW, or "2k" on one of kW
_TEMPLATE = {
    "layout": {
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "colorway": SERIES,
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "xaxis": _AXIS | {"ticklabelstandoff": 7},
        "yaxis": _AXIS | {"ticklabelstandoff": 3},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        "margin": {"t": 30, "r": 34, "b": 45, "l": 55},
        "modebar": {"orientation": "v"},
        "hoverlabel": {"namelength": -1},
    }
}


def figure(traces: Iterable[Trace] = (), x_title: str = "", y_title: str = "", **layout: Any) -> Figure:
    for axis, title in (("xaxis", x_title), ("yaxis", y_title)):
        layout[axis] = {"title": {"text": text(title)}, **layout.get(axis, {})}
    return go.Figure(list(traces), {"template": _TEMPLATE, "height": 380, **layout})


def text(words: object) -> str:
    """Plotly reads some HTML in its labels, and a user's name must not be read so."""
    return html.escape(str(words), quote=False)


def shortened(name: str, length: int = 28) -> str:
    return text(name if len(name) <= length else f"{name[: length // 2]}…{name[1 - length // 2 :]}")


def spoken(name: str) -> str:
    return name.replace("day_ahead", "day-ahead").replace("real_time", "real-time").replace("_", " ")


def translucent(colour: str, opacity: float) -> str:
    return f"rgba({', '.join(str(int(colour[at : at + 2], 16)) for at in (1, 3, 5))}, {opacity})"


def series_colour(index: int) -> str:
    return SERIES[index % len(SERIES)]


def rows_axis(labels: Iterable[str]) -> dict[str, Any]:
    """An axis with one row for each label, from the top. The rows are numbered, so labels may repeat or be numbers."""
    shown = list(labels)
    rows = list(range(len(shown)))
    return {"tickvals": rows, "ticktext": shown, "range": [len(shown) - 0.5, -0.5], "zeroline": False}


class AgentColours(dict[str, str]):
    """Each VPP has a hue, its members have shades of it, and operators are grey. In the order of the scenario."""

    def __init__(self, assets: pd.DataFrame) -> None:
        super().__init__(_OPERATORS)
        owners = assets[~assets.party.isin(list(_OPERATORS))].drop_duplicates("agent")
        for number, (party, agents) in enumerate(owners.groupby("party", sort=False).agent):
            hue = _HUES[number % len(_HUES)] + 0.031 * (number // len(_HUES))
            self[party] = _colour(hue, 0.36)
            members = [agent for agent in agents if agent != party]
            for index, member in enumerate(members):
                along = index / max(len(members) - 1, 1)
                self[member] = _colour(hue + (0.035 if index % 2 else -0.02), 0.5 + 0.24 * along)

    def __missing__(self, agent: str) -> str:
        return MUTED

    def ordered(self, by_agent: Mapping[str, Any] | pd.Series) -> list[str]:
        """The given agents, each VPP followed by its members, and the operators last."""
        rank = {agent: (agent in _OPERATORS, place) for place, agent in enumerate(self)}
        return sorted(by_agent.keys(), key=lambda agent: rank.get(agent, (True, len(rank))))


def _colour(hue: float, lightness: float) -> str:
    """Greens and yellows look paler than blues, and are darkened so that their thin lines show on paper."""
    red, green, blue = colorsys.hls_to_rgb(hue % 1, 0.5, 1.0)
    lightness *= 1.1 - 0.45 * (0.21 * red + 0.72 * green + 0.07 * blue)
    return "#" + "".join(f"{round(255 * part):02x}" for part in colorsys.hls_to_rgb(hue % 1, lightness, 0.68))
