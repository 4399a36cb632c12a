"""Reading a study's folder."""

import warnings
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from feedermarket.core.errors import InputError, RunWarning
from feedermarket.results.folder import Results
from feedermarket.results.units import Units, units_of
from feedermarket.studies import statistics, verdicts
from feedermarket.studies.kinds import KINDS
from feedermarket.studies.runs import MANIFEST, Runs, read_manifest


class Study(Runs):
    """A comparison's runs, and the tables that sum them up. A `baseline` is some of the varied keys with values."""

    def __repr__(self) -> str:
        return f"Study({str(self.folder)!r})"

    @cached_property
    def assets(self) -> pd.DataFrame:
        """Every device that any design has."""
        tables = [results.assets for results in self.first_runs.values()]
        return pd.concat(tables, ignore_index=True).drop_duplicates(["agent", "asset"])

    @cached_property
    def first_runs(self) -> dict[int, Results]:
        """The first finished run of each design, by the design's index."""
        runs = self.comparison.run[self.comparison.status == "ok"].groupby(self.design_of_run).first()
        return {design: self.results[name] for design, name in zip(runs.index, runs, strict=True)}

    @cached_property
    def units(self) -> Units:
        """Those of its figures, and of its tables as text."""
        return Units(all(units_of(results).is_kilo for results in self.first_runs.values()))

    @cached_property
    def evidence(self) -> list[verdicts.Evidence]:
        return verdicts.weigh(self)

    @cached_property
    def own_tables(self) -> dict[str, pd.DataFrame]:
        """Those of a study of fairness or inflation, or of a scorecard. They need all the runs."""
        kind = KINDS.get(self.manifest.get("kind", ""))
        return kind.tables(self) if kind is not None and len(self.results) == len(self.comparison) else {}

    def means(self, confidence: float = 0.95) -> pd.DataFrame:
        """For each design and metric: `seeds`, `mean`, `low` and `high`. With sampled days, `seeds` counts the days."""
        return statistics.means(self.comparison, self.keys, confidence, bool(self.sampling))

    def differences(self, baseline: Mapping[str, Any] | None = None, confidence: float = 0.95) -> pd.DataFrame:
        """As `means`, for each design less the baseline on the same day and seed.

        A sampled day's seeds are averaged, and count as one. A pair in which either run failed is left out, and a
        single pair gives no interval.
        """
        return self._differences(self.comparison, baseline, confidence)

    def gains(self, baseline: Mapping[str, Any] | None = None, confidence: float = 0.95) -> pd.DataFrame:
        """As `differences`, for each agent's surplus. A design's gains add up to its difference in welfare."""
        agents = self.surpluses.columns
        numbered = self.surpluses.set_axis(range(len(agents)), axis=1)  # an agent may be called `seed`
        table = pd.concat([self.places(), numbered.reset_index(drop=True)], axis=1)
        gains = self._differences(table, baseline, confidence)
        return gains.assign(metric=[agents[number] for number in gains.metric]).rename(columns={"metric": "agent"})

    def shares_of_hindsight(self) -> pd.Series:
        """By design: its share of the way from idle devices to the hindsight bound, over all its runs together."""
        table, designs = self.comparison, range(len(self.designs))
        if "hindsight_share" not in table:
            return pd.Series(float("nan"), designs)
        attainable = (table.hindsight_welfare - table.idle_welfare).where(table.hindsight_share.notna())
        sums = pd.DataFrame({"got": table.hindsight_share * attainable, "of": attainable}).groupby(self.design_of_run)
        return sums.got.sum(min_count=1) / sums.of.sum(min_count=1)

    def verdicts(self) -> pd.DataFrame:
        """One row for each design against its baseline, with `verdict` one of `holds`, `depends` and `unclear`.

        Every row has `against`, `measure`, `difference`, `low`, `high`, `samples`, `confidence`, `price_luck` and
        `sentence`. The measure is welfare, or the surplus of whoever inflates a request or tries a member's trick.

        - `holds` adds `per_year`, which is 365 times the difference if the data has days in every month.
        - `depends` adds `assumption`, `turning_factor`, `turning_key` and `turning_value`. A difference that is itself
          within chance depends on an assumption only if that clearly moves it.
        - `unclear` adds `more_days` or `more_seeds`: what would tell a difference of this size four times in five. From
          few days the estimate is rough.

        Luck with prices is left out where the later prices are derived, are forecast from history, and have their gates
        at least three correlation times ahead. The metrics `day_ahead_gain` and `intraday_gain` are then zero on
        average.
        """
        return verdicts.verdict_table(self, self.evidence)

    def stress(self) -> pd.DataFrame:
        """Each of those differences at each `factor` of each `assumption`, where 1 is as assumed."""
        return verdicts.stress_table(self, self.evidence)

    def inputs(self) -> pd.DataFrame:
        """Each `input`, with its `origin`: `data`, `fitted` or `assumed`."""
        return pd.DataFrame(self.manifest.get("inputs", []), columns=["input", "origin", "detail"])

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that `export` writes, by name."""
        further = {"verdicts": self.verdicts(), "stress": self.stress(), "inputs": self.inputs(), **self.own_tables}
        return {
            "comparison": self.comparison,
            "means": self.means(),
            "differences": self.differences(),
            "gains": self.gains(),
            **{name: table for name, table in further.items() if len(table)},
        }

    def _differences(self, table: pd.DataFrame, baseline: Mapping[str, Any] | None, confidence: float) -> pd.DataFrame:
        return statistics.paired_differences(table, self.keys, self.baseline(baseline), confidence, bool(self.sampling))


def warnings_of(runs: Iterable[Results]) -> list[str]:
    """What some finished runs warned of, each thing once."""
    found: dict[str, None] = {}
    for results in runs:
        found |= dict.fromkeys(results.summary["warnings"])
        if results.metrics["solver_failures"]:
            found[f"{results.folder}: some solves failed, and their agents kept the last plan"] = None
    return list(found)


def pass_on_warnings(runs: Iterable[Results]) -> None:
    """A study's runs are silent, so one that has no report must speak for them."""
    for message in warnings_of(runs):
        warnings.warn(message, RunWarning, stacklevel=3)


def is_study(folder: str | Path) -> bool:
    return (Path(folder) / MANIFEST).is_file()


def read_study(study: str | Path | pd.DataFrame) -> Study:
    """From its folder, or from the table that `compare` returned."""
    if isinstance(study, pd.DataFrame) and "folder" not in study.attrs:
        raise InputError("the table does not come straight from `compare`; give the study's folder")
    folder = Path(study.attrs["folder"] if isinstance(study, pd.DataFrame) else study)
    return Study(folder, read_manifest(folder))
