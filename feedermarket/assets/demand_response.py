"""A load that can be turned down for a price, smoothly or in one block. What is given up is not made up later."""

from typing import Any, Self

import numpy as np
import pyomo.environ as pyo
from pydantic import NonNegativeFloat, model_validator

from feedermarket.assets.asset import ASSETS, Asset, AssetPlan, Flexibility, Frame, Outlook, Site
from feedermarket.assets.load import Load, LoadSettings
from feedermarket.assets.reserve import OptionalReserve, ReserveLimits, headroom_mw, lowest_forecast
from feedermarket.assets.varying_range import add_varying_range, prepare_varying_range
from feedermarket.core.arrays import Array
from feedermarket.core.settings import Share
from feedermarket.optimize.program import BlockView
from feedermarket.series.timegrid import Horizon


@ASSETS.register("demand_response")
class DemandResponseSettings(LoadSettings):
    reducible_share: Share = 0.2
    """How much of the load can be given up smoothly."""
    reduction_cost: NonNegativeFloat = 150.0
    """For each MWh given up."""
    cut_mw: NonNegativeFloat = 0.0
    """A block that is either on or off. It can be cut while the load that is not reducible is at least this."""
    cut_cost: NonNegativeFloat = 160.0
    reserve: OptionalReserve = None
    """Held by the smooth part alone."""

    @model_validator(mode="after")
    def _block_fits(self) -> Self:
        if self.cut_mw > (1 - self.reducible_share) * self.peak_mw + 1e-12:
            raise ValueError("`cut_mw` is more than the part of `peak_mw` that is not reducible")
        return self

    def create(self, site: Site) -> list[Asset]:
        return [DemandResponse(self, site)]


class DemandResponse(Load):
    """Its two units are the smooth reduction and the block. Load given up counts as injection."""

    units = 2
    links_reserve = True

    def __init__(self, settings: DemandResponseSettings, site: Site) -> None:
        super().__init__(settings, site)
        self.settings, self._step_hours = settings, site.time_grid.step_hours
        self.reserve_terms, self.offers_reserve = settings.reserve, settings.reserve is not None
        self._shares_mw = settings.peak_mw * np.array([settings.reducible_share, 1 - settings.reducible_share])

    def describe(self) -> dict[str, float]:
        return {"rating_mw": self.settings.peak_mw}

    def request_mw(self, now: int, horizon: Horizon, quantile: float) -> tuple[Array, float]:
        return self._shares_mw[0] * self.demand.peak(now, horizon, quantile) + self.settings.cut_mw, 0.0

    def formulate(self, block: Any, frame: Frame) -> None:
        """Demand response gives up load smoothly, or cuts one block, which is a binary choice. Each has its own price.

        power[t] = reduced[t] + block·cut[t]
        down[t] ≤ reduced[t] ≤ reducible share·load[t] - up[t]
        cut[t] = 0        where the rest of the load is smaller than the block
        """
        periods, cut_mw = range(frame.periods), self.settings.cut_mw
        block.reduced = pyo.Var(periods, within=pyo.NonNegativeReals)
        block.cut = pyo.Var(periods, within=pyo.Binary if cut_mw else pyo.UnitInterval)
        block.power = pyo.Expression(periods, rule=lambda b, t: b.reduced[t] + cut_mw * b.cut[t])
        if frame.reserves and self.reserve_terms is not None:
            self.reserve_limits = ReserveLimits(self.reserve_terms, frame.reserves)
            add_varying_range(block, frame, block.reduced, self.units)

    def prepare(self, view: BlockView, outlook: Outlook) -> None:
        settings, horizon = self.settings, outlook.horizon
        profile = self.demand.forecast(outlook.now, horizon) * self.available_share(horizon)
        view.reduced.upper[:] = self._shares_mw[0] * profile
        view.cut.upper[:] = (self._shares_mw[1] * profile >= settings.cut_mw - 1e-12) & (settings.cut_mw > 0)
        view.reduced.cost[:] = settings.reduction_cost * horizon.period_hours
        view.cut.cost[:] = settings.cut_cost * settings.cut_mw * horizon.period_hours
        if self.reserve_limits is not None:
            lowest_mw = self._shares_mw[0] * lowest_forecast(self.demand, outlook.now, horizon)
            firm_mw = prepare_varying_range(view, view.reduced.upper, lowest_mw)
            self.reserve_limits.prepare(view, horizon, np.outer([1.0, 0.0], firm_mw))

    def plan(self, view: BlockView, outlook: Outlook) -> AssetPlan:
        power_mw = np.array([view.reduced.value, self.settings.cut_mw * np.round(view.cut.value)])
        return AssetPlan(power_mw, None if self.reserve_limits is None else view.reserve.value.copy())

    def room(self, view: BlockView, outlook: Outlook, plan: AssetPlan) -> Flexibility:
        """The block is not offered, since an auction may take any part of a step. Plans cut it on expected prices."""
        room_mw = np.zeros((2, *plan.power_mw.shape))
        room_mw[:, 0] = view.reduced.upper - plan.power_mw[0], plan.power_mw[0]
        if plan.reserve_mw is not None and self.reserve_limits is not None:
            held_mw = [headroom_mw(self.reserve_limits.duties, sign, plan.reserve_mw) for sign in (1, -1)]
            room_mw = np.maximum(room_mw - held_mw, 0.0)
        price = np.full(room_mw[:1].shape, self.settings.reduction_cost)
        return Flexibility(room_mw[:1], price, room_mw[1:], price)

    def follow(self, step: int, setpoint_mw: Array) -> Array:
        reducible_mw, rest_mw = self._shares_mw * self.demand.truth(step)
        is_cut = setpoint_mw[1] > self.settings.cut_mw / 2
        return np.array([min(max(setpoint_mw[0], 0.0), reducible_mw), is_cut * min(self.settings.cut_mw, rest_mw)])

    def deliver(self, step: int, power_mw: Array) -> None:
        self.count("load_reduced", power_mw[0] * self._step_hours, self.settings.reduction_cost)
        self.count("load_cut", power_mw[1] * self._step_hours, self.settings.cut_cost)
