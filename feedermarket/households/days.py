"""Arrays that are worked out a day at a time, as they are needed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.series.timegrid import TimeGrid

_KEPT_DAYS = 4


class ByDay:
    """`build(day)` gives the same array whenever it is asked. Its last axis runs over the day's periods."""

    def __init__(self, grid: TimeGrid, build: Callable[[int], Array], steps_per_period: int = 1) -> None:
        self._grid, self._build, self._length = grid, build, steps_per_period
        self._days: dict[int, Array] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_days": {}}

    def at(self, steps: Array, rows: Array | slice = slice(None)) -> Array:
        """For the periods that hold some rising steps, and some rows of the axis before them."""
        grid, parts = self._grid, []
        for day in range(grid.day_of(steps[0]), grid.day_of(steps[-1]) + 1):
            start, end = grid.day_start(day), grid.day_start(day + 1)
            inside = steps[steps.searchsorted(start) : steps.searchsorted(end)]
            periods, values = (inside - start) // self._length, self._day(day)
            if len(periods) and (np.diff(periods) == 1).all():
                parts.append(values[..., rows, periods[0] : periods[-1] + 1])
            else:
                parts.append(values.take(periods, axis=-1)[..., rows, :])
        return np.concatenate(parts, axis=-1)

    def _day(self, day: int) -> Array:
        if day not in self._days:
            self._days = {kept: values for kept, values in self._days.items() if kept > day - _KEPT_DAYS}
            self._days[day] = self._build(day)
        return self._days[day]
