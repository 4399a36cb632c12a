"""The four kinds of store in a home. Each is an energy between limits, which a use drains and the meter fills."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from feedermarket.assets.storage.value_curve import StoreRange
from feedermarket.core.arrays import Array
from feedermarket.households.days import ByDay
from feedermarket.households.draws import Draws
from feedermarket.households.population import Population
from feedermarket.households.settings import HouseholdSettings
from feedermarket.households.weather import ZERO_CELSIUS_K
from feedermarket.series.forecast import Signal
from feedermarket.series.timegrid import Horizon, TimeGrid

_FREE_HEAT_K = 3.0
"""What people, appliances and the sun add to a room's temperature."""
_BEST_COP = 6.0
_DRAW_PEAKS = ((7.0, 1.0, 0.4), (13.0, 3.0, 0.15), (20.0, 1.5, 0.45))
"""When hot water is used: the hour, the spread in hours, and the share of the day's."""


@dataclass(frozen=True)
class Street:
    """What every kind of store is built from."""

    settings: HouseholdSettings
    population: Population
    draws: Draws
    grid: TimeGrid
    steps_per_period: int
    """Of the plans. Trips, hot water and the outdoor temperature change only between these periods."""


class Stores:
    """One kind, in every home that has it. Arrays are by unit."""

    kind: str
    reserve_share = 0.0
    """Of its capacity, what plans leave in it against a cut envelope or a wrong forecast."""

    def __init__(self, street: Street) -> None:
        self._street = street
        self.homes = street.population.having(self.kind)
        self.rating_mw = self._size("kw") / 1000
        self.capacity_mwh = self._capacity_mwh()
        self.energy_mwh = self.capacity_mwh * self.usual_share(np.zeros(len(self.homes), bool))
        self._shortfall_price = 1000 * street.settings.unserved_price_per_kwh

    def range(self, horizon: Horizon, now: int | None = None) -> StoreRange:
        """As forecast at `now`, or else the truth. No period may span two of the plans'. Arrays have both axes."""
        raise NotImplementedError

    def usual_share(self, has_pv_first: Array) -> Array | float:
        """The share of its capacity to which it fills itself from the grid, when nothing manages it."""
        return 1.0

    def _capacity_mwh(self) -> Array:
        return self._size("kwh") / 1000

    def _size(self, key: str) -> Array:
        size: Array = self._street.population.sizes[f"{self.kind}_{key}"][self.homes]
        return size

    def _range(self, **changes: Array | float) -> StoreRange:
        columns = {"lowest_mw": -self.rating_mw[:, None], "ceiling_mwh": self.capacity_mwh[:, None]}
        plain = {"highest_mw": 0.0, "floor_mwh": 0.0, "use_mwh": 0.0, "shortfall_price": self._shortfall_price}
        return StoreRange(**{**columns, **plain, **changes})

    def _around_one(self, purpose: str, day: int) -> Array:
        """By unit, a day's factor between 1 - variation and 1 + variation."""
        street = self._street
        date = np.array([street.grid.date_of(day).toordinal()])
        factor: Array = 1 + street.settings.variation * (2 * street.draws.uniform(purpose, date, self.homes) - 1)
        return factor

    def _hours(self, day: int) -> Array:
        """By the clock, the middle of each of a day's periods."""
        grid, length = self._street.grid, self._street.steps_per_period
        starts = np.arange(grid.day_start(day), grid.day_start(day + 1), length)
        return grid.clock_minutes(starts) / 60 + length * grid.step_hours / 2


class Batteries(Stores):
    kind = "battery"

    def __init__(self, street: Street) -> None:
        super().__init__(street)
        self.energy_mwh = self.capacity_mwh * street.settings.battery.initial_soc

    def usual_share(self, has_pv_first: Array) -> float:
        return 0.0

    def range(self, horizon: Horizon, now: int | None = None) -> StoreRange:
        battery = self._street.settings.battery
        return self._range(
            highest_mw=self.rating_mw[:, None],
            charge_efficiency=battery.efficiency,
            discharge_efficiency=battery.efficiency,
            cycle_cost=1000 * battery.wear_per_kwh,
        )


class Cars(Stores):
    """A car is a store that its trips drain. Its owner knows each trip ahead. What it lacks as it leaves is unserved,
    and is not made up later.
    """

    kind = "ev"

    def __init__(self, street: Street) -> None:
        super().__init__(street)
        self._days = ByDay(street.grid, self._day, street.steps_per_period)

    def range(self, horizon: Horizon, now: int | None = None) -> StoreRange:
        is_away, driving_mw = self._days.at(horizon.starts)
        leaves = self._days.at(horizon.starts + horizon.steps_per_period)[0] > is_away
        return self._range(
            lowest_mw=-self.rating_mw[:, None] * (1 - is_away),
            floor_mwh=self.capacity_mwh[:, None] * leaves,
            use_mwh=driving_mw * horizon.period_hours,
            charge_efficiency=self._street.settings.ev.efficiency,
        )

    def _day(self, day: int) -> Array:
        """Whether it is away, and what it then uses. Its times move by up to `variation` hours."""
        hours, period_hours = self._hours(day), self._street.steps_per_period * self._street.grid.step_hours
        leaves, returns = (
            np.searchsorted(np.maximum.accumulate(hours), self._size(key)[:, None] + self._around_one(key, day) - 1)
            for key in ("leaves_hour", "returns_hour")
        )
        leaves, period = np.clip(leaves, 1, len(hours) - 1), np.arange(len(hours))
        is_away = (period >= leaves) & (period < np.maximum(returns, leaves + 1))
        trip_mwh = self._size("daily_kwh")[:, None] / 1000 * self._around_one("trip", day)
        away_hours = is_away.sum(1, keepdims=True) * period_hours
        return np.array([is_away, is_away * np.minimum(trip_mwh, self.capacity_mwh[:, None]) / away_hours])


class Tanks(Stores):
    """A hot-water tank is a store that leaks.

    heat[t] = retention·heat[t-1] + the element's energy - the hot water drawn
    """

    kind = "hot_water"
    reserve_share = 0.2

    def __init__(self, street: Street) -> None:
        super().__init__(street)
        self._days = ByDay(street.grid, self._day, street.steps_per_period)

    def usual_share(self, has_pv_first: Array) -> Array:
        """Half of the tank is left for the home's own PV to heat."""
        return np.where(has_pv_first, 0.5, 1.0)

    def range(self, horizon: Horizon, now: int | None = None) -> StoreRange:
        kept = (1 - self._street.settings.hot_water.loss_share_per_hour) ** horizon.period_hours
        return self._range(use_mwh=self._days.at(horizon.starts) * horizon.period_hours, retention=kept)

    def _day(self, day: int) -> Array:
        hours, period_hours = self._hours(day), self._street.steps_per_period * self._street.grid.step_hours
        shape = np.zeros((len(self.homes), len(hours)))
        for hour, spread, share in _DRAW_PEAKS:
            peak = hour + 3 * (self._around_one(f"water at {hour}", day) - 1)
            shape += share / spread * np.exp(-(((hours - peak) / spread) ** 2) / 2)
        daily_mwh = self._size("daily_kwh")[:, None] / 1000 * self._around_one("water", day)
        drawn_mw: Array = daily_mwh * shape / shape.sum(1, keepdims=True) / period_hours
        return drawn_mw


class HeatPumps(Stores):
    """A heated building is a store of the energy C·(T - the bottom of its band of comfort).

        C·dT/dt = COP·P - H·(T - outdoors - free heat)
        COP = carnot share·flow / (flow - outdoors)

    T is the room's temperature, C its heat capacity, H its heat loss for each degree, and P the pump's power. `flow` is
    the heating water's temperature in kelvin. A room that would get too warm is aired.
    """

    kind = "heat_pump"
    reserve_share = 0.1

    def __init__(self, street: Street, outdoors_k: Signal) -> None:
        self._outdoors_k, self._pump = outdoors_k, street.settings.heat_pump
        super().__init__(street)

    def usual_share(self, has_pv_first: Array) -> float:
        return 0.5

    def cop(self, outdoors_c: Array | float) -> Array:
        lift_k = np.maximum(self._pump.flow_temperature_c - outdoors_c, 1.0)
        ideal = (self._pump.flow_temperature_c + ZERO_CELSIUS_K) / lift_k
        cop: Array = np.clip(self._pump.carnot_share * ideal, 1.0, _BEST_COP)
        return cop

    def range(self, horizon: Horizon, now: int | None = None) -> StoreRange:
        if now is None:
            outdoors_k = np.array([self._outdoors_k.truth(step) for step in horizon.starts.tolist()])
        else:
            outdoors_k = self._outdoors_k.forecast(now, horizon)
        outdoors_c, hours = outdoors_k[None] - ZERO_CELSIUS_K, horizon.period_hours
        kept = np.exp(-hours / self._size("inertia_hours"))[:, None]
        lost_mwh = self._loss_mw_per_k()[:, None] * (self._pump.comfort_c[0] - _FREE_HEAT_K - outdoors_c) * hours
        use_mwh = np.maximum(lost_mwh, (kept - 1) * self.capacity_mwh[:, None])
        return self._range(use_mwh=use_mwh, retention=kept, charge_efficiency=self.cop(outdoors_c))

    def _loss_mw_per_k(self) -> Array:
        design_c = self._pump.design_temperature_c
        loss: Array = self.rating_mw * self.cop(design_c) / (np.mean(self._pump.comfort_c) - _FREE_HEAT_K - design_c)
        return loss

    def _capacity_mwh(self) -> Array:
        bottom_c, top_c = self._pump.comfort_c
        capacity_mwh: Array = self._loss_mw_per_k() * self._size("inertia_hours") * (top_c - bottom_c)
        return capacity_mwh


@dataclass(frozen=True)
class Units:
    """The stores of one kind in some of the homes."""

    stores: Stores
    units: Array
    rows: Array
    """Each unit's place among those homes."""

    @property
    def energy_mwh(self) -> Array:
        energy_mwh: Array = self.stores.energy_mwh[self.units]
        return energy_mwh

    def range(self, horizon: Horizon, now: int | None = None) -> StoreRange:
        store = self.stores.range(horizon, now)
        return store if len(self.units) == len(self.stores.homes) else store.of(self.units)

    def planning_range(self, horizon: Horizon, now: int | None = None) -> StoreRange:
        store, share = self.range(horizon, now), self.stores.reserve_share
        return replace(store, floor_mwh=share * store.ceiling_mwh) if share else store


def units_in(homes: Array, kinds: Sequence[Stores]) -> list[Units]:
    """`homes` rise. A kind that none of them has is left out."""
    found = [(stores, np.flatnonzero(np.isin(stores.homes, homes))) for stores in kinds]
    return [Units(stores, units, homes.searchsorted(stores.homes[units])) for stores, units in found if len(units)]


def column(values: Array | float, period: int) -> Array | float:
    """One period of a field of a `StoreRange`, by unit."""
    return values[:, period if values.shape[1] > 1 else 0] if isinstance(values, np.ndarray) else values


def idle_mwh(store: StoreRange, period: int, energy_mwh: Array) -> Array:
    """What is left after a period without power."""
    left_mwh: Array = energy_mwh * column(store.retention, period) - column(store.use_mwh, period)
    return left_mwh


def power_for_mw(store: StoreRange, period: int, gain_mwh: Array, hours: float) -> Array:
    """The injection that changes the energy by so much, as far as the rating allows."""
    charging, discharging = column(store.charge_efficiency, period), column(store.discharge_efficiency, period)
    power_mw = np.where(gain_mwh > 0, gain_mwh / charging, gain_mwh * discharging) / -hours
    held_mw: Array = np.minimum(np.maximum(power_mw, column(store.lowest_mw, period)), column(store.highest_mw, period))
    return held_mw


def advanced(store: StoreRange, period: int, energy_mwh: Array, power_mw: Array, hours: float) -> tuple[Array, Array]:
    """The energy after a period, and what was missing from its floor."""
    charging, discharging = column(store.charge_efficiency, period), column(store.discharge_efficiency, period)
    after_mwh = idle_mwh(store, period, energy_mwh) - hours * np.where(
        power_mw < 0, power_mw * charging, power_mw / discharging
    )
    floor_mwh = column(store.floor_mwh, period)
    held_mwh = np.minimum(np.maximum(after_mwh, floor_mwh), column(store.ceiling_mwh, period))
    return held_mwh, np.maximum(floor_mwh - after_mwh, 0.0)
