"""Array types and the merit-order fill that auctions, reserves and dispatch share."""

from typing import Any

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]


def fill_in_order(rank: Array, size: Array, total: float) -> Array:
    """Spread `total` over lots from the lowest rank up. Lots of equal rank share pro rata."""
    if total <= 0 or not len(size):
        return np.zeros(len(size))
    level_of = np.unique(rank, return_inverse=True)[1]
    level_size = np.bincount(level_of, size)
    left = total - (np.cumsum(level_size) - level_size)
    share = np.minimum(np.maximum(left, 0.0), level_size) / np.maximum(level_size, 1e-300)
    filled: Array = size * share[level_of]
    return filled


def period_means(values: Array, steps_per_period: int) -> Array:
    """Average the last axis over consecutive groups of steps."""
    if steps_per_period == 1:
        return values
    means: Array = values.reshape(*values.shape[:-1], values.shape[-1] // steps_per_period, steps_per_period).mean(-1)
    return means
