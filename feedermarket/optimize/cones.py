"""Second-order cone problems, solved by Clarabel."""

import clarabel
import numpy as np
from scipy import sparse

from feedermarket.core.arrays import Array
from feedermarket.optimize.assembly import Assembled
from feedermarket.optimize.problem import Solution, Status

_SNAP = 1e-5
"""An interior-point method stops short of its bounds. Values this near to one are put on it."""
_TOLERANCE = 1e-7
_STATUS: dict[str, Status] = {
    "Solved": "optimal",
    "AlmostSolved": "stopped",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
}


def solve_cones(problem: Assembled) -> Solution:
    """Integers are taken as continuous, so fix them first. Fixed columns are taken out before the solve."""
    linear = problem.linear
    free = linear.lower < linear.upper
    x = np.where(free, 0.0, linear.lower)
    rows, used = sparse.csr_array(linear.matrix[:, free]), linear.matrix @ x
    row_lower, row_upper = linear.row_lower - used, linear.row_upper - used
    filled = abs(rows).sum(1) > 0
    if (row_lower[~filled] > _SNAP).any() or (row_upper[~filled] < -_SNAP).any():
        return Solution("infeasible", x, np.zeros(len(used)), np.nan, np.nan)
    equal = filled & (row_lower == row_upper)
    capped, floored = (filled & ~equal & np.isfinite(bound) for bound in (row_upper, row_lower))
    lower, upper, identity = linear.lower[free], linear.upper[free], sparse.eye_array(int(free.sum()), format="csr")
    blocks = [
        (rows[equal], row_upper[equal]),
        (rows[capped], row_upper[capped]),
        (-rows[floored], -row_lower[floored]),
        (identity[np.isfinite(upper)], upper[np.isfinite(upper)]),
        (-identity[np.isfinite(lower)], -lower[np.isfinite(lower)]),
        (-problem.cone_matrix[:, free], problem.cone_offset + problem.cone_matrix @ x),
    ]
    sizes = [len(bound) for _, bound in blocks]
    cones = [clarabel.ZeroConeT(sizes[0]), clarabel.NonnegativeConeT(sum(sizes[1:-1]))]
    cones += [clarabel.SecondOrderConeT(size) for size in problem.cone_sizes]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "qdldl"
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = _TOLERANCE
    # Penalties of tens of thousands beside costs of a few units slow the method down unless they are scaled.
    scale = max(float(np.abs(linear.cost[free]).max(initial=0.0)) / 100, 1.0)
    found = clarabel.DefaultSolver(
        sparse.csc_matrix(identity.shape),
        linear.cost[free] / scale,
        sparse.csc_matrix(sparse.vstack([matrix for matrix, _ in blocks])),
        np.concatenate([bound for _, bound in blocks]),
        cones,
        settings,
    ).solve()
    status = _STATUS.get(str(found.status), "failed")
    if status not in ("optimal", "stopped"):
        return Solution(status, x, np.zeros(len(used)), np.nan, np.nan)
    x[free] = _snapped(np.array(found.x), lower, upper)
    prices, duals = np.split(scale * np.array(found.z), np.cumsum(sizes[:3])), np.zeros(len(used))
    duals[equal] -= prices[0]
    duals[capped] -= prices[1]
    duals[floored] += prices[2]
    objective = float(linear.cost @ x)
    return Solution(status, x, duals, objective, objective)


def _snapped(x: Array, lower: Array, upper: Array) -> Array:
    return np.where(x < lower + _SNAP, lower, np.where(x > upper - _SNAP, upper, x))
