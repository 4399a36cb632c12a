"""A book from outside, with its orders and zones known by name, and its result as tables."""

from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
import pandas as pd

from feedermarket.core.arrays import Array
from feedermarket.markets.auction import Clearing, Rules, clear, settlement_prices
from feedermarket.markets.book_checks import checked_links, checked_orders, is_block
from feedermarket.markets.book_storage import checked_storage, energies_mwh, linked_orders
from feedermarket.markets.orders import DUST_MWH, NONE, Blocks, Links, Orders


@dataclass(frozen=True)
class BookResult:
    welfare: float
    gap: float
    """The most welfare that a search cut short may have missed."""
    prices: pd.DataFrame
    """`period, zone, price`, which is NaN where nothing is traded."""
    orders: pd.DataFrame
    """`id, participant, period, zone, side, accepted_mwh, price, payment`, in the order given. Sellers are paid."""
    flows: pd.DataFrame
    """`period, from_zone, to_zone, flow_mwh`"""
    storage: pd.DataFrame = field(default_factory=pd.DataFrame)
    """`id, participant, zone, period, sold_mwh, energy_mwh, price, payment`. A charge is a negative sale."""

    @property
    def operator_surplus(self) -> float:
        """What buyers pay beyond what sellers get: the rent of full links, and under pay-as-bid the whole welfare."""
        return 0.0 - float(self.orders.payment.sum() + np.sum(self.storage.get("payment", 0.0)))


def clear_book(
    orders: pd.DataFrame,
    links: pd.DataFrame | None = None,
    rules: Rules | None = None,
    gate: datetime | None = None,
    storage: pd.DataFrame | None = None,
) -> BookResult:
    """Check and clear tables with the columns of the command's files. Every bad order is named in one error.

    At equal welfare, plain orders trade as much as they can. Ties share across zones as evenly as the links allow, and
    flows are the least that do the job. Rounding dust sets no price, and the order of the rows changes nothing. An
    accepted block is cut back only where it breaks even, or to its parent's ratio; an empty `min_ratio` means 0. Among
    choices of blocks with equal welfare the first found is kept, which depends on their ids and on the solver.
    """
    rules = rules or Rules()
    orders = checked_orders(orders, rules, gate)
    links = checked_links(links, set(orders.zone))
    periods = pd.Index(np.union1d(orders.period, links.period))
    zones = pd.Index(sorted({*orders.zone, *links.from_zone, *links.to_zone}), object)
    stores = checked_storage(storage, set(zones), len(periods), rules).sort_values("id")
    # Sorted, so that not even the last digit depends on the order of the rows.
    sorted_orders, sorted_links = orders.sort_values(["id", "period"]), links.sort_values(list(links.columns))
    book = Orders(
        period=periods.get_indexer(sorted_orders.period),
        zone=zones.get_indexer(sorted_orders.zone),
        is_sell=(sorted_orders.side == "sell").to_numpy(),
        price=sorted_orders.price.to_numpy(),
        volume_mwh=sorted_orders.volume_mwh.to_numpy(),
        blocks=_blocks(sorted_orders),
        linked=linked_orders(stores, zones, len(periods), rules),
    )
    network = Links(
        period=periods.get_indexer(sorted_links.period),
        from_zone=zones.get_indexer(sorted_links.from_zone),
        to_zone=zones.get_indexer(sorted_links.to_zone),
        min_mwh=sorted_links.min_mwh.to_numpy(),
        max_mwh=sorted_links.max_mwh.to_numpy(),
    )
    clearing = clear(book, len(periods), rules, len(zones), network)
    prices = np.where(_has_trade(book, network, clearing), clearing.prices, np.nan)

    paid = np.where(clearing.accepted_mwh > 0, settlement_prices(book, prices, rules), np.nan)
    payment = np.nan_to_num(book.sign * clearing.accepted_mwh * paid) + 0.0
    accepted = sorted_orders[["id", "participant", "period", "zone", "side"]].assign(
        accepted_mwh=clearing.accepted_mwh, price=paid, payment=payment
    )
    flows = sorted_links[["period", "from_zone", "to_zone"]].assign(flow_mwh=clearing.flows_mwh + 0.0)
    listed = np.zeros(prices.shape, bool)
    listed[book.zone, book.period] = True
    listed[network.from_zone, network.period] = listed[network.to_zone, network.period] = True
    period, zone = np.nonzero(listed.T)
    table = pd.DataFrame({"period": periods[period], "zone": zones[zone], "price": prices[zone, period]})
    sales = clearing.linked
    sold_mwh = np.zeros((0, len(periods))) if sales is None else sales.store_mwh
    stored = _storage_table(stores, periods, sold_mwh, prices[zones.get_indexer(stores.zone)])
    costs = sold_mwh.clip(0).sum(1) @ stores.cycle_cost
    gained = stored.groupby("id").energy_mwh.last().to_numpy() - stores.opening_mwh
    welfare = book.welfare(clearing.accepted_mwh) + float(gained @ stores.end_value - costs)
    return BookResult(welfare, clearing.gap, table, accepted.sort_index(), flows.sort_index(), stored)


def _storage_table(stores: pd.DataFrame, periods: pd.Index, sold_mwh: Array, prices: Array) -> pd.DataFrame:
    rows = stores[["id", "participant", "zone"]].merge(pd.DataFrame({"period": periods}), how="cross")
    return rows.assign(
        sold_mwh=sold_mwh.ravel() + 0.0,
        energy_mwh=energies_mwh(stores, sold_mwh).ravel(),
        price=prices.ravel(),
        payment=np.nan_to_num(sold_mwh * prices).ravel() + 0.0,
    )


def _blocks(orders: pd.DataFrame) -> Blocks | None:
    heads = orders[is_block(orders)].drop_duplicates("id")
    if heads.empty:
        return None
    names = pd.Index(heads.id)
    group = np.where(heads.group == "", NONE, pd.factorize(heads.group)[0])
    min_ratio = heads.min_ratio.fillna(0.0).to_numpy()
    return Blocks(names.get_indexer(orders.id), min_ratio, names.get_indexer(heads.parent), group)


def _has_trade(orders: Orders, links: Links, clearing: Clearing) -> Array:
    """By zone and period. A zone also counts if a link with room both ways joins it to one that trades."""
    trades, flows_mwh = np.zeros(clearing.prices.shape, bool), clearing.flows_mwh
    accepted = clearing.accepted_mwh > 0
    trades[orders.zone[accepted], orders.period[accepted]] = True
    if orders.linked is not None and clearing.linked is not None:
        np.logical_or.at(trades, orders.linked.sites.zone, np.abs(clearing.linked.site_mwh) > DUST_MWH)
    joins = (flows_mwh > links.min_mwh + DUST_MWH) & (flows_mwh < links.max_mwh - DUST_MWH)
    reached = np.abs(flows_mwh) > DUST_MWH
    while True:
        for zone in (links.from_zone, links.to_zone):
            trades[zone[reached], links.period[reached]] = True
        reached = joins & (trades[links.from_zone, links.period] != trades[links.to_zone, links.period])
        if not reached.any():
            return trades
