"""Delivery intervals ("steps"), counted from the first market day's start, and the local days that they form."""

from bisect import bisect_right
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from feedermarket.core.arrays import Array

HISTORY_DAYS = 8
LOOKAHEAD_DAYS = 4


@dataclass(frozen=True)
class Horizon:
    """Consecutive periods of equal length."""

    first_step: int
    """The step at which the first period starts."""
    periods: int
    """How many there are."""
    steps_per_period: int
    """The length of a period in steps."""
    step_hours: float
    """The length of a step."""

    @property
    def end_step(self) -> int:
        """The first step after the last period."""
        return self.first_step + self.periods * self.steps_per_period

    @property
    def period_hours(self) -> float:
        """The length of a period. Multiply MW by it to get MWh."""
        return self.steps_per_period * self.step_hours

    @property
    def starts(self) -> Array:
        """Each period's first step."""
        return np.arange(self.first_step, self.end_step, self.steps_per_period)

    def within(self, first_step: int, end_step: int) -> Array:
        """Which periods start inside a span of steps."""
        starts = self.starts
        inside: Array = (starts >= first_step) & (starts < end_step)
        return inside

    def period_of(self, steps: Array) -> Array:
        """The period that holds each step; the nearest one for a step outside."""
        periods: Array = np.minimum(np.maximum((steps - self.first_step) // self.steps_per_period, 0), self.periods - 1)
        return periods


class TimeGrid:
    """Day 0 is the first market day. The grid also covers history before it and look-ahead after the last."""

    def __init__(self, start: date, days: int, timezone: str = "UTC", step_minutes: int = 5) -> None:
        self.start, self.days, self.timezone, self.step_minutes = start, days, timezone, step_minutes
        self.step_hours = step_minutes / 60
        """The length of a step."""
        self.origin = datetime.combine(start, time(), ZoneInfo(timezone)).astimezone(UTC)
        self._day_starts = [self.at(day, "00:00") for day in range(-HISTORY_DAYS, days + LOOKAHEAD_DAYS + 1)]
        self.first_step, self.last_step = self._day_starts[0], self._day_starts[-1]
        self.steps = self.day_start(days)
        """The number of simulated steps."""
        local = self.times(self.all_steps).tz_convert(timezone)
        self._clock_minutes: Array = np.asarray(local.hour * 60 + local.minute)

    @property
    def all_steps(self) -> Array:
        return np.arange(self.first_step, self.last_step)

    def date_of(self, day: int) -> date:
        return self.start + timedelta(days=day)

    def at(self, day: int, clock: str) -> int:
        """The step that holds a local time of day, from "00:00" to "24:00"."""
        hours, minutes = map(int, clock.split(":"))
        naive = datetime.combine(self.date_of(day), time()) + timedelta(hours=hours, minutes=minutes)
        return self.step_of(naive.replace(tzinfo=ZoneInfo(self.timezone)))

    def step_of(self, moment: datetime) -> int:
        return (moment.astimezone(UTC) - self.origin) // timedelta(minutes=self.step_minutes)

    def day_start(self, day: int) -> int:
        """A market day's first step."""
        return self._day_starts[day + HISTORY_DAYS]

    def day_of(self, step: int) -> int:
        """The market day that holds a step."""
        return bisect_right(self._day_starts, int(step)) - 1 - HISTORY_DAYS

    def steps_in(self, minutes: float) -> int:
        """A length of time in steps."""
        return round(minutes / self.step_minutes)

    def horizon(self, first_step: int, end_step: int, period_minutes: int | None = None) -> Horizon:
        """Periods that cover a span of steps; by default each is one step."""
        length = 1 if period_minutes is None else self.steps_in(period_minutes)
        return Horizon(first_step, -((first_step - end_step) // length), length, self.step_hours)

    def day_horizon(self, day: int, period_minutes: int | None = None) -> Horizon:
        """One market day."""
        return self.horizon(self.day_start(day), self.day_start(day + 1), period_minutes)

    def times(self, steps: Array) -> pd.DatetimeIndex:
        """The start of each step, in UTC."""
        return pd.Timestamp(self.origin).as_unit("ns") + pd.to_timedelta(np.asarray(steps) * self.step_minutes, "min")

    def label(self, step: int) -> str:
        return f"{self.origin + timedelta(minutes=int(step) * self.step_minutes):%Y-%m-%dT%H:%MZ}"

    def clock_minutes(self, steps: Array) -> Array:
        """Minutes since local midnight, by the clock on the wall."""
        minutes: Array = self._clock_minutes[steps - self.first_step]
        return minutes

    def span(self, horizon: Horizon) -> slice:
        """Where a horizon lies in an array over `all_steps`."""
        return slice(horizon.first_step - self.first_step, horizon.end_step - self.first_step)
