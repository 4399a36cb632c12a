"""Energy and reserve cleared as one linear program, so that a unit's opportunity cost comes from the auction itself."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from feedermarket.core.arrays import Array
from feedermarket.markets.orders import Orders
from feedermarket.markets.reserves import ReserveProduct
from feedermarket.optimize.problem import LinearProblem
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
    """Minimize the cost of energy and reserve. Lots are by lot, product and period. None if the solver fails.

    Σ orders + Σ moves + import - export = 0           Σ linked + Σ lots + upstream + shortfall = need
    ±move + reserve in that direction ≤ its room       ±(export - import) + local reserve ≤ the interface's room
    """
    hours, (products, periods), count = market.period_hours, market.need_mw.shape, len(linked.period)
    per_product = periods // market.quotes.shape[1]
    upstream_limit_mw = [[np.inf if p.upstream_limit_mw is None else p.upstream_limit_mw] for p in market.products]
    lp = _Builder()
    accepted = lp.columns(0.0, orders.volume_mwh, orders.sign * orders.price)
    trade = lp.columns(0.0, np.inf, market.quotes * [[1.0], [-1.0]] * hours * per_product)
    move = lp.columns(-linked.down_mw, linked.up_mw, linked.marginal_cost * hours)
    held = lp.columns(0.0, linked.reserve_mw, linked.reserve_price * hours)
    lots = lp.columns(0.0, lots_mw, lot_price * hours)
    upstream = lp.columns(0.0, np.array(upstream_limit_mw), market.upstream_price * hours)
    shortfall = lp.columns(0.0, market.need_mw, np.array([[p.shortfall_price * hours] for p in market.products]))
    local = lp.columns(0.0, np.inf, np.zeros((products, periods)))

    balance = lp.rows(0.0, np.zeros(market.quotes.shape[1]))
    lp.add(balance[orders.period], accepted, orders.sign)
    lp.add(balance[linked.period // per_product], move, hours)
    lp.add(balance, trade, np.array([[1.0], [-1.0]]) * hours * per_product)
    supply = lp.rows(0.0, np.zeros((products, periods)))
    lp.add(supply[:, linked.period], held, 1.0)
    lp.add(supply, lots, 1.0)
    lp.add(supply, local, -1.0)
    need = lp.rows(market.need_mw, market.need_mw)
    lp.add(need, np.array([local, upstream, shortfall]), 1.0)
    for sign, room_mw, free_mw in (
        (1, linked.up_mw, market.interface_mw[1]),
        (-1, linked.down_mw, market.interface_mw[0]),
    ):
        for stack in _stacks(market.products, sign):
            headroom = lp.rows(-np.inf, room_mw + np.zeros(count))
            lp.add(headroom, move, sign)
            lp.add(headroom, held[stack], 1.0)
            interface = lp.rows(-np.inf, np.repeat(free_mw, per_product))
            lp.add(interface, np.repeat(trade, per_product, axis=1), sign * np.array([[-1.0], [1.0]]))
            lp.add(interface, local[stack], 1.0)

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


class _Builder:
    """Gathers a problem from arrays that broadcast. `columns` and `rows` return the indices in that shape."""

    def __init__(self) -> None:
        self._columns: list[Array] = []
        self._rows: list[Array] = []
        self._entries: list[Array] = []

    def columns(self, lower: Array | float, upper: Array | float, cost: Array) -> Array:
        return self._append(self._columns, lower, upper, cost)

    def rows(self, lower: Array | float, upper: Array) -> Array:
        return self._append(self._rows, lower, upper)

    def add(self, rows: Array, columns: Array, values: Array | float) -> None:
        self._append(self._entries, rows, columns, values)

    def problem(self) -> LinearProblem:
        (lower, upper, cost), (row_lower, row_upper) = np.hstack(self._columns), np.hstack(self._rows)
        rows, columns, values = np.hstack(self._entries)
        matrix = sparse.csc_array((values, (rows.astype(int), columns.astype(int))), shape=(len(row_lower), len(cost)))
        return LinearProblem(matrix, row_lower, row_upper, lower, upper, cost)

    @staticmethod
    def _append(parts: list[Array], *arrays: Array | float) -> Array:
        block, first = np.array(np.broadcast_arrays(*arrays), float), sum(part.shape[1] for part in parts)
        parts.append(block.reshape(len(arrays), -1))
        return first + np.arange(block[0].size).reshape(block.shape[1:])
