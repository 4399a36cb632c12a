"""Problems with cones or a quadratic cost, solved by Clarabel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import clarabel
import numpy as np
from scipy import sparse

from feedermarket.core.arrays import Array
from feedermarket.core.errors import InputError
from feedermarket.optimize.problem import LinearProblem, Solution, Status

ConeKind = Literal["second_order", "exponential", "power"]
_STATUS: dict[str, Status] = {
    "Solved": "optimal",
    "AlmostSolved": "stopped",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
}


@dataclass(frozen=True)
class Cone:
    """second_order (u, w...): ‖w‖ ≤ u.  exponential (x, y, z): y·exp(x/y) ≤ z.  power (x, y, z): |z| ≤ xᵖ·y¹⁻ᵖ."""

    kind: ConeKind
    size: int
    power: float = 0.0


@dataclass(frozen=True)
class Cones:
    """Each run of matrix·x + offset lies in its cone."""

    matrix: Any
    offset: Array
    runs: Sequence[Cone]


@dataclass(frozen=True)
class Accuracy:
    gap: float = 1e-8
    feasibility: float = 1e-8
    snap: float = 0.0
    """An interior-point method stops short of its bounds. Values this near to one are put on it."""
    presolve: bool = False
    """Take out fixed columns and empty rows, and scale the cost. That pays in an agent's large linear problem."""
    refinement: float | None = None
    """Each step's equations are first solved only to this residual, which saves a third of the time."""
    step_shares: tuple[float, ...] = (0.99,)
    """Tried in turn. Shorter steps are slower, but pass where long ones stall."""


def solve_conic(
    problem: LinearProblem, cones: Cones | None = None, curvature: Any = None, accuracy: Accuracy | None = None
) -> Solution:
    """With ½·xᵀ·curvature·x added to the cost. Integers are taken as continuous, so fix them first."""
    accuracy, count = accuracy or Accuracy(), len(problem.cost)
    cones = cones or Cones(sparse.csc_array((0, count)), np.zeros(0), ())
    squares = sparse.csc_array((count, count) if curvature is None else curvature)
    problem.check()
    if not all(np.isfinite(values).all() for values in (cones.matrix.data, cones.offset, squares.data)):
        raise InputError("a cone or a quadratic cost holds a number that is not finite, which no solver can use")
    free, kept = np.ones(count, bool), np.ones(len(problem.row_lower), bool)
    x, rows, cone_rows, cost, scale = np.zeros(count), problem.matrix.tocsr(), cones.matrix, problem.cost, 1.0
    if accuracy.presolve:
        free = problem.lower != problem.upper
        x[~free], rows, cone_rows = problem.lower[~free], rows[:, free], cone_rows[:, free]
        kept, cost = abs(rows).sum(1) > 0, (cost + squares @ x)[free]
        # Penalties of tens of thousands beside costs of a few units slow the method down unless they are scaled.
        scale = max(float(np.abs(cost).max(initial=0.0)) / 100, 1.0)
    used = problem.matrix @ x
    row_lower, row_upper = problem.row_lower - used, problem.row_upper - used
    if (row_lower[~kept] > accuracy.snap).any() or (row_upper[~kept] < -accuracy.snap).any():
        return Solution.none("infeasible", problem)
    equal = kept & (row_lower == row_upper)
    capped, floored = (kept & ~equal & np.isfinite(bound) for bound in (row_upper, row_lower))
    lower, upper = problem.lower[free], problem.upper[free]
    # Clarabel takes matrix·x + slack = bound, with the slacks in cones: equations, then inequalities, then the rest.
    identity = sparse.eye_array(len(cost), format="csr")
    every_row = sparse.vstack([rows, -rows, identity, -identity, -cone_rows.tocsr()], format="csr")
    every_bound = np.concatenate([row_upper, -row_lower, upper, -lower, cones.offset + cones.matrix @ x])
    others = np.concatenate([capped, floored, np.isfinite(upper), np.isfinite(lower), np.ones(len(cones.offset), bool)])
    order, equations = np.append(np.flatnonzero(equal), np.flatnonzero(others)), int(equal.sum())
    kinds = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(len(order) - equations - len(cones.offset))]
    kinds += map(_clarabel_cone, cones.runs)
    triangle = sparse.triu(squares[free][:, free] / scale if accuracy.presolve else squares, format="csc")
    status, found = _run((triangle, cost / scale, every_row[order].tocsc(), every_bound[order], kinds), accuracy)
    if status not in ("optimal", "stopped"):
        return Solution.none(status, problem)
    point, prices = np.array(found.x), np.zeros(len(every_bound))
    x[free] = np.where(point < lower + accuracy.snap, lower, np.where(point > upper - accuracy.snap, upper, point))
    prices[order] = scale * np.array(found.z)
    objective = float(problem.cost @ x + x @ (squares @ x) / 2)
    return Solution(status, x, prices[len(used) : 2 * len(used)] - prices[: len(used)], objective, objective)


def _run(data: tuple[Any, ...], accuracy: Accuracy) -> tuple[Status, Any]:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "qdldl"
    settings.tol_feas, settings.tol_gap_abs, settings.tol_gap_rel = accuracy.feasibility, accuracy.gap, accuracy.gap
    finest = settings.iterative_refinement_reltol, settings.iterative_refinement_abstol
    attempts = [(share, finest) for share in accuracy.step_shares]
    if accuracy.refinement is not None:
        attempts.insert(0, (accuracy.step_shares[0], (accuracy.refinement, accuracy.refinement)))
    for share, refinement in attempts:
        settings.max_step_fraction = share
        settings.iterative_refinement_reltol, settings.iterative_refinement_abstol = refinement
        found = clarabel.DefaultSolver(*data, settings).solve()
        status = _STATUS.get(str(found.status), "failed")
        if status == "optimal" or (status == "stopped" and refinement == finest):
            break
    return status, found


def _clarabel_cone(cone: Cone) -> Any:
    if cone.kind == "second_order":
        return clarabel.SecondOrderConeT(cone.size)
    return clarabel.ExponentialConeT() if cone.kind == "exponential" else clarabel.PowerConeT(cone.power)
