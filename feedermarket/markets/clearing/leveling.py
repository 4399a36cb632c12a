"""The most even point of a polyhedron. It is unique, so it does not depend on the solver's path."""

import numpy as np
from scipy import sparse

from feedermarket.core.arrays import Array
from feedermarket.markets.clearing.welfare import TOLERANCE
from feedermarket.optimize.problem import LinearProblem
from feedermarket.optimize.solvers import make_solver


def level_up(region: LinearProblem, scale: Array, solver_name: str) -> Array:
    """Make the smallest x/scale as large as it can be, then the next, and so on. `scale` is for the first columns.

    Each round maximizes t subject to x/scale ≥ t, and pins the columns whose row has a dual.
    """
    (rows, columns), count = region.matrix.shape, len(scale)
    signs = sparse.csc_array((np.sign(scale), (np.arange(count), np.arange(count))), shape=(count, columns))
    problem = LinearProblem(
        matrix=sparse.block_array([[region.matrix, None], [signs, -np.abs(scale)[:, None]]], format="csc"),
        row_lower=np.append(region.row_lower, np.zeros(count)),
        row_upper=np.append(region.row_upper, np.full(count, np.inf)),
        lower=np.append(region.lower, -np.inf),
        upper=np.append(region.upper, np.inf),
        cost=np.append(np.zeros(columns), -1.0),
    )
    solver, rising = make_solver(solver_name), np.ones(count, bool)
    while True:
        solution = solver.solve(problem)
        if solution.status != "optimal":
            raise ArithmeticError(f"the solver '{solver_name}' failed to break the auction's ties")
        x = np.clip(solution.x[:-1], region.lower, region.upper)
        weight = np.where(rising, solution.duals[rows:] * np.abs(scale), -1.0)
        stuck = np.flatnonzero(weight >= min(weight.max(), 10 * TOLERANCE))
        rising[stuck] = False
        if not rising.any():
            return x
        problem.lower[stuck] = problem.upper[stuck] = solution.x[stuck]
        problem.row_lower[rows + stuck] = -np.inf
