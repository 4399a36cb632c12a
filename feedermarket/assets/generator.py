"""A dispatchable generator with a constant marginal cost."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pydantic import NonNegativeFloat

from feedermarket.assets.base import ASSETS, Asset, AssetPlan, AssetSettings, Frame, Outlook, Room, Site, reserve_of
from feedermarket.core.arrays import Array
from feedermarket.optimize.program import BlockView
from feedermarket.series.timegrid import Horizon


@ASSETS.register("generator")
class GeneratorSettings(AssetSettings):
    rating_mw: NonNegativeFloat
    marginal_cost: float

    def create(self, site: Site) -> list[Asset]:
        return [Generator(self, site)]


class Generator(Asset):
    units = 1
    offers_reserve = True

    def __init__(self, settings: GeneratorSettings, site: Site) -> None:
        super().__init__(settings)
        self.settings, self._step_hours = settings, site.grid.step_hours
        self._signs = np.zeros(0)

    def describe(self) -> dict[str, float]:
        return {"rating_mw": self.settings.rating_mw}

    def request_mw(self, now: int, horizon: Horizon, quantile: float) -> tuple[float, float]:
        return self.settings.rating_mw, 0.0

    def formulate(self, block: Any, frame: Frame) -> None:
        """Σ down reserve[t] ≤ power[t] ≤ rating - Σ up reserve[t]"""
        periods, rating_mw = range(frame.periods), self.settings.rating_mw
        block.power = pyo.Var(periods, bounds=(0, rating_mw))
        self._signs = np.array([duty.sign for duty in frame.reserves])
        if frame.reserves:
            block.reserve = pyo.Var(range(len(frame.reserves)), [0], periods, within=pyo.NonNegativeReals)
            block.top = pyo.Constraint(
                periods, rule=lambda b, t: b.power[t] + reserve_of(b, frame, 1, 0, t) <= rating_mw
            )
            block.bottom = pyo.Constraint(periods, rule=lambda b, t: b.power[t] - reserve_of(b, frame, -1, 0, t) >= 0)

    def prepare(self, view: BlockView, outlook: Outlook) -> None:
        view.power.cost[:] = self.settings.marginal_cost * outlook.horizon.period_hours

    def plan(self, view: BlockView, outlook: Outlook) -> AssetPlan:
        return AssetPlan(view.power.value[None].copy(), view.reserve.value.copy() if len(self._signs) else None)

    def room(self, view: BlockView, outlook: Outlook, plan: AssetPlan) -> Room:
        up_mw, down_mw = self.settings.rating_mw - plan.power_mw, plan.power_mw
        if plan.reserve_mw is not None:
            up_mw = up_mw - plan.reserve_mw[self._signs > 0].sum(0)
            down_mw = down_mw - plan.reserve_mw[self._signs < 0].sum(0)
        price = np.full((1, *up_mw.shape), self.settings.marginal_cost)
        return Room(up_mw[None], price, down_mw[None], price)

    def follow(self, step: int, setpoint_mw: Array) -> Array:
        return np.minimum(np.maximum(setpoint_mw, 0.0), self.settings.rating_mw)

    def deliver(self, step: int, power_mw: Array) -> None:
        self.count("fuel", power_mw[0] * self._step_hours, self.settings.marginal_cost)
