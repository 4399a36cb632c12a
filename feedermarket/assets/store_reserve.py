"""The power and the stored energy that back a store's reserve. `store_model.add_reserves` has the constraints."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from feedermarket.assets.base import Outlook, ReserveDuty
from feedermarket.assets.reserve import ReserveLimits, ReserveTerms, headroom_mw
from feedermarket.core.arrays import Array
from feedermarket.optimize.program import BlockView

if TYPE_CHECKING:
    from feedermarket.assets.store import Store

_SIGNS = np.array([[1.0], [-1.0]])


class StoreReserve:
    """Arrays are by direction, up and then down, and by unit."""

    def __init__(self, store: "Store", duties: Sequence[ReserveDuty]) -> None:
        self._store, self._duties = store, duties
        self._limits = store.reserve_limits = ReserveLimits(store.reserve_terms or ReserveTerms(), duties)
        self._hours = np.array([duty.hours for duty in duties])
        self._by_direction = np.array([duty.sign for duty in duties]) == _SIGNS
        self._per_mwh = np.array([[1 / store.discharge_efficiency], [store.charge_efficiency]])
        shortest_hours = np.array([[min(self._hours[products], default=0.0)] for products in self._by_direction])
        self._intervals = np.maximum(shortest_hours / store.step_hours, 1.0)
        self._spent_mwh = self._spent_before_mwh = np.zeros((2, store.units))
        """What a call under way has used of the backing. It need not be there again until the call is over."""

    def prepare(self, view: BlockView, outlook: Outlook, stays_hours: Array | float) -> None:
        view.up_power.upper[:], view.down_power.upper[:] = view.discharge.upper, view.charge.upper
        self._limits.prepare(view, outlook.horizon, np.maximum(view.discharge.upper, view.charge.upper))
        view.reserve.upper[np.broadcast_to(stays_hours < self._hours[:, None, None], view.reserve.upper.shape)] = 0.0
        sides = ((view.up_energy, view.energy.lower, 1), (view.down_energy, view.energy.upper, -1))
        for side, (rows, bound_mwh, sign) in enumerate(sides):
            usable_mwh = np.maximum(sign * (self._store.energy_mwh - bound_mwh[:, 0]), 0.0)
            rows.upper[1] = -sign * bound_mwh
            rows.upper[0, :, 1:] = -sign * bound_mwh[:, :-1]
            rows.upper[0, :, 0] = usable_mwh
            if outlook.real_time and self._spent_mwh[side].any():
                # Whatever is held still has the energy for the coming interval.
                most_mwh = np.minimum(usable_mwh, self._store.span_mwh) * (self._intervals[side] - 1)
                rows.upper[:, :, 0] += np.minimum(self._spent_mwh[side], most_mwh)

    def headroom_mw(self, reserve_mw: Array) -> Array:
        return np.array([headroom_mw(self._duties, sign, reserve_mw) for sign in (1, -1)])

    def backing_mwh(self, reserve_mw: Array) -> Array:
        """From one period's reserve, by product and unit."""
        backing_mwh: Array = (self._by_direction * self._hours) @ reserve_mw * self._per_mwh
        return backing_mwh

    def recover(self) -> None:
        """After an interval: the backing is due again over about one duration, unless `note_call` follows."""
        self._spent_before_mwh, self._spent_mwh = self._spent_mwh, self._spent_mwh * (1 - 1 / self._intervals)

    def note_call(self, moved_mw: Array) -> None:
        used_mwh = np.maximum(_SIGNS * moved_mw, 0.0) * self._per_mwh * self._store.step_hours
        total_mwh = np.minimum(self._spent_before_mwh + used_mwh, self._store.span_mwh)
        self._spent_mwh = np.where(used_mwh > 0, total_mwh, self._spent_mwh)
