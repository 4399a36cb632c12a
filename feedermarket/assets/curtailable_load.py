"""A load of which a share can be shed, at a price."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pydantic import NonNegativeFloat

from feedermarket.assets.asset import ASSETS, Asset, AssetPlan, Flexibility, Frame, Outlook, Site
from feedermarket.assets.load import Load, LoadSettings
from feedermarket.assets.reserve import OptionalReserve, ReserveLimits, headroom_mw, lowest_forecast
from feedermarket.assets.varying_range import add_varying_range, prepare_varying_range
from feedermarket.core.arrays import Array
from feedermarket.core.settings import Share
from feedermarket.optimize.program import BlockView
from feedermarket.series.timegrid import Horizon


@ASSETS.register("curtailable_load")
class CurtailableLoadSettings(LoadSettings):
    curtailable_share: Share = 1.0
    curtailment_cost: NonNegativeFloat = 500.0
    """For each MWh shed."""
    reserve: OptionalReserve = None

    def create(self, site: Site) -> list[Asset]:
        return [CurtailableLoad(self, site)]


class CurtailableLoad(Load):
    """The whole load is its inflexible part, and what is shed is an injection on top.

    Shedding leaves its reactive power as it is.
    """

    units = 1

    def __init__(self, settings: CurtailableLoadSettings, site: Site) -> None:
        super().__init__(settings, site)
        self._most_mw, self._cost = settings.curtailable_share * settings.peak_mw, settings.curtailment_cost
        self.reserve_terms, self.offers_reserve = settings.reserve, settings.reserve is not None
        self._step_hours = site.time_grid.step_hours

    def request_mw(self, now: int, horizon: Horizon, quantile: float) -> tuple[Array, float]:
        return self._most_mw * self.demand.peak(now, horizon, quantile), 0.0

    def formulate(self, block: Any, frame: Frame) -> None:
        """A curtailable load sheds up to a share of its forecast, at a price. What it sheds counts as injection.

        down[t] ≤ power[t] ≤ curtailable share·load[t] - up[t]
        """
        block.power = pyo.Var(range(frame.periods), within=pyo.NonNegativeReals)
        if frame.reserves and self.reserve_terms is not None:
            self.reserve_limits = ReserveLimits(self.reserve_terms, frame.reserves)
            add_varying_range(block, frame, block.power)

    def prepare(self, view: BlockView, outlook: Outlook) -> None:
        now, horizon = outlook.now, outlook.horizon
        view.power.upper[:] = self._most_mw * self.demand.forecast(now, horizon) * self.available_share(horizon)
        view.power.cost[:] = self._cost * horizon.period_hours
        if self.reserve_limits is not None:
            lowest_mw = self._most_mw * lowest_forecast(self.demand, now, horizon)
            self.reserve_limits.prepare(view, horizon, prepare_varying_range(view, view.power.upper, lowest_mw)[None])

    def plan(self, view: BlockView, outlook: Outlook) -> AssetPlan:
        reserve_mw = None if self.reserve_limits is None else view.reserve.value.copy()
        return AssetPlan(view.power.value[None].copy(), reserve_mw)

    def room(self, view: BlockView, outlook: Outlook, plan: AssetPlan) -> Flexibility:
        price = np.full((1, *plan.power_mw.shape), self._cost)
        up_mw, down_mw = view.power.upper - plan.power_mw, plan.power_mw
        if plan.reserve_mw is not None and self.reserve_limits is not None:
            up_mw = up_mw - headroom_mw(self.reserve_limits.duties, 1, plan.reserve_mw)
            down_mw = down_mw - headroom_mw(self.reserve_limits.duties, -1, plan.reserve_mw)
        return Flexibility(np.maximum(up_mw, 0.0)[None], price, np.maximum(down_mw, 0.0)[None], price)

    def follow(self, step: int, setpoint_mw: Array) -> Array:
        return np.clip(setpoint_mw, 0.0, self._most_mw * self.demand.truth(step))

    def deliver(self, step: int, power_mw: Array) -> None:
        self.count("load_curtailed", power_mw[0] * self._step_hours, self._cost)
