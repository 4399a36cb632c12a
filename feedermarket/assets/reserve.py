"""What a device needs to hold reserve: its terms, its variables, and the headroom that they take."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
import pyomo.environ as pyo
from pydantic import BeforeValidator, NonNegativeFloat, PositiveFloat

from feedermarket.core.arrays import Array
from feedermarket.core.settings import Settings, Share
from feedermarket.optimize.program import BlockView
from feedermarket.series.forecast import Signal
from feedermarket.series.timegrid import Horizon


@dataclass(frozen=True)
class ReserveDuty:
    """A reserve product as a device sees it."""

    sign: float
    """1 for more injection, -1 for less."""
    hours: float
    response_seconds: float = 300.0
    shares_headroom: bool = False
    name: str = ""


@dataclass(frozen=True)
class Frame:
    """The shape of a problem, fixed when it is compiled."""

    periods: int
    """How many there are."""
    period_hours: float
    """The length of each."""
    reserves: tuple[ReserveDuty, ...] = ()
    """The reserve products that the owner sells."""


class ReserveTerms(Settings):
    """A limit or a price is one number for every product, or a mapping from some products' names."""

    limit_mw: NonNegativeFloat | dict[str, NonNegativeFloat] | None = None
    """The most that one unit holds."""
    limit_share: Share | dict[str, Share] | None = None
    """The same, as a share of the power that the unit has available."""
    price: NonNegativeFloat | dict[str, NonNegativeFloat] = 0.0
    """Asked for each MW and hour held, on top of the trading profit given up. It is no real cost."""
    lag_seconds: PositiveFloat = 10.0
    """The time constant with which the unit follows a set-point under regulation."""
    regulation_cost: NonNegativeFloat = 12.0
    """Ranks the units under regulation: the lowest moves first. It is no real cost."""


OptionalReserve = Annotated[
    ReserveTerms | None, BeforeValidator(lambda value: {} if value is True else None if value is False else value)
]
"""`true` is short for the default terms, and `false` for holding no reserve."""


class ReserveLimits:
    """An asset's terms, laid out by the products of its owner's problems."""

    def __init__(self, terms: ReserveTerms, duties: Sequence[ReserveDuty], ramp_mw_per_s: float | None = None) -> None:
        self.duties = tuple(duties)
        self.price = _by_product(terms.price, duties, 0.0)
        self._share = _by_product(terms.limit_share, duties, np.inf)
        self._limit_mw = _by_product(terms.limit_mw, duties, np.inf)
        if ramp_mw_per_s is not None:
            self._limit_mw = np.minimum(self._limit_mw, [ramp_mw_per_s * duty.response_seconds for duty in duties])
        self.closed = (0, 0)
        """The span of steps in which the asset is left out of its owner's reserve offer."""
        self.last_most_mw = np.zeros((len(duties), 1, 1))
        """The limits in the last problem prepared, by product, unit and period."""

    def prepare(self, view: BlockView, horizon: Horizon, available_mw: Array) -> None:
        """`available_mw` is by unit and period."""
        share, limit_mw = self._share[:, None, None], self._limit_mw[:, None, None]
        most_mw = np.where(np.isinf(share), limit_mw, np.minimum(limit_mw, np.minimum(share, 1.0) * available_mw))
        self.last_most_mw = np.where(available_mw > 0, most_mw, 0.0)
        view.reserve.upper[:] = self.last_most_mw
        if self.closed[1]:
            view.reserve.upper[..., horizon.within(*self.closed)] = 0.0
        view.reserve.cost[:] = self.price[:, None, None] * horizon.period_hours


def holding_order(views: Sequence[BlockView]) -> tuple[Array, Array]:
    """The columns of some assets' reserve, and a weight from 0 to 1 for each that rises from one unit to the next.

    As a tie-break it fills the units in order. Which unit holds reserve decides what its bus asks of the network, so
    the choice must not be left to the solver.
    """
    if not views:
        return np.zeros(0, int), np.zeros(0)
    columns = np.concatenate([view.reserve.index for view in views], axis=1)
    products, units, periods = columns.shape
    lateness = np.arange(products * periods).reshape(products, 1, periods) / (products * periods)
    return columns.ravel(), (np.arange(units)[:, None] / units * (1 + lateness) / 2).ravel()


def _by_product(value: float | dict[str, float] | None, duties: Sequence[ReserveDuty], default: float) -> Array:
    if isinstance(value, dict):
        return np.array([value.get(duty.name, default) for duty in duties])
    return np.full(len(duties), default if value is None else value)


def reserve_of(block: Any, frame: Frame, sign: float, unit: int, period: int, weigh_by_hours: bool = False) -> Any:
    """The headroom that a unit's reserve takes in one direction, as power or as energy.

    Products that share headroom count once as power. They follow one another, so their energies add up.
    """
    shares = not weigh_by_hours and hasattr(block, "shared_reserve")
    return (block.shared_reserve[int(sign), unit, period] if shares else 0) + sum(
        block.reserve[product, unit, period] * (duty.hours if weigh_by_hours else 1.0)
        for product, duty in enumerate(frame.reserves)
        if duty.sign == sign and not (shares and duty.shares_headroom)
    )


def add_reserve(block: Any, frame: Frame, units: int = 1) -> None:
    """A unit that sells reserve has a variable `reserve[p,u,t]`, up to its own limit and at its own asking price.

    Most products add up. Those that share headroom count only once, at the largest of them:

        reserve[p,u,t] ≤ shared[u,t]        for each product that shares headroom
        up[u,t] = shared[u,t] + Σ reserve[p,u,t] of the other upward products

    The same holds for `down`.
    """
    index = (range(units), range(frame.periods))
    block.reserve = pyo.Var(range(len(frame.reserves)), *index, within=pyo.NonNegativeReals)
    sharing = [product for product, duty in enumerate(frame.reserves) if duty.shares_headroom]
    if sharing:
        block.shared_reserve = pyo.Var([1, -1], *index, within=pyo.NonNegativeReals)
        block.sharing = pyo.Constraint(
            sharing,
            *index,
            rule=lambda b, p, u, t: b.reserve[p, u, t] - b.shared_reserve[int(frame.reserves[p].sign), u, t] <= 0,
        )


def add_response_limits(block: Any, frame: Frame, ramp_mw_per_s: float, interval_s: float) -> None:
    """A unit with a ramp must deliver each product in time, and must be able to swing from one end of its reserve to
    the other.

        reserve[p,t] + Σ reserve that adds to p and is due no later
            ≤ ramp·response time[p]
        up[t] + down[t] ≤ ramp·the length of an interval
    """
    duties, periods = frame.reserves, range(frame.periods)

    def in_time(b: Any, p: int, t: int) -> Any:
        due = duties[p]
        stacked = [
            k
            for k, duty in enumerate(duties)
            if duty.sign == due.sign
            and duty.response_seconds <= due.response_seconds
            and (k == p or not duty.shares_headroom)
        ]
        return sum(b.reserve[k, 0, t] for k in stacked) <= ramp_mw_per_s * due.response_seconds

    def swing(b: Any, t: int) -> Any:
        return reserve_of(b, frame, 1, 0, t) + reserve_of(b, frame, -1, 0, t) <= ramp_mw_per_s * interval_s

    block.in_time = pyo.Constraint(range(len(duties)), periods, rule=in_time)
    block.swing = pyo.Constraint(periods, rule=swing)


def add_swing(block: Any, frame: Frame) -> None:
    """Reserve must be there throughout a period, so a unit that follows the weather or a load counts on its lowest
    interval.

        up[t] + down[t] ≤ the least range that it has in any interval of the period
    """
    block.swing = pyo.Constraint(
        range(frame.periods), rule=lambda b, t: reserve_of(b, frame, 1, 0, t) + reserve_of(b, frame, -1, 0, t) <= 0
    )


def lowest_forecast(signal: Signal, now: int, horizon: Horizon) -> Array:
    """Reserve must be there throughout a period, so it counts on the period's lowest interval and not its mean."""
    by_step = replace(horizon, periods=horizon.periods * horizon.steps_per_period, steps_per_period=1)
    lowest: Array = signal.forecast(now, by_step).reshape(horizon.periods, -1).min(1)
    return lowest


def headroom_mw(duties: Sequence[ReserveDuty], sign: float, reserve_mw: Array) -> Array:
    """The headroom that reserve, by product first, takes in one direction: the stacked sum and the largest shared."""
    stacked_mw = shared_mw = np.zeros(reserve_mw.shape[1:])
    for duty, held_mw in zip(duties, reserve_mw, strict=True):
        if duty.sign == sign and duty.shares_headroom:
            shared_mw = np.maximum(shared_mw, held_mw)
        elif duty.sign == sign:
            stacked_mw = stacked_mw + held_mw
    return stacked_mw + shared_mw
