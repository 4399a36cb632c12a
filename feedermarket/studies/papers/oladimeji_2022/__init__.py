"""Oladimeji and others (2022): the cases of the example `iberian_vpp`, and the paper's tables and figures from them."""

from collections.abc import Iterator

from feedermarket.studies.papers.oladimeji_2022 import profits, schedules
from feedermarket.studies.papers.oladimeji_2022.names import DAYS, STRATEGIES, case_name
from feedermarket.studies.papers.paper import PAPERS, CaseRuns, CaseStudy, Exhibit, Paper

_SEEDS = 3
_MEAN_EFFICIENCY = 0.345
"""Of the five points of the solar thermal unit's curve."""


def cases(quick: bool) -> dict[str, CaseStudy]:
    found = {}
    for day in DAYS[:1] if quick else DAYS:
        for strategy in (*STRATEGIES, *(() if quick else ("alone", "passive", "mean_efficiency"))):
            variants = [name for name in (day, strategy) if name not in ("clear", "vpp", "mean_efficiency")]
            keys = {"variant": [*variants, "known_prices"], "planning.record_schedules": True}
            if strategy == "mean_efficiency":
                keys["vpps.vpp.assets.solar_thermal.efficiency_curve"] = [[x, _MEAN_EFFICIENCY] for x in (0.2, 1.0)]
            seeds = _SEEDS if strategy in ("vpp", "alone") and not quick else 1
            found[case_name(day, strategy)] = CaseStudy("iberian_vpp", keys, seeds)
    return found


def exhibits(runs: CaseRuns) -> Iterator[Exhibit]:
    days = [day for day in DAYS if case_name(day, "vpp") in runs]
    yield from profits.by_market(runs, days)
    for day in days:
        yield from schedules.of_day(runs, day)
    yield profits.break_even(runs[case_name(days[0], "vpp")], days[0])
    yield profits.by_unit(runs, days)
    yield from schedules.solar_thermal(runs, days)
    if not runs.quick:
        yield profits.baselines(runs, days)


PAPERS.register("oladimeji_2022")(
    Paper(
        "Oladimeji and others (2022), on a renewable virtual power plant in the day-ahead and intraday markets "
        "(Energies 15, 3207)",
        "Plant sizes and the demands' daily energy are the paper's; lines, costs, water and series are stand-ins.",
        cases,
        exhibits,
    )
)
