"""NEM12, the Australian file of interval meter data, after AEMO's Meter Data File Format Specification.

A 200 record opens a channel, a 300 record holds one of its days, and 400 records give the quality of parts of that day.
`column` is the channel, such as `E1` or `B1`, and `where` takes `NMI`. Times are in UTC+10 all year, and energy becomes
MW without `unit`. Intervals of quality N and days without values are gaps. Reactive channels and NEM13 are refused.
Published samples were tried, but no customer's download.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile

from feedermarket.core.errors import InputError
from feedermarket.series.io.channels import VALUE, channel_sheet, span
from feedermarket.series.io.sheets import Sheet
from feedermarket.series.io.stamps import DAY_S, parse_stamps

FORMAT = "NEM12"
_MARKET_TIME_S = 10 * 3600
"""Ahead of UTC all year, in every state."""
_NULL = "N"
"""The quality of an interval that was not metered. Its value is written as zero."""
_QUALITY = re.compile(r"[AEFNSV]\d{0,2}")
"""The flag that follows a day's values, with the number of its method."""
_UNITS = {unit.lower(): unit for unit in ("Wh", "kWh", "MWh", "W", "kW", "MW")}


def is_nem12(sheet: Sheet) -> bool:
    """Some portals leave out the opening 100 record."""
    opening = [[cell.upper() for cell in row[:2]] for row in sheet.rows[:10]]
    if ["100", "NEM13"] in opening:
        raise InputError(f"{sheet.origin}: is NEM13, which has a reading every few months; ask for NEM12 interval data")
    kinds = [cells[0] for cells in opening]
    return ["100", "NEM12"] in opening or (kinds[:2] == ["200", "300"] and len(sheet.rows[1]) > 25)


def nem12_sheet(sheet: Sheet) -> Sheet:
    """A spreadsheet may have saved whole numbers as 300.0."""
    sheet = replace(sheet, rows=[[cell.removesuffix(".0") for cell in row] for row in sheet.rows])
    return channel_sheet(sheet.origin, sheet.name, FORMAT, ("NMI",), _rows(_unbroken(sheet)))


def _unbroken(sheet: Sheet) -> Sheet:
    """Some senders break a day's record over several lines. It is not whole before its quality flag."""
    rows: list[list[str]] = []
    lines, is_open = [], False
    for line, row in zip(sheet.lines, sheet.rows, strict=True):
        if is_open and row[0] not in ("100", "200", "300", "400", "500", "900"):
            rows[-1] += row
        else:
            rows.append(list(row))
            lines.append(line)
        is_open = rows[-1][0] == "300" and not any(map(_QUALITY.fullmatch, reversed(row)))
    return replace(sheet, rows=rows, lines=lines)


def _rows(sheet: Sheet) -> Iterator[tuple[int, list[str]]]:
    channel: list[str] = []
    day: list[tuple[int, list[str]]] = []
    for index, row in enumerate(sheet.rows):
        if row[0] == "400":
            _blank_nulls(sheet, index, [cells for _, cells in day])
        elif row[0] in ("200", "300"):
            yield from day
            day = []
            if row[0] == "300":
                day = [(sheet.lines[index], cells) for cells in _day(sheet, index, channel)]
            elif len(row) < 9 or not re.fullmatch(r"[1-9]\d?", row[8]) or 60 % int(row[8]):
                raise sheet.error(index, "a 200 record needs its unit and interval length in fields 8 and 9")
            else:
                channel = row
        elif channel and row[0] not in ("100", "500", "900") and len(row) > 25:
            raise sheet.error(index, f"'{row[0][:20]}' is not a kind of NEM12 record")
    yield from day


def _day(sheet: Sheet, index: int, channel: list[str]) -> list[list[str]]:
    if not channel:
        raise sheet.error(index, "a day's 300 record comes before any 200 record")
    row, length_s = sheet.rows[index], 60 * int(channel[8])
    values = list(takewhile(lambda cell: not _QUALITY.fullmatch(cell), row[2:]))
    if not values:
        return []
    if len(values) != DAY_S // length_s:
        cause = f"has {len(values)} values, but a day of {channel[8]}-minute intervals has {DAY_S // length_s}"
        raise sheet.error(index, cause)
    is_null = row[2 + len(values) : 3 + len(values)] == [_NULL]
    midnight_s = int(parse_stamps(sheet.keep([index]), row[1:2], None, "day_first").wall_s[0]) - _MARKET_TIME_S
    suffix, unit = channel[4] or channel[3], _UNITS.get(channel[7].lower(), channel[7])
    return [
        [*span(midnight_s + number * length_s, length_s), suffix, unit, "" if is_null else value, channel[1]]
        for number, value in enumerate(values)
    ]


def _blank_nulls(sheet: Sheet, index: int, day: list[list[str]]) -> None:
    _, first, last, quality = [*sheet.rows[index], "", "", ""][:4]
    if not (first.isdecimal() and last.isdecimal() and 1 <= int(first) <= int(last) <= len(day)):
        raise sheet.error(index, "a 400 record needs a range of the intervals in the 300 record before it")
    if quality == _NULL:
        for cells in day[int(first) - 1 : int(last)]:
            cells[VALUE] = ""
