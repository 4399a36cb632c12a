"""A user's table with named columns, however it was saved.

Series, orders, links, requests, charging sessions and lists of assets are all read alike:

- The format is CSV, xlsx, Parquet or JSON, also inside gzip or zip. The content decides, not the file's name.
- Text is UTF-8 or UTF-16, with or without a byte-order mark. Anything else is read as Windows-1252, with a warning
  where a name may be garbled, unless `encoding` names another, such as `cp932`.
- Cells are separated by commas, semicolons, tabs, bars or spaces, or as Excel's `sep=` line says. A mark that the rows
  have and the header lacks is part of a cell.
- Titles, empty rows, `#` comments, repeated headers and a closing total are left out.
- A column's name may have any letter case and punctuation. `export_kw` or `Export (kW)` serves for `export_mw`, and is
  converted.
"""

import re
import unicodedata
import warnings
from collections.abc import Sequence
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.core.errors import InputError, RunWarning
from feedermarket.core.files import LEGACY_ENCODING
from feedermarket.series.io.formats import read_sheets
from feedermarket.series.io.numbers import DecimalMark, is_missing, is_number, parse_numbers
from feedermarket.series.io.sheets import Sheet, choose_sheets
from feedermarket.series.io.units import is_only_a_unit, unit_in

_TITLE_ROWS = 100
_TOTALS = ("total", "totals", "grand_total", "sum", "summe", "gesamt")
_MEGA_UNIT = re.compile(r"(?<!_per)_m(wh?|var?)$")


def column_key(name: str) -> str:
    """A column's name without its letter case and punctuation: `Export (MW)` is `export_mw`."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name).casefold()).strip("_")


def kilo_key(key: str) -> str:
    """The same name in kW, kWh, kVA or kVAr."""
    return _MEGA_UNIT.sub(r"_k\1", key)


def _spellings(name: str) -> tuple[str, str]:
    """As it is and in kilo-units, without breaks between words: `SpotPrice` is also `Spot price`."""
    return column_key(name).replace("_", ""), kilo_key(column_key(name)).replace("_", "")


class Table:
    """The rows under a header. A column that the file lacks reads as empty."""

    def __init__(self, header: list[str], body: Sheet, decimal: DecimalMark | None = None, setting: str = "") -> None:
        self.header, self.body, self.origin = header, body, body.origin
        self.lines: Array = np.array(body.lines, int)
        """Each row's line in the file."""
        self._keys, self._decimal, self._setting = [_spellings(name)[0] for name in header], decimal, setting

    def __len__(self) -> int:
        return len(self.lines)

    def with_body(self, body: Sheet) -> "Table":
        return Table(self.header, body, self._decimal, self._setting)

    def has(self, column: str) -> bool:
        return self.index(column) is not None

    def index(self, column: str) -> int | None:
        names = _spellings(column)
        found = [index for index, key in enumerate(self._keys) if key in names]
        if len(found) > 1:
            raise InputError(f"{self.origin}: has {len(found)} columns for `{column}`; keep one")
        return found[0] if found else None

    def text(self, column: str) -> Array:
        """Trimmed cells in their own letter case, as an array of `str` objects."""
        index = self.index(column)
        cells = [""] * len(self) if index is None else [str(cell) for cell in self.body.column(index)]
        if not all(map(str.isascii, cells)):
            cells = [unicodedata.normalize("NFC", cell) for cell in cells]
            if self.body.encoding == LEGACY_ENCODING:
                message = f"{self.origin} is not UTF-8, so `{column}` was read as {LEGACY_ENCODING}"
                warnings.warn(message, RunWarning, stacklevel=2)
        return np.array(cells, object)

    def numbers(self, column: str) -> Array:
        """NaN where a cell is empty. A column such as `export_kw` serves for `export_mw`, converted."""
        index = self.index(column)
        if index is None:
            return np.full(len(self), np.nan)
        values = parse_numbers(self.body, index, self.header[index], self._decimal, self._setting)
        return values if self._keys[index] == _spellings(column)[0] else values / 1000

    def other_names(self, known: Sequence[str]) -> list[str]:
        taken = {self.index(column) for column in known}
        return [name for index, name in enumerate(self.header) if index not in taken and column_key(name)]

    def other_columns(self, known: Sequence[str]) -> dict[str, Array]:
        """By their own names, as numbers where every filled cell is one. A code such as 007 stays text."""
        columns = {}
        for name in self.other_names(known):
            columns[name] = self.text(name)
            filled = {cell for cell in columns[name].tolist() if not is_missing(cell)}
            if filled and all(is_number(cell) and not re.match(r"0\d|\d{16}", cell) for cell in filled):
                with suppress(InputError):
                    columns[name] = self.numbers(name)
        return columns

    def refuse(self, bad: Array, cause: str) -> None:
        """Raise an error that names the first line where `bad` is true."""
        if np.any(bad):
            raise self.body.error(int(np.argmax(bad)), cause)


def read_table(
    path: str | Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    sheet: str | None = None,
    decimal: DecimalMark | None = None,
    decimal_setting: str = "",
    encoding: str | None = None,
) -> Table:
    """The table whose header is the first row that has every required column.

    Other columns are ignored, unless one looks like a misspelt optional column.
    """
    sheets = choose_sheets(read_sheets(Path(path), encoding), sheet, Path(path))
    nearest = [(*_best_header(each, required), each) for each in sheets]
    found = [(row, each) for missing, row, each in nearest if not missing]
    if not found:
        missing, row, each = min(nearest, key=lambda candidate: len(candidate[0]))
        wanted, seen = ", ".join(f"`{name}`" for name in missing), ", ".join(each.rows[row])[:300]
        hint = "" if wanted.isascii() else each.encoding_hint()
        raise each.error(row, f"the header has no column {wanted}; it has: {seen}{hint}")
    if len(found) > 1:
        names = ", ".join(each.name for _, each in found)
        raise InputError(f"{path}: several sheets hold such a table ({names}); keep one, or name it with `sheet`")
    row, chosen = found[0]
    header = chosen.rows[row]
    body = chosen.keep(index for index in range(row + 1, len(chosen.rows)) if chosen.rows[index] != header)
    body.check_width(len(header))
    table = _without_units_and_total(Table(header, body, decimal, decimal_setting), required)
    known = {key for name in (*required, *optional) for key in _spellings(name)}
    absent = [column_key(name) for name in optional if not table.has(name)]
    for name in header:
        if _spellings(name)[0] not in known and (meant := _misspelt(column_key(name), absent)):
            raise chosen.error(row, f"unknown column '{name}'; did you mean '{meant}'?")
    return table


def _without_units_and_total(table: Table, required: Sequence[str]) -> Table:
    rows, kept = table.body.rows, list(range(len(table)))
    if len(rows) > 1 and not column_key(rows[0][0]) and all(is_only_a_unit(cell) for cell in rows[0] if cell):
        for name, cell in zip(table.header, rows[0], strict=False):
            below, named = unit_in(cell), unit_in(name)
            if below is not None and below.factor != (named.factor if named else 1):
                raise table.body.error(0, f"`{name}` is not read in {cell}; convert it, or end its name with its unit")
        kept.pop(0)
    if len(rows) > 1 and column_key(rows[-1][0]) in _TOTALS:
        needed = [index for index in map(table.index, required) if index is not None]
        if any(index >= len(rows[-1]) or not rows[-1][index] for index in needed):
            kept.pop()
    return table if len(kept) == len(rows) else table.with_body(table.body.keep(kept))


def _misspelt(key: str, absent: list[str]) -> str | None:
    without_unit = [name for name in absent if _MEGA_UNIT.sub("", name) == key]
    return next(iter(without_unit or get_close_matches(key, absent, n=1, cutoff=0.85)), None)


def _best_header(sheet: Sheet, required: Sequence[str]) -> tuple[list[str], int]:
    """What the row with the most required columns lacks, and that row."""
    candidates = []
    for index, row in enumerate(sheet.rows[:_TITLE_ROWS]):
        keys = {_spellings(cell)[0] for cell in row}
        missing = [name for name in required if keys.isdisjoint(_spellings(name))]
        if not missing:
            return [], index
        candidates.append((missing, index))
    return min(candidates, key=lambda candidate: len(candidate[0]))
