"""Chapter 6: whether seven sets of new assets pay, and how that depends on services, contracts and prices."""

import itertools
from collections.abc import Iterator
from functools import cache

import pandas as pd

from feedermarket.results.folder import Results
from feedermarket.results.report.style import Figure, figure, series_colour, spoken
from feedermarket.scenarios.bundled import example_paths
from feedermarket.studies.business_case import DAYS_A_YEAR, appraise, keys_with_only, payback_text
from feedermarket.studies.business_settings import BusinessCaseSettings, read_business_case
from feedermarket.studies.definition import layered
from feedermarket.studies.papers.naughton_2022 import plant
from feedermarket.studies.papers.paper import CaseRuns, CaseStudy, Exhibit

_PUBLISHED_REVENUE = (10_630_463, 8_167_473, 9_669_348, 9_039_243, 10_368_671, 19_657_388, 19_143_685)
"""Table 6.8, for each portfolio in turn."""
_SERVICES = {
    "A": "A: energy",
    "B": "B: and reserve",
    "C": "C: and fast response",
    "D": "D: all",
    "D_cheap_hydrogen": "D at 2 a kg",
    "D_half_of_pv": "D at 50% response",
}
_QUICK = ("A_2016", "D_2016")
_NONE = "none"
_ONE_DAY = "One stand-in day at the year's mean prices (Table 6.6) stands for each year, so there are no spikes."


@cache
def _study() -> BusinessCaseSettings:
    return read_business_case(example_paths()[plant.EXAMPLE].with_name("sensitivities.yaml"))


def cases(quick: bool) -> dict[str, CaseStudy]:
    study, (portfolios, sets) = _study(), _chosen(quick)
    return {
        _name(portfolio, services): CaseStudy(
            plant.EXAMPLE,
            layered(study.set, study.service_sets[services], keys_with_only(bought, plant.VPP, study)),
        )
        for services, (portfolio, bought) in itertools.product(sets, ({_NONE: ()} | portfolios).items())
    }


def exhibits(runs: CaseRuns) -> Iterator[Exhibit]:
    study, (portfolios, sets) = _study(), _chosen(runs.quick)
    profits = {key: plant.profit_by_stream(runs[_name(*key)]) for key in itertools.product([_NONE, *portfolios], sets)}
    gains = pd.DataFrame({key: DAYS_A_YEAR * (each - profits[_NONE, key[1]]) for key, each in profits.items()}).T
    gains = gains.drop(_NONE)
    revenue = gains.sum(axis=1).unstack()
    years = sorted({services[-4:] for services in sets})
    yield _costs("Table 6.2", "each component", {name: (name,) for name in study.components})
    yield _costs("Table 6.3", "each portfolio", study.portfolios)
    for number, year in (("6.3", "2016"), ("6.4", "2017")):
        if chosen := {f"{key}_{year}": name for key, name in _SERVICES.items() if f"{key}_{year}" in sets}:
            caption = (
                f"Yearly revenue at the prices of {year}, by services and portfolio (Table 6.3). "
                "Unless stated, hydrogen sells at 3 a kg and fast response covers 33% of the PV."
            )
            yield Exhibit(
                f"Figure {number}", caption, _revenues(revenue[list(chosen)].rename(columns=chosen)), _ONE_DAY
            )
    if not runs.quick:
        yield _fast_response(runs)
    stacks = {
        _label(name): plant.stacked_bars(
            gains.loc[name].loc[[f"D_{year}" for year in years]].set_axis(years) / 1e6, "", "Million AUD a year"
        )
        for name in portfolios
    }
    yield Exhibit("Figure 6.5", "Yearly revenue with all services, at each year's prices.", stacks, _ONE_DAY)
    yield _hydrogen_sold(runs, [name for name, bought in portfolios.items() if "electrolyser" in bought], years)
    yield _values(revenue[[f"D_{year}" for year in years]].mean(axis=1))


def _chosen(quick: bool) -> tuple[dict[str, tuple[str, ...]], list[str]]:
    portfolios, sets = _study().portfolios, _study().service_sets
    return (dict(itertools.islice(portfolios.items(), 2)), list(_QUICK)) if quick else (portfolios, list(sets))


def _name(portfolio: str, services: str) -> str:
    return f"{portfolio}, {services}"


def _label(portfolio: str) -> str:
    return spoken(portfolio).capitalize()


def _costs(number: str, what: str, bought: dict[str, tuple[str, ...]]) -> Exhibit:
    titles = {"capital": "Capital", "yearly_cost": "Yearly cost", "equivalent_annual_cost": "Equivalent annual cost"}
    rows = [
        {"Name": _label(name), **({"Components": spoken(", ".join(names))} if names != (name,) else {})}
        | {f"{title} (million AUD)": appraise(_study(), names, 0.0)[key] / 1e6 for key, title in titles.items()}
        for name, names in bought.items()
    ]
    return Exhibit(number, f"The costs of {what}. They need no stand-in.", pd.DataFrame(rows), decimals=3)


def _revenues(revenue: pd.DataFrame) -> Figure:
    study, names = _study(), [_label(name) for name in revenue.index]
    traces = [
        {"type": "bar", "name": name, "x": names, "y": revenue[name] / 1e6, "marker": {"color": series_colour(index)}}
        for index, name in enumerate(revenue)
    ]
    costs = [appraise(study, study.portfolios[name], 0.0)["equivalent_annual_cost"] / 1e6 for name in revenue.index]
    mark = {"symbol": "line-ew", "size": 44, "line": {"color": "black", "width": 2}}
    traces.append({"type": "scatter", "mode": "markers", "name": "annual cost", "x": names, "y": costs, "marker": mark})
    return figure(traces, "", "Million AUD a year", barmode="group")


def _fast_response(runs: CaseRuns) -> Exhibit:
    rows = []
    for year, (share, key) in itertools.product(("2016", "2017"), {"50%": "D_half_of_pv", "33%": "D"}.items()):
        run = runs[_name("case_2", f"{key}_{year}")]
        response = run.services[run.services.service == "fast_frequency_response"]
        held_mwh = response.provided.sum() * run.settings["step_minutes"] / 60
        rows.append((year, share, DAYS_A_YEAR * held_mwh, response.payment.sum() / held_mwh))
    table = pd.DataFrame(rows, columns=["Prices of", "Share of PV", "Held (MWh a year)", "Fee (AUD per MWh)"])
    return Exhibit("Table 6.5", "The fast response that the electrolyser holds.", table, _ONE_DAY, 1)


def _hydrogen_sold(runs: CaseRuns, portfolios: list[str], years: list[str]) -> Exhibit:
    def percent_sold(run: Results) -> float:
        cells = plant.converters_of(run)[0]
        sold_mwh = plant.energy_mwh(run, "hub", "hydrogen_sold") + plant.energy_mwh(run, "hub", "stored")
        return 100 * sold_mwh / (24 * cells.rating_mw * cells.carrier_yield)

    def percent_cheap(run: Results) -> float:
        hub = next(asset for asset in run.settings["vpps"][0]["assets"] if asset["name"] == "hub")
        worth = hub["carriers"]["hydrogen"]["sell_price"] * plant.converters_of(run)[0].carrier_yield
        return 100 * float((plant.energy_price(run) < worth).mean())

    rows = {
        year: {"Energy price alone": percent_cheap(runs[_name(portfolios[0], f"D_{year}")])}
        | {_label(name): percent_sold(runs[_name(name, f"D_{year}")]) for name in portfolios}
        for year in years
    }
    table = pd.DataFrame(rows).T
    table.loc["Mean"] = table.mean()
    caption = (
        "Hydrogen sold or added to the store, in percent of what the electrolyser could make. "
        "By the energy price alone, it runs whenever that is below the hydrogen's worth."
    )
    return Exhibit("Table 6.7", caption, table.reset_index(names="Prices of"), _ONE_DAY, 1)


def _values(revenue: pd.Series) -> Exhibit:
    study, rows = _study(), []
    published = dict(zip(study.portfolios, _PUBLISHED_REVENUE, strict=True))
    for source, revenues in (("the thesis", published), ("these runs", revenue.to_dict())):
        for name, amount in revenues.items():
            found = appraise(study, study.portfolios[name], amount)
            values = amount / 1e6, found["net_present_value"] / 1e6, payback_text(found["payback_years"])
            rows.append((source, _label(name), *values))
    columns = ["Revenue from", "Portfolio", "Revenue (million AUD a year)", "Net present value (million AUD)"]
    caption = "Value over 20 years at 7%, from the mean revenue with all services."
    return Exhibit("Table 6.8", caption, pd.DataFrame(rows, columns=[*columns, "Payback (years)"]), _ONE_DAY, 2)
