"""From an optimum to each order's volume: the most trade, ties pro rata across zones, and no flow in circles."""

import numpy as np
from scipy import sparse

from feedermarket.core.arrays import Array
from feedermarket.markets.clearing.leveling import level_up
from feedermarket.markets.clearing.welfare import RATIO_DUST, TOLERANCE, Outcome, WelfareProblem, selector
from feedermarket.optimize.problem import LinearProblem
from feedermarket.optimize.solvers import make_solver


def allocate(problem: WelfareProblem, outcome: Outcome) -> tuple[Array, Array]:
    """The volume accepted of each order, and the flow on each link."""
    levels, orders, plain = problem.levels, problem.orders, problem.is_plain
    size_mwh = np.array([levels.sell_mwh, levels.buy_mwh])
    filled_mwh = np.clip([levels.buy_mwh + outcome.sold_mwh, levels.sell_mwh - outcome.sold_mwh], 0.0, size_mwh)
    flows_mwh = outcome.flows_mwh
    if len(problem.links):
        flows_mwh = _least_flows(problem, _share_across_zones(problem, outcome, size_mwh, filled_mwh))
    taken, left = filled_mwh > TOLERANCE / 100, size_mwh - filled_mwh > TOLERANCE / 100
    level_share = np.where(taken == left, filled_mwh / np.maximum(size_mwh, 1e-300), taken)
    ratio = np.where(outcome.ratio > 1 - RATIO_DUST, 1.0, outcome.ratio * outcome.accepted)
    share = np.empty(len(orders))
    share[plain] = level_share[np.where(orders.is_sell[plain], 0, 1), levels.of_order]
    share[~plain] = ratio[problem.blocks.of_order[~plain]]
    return orders.volume_mwh * share, flows_mwh


def _share_across_zones(problem: WelfareProblem, outcome: Outcome, size_mwh: Array, filled_mwh: Array) -> Array:
    """Even out, in place, the filled shares of orders at the price, as far as links allow. Returns the new flows."""
    levels, links, prices = problem.levels, problem.links, outcome.duals[: problem.cells]
    sides, tied = np.nonzero((np.abs(levels.price - prices[levels.cell]) < TOLERANCE) & (size_mwh > TOLERANCE))
    is_free = np.abs(problem.inflow.T @ prices) < TOLERANCE
    flows_mwh, tied_period = outcome.flows_mwh.copy(), levels.cell[tied] % problem.periods
    for period in np.unique(links.period[is_free]).tolist():
        side, level = sides[tied_period == period], tied[tied_period == period]
        if len(np.unique(levels.price[level])) == len(np.unique(level)):
            continue
        free = np.flatnonzero(is_free & (links.period == period))
        sales = selector(levels.cell[level], problem.cells) * (1.0 - 2 * side)
        matrix = sparse.hstack([sales, problem.inflow[:, free]], format="csr")[period :: problem.periods].tocsc()
        net_mwh = matrix @ np.concatenate([filled_mwh[side, level], flows_mwh[free]])
        lower = np.concatenate([np.zeros(len(level)), problem.least_flow_mwh[free]])
        upper = np.concatenate([size_mwh[side, level], problem.most_flow_mwh[free]])
        region = LinearProblem(matrix, net_mwh, net_mwh, lower, upper, np.zeros(len(lower)))
        x = level_up(region, size_mwh[side, level], problem.solver)
        filled_mwh[side, level], flows_mwh[free] = np.split(x, [len(level)])
    return flows_mwh


def _least_flows(problem: WelfareProblem, flows_mwh: Array) -> Array:
    """Minimize Σ |flow| with every cell's net inflow kept."""
    links, net_mwh = problem.links, problem.inflow @ flows_mwh
    both_ways = LinearProblem(
        matrix=sparse.hstack([problem.inflow, -problem.inflow], format="csc"),
        row_lower=net_mwh,
        row_upper=net_mwh,
        lower=np.maximum(np.concatenate([links.min_mwh, -links.max_mwh]), 0.0),
        upper=np.maximum(np.concatenate([links.max_mwh, -links.min_mwh]), 0.0),
        cost=np.ones(2 * len(links)),
    )
    solution = make_solver(problem.solver).solve(both_ways)
    forward_mwh, back_mwh = np.split(solution.x, 2)
    return forward_mwh - back_mwh if solution.usable else flows_mwh
