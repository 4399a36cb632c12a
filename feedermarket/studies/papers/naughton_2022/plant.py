"""What the studies of `hydrogen_vpp` read from a run, and how they draw it."""

from collections.abc import Mapping, Sequence

import pandas as pd

from feedermarket.assets.hub.carriers import ConverterSettings
from feedermarket.assets.hub.flexibility import operating_region
from feedermarket.results.folder import Results
from feedermarket.results.report.style import Figure, figure, series_colour, spoken, translucent
from feedermarket.settlement.ledger import UPSTREAM
from feedermarket.studies.business_case import revenue_stack
from feedermarket.studies.papers.one_day import by_hour

EXAMPLE, VPP = "hydrogen_vpp", "vpp"
_STREAMS = {
    "Energy": ("energy", "losses"),
    "Reserve": ("reserve_capacity", "reserve_activation", "reserve_non_delivery", "reserve_unavailable"),
    "Hydrogen": ("hydrogen_sold",),
    "Contracts": ("fast_frequency_response", "inertia", "reactive_power", "restart", "voltage_support"),
    "Stored energy": ("stored",),
}


def profit_by_stream(results: Results) -> pd.Series:
    """Hydrogen includes what is not yet sold. Operation is all the rest: fuel, wear, starts and load that is shed."""
    stream_of = {item: stream for stream, items in _STREAMS.items() for item in items}
    stack = revenue_stack(results, VPP)
    by_stream = stack.groupby(lambda item: stream_of.get(item, "Operation")).sum()
    by_stream, costs = by_stream.reindex([*_STREAMS, "Operation"], fill_value=0.0), results.costs
    unsold = -costs.cost[(costs.asset == "hub") & (costs["item"] == "stored")].sum()
    by_stream[["Hydrogen", "Stored energy"]] += [unsold, -unsold]
    return by_stream


def energy_mwh(results: Results, asset: str, item: str) -> float:
    costs = results.costs
    return float(costs.energy_mwh[(costs.asset == asset) & (costs["item"] == item)].sum())


def metered(results: Results, column: str = "p_mw", asset: str | None = None) -> pd.Series:
    """By hour, of one asset or of the whole VPP."""
    meter = results.meter
    return by_hour(meter[meter.agent == VPP if asset is None else meter.asset == asset], column, results)


def energy_price(results: Results) -> pd.Series:
    prices = results.prices
    return by_hour(prices[(prices.market == "real_time") & (prices.location == UPSTREAM)], "price", results)


def reserve_by_product(results: Results, column: str, prefix: str = "") -> dict[str, pd.Series]:
    """The VPP's `held_mw` or `price` by hour, for the products whose names begin so."""
    own = results.reserves[(results.reserves.agent == VPP) & results.reserves["product"].str.startswith(prefix)]
    return {spoken(name): by_hour(rows, column, results) for name, rows in own.groupby("product", sort=False)}


def converters_of(results: Results) -> list[ConverterSettings]:
    hub = next(asset for asset in results.settings["vpps"][0]["assets"] if asset["kind"] == "energy_hub")
    return [ConverterSettings.model_validate(each) for each in hub["converters"] if each["rating_mw"]]


def stacked_bars(table: pd.DataFrame, x_title: str, y_title: str) -> Figure:
    """A bar for each row, with a part for each column that is not all zero, and a mark for their sum."""
    names = [str(name) for name in table.index]
    traces = [
        {"type": "bar", "name": column, "x": names, "y": table[column], "marker": {"color": series_colour(index)}}
        for index, column in enumerate(table)
        if table[column].any()
    ]
    mark = {"color": "black", "symbol": "diamond", "size": 7}
    traces.append({"type": "scatter", "mode": "markers", "name": "Total", "x": names, "y": table.sum(axis=1)})
    traces[-1]["marker"] = mark
    return figure(traces, x_title, y_title, barmode="relative", xaxis={"type": "category"})


def regions(running: Mapping[str, Sequence[ConverterSettings]]) -> Figure:
    """What each set of running converters can do together."""
    traces = []
    for index, (name, converters) in enumerate(running.items()):
        corners, colour = operating_region(converters, "hydrogen"), series_colour(index)
        power_mw, hydrogen_mw = corners[[*range(len(corners)), 0]].T
        shape = {"fill": "toself", "fillcolor": translucent(colour, 0.2), "line": {"color": colour, "width": 2}}
        traces.append({"type": "scatter", "mode": "lines", "name": name, "x": hydrogen_mw, "y": power_mw} | shape)
    return figure(traces, "Hydrogen made (MW)", "Power injected (MW)", showlegend=True)
