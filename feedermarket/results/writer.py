"""Writing a run's folder, a day at a time."""

import itertools
import json
import re
import shutil
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from feedermarket import __version__
from feedermarket.core.errors import InputError
from feedermarket.core.record import Columns, Record
from feedermarket.results.folder import Results
from feedermarket.results.measuring import measure
from feedermarket.results.tables import FORMAT, TABLES, empty_table
from feedermarket.scenarios.schema import Scenario
from feedermarket.series.timegrid import TimeGrid

_PACKAGES = ("numpy", "scipy", "pandas", "pyomo", "highspy", "pandapower", "power-grid-model", "mesa", "simpy")
_RUN_FILES = ("scenario.yaml", "summary.json", "network.json", "report.html")
_ALWAYS_COUNTED = ("solves", "solver_failures", "rounded_solves", "base_case_violations", "flat_tariff_better_periods")


def new_folder(out: str | Path | None, name: str, overwrite: bool = False) -> Path:
    """`out` if nothing in it would be lost, or else the first free `runs/NAME-N`."""
    if out is None:
        stem = re.sub(r"[^A-Za-z0-9_-]+", "_", name)[:60]
        Path("runs").mkdir(exist_ok=True)
        for number in itertools.count(1):
            try:
                (folder := Path("runs") / f"{stem}-{number}").mkdir()
            except FileExistsError:
                continue
            return folder
    folder = Path(str(out))
    if folder.is_file():
        raise InputError(f"{folder}: is a file, not a folder")
    if overwrite and (folder / "summary.json").is_file():
        for path in (*folder.glob("*.parquet"), *(folder / name for name in _RUN_FILES)):
            shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
    clashes = [name for name in (*_RUN_FILES, *(f"{table}.parquet" for table in TABLES)) if (folder / name).exists()]
    if clashes:
        advice = ", or pass --overwrite to replace its results" if "summary.json" in clashes else ""
        raise InputError(f"{folder}: already holds {clashes[0]}; choose another folder{advice}")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    """Write under a hidden name and rename, so that no reader ever sees half a file."""
    hidden = path.with_name(f".{path.name}.part")
    write(hidden)
    hidden.replace(path)


class ResultWriter:
    def __init__(self, folder: Path, scenario: Scenario, grid: TimeGrid) -> None:
        self.folder, self._scenario, self._grid = folder, scenario, grid
        self._summary: dict[str, Any] = {
            "format": FORMAT,
            "scenario": scenario.name,
            "seed": scenario.seed,
            "versions": {"feedermarket": __version__} | {package: version(package) for package in _PACKAGES},
            "synthetic_prices": scenario.prices.day_ahead is None,
            "currency": scenario.prices.currency,
            "complete": False,
            "days_done": 0,
            "metrics": {},
            "warnings": [],
        }

    def begin(self, net: Any, assets: pd.DataFrame) -> None:
        import pandapower

        self._write_summary()
        (self.folder / "scenario.yaml").write_text(self._scenario.to_yaml(), "utf-8")
        (self.folder / "network.json").write_text(pandapower.to_json(net), "utf-8")
        columns = list(dict.fromkeys([*TABLES["assets"], *assets.columns]))
        assets.reindex(columns=columns).to_parquet(self.folder / "assets.parquet", index=False)

    def write_day(self, day: int, tables: dict[str, Columns]) -> None:
        for name, columns in tables.items():
            if len(columns["step"]):
                folder = self.folder / f"{name}.parquet"
                folder.mkdir(exist_ok=True)
                frame = self._frame(name, columns)
                write_whole(folder / f"day-{day:05d}.parquet", lambda path: frame.to_parquet(path, index=False))  # noqa: B023
        self._summary["days_done"] = day + 1
        self._write_summary()

    def finish(self, record: Record, reference_price: float, elapsed_s: float) -> Results:
        for name in TABLES:
            if not (self.folder / f"{name}.parquet").exists():
                empty_table(name).to_parquet(self.folder / f"{name}.parquet", index=False)
        results = Results(self.folder, self._summary)
        counts = dict.fromkeys(_ALWAYS_COUNTED, 0) | {name: int(count) for name, count in sorted(record.counts.items())}
        metrics = measure(results) | counts | {"run_s": round(elapsed_s, 2)}
        self._summary.update(complete=True, reference_price=reference_price, metrics=metrics, warnings=record.warnings)
        self._write_summary()
        return results

    def _frame(self, name: str, columns: Columns) -> pd.DataFrame:
        frame = {}
        for column, values in columns.items():
            if column == "step" or column.endswith("_step"):
                frame["time" if column == "step" else column.removesuffix("_step")] = self._grid.times(values)
            else:
                frame[column] = values.astype(float) if TABLES.get(name, {}).get(column) == "float64" else values
        return pd.DataFrame(frame)

    def _write_summary(self) -> None:
        text = json.dumps(self._summary, indent=2, allow_nan=False)
        write_whole(self.folder / "summary.json", lambda path: path.write_text(text + "\n", "utf-8"))
