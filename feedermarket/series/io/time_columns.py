"""Which columns of a table give a row's time, and what their headers say about it.

- A time is one cell, a range in one cell, a start and an end, a date with a clock time or with the number of an hour or
  a period, columns for year, month and day, Unix time, or a spreadsheet's count of days. The clock may have 12 hours,
  and the year two digits. A table of one day may have its date only in the title.
- Whether the day or the month comes first is decided only by a date that can be read in one way, such as 13/02. With
  points, as in 01.02.2024, the day is first.
- The zone comes from an offset in the cells, from a header such as `Time (UTC+1)` or `MTU (CET/CEST)`, from a column
  such as `Time zone`, or from a title such as `Time zone: UTC`. `timezone` counts only where neither the file nor its
  publisher gives one.
- Times mark the starts of intervals. They mark ends if the header says "end", "ending" or "stop", also as in
  `INTERVALENDTIME` or `Endzeit`, if the days close with 24:00, or if hours are numbered from 1 to 24.
"""

import re
from dataclasses import replace

import numpy as np

from feedermarket.core.errors import InputError
from feedermarket.series.io.header_words import header_words
from feedermarket.series.io.layout import TIME_NAME, YEAR_NAMES, AbsentError, find_column, listed, listed_columns
from feedermarket.series.io.numbers import is_number, parse_numbers
from feedermarket.series.io.options import SeriesOptions
from feedermarket.series.io.publishers import Publisher
from feedermarket.series.io.reshaping import holds
from feedermarket.series.io.stamps import (
    Stamps,
    clock_part,
    date_part,
    has_zone,
    is_clock,
    is_stamp,
    numeric_stamps,
    parse_stamps,
)
from feedermarket.series.io.tables import Table, column_key
from feedermarket.series.io.title import BOOKKEEPING, zone_in_title
from feedermarket.series.io.zones import offset_s, zone_in_cell, zone_in_header

END_NAME = re.compile(
    r"\b(end|ending|ended|ende|stop|he|to|until|bis|til|till|tot|eind|einde|fin|fine|fim|hasta|slut|slutt|koniec)\b"
)
START_NAME = re.compile(r"start|from|von|begin")
HOUR_NAME = re.compile(r"\b(hours?|hr|he|stunde|hora|ora|heure|uur|timme)\b")
PERIOD_NAME = re.compile(
    r"\b(period[eo]?|settlementperiod|sp|interval|slot|block|quarter|qh|viertelstunde|cuarto|isp|ptu|tp|時刻コード)\b"
)
ZONE_NAME = re.compile(r"(time ?zone|tz|utc offset|zeitzone|tijdzone|tids[sz]one?|fuseau|fuso|zona horaria)( .*)?")
_CLOCK_NAME = re.compile(r"time|(uhr)?zeit|tid|klokke\w*|klo|hora|heure")
_PART_NAMES = (YEAR_NAMES, ("month", "monat", "mes", "mese", "mm"), ("day", "tag", "día", "dia", "giorno", "dd"))
NUMBERED = re.compile(
    r"(?:[a-z]{1,6}[ _]?)?(\d{1,3})(?:\.0|h|a|(?P<again>[bx*]))?(?P<to> *[-–] *\d\d?h?)?", re.IGNORECASE
)
"""An hour's or a period's number. 3B, 3X and 3* are the hour that the clock repeats."""
_MOST_PARTS_OF_HOUR = 12


class TimeColumns:
    """Which columns give a row's time: one stamp, a date with a clock or a period's number, or year, month and day."""

    def __init__(self, table: Table, publisher: Publisher, options: SeriesOptions, title: list[list[str]]) -> None:
        self._table, self._publisher, self._options = table, publisher, options
        self._cells = [table.body.column(index) for index in range(len(table.header))]
        self._words = [header_words(name) for name in table.header]
        self._dated = [index for index, cells in enumerate(self._cells) if self._holds_dates(index, cells)]
        self._clocks = [index for index, cells in enumerate(self._cells) if self._holds_clocks(index, cells)]
        for index in set(self._dated) & set(self._clocks):  # 19.06.24 is a date and a time of day
            is_clock_column = len(self._dated) > 1 and _CLOCK_NAME.fullmatch(self._words[index])
            (self._dated if is_clock_column else self._clocks).remove(index)
        self._numbered = [
            index
            for index, words in enumerate(self._words)
            if (HOUR_NAME.search(words) or PERIOD_NAME.search(words) or words in ("", "time", "zeit"))
            and not re.search(r"price|preis|precio|[km]w|watt|per hour", words)
            and index not in self._dated + self._clocks
            and holds(self._cells[index], NUMBERED.fullmatch)
        ]
        self.used = {*self._dated, *self._clocks, *(index for index in self._numbered if self._words[index])}
        self._named: list[int] = []
        self._stated_zone = zone_in_title(title)
        self._all_numbered = list(self._numbered)
        self.numbering: int | None = None
        self.within_hour: int | None = None
        """The column that numbers the parts of each hour in `numbering`."""
        self.said: str | None = None
        """The name of the time's column, if it says which end of an interval the time marks."""
        self.marks_end = self.writes_24 = self.whole_days = False

    def _holds_dates(self, index: int, cells: list[str]) -> bool:
        named = TIME_NAME.search(self._words[index]) or "day" in self._words[index] or index == 0
        return holds(cells, lambda cell: is_stamp(cell) and (named or not is_number(cell)))

    def _holds_clocks(self, index: int, cells: list[str]) -> bool:
        named = _CLOCK_NAME.fullmatch(self._words[index])
        return holds(cells, lambda cell: is_clock(cell) and (named or not is_number(cell)))

    def stamps(self) -> Stamps:
        dates = self._dates()
        offsets = self._zone_column()
        if isinstance(dates, Stamps):
            return dates
        cells, ends = dates, [index for index in self._dated if self._is_end(index) and index not in self._named]
        end_cells = self._cells[ends[0]] if len(ends) == 1 and self._named[0] in self._dated else None
        if not any(map(clock_part, dates)):
            cells, end_cells = self._with_time_of_day(dates)
        if offsets and self.numbering is None and not self.whole_days:
            cells = [
                cell if has_zone(cell) else f"{cell} {zone}".strip() for cell, zone in zip(cells, offsets, strict=True)
            ]
        if self._is_end(self._named[-1]) or re.search(r"\b(start|begin)", self._words[self._named[-1]]):
            self.said = self._table.header[self._named[-1]]
        self.marks_end = self._publisher.marks_end or self._is_end(self._named[-1])
        self.writes_24 = any(clock_part(cell).startswith("24") for cell in cells if "24:00" in cell)
        stamps = self._parse(cells)
        if end_cells is not None and not self.marks_end and all(end_cells):
            ends_at = self._parse(end_cells)
            length_s = ends_at.wall_s - stamps.wall_s - np.nan_to_num(ends_at.offset_s - stamps.offset_s)
            stamps = replace(stamps, length_s=length_s)
        return stamps

    def _zone_column(self) -> list[str] | None:
        """Note the zone that a column states for the whole file, or return its offset for each row."""
        for index, words in enumerate(self._words):
            if ZONE_NAME.fullmatch(words):
                cells = self._cells[index]
                zones = {zone_in_cell(cell) for cell in set(cells) if cell}
                if len(zones) == 1 and None not in zones:
                    self._stated_zone = zones.pop()
                    self.used.add(index)
                elif holds(cells, lambda cell: np.isfinite(offset_s(cell))):
                    self.used.add(index)
                    return cells
                elif len(zones - {None}) > 1:
                    name, found = self._table.header[index], listed(sorted(set(cells)))
                    raise InputError(f"{self._table.origin}: `{name}` has several zones; choose with `where`: {found}")
                break
        return None

    def zone(self, stamps: Stamps) -> tuple[str | None, list[str]]:
        """None where every time has its offset. What the file or its publisher says comes before the setting."""
        given, unmarked = self._options.timezone, np.isnan(stamps.offset_s)
        if not unmarked.any() and self.numbering is None:
            return None, []
        named = (zone_in_header(self._table.header[index]) for index in self._named)
        stated = next(filter(None, named), self._stated_zone or self._publisher.zone)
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
        return bool(END_NAME.search(self._words[index])) and not START_NAME.search(self._words[index])

    def _dates(self) -> list[str] | Stamps:
        table, keys = self._table, [column_key(name) for name in self._table.header]
        usual = [keys.index(key) for key in self._publisher.time_columns if key in keys]
        wanted = self._options.time_column
        chosen = find_column(table, wanted) if wanted else usual[0] if usual else None
        if chosen is not None and self._dated and holds(self._cells[chosen], NUMBERED.fullmatch):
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
        raise AbsentError(
            f"{table.origin}: has no column of dates; its columns are {listed_columns(table, range(len(keys)))}"
        )

    def _one_of(self, columns: list[int]) -> int:
        """A start before an end, and a column with its zone before one without."""
        for is_better in (
            lambda index: not BOOKKEEPING.search(self._words[index]),
            lambda index: index not in self._dated or any(map(clock_part, self._cells[index][:500])),
            lambda index: not self._is_end(index),
            lambda index: zone_in_header(self._table.header[index]) == "UTC",
            lambda index: re.search(r":\d\d(\.\d+)? ?(Z|[+-]\d\d:?\d\d)$", self._cells[index][0]),
        ):
            columns = [index for index in columns if is_better(index)] or columns
        first, last = self._cells[columns[0]], self._cells[columns[-1]]
        follows = 2 * sum(a == b for a, b in zip(first[1:], last, strict=False)) > len(first)
        starts = START_NAME.search(self._words[columns[0]])
        if len(columns) > 1 and not (len(columns) == 2 and (first == last or (follows and starts))):
            names = listed_columns(self._table, columns)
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
        hours = [index for index in self._numbered if HOUR_NAME.search(self._words[index])]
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
            self.numbering, self.within_hour = self._hour_and_part(named) or (self._one_of(named), None)
            self._named.append(self.numbering)
            self.used.add(self.numbering)
            return dates, None
        self.whole_days = True
        return cells, None

    def _hour_and_part(self, chosen: list[int]) -> tuple[int, int] | None:
        """Two columns that give the time only together, such as hour 1 to 24 and interval 1 to 4."""
        hours = [index for index in self._all_numbered if HOUR_NAME.search(self._words[index])]
        for part in self._all_numbered:
            cells = set(self._cells[part])
            is_small = all(cell.isdecimal() and int(cell) <= _MOST_PARTS_OF_HOUR for cell in cells)
            others = [index for index in hours if index != part]
            if others and PERIOD_NAME.search(self._words[part]) and is_small and {others[0], part} & set(chosen):
                pairs = set(zip(self._cells[others[0]], self._cells[part], strict=True))
                if len(pairs) > len(set(self._cells[others[0]])):
                    return others[0], part
        return None
