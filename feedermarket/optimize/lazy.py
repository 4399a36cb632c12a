"""Row generation, and the solve of an assembled problem with its lazy rows, integers and either-or pairs."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.optimize.builder import Assembled
from feedermarket.optimize.cones import Accuracy, solve_conic
from feedermarket.optimize.exclusion import one_way_only
from feedermarket.optimize.problem import LinearProblem, Solution, Solver

Answer = TypeVar("Answer")
_BROKEN = 1e-6
_NEAR = 0.08
"""When a lazy row is broken, those within this of their bound come in with it."""
_OVERLAP = 1e-4
_CONE_ACCURACY = Accuracy(gap=1e-7, feasibility=1e-7, snap=1e-5, presolve=True, refinement=1e-8)


def generate_rows(solve: Callable[[Array], Answer], broken: Callable[[Answer], Array], active: Array) -> Answer:
    """Solve with the active rows, and again with those that the answer broke, until it breaks no more.

    `active` is a mask, and grows in place. `broken` gives a mask of the rows to bring in.
    """
    while True:
        answer = solve(active)
        if not (more := broken(answer) & ~active).any():
            return answer
        active |= more


def solver_for(problem: Assembled, solver: Solver) -> Callable[[LinearProblem], Solution]:
    """For the problem's linear part with any bounds and costs, beside its cones or with its lazy rows."""
    if problem.cones is None:
        return LazyRows(problem, solver).solve
    return partial(solve_conic, cones=problem.cones, accuracy=_CONE_ACCURACY)


def solve_with_choices(
    linear: LinearProblem, solve: Callable[[LinearProblem], Solution], pairs: Array
) -> tuple[Solution, bool]:
    """The solution, with duals at fixed integers, and whether either-or pairs were rounded to their net direction."""
    relaxed = replace(linear, integer=None)
    solution = solve(relaxed)
    open_integers = linear.free_integers()
    if solution.usable and open_integers.any():
        if np.abs(solution.x - np.round(solution.x))[open_integers].max() > _BROKEN:
            solution = solve(linear)
        if solution.usable:
            relaxed = relaxed.fixed_at(open_integers, np.round(solution.x[open_integers]))
            solution = solve(relaxed)
    return one_way_only(relaxed, solution, pairs, solve, tolerance=_OVERLAP)


class LazyRows:
    """Keeps the lazy rows that one solve needed for the next. Lazy rows have an upper bound only."""

    def __init__(self, problem: Assembled, solver: Solver) -> None:
        self._solver, self._rows, self._active = solver, problem.linear.matrix.tocsr(), ~problem.lazy
        self._matrix = self._rows[self._active].tocsc()

    def solve(self, problem: LinearProblem) -> Solution:
        problem.check()  # also the rows that are left out

        def solve(active: Array) -> Solution:
            if self._matrix.shape[0] < np.count_nonzero(active):
                self._matrix = self._rows[active].tocsc()
            lower, upper = problem.row_lower[active], problem.row_upper[active]
            return self._solver.solve(replace(problem, matrix=self._matrix, row_lower=lower, row_upper=upper))

        def broken(solution: Solution) -> Array:
            excess = np.where(self._active, -np.inf, self._rows @ solution.x - problem.row_upper)
            return (excess > -_NEAR) & (solution.usable and excess.max(initial=0.0) > _BROKEN)

        solution, duals = generate_rows(solve, broken, self._active), np.zeros(len(self._active))
        duals[self._active] = solution.duals
        return replace(solution, duals=duals)
