"""Flexibility maps as one page that needs no network connection."""

from html import escape
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from feedermarket.core.errors import InputError
from feedermarket.results.units import SMALL_FEEDER_MW, Units
from feedermarket.studies.flexibility import FlexibilityMaps


def write_flexibility_page(maps: FlexibilityMaps, path: Path) -> None:
    units = Units(maps.pq.p_mw.abs().max() < SMALL_FEEDER_MW)
    groups = list(maps.regions.groupby(["hub", "carrier"], sort=False))
    titles = ["Active and reactive power", *(escape(f"{hub}: {carrier}") for (hub, carrier), _ in groups)]
    figure = make_subplots(rows=len(titles), cols=1, subplot_titles=titles)
    figure.add_trace(_outline(maps.pq, "q_mvar", "region"), 1, 1)
    figure.add_trace(_point(maps.dispatch["p_mw"], maps.dispatch["q_mvar"]), 1, 1)
    figure.update_yaxes(title=f"{units.power[0]}VAr injected", row=1)
    for row, ((hub, carrier), regions) in enumerate(groups, start=2):
        for running, corners in regions.groupby("running", sort=False):
            figure.add_trace(_outline(corners, "carrier_mw", escape(running) or "all off"), row, 1)
        planned = maps.hubs[(maps.hubs.hub == hub) & (maps.hubs.carrier == carrier)].iloc[0]
        figure.add_trace(_point(planned.p_mw, planned.carrier_mw), row, 1)
        figure.update_yaxes(title=escape(f"{units.power} of {carrier} made"), row=row)
    figure.update_xaxes(title=f"{units.power} injected")
    figure.for_each_trace(lambda each: each.update({axis: [units.scale * at for at in each[axis]] for axis in "xy"}))
    figure.update_layout(title=f"Flexibility at {maps.time:%Y-%m-%d %H:%M} UTC", height=520 * len(titles))
    try:
        figure.write_html(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _outline(corners: pd.DataFrame, column: str, name: str) -> go.Scatter:
    closed = pd.concat([corners, corners[:1]])
    return go.Scatter(x=closed.p_mw, y=closed[column], name=name, fill="toself", mode="lines+markers", opacity=0.6)


def _point(x: float, y: float) -> go.Scatter:
    return go.Scatter(x=[x], y=[y], name="planned", mode="markers", marker={"color": "black", "size": 10})
