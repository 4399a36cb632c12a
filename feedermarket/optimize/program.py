"""A Pyomo model compiled once. Between solves, its bounds and costs are written as NumPy arrays."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from feedermarket.core.arrays import Array
from feedermarket.core.errors import InputError
from feedermarket.optimize.compiler import Compiled, compile_model
from feedermarket.optimize.exclusion import (
    MAX_TRIED,
    Alternation,
    best_of_directions,
    one_way_only,
    overlapping,
    with_directions_of,
    with_switches,
)
from feedermarket.optimize.problem import Labels, LinearProblem, Search, Solution
from feedermarket.optimize.solvers import make_solver

_WHOLE_TOLERANCE = 1e-9
_CHANGING = ("cost", "lower", "upper", "row_lower", "row_upper")


@dataclass(frozen=True)
class Part:
    """A variable or a constraint, as live views shaped like its index. Assign into them: `part.upper[:] = limit`."""

    index: Array
    """Its columns or rows in the whole problem."""
    lower: Array
    """Its lower bounds."""
    upper: Array
    """Its upper bounds."""
    value: Array
    """A variable's value, or a constraint's dual, after the last successful solve."""
    cost: Array
    """A variable's coefficients in the objective. Empty for a constraint."""

    def pin(self, values: Array | float) -> None:
        """Set both bounds."""
        self.lower[...] = values
        self.upper[...] = values


class BlockView:
    """The parts of one Pyomo block, under their names there: `view.power` is the `Part` of `block.power`."""

    def __init__(self, program: "Program", block: Any) -> None:
        self.program = program
        self.block = block

    def __getattr__(self, name: str) -> Part:
        if name in ("program", "block") or name.startswith("__"):
            raise AttributeError(name)
        part = self.program.part(getattr(self.block, name))
        setattr(self, name, part)
        return part


def _differ(first: Array, second: Array) -> Array:
    """NaN equals itself here, so that one that has been refused can be put right."""
    differ: Array = (first != second) & ~(np.isnan(first) & np.isnan(second))
    return differ


class Program:
    def __init__(self, model: Any, solver: str = "highs", search: Search | None = None) -> None:
        self.model = model
        self._owners: dict[int, str] = {}
        """By each block's `id`."""
        self._compiled = compile_model(model, self._name)
        self._spans, self._labels = self._compiled.spans, Labels()
        copies = {name: getattr(self._compiled.problem, name).copy() for name in _CHANGING}
        self.problem = replace(self._compiled.problem, **copies, labels=self._labels)
        self._label(model)
        self.x = np.zeros(len(self.problem.cost))
        self.duals = np.zeros(len(self.problem.row_lower))
        self.rounded = False
        """Whether the last solve rounded either-or pairs, so that it is feasible but perhaps not optimal."""
        self._solver = make_solver(solver, search)
        self._integer_solver = make_solver(solver, search)
        self._solver_settings = solver, search
        self._as_built: tuple[list[Array], dict[tuple[int, int], Any], Any, Compiled] | None = None
        self._coefficients: dict[tuple[int, int], Any] = {}
        self._pairs, self._first_pairs = np.zeros((2, 2, 0), int)
        self._alternation: Alternation | None = None
        """Once needed it stays, since a change of matrix makes the solver cold."""

    def view(self, block: Any = None, owner: str = "") -> BlockView:
        """`owner` is who writes to the block, for an error to name."""
        block = self.model if block is None else block
        if owner:
            self._owners |= {id(inner): owner for inner in block.block_data_objects()}
            self._label(block)
        return BlockView(self, block)

    def _name(self, component: Any) -> str:
        owner = self._owners.get(id(component.parent_block()))
        return f"`{component.local_name}` in {owner}" if owner else f"`{component.name}`"

    def _label(self, block: Any) -> None:
        for kind, labels in ((pyo.Var, self._labels.columns), (pyo.Constraint, self._labels.rows)):
            for component in filter(len, block.component_objects(kind, active=True)):
                labels[self._spans[id(component)].where.start] = self._name(component)

    def current(self) -> LinearProblem:
        """The problem, compiled again if a mutable `Param` or a fixed variable has changed. That is slow."""
        if self._compiled.is_stale():
            old, new = self._compiled.problem, compile_model(self.model, self._name)
            if new.spans != self._spans:
                raise InputError("a model has gained or lost variables or constraints since it was compiled")
            for name in _CHANGING:
                written, before, after = (getattr(each, name) for each in (self.problem, old, new.problem))
                moved = _differ(after, before)
                if len(clashes := np.flatnonzero(moved & _differ(written, before) & _differ(written, after))):
                    labels = self._labels.rows if name.startswith("row") else self._labels.columns
                    label = labels[max(first for first in labels if first <= clashes[0])]
                    raise InputError(f"{label} is changed both in Pyomo and through its view; choose one of the two")
                np.copyto(written, after, where=moved)
            self._compiled = new
            self._sum_matrix()
        return self.problem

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
        """Allow only one of two non-negative, bounded variables to be positive at each index. Periods come last."""
        firsts = [np.atleast_1d(part.index)[..., 0].ravel() for part in (first, second)]
        self._first_pairs = np.hstack([self._first_pairs, firsts])
        self._pairs = np.hstack([self._pairs, [first.index.ravel(), second.index.ravel()]])

    def set_coefficients(self, rows: Part, columns: Part, values: Array) -> None:
        """Add a block to the compiled matrix, in place of the last one given for these parts.

        `values` has a row for each constraint and a column for each variable. A change makes the next solve cold.
        """
        block = sparse.coo_array(values.reshape(rows.index.size, columns.index.size))
        self._coefficients[rows.index.flat[0], columns.index.flat[0]] = sparse.csc_array(
            (block.data, (rows.index.ravel()[block.row], columns.index.ravel()[block.col])),
            shape=self.problem.matrix.shape,
        )
        self._sum_matrix()

    def _sum_matrix(self) -> None:
        self.problem.matrix = sum(self._coefficients.values(), self._compiled.problem.matrix).tocsc()

    def mark_as_built(self) -> None:
        """The bounds, costs and coefficients written so far are what `forget` returns to."""
        arrays = [array.copy() for array in self._arrays()]
        self._as_built = arrays, dict(self._coefficients), self.problem.matrix, self._compiled

    def forget(self) -> None:
        """Make the next solve that of a new program. Even a stale cost of an unused variable can move a last digit."""
        self._solver, self._integer_solver = make_solver(*self._solver_settings), make_solver(*self._solver_settings)
        self._alternation = None
        if self._as_built is not None:
            arrays, coefficients, self.problem.matrix, self._compiled = self._as_built
            self._coefficients = dict(coefficients)
            for array, built in zip(self._arrays(), arrays, strict=True):
                array[:] = built

    def _arrays(self) -> tuple[Array, ...]:
        return *(getattr(self.problem, name) for name in _CHANGING), self.x, self.duals

    def solve(self, first_period_only: bool = False) -> Solution:
        """Solve the relaxation, and choose a direction only for the either-or pairs that it uses both ways.

        Where only the first period will be carried out, a later one may take turns between the two directions. Duals
        are those with the integers fixed.
        """
        problem, pairs = self.current(), self._first_pairs if first_period_only else self._pairs
        if first_period_only and self._alternation is not None and self._alternation.base is problem.matrix:
            problem = self._alternation.added_to(problem)
        solution = self._solve_with(problem, pairs[:, :0])
        if overlapping(solution.x, self._pairs).any():
            if first_period_only and problem is self.problem:
                self._alternation = Alternation(problem, self._pairs)
                return self.solve(first_period_only)
            solve_with = partial(self._solve_with, problem)
            solution, self.rounded = one_way_only(problem, solution, pairs, self._solver.solve, solve_with)
        else:
            self.rounded = False
        if problem is not self.problem:
            solution = replace(solution, duals=solution.duals[: len(self.duals)])
        if solution.usable:
            self.x[:], self.duals[:] = solution.x, solution.duals
        return solution

    def _solve_with(self, problem: LinearProblem, pairs: Array) -> Solution:
        """With one direction for each of these either-or pairs."""
        if not problem.has_integers and pairs.shape[1] <= MAX_TRIED:
            return best_of_directions(problem, pairs, self._solver.solve) if pairs.size else self._solver.solve(problem)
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
        fixed = self._solver.solve(with_directions_of(x, problem.with_integers_of(x), pairs))
        return replace(fixed, status=found.status, bound=found.bound) if fixed.usable else fixed
