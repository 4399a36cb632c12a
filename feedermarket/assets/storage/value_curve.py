"""A store's value curves say what its energy e will earn from the start of each period on.

    value[t](e) = max over the period's injection p of
                  revenue[t](p) + value[t+1](kept·e - use[t] - released(p))

`released` is the energy that the injection takes from the store. Each curve is concave and piecewise linear, so one
backward pass gives it exactly, and its slopes price the store's bids. Where a price is so negative that charging and
discharging at once would pay, the period's revenue is replaced by its concave hull, which a store approaches by
alternating.
"""

from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.optimize import piecewise


@dataclass(frozen=True)
class PriceLadder:
    """What each further MWh of injection earns. The last axis runs over its rungs."""

    edges_mw: Array
    """Rising, and one more than the prices. No injection beyond the first and the last is allowed."""
    price: Array
    """Falling."""

    @staticmethod
    def around(buy_price: Array, sell_price: Array) -> "PriceLadder":
        """Charging is bought and discharging is sold, without limit."""
        return PriceLadder(np.array([-np.inf, 0.0, np.inf]), np.stack([buy_price, sell_price], axis=-1))


@dataclass(frozen=True)
class StoreRange:
    """What a store can do. Its limits on energy hold at the end of a period, and are finite.

    Arrays here and in the rest of this module are by unit and period, or anything that broadcasts to that.
    """

    lowest_mw: Array | float
    """Negative for charging."""
    highest_mw: Array | float
    floor_mwh: Array | float
    ceiling_mwh: Array | float
    use_mwh: Array | float
    shortfall_price: Array | float
    """For each MWh by which a limit on energy is missed. Far above every price where it must be kept."""
    charge_efficiency: Array | float = 1.0
    discharge_efficiency: Array | float = 1.0
    cycle_cost: Array | float = 0.0
    """For each MWh discharged."""
    retention: Array | float = 1.0
    """The share of its energy that is left after a period."""

    def over(self, periods: Array | slice) -> "StoreRange":
        return StoreRange(*(each[..., periods] if np.shape(each)[-1:] > (1,) else each for each in vars(self).values()))

    def of(self, units: Array) -> "StoreRange":
        parts = vars(self).values()
        return StoreRange(*(each[units] if np.ndim(each) == 2 and len(each) > 1 else each for each in parts))


@dataclass(frozen=True)
class EndValue:
    """The value curve after the last period. Arrays are by unit and segment."""

    start_mwh: Array | float
    width_mwh: Array | float
    value: Array | float
    """For each MWh. Falling."""


@dataclass(frozen=True)
class ValueCurves:
    power_mw: Array
    """The best plan, by unit and period."""
    energy_mwh: Array
    """At the end of each period."""
    _starts_mwh: Array
    _spans: Array
    _segments: Array

    @property
    def periods(self) -> int:
        """How many of the first periods' curves are kept."""
        return int(self._starts_mwh.shape[1])

    def mean_values(self, period: int, edges_mwh: Array) -> Array:
        """What a MWh is worth after a period, by unit, between each pair of rising energies."""
        curves = self._starts_mwh, self._spans, self._segments
        values: Array = piecewise.mean_slopes(*curves, period, _with_axes(edges_mwh, 2))
        return values

    def with_units(self, units: Array, first_period: int, others: "ValueCurves") -> "ValueCurves":
        """With some units' curves replaced from a period on. The plan is left as it was."""
        starts_mwh, spans = self._starts_mwh.copy(), self._spans.copy()
        starts_mwh[units, first_period:] = others._starts_mwh
        spans[units, first_period:] = others._spans + self._segments.shape[1]
        return ValueCurves(
            self.power_mw, self.energy_mwh, starts_mwh, spans, np.hstack([self._segments, others._segments])
        )

    def moves(self, first_period: int, state: Array, device: Array, period_hours: float, most: int) -> Array:
        """The sizes and prices of moves up, then of moves down, by step, unit and period, each period taken alone.

        `state` holds, by unit and period, the energy that idling would leave, and the planned, lowest and highest
        injection. `device` holds the two efficiencies and the cycle cost.
        """
        curves = self._starts_mwh, self._spans, self._segments
        moves: Array = piecewise.price_moves(*curves, first_period, _with_axes(state, 3), device, period_hours, most)
        return moves


def value_curves(
    store: StoreRange,
    ladder: PriceLadder,
    ending: EndValue,
    opening_mwh: Array,
    periods: int,
    period_hours: float,
    keep: int = 0,
) -> ValueCurves:
    """The best plan from the opening energy, and the curves after each of the first `keep` periods."""
    return ValueCurves(
        *piecewise.solve_stores(
            _with_axes(ladder.edges_mw, 3),
            _with_axes(ladder.price, 3),
            tuple([_with_axes(each, 2) for each in vars(store).values()]),
            tuple([_with_axes(each, 2) for each in vars(ending).values()]),
            float(period_hours),
            _with_axes(opening_mwh, 1),
            periods,
            min(keep, periods),
        )
    )


def _with_axes(values: Array | float, axes: int) -> Array:
    """Of one layout, so that the kernels are compiled once."""
    array = np.array(values, float, copy=None, order="C", ndmin=axes)
    return array if array.flags.writeable else array.copy()
