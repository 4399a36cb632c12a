"""Pairs of flows, such as charging and discharging, of which only one may be positive."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from feedermarket.core.arrays import Array
from feedermarket.optimize.problem import LinearProblem

FLOW_TOLERANCE = 1e-7


def overlapping(x: Array, pairs: Array) -> Array:
    """Which pairs (columns of a 2 × n array) have both flows positive."""
    both: Array = np.minimum(x[pairs[0]], x[pairs[1]]) > FLOW_TOLERANCE
    return both


def with_switches(problem: LinearProblem, pairs: Array) -> LinearProblem:
    """Add a binary z for each pair (a, b): a ≤ upper(a)·z and b ≤ upper(b)·(1 - z)."""
    count, columns = pairs.shape[1], len(problem.cost)
    first_limit, second_limit = problem.upper[pairs]
    flows = sparse.csc_array((np.ones(2 * count), (np.arange(2 * count), pairs.ravel())), shape=(2 * count, columns))
    switches = sparse.vstack([sparse.diags_array(-first_limit), sparse.diags_array(second_limit)])
    integer = np.zeros(columns, bool) if problem.integer is None else problem.integer
    return LinearProblem(
        matrix=sparse.block_array([[problem.matrix, None], [flows, switches]], format="csc"),
        row_lower=np.concatenate([problem.row_lower, np.full(2 * count, -np.inf)]),
        row_upper=np.concatenate([problem.row_upper, np.zeros(count), second_limit]),
        lower=np.concatenate([problem.lower, np.zeros(count)]),
        upper=np.concatenate([problem.upper, np.ones(count)]),
        cost=np.concatenate([problem.cost, np.zeros(count)]),
        integer=np.concatenate([integer, np.ones(count, bool)]),
    )


def with_directions_of(x: Array, problem: LinearProblem, pairs: Array) -> LinearProblem:
    """Close the smaller flow of each pair, as `x` has them."""
    upper = problem.upper.copy()
    upper[np.where(x[pairs[0]] >= x[pairs[1]], pairs[1], pairs[0])] = 0.0
    return replace(problem, upper=upper)
