"""The power and the stored energy that back a store's reserve. `store_model.add_reserves` has the constraints."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from feedermarket.assets.asset import Frame, Outlook
from feedermarket.assets.reserve import ReserveLimits, headroom_mw
from feedermarket.core.arrays import Array
from feedermarket.optimize.program import BlockView

_SIGNS = np.array([[1.0], [-1.0]])


class StoreReserve:
    """Arrays are by direction, up and then down, and by unit."""

    def __init__(
        self, limits: ReserveLimits, efficiencies: tuple[float, float], span_mwh: Array, step_hours: float
    ) -> None:
        self._limits, self._span_mwh, self._step_hours = limits, span_mwh, step_hours
        duties = self._duties = limits.duties
        self._hours = np.array([duty.hours for duty in duties])
        self._by_direction = np.array([duty.sign for duty in duties]) == _SIGNS
        self._backed_hours = self._by_direction * self._hours
        self._per_mwh = np.array([[1 / efficiencies[1]], [efficiencies[0]]])
        shortest_hours = np.array([[min(self._hours[products], default=0.0)] for products in self._by_direction])
        self._intervals = np.maximum(shortest_hours / step_hours, 1.0)
        self._spent_mwh = self._spent_before_mwh = np.zeros((2, len(span_mwh)))
        """What a call under way has used of the backing. It need not be there again until the call is over."""

    def formulate(self, block: Any, frame: Frame) -> None:
        """In real time, a full call must also fit into the coming interval beside the planned flow.

            (net·Δt + Σ upward reserve[p]·min(H[p], Δt))/η_d ≤ energy - floor
            (Σ downward reserve[p]·min(H[p], Δt) - net·Δt)·η_c ≤ ceiling - energy

        Here `net` is discharge less charge, and `energy` is the present content.
        """
        step_hours = self._step_hours

        def first_interval(b: Any, side: int, u: int) -> Any:
            products = np.flatnonzero(self._by_direction[side]).tolist()
            called = sum(b.reserve[p, u, 0] * min(self._duties[p].hours, step_hours) for p in products)
            net = (1 - 2 * side) * (b.discharge[u, 0] - b.charge[u, 0]) * step_hours
            return float(self._per_mwh[side, 0]) * (net + called) <= 0

        block.first_interval = pyo.Constraint(range(2), block.units, rule=first_interval)

    def prepare(self, view: BlockView, outlook: Outlook, energy_mwh: Array, stays_hours: Array | float) -> None:
        view.up_power.upper[:], view.down_power.upper[:] = view.discharge.upper, view.charge.upper
        self._limits.prepare(view, outlook.horizon, np.maximum(view.discharge.upper, view.charge.upper))
        np.copyto(view.reserve.upper, 0.0, where=stays_hours < self._hours[:, None, None])
        sides = ((view.up_energy, view.energy.lower, 1), (view.down_energy, view.energy.upper, -1))
        for side, (rows, bound_mwh, sign) in enumerate(sides):
            usable_mwh = np.maximum(sign * (energy_mwh - bound_mwh[:, 0]), 0.0)
            rows.upper[1] = -sign * bound_mwh
            rows.upper[0, :, 1:] = rows.upper[1, :, :-1]
            rows.upper[0, :, 0] = usable_mwh
            view.first_interval.upper[side] = usable_mwh if outlook.real_time else np.inf
            if outlook.real_time:
                rows.upper[:, :, 0] += self._spent_mwh[side]

    def headroom_mw(self, reserve_mw: Array) -> Array:
        return np.array([headroom_mw(self._duties, sign, reserve_mw) for sign in (1, -1)])

    def backing_mwh(self, reserve_mw: Array) -> Array:
        """The energy, and the room for energy, that must be there at each period's end for it and for the next."""
        by_direction = self._backed_hours.dot(reserve_mw.reshape(len(reserve_mw), -1)) * self._per_mwh
        backing_mwh: Array = by_direction.reshape(2, *reserve_mw.shape[1:])
        backing_mwh[..., :-1] = np.maximum(backing_mwh[..., :-1], backing_mwh[..., 1:])
        return backing_mwh

    def energy_range_mwh(self, view: BlockView, reserve_mw: Array, power_mw: Array) -> Array:
        """The least and the most energy after a plan's first period with which all of its reserve is still backed.

        Power that the plan leaves spare may catch up on the way to a later period.
        """
        backing_mwh = self.backing_mwh(reserve_mw)
        energy, (up_mw, down_mw) = view.energy, self.headroom_mw(reserve_mw)
        slack_mwh = np.array([energy.value - energy.lower, energy.upper - energy.value]) - backing_mwh
        spare_mw = np.array([view.charge.upper + power_mw - down_mw, view.discharge.upper - power_mw - up_mw])
        spare_mw[..., 0] = 0.0
        reach_mwh = spare_mw.cumsum(-1) * (self._per_mwh[1, 0] * self._step_hours)
        return np.asarray(
            energy.value[:, 0] - _SIGNS * np.where(backing_mwh > 0, slack_mwh + reach_mwh, np.inf).min(-1)
        )

    def recover(self) -> None:
        """After an interval: the backing is due again over about one duration, unless `note_call` follows."""
        self._spent_before_mwh, self._spent_mwh = self._spent_mwh, self._spent_mwh * (1 - 1 / self._intervals)

    def note_call(self, moved_mw: Array) -> None:
        used_mwh = np.maximum(_SIGNS * moved_mw, 0.0) * self._per_mwh * self._step_hours
        total_mwh = np.minimum(self._spent_before_mwh + used_mwh, self._span_mwh)
        self._spent_mwh = np.where(used_mwh > 0, total_mwh, self._spent_mwh)
