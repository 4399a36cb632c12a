"""Each design played in rounds of best responses."""

import json
import shutil
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

from feedermarket.core.errors import InputError, RunWarning, suggest
from feedermarket.results.export import write_csv
from feedermarket.results.folder import read_results
from feedermarket.results.report.document import Page
from feedermarket.results.report.page import facts as run_facts
from feedermarket.results.writer import claimed, new_folder, write_whole
from feedermarket.scenarios.loading import ScenarioSource
from feedermarket.simulation.runner import Progress
from feedermarket.studies.cases import Plan, plan_study
from feedermarket.studies.cluster import connect
from feedermarket.studies.comparison import Execution, Workers, saying_how_to_go_on
from feedermarket.studies.definition import Seeds, define
from feedermarket.studies.responses.families import Levels, choices_in, levels_of, owners_in
from feedermarket.studies.responses.game import Game
from feedermarket.studies.responses.page import page_of
from feedermarket.studies.responses.tables import COLUMNS, BestResponses
from feedermarket.studies.responses.trials import Trials
from feedermarket.studies.runs import MANIFEST

MARKER, _TRIALS = "best_responses.json", "trials"
_OWN_FILES = (*(f"{name}.csv" for name in COLUMNS), "report.html")
_MOST_REFINEMENTS = 10
_STAIRCASE = (
    "`market.upstream_slope_per_mw` is a staircase whose steps grow with the feeder's net trade, and part of a gain "
    "can come from ending just below a step's edge"
)


def best_responses(
    scenario: ScenarioSource = "three_vpps",
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: Seeds | None = None,
    *,
    players: Sequence[str] | None = None,
    families: Levels | None = None,
    rounds: int = 10,
    refinements: int = 1,
    tolerance: float = 1e-4,
    sample_days: int | None = None,
    warm_up_days: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    jobs: int = 1,
    scheduler: Any = None,
    plugins: bool = False,
    report: bool = True,
    progress: Progress | None = None,
) -> BestResponses:
    """For each design in `vary`, let the players take turns at the strategy that raises their own surplus most.

    `players` are VPPs and members, in the order of their turns, by default all. `families` names the strategies, or
    maps each to its levels. A search halves its step `refinements` times, and a player moves only to gain more than
    `tolerance` times the size of its surplus. The other arguments are those of `compare`.
    """
    _check_search(rounds, refinements, tolerance)
    execution = Execution(out, overwrite, jobs, scheduler, plugins, report, progress)
    plan = plan_study(define(scenario, vary, seeds, overrides, None, sample_days, warm_up_days), plugins)
    designs = _designs(plan, players, families)
    name = plan.definition.name or f"{plan.scenarios[0].name}-best-responses"
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(connect(scheduler))
        folder = _folder(out, name)
        stack.enter_context(claimed(folder))
        stack.enter_context(saying_how_to_go_on(folder))
        workers = stack.enter_context(closing(Workers(execution, client, 0)))
        _begin(folder, overwrite)
        played = []
        for number, trials in enumerate(designs, 1):
            payoffs = partial(trials.run, workers, folder / _TRIALS / f"design-{number}")
            played.append((trials, Game(trials.choices, payoffs, refinements, tolerance).play(rounds)))
        found = BestResponses.of(folder, played)
        for table in COLUMNS:
            write_whole(folder / f"{table}.csv", partial(write_csv, getattr(found, table)))
        notes = [*dict.fromkeys(note for trials in designs for note in trials.warnings)]
        notes += [_STAIRCASE] * any(each.market.upstream_slope_per_mw for each in plan.scenarios)
        if report:
            runs_each = len(plan.cases()) // len(designs)
            facts = [f"{len(found.trials)} trials", f"{runs_each} run{'s' * (runs_each > 1)} a trial"]
            facts += [f"refinements: {refinements}", f"tolerance: {tolerance:g}"]
            page_of(found, name, designs[0].currency, facts, notes).write(folder / "report.html")
    for note in notes:
        warnings.warn(note, RunWarning, stacklevel=2)
    return found


def stored_page(folder: Path) -> Page:
    """The figures and tables of a finished study, without the warnings of its search."""
    found, runs = BestResponses.read(folder), sorted((folder / _TRIALS).glob("**/run-*/summary.json"))
    if not runs:
        raise InputError(f"{folder / _TRIALS}: holds no finished run")
    results = read_results(runs[0].parent)
    return page_of(found, results.summary["scenario"], results.summary["currency"], run_facts(results), [])


def _check_search(rounds: int, refinements: int, tolerance: float) -> None:
    if type(rounds) is not int or rounds < 1:
        raise InputError(f"rounds: must be at least 1, and is {rounds}")
    if type(refinements) is not int or not 0 <= refinements <= _MOST_REFINEMENTS:
        raise InputError(f"refinements: must be from 0 to {_MOST_REFINEMENTS}, and is {refinements}")
    if not 0 <= tolerance < 1:
        raise InputError(f"tolerance: must be a share from 0 and below 1, and is {tolerance}")


def _designs(plan: Plan, players: Sequence[str] | None, families: Levels | None) -> list[Trials]:
    """The furthest levels are validated before anything runs."""
    owners = list(dict.fromkeys(name for scenario in plan.scenarios for name in owners_in(scenario)))
    if players is not None and (isinstance(players, str) or len(set(players)) < len(players)):
        raise InputError(f"players: needs a list of different names, and is {players!r}")
    for name in players or ():
        if name not in owners:
            raise InputError(
                f"players: '{name}' is no VPP with assets or members, and no member; {suggest(name, owners)}"
            )
    levels, named = levels_of(families), owners if players is None else players
    designs = [Trials(plan, i, choices_in(scenario, named, levels)) for i, scenario in enumerate(plan.scenarios)]
    choices = [choice for trials in designs for choice in trials.choices]
    for name in levels if families else ():
        if not any(choice.family == name for choice in choices):
            raise InputError(f"families: '{name}' is open to none of the players in any of the designs")
    for name in players or ():
        if not any(choice.player == name for choice in choices):
            raise InputError(f"players: none of the families is open to '{name}' in any of the designs")
    if not choices:
        raise InputError("no VPP or member has a strategy to choose in any of the designs")
    for trials in designs:
        for end in (min, max):
            trials.scenario(tuple(end(choice.levels) for choice in trials.choices))
    return designs


def _folder(out: str | Path | None, name: str) -> Path:
    """One that holds such a study already, or one in which nothing would be lost."""
    if out is not None and (Path(out) / MARKER).is_file():
        return Path(out)
    for file in (*_OWN_FILES, _TRIALS, MANIFEST, "summary.json"):
        if out is not None and (Path(out) / file).exists():
            raise InputError(f"{out}: already holds {file}, but no study of best responses; choose another folder")
    return new_folder(out, name)


def _begin(folder: Path, overwrite: bool) -> None:
    if overwrite:
        shutil.rmtree(folder / _TRIALS, ignore_errors=True)
        for file in _OWN_FILES:
            (folder / file).unlink(missing_ok=True)
    write_whole(folder / MARKER, f"{json.dumps({'format': 1})}\n".encode())
