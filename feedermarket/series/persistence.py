"""A guess at the coming misses of a meter, from those seen so far."""

import math

import numpy as np

from feedermarket.core.arrays import Array, period_means
from feedermarket.series.timegrid import Horizon

_MEMORY_HOURS = 168


class MissPersistence:
    """miss[t + L] ≈ ρ^L·miss[t], where t is the last interval delivered.

    ρ is the least-squares slope of each miss on the one before, over about a week, and from 0 to 1.
    """

    def __init__(self) -> None:
        self.miss_mw, self._next_step, self._sums = 0.0, 0, np.zeros(2)

    def note(self, interval: Horizon, miss_mw: float) -> None:
        kept = math.exp(-interval.step_hours / _MEMORY_HOURS)
        self._sums = kept * self._sums + self.miss_mw * np.array([miss_mw, self.miss_mw])
        self.miss_mw, self._next_step = miss_mw, interval.end_step

    def shares(self, horizon: Horizon) -> Array:
        """By period, the part of the last miss that is still expected."""
        persistence = float(np.clip(self._sums[0] / self._sums[1], 0.0, 1.0)) if self._sums[1] > 0 else 0.0
        lead = np.maximum(np.arange(horizon.first_step, horizon.end_step) - self._next_step + 1, 0)
        return period_means(persistence**lead, horizon.steps_per_period)
