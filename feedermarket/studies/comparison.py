"""One scenario under every combination of some settings, on the same weather."""

import itertools
import multiprocessing
import os
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd

from feedermarket.core.errors import InputError, RunWarning
from feedermarket.results.headline import HEADLINE
from feedermarket.results.report.page import write_page
from feedermarket.results.writer import new_folder
from feedermarket.scenarios.loading import ScenarioSource, load
from feedermarket.scenarios.schema import Scenario
from feedermarket.simulation.runner import Progress, run


def compare(
    scenario: ScenarioSource = "three_vpps",
    vary: Mapping[str, Sequence[Any]] | None = None,
    seeds: int = 1,
    *,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    jobs: int = 1,
    plugins: bool = False,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Run each combination in `vary` with `seeds` seeds from the scenario's own. Returns `comparison.csv`."""
    vary = dict(vary or {})
    if seeds < 1 or jobs < 1:
        raise InputError("`seeds` and `jobs` must be at least 1")
    designs = [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]
    loaded = [load(scenario, {**(overrides or {}), **design}, plugins=plugins) for design in designs]
    cases = [
        (design, each.model_copy(update={"seed": each.seed + offset}))
        for design, each in zip(designs, loaded, strict=True)
        for offset in range(seeds)
    ]
    folder = new_folder(out, f"{loaded[0].name}-comparison")
    arguments = [each for _, each in cases], [folder / f"run-{number + 1:04d}" for number in range(len(cases))]
    rows = []
    with ProcessPoolExecutor(min(jobs, os.cpu_count() or 1), multiprocessing.get_context("spawn")) as pool:
        for (design, each), metrics in zip(cases, (map if jobs == 1 else pool.map)(_run_one, *arguments), strict=True):
            rows.append({**design, "seed": each.seed, **metrics})
            if progress is not None:
                progress(len(rows), len(cases))
    table = pd.DataFrame(rows)
    table.to_csv(folder / "comparison.csv", index=False)
    shown = table[[*vary, "seed", *(name for name in HEADLINE if name in table)]].round(4).astype(str)
    write_page(folder / "report.html", f"{loaded[0].name}: comparison", [], [list(shown), *shown.to_numpy()], {})
    table.attrs["folder"] = str(folder)
    return table


def _run_one(scenario: Scenario, folder: Path) -> dict[str, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RunWarning)
        return run(scenario, folder).metrics
