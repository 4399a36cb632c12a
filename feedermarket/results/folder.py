"""Reading a run's folder."""

import json
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from feedermarket.core.errors import InputError, suggest
from feedermarket.core.files import read_text
from feedermarket.results.tables import FORMAT, TABLES, empty_table
from feedermarket.scenarios.document import Document


class Results:
    """Each table is an attribute, read from disk as a DataFrame when asked for: `results.prices`."""

    def __init__(self, folder: Path, summary: dict[str, Any], first_day: int = 0) -> None:
        self.folder, self.summary, self._first_day = folder, summary, first_day

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r})"

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_") or name in ("folder", "summary") or name not in self.table_names():
            raise AttributeError(f"the results have no attribute or table '{name}'")
        return self.table(name)

    @property
    def metrics(self) -> dict[str, float]:
        """The run's metrics, by name."""
        metrics: dict[str, float] = self.summary["metrics"]
        return metrics

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The resolved scenario as plain data. Reading it opens no input file and runs no plugin."""
        return Document.read(self.folder / "scenario.yaml").data

    def after_warm_up(self) -> "Results":
        """The same run, with tables that hold only the days which its metrics cover."""
        measured = Results(self.folder, self.summary, self.summary.get("warm_up_days", 0))
        if "settings" in vars(self):
            measured.settings = self.settings
        return measured

    def table_names(self) -> list[str]:
        """The tables that this run has."""
        others = (path for path in self.folder.glob("*.parquet") if path.stem not in TABLES)
        return sorted({*TABLES, *(path.stem for path in others if self._parts(path))})

    def table(self, name: str, columns: list[str] | None = None) -> pd.DataFrame:
        """One table, or some of its columns."""
        return pd.concat(self.days(name, columns), ignore_index=True)

    def days(self, name: str, columns: list[str] | None = None) -> Iterator[pd.DataFrame]:
        """A table one day at a time, for runs too long to hold in memory. There is always at least one part."""
        if name not in self.table_names():
            raise InputError(f"{self.folder}: there is no table '{name}'; {suggest(name, self.table_names())}")
        parts = self._parts(self.folder / f"{name}.parquet")
        if not parts:
            yield empty_table(name)[columns or list(TABLES[name])]
        for part in parts:
            yield pd.read_parquet(part, columns=columns)

    def _parts(self, table: Path) -> list[Path]:
        if table.is_file():
            return [table]
        parts = sorted(part for part in table.glob("day-*.parquet") if part.stem >= f"day-{self._first_day:05d}")
        if self.summary.get("complete", True):
            return parts
        # A kill can leave some tables of an unfinished day.
        return [part for part in parts if part.stem < f"day-{self.summary['days_done']:05d}"]


def read_results(folder: str | Path) -> Results:
    """Open a run's folder. Of an unfinished run it gives the finished days."""
    path = Path(folder) / "summary.json"
    if not path.is_file():
        raise InputError(f"{folder}: holds no results, since it has no summary.json")
    try:
        summary = json.loads(read_text(path))
        version = int(summary["format"])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise InputError(f"{path}: is not a run's summary: {error}") from None
    if version > FORMAT:
        raise InputError(f"{path}: format {version} needs a newer feedermarket")
    return Results(Path(folder), summary)
