"""A problem written as arrays, in named blocks of variables and constraints."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from feedermarket.core.arrays import Array
from feedermarket.optimize.cones import Cone, ConeKind, Cones
from feedermarket.optimize.problem import Labels, LinearProblem

Shape = int | tuple[int, ...]
Term = tuple[Any, Array]
"""coefficient·x[columns]. A matrix, dense or sparse, has a row for each constraint and a column for each variable.

A number or a vector multiplies one variable in each constraint.
"""
Terms = list[Term]
_Entries = tuple[Array, Array, Array]
_NO_ENTRIES = (np.zeros(0), np.zeros(0, int), np.zeros(0, int))


@dataclass
class Assembled:
    linear: LinearProblem
    lazy: Array
    """The rows that rarely bind, and may be left out until they are broken."""
    cones: Cones | None
    row_periods: Array
    column_periods: Array
    """The place along the last axis of its block, or -1 for what belongs to no period."""


class Builder:
    """Each block is known by an array of indices in its shape, which also reads a solution: `solution.x[sold]`.

    Columns and rows lie in the order of the calls. Bounds and costs broadcast to their block's shape.
    """

    def __init__(self) -> None:
        self._columns, self._rows = _Axis(fields=4), _Axis(fields=3)
        self.columns, self.rows = self._columns.named, self._rows.named
        """The last block of each name."""
        self._entries = [_NO_ENTRIES]
        self._cone_entries, self._cone_offset = [_NO_ENTRIES], np.zeros(0)
        self._cones: list[Cone] = []

    def variables(
        self,
        name: str,
        shape: Shape,
        lower: Array | float = -np.inf,
        upper: Array | float = np.inf,
        cost: Array | float = 0.0,
        integer: Array | bool = False,
    ) -> Array:
        return self._columns.add(name, shape, (lower, upper, cost, integer))

    def constraints(
        self,
        name: str,
        shape: Shape,
        terms: Sequence[Term] = (),
        lower: Array | float = -np.inf,
        upper: Array | float = np.inf,
        lazy: bool = False,
    ) -> Array:
        """lower ≤ Σ terms ≤ upper"""
        rows = self._rows.add(name, shape, (lower, upper, lazy))
        self.add(rows, terms)
        return rows

    def add(self, rows: Array, terms: Sequence[Term]) -> None:
        """Further terms for constraints that are there."""
        self._entries += [_entries(coefficient, rows, columns) for coefficient, columns in terms]

    def put(self, rows: Array, columns: Array, values: Array | float) -> None:
        """Add values·x[columns] to rows. The three broadcast, and what meets in one row is summed."""
        each_value, each_row, each_column = np.broadcast_arrays(values, rows, columns)
        self._entries.append((each_value.ravel(), each_row.ravel(), each_column.ravel()))

    def cones(
        self,
        shape: Shape,
        *parts: tuple[Sequence[Term], Array | float],
        kind: ConeKind = "second_order",
        power: float = 0.0,
    ) -> None:
        """At each index the parts lie in a `Cone`. A part is terms and a constant."""
        count, size = int(np.prod(shape)), len(parts)
        offsets = np.empty((count, size))
        for place, (terms, constant) in enumerate(parts):
            rows = len(self._cone_offset) + place + size * np.arange(count)
            self._cone_entries += [_entries(coefficient, rows, columns) for coefficient, columns in terms]
            offsets[:, place] = np.broadcast_to(constant, shape).ravel()
        self._cone_offset = np.append(self._cone_offset, offsets)
        self._cones += [Cone(kind, size, power)] * count

    def include(
        self, name: str, problem: LinearProblem, periods: Sequence[Array | int] = (-1, -1)
    ) -> tuple[Array, Array]:
        """Add a copy of a problem, with the periods of its columns and of its rows. Returns its columns and rows."""
        problem.check()
        fields = (problem.lower, problem.upper, problem.cost, False if problem.integer is None else problem.integer)
        columns = self._columns.add(name, len(problem.cost), fields, periods[0])
        rows = self._rows.add(name, len(problem.row_lower), (problem.row_lower, problem.row_upper, False), periods[1])
        self.add(rows, [(problem.matrix, columns)])
        return columns, rows

    @contextmanager
    def in_periods(self, periods: Array) -> Iterator[None]:
        """The last axis of the blocks added inside this context runs over these periods only."""
        self._columns.only_periods = self._rows.only_periods = periods
        try:
            yield
        finally:
            self._columns.only_periods = self._rows.only_periods = None

    @property
    def column_count(self) -> int:
        return self._columns.count

    def problem(self) -> LinearProblem:
        """The linear part, with all its rows."""
        (lower, upper, cost, integer), (row_lower, row_upper, _) = self._columns.joined(), self._rows.joined()
        matrix = _matrix(self._entries, len(row_lower), len(cost))
        labels = Labels(self._columns.labels, self._rows.labels)
        return LinearProblem(matrix, row_lower, row_upper, lower, upper, cost, integer > 0, labels)

    def finish(self) -> Assembled:
        cones = None
        if self._cones:
            matrix = _matrix(self._cone_entries, len(self._cone_offset), self._columns.count)
            cones = Cones(matrix, self._cone_offset, self._cones)
        lazy = self._rows.joined()[2] > 0
        return Assembled(self.problem(), lazy, cones, self._rows.periods(), self._columns.periods())


class _Axis:
    """The blocks of a problem's columns, or of its rows."""

    def __init__(self, fields: int) -> None:
        self.count = 0
        self.named: dict[str, Array] = {}
        self.labels: dict[int, str] = {}
        self.only_periods: Array | None = None
        self._fields = [np.zeros((fields, 0))]
        self._blocks: list[tuple[tuple[int, ...], Array | int | None]] = []

    def add(self, name: str, shape: Shape, fields: tuple[Any, ...], periods: Array | int | None = None) -> Array:
        shape = shape if isinstance(shape, tuple) else (shape,)
        block, size = np.empty((len(fields), *shape)), math.prod(shape)
        for place, field in enumerate(fields):
            block[place] = field
        self._fields.append(block.reshape(len(fields), size))
        self._blocks.append((shape, self.only_periods if periods is None else periods))
        self.labels[self.count], self.named[name] = f"`{name}`", np.arange(self.count, self.count + size).reshape(shape)
        self.count += size
        return self.named[name]

    def joined(self) -> Array:
        return np.concatenate(self._fields, axis=1)

    def periods(self) -> Array:
        parts = [
            np.broadcast_to((np.arange(shape[-1]) if shape else -1) if periods is None else periods, shape).ravel()
            for shape, periods in self._blocks
        ]
        return np.concatenate([np.zeros(0, int), *parts])


def each_period(matrix: Any, periods: int) -> Any:
    """A matrix that acts alike in every period, on arrays with the period last."""
    entries, period = sparse.coo_array(matrix), np.arange(periods)
    rows, columns = ((index[:, None] * periods + period).ravel() for index in (entries.row, entries.col))
    shape = (entries.shape[0] * periods, entries.shape[1] * periods)
    return sparse.coo_array((np.repeat(entries.data, periods), (rows, columns)), shape=shape)


def _entries(coefficient: Any, rows: Array, columns: Array) -> _Entries:
    rows, columns, shape = rows.ravel(), columns.ravel(), np.shape(coefficient)
    if len(shape) < 2 and len(rows) == len(columns):
        return np.full(len(rows), coefficient, float), rows, columns
    if shape != (len(rows), len(columns)):
        raise ValueError(f"a coefficient of shape {shape} cannot put {len(columns)} variables in {len(rows)} rows")
    if sparse.issparse(coefficient):
        entries = coefficient.tocoo()
        return entries.data, rows[entries.row], columns[entries.col]
    row, column = np.nonzero(coefficient)
    return coefficient[row, column], rows[row], columns[column]


def _matrix(entries: list[_Entries], rows: int, columns: int) -> Any:
    values, row, column = (np.concatenate(part) for part in zip(*entries, strict=True))
    return sparse.csc_array((values, (row, column)), shape=(rows, columns))
