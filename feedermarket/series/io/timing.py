"""From a table's time columns to each row's instant in UTC.

An hour that the clock repeats is read in the file's order, or by labels such as 3A and 3B. If it is there only once,
the second is a gap. In an hour that the clock skips, empty rows and zeros are left out, and any other value is an
error.
"""

import re
from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.core.errors import InputError
from feedermarket.series.io.header_words import header_words
from feedermarket.series.io.options import SeriesOptions
from feedermarket.series.io.publishers import Publisher
from feedermarket.series.io.stamps import (
    DAY_S,
    Stamps,
)
from feedermarket.series.io.tables import Table
from feedermarket.series.io.time_columns import END_NAME, HOUR_NAME, NUMBERED, PERIOD_NAME, TimeColumns
from feedermarket.series.io.zones import both_instants_s, to_utc_s


@dataclass(frozen=True)
class Timing:
    utc_s: Array
    """By row. NaN in an hour that the clock skips."""
    length_s: Array
    """NaN where the file does not state it."""
    marks_end: bool
    zone: str
    columns: frozenset[int]
    """Every column that holds a time or a part of one."""
    date_reading: str
    warnings: tuple[str, ...]
    whole_days: bool
    """Whether the rows have a date and no time of day."""


def read_timing(table: Table, publisher: Publisher, options: SeriesOptions, title: list[list[str]]) -> Timing:
    columns = TimeColumns(table, publisher, options, title)
    stamps = columns.stamps()
    zone, warnings = columns.zone(stamps)
    marks_end = options.stamps == "end" if options.stamps else columns.marks_end
    if marks_end != columns.marks_end and columns.said is not None:
        cause = f"'{columns.said}' does not mark {options.stamps}s; leave out `stamps` (--stamps), or rename the column"
        options.dispute(table.origin, cause, warnings.append)
    if publisher.marks_end and not marks_end:
        warnings.append(f"{publisher.name}'s times mark ends, but `stamps` reads them as starts")
    if columns.numbering is not None:
        utc_s, length_s = _numbered_periods(
            table, columns.numbering, columns.within_hour, stamps, zone or "UTC", options
        )
        marks_end = False
    else:
        order = np.arange(len(table))[:: -1 if np.sign(np.diff(stamps.wall_s)).sum() < 0 else 1]
        wall_s = _with_closing_midnights(stamps.wall_s[order])
        closes_days = (wall_s != stamps.wall_s[order]).any() or columns.writes_24
        if len(wall_s) > 2 and wall_s[0] % DAY_S == wall_s[1] - wall_s[0] and not (options.stamps or marks_end):
            marks_end = bool(closes_days and np.isnan(stamps.length_s).all())
            if not closes_days and wall_s[-1] % DAY_S == 0 and np.isnan(stamps.length_s + stamps.offset_s).all():
                warnings.append("its first time is one interval after midnight; if times mark ends, set `stamps: end`")
        elif columns.writes_24 and not options.stamps:
            marks_end = True
        utc_s = np.empty(len(table))
        utc_s[order] = wall_s - stamps.offset_s[order]
        if zone is not None:
            local_s, unsure = _localize(wall_s, zone, marks_end)
            utc_s[order] = np.where(np.isnan(utc_s[order]), local_s, utc_s[order])
            if (unsure & np.isnan(stamps.offset_s[order])).any():
                warnings.append(
                    "the hour that the clock repeats is there only once, and is read as the first of the two"
                )
        length_s = stamps.length_s
        if zone is not None and columns.whole_days:
            length_s = both_instants_s(stamps.wall_s + DAY_S, zone)[0] - utc_s
        elif zone is not None and (is_long := (length_s > 7200) & np.isnan(stamps.offset_s)).any():
            # A product of several hours is an hour longer or shorter where the clock changes.
            ends_s = both_instants_s(stamps.wall_s + np.where(is_long, length_s, 0).astype(np.int64), zone)[0]
            length_s = np.where(is_long, ends_s - utc_s, length_s)
    described = zone or publisher.zone or "the offsets in the file"
    return Timing(
        utc_s,
        length_s,
        marks_end,
        described,
        frozenset(columns.used),
        stamps.reading,
        tuple(warnings),
        columns.whole_days,
    )


def _with_closing_midnights(wall_s: Array) -> Array:
    """Some files end a day with 00:00 under that same day's date."""
    closing = np.zeros(len(wall_s), bool)
    step_s = wall_s[1:-1] - wall_s[:-2]
    closing[2:] = (wall_s[2:] % DAY_S == 0) & (step_s > 0) & (wall_s[2:] + DAY_S - wall_s[1:-1] == step_s)
    closing[:-1] &= wall_s[1:] > wall_s[:-1] + DAY_S  # or else the same day starts again, for another place
    if len(wall_s) and closing[-1] and (wall_s == wall_s[-1]).sum() > 1 + closing[:-1].any():
        closing[-1] = False
    shifted_s: Array = wall_s + DAY_S * closing
    return shifted_s


def _localize(wall_s: Array, zone: str, marks_end: bool) -> tuple[Array, Array]:
    """The instants, and which of them stand alone in a repeated hour.

    An end at a clock change is written by the old clock or by the new one. The reading without clashes is taken.
    """
    readings = [to_utc_s(wall_s - back_s, zone) + back_s for back_s in ((0, 1) if marks_end else (0,))]
    utc_s = max(readings, key=lambda times: len(np.unique(times[~np.isnan(times)])))
    earlier_s, later_s = both_instants_s(wall_s, zone)
    repeated = later_s > earlier_s
    has_both = np.isin(wall_s // DAY_S, (wall_s // DAY_S)[repeated & (utc_s == later_s)])
    return utc_s, repeated & ~has_both & (utc_s is readings[0])


def _numbered_periods(
    table: Table, column: int, within_hour: int | None, days: Stamps, zone: str, options: SeriesOptions
) -> tuple[Array, Array]:
    """On a day with a clock change, numbers count elapsed periods (1 to 23 or 25) or follow the clock (1, 2, 4)."""
    name, matches = table.header[column], [NUMBERED.fullmatch(cell) for cell in table.body.column(column)]
    table.refuse(np.array([match is None for match in matches]), f"`{name}` is not the number of an hour or a period")
    numbers = np.array([int(match[1]) for match in matches if match])
    words = header_words(name)
    midnight_s = both_instants_s(days.wall_s, zone)[0]
    midnight_s = np.where(np.isnan(midnight_s), both_instants_s(days.wall_s - 1, zone)[1] + 1, midnight_s)
    day_s = both_instants_s(days.wall_s + DAY_S - 1, zone)[1] + 1 - midnight_s
    fitting = [length for length in (3600, 1800, 900, 300) if 23 * 3600 <= length * (numbers.max() + 1) <= 26 * 3600]
    if within_hour is not None:
        length_s = 3600
    elif options.interval_minutes:
        length_s = round(60 * options.interval_minutes)
    elif fitting or (HOUR_NAME.search(words) and numbers.max() <= 25):
        length_s = fitting[0] if fitting else 3600
    else:
        raise InputError(f"{table.origin}: `{name}` numbers no whole day; set `interval_minutes` (--interval-minutes)")
    if options.stamps:
        first = int(options.stamps == "end")
    elif numbers.min() == 0 or any(match and match["to"] for match in matches) or re.search("start|begin", words):
        first = 0
    elif _closes_a_day(numbers, length_s, day_s) or END_NAME.search(words) or PERIOD_NAME.search(words):
        first = 1
    else:
        cause = f"`{name}` may count from 0 or from 1; set `stamps` (--stamps) to start or end"
        raise InputError(f"{table.origin}: {cause}")
    since_s = (numbers - first) * length_s
    if within_hour is not None:
        parts, length_s = _parts_of_hours(table, within_hour, options)
        since_s += parts * length_s
    order = np.arange(len(table))[:: -1 if np.sign(np.diff(days.wall_s + since_s)).sum() < 0 else 1]
    utc_s = np.empty(len(table))
    utc_s[order] = to_utc_s((days.wall_s + since_s)[order], zone)
    for day in np.unique(days.wall_s[day_s != DAY_S]):
        rows = order[days.wall_s[order] == day]
        last_s = since_s[rows].max() + length_s
        if last_s > DAY_S or (last_s < DAY_S and np.isnan(utc_s[rows]).any()):
            if (np.diff(since_s[rows]) < 0).any() and len(np.unique(since_s[rows])) == len(rows):
                raise table.body.error(rows[0], "the periods of this day with a clock change are out of order")
            utc_s[rows] = midnight_s[rows] + since_s[rows]
    utc_s[(since_s >= np.maximum(day_s, DAY_S)) | (since_s < 0)] = np.nan
    repeated = np.array([bool(match and match["again"]) for match in matches])
    if repeated.any():  # the second of two hours is marked, so the rows' order says nothing
        earlier_s, later_s = both_instants_s(days.wall_s + since_s, zone)
        utc_s = np.where(later_s > earlier_s, np.where(repeated, later_s, earlier_s), np.where(repeated, np.nan, utc_s))
    return utc_s, np.full(len(table), float(length_s))


def _closes_a_day(numbers: Array, length_s: int, day_s: Array) -> bool:
    """Whether a number is too high to count from 0. So is 24 on a day of 25 hours, if another hour is there twice."""
    counts = np.bincount(numbers)
    follows_clock = numbers.max() * length_s >= DAY_S and counts.max() > counts[-1]
    return bool(follows_clock or (numbers * length_s >= day_s).any())


def _parts_of_hours(table: Table, column: int, options: SeriesOptions) -> tuple[Array, int]:
    """Each row's part of its hour, counted from 0, and the length of a part."""
    parts = np.array(table.body.column(column), int)
    parts -= int(parts.min() > 0)
    count = int(parts.max()) + 1
    length_s = round(60 * options.interval_minutes) if options.interval_minutes else 3600 // count
    if count * length_s > 3600 or not (options.interval_minutes or count in (2, 4, 6, 12)):
        cause = f"`{table.header[column]}` numbers {count} parts of an hour"
        raise InputError(f"{table.origin}: {cause}; set `interval_minutes` (--interval-minutes) to their length")
    return parts, length_s
