"""The figures of a run's report. Each is a function of the results that returns a Plotly figure."""

from html import escape
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from feedermarket.results.folder import Results


def prices(results: Results) -> Any:
    table = results.prices.query("market in ('day_ahead', 'intraday', 'real_time')")
    by_market = table.groupby(["time", "market", "location"]).price.last().unstack(["market", "location"])
    lines = {
        f"{market.replace('_', '-')}, {location}": price.dropna() for (market, location), price in by_market.items()
    }
    return _lines(results, lines, f"Price ({results.summary['currency']}/MWh)")


def dispatch(results: Results) -> Any:
    kinds = results.assets[["agent", "asset", "kind"]]
    days = results.days("meter", ["time", "agent", "asset", "p_mw"])
    by_kind = pd.concat(day.merge(kinds).groupby(["time", "kind"]).p_mw.sum().unstack() for day in days)
    return _lines(results, {**by_kind, "export": results.interface.set_index("time").export_mw}, "Injection (MW)")


def voltages(results: Results) -> Any:
    extremes = pd.concat(day.groupby("time").vm_pu.agg(["max", "min"]) for day in results.days("buses"))
    figure = _lines(results, {"highest bus": extremes["max"], "lowest bus": extremes["min"]}, "Voltage (pu)")
    for limit in ("vmin_pu", "vmax_pu"):
        figure.add_hline(results.settings["network"][limit], line={"dash": "dot", "width": 1})
    return figure


def envelopes(results: Results) -> Any:
    in_force = (day.drop_duplicates(["time", "agent", "bus"], keep="last") for day in results.days("envelopes"))
    totals = pd.concat(day.groupby("time").sum(numeric_only=True) for day in in_force)
    lines = {
        "export requested": totals.requested_export_mw,
        "export granted": totals.export_mw,
        "import requested": -totals.requested_import_mw,
        "import granted": -totals.import_mw,
    }
    return _lines(results, lines if len(totals) else {}, "All connections (MW)")


def _lines(results: Results, lines: dict[str, pd.Series], label: str) -> Any:
    timezone, figure = results.settings["timezone"], go.Figure()
    for name, values in lines.items():
        times = values.index.tz_convert(timezone).strftime("%Y-%m-%d %H:%M")
        figure.add_scatter(
            x=list(times), y=values.to_numpy("float32"), name=escape(name), line={"shape": "hv", "width": 1.3}
        )
    return figure.update_layout(
        template="plotly_white",
        xaxis_title=f"Time ({timezone})",
        yaxis_title=escape(label),
        legend={"orientation": "h", "yanchor": "bottom", "y": 1.02},
        margin={"t": 40, "r": 10},
    )


FIGURES = {"Prices": prices, "Dispatch": dispatch, "Voltages": voltages, "Envelopes": envelopes}
