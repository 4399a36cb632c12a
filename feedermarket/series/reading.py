"""Reading a time series from a plain time-and-value CSV file or a SMARD export."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from feedermarket.core.arrays import Array
from feedermarket.core.errors import InputError, suggest

_SMARD_TIME_COLUMNS = {"Datum von": "%d.%m.%Y %H:%M", "Start date": "%b %d, %Y %I:%M %p"}


@dataclass(frozen=True)
class TimeSeries:
    """Values over intervals, given in seconds since 1970 UTC, sorted and not overlapping. NaN is a gap."""

    start_s: Array
    end_s: Array
    values: Array


def read_series(path: Path, column: str | None = None, timezone: str | None = None) -> TimeSeries:
    try:
        lines = path.read_text("utf-8-sig").splitlines()
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: cannot be read as UTF-8 text: {error}") from error
    reader = csv.reader(lines, delimiter=";" if lines and ";" in lines[0] else ",")
    rows = {line: [cell.strip() for cell in row] for line, row in enumerate(reader, 1) if any(row)}
    if len(rows) < 3:
        raise InputError(f"{path}: needs a header and at least two rows")
    header = rows.pop(next(iter(rows)))
    for line, row in rows.items():
        if len(row) != len(header):
            raise InputError(f"{path}, line {line}: has {len(row)} fields, but the header has {len(header)}")
    table = pd.DataFrame(rows.values(), index=list(rows), columns=header)

    smard_format = _SMARD_TIME_COLUMNS.get(header[0])
    cells = table[_choose_column(path, header[2 if smard_format else 1 :], column)].replace("-", "")
    numbers = cells
    if header[0] == "Datum von":
        numbers = cells.str.replace(".", "").str.replace(",", ".")
    elif smard_format:
        numbers = cells.str.replace(",", "")
    values = pd.to_numeric(numbers, errors="coerce")
    _refuse_first(path, cells, ~np.isfinite(values) & (cells != ""), "is not a number")

    stamps = table[header[0]]
    start_s = _parse_times(path, stamps, smard_format, timezone or ("Europe/Berlin" if smard_format else None))
    _refuse_first(path, stamps, pd.Series(start_s).duplicated().to_numpy(), "appears twice")
    order = np.argsort(start_s)
    return TimeSeries(start_s[order], start_s[order] + np.diff(start_s[order]).min(), values.to_numpy(float)[order])


def _choose_column(path: Path, names: list[str], wanted: str | None) -> str:
    matches = [wanted] if wanted in names else [name for name in names if name.startswith(wanted or "")]
    if len(matches) == 1:
        return str(matches[0])
    if matches:
        raise InputError(f"{path}: choose a column with `column` or --price-column: {', '.join(map(str, matches))}")
    raise InputError(f"{path}: no column begins with '{wanted or ''}'; {suggest(wanted or '', names)}")


def _parse_times(path: Path, stamps: pd.Series, layout: str | None, timezone: str | None) -> Array:
    zoned = stamps.str.contains(r":\d\d(?:\.\d+)?\s*(?:Z|[+-]\d\d:?\d\d)$")
    _refuse_first(path, stamps, zoned != zoned.iloc[0], "mixes times with and without a UTC offset")
    times = pd.to_datetime(stamps, format=layout or "ISO8601", errors="coerce", utc=bool(zoned.iloc[0]))
    _refuse_first(path, stamps, times.isna(), "is not a time such as 2024-05-09T13:00Z")
    if not zoned.iloc[0]:
        if timezone is None:
            raise InputError(f"{path}: the times have no UTC offset; add one, or set `timezone`")
        times = times.dt.tz_localize(timezone, ambiguous=~times.duplicated().to_numpy(), nonexistent="NaT")
        _refuse_first(path, stamps, times.isna(), f"does not exist in {timezone}")
    seconds: Array = pd.DatetimeIndex(times).as_unit("s").asi8
    return seconds


def _refuse_first(path: Path, cells: pd.Series, bad: Array, cause: str) -> None:
    if bad.any():
        line = cells.index[np.asarray(bad)][0]
        raise InputError(f"{path}, line {line}: '{cells[line]}' {cause}")
