"""A series as intervals in UTC, and how long each lasts where a file gives only one time a row.

A column of lengths such as `15min` decides, if there is one. Otherwise the resolution is the spacing of the rows, and
it may change: twelve rows in a row at a wider spacing, up to an hour, are a coarser resolution, while fewer are gaps. A
stray row between the regular times is left out if it is empty. If it has a value, it shortens the interval before it,
with a warning.
"""

from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.core.ceilings import TABLE_ROWS

_SETTLED_ROWS = 12
"""So many rows in a row at a wider spacing are a coarser resolution, not gaps."""
_LONGEST_BEAT_S = 23 * 3600
"""Days and months differ in length, so a short one is no stray."""


@dataclass(frozen=True)
class TimeSeries:
    """Values over intervals, given in seconds since 1970 UTC, sorted and not overlapping. NaN is a gap."""

    start_s: Array
    end_s: Array
    values: Array

    def gaps(self) -> list[tuple[int, int]]:
        """The spans from the first interval's start to the last one's end that have no value."""
        known = ~np.isnan(self.values)
        from_s = np.concatenate([self.start_s[:1], self.end_s[known]])
        to_s = np.concatenate([self.start_s[known], self.end_s[-1:]])
        return list(zip(from_s[to_s > from_s].tolist(), to_s[to_s > from_s].tolist(), strict=True))

    def with_gaps_as_rows(self) -> "TimeSeries":
        """Spans between rows become empty rows, at the resolution before them."""
        length_s = self.end_s - self.start_s
        counts = -(np.diff(self.start_s, append=self.end_s[-1]) // -length_s)
        if counts.sum() > TABLE_ROWS:  # one empty row then stands for a whole gap
            counts = np.minimum(counts, 2)
        row = np.repeat(np.arange(len(counts)), counts)
        within = np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
        start_s = self.start_s[row] + within * length_s[row]
        return TimeSeries(start_s, np.append(start_s[1:], self.end_s[-1]), np.where(within, np.nan, self.values[row]))

    def at(self, times_s: Array) -> Array:
        row = np.searchsorted(self.start_s, times_s, side="right") - 1
        return np.where((row >= 0) & (times_s < self.end_s[row]), self.values[row], np.nan)


def lengths_s(starts_s: Array, stated_s: Array) -> Array:
    """Each interval's length, never past the next start. NaN for a lone row that states none.

    A stated length that stands alone is not trusted, since files get the ends wrong where the clock changes.
    """
    room_s = np.diff(starts_s, append=np.inf)
    inclusive_s = np.select([(stated_s + 1) % 60 == 0, (stated_s + 60) % 300 == 0], [1, 60])  # 00:00 to 00:59
    stated_s = stated_s + np.where(stated_s == room_s, 0, inclusive_s)
    agreed = np.diff(stated_s, prepend=np.nan, append=np.nan) == 0
    trusted = (stated_s > 0) & (agreed[:-1] | agreed[1:] | (stated_s == room_s) | (len(starts_s) == 1))
    lengths: Array = np.minimum(np.where(trusted, stated_s, _spacing_s(room_s[:-1])), room_s)
    return lengths


def stray_rows(times_s: Array) -> Array:
    """Which of the sorted times stand alone between the beats of an otherwise regular series."""
    if len(times_s) < 2:
        return np.zeros(len(times_s), bool)
    usual_s, stray = _stray_steps(np.diff(times_s))
    phases, counts = np.unique(times_s % usual_s, return_counts=True)
    off_beat: Array = times_s % usual_s != phases[counts.argmax()]
    off_beat &= np.append(stray, False) | np.append(False, stray)
    return off_beat


def _stray_steps(steps_s: Array) -> tuple[float, Array]:
    """The commonest step, and the few shorter ones that come alone or in pairs. More are a finer resolution."""
    sizes, counts = np.unique(steps_s, return_counts=True)
    usual_s = float(sizes[counts.argmax()])
    short = steps_s < usual_s
    run = np.cumsum(np.diff(short, prepend=False))
    stray = short & (np.bincount(run)[run] <= 2)
    is_regular = usual_s < _LONGEST_BEAT_S and counts.max() >= max(3, 1.5 * stray.sum())
    return usual_s, stray & is_regular


def _spacing_s(steps_s: Array) -> Array:
    if not len(steps_s):
        return np.full(1, np.nan)
    usual_s, stray = _stray_steps(steps_s)
    steps_s = np.where(stray, usual_s, steps_s)
    sizes, counts = np.unique(steps_s, return_counts=True)
    dividing = (size for size in sizes[:20] if counts[sizes % size == 0].sum() >= 0.9 * len(steps_s))
    finest = next(dividing, sizes[counts.argmax()])
    run = np.cumsum(np.diff(steps_s, prepend=0) != 0)
    settled = (steps_s == finest) | ((np.bincount(run)[run] >= _SETTLED_ROWS) & (steps_s <= max(3600, finest)))
    latest = np.maximum.accumulate(np.where(settled, np.arange(len(steps_s)), settled.argmax()))
    spacing: Array = steps_s[np.append(latest, latest[-1])]
    return spacing
