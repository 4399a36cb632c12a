"""Energy and reserve cleared as one linear program, so that a unit's opportunity cost comes from the auction itself."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.markets.orders import Orders
from feedermarket.markets.reserves import ReserveProduct
from feedermarket.optimize.builder import Builder
from feedermarket.optimize.solvers import make_solver


@dataclass(frozen=True)
class LinkedOffers:
    """One entry a unit and period: room around its plan that may go to energy or to reserve, but not to both."""

    period: Array
    up_mw: Array
    down_mw: Array
    marginal_cost: Array
    reserve_mw: Array
    """The most of each product. By product and entry, as is its price."""
    reserve_price: Array


@dataclass(frozen=True)
class JointMarket:
    """Reserve is by product and period. An energy product is a whole number of these periods."""

    products: Sequence[ReserveProduct]
    period_hours: float
    need_mw: Array
    upstream_price: Array
    quotes: Array
    """The TSO's, by energy product: to import, then to export."""
    interface_mw: Array
    """What it can still import, then export, by energy product."""


@dataclass(frozen=True)
class JointClearing:
    linked_mw: Array
    """Reserve by product and entry."""
    lots_mw: Array
    upstream_mw: Array
    shortfall_mw: Array
    reserve_price: Array
    """For reserve inside the feeder: the need's dual, less the interface's."""
    energy_price: Array


def clear_jointly(
    market: JointMarket, orders: Orders, linked: LinkedOffers, lots_mw: Array, lot_price: Array, solver: str = "highs"
) -> JointClearing | None:
    """Under co-optimized clearing, one program minimizes the cost of energy and reserve together.

        Σ orders + Σ moves + import - export = 0
        Σ linked reserve + Σ lots + upstream + shortfall = need
        ±move + linked reserve in that direction ≤ the unit's room
        ±(export - import) + local reserve ≤ the interface's room

    A linked unit's room may go to a `move` in energy or to reserve, so the program finds its opportunity cost. Stores
    and other units with memory offer `lots` at prices of their own. There is no result if the solver fails.
    """
    hours, (products, periods), count = market.period_hours, market.need_mw.shape, len(linked.period)
    per_product = periods // market.quotes.shape[1]
    upstream_limit_mw = [[np.inf if p.upstream_limit_mw is None else p.upstream_limit_mw] for p in market.products]
    shortfall_price = np.array([[product.shortfall_price] for product in market.products])
    lp, shape, trade_sign = Builder(), (products, periods), np.array([[1.0], [-1.0]])
    accepted = lp.variables("accepted", len(orders), 0.0, orders.volume_mwh, orders.sign * orders.price)
    trade = lp.variables("trade", market.quotes.shape, 0.0, cost=market.quotes * trade_sign * hours * per_product)
    move = lp.variables("move", count, -linked.down_mw, linked.up_mw, linked.marginal_cost * hours)
    held = lp.variables("held", (products, count), 0.0, linked.reserve_mw, linked.reserve_price * hours)
    lots = lp.variables("lots", lots_mw.shape, 0.0, lots_mw, lot_price * hours)
    upstream = lp.variables("upstream", shape, 0.0, np.array(upstream_limit_mw), market.upstream_price * hours)
    shortfall = lp.variables("shortfall", shape, 0.0, market.need_mw, shortfall_price * hours)
    local = lp.variables("local", shape, 0.0)

    balance = lp.constraints("balance", market.quotes.shape[1], lower=0.0, upper=0.0)
    lp.put(balance[orders.period], accepted, orders.sign)
    lp.put(balance[linked.period // per_product], move, hours)
    lp.put(balance, trade, trade_sign * hours * per_product)
    supply = lp.constraints("supply", shape, [(-1.0, local)], 0.0, 0.0)
    lp.put(supply[:, linked.period], held, 1.0)
    lp.put(supply, lots, 1.0)
    sources = [(1.0, local), (1.0, upstream), (1.0, shortfall)]
    need = lp.constraints("need", shape, sources, market.need_mw, market.need_mw)
    for sign, room_mw, free_mw in (
        (1, linked.up_mw, market.interface_mw[1]),
        (-1, linked.down_mw, market.interface_mw[0]),
    ):
        for stack in _stacks(market.products, sign):
            headroom = lp.constraints("headroom", count, [(sign, move)], upper=room_mw)
            lp.put(headroom, held[stack], 1.0)
            interface = lp.constraints("interface", periods, upper=np.repeat(free_mw, per_product))
            lp.put(interface, np.repeat(trade, per_product, axis=1), -sign * trade_sign)
            lp.put(interface, local[stack], 1.0)

    solution = make_solver(solver).solve(lp.problem())
    if not solution.usable:
        return None
    x, price = np.maximum(solution.x, 0.0), np.maximum(solution.duals[supply] / hours, 0.0)
    # Where nothing local is taken, any low price would do.
    unset = np.where(x[shortfall] > 1e-9, solution.duals[need] / hours, market.upstream_price)
    price = np.where(x[local] > 1e-9, price, unset)
    return JointClearing(x[held], x[lots], x[upstream], x[shortfall], price, solution.duals[balance])


def _stacks(products: Sequence[ReserveProduct], sign: int) -> list[Array]:
    """The sets of products that can be called together: all that stack, with any one that shares headroom."""
    ours = [index for index, product in enumerate(products) if product.sign == sign]
    stacked = [index for index in ours if not products[index].shares_headroom]
    stacks = [[*stacked, index] for index in ours if index not in stacked] or [stacked]
    return [np.array(stack, int) for stack in stacks]
