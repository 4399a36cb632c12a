"""What a paper's module provides: the cases to run, and the exhibits that their stored tables give."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from feedermarket.core.errors import InputError, suggest
from feedermarket.core.registry import Registry
from feedermarket.results.folder import Results
from feedermarket.results.report.style import Figure
from feedermarket.scenarios.loading import ScenarioSource
from feedermarket.studies.definition import Seeds


@dataclass(frozen=True)
class CaseStudy:
    scenario: ScenarioSource
    overrides: Mapping[str, Any] = field(default_factory=dict)
    """Dotted keys, among which `variant` chooses the scenario's variants."""
    seeds: Seeds = 1
    part: str = ""
    """The chapter or section, in a work so long that a reader may want one alone."""


@dataclass(frozen=True)
class CaseRuns:
    """The finished runs of a paper. `runs[name]` is a case's first seed."""

    by_case: Mapping[str, list[Results]]
    quick: bool

    def __getitem__(self, case: str) -> Results:
        return self.seeds(case)[0]

    def __contains__(self, case: str) -> bool:
        return case in self.by_case

    def seeds(self, case: str) -> list[Results]:
        if case not in self.by_case:
            raise InputError(f"the runs have no case '{case}'; {suggest(case, self.by_case)}")
        return self.by_case[case]


@dataclass(frozen=True)
class Exhibit:
    number: str
    """As in the paper: "Table 3" or "Figure 7". It also names the files."""
    caption: str
    content: pd.DataFrame | Figure | Mapping[str, Figure]
    """A table, whose index is left out; a figure; or a figure's panels by name."""
    stand_in: str = ""
    """What stands in for the paper's data here, where the paper's own label does not say it all."""
    decimals: int | None = None
    """Of a table's numbers as shown. By default they follow each number's size. The CSV file is exact."""


@dataclass(frozen=True)
class Paper:
    citation: str
    """Authors, year and title."""
    stand_in: str
    """One sentence on what stands in for the paper's data. It is printed with every exhibit."""
    cases: Callable[[bool], Mapping[str, CaseStudy]]
    """By name, given whether the shortened form is wanted."""
    exhibits: Callable[[CaseRuns], Iterable[Exhibit]]
    cases_at_prices: Callable[[bool, Path], Mapping[str, CaseStudy]] | None = None
    """Further cases, for a reader who has the file of the paper's real prices."""


PAPERS: Registry[Paper] = Registry("paper", "feedermarket.studies.papers")
