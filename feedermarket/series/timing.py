"""From a table's time columns to each row's instant in UTC."""

import re
from dataclasses import dataclass, replace

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.core.errors import InputError
from feedermarket.series.layout import TIME_NAME, YEAR_NAMES, AbsentError, find_column, holds, listed
from feedermarket.series.numbers import is_number, parse_numbers
from feedermarket.series.options import SeriesOptions
from feedermarket.series.publishers import Publisher
from feedermarket.series.stamps import (
    DAY_S,
    Stamps,
    clock_part,
    date_part,
    is_clock,
    is_stamp,
    numeric_stamps,
    parse_stamps,
)
from feedermarket.series.tables import Table, column_key
from feedermarket.series.zones import both_instants_s, offset_s, to_utc_s, zone_in_header

_END_NAME = re.compile(r"\b(end|ending|ende|endtime|enddate|he|to|until|bis|til|tot|fin|fine|hasta|slut|slutt)\b")
_BOOKKEEPING = re.compile(r"updat|chang|creat|issu|publi|generated|evaluated|modif|export|download|retriev")
_HOUR_NAME = re.compile(r"\b(hours?|hr|he|hourending|stunde|hora|ora|heure|uur|timme)\b")
_PERIOD_NAME = re.compile(r"\b(period[eo]?|settlementperiod|sp|interval|slot|block|quarter|isp|ptu|tp)\b")
_PART_NAMES = (YEAR_NAMES, ("month", "monat", "mes", "mese", "mm"), ("day", "tag", "día", "dia", "giorno", "dd"))
_NUMBERED = re.compile(r"(?:[a-z]{1,6}[ _]?)?(\d{1,3})(?:\.0|h)?( *[-–] *\d\d?h?)?", re.IGNORECASE)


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


def read_timing(table: Table, publisher: Publisher, options: SeriesOptions) -> Timing:
    columns = _TimeColumns(table, publisher, options)
    stamps = columns.stamps()
    zone, warnings = columns.zone(stamps)
    marks_end = options.stamps == "end" if options.stamps else columns.marks_end
    if columns.numbering is not None:
        utc_s, length_s = _numbered_periods(table, columns.numbering, stamps, zone or "UTC", options)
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
    described = zone or publisher.zone or "the offsets in the file"
    return Timing(utc_s, length_s, marks_end, described, frozenset(columns.used), stamps.reading, tuple(warnings))


class _TimeColumns:
    """Which columns give a row's time: one stamp, a date with a clock or a period's number, or year, month and day."""

    def __init__(self, table: Table, publisher: Publisher, options: SeriesOptions) -> None:
        self._table, self._publisher, self._options = table, publisher, options
        self._cells = [table.body.column(index) for index in range(len(table.header))]
        self._words = [column_key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).replace("_", " ") for name in table.header]
        self._dated = [index for index, cells in enumerate(self._cells) if self._holds_dates(index, cells)]
        self._clocks = [index for index, cells in enumerate(self._cells) if self._holds_clocks(index, cells)]
        self._numbered = [
            index
            for index, words in enumerate(self._words)
            if (_HOUR_NAME.search(words) or _PERIOD_NAME.search(words) or words in ("", "time", "zeit"))
            and not re.search(r"price|preis|precio|[km]w|watt|per hour", words)
            and index not in self._dated + self._clocks
            and holds(self._cells[index], _NUMBERED.fullmatch)
        ]
        self.used = {*self._dated, *self._clocks, *(index for index in self._numbered if self._words[index])}
        self._named: list[int] = []
        self.numbering: int | None = None
        self.marks_end = self.writes_24 = self.whole_days = False

    def _holds_dates(self, index: int, cells: list[str]) -> bool:
        named = TIME_NAME.search(self._words[index]) or "day" in self._words[index] or index == 0
        return holds(cells, lambda cell: is_stamp(cell) and (named or not is_number(cell)))

    def _holds_clocks(self, index: int, cells: list[str]) -> bool:
        named = re.fullmatch(r"time|(uhr)?zeit|tid|klokke\w*|klo|hora|heure", self._words[index])
        return holds(cells, lambda cell: is_clock(cell) and (named or not is_number(cell)))

    def stamps(self) -> Stamps:
        dates = self._dates()
        if isinstance(dates, Stamps):
            return dates
        cells, ends = dates, [index for index in self._dated if self._is_end(index) and index not in self._named]
        end_cells = self._cells[ends[0]] if len(ends) == 1 and self._named[0] in self._dated else None
        if not any(map(clock_part, dates)):
            cells, end_cells = self._with_time_of_day(dates)
        zones = [index for index, words in enumerate(self._words) if re.fullmatch("time ?zone|tz|utc offset", words)]
        if zones and self.numbering is None and holds(self._cells[zones[0]], lambda cell: np.isfinite(offset_s(cell))):
            cells = [f"{cell} {zone}".strip() for cell, zone in zip(cells, self._cells[zones[0]], strict=True)]
            self.used.add(zones[0])
        self.marks_end = self._publisher.marks_end or self._is_end(self._named[-1])
        self.writes_24 = any(clock_part(cell).startswith("24") for cell in cells if "24:00" in cell)
        stamps = self._parse(cells)
        if end_cells is not None and not self.marks_end and all(end_cells):
            length_s = self._parse(end_cells).wall_s - stamps.wall_s
            stamps = replace(stamps, length_s=length_s.astype(float))
        return stamps

    def zone(self, stamps: Stamps) -> tuple[str | None, list[str]]:
        """None where every time has its offset. What the file or its publisher says comes before the setting."""
        given, unmarked = self._options.timezone, np.isnan(stamps.offset_s)
        if not unmarked.any() and self.numbering is None:
            return None, []
        named = (zone_in_header(self._table.header[index]) for index in self._named)
        stated = next(filter(None, named), self._publisher.zone)
        if stated is not None:
            return stated, [f"its times are in {stated}, so `timezone` is not used"] if given not in (
                None,
                stated,
            ) else []
        if given is None and any(re.search(r"\b(cet|mez)\b", self._words[index]) for index in self._named):
            return "Europe/Berlin", [
                "CET is read with summer time; for standard time all year, set `timezone` to UTC+1"
            ]
        if given is None:
            cause = "the time has no UTC offset; set `timezone` (--timezone) to its zone, such as Europe/Berlin or UTC"
            raise self._table.body.error(int(unmarked.argmax()), cause)
        return given, []

    def _parse(self, cells: list[str]) -> Stamps:
        return parse_stamps(self._table.body, cells, self._options.date_order, self._publisher.date_order)

    def _is_end(self, index: int) -> bool:
        return bool(_END_NAME.search(self._words[index])) and not re.search(r"start|from|von|begin", self._words[index])

    def _dates(self) -> list[str] | Stamps:
        table, keys = self._table, [column_key(name) for name in self._table.header]
        usual = [keys.index(key) for key in self._publisher.time_columns if key in keys]
        wanted = self._options.time_column
        chosen = find_column(table, wanted) if wanted else usual[0] if usual else None
        if chosen is not None and self._dated and holds(self._cells[chosen], _NUMBERED.fullmatch):
            self._numbered.append(chosen)
        if chosen in self._clocks + self._numbered:
            self._clocks, self._numbered = (
                [at for at in set(group) if at == chosen] for group in (self._clocks, self._numbered)
            )
            chosen = None
        parts = [next((keys.index(name) for name in names if name in keys), -1) for names in _PART_NAMES]
        if chosen is None and self._dated:
            chosen = self._one_of(self._dated)
        elif chosen is None and -1 not in parts:
            self._named, self.used = parts[:1], self.used | set(parts)
            return ["-".join(cells) for cells in zip(*(self._cells[index] for index in parts), strict=True)]
        for index in [chosen] if chosen is not None else [at for at, key in enumerate(keys) if TIME_NAME.search(key)]:
            self._named, self.used, cells = [index], self.used | {index}, self._cells[index]
            if index in self._dated or not holds(cells, is_number):
                return cells
            if holds(cells, lambda cell: re.fullmatch(r"(19|20)\d\d(0\d|1[012])[0-3]\d[0-2]\d(\d\d){0,2}", cell)):
                return [f"{cell[:8]} {cell[8:]}" for cell in cells]
            if stamps := numeric_stamps(parse_numbers(table.body, index, table.header[index])):
                self.marks_end = self._is_end(index)
                return stamps
        raise AbsentError(f"{table.origin}: has no column of dates; its columns are {listed(table.header)}")

    def _one_of(self, columns: list[int]) -> int:
        """A start before an end, and a column with its zone before one without."""
        for is_better in (
            lambda index: not _BOOKKEEPING.search(self._words[index]),
            lambda index: index not in self._dated or any(map(clock_part, self._cells[index][:500])),
            lambda index: not self._is_end(index),
            lambda index: zone_in_header(self._table.header[index]) == "UTC",
            lambda index: re.search(r":\d\d(\.\d+)? ?(Z|[+-]\d\d:?\d\d)$", self._cells[index][0]),
        ):
            columns = [index for index in columns if is_better(index)] or columns
        first, last = self._cells[columns[0]], self._cells[columns[-1]]
        follows = 2 * sum(a == b for a, b in zip(first[1:], last, strict=False)) > len(first)
        starts = re.search(r"start|from|von|begin", self._words[columns[0]])
        if len(columns) > 1 and not (len(columns) == 2 and (first == last or (follows and starts))):
            names = listed([self._table.header[index] for index in columns])
            raise InputError(f"{self._table.origin}: choose the times with `time_column` (--time-column): {names}")
        return columns[0]

    def _with_time_of_day(self, cells: list[str]) -> tuple[list[str], list[str] | None]:
        dates, last = [], ""
        for cell in cells:
            dates.append(last := date_part(cell) or last)

        def joined(clocks: list[str]) -> list[str]:
            # A row without its clock must not pass as midnight.
            return [f"{day} {clock or '?'}" for day, clock in zip(dates, clocks, strict=True)]

        minutes = [index for index, words in enumerate(self._words) if words in ("minute", "minutes", "min", "minuto")]
        hours = [index for index in self._numbered if _HOUR_NAME.search(self._words[index])]
        if self._clocks:
            self._named.append(clock := self._one_of(self._clocks))
            ends = [index for index in self._clocks if self._is_end(index) and index != clock]
            return joined(self._cells[clock]), joined(self._cells[ends[0]]) if ends else None
        if hours and minutes:
            self._named.append(hours[0])
            self.used.add(minutes[0])
            pairs = zip(self._cells[hours[0]], self._cells[minutes[0]], strict=True)
            return joined([f"{hour}:{minute:0>2}" for hour, minute in pairs]), None
        named = [index for index in self._numbered if self._words[index]] or self._numbered
        if named and len(set(dates)) < len(dates):
            self.numbering = self._one_of(named)
            self._named.append(self.numbering)
            self.used.add(self.numbering)
            return dates, None
        self.whole_days = True
        return cells, None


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
    table: Table, column: int, days: Stamps, zone: str, options: SeriesOptions
) -> tuple[Array, Array]:
    """On a day with a clock change, numbers count elapsed periods (1 to 23 or 25) or follow the clock (1, 2, 4)."""
    name, matches = table.header[column], [_NUMBERED.fullmatch(cell) for cell in table.body.column(column)]
    table.refuse(np.array([match is None for match in matches]), f"`{name}` is not the number of an hour or a period")
    numbers = np.array([int(match[1]) for match in matches if match])
    words = column_key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).replace("_", " ")
    midnight_s = both_instants_s(days.wall_s, zone)[0]
    midnight_s = np.where(np.isnan(midnight_s), both_instants_s(days.wall_s - 1, zone)[1] + 1, midnight_s)
    day_s = both_instants_s(days.wall_s + DAY_S - 1, zone)[1] + 1 - midnight_s
    fitting = [length for length in (3600, 1800, 900, 300) if 23 * 3600 <= length * (numbers.max() + 1) <= 26 * 3600]
    if options.interval_minutes:
        length_s = round(60 * options.interval_minutes)
    elif fitting or (_HOUR_NAME.search(words) and numbers.max() <= 25):
        length_s = fitting[0] if fitting else 3600
    else:
        raise InputError(f"{table.origin}: `{name}` numbers no whole day; set `interval_minutes` (--interval-minutes)")
    if options.stamps:
        first = int(options.stamps == "end")
    elif numbers.min() == 0 or any(match and match[2] for match in matches) or re.search("start|begin", words):
        first = 0
    elif (numbers * length_s >= day_s).any() or _END_NAME.search(words) or _PERIOD_NAME.search(words):
        first = 1
    else:
        cause = f"`{name}` may count from 0 or from 1; set `stamps` (--stamps) to start or end"
        raise InputError(f"{table.origin}: {cause}")
    since_s = (numbers - first) * length_s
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
    return utc_s, np.full(len(table), float(length_s))
