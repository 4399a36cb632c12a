"""The hindsight bound of a finished run.

A run's welfare is its injections at the real-time price, less real costs and losses, plus what trading made of that.
One linear program, which knows the true weather and prices, bounds the first part:

    maximize  Σ_t Δt·real-time price[t]·Σ injection[t] - real costs
              + reference price·the gain in stored energy

The second part is counted only where it was a gain that any design could have had. The program has no spreads,
imbalance, losses, tariffs, clouds or failures. Forecasts and reserve cost nothing, and reserve holds nothing back.
After a warm-up, and on every seventh day of a longer run, stores may begin at any level, paid for at the reference
price.

The lower mark has idle devices: PV, wind and engines are off, batteries rest, vehicles charge at once, and all reserve
is bought upstream.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pandas as pd
from scipy import sparse

from feedermarket.assets.asset import Asset, AssetSettings, Site
from feedermarket.core.arrays import Array
from feedermarket.core.errors import RunWarning
from feedermarket.grid.formulations.ac import AcFormulation
from feedermarket.households.plant import HomePlant
from feedermarket.optimize.problem import LinearProblem
from feedermarket.optimize.solvers import solve_cold
from feedermarket.results.folder import Results
from feedermarket.scenarios.inspection import owned_assets, quiet
from feedermarket.scenarios.schema import Scenario
from feedermarket.settlement.ledger import UPSTREAM
from feedermarket.simulation.model import Simulation
from feedermarket.studies.hindsight.devices import RELAXATIONS
from feedermarket.studies.hindsight.homes import add_homes
from feedermarket.studies.hindsight.network import Tangents
from feedermarket.studies.hindsight.program import Program

WINDOW_DAYS = 7
"""A longer run is cut into programs of this length, between which stores may jump at the reference price."""
MOST_HOME_STORE_STEPS = 15_000
"""Beyond this the program would take far longer than the run."""
_MOST_ROUNDS = 8
_SETTLED = 2e-4
_INFLEXIBLE_KINDS = ("passive", "soft_open_point")


@dataclass(frozen=True)
class _Fleet:
    """What hindsight controls."""

    devices: Sequence[tuple[str, Asset, AssetSettings]]
    plants: Sequence[HomePlant]

    @property
    def home_names(self) -> list[str]:
        return [name for plant in self.plants for name in plant.names.tolist()]


class NoBoundError(Exception):
    """With the cause."""


@dataclass(frozen=True)
class Hindsight:
    """No run on this weather, with this run's `trading_gain`, has more welfare than that gain plus `optimum`."""

    optimum: float
    idle: float
    """With devices that do only what their users need, and all reserve bought upstream."""
    trading_gain: float
    notes: list[str]
    flexibility: dict[str, float]
    """By member: the most that its devices could earn over idling, at real-time prices and with no network."""


def hindsight_of(scenario: Scenario, results: Results) -> Hindsight:
    if any(event.kind == "line_outage" for event in scenario.events):
        raise NoBoundError("it does not cover line outages")
    results, simulation = results.after_warm_up(), _unstarted(scenario)
    grid, profiles = simulation.time_grid, simulation.context.profiles
    fleet, ac = _fleet(simulation, results.assets), AcFormulation(simulation.network, scenario.network.limits)
    price, interface, costs = results.upstream.real_time.to_numpy(), results.interface, results.costs
    export_mw, losses_mw = interface.export_mw.to_numpy(), interface.losses_mw.to_numpy()
    of_assets = pd.MultiIndex.from_frame(costs[["agent", "asset"]])
    freed = of_assets.isin([(owner, asset.name) for owner, asset, _ in fleet.devices])
    freed |= costs.agent.isin(fleet.home_names).to_numpy()
    is_a_device = of_assets.isin(pd.MultiIndex.from_frame(results.assets[["agent", "asset"]]))
    held = costs.cost.where(is_a_device, costs.cost.clip(upper=0.0))  # hindsight spends nothing on forecasts
    optimum = idle = -held[~freed].sum()
    flexibility = {member.name: 0.0 for vpp in scenario.vpps for member in vpp.members}
    meters = results.days("meter", ["time", "agent", "asset", "bus", "p_mw", "q_mvar"])
    for first in range(scenario.warm_up_days, scenario.days, WINDOW_DAYS):
        days = range(first, min(first + WINDOW_DAYS, scenario.days))
        span = slice(*(grid.day_start(day) - grid.day_start(scenario.warm_up_days) for day in (days.start, days.stop)))
        program = Program(grid, days, profiles, price[span], results.summary["reference_price"])
        meter = pd.concat(islice(meters, len(days)))
        best, least = _solve_window(program, scenario, ac, fleet, meter, losses_mw[span])
        optimum, idle = optimum + best, idle + least
        for name in flexibility:
            alone = Program(grid, days, profiles, price[span], results.summary["reference_price"])
            flexibility[name] += _flexibility_value(alone, [each[1:] for each in fleet.devices if each[0] == name])

    metrics, hours = results.metrics, grid.step_hours
    physical = hours * (export_mw + losses_mw) @ price - costs.cost.sum()
    if optimum < physical - 1e-6 * (1 + abs(physical) + hours * np.abs(export_mw) @ np.abs(price)):
        raise NoBoundError("a device did what the program does not allow it")
    forward = metrics["day_ahead_gain"] + metrics["intraday_gain"]
    rest = metrics["welfare"] + costs.cost.sum() - hours * export_mw @ price - forward  # spreads, imbalance, reserve
    trading_gain = forward + max(rest, 0.0) + hours * np.maximum(-losses_mw * price, 0.0).sum()
    optimum = max(optimum, physical)  # the solver's rounding
    idle -= _reserve_upstream(results)
    return Hindsight(float(optimum), float(idle), float(trading_gain), _notes(scenario), flexibility)


def _flexibility_value(program: Program, devices: Sequence[tuple[Asset, AssetSettings]]) -> float:
    if not devices:
        return 0.0
    lp = program.lp
    power = lp.variables("power", len(program.steps), cost=-program.price * program.hours)
    sums = lp.constraints("sum", power.shape, [(-1.0, power)], 0.0, 0.0)
    for asset, settings in devices:
        lp.add(sums, RELAXATIONS[type(asset)](program, asset, settings))
    problem = lp.problem()
    return float(problem.cost @ (_solved(program.idle(problem)) - _solved(problem)))


def _unstarted(scenario: Scenario) -> Simulation:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RunWarning)  # the run has given them
        return Simulation(scenario)


def _fleet(simulation: Simulation, assets: pd.DataFrame) -> _Fleet:
    scenario, grid, plants = simulation.settings, simulation.time_grid, [s.homes.plant for s in simulation.households]
    devices = [
        (owner, asset, settings)
        for _, owner, settings in owned_assets(scenario)
        for asset in settings.create(Site(owner, grid, simulation.context.profiles, scenario.seed, quiet))
    ]
    fleet = _Fleet(
        [(owner, asset, settings) for owner, asset, settings in devices if type(asset) in RELAXATIONS], plants
    )
    known = {(owner, asset.name) for owner, asset, _ in devices if not asset.units or type(asset) in RELAXATIONS}
    rows = assets.loc[~assets.agent.isin(fleet.home_names), ["agent", "asset", "kind"]].itertuples(index=False)
    if kinds := sorted({kind for *name, kind in rows if tuple(name) not in known and kind not in _INFLEXIBLE_KINDS}):
        raise NoBoundError(f"it does not cover the kind {', '.join(kinds)}")
    steps = min(scenario.days - scenario.warm_up_days, WINDOW_DAYS) * grid.steps_in(1440)
    if (size := steps * sum(len(stores.homes) for plant in plants for stores in plant.stores)) > MOST_HOME_STORE_STEPS:
        raise NoBoundError(
            f"the homes' stores times the intervals are {size:,}, and it takes at most {MOST_HOME_STORE_STEPS:,}; "
            "raise `step_minutes`"
        )
    return fleet


def _solve_window(
    program: Program, scenario: Scenario, ac: AcFormulation, fleet: _Fleet, meter: pd.DataFrame, losses_mw: Array
) -> tuple[float, float]:
    """The best and the idle welfare of the program's days. Whatever is not in the fleet stays as it was metered."""
    lp, count, worth = program.lp, len(program.steps), program.price * program.hours
    step, terminal = pd.factorize(meter.time)[0], ac.terminals.of(meter.bus.to_numpy())
    run_mva = np.zeros((count, ac.terminals.count), complex)
    np.add.at(run_mva, (step, terminal), meter.p_mw.to_numpy() + 1j * meter.q_mvar.to_numpy())
    buses = np.concatenate([np.array([a.bus for _, a, _ in fleet.devices], int), *(p.buses for p in fleet.plants)])
    terminals = np.unique(ac.terminals.of(buses))
    power = lp.variables("power", (len(terminals), count), cost=-worth)
    sums, run_mw = lp.constraints("sum", power.shape, [(-1.0, power)], 0.0, 0.0), np.zeros(power.shape)
    metered_mw, of_homes = meter.groupby(["agent", "asset"]).p_mw, meter.agent.isin(fleet.home_names).to_numpy()
    for owner, asset, settings in fleet.devices:
        place = terminals.searchsorted(ac.terminals.of(np.array([asset.bus]))[0])
        lp.add(sums[place], RELAXATIONS[type(asset)](program, asset, settings))
        fixed_mw = [asset.fixed_mva(each).real for each in program.steps.tolist()]
        run_mw[place] += metered_mw.get_group((owner, asset.name)).to_numpy() - fixed_mw
    np.add.at(run_mw, (terminals.searchsorted(terminal[of_homes]), step[of_homes]), meter.p_mw.to_numpy()[of_homes])
    for plant in fleet.plants:
        places = terminals.searchsorted(ac.terminals.of(plant.buses))
        np.subtract.at(run_mw, places, add_homes(program, plant, sums[places]))
    inflexible_mw = run_mva.real.sum(1) - run_mw.sum(0)
    tangents, base = Tangents(ac, run_mva, terminals, run_mw), float(worth @ inflexible_mw)
    if not len(terminals):
        return base, base - float(worth @ losses_mw)

    unlimited = lp.problem()
    x = _solved(program.idle(unlimited))
    idle = base - float(unlimited.cost @ x + worth @ tangents.losses_mw(x[power]))

    most_mw = [
        np.inf if each is None else each for each in (scenario.tso.import_limit_mw, scenario.tso.export_limit_mw)
    ]
    lower = np.minimum(-most_mw[0] - inflexible_mw, run_mw.sum(0))
    upper = np.maximum(most_mw[1] + losses_mw - inflexible_mw, run_mw.sum(0))
    lp.put(lp.constraints("interface", count, lower=lower, upper=upper), power, 1.0)
    problem = lp.problem()
    x = _solved(problem)
    for _ in range(0 if scenario.dso.controls else _MOST_ROUNDS):
        has_new = tangents.renew(x[power])
        if not tangents:
            break
        before, x = problem.cost @ x, _solved(_with_rows(problem, *tangents.rows(power, len(x))))
        if not has_new and abs(problem.cost @ x - before) <= _SETTLED * abs(base - before - idle):
            break
    return base - float(problem.cost @ x), idle


def _with_rows(problem: LinearProblem, matrix: sparse.csc_array, upper: Array) -> LinearProblem:
    return replace(
        problem,
        matrix=sparse.vstack([problem.matrix, matrix], format="csc"),
        row_lower=np.append(problem.row_lower, np.full(len(upper), -np.inf)),
        row_upper=np.append(problem.row_upper, upper),
    )


def _solved(problem: LinearProblem) -> Array:
    solution = solve_cold(problem)
    if not solution.usable:
        raise NoBoundError("its program has no finite optimum")
    return solution.x


def _reserve_upstream(results: Results) -> float:
    if "reserve_needs" not in results.table_names():
        return 0.0
    prices = results.reserves.query(f"agent == '{UPSTREAM}'")
    needs = results.reserve_needs.merge(
        prices[["time", "product", "price"]], on=["time", "product"], suffixes=("_", "")
    )
    return float((needs.need_mw * needs.price * needs.minutes).sum() / 60)


def _notes(scenario: Scenario) -> list[str]:
    notes = []
    if scenario.dso.controls:
        notes.append(f"With `dso.{scenario.dso.controls[0]}`, hindsight leaves out the network's limits.")
    if scenario.warm_up_days or scenario.days > WINDOW_DAYS:
        notes.append("After a warm-up, and after each week, its stores may begin at any level, at the reference price.")
    return notes
