"""Network tariffs: by energy, by time of use and by peak."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveInt

from feedermarket.core.arrays import Array, period_means
from feedermarket.core.settings import Settings
from feedermarket.series.source import SeriesSource
from feedermarket.series.timegrid import Horizon, TimeGrid


class TariffSettings(Settings):
    """What every agent pays the DSO for its net flow at each of its buses."""

    import_price: SeriesSource = SeriesSource(constant=0.0)
    """Per MWh taken: a number, a list for equal parts of the local day, or a file."""
    export_price: SeriesSource = SeriesSource(constant=0.0)
    """Per MWh injected. A negative one is a credit, and may not exceed the import price."""
    peak_price_per_mw: NonNegativeFloat = 0.0
    """For the highest import of each billing period."""
    peak_minutes: PositiveInt = 15
    """The peak is a mean over this long, or over one delivery interval if that is longer."""
    billing_period: Literal["day", "month"] = "day"


class Tariff:
    def __init__(self, settings: TariffSettings, grid: TimeGrid, warn: Callable[[str], None]) -> None:
        self.peak_price_per_mw, self._grid = settings.peak_price_per_mw, grid
        self.peak_steps = max(settings.peak_minutes // grid.step_minutes, 1)
        self._prices = np.array([each.sample(grid, warn) for each in (settings.import_price, settings.export_price)])
        local = grid.times(grid.all_steps).tz_convert(grid.timezone)
        calendar = np.asarray(local.day if settings.billing_period == "day" else local.month)
        self._bills = np.append(0, np.cumsum(np.diff(calendar) != 0))

    def energy_prices(self, horizon: Horizon) -> Array:
        """For import and for export, by period."""
        return period_means(self._prices[:, self._grid.span(horizon)], horizon.steps_per_period)

    def bills(self, horizon: Horizon) -> Array:
        """The number of each period's billing period."""
        return self._bills[self._grid.span(horizon)][:: horizon.steps_per_period]
