"""Unit commitment and ramps, for any asset that is on or off.

An asset calls `formulate`, `prepare`, `plan`, `adopt` and `deliver` from its own methods of those names, and ties its
output to `block.on[t]` with `add_output_limits`.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pydantic import NonNegativeFloat

from feedermarket.assets.asset import Asset, Frame, Outlook
from feedermarket.core.arrays import Array
from feedermarket.core.settings import Settings, Share
from feedermarket.optimize.program import BlockView
from feedermarket.series.timegrid import Horizon

ByPeriod = Callable[[int], Any]
"""A Pyomo expression for each period."""


class CommitmentSettings(Settings):
    min_output_share: Share = 0.0
    """The least output while on, as a share of the rating."""
    min_up_hours: NonNegativeFloat = 0.0
    min_down_hours: NonNegativeFloat = 0.0
    start_cost: NonNegativeFloat = 0.0
    stop_cost: NonNegativeFloat = 0.0
    running_cost: NonNegativeFloat = 0.0
    """For each hour on, whatever the output."""
    initially_on: bool = False
    """The state before the run, held for long enough that it may change at once."""
    fast_start: bool = False
    """Whether real time may run the unit where the adopted plan has it off."""


class Commitment:
    """One unit's on-off state. Long plans choose it, and real time follows the adopted one."""

    def __init__(self, settings: CommitmentSettings, step_hours: float, rating_mw: float = 1.0) -> None:
        self.settings, self._step_hours, self._rating_mw = settings, step_hours, rating_mw
        self.is_on = settings.initially_on
        """In the last interval delivered."""
        self.ordered_on = settings.initially_on
        """For the coming interval, by the last real-time plan."""
        self._locked_until = 0
        self._adopted: tuple[Horizon, Array] | None = None

    def formulate(self, block: Any, frame: Frame) -> None:
        """A committed unit has a binary `on`, and must stay on or off for a least time. `on[-1]` is its present state.

        on[t] - on[t-1] = start[t] - stop[t]
        Σ start over the last minimum up time ≤ on[t]
        Σ stop over the last minimum down time ≤ 1 - on[t]
        cost = Σ (start cost·start[t] + stop cost·stop[t] + Δt·running cost·on[t])
        """
        periods = range(frame.periods)
        up, down = (self._periods(is_on, frame.period_hours) for is_on in (True, False))
        block.on = pyo.Var(periods, within=pyo.Binary)
        block.start, block.stop = pyo.Var(periods, bounds=(0, 1)), pyo.Var(periods, bounds=(0, 1))
        block.switching = pyo.Constraint(
            periods, rule=lambda b, t: b.on[t] - (b.on[t - 1] if t else 0) - b.start[t] + b.stop[t] == 0
        )
        block.min_up = pyo.Constraint(
            periods, rule=lambda b, t: sum(b.start[k] for k in periods[: t + 1][-up:]) - b.on[t] <= 0
        )
        block.min_down = pyo.Constraint(
            periods, rule=lambda b, t: sum(b.stop[k] for k in periods[: t + 1][-down:]) + b.on[t] <= 1
        )

    def prepare(self, view: BlockView, outlook: Outlook, able: Array | bool = True) -> None:
        """`able` is false in the first periods of a unit that has failed, which overrides its minimum up time."""
        settings, horizon = self.settings, outlook.horizon
        locked = horizon.starts < self._locked_until
        lowest, highest = locked & self.is_on, ~locked | self.is_on
        if outlook.real_time and self._adopted is not None:
            lowest = self._follow_adopted(horizon, np.broadcast_to(able, horizon.periods))
            highest = highest if settings.fast_start else lowest
        elif not np.all(able):
            lowest = np.zeros(horizon.periods, bool)
        view.on.lower[:], view.on.upper[:] = lowest & able, highest & able
        view.switching.lower[0] = view.switching.upper[0] = self.is_on
        view.on.cost[:] = settings.running_cost * horizon.period_hours
        tie_break = outlook.tie_break * self._rating_mw
        view.start.cost[:], view.stop.cost[:] = settings.start_cost + tie_break, settings.stop_cost + tie_break

    def plan(self, view: BlockView, outlook: Outlook) -> Array:
        """1 in the periods in which the unit is on, and 0 elsewhere."""
        on: Array = np.round(view.on.value)
        if outlook.real_time:
            self.ordered_on = bool(on[0])
        return on

    def adopt(self, outlook: Outlook, on: Array) -> None:
        self._adopted = outlook.horizon, on > 0.5

    def deliver(self, step: int, asset: Asset) -> None:
        """Take the ordered state, and tally its costs on the asset."""
        settings, is_on = self.settings, self.ordered_on
        costs = {"running": settings.running_cost * self._step_hours * is_on}
        if is_on != self.is_on:
            self.is_on, self._locked_until = is_on, step + self._periods(is_on, self._step_hours)
            costs |= {"start": settings.start_cost} if is_on else {"stop": settings.stop_cost}
        for item, cost in costs.items():
            if cost:
                asset.tally[item] += (0.0, cost)

    def _periods(self, is_on: bool, period_hours: float) -> int:
        hours = self.settings.min_up_hours if is_on else self.settings.min_down_hours
        return max(math.ceil(hours / period_hours - 1e-9), 1)

    def _follow_adopted(self, horizon: Horizon, able: Array) -> Array:
        """The adopted states, each put off until the true minimum times allow it."""
        assert self._adopted is not None
        planned, wanted = self._adopted
        is_on, locked_until, states = self.is_on, self._locked_until, []
        for step, wish, can in zip(horizon.starts, wanted[planned.period_of(horizon.starts)], able, strict=True):
            state = bool(can and (wish if step >= locked_until else is_on))
            if state != is_on:
                is_on, locked_until = (
                    state,
                    step + self._periods(state, horizon.period_hours) * horizon.steps_per_period,
                )
            states.append(is_on)
        return np.array(states)


def add_output_limits(
    block: Any, frame: Frame, lowest: ByPeriod, highest: ByPeriod, min_mw: float, max_mw: float
) -> None:
    """A unit's output stays between its minimum and its maximum while it is on, also with all its reserve called.

    minimum·on[t] ≤ power[t] - down[t]        power[t] + up[t] ≤ maximum·on[t]
    """
    periods = range(frame.periods)
    on = getattr(block, "on", [1] * frame.periods)
    block.bottom = pyo.Constraint(periods, rule=lambda _, t: lowest(t) - min_mw * on[t] >= 0)
    block.top = pyo.Constraint(periods, rule=lambda _, t: highest(t) - max_mw * on[t] <= 0)


def add_ramps(
    block: Any, frame: Frame, output: ByPeriod, lowest: ByPeriod, highest: ByPeriod, min_mw: float, max_mw: float
) -> None:
    """A ramp limits the change between periods, also with reserve called.

        power[t] + up[t] - power[t-1] ≤ ramp·Δt + minimum·start[t]
        power[t-1] - (power[t] - down[t]) ≤ ramp·Δt + maximum·stop[t]

    So a unit starts at up to one ramp above its minimum, and may stop from any output.
    """
    periods = range(frame.periods)
    start, stop = (getattr(block, name, [0] * frame.periods) for name in ("start", "stop"))
    block.ramp_up = pyo.Constraint(
        periods, rule=lambda _, t: highest(t) - (output(t - 1) if t else 0) - min_mw * start[t] <= 0
    )
    block.ramp_down = pyo.Constraint(
        periods, rule=lambda _, t: (output(t - 1) if t else 0) - lowest(t) - max_mw * stop[t] <= 0
    )


def prepare_ramps(view: BlockView, ramp_mw: float, last_mw: float | None) -> None:
    """`ramp_mw` is for one period. `last_mw` is the output before the first, or None where that is free."""
    view.ramp_up.upper[:] = view.ramp_down.upper[:] = ramp_mw
    view.ramp_up.upper[0] = np.inf if last_mw is None else ramp_mw + last_mw
    view.ramp_down.upper[0] = np.inf if last_mw is None else ramp_mw - last_mw
