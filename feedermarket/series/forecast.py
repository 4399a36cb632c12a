"""A quantity's truth, and forecasts of it that depend on when they are asked for."""

from collections.abc import Callable
from functools import lru_cache
from typing import Literal, Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, model_validator
from scipy.special import ndtri

from feedermarket.core.arrays import Array, period_means
from feedermarket.core.randomness import correlated_noise
from feedermarket.core.settings import Settings
from feedermarket.series.source import SeriesSource
from feedermarket.series.timegrid import Horizon, TimeGrid


class ForecastSettings(Settings):
    method: Literal["noisy", "persistence", "perfect", "given"] = "noisy"
    error_share: NonNegativeFloat | None = None
    """The standard deviation of the error at long lead times, as a share of the value. By default the profile's own."""
    error_factor: NonNegativeFloat = 1.0
    """Multiplies that share, also where it is the profile's own."""
    correlation_hours: PositiveFloat = 4.0
    """How long an error lasts."""
    series: SeriesSource | None = None
    """The forecast itself, for the method `given`."""

    @model_validator(mode="after")
    def _series_matches_method(self) -> Self:
        if (self.method == "given") != (self.series is not None):
            raise ValueError("`series` and `method: given` go together")
        return self


@lru_cache(maxsize=256)
def _fading(correlation: float, first_lead: int, end_lead: int) -> Array:
    memory: Array = correlation ** np.maximum(np.arange(first_lead, end_lead), 0)
    return memory


class Signal:
    """A profile's true values, and its forecasts.

    With ρ the correlation over one step, L the lead in steps, σ the error's share and z a standard AR(1) path:

        noisy:        forecast[t] = truth[t]·(1 + σ·(z[t] - ρ^L·z[t - L]))
        persistence:  forecast[t] = the last seen value at that time of day
                                    + ρ^L·(the same guess's latest error)
    """

    def __init__(
        self,
        grid: TimeGrid,
        truth: Array,
        settings: ForecastSettings,
        generator: np.random.Generator,
        given: Array | None = None,
        bounds: tuple[float, float] = (0.0, np.inf),
    ) -> None:
        self.grid, self.bounds = grid, bounds
        self._truth, self._given, self._method = truth, given, settings.method
        self.error_share = (
            0.0 if settings.method == "perfect" else settings.error_factor * (settings.error_share or 0.0)
        )
        self._stated_error_share = self.error_share
        self.correlation = float(np.exp(-grid.step_hours / settings.correlation_hours))
        self._noise = correlated_noise(generator, len(truth), self.correlation)
        self._latest: tuple[int, Horizon] | None = None
        self._latest_values = np.zeros(0)
        self.supposed: Callable[[Horizon, Array], Array] | None = None
        """Changes the forecasts, for as long as a scenario is supposed."""

    def truth(self, step: int) -> float:
        """For delivery only. A plan that reads it foresees the future."""
        return float(self._truth[step - self.grid.first_step])

    def forecast(self, now: int, horizon: Horizon) -> Array:
        """Each period's mean, as forecast at the start of step `now`."""
        means = period_means(self._by_step(now, horizon), horizon.steps_per_period)
        return means if self.supposed is None else self.supposed(horizon, means)

    def peak(self, now: int, horizon: Horizon, quantile: float) -> Array:
        """The highest value in each period, at a quantile of the forecast's error."""
        high = np.clip(self._by_step(now, horizon) * (1 + ndtri(quantile) * self.error_at(now, horizon)), *self.bounds)
        peaks: Array = high.reshape(horizon.periods, -1).max(1)
        return peaks

    def error_at(self, now: int, horizon: Horizon) -> Array:
        """By step, the standard deviation of the forecast's error, as a share: σ·√(1 - ρ^2L)."""
        error: Array = self.error_share * np.sqrt(1 - self._memory(now, horizon) ** 2)
        return error

    @property
    def is_noisy(self) -> bool:
        return self._method == "noisy" and self.error_share > 0

    def sharpen(self, factor: float) -> None:
        """From now on, σ is the stated one divided by a factor."""
        self.error_share, self._latest = self._stated_error_share / factor, None

    def revision_share(self, now: int, horizon: Horizon) -> Array:
        """The standard deviation of what the forecast may still change by real time, as a share: σ·√(ρ² - ρ^2L)."""
        variance = np.maximum(self.correlation**2 - self._memory(now, horizon) ** 2, 0.0) * (self._given is None)
        return period_means(self.error_share * np.sqrt(variance), horizon.steps_per_period)

    def _memory(self, now: int, horizon: Horizon) -> Array:
        return _fading(self.correlation, horizon.first_step - now + 1, horizon.end_step - now + 1)

    def _by_step(self, now: int, horizon: Horizon) -> Array:
        if self._latest != (now, horizon):
            self._latest = (now, horizon)
            self._latest_values = np.minimum(np.maximum(self._predict(now, horizon), self.bounds[0]), self.bounds[1])
        return self._latest_values

    def _predict(self, now: int, horizon: Horizon) -> Array:
        span, seen = self.grid.span(horizon), now - 1 - self.grid.first_step
        if self._given is not None:
            return self._given[span]
        memory = self._memory(now, horizon)
        if self._method == "persistence":
            day = self.grid.steps_in(1440)
            index = np.arange(span.start, span.stop)
            last_seen = self._truth[index - day * np.maximum(-((seen - index) // day), 1)]
            return np.asarray(last_seen + memory * (self._truth[seen] - self._truth[seen - day]))
        error = self._noise[span] - memory * self._noise[seen]
        return np.asarray(self._truth[span] * (1 + self.error_share * error))
