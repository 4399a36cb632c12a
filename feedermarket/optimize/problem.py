"""A linear problem as arrays, its solution, and what a solver must offer."""

from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from feedermarket.core.arrays import Array

Status = Literal["optimal", "stopped", "infeasible", "failed"]


@dataclass
class LinearProblem:
    """Minimize cost·x subject to row_lower ≤ matrix·x ≤ row_upper and lower ≤ x ≤ upper."""

    matrix: Any
    """A SciPy CSC array. Put a new one here to change it; the other arrays may be changed in place."""
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    cost: Array
    integer: Array | None = None

    @property
    def has_integers(self) -> bool:
        return self.integer is not None and bool(np.count_nonzero(self.integer))


@dataclass(frozen=True)
class Solution:
    """`stopped` is a feasible point found before a limit ended the search."""

    status: Status
    x: Array
    duals: Array
    """The rise in cost for a unit rise of each row's bound. Zero when there are integers."""
    objective: float
    bound: float
    """No solution costs less than this."""

    @property
    def usable(self) -> bool:
        return self.status in ("optimal", "stopped")


@dataclass(frozen=True)
class Search:
    """When a search over integers ends. A time limit makes the result depend on the machine."""

    relative_gap: float = 1e-4
    absolute_gap: float = 1e-6
    nodes: int | None = None
    seconds: float | None = None


class Solver(Protocol):
    def solve(self, problem: LinearProblem) -> Solution:
        """Solve, starting from the last solution if the matrix is the same object as last time."""

    def forget(self) -> None:
        """Make the next solve a cold one."""
