"""Reading a study's folder."""

import json
import re
import warnings
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from feedermarket.core.errors import InputError, RunWarning
from feedermarket.results.folder import Results, read_results
from feedermarket.results.surplus import surplus
from feedermarket.studies import statistics

FORMAT = 1
MANIFEST = "study.json"
REPORT_ERROR = "report.error.txt"


class Study:
    """A comparison's runs, and the tables that sum them up. A `baseline` is some of the varied keys with values."""

    def __init__(self, folder: Path, manifest: dict[str, Any]) -> None:
        self.folder, self.manifest = folder, manifest
        self.keys: list[str] = manifest["keys"]

    def __repr__(self) -> str:
        return f"Study({str(self.folder)!r})"

    @cached_property
    def results(self) -> dict[str, Results]:
        """Each finished run, by the name of its folder."""
        folders = (self.folder / run["run"] for run in self.manifest["runs"])
        return {folder.name: read_results(folder) for folder in folders if (folder / "summary.json").is_file()}

    @property
    def currency(self) -> str:
        return next((results.summary["currency"] for results in self.results.values()), "money")

    @cached_property
    def assets(self) -> pd.DataFrame:
        """Every device that any design has."""
        tables = [results.assets for results in self.results.values()]
        return pd.concat(tables, ignore_index=True).drop_duplicates(["agent", "asset"])

    @cached_property
    def designs(self) -> list[dict[str, Any]]:
        return list({json.dumps(run["design"]): run["design"] for run in self.manifest["runs"]}.values())

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """One row a run: the varied keys, `seed`, the metrics, `status`, `error` and `run`."""
        runs = self.manifest["runs"]
        metrics = pd.DataFrame([self._metrics(run["run"]) for run in runs])
        states = pd.DataFrame([self._state(run["run"]) for run in runs], columns=["status", "error", "run"])
        table = pd.concat([self._places(), metrics, states], axis=1)
        table.attrs["folder"] = str(self.folder)
        return table

    @cached_property
    def surpluses(self) -> pd.DataFrame:
        """One row a run and a column for each agent: money received, less money paid and real costs."""
        names = [run["run"] for run in self.manifest["runs"]]
        by_run = {name: surplus(results) for name, results in self.results.items()}
        return pd.DataFrame(by_run, dtype=float).T.fillna(0.0).reindex(names)

    def baseline(self, wanted: Mapping[str, Any] | None = None) -> dict[str, Any]:
        return self.designs[statistics.find_design(self.designs, wanted or self.manifest["baseline"])]

    def means(self, confidence: float = 0.95) -> pd.DataFrame:
        """For each design and metric: `seeds`, `mean`, `low` and `high`."""
        return statistics.means(self.comparison, self.keys, confidence)

    def differences(self, baseline: Mapping[str, Any] | None = None, confidence: float = 0.95) -> pd.DataFrame:
        """As `means`, for each design less the baseline on the same seed."""
        return statistics.paired_differences(self.comparison, self.keys, self.baseline(baseline), confidence)

    def gains(self, baseline: Mapping[str, Any] | None = None, confidence: float = 0.95) -> pd.DataFrame:
        """As `differences`, for each agent's surplus. A design's gains add up to its difference in welfare."""
        agents = self.surpluses.columns
        numbered = self.surpluses.set_axis(range(len(agents)), axis=1)  # an agent may be called `seed`
        table = pd.concat([self._places(), numbered.reset_index(drop=True)], axis=1)
        gains = statistics.paired_differences(table, self.keys, self.baseline(baseline), confidence)
        return gains.assign(metric=[agents[number] for number in gains.metric]).rename(columns={"metric": "agent"})

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "comparison": self.comparison,
            "means": self.means(),
            "differences": self.differences(),
            "gains": self.gains(),
        }

    def _places(self) -> pd.DataFrame:
        return pd.DataFrame([{**run["design"], "seed": run["seed"]} for run in self.manifest["runs"]])

    def _metrics(self, name: str) -> dict[str, float]:
        return self.results[name].metrics if name in self.results else {"welfare": float("nan")}

    def _state(self, name: str) -> tuple[str, str, str]:
        if name in self.results:
            return "ok", "", name
        log = self.folder / f"{name}.error.txt"
        return ("failed", log.read_text("utf-8").partition("\n")[0], name) if log.is_file() else ("pending", "", name)


def warnings_of(runs: Iterable[Results]) -> list[str]:
    """What some finished runs warned of, each thing once."""
    found: dict[str, None] = {}
    for results in runs:
        found |= dict.fromkeys(results.summary["warnings"])
        if results.metrics["solver_failures"]:
            found[f"{results.folder}: some solves failed, and their agents kept the last plan"] = None
    return list(found)


def pass_on_warnings(runs: Iterable[Results]) -> None:
    """A study's runs are silent, so one that has no report must speak for them."""
    for message in warnings_of(runs):
        warnings.warn(message, RunWarning, stacklevel=3)


def is_study(folder: str | Path) -> bool:
    return (Path(folder) / MANIFEST).is_file()


def read_study(study: str | Path | pd.DataFrame) -> Study:
    """From its folder, or from the table that `compare` returned."""
    if isinstance(study, pd.DataFrame) and "folder" not in study.attrs:
        raise InputError("the table does not come straight from `compare`; give the study's folder")
    folder = Path(study.attrs["folder"] if isinstance(study, pd.DataFrame) else study)
    try:
        manifest = json.loads((folder / MANIFEST).read_text("utf-8"))
        is_newer = int(manifest["format"]) > FORMAT
        if not is_newer:
            _check(manifest)
    except OSError:
        raise InputError(f"{folder}: holds no study, since it has no {MANIFEST}") from None
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder / MANIFEST}: is not a study's list of runs: {error}") from None
    if is_newer:
        raise InputError(f"{folder / MANIFEST}: format {manifest['format']} needs a newer feedermarket")
    return Study(folder, manifest)


def _check(manifest: dict[str, Any]) -> None:
    missing = {"name", "description", "keys", "baseline", "runs"} - set(manifest)
    if missing or not manifest["runs"]:
        raise ValueError(f"it has no `{min(missing, default='runs')}`")
    for run in manifest["runs"]:
        is_whole = {"seed", "fingerprint"} <= set(run) and list(run["design"]) == manifest["keys"]
        if not (is_whole and re.fullmatch(r"run-\d+", run["run"])):
            raise ValueError(f"the entry of '{run['run']}' is damaged")
