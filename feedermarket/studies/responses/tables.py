"""What the rounds of each design came to, as tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from feedermarket.core.errors import InputError
from feedermarket.core.files import read_text
from feedermarket.results.export import restored_text
from feedermarket.studies.responses.game import Play
from feedermarket.studies.responses.trials import Trials
from feedermarket.studies.statistics import interval

Rows = Iterator[dict[str, Any]]
COLUMNS = {
    "outcomes": [
        *("outcome", "rounds", "honest_welfare", "gamed_welfare", "welfare_loss", "welfare_loss_low"),
        *("welfare_loss_high", "lowest_welfare", "highest_welfare", "strategies", "honest_run", "gamed_run"),
    ],
    "gains": ["player", "family", "level", "at_limit", "honest_surplus", "gain", "others_change", "welfare_change"],
    "rounds": ["round", "player", "family", "level", "gain", "welfare"],
    "surpluses": ["agent", "honest", "gamed"],
    "trials": ["strategies", "welfare", "run"],
}
_TEXT = ("outcome", "strategies", "honest_run", "gamed_run", "player", "family", "agent", "run")


@dataclass(frozen=True)
class BestResponses:
    """Each table begins with the varied keys. Money is the mean over the days and seeds."""

    folder: Path
    outcomes: pd.DataFrame
    """One row a design. Only rounds that settled have a gamed welfare; the others have a lowest and a highest."""
    gains: pd.DataFrame
    """What each player gains by the best level of one family, while everything else is honest."""
    rounds: pd.DataFrame
    """Every move, in order."""
    surpluses: pd.DataFrame
    trials: pd.DataFrame

    @classmethod
    def of(cls, folder: Path, played: Sequence[tuple[Trials, Play]]) -> "BestResponses":
        keys, makers = list(played[0][0].labels), (_outcomes, _gains, _rounds, _surpluses, _trials)
        tables = [
            pd.DataFrame([t.labels | row for t, play in played for row in rows(t, play)], columns=keys + columns)
            for columns, rows in zip(COLUMNS.values(), makers, strict=True)
        ]
        return cls(folder, *tables)

    @classmethod
    def read(cls, folder: Path) -> "BestResponses":
        return cls(folder, *(_read(folder / f"{name}.csv", columns) for name, columns in COLUMNS.items()))

    @property
    def keys(self) -> list[str]:
        return list(self.outcomes.columns[: -len(COLUMNS["outcomes"])])


def _read(path: Path, columns: list[str]) -> pd.DataFrame:
    text = StringIO(read_text(path))
    try:
        table = pd.read_csv(text, dtype=dict.fromkeys(_TEXT, str), keep_default_na=False, na_values=[""])
        if list(table.columns[-len(columns) :]) != columns:
            raise ValueError(f"its last columns must be {', '.join(columns)}")
        for name in (name for name in columns if name not in _TEXT):
            table[name] = pd.to_numeric(table[name])
    except ValueError as error:
        raise InputError(f"{path}: is damaged: {error}") from None
    return table.assign(**{name: table[name].map(restored_text) for name in table.select_dtypes(exclude="number")})


def _outcomes(trials: Trials, play: Play) -> Rows:
    honest, last = trials.done[play.honest], [trials.done[profile] for profile in play.last_profiles]
    welfare = [trial.welfare.mean() for trial in last]
    row = {"outcome": play.outcome, "rounds": play.rounds, "honest_welfare": honest.welfare.mean()}
    row |= {"lowest_welfare": min(welfare), "highest_welfare": max(welfare), "honest_run": str(honest.first_run)}
    if play.outcome == "settled":
        loss = interval((honest.welfare - last[0].welfare).to_frame()).iloc[0]
        row |= {"welfare_loss": loss["mean"], "welfare_loss_low": loss.low, "welfare_loss_high": loss.high}
        row |= {"gamed_welfare": welfare[0], "gamed_run": str(last[0].first_run)}
    yield row | {"strategies": " > ".join(map(trials.describe, play.last_profiles))}


def _gains(trials: Trials, play: Play) -> Rows:
    honest = trials.done[play.honest]
    for response in play.first_responses:
        choice, change = response.choice, (trials.done[response.profile].welfare - honest.welfare).mean()
        ends = {min(choice.honest, *choice.levels), max(choice.honest, *choice.levels)} - {choice.honest}
        yield {
            **{"player": choice.player, "family": choice.family, "level": response.level},
            **{"at_limit": response.level in ends, "honest_surplus": honest.surplus[choice.player]},
            **{"gain": response.gain, "others_change": change - response.gain, "welfare_change": change},
        }


def _rounds(trials: Trials, play: Play) -> Rows:
    for number, move in play.moves:
        row = {"round": number, "player": move.choice.player, "family": move.choice.family, "level": move.level}
        yield row | {"gain": move.gain, "welfare": trials.done[move.profile].welfare.mean()}


def _surpluses(trials: Trials, play: Play) -> Rows:
    honest, last = trials.done[play.honest].surplus, trials.done[play.last_profiles[0]].surplus
    for agent in honest | last:
        gamed = last.get(agent, 0.0) if play.outcome == "settled" else np.nan
        yield {"agent": agent, "honest": honest.get(agent, 0.0), "gamed": gamed}


def _trials(trials: Trials, play: Play) -> Rows:
    for profile, trial in trials.done.items():
        yield {"strategies": trials.describe(profile), "welfare": trial.welfare.mean(), "run": str(trial.first_run)}
