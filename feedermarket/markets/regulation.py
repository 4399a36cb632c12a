"""Regulation: the settings of the TSO's four-second signal, and how delivery is scored."""

import math
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from feedermarket.core.arrays import Array
from feedermarket.core.settings import ClockTime, Settings, Share
from feedermarket.series.source import SeriesSource
from feedermarket.series.timegrid import TimeGrid


class RegulationWindow(Settings):
    start: ClockTime = "00:00"
    end: ClockTime = "24:00"
    day: date | None = None
    """Left out, every day."""

    @model_validator(mode="after")
    def _is_open(self) -> Self:
        if self.end <= self.start:
            raise ValueError("`end` must be after `start`; across midnight, give two windows")
        return self

    def spans(self, grid: TimeGrid) -> list[tuple[int, int]]:
        """The first step and the end step on each day of the run that it applies to."""
        days = [day for day in range(grid.days) if self.day in (None, grid.date_of(day))]
        spans = [(grid.at(day, self.start), grid.at(day, self.end)) for day in days]
        return [(first, end) for first, end in spans if first < end]  # the clocks may skip a window


class SignalSettings(Settings):
    """Steps, a series, or with neither a seeded AR(1) process. Up is positive."""

    steps_mw: dict[NonNegativeInt, float] | None = None
    """From each second after a window's start, the signal until the next. It is 0 before the first."""
    series: SeriesSource | None = None
    series_unit: Literal["share", "mw"] = "share"
    """A share is of the capacity sold inside the feeder, from -1 to 1."""
    deviation_share: NonNegativeFloat = 0.4
    """The process's standard deviation, as such a share."""
    correlation_seconds: PositiveFloat = 300.0

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if self.steps_mw is not None and self.series is not None:
            raise ValueError("give `steps_mw` or `series`, not both")
        return self


class RegulationSettings(Settings):
    windows: tuple[RegulationWindow, ...] = ()
    """Where the products that regulate follow the signal, in place of the call for each interval."""
    signal: SignalSettings = SignalSettings()
    tick_seconds: PositiveInt = 4
    trigger: Literal["periodic", "event", "both"] = "periodic"
    redispatch_seconds: PositiveInt | None = None
    """The time between periodic redispatches. Left out, every tick."""
    threshold_mw: NonNegativeFloat = 0.01
    """An event is a gap larger than this between the signal and what the set-points in force can give."""
    network: Literal["dc", "linear_ac", "ac"] = "linear_ac"
    movement_cost: NonNegativeFloat = 25.0
    """Added to every unit's `regulation_cost`, for each MW moved."""
    unmet_cost: PositiveFloat = 50.0
    """For each MW of the signal left unmet. A dearer unit is not used."""
    slow_after_seconds: PositiveFloat = 60.0
    slow_below_share: Share = 0.6
    """A unit that has made less than this share of its move by then is slow. 0 turns the rule off."""
    slow_cost_factor: Annotated[float, Field(ge=1)] = 100.0
    """Multiplies a slow unit's cost until the signal reverses."""
    reference_seconds: PositiveFloat = 100.0
    """The time constant of the response that the TSO requires."""
    tolerance_share: Share = 0.02
    """An error up to this share of the capacity sold is not charged."""


def lag(value: Array, target: Array, lag_seconds: Array | float, seconds: float) -> tuple[Array, Array]:
    """A first-order lag over one tick: its value at the end, and its mean.

    x(t) = target + (x(0) - target)·exp(-t/τ)
    """
    gone = -np.expm1(-seconds / lag_seconds)
    return value + (target - value) * gone, target + (value - target) * gone * lag_seconds / seconds


@dataclass(frozen=True)
class Delivery:
    """Means over each tick."""

    reference_mw: Array
    accepted_mw: Array
    """What was delivered, held between the reference and the signal. Being faster than the reference is no fault."""
    last_reference_mw: float


def score_delivery(signal_mw: Array, delivered_mw: Array, reference_mw: float, lag_s: float, tick_s: float) -> Delivery:
    """Set delivery against the reference response, which starts from `reference_mw`."""
    gone, means_mw = -math.expm1(-tick_s / lag_s), []
    for target_mw in signal_mw.tolist():
        means_mw.append(target_mw + (reference_mw - target_mw) * gone * lag_s / tick_s)
        reference_mw += (target_mw - reference_mw) * gone
    accepted_mw = np.clip(delivered_mw, np.minimum(means_mw, signal_mw), np.maximum(means_mw, signal_mw))
    return Delivery(np.array(means_mw), accepted_mw, reference_mw)
