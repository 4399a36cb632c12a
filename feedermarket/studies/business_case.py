"""What portfolios of new assets earn under sets of services, and whether they pay for themselves."""

import itertools
import math
import multiprocessing
import warnings
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from feedermarket.core.errors import InputError, RunWarning
from feedermarket.results.export import write_csv
from feedermarket.results.folder import Results
from feedermarket.results.writer import new_folder
from feedermarket.scenarios.loading import load
from feedermarket.scenarios.schema import Scenario
from feedermarket.simulation.runner import Progress, run
from feedermarket.studies.business_settings import BusinessCaseSettings, Keys, read_business_case
from feedermarket.studies.choosing import vpp_index
from feedermarket.studies.investment import equivalent_annual_cost, net_present_value, payback_years

_DAYS_A_YEAR = 365
_ENERGY_ITEMS = ("day_ahead", "intraday", "real_time", "imbalance")


@dataclass(frozen=True)
class BusinessCase:
    values: pd.DataFrame
    """One row for each portfolio and set of services. A payback that never comes is infinite."""
    revenue: pd.DataFrame
    """The yearly revenue stack: what each item gains over the same VPP with none of the components."""
    folder: Path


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
    portfolios = list(dict.fromkeys([frozenset[str](), *map(frozenset, settings.portfolios.values())]))
    periods = [(each.weight, {"start": each.start, "days": each.days, **each.set}) for each in settings.periods]
    cases = list(itertools.product(settings.service_sets, portfolios, periods or [(1.0, {})]))
    scenarios = [_scenario(settings, services, bought, keys, plugins) for services, bought, (_, keys) in cases]
    vpps = [scenario.vpps[vpp_index(scenario, settings.vpp)].name for scenario in scenarios]
    folder = new_folder(out, f"{scenarios[0].name}-business-case")
    folders = [folder / f"run-{number + 1:04d}" for number in range(len(cases))]
    earned: dict[tuple[str, frozenset[str]], list[tuple[pd.Series, float, set[str]]]] = {}
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        outcomes = (map if jobs == 1 else pool.map)(_run_one, scenarios, vpps, folders)
        for done, (case, scenario, (stack, left_out)) in enumerate(zip(cases, scenarios, outcomes, strict=True), 1):
            services, bought, (weight, _) = case
            earned.setdefault((services, bought), []).append((weight * stack, weight * scenario.days, left_out))
            if progress is not None:
                progress(done, len(cases))
    yearly = {
        key: pd.concat([stack for stack, _, _ in runs]).groupby(level=0).sum() * _DAYS_A_YEAR / sum(r[1] for r in runs)
        for key, runs in earned.items()
    }
    values, revenue = [], []
    for (portfolio, names), services in itertools.product(settings.portfolios.items(), settings.service_sets):
        named, key = {"portfolio": portfolio, "services": services}, (services, frozenset(names))
        gain = yearly[key].sub(yearly[services, frozenset()], fill_value=0.0)
        revenue += [{**named, "item": item, "yearly_revenue": amount} for item, amount in gain.items()]
        left_out = set().union(*(kinds for _, _, kinds in earned[key]))
        values.append({**named, **_appraise(settings, names, gain.sum()), "left_out": " ".join(sorted(left_out))})
    found = BusinessCase(
        pd.DataFrame(values), pd.DataFrame(revenue, columns=["portfolio", "services", "item", "yearly_revenue"]), folder
    )
    write_csv(
        found.values.assign(payback_years=found.values.payback_years.map(payback_text)), folder / "business_case.csv"
    )
    write_csv(found.revenue, folder / "revenue.csv")
    return found


def payback_text(years: float) -> str:
    return "never" if math.isinf(years) else f"{years:.2f}"


def _appraise(settings: BusinessCaseSettings, names: tuple[str, ...], yearly_revenue: float) -> dict[str, float]:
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


def _scenario(
    settings: BusinessCaseSettings, services: str, bought: frozenset[str], period: Keys, plugins: bool
) -> Scenario:
    """Contracts must be possible with every component there. One that needs a missing component is left out."""
    whole = load(settings.scenario, {**settings.set, **period, **settings.service_sets[services]}, plugins=plugins)
    keys: Keys = {f"vpps.{vpp_index(whole, settings.vpp)}.services.*.optional": True}
    for name, component in settings.components.items():
        keys |= {} if name in bought else component.without
    try:
        return load(whole, keys, plugins=plugins)
    except InputError as error:
        missing = ", ".join(name for name in settings.components if name not in bought)
        raise InputError(*(f"without {missing}: {problem}" for problem in error.problems)) from None


def _run_one(scenario: Scenario, vpp: str, folder: Path) -> tuple[pd.Series, set[str]]:
    """The revenue stack, and the kinds of contract that were left out."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RunWarning)
        results = run(scenario, folder, report=False)
    if results.metrics["solver_failures"]:
        warnings.warn(f"{folder}: some solves failed, so its revenue may be too low", RunWarning, stacklevel=2)
    contracts = {contract.kind for contract in scenario.vpps[vpp_index(scenario, vpp)].services}
    if "services" in results.table_names():
        contracts -= set(results.services.service[results.services.vpp == vpp])
    return revenue_stack(results, vpp), contracts
