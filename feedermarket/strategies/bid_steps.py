"""From the assets' rooms to one list of priced steps that fits the envelopes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from feedermarket.assets.asset import Flexibility, ReserveDuty
from feedermarket.assets.reserve import headroom_mw
from feedermarket.core.arrays import Array, fill_in_order
from feedermarket.core.errors import not_finite
from feedermarket.information.messages import Offer
from feedermarket.markets.curves import Steps
from feedermarket.operation.portfolio import Portfolio
from feedermarket.problems.portfolio import Plan

SMALLEST_MOVE_MW = 1e-9


@dataclass(frozen=True)
class Schedule:
    """A plan, and the priced moves away from it."""

    plan: Plan
    """The best plan."""
    steps: Steps
    """The moves that its devices could make instead."""
    step_units: Array
    """The unit that makes each step."""
    rooms: list[Flexibility]
    """For each controllable asset; empty after a solver failure."""
    offers: Sequence[Offer] = ()
    """The members' offers that the plan was made beside."""

    @property
    def planned_mw(self) -> Array:
        """By unit, in the first period."""
        return np.concatenate([np.zeros(0), *(own.power_mw[:, 0] for own in self.plan.assets)])

    def with_moves(self, move_mw: Array) -> "Schedule":
        """The same steps with other sizes."""
        kept = np.abs(move_mw) > SMALLEST_MOVE_MW
        return replace(self, steps=replace(self.steps, move_mw=move_mw).where(kept), step_units=self.step_units[kept])


@dataclass(frozen=True)
class _Layout:
    """What each entry stands for, when the up and the down moves of every room are laid end to end."""

    unit: Array
    period: Array
    sign: Array


@lru_cache(maxsize=256)
def _layout(shapes: tuple[tuple[int, ...], ...]) -> _Layout:
    parts, first_unit = [], 0
    for up, down in zip(shapes[::2], shapes[1::2], strict=True):
        step, unit, period = np.indices((up[0] + down[0], *up[1:])).reshape(3, -1)
        parts.append((first_unit + unit, period, np.where(step < up[0], 1.0, -1.0)))
        first_unit += up[1]
    return _Layout(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def device_steps(portfolio: Portfolio, plan: Plan, rooms: Sequence[Flexibility]) -> tuple[Steps, Array]:
    """Every device's steps, whatever the envelopes leave, and the unit that makes each."""
    if not rooms:
        return Steps.none(), np.zeros(0, int)
    periods = 1 if plan.outlook.real_time else plan.outlook.horizon.periods
    sizes = [size_mw[..., :periods] for room in rooms for size_mw in (room.up_mw, room.down_mw)]
    prices = [price[..., :periods] for room in rooms for price in (room.up_price, room.down_price)]
    layout, size_mw = _layout(tuple([each.shape for each in sizes])), np.concatenate(sizes, axis=None)
    (kept,) = (~(abs(size_mw) <= SMALLEST_MOVE_MW)).nonzero()  # with any NaN
    unit, period, move_mw = layout.unit[kept], layout.period[kept], (size_mw * layout.sign)[kept]
    row, price = portfolio.unit_rows[unit], np.concatenate(prices, axis=None)[kept]
    if len(faulty := unit[np.isnan(np.maximum(move_mw, price))]):
        ends = [units.stop for units in portfolio.unit_spans]
        raise not_finite(portfolio.controllable[np.searchsorted(ends, faulty[0], "right")].name, "plan", "room")
    return Steps(period, portfolio.buses[row], move_mw, price), unit


def priced_steps(
    portfolio: Portfolio, duties: Sequence[ReserveDuty], plan: Plan, rooms: Sequence[Flexibility]
) -> tuple[Steps, Array]:
    """The cheapest steps that fit the envelopes beside the reserve held, and the unit that makes each."""
    steps, unit = device_steps(portfolio, plan, rooms)
    periods = 1 if plan.outlook.real_time else plan.outlook.horizon.periods
    move_mw, price, period, row = steps.move_mw, steps.price, steps.period, portfolio.unit_rows[unit]
    left_mw = free_mw(portfolio, duties, plan, periods).ravel()
    cell = ((move_mw < 0) * len(portfolio.buses) + row) * periods + period
    (crowded,) = (np.bincount(cell, abs(move_mw), len(left_mw)) > left_mw).nonzero()
    if not len(crowded):
        return steps, unit
    for full in crowded.tolist():
        (rows,) = (cell == full).nonzero()
        sign = 1 if 2 * full < len(left_mw) else -1
        move_mw[rows] = sign * fill_in_order(sign * price[rows], sign * move_mw[rows], left_mw[full])
    (kept,) = (abs(move_mw) > SMALLEST_MOVE_MW).nonzero()
    return steps.where(kept), unit[kept]


def free_mw(portfolio: Portfolio, duties: Sequence[ReserveDuty], plan: Plan, periods: int) -> Array:
    """What the envelopes leave, by direction, bus and period."""
    around = plan.surroundings
    room_mw = np.array([around.export_limit_mw - plan.controllable_mw, around.import_limit_mw + plan.controllable_mw])
    for own, units in zip(plan.assets if duties else (), portfolio.unit_spans, strict=False):
        if own.reserve_mw is not None and own.reserve_mw.any():
            for side, sign in enumerate((1, -1)):
                room_mw[side, portfolio.unit_rows[units.start]] -= headroom_mw(duties, sign, own.reserve_mw).sum(0)
    left_mw: Array = np.maximum(room_mw[..., :periods], 0.0)
    return left_mw
