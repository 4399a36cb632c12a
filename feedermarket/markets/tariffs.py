"""Network tariffs: by energy, by time of use and by peak."""

from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveInt

from feedermarket.core.arrays import Array, period_means
from feedermarket.core.settings import Settings, Share
from feedermarket.series.rolling import RollingSeries, forget_before
from feedermarket.series.source import SeriesSource
from feedermarket.series.timegrid import Horizon, TimeGrid

_EXPECTED_HOURS = 72
"""The longest planning horizon."""


class DynamicTariffSettings(Settings):
    """A further charge, which the DSO publishes at `dso.gate` for each planning period of the next day."""

    price: NonNegativeFloat
    """Per MWh, in the direction that strains a limit, where that limit is forecast to be full."""
    from_use: Annotated[float, Field(ge=0, lt=1)] = 0.7
    """The share of the fullest limit's room at which the charge begins. From there it rises evenly."""
    credit_share: Share = 0.0
    """Of the charge, what a flow in the other direction earns."""

    def prices(self, use: Array) -> Array:
        """From the network's use by imports and by exports, to the price of each."""
        charges = self.price * np.clip((use - self.from_use) / (1 - self.from_use), 0.0, 1.0)
        prices: Array = charges - self.credit_share * charges[::-1]
        return prices


class TariffSettings(Settings):
    """What every agent pays the DSO for its net flow at each of its buses."""

    import_price: SeriesSource = SeriesSource(constant=0.0)
    """Per MWh taken: a number, a list for equal parts of the local day, or a file."""
    export_price: SeriesSource = SeriesSource(constant=0.0)
    """Per MWh injected. A negative one is a credit, and may not exceed the import price."""
    peak_price_per_mw: NonNegativeFloat = 0.0
    """For the highest import of each billing period."""
    peak_minutes: PositiveInt = 15
    """The peak is a mean over this long, or over one delivery interval if that is longer. Plans keep each of their
    own periods under the peak, which is stricter than the bill where this is longer."""
    billing_period: Literal["day", "month"] = "day"
    dynamic: DynamicTariffSettings | None = None


class Tariff:
    def __init__(self, settings: TariffSettings, grid: TimeGrid, warn: Callable[[str], None]) -> None:
        self.peak_price_per_mw, self._grid = settings.peak_price_per_mw, grid
        self.peak_steps = max(settings.peak_minutes // grid.step_minutes, 1)
        self._prices = np.array([each.sample(grid, warn) for each in (settings.import_price, settings.export_price)])
        self.dynamic, self._published = settings.dynamic, RollingSeries(2)
        local = grid.times(grid.all_steps).tz_convert(grid.timezone)
        calendar = np.asarray(local.day if settings.billing_period == "day" else local.month)
        self._bills = np.append(0, np.cumsum(np.diff(calendar) != 0))

    def energy_prices(self, horizon: Horizon) -> Array:
        """For import and for export, by period."""
        prices = period_means(self._prices[:, self._grid.span(horizon)], horizon.steps_per_period)
        return prices if self.dynamic is None else prices + self._published.over(horizon)

    def publish(self, day: Horizon, prices: Array) -> None:
        """Fix a day's dynamic charges. Until they have their own, the days after it are expected to repeat them."""
        grid = self._grid
        steps = np.arange(day.first_step, day.end_step)
        later = grid.horizon(day.end_step, day.end_step + grid.steps_in(60 * _EXPECTED_HOURS))
        by_clock = np.zeros((2, 1440))
        by_clock[:, grid.clock_minutes(steps)] = prices[:, day.period_of(steps)]
        self._published.put(day, prices)
        self._published.put(later, by_clock[:, grid.clock_minutes(np.minimum(later.starts, grid.last_step - 1))])
        forget_before(self, grid.day_start(max(grid.day_of(day.first_step) - 1, 0)))

    def bills(self, horizon: Horizon) -> Array:
        """The number of each period's billing period."""
        return self._bills[self._grid.span(horizon)][:: horizon.steps_per_period]
