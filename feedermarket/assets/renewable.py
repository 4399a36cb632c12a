"""PV and wind: whatever the weather gives, unless curtailed."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pydantic import NonNegativeFloat

from feedermarket.assets.base import ASSETS, TIE_BREAK, Asset, AssetPlan, AssetSettings, Frame, Outlook, Room, Site
from feedermarket.core.arrays import Array
from feedermarket.core.settings import ProfileName
from feedermarket.optimize.program import BlockView
from feedermarket.series.timegrid import Horizon


@ASSETS.register("pv")
class PvSettings(AssetSettings):
    rating_mw: NonNegativeFloat
    profile: ProfileName = "pv_1"
    marginal_cost: float = 0.0

    def create(self, site: Site) -> list[Asset]:
        return [Renewable(self, site)]


@ASSETS.register("wind")
class WindSettings(PvSettings):
    profile: ProfileName = "wind_1"


class Renewable(Asset):
    units = 1

    def __init__(self, settings: PvSettings, site: Site) -> None:
        super().__init__(settings)
        self.settings, self._weather = settings, site.profiles[settings.profile]
        self._step_hours = site.grid.step_hours
        self._expected_mw = np.inf

    def describe(self) -> dict[str, float]:
        return {"rating_mw": self.settings.rating_mw}

    def request_mw(self, now: int, horizon: Horizon, quantile: float) -> tuple[Array, float]:
        return self.settings.rating_mw * np.minimum(self._weather.peak(now, horizon, quantile), 1.0), 0.0

    def formulate(self, block: Any, frame: Frame) -> None:
        """0 ≤ power[t] ≤ rating·forecast[t]"""
        block.power = pyo.Var(range(frame.periods), within=pyo.NonNegativeReals)

    def prepare(self, view: BlockView, outlook: Outlook) -> None:
        forecast = self._weather.forecast(outlook.now, outlook.horizon)
        view.power.upper[:] = self.settings.rating_mw * np.minimum(forecast, 1.0)
        view.power.cost[:] = (self.settings.marginal_cost - TIE_BREAK) * outlook.horizon.period_hours
        if outlook.real_time:
            self._expected_mw = view.power.upper[0]

    def plan(self, view: BlockView, outlook: Outlook) -> AssetPlan:
        return AssetPlan(view.power.value[None].copy())

    def room(self, view: BlockView, outlook: Outlook, plan: AssetPlan) -> Room:
        price = np.full((1, *plan.power_mw.shape), self.settings.marginal_cost)
        return Room((view.power.upper - plan.power_mw)[None], price, plan.power_mw[None], price)

    def follow(self, step: int, setpoint_mw: Array) -> Array:
        """A set-point at the forecast means "not curtailed", so the unit then gives all that it has."""
        available_mw = self._available_mw(step)
        curtailed = setpoint_mw[0] < self._expected_mw - 1e-7
        return np.array([min(max(setpoint_mw[0], 0.0), available_mw) if curtailed else available_mw])

    def deliver(self, step: int, power_mw: Array) -> None:
        self.count("generated", power_mw[0] * self._step_hours, self.settings.marginal_cost)
        self.count("curtailed", (self._available_mw(step) - power_mw[0]) * self._step_hours)

    def _available_mw(self, step: int) -> float:
        return self.settings.rating_mw * min(self._weather.truth(step), 1.0)
