"""Scenarios around a forecast, and their reduction to a few."""

from functools import cache
from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from feedermarket.core.arrays import Array
from feedermarket.core.settings import Settings
from feedermarket.series.timegrid import Horizon

Nature = Literal["wind", "sun", "normal"]
_NORMAL = np.linspace(-6, 6, 1201)


class UncertaintySettings(Settings):
    """scenario = forecast + spread·shock. A profile's spread is that of its forecast's own error."""

    wind_shape: PositiveFloat = 2.0
    """Of the Weibull distribution."""
    sun_shapes: tuple[PositiveFloat, PositiveFloat] = (4.0, 2.0)
    """α and β of the Beta distribution."""
    price_error_share: NonNegativeFloat = 0.15
    """The standard deviation of a price at long lead times, as a share of its size."""
    price_correlation_hours: PositiveFloat = 4.0

    def shocks(self, nature: Nature, normal: Array) -> Array:
        """Standard normal values, carried quantile by quantile to a distribution with mean 0 and variance 1."""
        if nature == "normal":
            return normal
        table = _weibull(self.wind_shape) if nature == "wind" else _beta(*self.sun_shapes)
        shocks: Array = np.interp(normal, _NORMAL, table)
        return shocks


@cache
def _weibull(shape: float) -> Array:
    from scipy import special

    mean, second = special.gamma(1 + 1 / shape), special.gamma(1 + 2 / shape)
    table: Array = ((-special.log_ndtr(-_NORMAL)) ** (1 / shape) - mean) / np.sqrt(second - mean**2)
    return table


@cache
def _beta(alpha: float, beta: float) -> Array:
    from scipy import special

    mean = alpha / (alpha + beta)
    deviation = np.sqrt(mean * (1 - mean) / (alpha + beta + 1))
    table: Array = (special.betaincinv(alpha, beta, special.ndtr(_NORMAL)) - mean) / deviation
    return table


def narrowing(now: int, horizon: Horizon, correlation: float) -> Array:
    """√(1 - ρ^2L) for the lead L of each period's middle: nothing at the present, and 1 far ahead."""
    lead = np.maximum(horizon.starts - now + (horizon.steps_per_period + 1) / 2, 0.0)
    share: Array = np.sqrt(1 - correlation ** (2 * lead))
    return share


def normal_paths(generator: np.random.Generator, count: int, horizon: Horizon, correlation: float) -> Array:
    """Standard normal AR(1) paths, by scenario and period. `correlation` is over one step."""
    kept = correlation**horizon.steps_per_period
    paths = generator.standard_normal((horizon.periods, count))
    for period in range(1, horizon.periods):
        paths[period] = kept * paths[period - 1] + np.sqrt(1 - kept**2) * paths[period]
    return paths.T


def reduce_scenarios(scenarios: Array, count: int) -> tuple[Array, Array]:
    """Forward selection among equally likely rows: the rows kept, and their probabilities.

    Each pick is the row that most lowers the mean distance to the nearest kept row. A row that is left out gives its
    probability to the nearest kept one.
    """
    from scipy.spatial.distance import cdist

    distance = cdist(scenarios, scenarios)
    nearest, kept = np.full(len(distance), np.inf), list[int]()
    while len(kept) < count and nearest.max() > 0:
        kept.append(int(np.minimum(distance, nearest).sum(1).argmin()))
        nearest = np.minimum(nearest, distance[kept[-1]])
    return np.array(kept), np.bincount(distance[kept].argmin(0), minlength=len(kept)) / len(distance)
