"""The robust restriction of Naughton (2022): many scenarios in a problem the size of one.

Each scenario's solution is one common solution plus a fixed linear response to that scenario's errors. Every
inequality is then tightened by the most that any scenario adds to it. An equation cannot be tightened, so the response
must keep it, unless it only measures something that each scenario can pay for by itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.optimize.builder import Assembled
from feedermarket.optimize.problem import LinearProblem

_NOISE_SHARE = 1e-9
"""Of the terms of a sum: a smaller result is rounding."""
_TOLERANCE_SHARE = 1e-5
"""Of what unit errors add to a condition."""


@dataclass(frozen=True)
class Response:
    """To a unit error of one uncertain quantity in every period."""

    problem: LinearProblem
    """The problem with its bounds moved."""
    x: Array
    """How the solution moves."""


class Restriction:
    """Conditions run over the upper bounds of rows and columns, then their lower bounds."""

    def __init__(self, nominal: Assembled, responses: Sequence[Response], slacks: Array) -> None:
        """`slacks` are the columns that break a limit at a price. They take up no error."""
        self._nominal = nominal
        self._periods = np.tile(np.concatenate([nominal.row_periods, nominal.column_periods]), 2)
        self._bounds = _bounds(nominal.linear)
        finite = np.isfinite(self._bounds)
        self._slopes = np.zeros((len(self._bounds), len(responses)))
        sizes = abs(nominal.linear.matrix)
        for index, response in enumerate(responses):
            moved = _bounds(response.problem)[finite] - self._bounds[finite]
            moved[np.isinf(moved)] = 0.0  # a bound that the error removes is kept, which is safe
            slopes = self._values(response.x)[finite] - moved
            terms = np.tile(np.append(sizes @ np.abs(response.x), np.abs(response.x)), 2) + np.abs(self._bounds)
            self._slopes[finite, index] = np.where(np.abs(slopes) > _NOISE_SHARE * terms[finite], slopes, 0.0)
        measuring = measuring_equations(nominal.linear, slacks)
        self._slopes[np.concatenate([measuring, measuring + len(self._bounds) // 2])] = 0.0
        self._tolerance = _TOLERANCE_SHARE * np.abs(self._slopes).sum(1)
        self._uncertain = np.flatnonzero(self._slopes.any(1))

    def tightened(self, errors: Array) -> Assembled | None:
        """The restricted problem for errors by quantity, scenario and period. None if its bounds cross."""
        bounds, linear = self._bounds.copy(), self._nominal.linear
        if (self._periods[self._uncertain] < 0).any():
            return None
        for period, conditions in self._by_period():
            bounds[conditions] -= (self._slopes[conditions] @ errors[:, :, period]).max(1)
        upper, lower = bounds.reshape(2, -1) * [[1], [-1]]
        if (lower > upper + self._tolerance.reshape(2, -1).sum(0)).any():
            return None
        lower, rows = np.minimum(lower, upper), len(linear.row_lower)
        changed = replace(
            linear, row_lower=lower[:rows], row_upper=upper[:rows], lower=lower[rows:], upper=upper[rows:]
        )
        return replace(self._nominal, linear=changed)

    def holds(self, x: Array, errors: Array) -> Array:
        """For each scenario, whether the common solution and its response keep every condition."""
        room, holds = self._bounds - self._values(x) + self._tolerance, np.ones(errors.shape[1], bool)
        for period, conditions in self._by_period():
            holds &= (self._slopes[conditions] @ errors[:, :, period] <= room[conditions, None]).all(0)
        return holds

    def _by_period(self) -> list[tuple[int, Array]]:
        periods = self._periods[self._uncertain]
        return [(period, self._uncertain[periods == period]) for period in np.unique(periods).tolist()]

    def _values(self, x: Array) -> Array:
        values = np.concatenate([self._nominal.linear.matrix @ x, x])
        return np.concatenate([values, -values])


def measuring_equations(problem: LinearProblem, slacks: Array) -> Array:
    """The equations that unbounded columns can restore after any error, such as flow = export - import.

    A side of a row gives way if a column can relieve it without end, and strains only sides that give way too.
    """
    entries = problem.matrix.tocoo()
    row, column, value = (part[entries.data != 0] for part in (entries.row, entries.col, entries.data))
    is_endless = np.isinf([problem.upper, problem.lower]) & ~problem.free_integers()
    is_endless[:, slacks] = False
    gives_way, count = np.isinf([problem.row_upper, problem.row_lower]), -1
    while count < (count := int(gives_way.sum())):
        for endless, sign in zip(is_endless, (1, -1), strict=True):
            strained = (sign * value < 0).astype(int)
            resists = ~gives_way[strained, row]
            is_free = endless[column] & (np.bincount(column, resists, len(endless))[column] == resists)
            gives_way[1 - strained[is_free], row[is_free]] = True
    return np.flatnonzero(gives_way.all(0) & (problem.row_lower == problem.row_upper))


def _bounds(problem: LinearProblem) -> Array:
    return np.concatenate([problem.row_upper, problem.upper, -problem.row_lower, -problem.lower])
