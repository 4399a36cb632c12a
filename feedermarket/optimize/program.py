"""A Pyomo model compiled once. Between solves, its bounds and costs are written as NumPy arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from feedermarket.core.arrays import Array
from feedermarket.optimize.compiler import compile_model
from feedermarket.optimize.exclusion import FLOW_TOLERANCE, overlapping, with_directions_of, with_switches
from feedermarket.optimize.problem import LinearProblem, Search, Solution
from feedermarket.optimize.solvers import make_solver

MAX_SWITCHES = 24
"""Up to this many either-or pairs are decided exactly. More are rounded to their net direction."""
_WHOLE_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Part:
    """A variable or a constraint, as live views shaped like its index. Assign into them: `part.upper[:] = limit`."""

    index: Array
    lower: Array
    upper: Array
    value: Array
    """A variable's value, or a constraint's dual, after the last successful solve."""
    cost: Array
    """Empty for a constraint."""

    def pin(self, values: Array | float) -> None:
        self.lower[...] = values
        self.upper[...] = values


class BlockView:
    """The parts of one Pyomo block, under the names that they have there."""

    def __init__(self, program: "Program", block: Any) -> None:
        self.program = program
        self.block = block

    def __getattr__(self, name: str) -> Part:
        if name in ("program", "block") or name.startswith("__"):
            raise AttributeError(name)
        part = self.program.part(getattr(self.block, name))
        setattr(self, name, part)
        return part


class Program:
    def __init__(self, model: Any, solver: str = "highs", search: Search | None = None) -> None:
        self.model = model
        self.problem, self._spans = compile_model(model)
        self.x = np.zeros(len(self.problem.cost))
        self.duals = np.zeros(len(self.problem.row_lower))
        self.rounded = False
        """Whether the last solve rounded either-or pairs, so that it is feasible but perhaps not optimal."""
        self._solver = make_solver(solver, search)
        self._integer_solver = make_solver(solver, search)
        self._solver_settings = solver, search
        self._as_built: tuple[list[Array], dict[tuple[int, int], Any], Any] | None = None
        self._compiled_matrix = self.problem.matrix
        self._coefficients: dict[tuple[int, int], Any] = {}
        self._pairs = np.zeros((2, 0), int)

    def view(self, block: Any = None) -> BlockView:
        return BlockView(self, self.model if block is None else block)

    def part(self, component: Any) -> Part:
        span, problem = self._spans[id(component)], self.problem

        def cut(array: Array) -> Array:
            return array[span.where].reshape(span.shape)

        index = np.arange(span.where.start, span.where.stop).reshape(span.shape)
        if component.ctype is pyo.Var:
            return Part(index, cut(problem.lower), cut(problem.upper), cut(self.x), cut(problem.cost))
        return Part(index, cut(problem.row_lower), cut(problem.row_upper), cut(self.duals), np.zeros(0))

    @property
    def pairs(self) -> Array:
        """The columns of the either-or pairs, in two rows."""
        return self._pairs

    def exclude(self, first: Part, second: Part) -> None:
        """Allow only one of two non-negative, bounded variables to be positive at each index."""
        self._pairs = np.hstack([self._pairs, [first.index.ravel(), second.index.ravel()]])

    def set_coefficients(self, rows: Part, columns: Part, values: Array) -> None:
        """Add a block to the compiled matrix, in place of the last one given for these parts.

        `values` has a row for each constraint and a column for each variable. A change makes the next solve cold.
        """
        block = sparse.coo_array(values.reshape(rows.index.size, columns.index.size))
        self._coefficients[rows.index.flat[0], columns.index.flat[0]] = sparse.csc_array(
            (block.data, (rows.index.ravel()[block.row], columns.index.ravel()[block.col])),
            shape=self._compiled_matrix.shape,
        )
        self.problem.matrix = sum(self._coefficients.values(), self._compiled_matrix).tocsc()

    def mark_as_built(self) -> None:
        """The bounds, costs and coefficients written so far are what `forget` returns to."""
        self._as_built = [array.copy() for array in self._arrays()], dict(self._coefficients), self.problem.matrix

    def forget(self) -> None:
        """Make the next solve that of a new program. Even a stale cost of an unused variable can move a last digit."""
        self._solver, self._integer_solver = make_solver(*self._solver_settings), make_solver(*self._solver_settings)
        if self._as_built is not None:
            arrays, coefficients, self.problem.matrix = self._as_built
            self._coefficients = dict(coefficients)
            for array, built in zip(self._arrays(), arrays, strict=True):
                array[:] = built

    def _arrays(self) -> tuple[Array, ...]:
        problem = self.problem
        return problem.cost, problem.lower, problem.upper, problem.row_lower, problem.row_upper, self.x, self.duals

    def solve(self, blend_with: Sequence[Array] = ()) -> Solution:
        """Solve the relaxation, and add a binary only for the either-or pairs that it uses both ways.

        `blend_with` holds earlier solutions. The new one keeps their integers and the directions of their pairs, so
        that any weighted mean of them all is feasible. Duals are those with the integers fixed.
        """
        problem = self.problem
        for x in blend_with:
            in_use = self._pairs[:, x[self._pairs].max(0) > FLOW_TOLERANCE]
            problem = with_directions_of(x, _with_integers_of(x, problem), in_use)
        self.rounded = False
        solution = self._solve_with(problem, self._pairs[:, :0])
        switched = overlapping(solution.x, self._pairs)
        while solution.usable and (switches := np.count_nonzero(switched)):
            if switches > MAX_SWITCHES:
                solution = self._round(problem, solution, switched)
                break
            solution = self._solve_with(problem, self._pairs[:, switched])
            more = overlapping(solution.x, self._pairs) & ~switched
            if not more.any():
                break
            switched |= more
        if solution.usable:
            self.x[:], self.duals[:] = solution.x, solution.duals
        return solution

    def _solve_with(self, problem: LinearProblem, pairs: Array) -> Solution:
        """With a binary for each of these either-or pairs."""
        if not (problem.has_integers or pairs.size):
            return self._solver.solve(problem)
        if problem.integer is not None and not pairs.size:
            # A warm relaxation is often whole already, as it is wherever the integers are pinned.
            relaxed = self._solver.solve(replace(problem, integer=None))
            whole = relaxed.x[problem.integer]
            if relaxed.usable and np.abs(whole - np.round(whole)).max() < _WHOLE_TOLERANCE:
                return relaxed
        found = self._integer_solver.solve(with_switches(problem, pairs) if pairs.size else problem)
        x = found.x[: len(problem.cost)]
        if not found.usable:
            return replace(found, x=x)
        fixed = self._solver.solve(with_directions_of(x, _with_integers_of(x, problem), pairs))
        return replace(fixed, status=found.status, bound=found.bound) if fixed.usable else fixed

    def _round(self, problem: LinearProblem, solution: Solution, switched: Array) -> Solution:
        self.rounded = True
        problem = _with_integers_of(solution.x, problem)
        while solution.usable and switched.any():
            problem = with_directions_of(solution.x, problem, self._pairs[:, switched])
            solution = self._solver.solve(problem)
            switched = overlapping(solution.x, self._pairs)
        return solution


def _with_integers_of(x: Array, problem: LinearProblem) -> LinearProblem:
    if problem.integer is None or not problem.has_integers:
        return problem
    whole = np.round(x)
    lower, upper = np.where(problem.integer, whole, problem.lower), np.where(problem.integer, whole, problem.upper)
    return replace(problem, lower=lower, upper=upper, integer=None)
