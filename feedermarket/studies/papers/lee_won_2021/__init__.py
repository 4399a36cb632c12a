"""Lee and Won (2021): the cases of the example `pricing_function`, and the paper's tables and figures from them."""

from collections.abc import Iterator
from typing import Any

from feedermarket.studies.papers.lee_won_2021 import costs, iterations, schedules
from feedermarket.studies.papers.paper import PAPERS, CaseRuns, CaseStudy, Exhibit, Paper


def cases(quick: bool) -> dict[str, CaseStudy]:
    shortened = {"step_minutes": 60, "incentives.max_iterations": 2} if quick else {}
    many, some = (1, 1) if quick else (10, 5)

    def case(variant: str | list[str], seeds: int, **keys: Any) -> CaseStudy:
        return CaseStudy("pricing_function", {"variant": variant, **shortened, **keys}, seeds)

    # Where nothing is learned, every iteration is the same.
    once, planned = {"incentives.repeat_day": False}, {"planning.record_schedules": True}
    found = {
        "no_vpp": case("no_vpp", many, **once),
        "case_1": case("case_1", 1, **once, **planned),
        "case_2": case("case_2", many),
        "case_3_1": case("case_3_1", 1, **planned),
        "case_3_2": case("case_3_2", many),
    }
    for name in ("case_2", "case_3_2") * (not quick):
        found[f"{name}_limits"] = case([name, "limits"], many)
        for weight in costs.HIGHER_WEIGHTS:
            found[costs.at_weight(name, weight)] = case(name, some, **{"market.spreads.real_time.share": weight})
    return found


def exhibits(runs: CaseRuns) -> Iterator[Exhibit]:
    yield from schedules.without_adapting(runs["case_1"])
    yield from schedules.with_adapting(runs["case_3_1"])
    yield schedules.differences(runs)
    yield from iterations.margins_and_errors(runs.seeds("case_3_2"))
    yield from iterations.pricing_functions(runs.seeds("case_3_2"))
    yield from costs.by_market(runs)
    yield from costs.by_weight(runs)
    yield costs.findings(runs)


PAPERS.register("lee_won_2021")(
    Paper(
        "Lee and Won (2021), Optimal operation strategy of virtual power plant considering real-time dispatch "
        "uncertainty of distributed energy resource aggregation",
        "The devices are the paper's; prices, loads, weather, retail margins and the step size are stand-ins.",
        cases,
        exhibits,
    )
)
