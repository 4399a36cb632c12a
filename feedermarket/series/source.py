"""Where a scenario's series comes from, and how it is laid on the time grid."""

from collections.abc import Callable
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from feedermarket.core.arrays import Array
from feedermarket.core.errors import InputError
from feedermarket.core.settings import InputFile, Settings
from feedermarket.series.reading import TimeSeries, read_series
from feedermarket.series.timegrid import TimeGrid


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"'{name}' is not a time zone such as Europe/Berlin or UTC") from None
    return name


TimeZone = Annotated[str, AfterValidator(_known_zone)]


class SeriesSource(Settings):
    """A file, a constant, or one day's values. A bare path, number or list is short for these."""

    file: InputFile | None = None
    column: str | None = None
    """The column's name, or its unambiguous beginning."""
    timezone: TimeZone | None = None
    """The zone of a file's times, where neither the file nor its publisher says."""
    constant: float | None = None
    daily: Annotated[tuple[float, ...], Field(min_length=1)] | None = None
    """Values for equal parts of the local day, repeated every day."""

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, value: Any) -> Any:
        for key, kinds in (("file", str), ("constant", int | float), ("daily", list | tuple)):
            if isinstance(value, kinds):
                return {key: value}
        return value

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if [self.file, self.constant, self.daily].count(None) != 2:
            raise ValueError("give exactly one of `file`, `constant` and `daily`")
        return self

    def sample(self, grid: TimeGrid, warn: Callable[[str], None]) -> Array:
        """Values over `grid.all_steps`. History that the data lacks is NaN; look-ahead repeats the last day."""
        if self.constant is not None:
            return np.full(len(grid.all_steps), self.constant)
        if self.daily is not None:
            by_minute = np.array(self.daily)[np.arange(1440) * len(self.daily) // 1440]
            minutes = grid.clock_minutes(grid.all_steps)[:, None] + np.arange(grid.step_minutes)
            means: Array = by_minute[minutes % 1440].mean(1)
            return means
        assert self.file is not None
        values = resample(read_series(self.file, self.column, self.timezone), grid)
        end = grid.steps - grid.first_step
        missing = np.flatnonzero(np.isnan(values[-grid.first_step : end]))
        if len(missing):
            first_gap = missing[: np.argmax(np.diff(missing, append=-1) != 1) + 1]
            raise InputError(
                f"{self.file}: has no values from {grid.label(first_gap[0])} to {grid.label(first_gap[-1] + 1)}, "
                f"and the run needs {grid.label(0)} to {grid.label(grid.steps)}"
            )
        beyond = end + np.flatnonzero(np.isnan(values[end:]))
        if len(beyond):
            last = grid.label(beyond[0] + grid.first_step)
            warn(f"{self.file.name} ends at {last}; look-ahead past that repeats the last day")
            day = min(grid.steps_in(1440), grid.steps)
            for index in beyond:
                values[index] = values[index - day]
        return values


def resample(series: TimeSeries, grid: TimeGrid) -> Array:
    """The time-weighted mean in each of `grid.all_steps`, which keeps energy. NaN where any part is missing."""
    step_s = grid.step_minutes * 60
    edges_s = int(grid.origin.timestamp()) + np.arange(grid.first_step, grid.last_step + 1) * step_s
    cuts_s = np.unique(np.concatenate([edges_s, series.start_s, series.end_s]))
    cuts_s = cuts_s[(cuts_s >= edges_s[0]) & (cuts_s <= edges_s[-1])]
    row = np.searchsorted(series.start_s, cuts_s[:-1], side="right") - 1
    pieces = np.where((row >= 0) & (cuts_s[:-1] < series.end_s[row]), series.values[row], np.nan)
    return np.bincount((cuts_s[:-1] - edges_s[0]) // step_s, pieces * (np.diff(cuts_s) / step_s))


def with_first_day_as_history(values: Array, grid: TimeGrid, first_day: Array | None = None) -> Array:
    """Fill missing history with the first day's values, or the given ones, at the same time of day."""
    filled = values.copy()
    first_day = values[grid.span(grid.day_horizon(0))] if first_day is None else first_day
    missing = np.flatnonzero(np.isnan(values))
    filled[missing] = first_day[np.minimum((missing + grid.first_step) % grid.steps_in(1440), len(first_day) - 1)]
    return filled
