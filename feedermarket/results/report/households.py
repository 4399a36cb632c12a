"""Every home's bill and gain: the whole distribution, the worst off, and the map."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from feedermarket.grid.distance import DISTANCE
from feedermarket.results.folder import Results
from feedermarket.results.headline import number
from feedermarket.results.households import grouped, has_homes, home_totals, loses
from feedermarket.results.report import network, street
from feedermarket.results.report.document import Plot, Section, Table
from feedermarket.results.report.layout import draw_network
from feedermarket.results.report.style import (
    ALERT,
    MUTED,
    SERIES,
    Figure,
    Trace,
    figure,
    rows_axis,
    series_colour,
    shortened,
    text,
)
from feedermarket.results.report.timeline import Timeline

_WORST_SHOWN = 15
_GAIN = "Gains are against the same home and tariff, unmanaged and with no envelope."
_GROUPINGS = {
    "owns": "What a home owns",
    "group": "Group",
    "behaviour": "Behaviour",
    "tariff": "Tariff",
    "phase": "Phase",
    "distance": "Electrical distance",
}


def homes_section(timeline: Timeline) -> Section:
    results, currency = timeline.results, timeline.currency
    if not has_homes(results) or results.summary["days_done"] <= results.summary.get("warm_up_days", 0):
        return Section("Homes", "", [])
    totals = home_totals(results)
    views = gain_views(totals, currency) | {
        "Map": home_map(results, totals, currency),
        "Bills": _ranked(totals, totals.total, f"Bill ({currency})", pd.Series(False, totals.index)),
        "Curtailed PV": _against_distance(totals, totals.curtailed_kwh, "PV curtailed (kWh)"),
        "Use of the envelopes": _envelopes(timeline, totals.index),
    }
    explanation = (
        f"{loses(totals).sum()} of {len(totals)} homes lose. A home's gain is against the same home and tariff, "
        "unmanaged and with no envelope. It counts the bill, wear, unserved energy and what is left in the stores, "
        "over the run after any warm-up. Every home is in every figure."
    )
    return Section(
        "Homes", explanation, [Plot(views, caption=_captions(views)), *gain_tables(totals, currency, "homes")]
    )


def _captions(views: Iterable[str]) -> dict[str, str]:
    others = {
        "Map": f"Each bus is coloured by the gain of its worst-off home. {_GAIN}",
        "Bills": "Each home's bill over the run.",
        "Curtailed PV": "Each home's curtailed energy, against its electrical distance.",
        "Use of the envelopes": "The mean and the range of the homes' injections.",
    }
    return {view: others.get(view, f"Each point is one home's gain. {_GAIN}") for view in views}


def gain_views(totals: pd.DataFrame, currency: str) -> dict[str, Figure]:
    title = f"Gain ({currency})"
    views = {"Gains, home by home": _ranked(totals, totals.gain, title, loses(totals))}
    views["Gains along the network"] = _against_distance(totals, totals.gain, title)
    return views | {f"By {words.lower()}": _by_group(totals, by, title) for by, words in _groupings(totals).items()}


def gain_tables(totals: pd.DataFrame, currency: str, name: str) -> list[Table]:
    """The worst off, whose download has every home, and the means of each grouping."""
    ordered = totals.sort_values("gain", kind="stable")
    numbers = {
        "gain": f"Gain ({currency})",
        "total": f"Bill ({currency})",
        "pv_kw": "PV (kW)",
        "curtailed_kwh": "Curtailed (kWh)",
        "unserved_kwh": "Unserved (kWh)",
    }
    worst = ordered.head(_WORST_SHOWN)
    shown = pd.DataFrame({"Worst-off homes": worst.index, "Owns": worst.owns, "Behaviour": worst.behaviour})
    shown = shown.assign(**{title: [number(value, 2) for value in worst[key]] for key, title in numbers.items()})
    groupings = _groupings(totals) or {"owns": _GROUPINGS["owns"]}
    groups = pd.concat({words: grouped(totals, by) for by, words in groupings.items()}, names=["by", "which"])
    groups = groups.reset_index()
    means = groups.map(lambda cell: number(cell, 2) if isinstance(cell, float) else cell)
    money = [f"{words} ({currency})" for words in ("Mean bill", "Mean gain", "Worst gain", "Best gain")]
    means.columns = ["By", "Which", "Homes", "Losers", *money, "Mean curtailed (kWh)"]
    return [Table(name, shown, ordered.reset_index(), 3), Table(f"{name}_by_group", means, groups, 2, "Who gains")]


def home_map(results: Results, totals: pd.DataFrame, currency: str) -> Figure:
    """A bus with several homes has the colour of its worst off."""
    if "sites" in results.table_names():
        drawing, numbers = street.street_drawing(results)
        buses, names = totals.bus_name.map(numbers), {number: name for name, number in numbers.items()}
    else:
        buses, drawn = totals.bus, set(next(results.days("buses", ["bus"])).bus)
        branches = set(next(results.days("branches", ["branch"])).branch)
        drawing, names = draw_network(results.folder / "network.json", drawn, branches), {}
    placed = totals.assign(at=buses, count=buses.map(buses.value_counts()))[buses.isin(list(drawing.buses))]
    worst = placed.sort_values("gain", ascending=False, kind="stable").drop_duplicates("at", keep="last")
    labels = [text(home) + (f", worst off of {count}" if count > 1 else "") for home, count in worst["count"].items()]
    reach = float(totals.gain.abs().quantile(0.95)) or 1.0
    marker = {
        "color": worst.gain.to_numpy("float32"),
        "colorscale": [(0, ALERT), (0.5, "#f4f1ea"), (1, SERIES[0])],
        "cmin": -reach,
        "cmax": reach,
        "size": 11 if len(worst) <= 60 else 9 if len(worst) < 500 else 5,
        "line": {"color": MUTED, "width": 0.5},
        "colorbar": {"title": {"text": text(f"Gain ({currency})")}, "thickness": 10},
    }
    homes = {"marker": marker, "text": labels, "hovertemplate": "%{marker.color:,.2f} at %{text}<extra></extra>"}
    return network.plain_map(drawing, worst["at"].tolist(), homes, names)


def _groupings(totals: pd.DataFrame) -> Mapping[str, str]:
    return {by: words for by, words in _GROUPINGS.items() if by in totals and totals[by].nunique(dropna=False) > 1}


def _points(totals: pd.DataFrame, x: pd.Series, y: pd.Series, name: str, colour: str) -> Trace:
    return {
        "type": "scatter",
        "mode": "markers",
        "name": text(name),
        "x": x.to_numpy("float32"),
        "y": y.to_numpy("float32"),
        "text": [text(home) for home in x.index],
        "marker": {"color": colour, "size": 7 if len(totals) < 500 else 3},
        "hovertemplate": "%{text}: %{y:,.2f}<extra></extra>",
    }


def _ranked(totals: pd.DataFrame, values: pd.Series, title: str, is_loser: pd.Series) -> Figure:
    rank = values.rank(method="first")
    sides = (("loses", is_loser, ALERT), ("gains, or neither", ~is_loser, SERIES[0]))
    traces = [_points(totals, rank[rows], values[rows], name, colour) for name, rows, colour in sides if rows.any()]
    return figure(traces, "Homes, from the lowest up", title, hovermode="closest", yaxis={"rangemode": "tozero"})


def _against_distance(totals: pd.DataFrame, values: pd.Series, title: str) -> Figure:
    phases = totals.phase.astype("string").fillna("all") if "phase" in totals else pd.Series("all", totals.index)
    traces = [
        _points(totals, totals[DISTANCE][rows.index], rows, f"phase {phase}", series_colour(index))
        for index, (phase, rows) in enumerate(values.groupby(phases))
    ]
    return figure(traces, "Electrical distance (% of voltage for each kW)", title, hovermode="closest")


def _by_group(totals: pd.DataFrame, by: str, title: str) -> Figure:
    labels = totals[by].astype("string").fillna("").replace("", "(none)")
    labels = "phase " + labels if by == "phase" else labels
    order = totals.gain.groupby(labels).mean().sort_values().index if by == "owns" else sorted(labels.unique())
    row = labels.map({label: index for index, label in enumerate(order)}).astype(float)
    across = row + 0.5 * ((np.arange(len(totals)) * 0.618) % 1 - 0.5)
    colours = np.where(loses(totals), ALERT, SERIES[0])
    traces = [
        _points(totals, totals.gain[colours == colour], across[colours == colour], "", colour)
        | {"hovertemplate": "%{text}: %{x:,.2f}<extra></extra>", "showlegend": False}
        for colour in np.unique(colours)
    ]
    axis = rows_axis(f"{shortened(label, 36)} ({(labels == label).sum()})" for label in order)
    return figure(traces, title, yaxis=axis, height=min(140 + 30 * len(order), 1100), hovermode="closest")


def _envelopes(timeline: Timeline, homes: pd.Index) -> Figure:
    """The spread of what the homes export and import, in kW."""

    def spread(rows: pd.DataFrame) -> pd.DataFrame:
        return rows[rows.agent.isin(homes)].groupby("time").p_mw.agg(["min", "mean", "max"]) * 1000

    used_kw = timeline.gather("envelope_use", ["time", "agent", "p_mw"], spread)
    if used_kw.empty:
        return figure()
    traces = timeline.band("from the lowest home to the highest", used_kw["min"], used_kw["max"], SERIES[0], True)
    return timeline.figure([*traces, timeline.line("mean", used_kw["mean"], SERIES[0])], "Injection of a home (kW)")
