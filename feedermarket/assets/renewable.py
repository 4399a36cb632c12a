"""PV and wind: whatever the weather gives, unless curtailed."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pydantic import NonNegativeFloat

from feedermarket.assets.asset import (
    ASSETS,
    Asset,
    AssetPlan,
    AssetSettings,
    Flexibility,
    Frame,
    Outlook,
    Site,
)
from feedermarket.assets.reserve import OptionalReserve, ReserveLimits, headroom_mw, lowest_forecast
from feedermarket.assets.varying_range import add_varying_range, prepare_varying_range
from feedermarket.core.arrays import Array, constant
from feedermarket.core.settings import ProfileName
from feedermarket.optimize.program import BlockView
from feedermarket.series.timegrid import Horizon


@ASSETS.register("pv")
class PvSettings(AssetSettings):
    rating_mw: NonNegativeFloat
    profile: ProfileName = "pv_1"
    marginal_cost: float = 0.0
    take_or_pay_price: NonNegativeFloat | None = None
    """Paid to the plant's owner for each MWh available, whether it is taken or curtailed."""
    reserve: OptionalReserve = None

    def create(self, site: Site) -> list[Asset]:
        return [Renewable(self, site)]


@ASSETS.register("wind")
class WindSettings(PvSettings):
    profile: ProfileName = "wind_1"


class Renewable(Asset):
    units = 1
    links_reserve = True

    def __init__(self, settings: PvSettings, site: Site) -> None:
        super().__init__(settings)
        self.settings, self._weather = settings, site.profiles[settings.profile]
        self.weather_profile, self.marginal_cost = settings.profile, settings.marginal_cost
        self._step_hours = site.time_grid.step_hours
        self._expected_mw = np.inf
        self.reserve_terms, self.offers_reserve = settings.reserve, settings.reserve is not None

    def describe(self) -> dict[str, float]:
        return {"rating_mw": self.settings.rating_mw}

    def request_mw(self, now: int, horizon: Horizon, quantile: float) -> tuple[Array, float]:
        return self.settings.rating_mw * np.minimum(self._weather.peak(now, horizon, quantile), 1.0), 0.0

    def formulate(self, block: Any, frame: Frame) -> None:
        """PV and wind produce anything up to their forecast, at their marginal cost.

        down[t] ≤ power[t] ≤ rating·forecast[t] - up[t]
        """
        block.power = pyo.Var(range(frame.periods), within=pyo.NonNegativeReals)
        if frame.reserves and self.reserve_terms is not None:
            self.reserve_limits = ReserveLimits(self.reserve_terms, frame.reserves)
            add_varying_range(block, frame, block.power)

    def prepare(self, view: BlockView, outlook: Outlook) -> None:
        forecast = self._weather.forecast(outlook.now, outlook.horizon)
        view.power.upper[:] = (
            self.settings.rating_mw * np.minimum(forecast, 1.0) * self.available_share(outlook.horizon)
        )
        if self.reserve_limits is not None:
            lowest_mw = self.settings.rating_mw * lowest_forecast(self._weather, outlook.now, outlook.horizon)
            firm_mw = prepare_varying_range(view, view.power.upper, lowest_mw)
            self.reserve_limits.prepare(view, outlook.horizon, firm_mw[None])
        view.power.cost[:] = (self.settings.marginal_cost - outlook.tie_break) * outlook.horizon.period_hours
        if outlook.real_time:
            self._expected_mw = view.power.upper[0]

    def plan(self, view: BlockView, outlook: Outlook) -> AssetPlan:
        reserve_mw = None if self.reserve_limits is None else view.reserve.value.copy()
        return AssetPlan(view.power.value[None].copy(), reserve_mw)

    def room(self, view: BlockView, outlook: Outlook, plan: AssetPlan) -> Flexibility:
        price = constant(self.settings.marginal_cost, 1, *plan.power_mw.shape)
        up_mw, down_mw = view.power.upper - plan.power_mw, plan.power_mw
        if plan.reserve_mw is not None and self.reserve_limits is not None:
            up_mw = np.maximum(up_mw - headroom_mw(self.reserve_limits.duties, 1, plan.reserve_mw), 0.0)
            down_mw = np.maximum(down_mw - headroom_mw(self.reserve_limits.duties, -1, plan.reserve_mw), 0.0)
        return Flexibility(up_mw[None], price, down_mw[None], price)

    def follow(self, step: int, setpoint_mw: Array) -> Array:
        """A set-point at the forecast means "not curtailed", so the unit then gives all that it has."""
        available_mw = self.available_mw(step)
        curtailed = setpoint_mw[0] < self._expected_mw - 1e-7
        return np.array([min(max(setpoint_mw[0], 0.0), available_mw) if curtailed else available_mw])

    def deliver(self, step: int, power_mw: Array) -> None:
        self.count("generated", power_mw[0] * self._step_hours, self.settings.marginal_cost)
        available_mw = max(self.available_mw(step) * (1 - self.lost_share), power_mw[0])
        self.curtailed_mw = float(available_mw - power_mw[0])
        self.count("curtailed", self.curtailed_mw * self._step_hours)
        if self.settings.take_or_pay_price is not None:
            self.unpaid += available_mw * self._step_hours * self.settings.take_or_pay_price

    def available_mw(self, step: int) -> float:
        return self.settings.rating_mw * min(self._weather.truth(step), 1.0)
