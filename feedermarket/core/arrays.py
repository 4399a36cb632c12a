"""Array types and the merit-order fill that auctions, reserves and dispatch share."""

from functools import lru_cache, reduce
from typing import Any

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]
_MANY = 4096


def fill_in_order(rank: Array, size: Array, total: float) -> Array:
    """Spread `total` over lots from the lowest rank up. Lots of equal rank share pro rata."""
    if total <= 0 or not len(size):
        return np.zeros(len(size))
    level_of = np.sort(rank).searchsorted(rank)
    level_size = np.bincount(level_of, size)
    left = total - (level_size.cumsum() - level_size)
    share = np.minimum(np.maximum(left, 0.0), level_size) / np.maximum(level_size, 1e-300)
    filled: Array = size * share[level_of]
    return filled


def period_means(values: Array, steps_per_period: int) -> Array:
    """Average the last axis over consecutive groups of steps."""
    if steps_per_period == 1:
        return values
    by_period = values.reshape(*values.shape[:-1], values.shape[-1] // steps_per_period, steps_per_period)
    if values.size > _MANY and steps_per_period < 8:  # the same sum, which NumPy is slow to take over a short axis
        total = reduce(np.add, np.moveaxis(by_period, -1, 0))
    else:
        total = by_period.sum(-1)
    means: Array = total / steps_per_period
    return means


@lru_cache(maxsize=4096)
def constant(value: float, *shape: int) -> Array:
    """A read-only array of one value, made once for the many solves that need it."""
    values = np.full(shape, value, float)
    values.flags.writeable = False
    return values
