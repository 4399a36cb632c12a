"""The rule that cares only for the total."""

import numpy as np
from scipy import sparse

from feedermarket.core.arrays import Array
from feedermarket.grid.fairness import RULES, Headroom
from feedermarket.optimize.problem import LinearProblem
from feedermarket.optimize.solvers import make_solver


@RULES.register("max_export")
def max_export(headroom: Headroom) -> Array:
    """The most power through the grid connection; for imports, the largest sum."""
    problem = LinearProblem(
        matrix=sparse.csc_array(headroom.usage),
        row_lower=np.full(len(headroom.room), -np.inf),
        row_upper=headroom.room,
        lower=np.zeros(len(headroom.request_mw)),
        upper=headroom.request_mw,
        cost=-headroom.delivery,
    )
    solution = make_solver().solve(problem)
    if not solution.usable:
        raise ArithmeticError(f"the max_export problem is {solution.status}")
    return solution.x
