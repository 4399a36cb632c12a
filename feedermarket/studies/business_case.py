"""What portfolios of new assets earn under sets of services, and whether they pay for themselves."""

import itertools
import math
import warnings
from collections.abc import Collection, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from feedermarket.core.errors import InputError, RunWarning
from feedermarket.results.export import write_csv
from feedermarket.results.folder import Results, read_results
from feedermarket.results.writer import new_folder
from feedermarket.scenarios.loading import load
from feedermarket.scenarios.schema import Scenario
from feedermarket.simulation.runner import Progress
from feedermarket.studies.business_settings import BusinessCaseSettings, Keys, read_business_case
from feedermarket.studies.choosing import vpp_index
from feedermarket.studies.definition import layered
from feedermarket.studies.investment import equivalent_annual_cost, net_present_value, payback_years
from feedermarket.studies.local import run_locally
from feedermarket.studies.study import pass_on_warnings
from feedermarket.studies.task import Job

DAYS_A_YEAR = 365
_VALUES = "business_case.csv"
_ENERGY_ITEMS = ("day_ahead", "intraday", "real_time", "imbalance")


@dataclass(frozen=True)
class BusinessCase:
    values: pd.DataFrame
    """One row for each portfolio and set of services. A payback that never comes is infinite."""
    revenue: pd.DataFrame
    """The yearly revenue stack: what each item gains over the same VPP with none of the components."""
    folder: Path


@dataclass(frozen=True)
class _Case:
    services: str
    bought: frozenset[str]
    weight: float
    scenario: Scenario
    investor: int
    """Its place among the scenario's VPPs."""

    @property
    def vpp(self) -> str:
        return self.scenario.vpps[self.investor].name


def revenue_stack(results: Results, vpp: str) -> pd.Series:
    """A VPP's profit by item: its ledger, less the real costs of its own assets. All energy trades are `energy`."""
    ledger, costs = results.ledger, results.costs
    received = ledger.amount * ((ledger.payee == vpp).astype(int) - (ledger.payer == vpp))
    items = ledger["item"].mask(ledger["item"].isin(_ENERGY_ITEMS), "energy")
    own = costs[costs.agent == vpp]
    stack = received.groupby(items).sum().sub(own.groupby("item").cost.sum(), fill_value=0.0)
    return stack[stack != 0]


def business_case(
    study: str | Path | Mapping[str, Any],
    out: str | Path | None = None,
    *,
    jobs: int = 1,
    plugins: bool = False,
    progress: Progress | None = None,
) -> BusinessCase:
    """Simulate every portfolio, and none, under every set of services. Writes `business_case.csv` and `revenue.csv`."""
    if jobs < 1:
        raise InputError("`jobs` must be at least 1")
    settings = read_business_case(study)
    cases = _cases(settings, plugins)
    for name in (_VALUES, "run-0001") if out is not None else ():
        if Path(str(out), name).exists():
            raise InputError(f"{out}: already holds {name}; choose another folder")
    folder = new_folder(out, f"{cases[0].scenario.name}-business-case")
    runs: dict[tuple[str, frozenset[str]], list[tuple[_Case, Results]]] = {}
    for case, results in zip(cases, _simulate(cases, folder, jobs, progress), strict=True):
        runs.setdefault((case.services, case.bought), []).append((case, results))
    yearly = {key: _yearly_stack(periods) for key, periods in runs.items()}
    values, revenue = [], []
    for (portfolio, names), services in itertools.product(settings.portfolios.items(), settings.service_sets):
        named, key = {"portfolio": portfolio, "services": services}, (services, frozenset(names))
        gain = yearly[key].sub(yearly[services, frozenset()], fill_value=0.0)
        revenue += [{**named, "item": item, "yearly_revenue": amount} for item, amount in gain.items()]
        left_out = {kind for case, results in runs[key] for kind in _left_out(case, results)}
        values.append({**named, **appraise(settings, names, gain.sum()), "left_out": " ".join(sorted(left_out))})
    found = BusinessCase(
        pd.DataFrame(values), pd.DataFrame(revenue, columns=["portfolio", "services", "item", "yearly_revenue"]), folder
    )
    write_csv(found.values.assign(payback_years=found.values.payback_years.map(payback_text)), folder / _VALUES)
    write_csv(found.revenue, folder / "revenue.csv")
    return found


def payback_text(years: float) -> str:
    return "never" if math.isinf(years) else f"{years:.2f}"


def appraise(settings: BusinessCaseSettings, names: tuple[str, ...], yearly_revenue: float) -> dict[str, float]:
    """A component that wears out before the study's last year is bought again, for the share of its life still needed.

    That share is its equivalent annual cost in each of those years. Payback counts the first purchase alone.
    """
    parts, rate, years = [settings.components[name] for name in names], settings.discount_rate, settings.years
    capital, yearly_cost = sum(part.capital for part in parts), sum(part.yearly_cost for part in parts)
    renewal = sum(
        net_present_value(part.capital, equivalent_annual_cost(part.capital, 0.0, part.life_years, rate), years, rate)
        for part in parts
        if part.life_years < years
    )
    return {
        "yearly_revenue": yearly_revenue,
        "capital": capital,
        "yearly_cost": yearly_cost,
        "equivalent_annual_cost": sum(
            equivalent_annual_cost(p.capital, p.yearly_cost, p.life_years, rate) for p in parts
        ),
        "net_present_value": net_present_value(capital, yearly_revenue - yearly_cost, years, rate) - renewal,
        "payback_years": payback_years(capital, yearly_revenue - yearly_cost, rate),
    }


def _cases(settings: BusinessCaseSettings, plugins: bool) -> list[_Case]:
    """By set of services, portfolio and period. The first portfolio has no component."""
    portfolios = list(dict.fromkeys([frozenset[str](), *map(frozenset, settings.portfolios.values())]))
    periods = [(each.weight, {"start": each.start, "days": each.days, **each.set}) for each in settings.periods]
    wholes = {
        services: [
            (weight, load(settings.scenario, layered(settings.set, period, keys), plugins=plugins))
            for weight, period in periods or [(1.0, {})]
        ]
        for services, keys in settings.service_sets.items()
    }
    cases = [
        _Case(services, bought, weight, _with_only(bought, whole, settings), vpp_index(whole, settings.vpp))
        for services, bought in itertools.product(wholes, portfolios)
        for weight, whole in wholes[services]
    ]
    every, scenarios = frozenset(settings.components), [whole for each in wholes.values() for _, whole in each]
    for name in settings.components:
        with suppress(InputError):  # if it cannot be taken out on its own, it is there
            if all(
                _with_only(every - {name}, each, settings) == _with_only(every, each, settings) for each in scenarios
            ):
                message = f"components.{name}: `without` changes nothing in the scenario, so it earns nothing"
                warnings.warn(message, RunWarning, stacklevel=3)
    return cases


def keys_with_only(bought: Collection[str], investor: str | int, settings: BusinessCaseSettings) -> Keys:
    """They take out every other component. A contract that needs one of those is left out."""
    missing = [component.without for name, component in settings.components.items() if name not in bought]
    return layered({f"vpps.{investor}.services.*.optional": True}, *missing)


def _with_only(bought: frozenset[str], whole: Scenario, settings: BusinessCaseSettings) -> Scenario:
    """Contracts must be possible with every component there."""
    keys = keys_with_only(bought, vpp_index(whole, settings.vpp), settings)
    try:
        return load(whole, keys)
    except InputError as error:
        missing = [name for name in settings.components if name not in bought]
        raise InputError(*(f"without {', '.join(missing)}: {problem}" for problem in error.problems)) from None


def _simulate(cases: Sequence[_Case], folder: Path, jobs: int, progress: Progress | None) -> list[Results]:
    tasks = [Job(case.scenario, folder / f"run-{number:04d}", report=False) for number, case in enumerate(cases, 1)]
    with closing(run_locally(tasks, jobs)) as outcomes:
        for done, (index, failure) in enumerate(outcomes, 1):
            if failure is not None:
                failure.write(tasks[index].folder)
                raise InputError(f"{tasks[index].folder}: the run failed: {failure.cause}")
            if progress is not None:
                progress(done, len(tasks))
    runs = [read_results(task.folder) for task in tasks]
    pass_on_warnings(runs)
    return runs


def _yearly_stack(periods: Sequence[tuple[_Case, Results]]) -> pd.Series:
    """365 · Σ weight · profit / Σ weight · days"""
    profit = pd.concat([case.weight * revenue_stack(results, case.vpp) for case, results in periods])
    return profit.groupby(level=0).sum() * DAYS_A_YEAR / sum(case.weight * case.scenario.days for case, _ in periods)


def _left_out(case: _Case, results: Results) -> set[str]:
    """The kinds of contract that the investor has and that were never settled."""
    kinds = {contract.kind for contract in case.scenario.vpps[case.investor].services}
    if "services" not in results.table_names():
        return kinds
    return kinds - set(results.services.service[results.services.vpp == case.vpp])
