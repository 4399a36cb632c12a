"""Naughton (2022): the thesis's four studies, on the examples `hydrogen_vpp` and `three_feeders`."""

from collections.abc import Iterator
from dataclasses import replace

from feedermarket.studies.papers.naughton_2022 import business, envelopes, hydrogen, markets
from feedermarket.studies.papers.paper import PAPERS, CaseRuns, CaseStudy, Exhibit, Paper

_PARTS = {markets.PART: markets, "4.3": envelopes, "5": hydrogen, "6": business}
"""By the thesis's section or chapter. Chapter 3 states the method, and has no results."""


def cases(quick: bool) -> dict[str, CaseStudy]:
    return {
        name: replace(case, part=part) for part, study in _PARTS.items() for name, case in study.cases(quick).items()
    }


def exhibits(runs: CaseRuns) -> Iterator[Exhibit]:
    for study in _PARTS.values():
        if all(name in runs for name in study.cases(runs.quick)):
            yield from study.exhibits(runs)


PAPERS.register("naughton_2022")(
    Paper(
        "Naughton (2022), a doctoral thesis on virtual power plants in many markets, under network limits and with "
        "hydrogen (University of Melbourne)",
        "Plant sizes are the thesis's; lines, load and weather are stand-ins, and so are prices not marked as real.",
        cases,
        exhibits,
        markets.cases_at_prices,
    )
)
