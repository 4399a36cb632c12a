"""What a member spends on better forecasts.

An effort e costs c·e a day, and divides the error of the member's forecasts by 1 + e.

    minimize  c·e + K / (1 + e)        with K = r·√(2/π)·Σ s·σ·Δt
    so that   e = max(√(K/c) - 1, 0)

s is what its scheme charges for a MWh of deviation either way, and σ is the standard deviation of its day-ahead error
with no effort. r is the share of that error that has lately ended as a deviation, since its stores and later gates take
the rest.
"""

import math

import numpy as np

from feedermarket.assets.capabilities import FollowsWeather, WeatherDriven
from feedermarket.core.arrays import Array, period_means
from feedermarket.information.context import Context
from feedermarket.operation.portfolio import Portfolio
from feedermarket.series.timegrid import Horizon

_MEMORY = 0.8
"""The weight that the past keeps each day."""


def best_effort(error_cost: float, effort_cost: float) -> float:
    """`error_cost` is K, and `effort_cost` is c."""
    return max(math.sqrt(max(error_cost, 0.0) / effort_cost) - 1, 0.0)


class ForecastEffort:
    """It sharpens `context.profiles`, which must therefore be the member's own."""

    def __init__(self, cost: float, portfolio: Portfolio, context: Context) -> None:
        self._cost, self._portfolio, self._context = cost, portfolio, context
        self.level = 0.0
        """It holds for all forecasts made from one day-ahead gate to the next."""
        self.sums = np.zeros(2)
        """The charge on its deviations, and what that would be on its day-ahead errors, over days that fade."""
        self._bought: dict[int, tuple[float, Array]] = {}
        """By day: the effort, and the forecast made with it, by interval."""
        if not context.profiles.noisy():
            context.record.warn(
                f"{portfolio.owner} has a `forecast_effort_cost`, but no profile with `noisy` forecasts to improve"
            )

    def choose(self, now: int, day: Horizon, penalty: Array) -> None:
        """At the day-ahead gate. `day` and `penalty` are by interval."""
        profiles, variance = self._context.profiles, np.zeros(day.periods)
        for name in profiles.noisy():
            variance += (self._following_mw(name, now, day) * profiles[name].error_at(now, day) * (1 + self.level)) ** 2
        borne = min(self.sums[0] / self.sums[1], 1.0) if self.sums[1] > 0 else 1.0
        error_cost = borne * math.sqrt(2 / math.pi) * float(penalty @ np.sqrt(variance)) * day.period_hours
        self.level = best_effort(error_cost, self._cost)
        profiles.sharpen(1 + self.level)
        forecast_mw = self._portfolio.fixed_forecast_mva(now, day).real.sum(0) + self._weather_mw(now, day)
        self._bought[self._context.time_grid.day_of(day.first_step)] = self.level, forecast_mw

    def settle(self, day: int, periods: Horizon, deviation_mwh: Array, penalty: Array) -> float:
        """Count the day's effort as a real cost, and return it. The arrays are by settlement period."""
        if day not in self._bought:
            return 0.0
        (effort, forecast_mw), assets = self._bought.pop(day), self._portfolio.assets
        weather = [asset for asset in assets if isinstance(asset, WeatherDriven) and isinstance(asset, FollowsWeather)]
        true_mw = [
            sum(asset.fixed_mva(step).real for asset in assets) + sum(asset.available_mw(step) for asset in weather)
            for step in range(periods.first_step, periods.end_step)
        ]
        error_mwh = period_means(np.array(true_mw) - forecast_mw, periods.steps_per_period) * periods.period_hours
        self.sums = _MEMORY * self.sums + np.abs([deviation_mwh, error_mwh]) @ penalty
        if effort:
            names = {"agent": self._portfolio.owner, "asset": "forecasts", "item": "forecast_effort"}
            self._context.record.add("costs", periods.first_step, **names, energy_mwh=0.0, cost=self._cost * effort)
        return effort

    def _following_mw(self, profile: str, now: int, steps: Horizon) -> Array:
        """The part of its forecast injection that follows one profile."""
        with self._context.profiles.supposing(lambda name, _, values: values * (name != profile)):
            others_mva = self._portfolio.fixed_forecast_mva(now, steps)
        fixed_mw: Array = (self._portfolio.fixed_forecast_mva(now, steps) - others_mva).real.sum(0)
        return fixed_mw + self._weather_mw(now, steps, profile)

    def _weather_mw(self, now: int, steps: Horizon, profile: str | None = None) -> Array:
        total_mw = np.zeros(steps.periods)
        for asset in self._portfolio.controllable:
            is_driven = isinstance(asset, WeatherDriven)
            if is_driven and isinstance(asset, FollowsWeather) and profile in (None, asset.weather_profile):
                total_mw += asset.request_mw(now, steps, 0.5)[0]
        return total_mw
