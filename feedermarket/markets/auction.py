"""The auction: step orders, blocks, and zones joined by links, cleared at the highest welfare."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.markets.clearing.allocation import allocate
from feedermarket.markets.clearing.pricing import PriceRange
from feedermarket.markets.clearing.selection import select_blocks
from feedermarket.markets.clearing.sorting import cross_all
from feedermarket.markets.clearing.storage import BookProgram
from feedermarket.markets.clearing.welfare import WelfareProblem
from feedermarket.markets.orders import NONE, Blocks, Links, Orders
from feedermarket.markets.storage_orders import LinkedSales
from feedermarket.optimize.builder import Builder
from feedermarket.optimize.priced import weight_of_highest

PriceRule = Literal["midpoint", "lowest", "highest"]
Pricing = Literal["uniform", "pay_as_bid"]
_SHARE_OF_RANGE = {"lowest": 0.0, "midpoint": 0.5, "highest": 1.0}
_LOSS_SHARE = 1e-4
"""Of a typical price: a loss for each MWh that is only the stores' tie-break."""


@dataclass(frozen=True)
class Rules:
    price_rule: PriceRule = "midpoint"
    """Which price is taken where a whole range clears the market."""
    price_floor: float = -9999.0
    price_cap: float = 9999.0
    pricing: Pricing = "uniform"
    time_limit_s: float | None = None
    """For the search over blocks."""
    solver: str = "highs"

    @property
    def price_share(self) -> float:
        """How far up a range of prices the one taken lies."""
        return _SHARE_OF_RANGE[self.price_rule]


@dataclass(frozen=True)
class Clearing:
    """The outcome of an auction."""

    accepted_mwh: Array
    """For each order; never negative."""
    prices: Array
    """By zone and period. Without a trade, a price between the best bid and ask, or NaN if either is missing."""
    flows_mwh: Array = field(default_factory=lambda: np.zeros(0))
    """For each link."""
    gap: float = 0.0
    """The most welfare that a search cut short may have missed."""
    linked: LinkedSales | None = None
    """With storage orders. `prices` then cover all of their periods."""


def clear(
    orders: Orders, periods: int, rules: Rules | None = None, zones: int = 1, links: Links | None = None
) -> Clearing:
    """The highest welfare at which no block or linked family is accepted at a loss.

    With one zone, `orders.zone` is not read. The orders are taken as valid; `OrderBook` checks those from outside.
    """
    rules = rules or Rules()
    if orders.linked is not None:
        return _clear_across_periods(orders, (zones, orders.linked.periods), rules, links or Links.none())
    cell = orders.period if zones == 1 else orders.zone * periods + orders.period
    if not orders.blocks and not links:
        accepted_mwh, lowest, highest = cross_all(orders, cell, zones * periods)
        return Clearing(accepted_mwh, _between(lowest, highest, rules.price_share).reshape(zones, periods))
    return _clear_with_blocks(orders, cell, (zones, periods), rules, links or Links.none())


def _clear_with_blocks(orders: Orders, cell: Array, shape: tuple[int, int], rules: Rules, links: Links) -> Clearing:
    """A book of small volumes or prices is enlarged first, since the solvers' tolerances are absolute."""
    volumes_mwh, limits = orders.volume_mwh[orders.volume_mwh > 0], (rules.price_floor, rules.price_cap)
    size = _enlargement(float(np.median(volumes_mwh)) if len(volumes_mwh) else 1.0, to=1.0)
    money = _enlargement(orders.typical_price(*limits), to=16.0)
    orders = replace(orders, volume_mwh=size * orders.volume_mwh, price=money * orders.price)
    links = replace(links, min_mwh=size * links.min_mwh, max_mwh=size * links.max_mwh)
    limits = orders.price.min(initial=money * limits[0]), orders.price.max(initial=money * limits[1])
    problem = WelfareProblem(orders, cell, links, shape, limits, rules.solver)
    outcome, gap = select_blocks(problem, rules.time_limit_s)
    accepted_mwh, flows_mwh = allocate(problem, outcome)
    prices = _between(*PriceRange(problem, outcome).ends(), rules.price_share).reshape(shape)
    return Clearing(accepted_mwh / size, prices / money, flows_mwh / size, gap / (size * money))


def _enlargement(typical: float, to: float) -> float:
    """A power of two, so that no digit is lost."""
    return 2.0 ** max(math.floor(math.log2(to / typical)), 0)


def _clear_across_periods(orders: Orders, shape: tuple[int, int], rules: Rules, links: Links) -> Clearing:
    """A block that would lose is refused and the book cleared again, which need not find the best choice of blocks."""
    blocks, price_range = orders.blocks or Blocks.none(len(orders)), (rules.price_floor, rules.price_cap)
    allowed, best, scale = np.ones(len(blocks)), None, orders.typical_price(*price_range)
    legs = np.flatnonzero(blocks.of_order != NONE)
    while True:
        lp = Builder()
        rows = lp.constraints("balance", shape, (), 0.0, 0.0)
        book = BookProgram(lp, rows, orders, price_range, scale)
        flow, ratio = book.add_links(links), book.add_blocks(blocks, allowed)
        priced = book.solve(rows, rules.solver)
        best, ends = priced.bound if best is None else best, priced.dual_range()[:, rows]
        prices = _between(ends[0], ends[1], weight_of_highest(ends, rules.price_share, price_range))
        accepted_mwh = book.accepted_mwh(priced.x)
        accepted_mwh[legs] = priced.x[ratio][blocks.of_order[legs]] * orders.volume_mwh[legs]
        margin = prices[orders.zone if len(prices) > 1 else 0, orders.period] - orders.price
        surplus = blocks.with_descendants((orders.sign * accepted_mwh * margin)[legs], blocks.of_order[legs])
        if surplus.min(initial=0.0) >= -_LOSS_SHARE * scale * accepted_mwh[legs].sum():
            gap = priced.cost - best if not allowed.all() else 0.0
            return Clearing(accepted_mwh, np.clip(prices, *price_range), priced.x[flow], gap, book.sales(priced.x))
        allowed[surplus.argmin()] = 0.0


def settlement_prices(orders: Orders, prices: Array, rules: Rules) -> Array:
    """What each order is settled at. Under pay-as-bid, one at the floor or the cap has named no price of its own."""
    uniform: Array = prices[orders.zone, orders.period]
    if rules.pricing == "uniform":
        return uniform
    takes_any = np.where(orders.is_sell, orders.price <= rules.price_floor, orders.price >= rules.price_cap)
    return np.where(takes_any, uniform, orders.price)


def _between(lowest: Array, highest: Array, share: Array | float) -> Array:
    price: Array = (1 - share) * lowest + share * highest
    return price
