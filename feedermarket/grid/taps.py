"""On-load tap changers, set by climbing one step at a time."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import pandas as pd

from feedermarket.core.errors import InputError
from feedermarket.grid.powerflow import DivergedError

Outcome = TypeVar("Outcome")


def tap_ranges(net: Any, trafos: Sequence[int]) -> dict[int, range]:
    """The positions that each of some transformers can take."""
    ranges = {}
    for trafo in trafos:
        if trafo not in net.trafo.index or not net.trafo.in_service[trafo]:
            raise InputError(f"the network has no transformer {trafo} in service")
        row = net.trafo.loc[trafo]
        needed = ("tap_min", "tap_max", "tap_pos", "tap_neutral", "tap_step_percent", "tap_side", "tap_changer_type")
        blank = [name for name in needed if pd.isna(row.get(name))]
        if blank or not row.tap_step_percent:
            raise InputError(f"transformer {trafo} has no tap changer, since it has no `{(*blank, needed[4])[0]}`")
        ranges[trafo] = range(int(row.tap_min), int(row.tap_max) + 1)
    return ranges


def climb(
    taps: Mapping[int, int],
    outcome: Outcome,
    ranges: Mapping[int, range],
    outcome_of: Callable[[dict[int, int]], Outcome],
    is_better: Callable[[Outcome, Outcome], bool],
) -> tuple[dict[int, int], Outcome]:
    """From `taps` and their outcome, move single taps, or all together, by one step for as long as that is better."""
    taps, tried = dict(taps), {tuple(taps.values())}
    moves = [({trafo}, step) for trafo in ranges for step in (1, -1)] + [(set(ranges), step) for step in (1, -1)]
    improved = True
    while improved:
        improved = False
        for trafos, step in moves:
            trial = {trafo: position + step * (trafo in trafos) for trafo, position in taps.items()}
            if tuple(trial.values()) in tried or any(trial[trafo] not in ranges[trafo] for trafo in trafos):
                continue
            tried.add(tuple(trial.values()))
            try:
                rival = outcome_of(trial)
            except DivergedError:
                continue
            if is_better(rival, outcome):
                taps, outcome, improved = trial, rival, True
    return taps, outcome
