"""A meter's register: a running total, whose differences are the energy.

A column of energy that only rises is refused until `cumulative` is set. Where demand or PV could rise in the same way,
the column is read as it is, with a warning if it rises for long. With `cumulative: true`, the difference of two
readings becomes the mean MW between them. A row with both a start and an end is read at its end, unless `stamps` is
`start`.

A register may restart each day, as an inverter's daily yield does. No energy is lost if the reading before the restart
is at midnight, or equals the one before it. Otherwise the restart counts as a reset. Each of these gets a warning:

- A rollover, as from 99,999.8 to 0.7, is counted through if the energy then fits the meter's other intervals.
- At a reset or a new meter, the interval's energy is unknown, so it is a gap.
- A lone spike, or a short drop that recovers, is left out.
- Where readings are missing, the energy is spread evenly over the span.
"""

import re
from datetime import datetime, time

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.core.errors import InputError
from feedermarket.series.io.intervals import TimeSeries, lengths_s
from feedermarket.series.io.stamps import DAY_S
from feedermarket.series.io.units import Unit
from feedermarket.series.io.zones import label, zone_of

_REGISTER_NAME = re.compile(r"cumul|kumul|z(ä|ae)hlerstand|meterstand|\b[12]\.8\.\d", re.IGNORECASE)
_READING_NAME = re.compile(r"register|meter.?read", re.IGNORECASE)
"""Names that energy by interval has too."""
_MANY_RISES = 11
_HIGH_LEVEL, _HIGH_LEVEL_OF_FEW = 50, 1000
"""A running total is soon so many times what one interval adds to it. For a few hours, a region's load is too."""
_LONGEST_DROPOUT = 12
_PLAUSIBLE_RATE, _LEAST_CAPACITY, _IMPOSSIBLE_RATE = 3, 100, 1000
"""As multiples of the meter's own high rate, its 90th percentile."""


def refuse_register(series: TimeSeries, unit: Unit | None, name: str, origin: str, strict: bool) -> list[str]:
    """Refuse what is plainly a running total. Where it only may be one, return a warning."""
    values = series.values[~np.isnan(series.values)]
    steps = np.diff(values)
    rises, falls = steps[steps > 0], int((steps < 0).sum())
    if (unit is not None and unit.kind != "energy") or len(rises) < 2 + 5 * falls or values.min() < 0:
        return []
    level, is_many = values[0] / np.median(rises), len(rises) >= _MANY_RISES
    is_high = level >= (_HIGH_LEVEL if is_many else _HIGH_LEVEL_OF_FEW)
    days = (series.end_s[-1] - series.start_s[0]) / DAY_S
    # Demand repeats itself daily. It may rise for one day, or from day to day, but not hour by hour for longer.
    is_long = is_many and days > 1 and len(values) > 2 * days and not falls
    is_named = bool(_REGISTER_NAME.search(name)) or (is_high and bool(_READING_NAME.search(name)))
    sags = (steps < 0) & (values[1:] > values[:-1] / 2)
    is_plain = (is_named or (unit is not None and (is_high or is_long))) and sags.sum() <= len(rises) / 100
    cause = f"'{name}' only rises{', but for resets' if falls else ''}, as a meter's register does"
    advice = "set `cumulative: true` (--cumulative) to take differences, or `cumulative: false` (--no-cumulative)"
    if is_plain and (strict or (is_many and days >= 1 and unit is not None)):
        raise InputError(f"{origin}: {cause}, so it is not energy by interval; {advice} if it is")
    is_doubtful = is_plain or (is_many and (unit is not None or is_high)) or (unit is not None and level >= _HIGH_LEVEL)
    return [f"{cause}; {advice} if it is none"] if is_doubtful else []


def differences(
    times_s: Array, readings: Array, zone: str | None, name: str, origin: str
) -> tuple[TimeSeries, list[str]]:
    """The energy between readings, and warnings. Where a reset or a new meter hides it, there is a gap."""
    known = ~np.isnan(readings)
    times_s, readings = times_s[known].astype(np.int64), readings[known]
    if len(readings) < 2:
        raise InputError(f"{origin}: `cumulative` needs two readings of '{name}' or more")
    restarts = _daily_restarts(times_s, readings)
    hidden_s = times_s[restarts[~_follows_from_zero(times_s, readings, restarts, zone)]]
    readings = readings + np.cumsum(np.bincount(restarts + 1, readings[restarts], len(readings)))
    falls = int((np.diff(readings) < 0).sum())
    if falls > max(2, len(readings) / 10):
        raise InputError(f"{origin}: '{name}' falls {falls} times, so it is no register; leave out `cumulative`")
    faulty = _dropouts(readings)
    warnings = _counted(times_s[faulty], "readings out of line with those around them are left out")
    times_s, readings = times_s[~faulty], readings[~faulty]
    length_s, energy = np.diff(times_s), np.diff(readings)
    rising = (energy / length_s)[energy > 0]
    high = length_s * (np.quantile(rising, 0.9, method="lower") if len(rising) else 0.0)

    capacity = 10.0 ** np.ceil(np.log10(np.maximum(readings[:-1], 1)))
    rolls_over = (energy < 0) & (energy + capacity <= _PLAUSIBLE_RATE * high) & (capacity >= _LEAST_CAPACITY * high)
    energy[rolls_over] += capacity[rolls_over]
    unknown = (
        np.isin(times_s[:-1], hidden_s)
        | (energy < 0)
        | ((energy > _IMPOSSIBLE_RATE * high) & (energy > readings[:-1] / 2))
    )
    energy[unknown] = np.nan
    spread = length_s > 1.5 * lengths_s(times_s.astype(float), np.full(len(times_s), np.nan))[:-1]
    warnings += _counted(times_s[:-1][rolls_over], "rollovers of the register are counted through")
    warnings += _counted(times_s[:-1][unknown], "resets or changes of meter hide an interval's energy, and leave a gap")
    warnings += _counted(times_s[:-1][spread & ~unknown], "spans without readings have their energy spread evenly")
    digits = 13 - int(np.log10(max(np.abs(readings).max(), 1)))  # 7000.3 - 7000.2 is 0.1, to the digit
    return TimeSeries(times_s[:-1], times_s[1:], energy.round(digits)), warnings


def _daily_restarts(times_s: Array, readings: Array) -> Array:
    """The last reading before each restart, in a register such as an inverter's yield of the day.

    Restarts come on most days, at one time of day give or take a change of the clock, and they last.
    """
    falls = np.flatnonzero(readings[1:] < readings[:-1])
    days = (times_s[-1] - times_s[0]) / DAY_S
    # A logger that sleeps at night has no fixed time, but most of the day's total is gone when it wakes.
    slept = falls[(np.diff(times_s)[falls] >= 6 * 3600) & (readings[falls + 1] < readings[falls] / 2)]
    clock_s = times_s[falls + 1] % DAY_S
    usual_s = np.bincount(clock_s).argmax() if len(falls) else 0
    on_time = falls[np.abs((clock_s - usual_s + DAY_S // 2) % DAY_S - DAY_S // 2) <= 3600]
    restarts = np.union1d(on_time, slept)
    after = readings[np.minimum(restarts + 2, len(readings) - 1)]
    is_daily = max(2, days / 2) <= len(restarts) <= days + 1 and np.median(after / readings[restarts]) < 0.5
    return restarts if is_daily else restarts[:0]


def _follows_from_zero(times_s: Array, readings: Array, restarts: Array, zone: str | None) -> Array:
    """Whether nothing is lost at a restart, since the reading before it closed the day or stood still."""
    stood_still = (restarts > 0) & (readings[restarts] == readings[restarts - 1])
    clock = zone_of(zone or "UTC")
    at_midnight = [datetime.fromtimestamp(time_s, clock).time() == time() for time_s in times_s[restarts].tolist()]
    known: Array = stood_still | (np.array(at_midnight, bool) & (zone is not None))
    return known


def _dropouts(readings: Array) -> Array:
    """A lone reading far too high, or a few too low, such as the zeros of a logger that lost its meter."""
    faulty = np.zeros(len(readings), bool)
    for last in np.flatnonzero(np.diff(readings) < 0).tolist():
        before, level = readings[max(last - 1, 0)], readings[last]
        if faulty[last]:
            continue
        if 0 < before <= readings[last + 1]:
            faulty[last if level - readings[last + 1] > readings[last + 1] - before else last + 1] = True
            continue
        later = readings[last + 1 :]
        lost = int(np.argmax(later != 0)) if readings[last + 1] == 0 else 0
        back = np.flatnonzero(later[: lost + _LONGEST_DROPOUT] >= level)
        if len(back) and later[back[0]] - later[back[0] - 1] >= (level - later[0]) / 2:
            faulty[last + 1 : last + 1 + back[0]] = True
    return faulty


def _counted(times_s: Array, what: str) -> list[str]:
    return [f"{what} ({len(times_s)}, the first at {label(times_s[0])})"] if len(times_s) else []
