"""A paper's cases run as one study, and its exhibits as a report and CSV files."""

import json
import re
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.api.types import is_numeric_dtype

from feedermarket.core.errors import InputError
from feedermarket.core.files import read_text
from feedermarket.results.export import csv_text
from feedermarket.results.headline import number
from feedermarket.results.report.document import Page, Plot, Section, Table, file_stem
from feedermarket.results.report.page import run_warnings
from feedermarket.results.writer import claimed, new_folder, write_whole
from feedermarket.simulation.runner import Progress
from feedermarket.studies.cases import Case, plan_study
from feedermarket.studies.comparison import Execution, Workers, all_finished
from feedermarket.studies.definition import Design, define
from feedermarket.studies.papers.paper import PAPERS, CaseRuns, CaseStudy, Exhibit
from feedermarket.studies.store import StudyFolder
from feedermarket.studies.study import read_study

FORMAT = 1
MANIFEST = "paper.json"
QUICK = "Quick form: shortened runs, for a first look only."
_RUNS = "runs"


@dataclass(frozen=True)
class Reproduction:
    """A reproduced paper's folder."""

    folder: Path
    paper: str
    quick: bool

    @cached_property
    def runs(self) -> CaseRuns:
        study = read_study(self.folder / _RUNS)
        if (study.comparison.status == "pending").any():
            raise InputError(f"{self.folder}: some runs are not finished; run `reproduce` again with this --out")
        by_case = all_finished(study).comparison.groupby("case", sort=False).run
        return CaseRuns({case: [study.results[run] for run in runs] for case, runs in by_case}, self.quick)

    @cached_property
    def exhibits(self) -> dict[str, Exhibit]:
        """By the paper's number, such as "Table 3". Each one's `content` is a DataFrame or Plotly figures."""
        exhibits = list(PAPERS.get(self.paper).exhibits(self.runs))
        if len({file_stem(each.number) for each in exhibits}) < len(exhibits):
            raise ValueError(f"{self.paper}: two exhibits have one number")
        return {each.number: each for each in exhibits}

    def tables(self) -> dict[str, pd.DataFrame]:
        """By the name of their files."""
        contents = {file_stem(number): each.content for number, each in self.exhibits.items()}
        return {name: content for name, content in contents.items() if isinstance(content, pd.DataFrame)}

    def page(self) -> Page:
        paper, by_case = PAPERS.get(self.paper), self.runs.by_case
        warned: dict[str, list[str]] = {}
        for case, runs in by_case.items():
            for warning in dict.fromkeys(warning for results in runs for warning in run_warnings(results)):
                warned.setdefault(warning, []).append(case)
        listed = [
            (case, f"{_RUNS}/{each.folder.name}", each.summary["seed"]) for case in by_case for each in by_case[case]
        ]
        table = Table("runs", pd.DataFrame(listed, columns=["Case", "Folder", "Seed"]), None, 2, "Show the table")
        labels = [paper.stand_in, *[QUICK] * self.quick]
        return Page(
            title=self.paper + " (quick form)" * self.quick,
            description=paper.citation,
            facts=[f"cases: {len(by_case)}", f"runs: {len(listed)}"],
            warnings=[*[QUICK] * self.quick, *(f"{text} ({', '.join(cases)})" for text, cases in warned.items())],
            sections=[
                *(_section(each, labels) for each in self.exhibits.values()),
                Section("Runs", "Each folder holds its scenario.yaml and all its tables.", [table]),
            ],
            versions=next(iter(by_case.values()))[0].summary["versions"],
        )

    def write_report(self) -> Path:
        """Write `report.html` and one CSV file for each table."""
        for name, table in self.tables().items():
            write_whole(self.folder / f"{name}.csv", csv_text(table).encode())
        _write_manifest(self, list(self.tables()))
        return self.page().write(self.folder / "report.html")


def papers() -> dict[str, str]:
    """The name and citation of each paper that `reproduce` knows."""
    return {name: PAPERS.get(name).citation for name in PAPERS.names()}


def reproduce(
    paper: str,
    out: str | Path | None = None,
    *,
    jobs: int = 1,
    quick: bool = False,
    part: str | None = None,
    prices: str | Path | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Reproduction:
    """Run a paper's cases, and write its main tables and figures. Runs that `out` already holds are kept.

    `quick` shortens the runs, for a first look. Of a long work, `part` runs one chapter or section. `prices` is your
    copy of the real prices that a paper used, for the papers that can take them.
    """
    execution = Execution(out, overwrite, jobs, report=False, progress=progress)
    studies = _studies(paper, quick, part, prices)
    cases = [case for name, study in studies.items() for case in _planned(name, study)]
    found = Reproduction(_folder(out, paper + "-quick" * quick), paper, quick)
    heading = {"name": paper, "description": "", "keys": ["case"], "baseline": {}}
    with claimed(found.folder), closing(Workers(execution, None, len(cases))) as workers:
        earlier = _read_manifest(found.folder) if is_reproduction(found.folder) else None
        if earlier and not overwrite and (earlier["paper"], earlier["quick"]) != (paper, quick):
            held = f"the {'quick' if earlier['quick'] else 'full'} form of {earlier['paper']}"
            raise InputError(f"{found.folder}: holds {held}; choose another folder, or pass --overwrite")
        (found.folder / _RUNS).mkdir(exist_ok=True)
        store = StudyFolder(found.folder / _RUNS, heading, cases, overwrite)
        for name in ("report.html", *(f"{table}.csv" for table in earlier["tables"])) if earlier else ():
            (found.folder / name).unlink(missing_ok=True)
        _write_manifest(found, [])
        try:
            workers.finish(store, cases, hindsight=False)
        except KeyboardInterrupt as stop:
            stop.add_note(f"{found.folder} keeps the finished runs; to go on, run again with --out {found.folder}")
            raise
        found.write_report()
    return found


def is_reproduction(folder: str | Path) -> bool:
    return (Path(folder) / MANIFEST).is_file()


def read_reproduction(folder: str | Path) -> Reproduction:
    manifest = _read_manifest(Path(folder))
    return Reproduction(Path(folder), _built_in(manifest["paper"]), manifest["quick"])


def _built_in(paper: str) -> str:
    """The registry would import the module of a name like `module:name`."""
    if ":" in paper:
        raise InputError(f"unknown paper '{paper}'; choose from {', '.join(PAPERS.names())}")
    return paper


def _studies(name: str, quick: bool, part: str | None, prices: str | Path | None) -> dict[str, CaseStudy]:
    paper = PAPERS.get(_built_in(name))
    studies = dict(paper.cases(quick))
    parts = list(dict.fromkeys(study.part for study in studies.values() if study.part))
    if part is not None and str(part) not in parts:
        raise InputError(
            f"{name} has no part '{part}'; " + (f"choose from {', '.join(parts)}" if parts else "it is one whole")
        )
    if prices is not None:
        priced = {} if paper.cases_at_prices is None else paper.cases_at_prices(quick, Path(prices).resolve())
        if not any(part is None or study.part == str(part) for study in priced.values()):
            raise InputError(f"{name}{'' if part is None else f', part {part},'} takes no file of prices")
        studies |= priced
    return {case: study for case, study in studies.items() if part is None or study.part == str(part)}


def _planned(name: str, study: CaseStudy) -> list[Case]:
    definition = define(study.scenario, None, study.seeds, study.overrides, None)
    return plan_study(replace(definition, within=[Design({"case": name}, {})]), plugins=False).cases()


def _folder(out: str | Path | None, name: str) -> Path:
    """The tables' names are not known before the runs end, so only an empty folder is sure to lose nothing."""
    if out is not None and is_reproduction(out):
        return Path(out)
    if out is not None and Path(out).is_dir() and any(Path(out).iterdir()):
        raise InputError(f"{out}: is not empty, and holds no reproduced paper; choose another folder")
    return new_folder(out, name)


def _write_manifest(found: Reproduction, tables: list[str]) -> None:
    manifest = {"format": FORMAT, "paper": found.paper, "quick": found.quick, "tables": tables}
    write_whole(found.folder / MANIFEST, f"{json.dumps(manifest, indent=1)}\n".encode())


def _read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    text = read_text(path)
    try:
        manifest = dict(json.loads(text))
        is_newer = manifest["format"] > FORMAT
        is_whole = is_newer or (
            [type(manifest[key]) for key in ("paper", "quick", "tables")] == [str, bool, list]
            and all(re.fullmatch(r"[\w-]+", name) for name in manifest["tables"])
        )
    except (ValueError, KeyError, TypeError, RecursionError):
        is_newer = is_whole = False
    if not is_whole:
        raise InputError(f"{path}: is damaged, or is not the record of a reproduced paper")
    if is_newer:
        raise InputError(f"{path}: format {manifest['format']} needs a newer feedermarket")
    return manifest


def _section(exhibit: Exhibit, labels: list[str]) -> Section:
    content, caption = exhibit.content, " ".join(filter(None, [exhibit.caption, exhibit.stand_in, *labels]))
    if not isinstance(content, pd.DataFrame):
        return Section(exhibit.number, caption, [Plot(content if isinstance(content, Mapping) else {"": content})])
    numeric = [is_numeric_dtype(kind) for kind in content.dtypes]
    shown = content.map(lambda cell: _shown(cell, exhibit.decimals))
    text_columns = numeric.index(True) if any(numeric) else len(numeric)
    return Section(exhibit.number, caption, [Table(file_stem(exhibit.number), shown, content, text_columns)])


def _shown(cell: Any, decimals: int | None) -> str:
    return "" if pd.isna(cell) else number(cell, decimals) if isinstance(cell, float) else str(cell)
