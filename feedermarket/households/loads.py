"""Each home's own load, and forecasts of it."""

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtri

from feedermarket.core.arrays import Array, period_means
from feedermarket.households.days import ByDay
from feedermarket.households.draws import Draws
from feedermarket.households.population import Population
from feedermarket.households.settings import HouseholdSettings
from feedermarket.series.builtin import BUILTIN, builtin_profile, builtin_year
from feedermarket.series.forecast import Signal
from feedermarket.series.timegrid import Horizon

_MEMORY_HOURS = 1.0
_RUN_IN_HOURS = 8
"""Each day's noise starts this much earlier, so that it joins the day before without needing it."""
_HARMONICS = 3


class Loads:
    """load = annual energy · common profile[t] · own habit[time of day] · exp(σ·z[t] - σ²/2)

    z is the home's own standard AR(1) path, with the correlation ρ over one step. A forecast takes the profile's
    forecast, whose error all homes share, and the mean of the last factor given the latest z: with m = ρ^lead,
    exp(σ·m·z - σ²·m²/2). A metered home's load is its readings, and its forecast has errors of the same two kinds.
    """

    def __init__(
        self,
        settings: HouseholdSettings,
        population: Population,
        readings_mw: dict[int, Array],
        common: Signal,
        draws: Draws,
        is_foreseen: bool,
    ) -> None:
        """`readings_mw` is by home, over `all_steps`."""
        self.common, self._draws, self._grid = common, draws, common.grid
        self._sigma, self._is_foreseen = settings.variation, is_foreseen
        self._correlation = float(np.exp(-self._grid.step_hours / _MEMORY_HOURS))
        self._metered = np.array(list(readings_mw), int)
        self._is_metered = np.isin(np.arange(len(population)), self._metered)
        self._readings_mw = np.array(list(readings_mw.values()), np.float32)
        self._mean_mw = population.sizes["annual_kwh"] / 8760e3
        self._mean_day = _mean_day(settings.load_profile, common)
        self._days = ByDay(self._grid, self._day)

    def truth_mw(self, steps: Array) -> Array:
        """By home and step."""
        truth_mw: Array = self._days.at(steps)[0].astype(float)
        return truth_mw

    def forecast_mw(self, now: int, horizon: Horizon, homes: Array | slice = slice(None)) -> Array:
        return period_means(self._by_step(now, horizon, homes)[0], horizon.steps_per_period).astype(float)

    def range_mw(self, now: int, horizon: Horizon, quantile: float) -> Array:
        """The lowest and the highest load in each period.

        Homes' own errors cancel, so only the common error counts at the quantile: they would not all err at once.
        """
        forecast_mw, common = self._by_step(now, horizon)
        by_step = self._grid.horizon(horizon.first_step, horizon.end_step)
        rise = np.divide(self.common.peak(now, by_step, quantile), common, out=np.ones(len(common)), where=common > 0)
        shape = (len(forecast_mw), horizon.periods, -1)
        low_mw, high_mw = (forecast_mw * factor for factor in (np.maximum(2 - rise, 0.0), rise))
        return np.array([low_mw.reshape(shape).min(-1), high_mw.reshape(shape).max(-1)])

    def _by_step(self, now: int, horizon: Horizon, homes: Array | slice = slice(None)) -> tuple[Array, Array]:
        """The homes' forecast, and the common profile's."""
        steps = np.arange(horizon.first_step, horizon.end_step)
        (truth_mw, noise), true = self._days.at(steps, homes), self._common_truth(steps)
        common = self.common.forecast(now, self._grid.horizon(horizon.first_step, horizon.end_step))
        forecast_mw = truth_mw * np.divide(common, true, out=np.ones(len(true)), where=true > 0).astype(np.float32)
        if self._sigma and not self._is_foreseen:
            memory = (self._correlation ** np.maximum(steps - now + 1, 1)).astype(np.float32)
            seen = self._days.at(np.array([now - 1]), homes)[1]
            half_variance = self._sigma**2 * (1 - memory**2) / 2
            forecast_mw *= np.exp(self._sigma * (memory * seen - noise) + half_variance)
            # Readings do not hold the noise, so their error needs the opposite correction to have a mean of zero.
            forecast_mw[self._is_metered[homes]] *= np.exp(-2 * half_variance)
        return forecast_mw, common

    def _day(self, day: int) -> Array:
        """The load and z, by home and step."""
        grid, sigma, rho = self._grid, self._sigma, self._correlation
        steps, run_in = grid.day_horizon(day).starts, grid.steps_in(60 * _RUN_IN_HOURS)
        since_1970 = int(grid.origin.timestamp()) // (60 * grid.step_minutes) + steps[0]
        shocks = self._draws.normal("load", since_1970 + np.arange(-run_in, len(steps)))
        noise = lfilter([np.sqrt(1 - rho**2)], [1, -rho], shocks)[:, run_in:]
        scale = self._mean_mw / (self._habit(np.arange(0, 1440, 15)) @ self._mean_day / 96)
        load_mw = scale[:, None] * self._habit(grid.clock_minutes(steps)) * self._common_truth(steps)
        load_mw *= np.exp(sigma * noise - sigma**2 / 2)
        if len(self._metered):
            load_mw[self._metered] = self._readings_mw[:, steps - grid.first_step]
        return np.array([load_mw, noise], np.float32)

    def _habit(self, clock_minutes: Array) -> Array:
        """A smooth daily shape for each home: early risers, night owls, and those who are out all day."""
        angles = np.outer(np.arange(1, _HARMONICS + 1), 2 * np.pi * clock_minutes / 1440)
        weights = ndtri(self._draws.uniform("habit", np.arange(2 * _HARMONICS))) * self._sigma / _HARMONICS
        habit: Array = np.exp(weights @ np.vstack([np.cos(angles), np.sin(angles)]))
        return habit

    def _common_truth(self, steps: Array) -> Array:
        return np.array([self.common.truth(step) for step in steps.tolist()])


def _mean_day(profile: str, common: Signal) -> Array:
    """The profile's mean in each quarter of an hour: over its year if it is built in, and otherwise over the run."""
    grid = common.grid
    steps = np.arange(grid.steps)
    values = np.array([common.truth(step) for step in steps.tolist()])
    if profile in BUILTIN and np.array_equal(values, builtin_profile(profile, grid)[steps - grid.first_step]):
        by_quarter: Array = builtin_year(profile).reshape(-1, 96).mean(0)
        return by_quarter
    slots = grid.clock_minutes(steps) // grid.step_minutes
    means = np.bincount(slots, values, 1440 // grid.step_minutes) / np.maximum(
        np.bincount(slots, None, 1440 // grid.step_minutes), 1
    )
    return np.asarray(np.maximum(np.repeat(means, grid.step_minutes).reshape(96, 15).mean(1), 1e-12))
