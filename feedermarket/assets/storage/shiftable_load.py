"""A load of which a share can be moved in time, as long as it is made up by midnight."""

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from feedermarket.assets.asset import ASSETS, Asset, Outlook, Site
from feedermarket.assets.load import Load, LoadSettings
from feedermarket.assets.storage.store import Store, StoreLimits
from feedermarket.core.arrays import Array
from feedermarket.core.settings import Share
from feedermarket.series.timegrid import Horizon

_SURE_QUANTILE = 0.01


@ASSETS.register("shiftable_load")
class ShiftableLoadSettings(LoadSettings):
    shiftable_share: Share = 0.3
    """How far the load can go up or down at any time."""
    shift_hours: PositiveFloat = 2.0
    """How far ahead or behind it can get, in hours of its shiftable peak."""
    discomfort_cost: NonNegativeFloat = 10.0
    """For each MWh moved."""
    lost_load_price: PositiveFloat = 3000.0
    """For each MWh still owed at midnight."""

    def create(self, site: Site) -> list[Asset]:
        return [ShiftableLoad(self, site)]


class ShiftableLoad(Store):
    """A lossless store on top of a fixed load. Its content is the energy used ahead of the profile."""

    cycle_item = "discomfort"

    def __init__(self, settings: ShiftableLoadSettings, site: Site) -> None:
        self._load, self._grid = Load(settings, site), site.time_grid
        self._peak_shift_mw = settings.shiftable_share * settings.peak_mw
        self._reach_mwh = settings.shift_hours * self._peak_shift_mw
        super().__init__(
            settings,
            site.time_grid.step_hours,
            energy_mwh=np.zeros(1),
            span_mwh=2 * self._reach_mwh,
            cycle_cost=settings.discomfort_cost,
            unserved_price=settings.lost_load_price,
        )

    def fixed_forecast_mva(self, now: int, horizon: Horizon) -> Array:
        return self._load.fixed_forecast_mva(now, horizon)

    def fixed_mva(self, step: int) -> complex:
        return self._load.fixed_mva(step)

    def request_mw(self, now: int, horizon: Horizon, quantile: float) -> tuple[Array, Array]:
        shift_mw = self._peak_shift_mw * self._load.demand.peak(now, horizon, quantile)
        return shift_mw, shift_mw

    def power_limits_mw(self, step: int) -> tuple[float, float]:
        shift_mw = self._peak_shift_mw * self._load.demand.truth(step)
        return shift_mw, shift_mw

    def energy_limits_mwh(self) -> tuple[float, float]:
        return -self._reach_mwh, self._reach_mwh

    def limits(self, outlook: Outlook) -> StoreLimits:
        """A shiftable load is a lossless store on top of a fixed load. Its energy is what it has used ahead of its
        profile.

            charge[t], discharge[t] ≤ shiftable share·load[t]
            -reach ≤ energy[t] ≤ reach        reach = shift hours·shiftable share·peak
            energy[t] ≥ 0        at midnight

        Each MWh that is moved costs discomfort, and what is still owed at midnight is lost load. Since the load may
        fall, a plan owes no more than it is 99% sure to be able to make up by midnight.
        """
        horizon, grid, demand = outlook.horizon, self._grid, self._load.demand
        shift_mw = self._peak_shift_mw * demand.forecast(outlook.now, horizon)
        days = range(grid.day_of(horizon.first_step), grid.day_of(horizon.end_step) + 1)
        midnights = np.array([grid.day_start(day + 1) for day in days])
        ends = horizon.starts + horizon.steps_per_period
        due = midnights[midnights.searchsorted(ends)]
        floor_mwh = np.where(ends == due, 0.0, -self._reach_mwh)
        if not outlook.real_time:  # whose value curve holds the floors that lead up to midnight
            sure = demand.peak(outlook.now, grid.horizon(horizon.first_step, horizon.end_step), _SURE_QUANTILE)
            sure = np.append(sure, np.full(due[-1] - horizon.end_step, sure[-1]))
            so_far_mwh = np.append(0.0, sure.cumsum()) * self._peak_shift_mw * grid.step_hours
            floor_mwh = np.maximum(
                floor_mwh, so_far_mwh[ends - horizon.first_step] - so_far_mwh[due - horizon.first_step]
            )
        shortfall, surplus = outlook.margins
        charge_mw, discharge_mw = shift_mw * (1 - surplus * outlook.held), shift_mw * (1 - shortfall * outlook.held)
        return StoreLimits(charge_mw, discharge_mw, floor_mwh, self._reach_mwh, elastic=floor_mwh > -self._reach_mwh)

    def deliver(self, step: int, power_mw: Array) -> None:
        super().deliver(step, power_mw)
        if self.energy_mwh[0] < 0 and self._grid.day_of(step + 1) != self._grid.day_of(step):
            self.count("lost_load", -self.energy_mwh[0], self.unserved_price)
            self.energy_mwh = np.zeros(1)
