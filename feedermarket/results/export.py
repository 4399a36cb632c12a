"""Tables as CSV and xlsx, in which users' text stays text."""

import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from feedermarket.core.errors import InputError

Parts = Iterable[pd.DataFrame]
"""One table in pieces, so that a long one is never in memory whole."""

SHEET_ROWS = 1_048_576
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_OTHER_FORMATS = frozenset(
    f".{kind}"
    for kind in [
        "pdf",
        "png",
        "svg",
        "jpg",
        "jpeg",
        "html",
        "htm",
        "json",
        "xml",
        "txt",
        "tsv",
        "xls",
        "xlsm",
        "ods",
        "docx",
        "parquet",
        "feather",
        "h5",
        "zip",
        "gz",
    ]
)
"""Names that ask for a file, so that a folder of that name would be a surprise."""


def csv_text(table: pd.DataFrame, header: bool = True) -> str:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe, since CSV has no types."""
    cells = _with_times_as_text(table)
    for column in cells.select_dtypes(["object", "string", "category"]):
        cells[column] = pd.Series([_defused(cell) for cell in cells[column]], cells.index, object)
    text: str = cells.rename(columns=_defused).to_csv(index=False, header=header, lineterminator="\n")
    return text


def write_csv(table: pd.DataFrame | Parts, path: str | Path) -> Path:
    with Path(path).open("w", encoding="utf-8", newline="") as file:
        for number, part in enumerate(_parts(table)):
            file.write(csv_text(part, header=number == 0))
    return Path(path)


def write_xlsx(tables: Mapping[str, pd.DataFrame | Parts], path: str | Path) -> Path:
    """A sheet for each table. One that is too long for a sheet goes on in `NAME 2`, `NAME 3` and so on."""
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    for name, table in tables.items():
        sheet, sheets, rows = None, 0, 0
        for part in map(_with_times_as_text, _parts(table)):
            if sheet is None:
                sheet, sheets, rows = _new_sheet(book, name, part), 1, 1
            for row in part.itertuples(index=False):
                if rows == SHEET_ROWS:
                    sheet, sheets, rows = _new_sheet(book, f"{name[:26]} {sheets + 1}", part), sheets + 1, 1
                sheet.append([_cell(sheet, value) for value in row])
                rows += 1
    book.save(path)
    return Path(path)


def export_tables(tables: Mapping[str, pd.DataFrame | Parts], out: Path, overwrite: bool = False) -> list[Path]:
    """Write one workbook if `out` ends in .xlsx, one table if it ends in .csv, and else a folder of CSV files."""
    kind = out.suffix.lower()
    if kind in _OTHER_FORMATS and not out.is_dir():
        raise InputError(f"{out}: tables are not written as {kind}; give FILE.xlsx, FILE.csv or a folder's name")
    if kind == ".csv" and len(tables) != 1:
        raise InputError(f"{out}: a CSV file holds one table; choose it with --table, or give a folder")
    paths = [out] if kind in (".csv", ".xlsx") else [out / f"{name}.csv" for name in tables]
    taken = [path for path in paths if path.exists()]
    if taken and not overwrite:
        raise InputError(f"{taken[0]}: exists; choose another name, or pass --overwrite")
    paths[0].parent.mkdir(parents=True, exist_ok=True)
    if kind == ".xlsx":
        return [write_xlsx(tables, out)]
    return [write_csv(table, path) for table, path in zip(tables.values(), paths, strict=True)]


def _parts(table: pd.DataFrame | Parts) -> Parts:
    return [table] if isinstance(table, pd.DataFrame) else table


def _with_times_as_text(table: pd.DataFrame) -> pd.DataFrame:
    """ISO 8601 in UTC, since a spreadsheet's own times have no zone."""
    cells = table.copy()
    for column in cells.select_dtypes("datetimetz"):
        codes, times = pd.factorize(cells[column], use_na_sentinel=False)
        cells[column] = times.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ").to_numpy()[codes]
    return cells


def _defused(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def restored_text(cell: Any) -> Any:
    """A cell of one of our CSV files, without the apostrophe that kept it from being a formula."""
    return cell[1:] if isinstance(cell, str) and cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def _new_sheet(book: Any, title: str, table: pd.DataFrame) -> Any:
    sheet = book.create_sheet(re.sub(r"[\[\]:*?/\\]", "_", title)[:31])
    sheet.freeze_panes = "A2"
    sheet.append([_cell(sheet, str(column)) for column in table.columns])
    return sheet


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, float) and math.isinf(value):
        value = str(value)
    if not isinstance(value, str):
        return None if pd.isna(value) else value
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", value))
    cell.data_type = "s"
    return cell
