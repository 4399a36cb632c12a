"""Finding a series in a sheet: its header, its rows, and the columns that a user names.

`column` takes a name or an unambiguous beginning of one. In a file without a header, or with two columns of one name,
`column 2` and so on choose by place. A header may have two rows. A column is then named as `Day Ahead: Price`, and
either part chooses it.

Rows may run newest first, and hours or days may run across the sheet. Sheets, and the files in an archive, are joined
where they continue one another and agree in unit.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from feedermarket.core.errors import InputError, suggest
from feedermarket.series.io.numbers import is_number
from feedermarket.series.io.reshaping import lengthwise
from feedermarket.series.io.sheets import Sheet
from feedermarket.series.io.stamps import is_clock, is_stamp
from feedermarket.series.io.tables import Table, column_key
from feedermarket.series.io.title import with_date_from_title
from feedermarket.series.io.units import is_only_a_unit
from feedermarket.series.io.zones import zone_in_header

TIME_NAME = re.compile(r"time|date|datum|dato|zeit|fecha|epoch|unix|utc|start|^(ts|t|tid|data|index)$")
YEAR_NAMES = ("year", "jahr", "año", "ano", "anno", "yyyy")
_TOP_ROWS = 200
_BETWEEN_ROWS = ": "
"""Joins a column's two names in a header of two rows."""


class AbsentError(InputError):
    """This sheet does not hold what was asked for, though another might."""


def find_table(sheet: Sheet) -> Table:
    """The rows that have a time, under their header. A table with days or hours across becomes one row a value."""
    if sheet.separator == " ":
        sheet = replace(sheet, rows=[_with_whole_stamp(row) for row in sheet.rows])
    sheet = with_date_from_title(sheet)
    first, is_row = _first_row(sheet)
    header = _header(sheet, first)
    above = [[cell.casefold() for cell in row] for row in sheet.rows[max(first - 2, 0) : first]]
    openings = {keys[0] for keys in above}
    rows = [
        index
        for index, row in enumerate(sheet.rows[first:], first)
        if not (row[0].casefold() in openings and [cell.casefold() for cell in row] in above)
    ]
    while rows and not is_row(sheet.rows[rows[-1]]):  # totals and footnotes
        rows.pop()
    body = sheet.keep(rows)
    body.check_width(len(header))
    return lengthwise(header, body)


def _with_whole_stamp(row: list[str]) -> list[str]:
    return [" ".join(row[:2]), *row[2:]] if len(row) > 2 and ":" in row[1] and is_stamp(" ".join(row[:2])) else row


def _first_row(sheet: Sheet) -> tuple[int, Callable[[list[str]], bool]]:
    """The first row of data, and a test that tells a row of data, even a damaged one, from a note."""
    top = sheet.keep(range(min(len(sheet.rows), 2 * _TOP_ROWS)))
    width = min(max(map(len, top.rows)), 60)
    counts = [sum(map(_is_time, top.column(index))) for index in range(width)]
    dated = [sum(map(is_stamp, top.column(index))) for index in range(width)]
    column = int(np.argmax(counts))

    def is_row(row: list[str]) -> bool:
        cell = row[column] if column < len(row) else ""
        if not cell:  # a date may be written only on its day's first row
            return 2 * counts[column] < len(top.rows) and sum(map(is_number, row)) > 1
        return _is_time(cell) or (cell[0].isdigit() and not re.search(r"[^\W\d]{4}", cell))

    numbered = (
        index
        for index, row in enumerate(top.rows)
        if column < len(row) and _is_time(row[column]) and any(map(is_number, row[:column] + row[column + 1 :]))
    )
    first = next(numbered, None)
    if first is None and counts[column] > _TOP_ROWS:
        first = next(index for index in reversed(range(len(top.rows))) if is_row(top.rows[index]))
    if first is None or (not any(dated) and not first):
        for index, row in enumerate(top.rows[:-1]):  # times that are plain numbers show only in the header
            named = [at for at, key in enumerate(map(column_key, row)) if key in YEAR_NAMES or TIME_NAME.search(key)]
            if len(row) > 1 and any(is_number(cell) for at, cell in enumerate(top.rows[index + 1]) if at in named):
                return index + 1, lambda row: sum(map(is_number, row)) > 1 or row[0][:1].isdigit()
        if sum(dated) > 1:
            row_number = max(index for index, row in enumerate(top.rows) if any(map(is_stamp, row)))
            cause = f"has a time but no plain number beside it: {listed(top.rows[row_number], 8)}"
            raise AbsentError(*top.error(row_number, cause).problems)
        raise AbsentError(f"{sheet.origin}: has no rows with a time, such as 2024-05-09 13:00, and a number")
    while first and (is_row(top.rows[first - 1]) or _is_damaged_row(top.rows, first - 1)):
        if len(top.rows[first - 1]) == 1 and first == 1:  # a date as the title
            break
        first -= 1
    return first, is_row


def _is_time(cell: str) -> bool:
    return is_stamp(cell) or (":" in cell and is_clock(cell))


def _is_damaged_row(rows: list[list[str]], index: int) -> bool:
    """A row with numbers where the next has them, and a row as wide above it."""
    row, below = rows[index], rows[index + 1]
    alike = len(row) == len(below) < 23 and is_number(row[-1]) and is_number(below[-1])
    return alike and index > 0 and len(rows[index - 1]) >= len(row)


def _header(sheet: Sheet, first: int) -> list[str]:
    width = max(map(len, sheet.rows[first : first + _TOP_ROWS]))
    above = sheet.rows[first - 2] if first > 1 else []
    if above and _is_upper_header(above, sheet.rows[first - 1], sheet.rows[first]):
        return _both_rows(above, sheet.rows[first - 1])
    if not first or (
        len(sheet.rows[first - 1]) == 1 < width and not TIME_NAME.search(sheet.rows[first - 1][0].lower())
    ):
        return [f"column {number}" for number in range(1, len(sheet.rows[first]) + 1)]
    header = sheet.rows[first - 1]
    if len(header) == 1:  # the values' column has no name
        header = [*header, "column 2"]
    units = [cell for cell in header[1:] if cell]
    if len(above) >= len(header) and units and all(map(is_only_a_unit, units)):
        return [f"{name} {unit}".strip() for name, unit in zip(above, header + [""] * len(above), strict=False)]
    return header


def _is_upper_header(above: list[str], header: list[str], row: list[str]) -> bool:
    """Whether the row above the header names what the header does not: the times, or two columns apart."""
    if len(above) < 2 or len(above) > max(len(header), len(row)) or any(map(_is_time, above)):
        return False
    for upper, lower, cell in zip_longest(above, header, row, fillvalue=""):
        if _is_time(cell) and not lower and (TIME_NAME.search(upper.lower()) or zone_in_header(upper)):
            return True
    names = [name for name in header if name]
    return len(set(names)) < len(names) and (not above[0] or len(above) == len(header))


def _both_rows(above: list[str], header: list[str]) -> list[str]:
    """An upper name spans the columns up to the next one, as a merged cell does."""
    names, group = [], ""
    for upper, lower in zip_longest(above, header, fillvalue=""):
        between = " " if is_only_a_unit(lower) else _BETWEEN_ROWS
        names.append(between.join(filter(None, (upper or (group if lower else ""), lower))))
        group = upper if upper and lower else "" if upper else group
    return names


def find_column(table: Table, wanted: str, among: Sequence[int] | None = None) -> int:
    """A column by its name in any letter case, by an unambiguous beginning of it, or by its place, as `column 4`."""
    names = {index: table.header[index] for index in (range(len(table.header)) if among is None else among)}
    key = column_key(wanted)
    tests: tuple[Callable[[int, str], bool], ...] = (
        lambda _, name: name == wanted,
        lambda _, name: column_key(name).replace("_", "") == key.replace("_", ""),
        lambda _, name: column_key(re.split(r"[(\[]", name)[0]) == key,
        lambda index, _: key == f"column_{index + 1}",
        lambda _, name: bool(key) and column_key(name).startswith(key),
        lambda _, name: bool(key) and column_key(name.partition(_BETWEEN_ROWS)[2]).startswith(key),
    )
    for test in tests:
        found = [index for index, name in names.items() if test(index, name)]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{table.origin}: '{wanted}' fits several columns: {listed_columns(table, found)}")
    advice = suggest(wanted, names.values()) + table.body.encoding_hint()
    raise AbsentError(f"{table.origin}: no column begins with '{wanted}'; {advice}")


def keep_rows(table: Table, where: Mapping[str, str | Sequence[str]], every_value: bool = True) -> Table:
    """The rows that have any of the values given for each column.

    A value that no row has is a slip, unless the table is only one part of a file, which `every_value` denies.
    """
    body, by_column = table.body, defaultdict[int, list[str]](list)
    for name, values in where.items():
        by_column[find_column(table, name)] += [values] if isinstance(values, str) else values
    for index, wanted in by_column.items():
        cells = body.column(index)
        distinct = set(cells)
        equal = {
            value: {value} & distinct or {cell for cell in distinct if cell.casefold() == value.strip().casefold()}
            for value in wanted
        }
        absent, kept = [value for value in wanted if not equal[value]], set[str]().union(*equal.values())
        if absent and (every_value or not kept):
            seen = listed(sorted(distinct)) + body.encoding_hint()
            raise AbsentError(f"{table.origin}: no row has {table.header[index]}={absent[0]}; it has {seen}")
        body = body.keep(row for row, cell in enumerate(cells) if cell in kept)
    return table.with_body(body)


def listed_columns(table: Table, columns: Sequence[int]) -> str:
    """By names that choose them. Columns of one name go by their places."""
    header = table.header
    names = [header[at] if header[at] and header.count(header[at]) == 1 else f"column {at + 1}" for at in columns]
    return listed(names) + table.body.encoding_hint()


def listed(names: Sequence[str], most: int = 30) -> str:
    return ", ".join(f"'{name}'" for name in names[:most]) + (
        f" and {len(names) - most} more" if len(names) > most else ""
    )
