"""On-load tap changers. The DSO searches for the best positions; a VPP that runs the network answers its voltages."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TypeVar

import numpy as np
import pandas as pd

from feedermarket.core.arrays import Array
from feedermarket.core.errors import InputError
from feedermarket.grid.io.from_pandapower import tap_ratios
from feedermarket.grid.limits import Limits
from feedermarket.grid.model import DivergedError, NetworkModel
from feedermarket.grid.network import Network
from feedermarket.grid.powerflow.balanced import balanced_network

Outcome = TypeVar("Outcome")
_EXCESS_WEIGHT = 1e3
_STEP_PU = 1e-6
"""What a step costs, beside the voltages' reach into the band near their limits."""


def search_taps(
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


def tap_changers(model: NetworkModel) -> dict[int, pd.Series]:
    """The energized transformers of a balanced network that have a range of taps, with their ratios by position."""
    network, found = balanced_network(model, "a VPP that moves taps"), {}
    for trafo in network.net.trafo.index.tolist():
        with suppress(InputError):
            if f"trafo_{trafo}" in network.branch_names and len(ratios := tap_ratios(network.net, trafo)) > 1:
                found[trafo] = ratios
    return found


def steps_for_voltage(model: NetworkModel, voltage_pu: Array, limits: Limits, band_pu: float) -> dict[int, int]:
    """New positions, a step away, for the transformers with a voltage behind them near a limit (Naughton, 2022).

    One stays where the voltages are near both limits.
    """
    moves, network = {}, balanced_network(model, "a VPP that moves taps")
    limits_pu = np.array([[limits.vmin_pu], [limits.vmax_pu]]).repeat(len(voltage_pu), axis=1)
    limits_pu[:, model.monitors.points] = limits.band_pu(model.monitors)
    is_low, is_high = voltage_pu < limits_pu[0] + band_pu, voltage_pu > limits_pu[1] - band_pu
    for trafo, ratios in tap_changers(model).items():
        row, behind = network.net.trafo.loc[trafo], nodes_behind(network, trafo)
        rise = int(is_low[behind].any()) - int(is_high[behind].any())
        raising = int(np.sign(ratios.iloc[-1] - ratios.iloc[0])) * (1 if row.tap_side == "lv" else -1)
        if rise and (position := int(row.tap_pos) + rise * raising) in ratios.index:
            moves[trafo] = position
    return moves


def plan_positions(
    voltage_pu: Array, level: Array, band_pu: Array, near_pu: float, first: int, most_steps: Array
) -> Array:
    """One tap changer's position in each period, as an index into `level`, starting from `first`.

    `voltage_pu` is by point behind it and period, at a `level` of 1, and `band_pu` holds the points' limits.
    In this order, the positions give the least excess over the limits, the least reach into the `near_pu` inside
    them, and the fewest steps, taken as late as possible. A period starts with at most `most_steps`.

        voltage[point, t] = voltage_pu[point, t]·level[position[t]]
        |position[t] - position[t-1]| ≤ most_steps[t]
    """
    moved_pu = voltage_pu[..., None] * level
    beyond_pu = np.array([band_pu[0, :, None, None] - moved_pu, moved_pu - band_pu[1, :, None, None]])
    worst_pu = np.nan_to_num(beyond_pu.max(1, initial=-np.inf), nan=-np.inf)
    cost = (_EXCESS_WEIGHT * np.maximum(worst_pu, 0.0) + np.maximum(worst_pu + near_pu, 0.0)).sum(0)
    places, periods = np.arange(len(level)), len(cost)
    steps = np.abs(places[:, None] - places)
    to_go, best = np.zeros(len(level)), np.zeros((periods, len(level)), int)
    for t in range(periods - 1, 0, -1):
        wear = _STEP_PU * (2 - t / periods) * steps
        total = np.where(steps <= most_steps[t], wear + cost[t] + to_go, np.inf)
        best[t], to_go = total.argmin(1), total.min(1)
    positions = np.full(periods, first)
    for t in range(1, periods):
        positions[t] = best[t, positions[t - 1]]
    return positions


def low_side_level(network: Network, trafo: int, ratios: pd.Series) -> Array:
    """By position: the voltage behind a transformer, as a share of that at its rated ratio."""
    return np.asarray(ratios.to_numpy(float) ** (1 if network.net.trafo.tap_side[trafo] == "lv" else -1))


def nodes_behind(network: Network, trafo: int) -> Array:
    """The nodes that lines join to a transformer's low side."""
    from scipy.sparse.csgraph import connected_components

    lines = abs(network.incidence().tocsr()[~np.char.startswith(network.branch_names.astype(str), "trafo")])
    islands = connected_components(lines.T @ lines)[1]
    return np.flatnonzero(islands == islands[network.to_nodes[network.branch_names == f"trafo_{trafo}"]])
