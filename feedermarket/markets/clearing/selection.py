"""Which blocks to accept: the best choice that some prices support.

A block's ratio is zero or at least its `min_ratio`, and at most one block of a group is accepted. At the clearing
prices, every plain order must be content, and no block may lose money together with its accepted descendants.
"""

import time

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.core.errors import InputError
from feedermarket.markets.clearing.equilibrium import equilibrium
from feedermarket.markets.clearing.pricing import PriceRange
from feedermarket.markets.clearing.welfare import RATIO_DUST, Outcome, WelfareProblem
from feedermarket.optimize.solvers import make_solver

WELFARE_TOLERANCE = 1e-4
"""Not a share of welfare, which in billions would hide whole blocks. A small book comes here enlarged."""
_WHOLE = 1e-6
_RESTART_SHARE = 0.5


def select_blocks(problem: WelfareProblem, time_limit_s: float | None) -> tuple[Outcome, float]:
    """The best valid outcome, and the most welfare that it may miss because the search was cut short.

    With every block divisible, the program gives a bound. A quick valid outcome then rules out most choices, and a
    search over volumes and prices together decides the rest.
    """
    deadline = np.inf if time_limit_s is None else time.monotonic() + time_limit_s
    relaxed = problem.solve(np.ones(len(problem.blocks), bool))
    if relaxed is None:
        raise InputError("the links force flows that the orders cannot supply or take")
    if not len(problem.blocks):
        return relaxed, 0.0
    best, bound = _first_valid(problem, relaxed, deadline), relaxed.cost
    while _cost(best) - bound > WELFARE_TOLERANCE and time.monotonic() < deadline:
        best, found_bound = _branch_and_bound(problem, relaxed, best, deadline)
        bound = max(bound, found_bound)
        if best is None:
            break
    if best is None:
        raise InputError("the links force flows that only blocks could meet, and none was found that does not lose")
    gap = best.cost - bound
    return best, gap if gap > WELFARE_TOLERANCE else 0.0


def _branch_and_bound(
    problem: WelfareProblem, relaxed: Outcome, best: Outcome | None, deadline: float
) -> tuple[Outcome | None, float]:
    """The best outcome so far and a bound. It returns early once a much smaller program can take over."""
    budget, count = _cost(best) - relaxed.cost, len(problem.blocks)
    program, offset = equilibrium(problem, relaxed, budget)
    solver, size_mwh = make_solver(problem.solver), abs(problem.legs_mwh).sum(0) + RATIO_DUST
    nodes = [(relaxed.cost, program.lower[:count] > 0, program.upper[:count] > 0)]
    while nodes and time.monotonic() < deadline and _cost(best) - relaxed.cost >= _RESTART_SHARE * budget:
        bound, must, may = nodes.pop()
        if bound >= _cost(best) - WELFARE_TOLERANCE:
            continue
        program.lower[:count], program.upper[:count] = must, may
        solution = solver.solve(program)
        if solution.status == "infeasible":
            continue
        is_open, chosen = may & ~must, np.where(must == may, may, 0.5)
        if solution.status == "optimal":
            bound, chosen = solution.objective + offset, solution.x[:count]
            if bound >= _cost(best) - WELFARE_TOLERANCE:
                continue
            # A choice whose reduced cost uses up what is left to gain cannot be reversed.
            reduced_cost, left = (program.cost - program.matrix.T @ solution.duals)[:count], _cost(best) - bound
            must, may = must | (is_open & (-reduced_cost > left)), may & ~(is_open & (reduced_cost > left))
            is_open = may & ~must
        doubt = np.minimum(chosen, 1 - chosen) * is_open
        if doubt.max() < _WHOLE:
            # The program holds only within the solver's tolerances, so its choice is priced again by itself.
            best = _better(best, _if_valid(problem, chosen > 0.5))
            if not is_open.any():
                continue
            doubt = is_open.astype(float)
        block = np.arange(count) == np.argmax((doubt >= _WHOLE) * doubt * size_mwh)
        nodes += [(bound, must | block, may), (bound, must, may & ~block)]
    return best, min([_cost(best), *(bound for bound, _, _ in nodes)])


def _cost(outcome: Outcome | None) -> float:
    return np.inf if outcome is None else outcome.cost


def _if_valid(problem: WelfareProblem, chosen: Array) -> Outcome | None:
    outcome = problem.solve(chosen, problem.blocks.min_ratio)
    return outcome if outcome is not None and PriceRange(problem, outcome).exists() else None


def _better(first: Outcome | None, second: Outcome | None) -> Outcome | None:
    return second if first is None or (second is not None and second.cost < first.cost) else first


def _first_valid(problem: WelfareProblem, relaxed: Outcome, deadline: float) -> Outcome | None:
    """Bar the blocks that the divisible optimum takes in a way that their terms forbid, the least taken first."""
    allowed = np.ones(len(problem.blocks), bool)
    outcome: Outcome | None = relaxed
    while outcome is not None:
        rivals = problem.groups.T @ (problem.groups @ outcome.accepted) > 1
        forbidden = outcome.accepted & (rivals | (outcome.ratio < problem.blocks.min_ratio - RATIO_DUST))
        if not forbidden.any():
            valid = _if_valid(problem, outcome.accepted)
            if valid is not None:
                return valid
            break
        if time.monotonic() < deadline:
            forbidden &= outcome.ratio == outcome.ratio[forbidden].min()
        allowed &= ~forbidden
        outcome = problem.solve(allowed)
    return _if_valid(problem, np.zeros(len(allowed), bool))
