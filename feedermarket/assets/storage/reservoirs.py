"""Stores of heat, hydrogen or water: their balance, and what their content is worth at a plan's end."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from feedermarket.assets.asset import Frame, Outlook
from feedermarket.assets.storage.store_model import add_balance, add_ending
from feedermarket.core.arrays import Array
from feedermarket.optimize.program import BlockView
from feedermarket.series.timegrid import Horizon

_MISSING_PENALTY = 5.0
"""In penalty prices: taking from an empty store, as a plan must if a unit is held on with nothing to run on."""
_BAND_SHARE, _LEAST_BAND_SHARE = 0.05, 0.005
"""A surplus is worth a share less than a store's value, and a deficit more; at least the second, of a typical price."""
_AT_KINK_SHARE = 0.55
"""Half of that band's width, and a little for the costs that break ties."""


class Reservoirs:
    """Arrays are by store and period. A store without capacity is a plain balance."""

    def __init__(self, capacity_mwh: Array, initial_mwh: Array, loss_share_per_hour: Array) -> None:
        self.capacity_mwh, self.energy_mwh = capacity_mwh, initial_mwh.copy()
        self._target_mwh, self._kept_per_hour = initial_mwh, 1 - loss_share_per_hour
        self._guide: tuple[Horizon, Array, Array] | None = None

    def kept_mwh(self, hours: float) -> Array:
        """What is left of the present content after standing for a time."""
        kept_mwh: Array = self.energy_mwh * self._kept_per_hour**hours
        return kept_mwh

    def formulate(self, block: Any, frame: Frame, gain_mw: Callable[[int, int], Any]) -> None:
        """A store's balance and ending, in which it gains (gain_mw[s,t] + missing[s,t])·Δt."""
        stores, periods, hours = range(len(self.capacity_mwh)), range(frame.periods), frame.period_hours
        kept, capacity_mwh = (self._kept_per_hour**hours).tolist(), self.capacity_mwh.tolist()
        block.energy = pyo.Var(stores, periods, bounds=lambda _, s, t: (0, capacity_mwh[s]))
        block.missing = pyo.Var(stores, periods, within=pyo.NonNegativeReals)
        add_balance(block, lambda s, t: hours * (gain_mw(s, t) + block.missing[s, t]), kept)
        add_ending(block, frame)

    def prepare(self, view: BlockView, outlook: Outlook, worth: Array) -> None:
        """A long plan aims at the initial content, at its worth. Real time aims at the adopted plan, at its duals."""
        horizon, target_mwh = outlook.horizon, self._target_mwh
        view.balance.lower[:, 0] = view.balance.upper[:, 0] = self.kept_mwh(horizon.period_hours)
        view.missing.cost[:] = _MISSING_PENALTY * outlook.penalty_price * horizon.period_hours
        # Among equal plans, keep the energy for as long as possible.
        view.energy.cost[:] = -outlook.tie_break * horizon.period_hours
        if outlook.real_time and self._guide is not None:
            planned, levels_mwh, values = self._guide
            edges = np.append(planned.starts, planned.end_step)
            target_mwh = np.array([np.interp(horizon.end_step, edges, levels) for levels in levels_mwh])
            worth = values[:, planned.period_of(np.array(horizon.end_step))]
        band = np.maximum(_BAND_SHARE * np.abs(worth), _LEAST_BAND_SHARE * outlook.price_scale)
        view.ending.pin(target_mwh)
        # Energy can be spilled for nothing, so a surplus is never a burden.
        view.surplus.cost[:], view.deficit.cost[:] = -np.maximum(worth - band, 0.0), np.maximum(worth, 0.0) + band

    def details(self, view: BlockView) -> dict[str, Array]:
        return {"energy_mwh": view.energy.value.copy(), "value": -view.balance.value}

    def move_values(self, view: BlockView) -> Array:
        """In real time, by store: what a MWh costs that a move takes, and what one is worth that a move leaves.

        Around its target a store's value has a kink, and the dual holds on one side of it at most. So a move of any
        size is priced at the far side. A dual outside the kink comes from a limit or a spill, and is kept.
        """
        value, low, high = -view.balance.value[:, 0], -view.surplus.cost, view.deficit.cost
        at_kink = (self.capacity_mwh > 0) & (np.abs(value - (low + high) / 2) <= _AT_KINK_SHARE * (high - low))
        return np.where(at_kink, [high, low], value)

    def adopt(self, outlook: Outlook, details: dict[str, Array]) -> None:
        levels_mwh = np.hstack([self.energy_mwh[:, None], details["energy_mwh"]])
        highest = _MISSING_PENALTY * outlook.penalty_price / 2
        self._guide = outlook.horizon, levels_mwh, np.minimum(details["value"], highest)
