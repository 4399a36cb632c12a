"""A stationary battery."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pyomo.environ as pyo
from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from feedermarket.assets.asset import ASSETS, Asset, AssetPlan, AssetSettings, Frame, Outlook, Site
from feedermarket.assets.capabilities import Starter
from feedermarket.assets.reserve import OptionalReserve, ReserveTerms
from feedermarket.assets.storage.store import Store, StoreLimits
from feedermarket.core.settings import Efficiency, Share
from feedermarket.optimize.program import BlockView
from feedermarket.series.timegrid import Horizon

_MARGIN_PENALTY = 0.1
"""In penalty prices, for each MWh and hour inside a margin. It is soft, since the battery may start inside one."""


@ASSETS.register("battery")
class BatterySettings(AssetSettings):
    power_mw: NonNegativeFloat
    capacity_mwh: PositiveFloat
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    min_soc: Share = 0.0
    max_soc: Share = 1.0
    initial_soc: Share = 0.5
    wear_cost: NonNegativeFloat = 0.0
    """For each MWh discharged."""
    reserve: OptionalReserve = ReserveTerms()

    @model_validator(mode="after")
    def _starts_inside_limits(self) -> Self:
        if self.min_soc > self.max_soc:
            raise ValueError(f"`min_soc` ({self.min_soc:g}) is above `max_soc` ({self.max_soc:g})")
        if not self.min_soc <= self.initial_soc <= self.max_soc:
            raise ValueError(f"`initial_soc` ({self.initial_soc:g}) must lie between `min_soc` and `max_soc`")
        return self

    def create(self, site: Site) -> list[Asset]:
        return [Battery(self, site)]


class Battery(Store):
    def __init__(self, settings: BatterySettings, site: Site) -> None:
        self.settings = settings
        self.reserve_terms, self.offers_reserve = settings.reserve, settings.reserve is not None
        super().__init__(
            settings,
            site.time_grid.step_hours,
            energy_mwh=np.array([settings.initial_soc * settings.capacity_mwh]),
            span_mwh=(settings.max_soc - settings.min_soc) * settings.capacity_mwh,
            efficiencies=(settings.charge_efficiency, settings.discharge_efficiency),
            cycle_cost=settings.wear_cost,
        )

    def describe(self) -> dict[str, float]:
        return {
            "rating_mw": self.settings.power_mw,
            "capacity_mwh": self.settings.capacity_mwh,
            "charge_efficiency": self.charge_efficiency,
            "discharge_efficiency": self.discharge_efficiency,
        }

    def request_mw(self, now: int, horizon: Horizon, quantile: float) -> tuple[float, float]:
        return self.settings.power_mw, self.settings.power_mw

    def power_limits_mw(self, step: int) -> tuple[float, float]:
        return self.settings.power_mw, self.settings.power_mw

    def energy_limits_mwh(self) -> tuple[float, float]:
        return self.settings.min_soc * self.settings.capacity_mwh, self.settings.max_soc * self.settings.capacity_mwh

    def held_back_mwh(self, outlook: Outlook) -> tuple[float, float]:
        return outlook.margins[0] * self.store_mwh, outlook.margins[1] * self.store_mwh

    def limits(self, outlook: Outlook) -> StoreLimits:
        return StoreLimits(*self.power_limits_mw(outlook.now), *self.energy_limits_mwh())

    def formulate(self, block: Any, frame: Frame) -> None:
        """A battery keeps out of its owner's margins, each of which is a share of its usable energy.

            floor + lower margin ≤ energy[t] + below[t] - above[t] ≤ ceiling - upper margin
            cost = Δt·0.1·M·Σ (below[t] + above[t])

        The limit is soft because the battery may start inside a margin.
        """
        super().formulate(block, frame)
        block.below = pyo.Var(block.periods, within=pyo.NonNegativeReals)
        block.above = pyo.Var(block.periods, within=pyo.NonNegativeReals)
        block.margins = pyo.Constraint(block.periods, rule=lambda b, t: b.energy[0, t] + b.below[t] - b.above[t] >= 0)

    def prepare(self, view: BlockView, outlook: Outlook) -> None:
        super().prepare(view, outlook)
        (floor_mwh, ceiling_mwh), (low_mwh, high_mwh) = self.energy_limits_mwh(), self.held_back_mwh(outlook)
        view.margins.lower[:], view.margins.upper[:] = -np.inf, np.inf
        if outlook.held is not False:
            view.margins.lower[outlook.held & (low_mwh > 0)] = floor_mwh + low_mwh
            view.margins.upper[outlook.held & (high_mwh > 0)] = ceiling_mwh - high_mwh
        view.below.cost[:] = view.above.cost[:] = _MARGIN_PENALTY * outlook.penalty_price * outlook.horizon.period_hours

    def plan(self, view: BlockView, outlook: Outlook) -> AssetPlan:
        plan = super().plan(view, outlook)
        if outlook.held is False:
            return plan
        return replace(plan, steering_cost=float(view.below.cost @ (view.below.value + view.above.value)))

    def intake(self, block: Any, t: int) -> Any:
        return block.charge[0, t]

    def fast_units(self) -> list[tuple[int, float]]:
        return [(0, self.settings.power_mw)]

    def fast_headroom(self, block: Any, unit: int, t: int) -> Any:
        return self.settings.power_mw - block.power[t]

    def fast_room_mw(self, unit: int, power_mw: float, hours: float) -> float:
        usable_mwh = (self.stored_mwh - self.energy_limits_mwh()[0]) * self.discharge_efficiency
        return min(self.settings.power_mw * (1 - self.lost_share) - power_mw, usable_mwh / hours)

    def backs(self, block: Any, needed_mwh: Any, t: int) -> Any:
        return block.energy[0, t] - needed_mwh / self.discharge_efficiency >= self.energy_limits_mwh()[0]

    def starter(self) -> Starter:
        efficiency = self.discharge_efficiency
        return Starter(self.settings.power_mw, 0, efficiency, *self.energy_limits_mwh(), (1 / efficiency,))
