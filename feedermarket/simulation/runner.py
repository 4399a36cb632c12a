"""Running a scenario into a folder of results."""

import time
from collections.abc import Callable
from pathlib import Path

from feedermarket.results.folder import Results
from feedermarket.results.report.page import write_report
from feedermarket.results.writer import ResultWriter, new_folder
from feedermarket.scenarios.loading import ScenarioSource, load
from feedermarket.scenarios.schema import Scenario
from feedermarket.simulation.model import Simulation

Progress = Callable[[int, int], None]
"""Called with the work done and the work in all."""


def run(
    scenario: ScenarioSource = "three_vpps",
    out: str | Path | None = None,
    *,
    overwrite: bool = False,
    report: bool = True,
    progress: Progress | None = None,
) -> Results:
    """Simulate a scenario, writing its tables day by day to `out`, or to a new folder under `runs/`."""
    started = time.perf_counter()
    scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
    simulation = Simulation(scenario)
    grid = simulation.time_grid
    writer = ResultWriter(new_folder(out, scenario.name, overwrite), scenario, grid)
    writer.begin(simulation.network.net, simulation.assets())
    for day in range(scenario.days):
        while simulation.interval < grid.day_start(day + 1):
            simulation.step()
            if progress is not None:
                progress(simulation.interval, grid.steps)
        writer.write_day(day, simulation.record.take(simulation.interval))
    results = writer.finish(simulation.record, simulation.prices.reference, time.perf_counter() - started)
    if report:
        write_report(results)
    return results
