"""Repeat-the-day (Lee and Won, 2021): the same simulation again and again, until the members' errors settle.

Each iteration is a new `Simulation` of the same scenario, so it has the same weather, prices, forecasts and starting
states. Only what the incentive scheme and the members have learned is carried over.
"""

import warnings
from copy import deepcopy
from typing import Any

import numpy as np

from feedermarket.agents.member_accounts import Learned
from feedermarket.core.errors import RunWarning
from feedermarket.scenarios.schema import Scenario
from feedermarket.simulation.model import Simulation


def begin(scenario: Scenario) -> Simulation:
    """The simulation whose tables are a run's results: under `incentives.repeat_day`, that of the last iteration.

    One of a single day comes back finished. A longer one is set to run again, so that its days can stream to disk.
    """
    settings = scenario.incentives
    if not settings.repeat_day or not any(vpp.members for vpp in scenario.vpps):
        return Simulation(scenario)
    history: list[dict[str, Any]] = []
    functions: list[dict[str, Any]] = []
    learned: list[Learned] = []
    last_rates = np.array(np.nan)
    with warnings.catch_warnings():
        for iteration in range(1, settings.max_iterations + 1):
            simulation, started_with = _simulation(scenario, learned), learned
            rows = _run_through(simulation)
            rates = np.array([row["error_rate"] for row in rows])
            changes, last_rates = np.abs(rates - last_rates), rates
            history += [
                {"iteration": iteration, **row, "error_change": x} for row, x in zip(rows, changes, strict=True)
            ]
            functions += [{"iteration": iteration, **rows} for rows in _pricing_functions(simulation)]
            converged = bool(changes.max() < settings.stopping_tolerance)
            if converged:
                break
            learned = [vpp.membership.accounts.learned() for vpp in simulation.vpps]
            warnings.simplefilter("ignore", RunWarning)  # they are the same each time
    if scenario.days > 1:
        simulation = _simulation(scenario, started_with)
    if not converged:
        simulation.record.warn(f"the repeated day did not settle in {iteration} iterations")
    simulation.record.counts.update(iterations=iteration, converged=int(converged))
    for row in history:
        simulation.record.add("iterations", 0, **row)
    for columns in functions:
        simulation.record.add("pricing_iterations", 0, **columns)
    return simulation


def _pricing_functions(simulation: Simulation) -> list[dict[str, Any]]:
    return [
        {"vpp": vpp.name, "agent": member.name, **columns}
        for vpp in simulation.vpps
        for member, columns in zip(vpp.members, vpp.membership.accounts.latest_functions, strict=True)
        if columns
    ]


def _simulation(scenario: Scenario, learned: list[Learned]) -> Simulation:
    simulation = Simulation(scenario)
    for vpp, each in zip(simulation.vpps, deepcopy(learned), strict=False):
        vpp.membership.accounts.resume(each)
    return simulation


def _run_through(simulation: Simulation) -> list[dict[str, Any]]:
    """Returns each member's last day."""
    grid = simulation.time_grid
    for day in range(grid.days):
        while simulation.interval < grid.day_start(day + 1):
            simulation.step()
        if grid.days > 1:
            simulation.record.take(simulation.interval)
    return [
        {"vpp": vpp.name, "agent": member.name, **numbers}
        for vpp in simulation.vpps
        for member, numbers in zip(vpp.members, vpp.membership.accounts.latest, strict=True)
    ]
