"""Solving an assembled problem: lazy rows, integers and either-or pairs, on a linear solver or on Clarabel."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.optimize.assembly import Assembled
from feedermarket.optimize.cones import solve_cones
from feedermarket.optimize.exclusion import with_directions_of
from feedermarket.optimize.problem import LinearProblem, Solution, Solver

_BROKEN = 1e-6
_NEAR = 0.08
"""When a lazy row is broken, those within this of their bound come in with it."""
_OVERLAP = 1e-4


def solve_assembled(problem: Assembled, solver: Solver, pairs: Array) -> tuple[Solution, bool]:
    """The solution, with duals at fixed integers, and whether either-or pairs were rounded to their net direction."""
    linear = problem.linear
    solve: Callable[[LinearProblem], Solution] = LazyRows(problem, solver).solve
    if problem.cone_sizes:
        solve = lambda changed: solve_cones(replace(problem, linear=changed))  # noqa: E731
    relaxed = replace(linear, integer=None)
    solution = solve(relaxed)
    open_integers = free_integers(linear)
    if solution.usable and open_integers.any():
        if np.abs(solution.x - np.round(solution.x))[open_integers].max() > _BROKEN:
            solution = solve(linear)
        if solution.usable:
            relaxed = fixed_at(relaxed, open_integers, np.round(solution.x[open_integers]))
            solution = solve(relaxed)
    rounded = False
    while solution.usable and (both := solution.x[pairs].min(0) > _OVERLAP).any():
        relaxed, rounded = with_directions_of(solution.x, relaxed, pairs[:, both]), True
        solution = solve(relaxed)
    return solution, rounded


def free_integers(problem: LinearProblem) -> Array:
    free: Array = (problem.lower < problem.upper) & (False if problem.integer is None else problem.integer)
    return free


def fixed_at(problem: LinearProblem, columns: Array, values: Array) -> LinearProblem:
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[columns] = upper[columns] = values
    return replace(problem, lower=lower, upper=upper)


class LazyRows:
    """Solves without the lazy rows, and again with those that were broken. Lazy rows have an upper bound only."""

    def __init__(self, problem: Assembled, solver: Solver) -> None:
        self._solver, self._rows, self._active = solver, problem.linear.matrix.tocsr(), ~problem.lazy
        self._matrix = self._rows[self._active].tocsc()

    def solve(self, problem: LinearProblem) -> Solution:
        while True:
            active = self._active
            bounds = {"row_lower": problem.row_lower[active], "row_upper": problem.row_upper[active]}
            solution = self._solver.solve(replace(problem, matrix=self._matrix, **bounds))
            if not solution.usable:
                return solution
            excess = np.where(active, -np.inf, self._rows @ solution.x - problem.row_upper)
            if excess.max() <= _BROKEN:
                duals = np.zeros(len(active))
                duals[active] = solution.duals
                return replace(solution, duals=duals)
            self._active = active | (excess > -_NEAR)
            self._matrix = self._rows[self._active].tocsc()
