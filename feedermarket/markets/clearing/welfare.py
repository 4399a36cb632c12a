"""An auction accepts the orders and blocks that give the highest welfare, which is the least cost of what is sold.

    minimize    Σ price·sold + Σ block cost·ratio
    subject to  Σ sold + Σ blocks' legs·ratio + inflow - outflow = 0
                ratio of a child ≤ ratio of its parent
                Σ ratios in a group ≤ 1

The balance holds in each zone and period. `sold` is the accepted part of an order, and is negative for a purchase.
`ratio` is the accepted share of a block, and flows between zones stay within their links' limits.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from feedermarket.core.arrays import Array
from feedermarket.markets.orders import NONE, Blocks, Links, Orders
from feedermarket.optimize.builder import Builder
from feedermarket.optimize.solvers import make_solver

TOLERANCE = 1e-7
"""The solvers' own, for volumes and prices alike."""
RATIO_DUST = 1e-9


@dataclass(frozen=True)
class Levels:
    """Plain orders, merged by cell and price and sorted so. A level's net sale lies between -buy and sell."""

    cell: Array
    price: Array
    sell_mwh: Array
    buy_mwh: Array
    of_order: Array
    """For each plain order."""

    @staticmethod
    def merge(cell: Array, price: Array, is_sell: Array, volume_mwh: Array) -> "Levels":
        prices, rank = np.unique(price, return_inverse=True)
        keys, of_order = np.unique(cell * len(prices) + rank, return_inverse=True)
        level_cell, level_rank = np.divmod(keys, max(len(prices), 1))
        sell_mwh, buy_mwh = (np.bincount(of_order, volume_mwh * side, len(keys)) for side in (is_sell, ~is_sell))
        return Levels(level_cell, prices[level_rank], sell_mwh.astype(float), buy_mwh.astype(float), of_order)


@dataclass(frozen=True)
class Outcome:
    """An optimum of the program for some bounds on the ratios."""

    sold_mwh: Array
    """By level."""
    flows_mwh: Array
    ratio: Array
    cost: float
    """Welfare with its sign turned."""
    duals: Array
    """The cells' prices come first."""

    @property
    def accepted(self) -> Array:
        return self.ratio > RATIO_DUST


class WelfareProblem:
    def __init__(
        self,
        orders: Orders,
        cell: Array,
        links: Links,
        shape: tuple[int, int],
        price_limits: tuple[float, float],
        solver: str,
    ) -> None:
        self.orders, self.links, self.price_limits, self.solver = orders, links, price_limits, solver
        self.periods, self.cells = shape[1], shape[0] * shape[1]
        self.blocks = blocks = orders.blocks or Blocks.none(len(orders))
        self.is_plain = plain = blocks.of_order == NONE
        self.levels = levels = Levels.merge(
            cell[plain], orders.price[plain], orders.is_sell[plain], orders.volume_mwh[plain]
        )
        self.from_cell, self.to_cell = (zone * self.periods + links.period for zone in (links.from_zone, links.to_zone))
        self.inflow = selector(self.to_cell, self.cells) - selector(self.from_cell, self.cells)
        """By cell and link."""
        block, leg_mwh = blocks.of_order[~plain], (orders.sign * orders.volume_mwh)[~plain]
        self.legs_mwh = sparse.csc_array((leg_mwh, (cell[~plain], block)), shape=(self.cells, len(blocks)))
        self.block_cost = np.bincount(block, leg_mwh * orders.price[~plain], len(blocks)).astype(float)
        self.children = selector(blocks.parent, len(blocks))
        """By parent and child."""
        self.groups = selector(blocks.group, blocks.group.max(initial=NONE) + 1)
        self.below_parent = (sparse.eye_array(len(blocks)) - self.children.T).tocsr()[blocks.parent != NONE]
        """For each child, its ratio less its parent's."""

        # A limit far beyond anything that could flow would only cost the solver its precision.
        forced_mwh = np.abs(np.clip(0.0, links.min_mwh, links.max_mwh))
        volumes_mwh = np.concatenate([orders.volume_mwh, forced_mwh])
        reach_mwh = 1 + np.bincount(np.concatenate([orders.period, links.period]), volumes_mwh)[links.period]
        self.least_flow_mwh = np.maximum(links.min_mwh, -reach_mwh)
        self.most_flow_mwh = np.minimum(links.max_mwh, reach_mwh)

        lp = Builder()
        sold = lp.variables("sold", len(levels.cell), -levels.buy_mwh, levels.sell_mwh, levels.price)
        flow = lp.variables("flow", len(links), self.least_flow_mwh, self.most_flow_mwh)
        ratio = lp.variables("ratio", len(blocks), 0.0, 1.0, self.block_cost)
        balance = lp.constraints("balance", self.cells, [(self.inflow, flow), (self.legs_mwh, ratio)], 0.0, 0.0)
        lp.put(balance[levels.cell], sold, 1.0)
        lp.constraints("parent", self.below_parent.shape[0], [(self.below_parent, ratio)], upper=0.0)
        lp.constraints("group", self.groups.shape[0], [(self.groups, ratio)], upper=1.0)
        self.program, self.columns = lp.problem(), lp.columns
        self._solver = make_solver(solver)

    def solve(self, allowed: Array, at_least: Array | float = 0.0) -> Outcome | None:
        """With at_least ≤ ratio ≤ 1 for the allowed blocks. None if the cells cannot balance."""
        sold, flow, ratio = (self.columns[name] for name in ("sold", "flow", "ratio"))
        self.program.lower[ratio], self.program.upper[ratio] = at_least * allowed, allowed
        solution = self._solver.solve(self.program)
        if solution.status == "infeasible":
            return None
        if solution.status != "optimal":
            raise ArithmeticError(f"the solver '{self.solver}' failed to clear the auction")
        x = np.clip(solution.x, self.program.lower, self.program.upper)
        return Outcome(x[sold], x[flow], x[ratio], solution.objective, solution.duals)


def selector(row_of_column: Array, rows: int) -> sparse.csc_array:
    """A matrix with a one in each column, except those whose row is `NONE`."""
    columns = np.flatnonzero(row_of_column != NONE)
    shape = (rows, len(row_of_column))
    return sparse.csc_array((np.ones(len(columns)), (row_of_column[columns], columns)), shape=shape)
