"""Pairs of flows, such as charging and discharging, of which only one may be positive.

The problem is first solved without that rule. A binary is added only where a store then does both, as it will at very
negative prices. Up to 24 such choices are solved exactly. More are rounded to their net direction, which is feasible
but perhaps not optimal, and the metric `rounded_solves` counts those solves. In real time only the first interval must
choose. Later ones may take turns between the two directions, as the value curves also assume.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import sparse

from feedermarket.core.arrays import Array
from feedermarket.optimize.problem import LinearProblem, Solution

FLOW_TOLERANCE = 1e-7
MAX_SWITCHES = 24
"""Up to this many either-or pairs are decided exactly. More are rounded to their net direction."""
MAX_TRIED = 4
"""Up to this many, trying every direction in a warm solver is quicker than a search over binaries."""


def one_way_only(
    problem: LinearProblem,
    solution: Solution,
    pairs: Array,
    solve: Callable[[LinearProblem], Solution],
    solve_with_switches: Callable[[Array], Solution] | None = None,
    tolerance: float = FLOW_TOLERANCE,
) -> tuple[Solution, bool]:
    """From a solution that may use pairs both ways to one that does not, and whether any were rounded for it.

    The pairs so used get a binary each, while they are few and `solve_with_switches` is given. Otherwise their smaller
    flows are closed, which is feasible but perhaps not optimal.
    """
    both, rounded = overlapping(solution.x, pairs, tolerance), False
    switched = both
    while solution.usable and both.any():
        if solve_with_switches is not None and not rounded and np.count_nonzero(switched) <= MAX_SWITCHES:
            solution = solve_with_switches(pairs[:, switched])
            both = overlapping(solution.x, pairs, tolerance) & ~switched
            switched = switched | both
        else:
            problem = with_directions_of(solution.x, problem.with_integers_of(solution.x), pairs[:, switched])
            solution, rounded = solve(problem), True
            switched = both = overlapping(solution.x, pairs, tolerance)
    return solution, rounded


def overlapping(x: Array, pairs: Array, tolerance: float = FLOW_TOLERANCE) -> Array:
    """Which pairs (columns of a 2 × n array) have both flows positive."""
    both: Array = np.minimum(x[pairs[0]], x[pairs[1]]) > tolerance
    return both


def with_switches(problem: LinearProblem, pairs: Array) -> LinearProblem:
    """Add a binary z for each pair (a, b): a ≤ upper(a)·z and b ≤ upper(b)·(1 - z)."""
    count, columns = pairs.shape[1], len(problem.cost)
    first_limit, second_limit = problem.upper[pairs]
    flows = sparse.csc_array((np.ones(2 * count), (np.arange(2 * count), pairs.ravel())), shape=(2 * count, columns))
    switches = sparse.vstack([sparse.diags_array(-first_limit), sparse.diags_array(second_limit)])
    integer = np.zeros(columns, bool) if problem.integer is None else problem.integer
    return LinearProblem(
        matrix=sparse.block_array([[problem.matrix, None], [flows, switches]], format="csc"),
        row_lower=np.concatenate([problem.row_lower, np.full(2 * count, -np.inf)]),
        row_upper=np.concatenate([problem.row_upper, np.zeros(count), second_limit]),
        lower=np.concatenate([problem.lower, np.zeros(count)]),
        upper=np.concatenate([problem.upper, np.ones(count)]),
        cost=np.concatenate([problem.cost, np.zeros(count)]),
        integer=np.concatenate([integer, np.ones(count, bool)]),
        labels=problem.labels,
    )


def best_of_directions(problem: LinearProblem, pairs: Array, solve: Callable[[LinearProblem], Solution]) -> Solution:
    """Solve once for each way of closing one flow in every pair."""
    solutions = []
    for closed in product(*pairs.T.tolist()):
        upper = problem.upper.copy()
        upper[list(closed)] = 0.0
        solutions.append(solve(replace(problem, upper=upper)))
    return min(solutions, key=lambda each: each.objective if each.usable else np.inf)


class Alternation:
    """Adds a + b ≤ max(upper(a), upper(b)) for each pair: what taking turns within a period could come to."""

    def __init__(self, problem: LinearProblem, pairs: Array) -> None:
        count, self._pairs, self.base = pairs.shape[1], pairs, problem.matrix
        entries = np.ones(2 * count), (np.tile(np.arange(count), 2), pairs.ravel())
        rows = sparse.csc_array(entries, shape=(count, len(problem.cost)))
        self._matrix = sparse.vstack([problem.matrix, rows], format="csc")

    def added_to(self, problem: LinearProblem) -> LinearProblem:
        most = problem.upper[self._pairs].max(0)
        row_lower, row_upper = (
            np.append(problem.row_lower, np.full(len(most), -np.inf)),
            np.append(problem.row_upper, most),
        )
        return replace(problem, matrix=self._matrix, row_lower=row_lower, row_upper=row_upper)


def with_directions_of(x: Array, problem: LinearProblem, pairs: Array) -> LinearProblem:
    """Close the smaller flow of each pair, as `x` has them."""
    upper = problem.upper.copy()
    upper[np.where(x[pairs[0]] >= x[pairs[1]], pairs[1], pairs[0])] = 0.0
    return replace(problem, upper=upper)
