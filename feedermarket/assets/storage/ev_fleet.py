"""Electric vehicles at one bus, each planned and simulated on its own."""

from typing import Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from feedermarket.assets.asset import ASSETS, Asset, AssetSettings, Outlook, Site
from feedermarket.assets.reserve import OptionalReserve
from feedermarket.assets.storage.ev_sessions import HabitSettings, Sessions
from feedermarket.assets.storage.store import Store, StoreLimits
from feedermarket.core.arrays import Array
from feedermarket.core.settings import Efficiency, Share
from feedermarket.series.timegrid import LOOKAHEAD_DAYS, Horizon


class VehicleSettings(AssetSettings):
    """The vehicles and their chargers, wherever their stays come from."""

    capacity_mwh: PositiveFloat = 0.06
    charge_mw: PositiveFloat = 0.011
    discharge_mw: NonNegativeFloat = 0.011
    """0 for vehicles that cannot feed back."""
    efficiency: Efficiency = 0.93
    """Each way."""
    min_soc: Share = 0.2
    target_soc: Share = 0.9
    """What a driver wants on leaving. Vehicles are never charged beyond it."""
    wear_cost: NonNegativeFloat = 40.0
    """For each MWh fed back."""
    unserved_price: PositiveFloat = 1000.0
    """For each MWh missing on leaving."""
    departure_slack_minutes: NonNegativeFloat = 45.0
    """How long before the expected departure charging is planned to end."""
    reserve: OptionalReserve = None

    @property
    def usable_mwh(self) -> float:
        return (self.target_soc - self.min_soc) * self.capacity_mwh

    @model_validator(mode="after")
    def _has_usable_energy(self) -> Self:
        if self.usable_mwh <= 0:
            raise ValueError("`target_soc` must be above `min_soc`")
        return self


@ASSETS.register("ev_fleet")
class EvFleetSettings(VehicleSettings):
    vehicles: PositiveInt
    habits: HabitSettings = HabitSettings()

    @model_validator(mode="after")
    def _need_fits(self) -> Self:
        if self.habits.need_mwh > self.usable_mwh:
            raise ValueError(f"`habits.need_mwh` is more than the {self.usable_mwh:g} MWh that a vehicle can use")
        return self

    def create(self, site: Site) -> list[Asset]:
        sessions = self.habits.sessions(
            site.time_grid, self.vehicles, self.usable_mwh, site.seed, site.owner, self.name
        )
        return [EvFleet(self, site, self.vehicles, sessions, self.habits.daily_spread_minutes)]


class EvFleet(Store):
    """A vehicle counts as full while it is away. Its trips are taken from it when it plugs in."""

    def __init__(
        self, settings: VehicleSettings, site: Site, vehicles: int, sessions: Sessions, uncertainty_minutes: float
    ) -> None:
        self.settings, self._grid = settings, site.time_grid
        self.reserve_terms, self.offers_reserve = settings.reserve, settings.reserve is not None
        self._full_mwh = settings.target_soc * settings.capacity_mwh
        super().__init__(
            settings,
            site.time_grid.step_hours,
            energy_mwh=np.full(vehicles, self._full_mwh),
            span_mwh=settings.usable_mwh,
            efficiencies=(settings.efficiency, settings.efficiency),
            cycle_cost=settings.wear_cost,
            unserved_price=settings.unserved_price,
        )
        self._uncertainty_steps = site.time_grid.steps_in(uncertainty_minutes)
        self.all_sessions = sessions
        self._move_to(0)
        # A stay under way at the start has had its share of charging.
        begun = sessions.where((sessions.arrival <= 0) & (sessions.departure > 0))
        self.energy_mwh[begun.vehicle] -= begun.need_mwh * begun.departure / (begun.departure - begun.arrival)

    def describe(self) -> dict[str, float]:
        return {
            "rating_mw": self.units * self.settings.charge_mw,
            "capacity_mwh": self.units * self.settings.capacity_mwh,
        }

    def request_mw(self, now: int, horizon: Horizon, quantile: float) -> tuple[Array, Array]:
        """Every vehicle that may be plugged in, within two and a half standard deviations of its habits."""
        sessions, plugged, arrival, departure = self._beliefs(horizon)
        doubt = round(2.5 * self._uncertainty_steps)
        arrival = np.where(plugged, arrival, arrival - doubt)[:, None]
        may_be_there = (arrival < horizon.starts + horizon.steps_per_period) & (
            departure[:, None] + doubt > horizon.starts
        )
        count = self._by_vehicle(sessions, may_be_there).sum(0)
        return count * self.settings.discharge_mw, count * self.settings.charge_mw

    def power_limits_mw(self, step: int) -> tuple[Array, Array]:
        return self._plugged * self.settings.charge_mw, self._plugged * self.settings.discharge_mw

    def energy_limits_mwh(self) -> tuple[float, float]:
        return self._full_mwh - self.settings.usable_mwh, self._full_mwh

    def limits(self, outlook: Outlook) -> StoreLimits:
        """Each vehicle is a unit of a store, whose limits follow its expected stays.

            charge[u,t] ≤ charge rating·there[u,t]
            discharge[u,t] ≤ discharge rating·there[u,t]
            least charge ≤ energy[u,t] ≤ target        while it is there
            inflow[u,t] = -expected need[u] + unserved[u,t]        as it arrives
            energy[u,t] = target        in the last whole period before its deadline

        `there` is 1 in the whole periods between its arrival and its deadline, which is its expected departure less a
        slack. What cannot be charged by then is `unserved`, at a price. If the deadline lies beyond the horizon, the
        vehicle must end the horizon full enough to meet it.
        """
        horizon, settings, length = outlook.horizon, self.settings, outlook.horizon.steps_per_period
        sessions, plugged, arrival, departure = self._beliefs(horizon)
        if not len(plugged):
            return StoreLimits(0.0, 0.0, -np.inf, self._full_mwh, stays_hours=0.0)
        slack = self._grid.steps_in(settings.departure_slack_minutes)
        if outlook.held is not False:
            held, stay = np.broadcast_to(outlook.held, horizon.periods), departure - arrival
            slack += (outlook.margins[0] * held[horizon.period_of(departure)] * stay).astype(int)
            arrival = arrival + (outlook.margins[1] * (held[horizon.period_of(arrival)] & ~plugged) * stay).astype(int)
        deadline = np.maximum(departure - slack, np.where(plugged, horizon.first_step + length, arrival + 1))

        # A vehicle is planned on only for whole periods. It must be full by the end of its last one.
        period = np.arange(horizon.periods)
        arrives_in = np.minimum((arrival - horizon.first_step) // length, horizon.periods - 1)
        first = -((horizon.first_step - arrival) // length)
        last = np.maximum((deadline - horizon.first_step) // length - 1, arrives_in)
        there = self._by_vehicle(sessions, (period >= first[:, None]) & (period <= last[:, None]))

        floor_mwh = np.where(there, self._full_mwh - settings.usable_mwh, -np.inf)
        use_mwh, elastic = np.zeros(there.shape), np.zeros(there.shape, bool)
        if len(away := (~plugged).nonzero()[0]):
            coming = (sessions.vehicle[away], arrives_in[away])
            np.add.at(use_mwh, coming, sessions.expected_need_mwh[away])
            elastic[coming] = True
        due = (sessions.vehicle, np.minimum(last, horizon.periods - 1))
        later_mwh = (last - due[1]) * horizon.period_hours * settings.charge_mw * settings.efficiency
        np.maximum.at(floor_mwh, due, self._full_mwh - later_mwh)
        elastic[due] = True
        stays_hours = np.zeros(there.shape)
        if self.offers_reserve:
            left_hours = (deadline[:, None] - horizon.starts) * horizon.step_hours
            np.maximum.at(stays_hours, sessions.vehicle, left_hours * (period >= first[:, None]))
        charge_mw, discharge_mw = there * settings.charge_mw, there * settings.discharge_mw
        return StoreLimits(charge_mw, discharge_mw, floor_mwh, self._full_mwh, use_mwh, elastic, stays_hours)

    def deliver(self, step: int, power_mw: Array) -> None:
        super().deliver(step, power_mw)
        sessions = self._sessions
        if len(leaving := sessions.vehicle[sessions.departure == step + 1]):
            self.count("unserved_ev", (self._full_mwh - self.energy_mwh[leaving]).sum(), self.unserved_price)
            self.energy_mwh[leaving], self.surprised[leaving] = self._full_mwh, True
        if len(coming := (sessions.arrival == step + 1).nonzero()[0]):
            self.energy_mwh[sessions.vehicle[coming]] -= sessions.need_mwh[coming]
            self.surprised[sessions.vehicle[coming]] = True
            self.count("driven", sessions.need_mwh[coming].sum())
        self._move_to(step + 1)

    def _move_to(self, step: int) -> None:
        self._step, day = step, self._grid.steps_in(1440)
        if step % day == 0:
            every = self.all_sessions
            soon = np.minimum(every.arrival, every.expected_arrival) < step + LOOKAHEAD_DAYS * day
            self._sessions = every.where(soon & (every.departure > step))
        sessions = self._sessions
        self._plugged = np.zeros(self.units, bool)
        self._plugged[sessions.vehicle[(sessions.arrival <= step) & (step < sessions.departure)]] = True

    def _beliefs(self, horizon: Horizon) -> tuple[Sessions, Array, Array, Array]:
        """The stays that matter for a horizon, which of them have begun, and when they are thought to begin and end.

        The truth enters only as what has been seen: who has come and who has left.
        """
        sessions, step = self._sessions, self._step
        due = (sessions.expected_arrival < horizon.end_step) & (sessions.expected_departure > step)
        waiting = (sessions.arrival > step) & due & (step + 1 < horizon.end_step)
        sessions = sessions.where((waiting | ((sessions.arrival <= step) & (sessions.departure > step))).nonzero()[0])
        plugged = sessions.arrival <= step
        arrival = np.where(
            plugged, horizon.first_step, np.maximum(sessions.expected_arrival, max(step + 1, horizon.first_step))
        )
        departure = np.where(plugged, sessions.declared_departure, sessions.expected_departure)
        return sessions, plugged, arrival, np.maximum(departure, step + 1)

    def _by_vehicle(self, sessions: Sessions, by_session: Array) -> Array:
        by_vehicle = np.zeros((self.units, by_session.shape[1]), bool)
        rows, periods = by_session.nonzero()
        by_vehicle[sessions.vehicle[rows], periods] = True
        return by_vehicle
