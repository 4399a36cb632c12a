"""When the gates close, and the SimPy clock on which a day runs."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import simpy

from feedermarket.scenarios.schema import Scenario
from feedermarket.series.timegrid import Horizon, TimeGrid

_ORDER = {
    "tariff": -1,
    "envelopes": 0,
    "reserve": 1,
    "plan": 2,
    "day_ahead": 2,
    "intraday": 2,
    "continuous": 3,
    "real_time": 4,
}
"""Of the gates that close at one instant."""
_PLANNING_GATE = "12:00"
"""When members get their awards in a design that has no day-ahead auction."""


@dataclass(frozen=True)
class Gate:
    """A moment at which agents decide."""

    kind: str
    """`tariff`, `envelopes`, `reserve`, `day_ahead`, `intraday`, `continuous` or `real_time`. Without a day-ahead
    auction, members get their awards at a `plan`."""
    session: str
    """Its name in the market's design."""
    step: int
    """The interval that begins as it closes. It is negative on the day before the run."""
    time: datetime
    """In UTC."""
    products: Horizon
    """The periods that it decides on."""


def gates_of(day: int, scenario: Scenario, grid: TimeGrid, issues_envelopes: bool) -> list[Gate]:
    """Those that close on a calendar day, in order. The first day also has those of the day before."""
    steps = range(grid.day_start(day or -1), grid.day_start(day + 1))
    found = [each for d in range(day, min(day + 2, grid.days)) for each in _gates_for(d, scenario, grid)]
    if continuous := scenario.market.continuous:
        rounds = [step for step in steps if step % grid.steps_in(continuous.every_minutes) == 0]
        found += [("continuous", "continuous", step, continuous.products(grid, step)) for step in rounds]
    origin = grid.origin.astimezone(UTC)
    gates = [
        Gate(kind, session, step, origin + timedelta(minutes=step * grid.step_minutes), products)
        for kind, session, step, products in found
        if step in steps and (issues_envelopes or kind != "envelopes") and (products.periods or kind != "continuous")
    ]
    return sorted(
        gates, key=lambda gate: (gate.step, _ORDER[gate.kind], gate.session == "refresh" and gate.kind == "envelopes")
    )


def _gates_for(day: int, scenario: Scenario, grid: TimeGrid) -> Iterator[tuple[str, str, int, Horizon]]:
    """The gates at which one day's delivery is arranged: kind, session, step and products."""
    market, reserves, period_minutes = scenario.market, scenario.reserves, scenario.planning.period_minutes
    minutes = scenario.dso.envelope_minutes
    envelopes = grid.day_horizon(day, minutes)
    if market.tariff and market.tariff.dynamic:
        yield "tariff", "day_ahead", grid.at(day - 1, scenario.dso.gate), grid.day_horizon(day, period_minutes)
    yield "envelopes", "day_ahead", grid.at(day - 1, scenario.dso.gate), envelopes
    for step in envelopes.starts.tolist():
        yield "envelopes", "refresh", step, grid.horizon(step, step + envelopes.steps_per_period, minutes)

    if reserves.products and reserves.clearing == "co_optimized" and market.day_ahead:
        yield "reserve", "co_optimized", market.day_ahead.gate_step(grid, day), market.day_ahead.products(grid, day)
    elif reserves.products and reserves.gate is not None:
        yield "reserve", "day_ahead", grid.at(day - 1, reserves.gate), grid.day_horizon(day, period_minutes)
    if reserves.products and reserves.repeat_minutes is not None:
        spans = grid.day_horizon(day, reserves.repeat_minutes)
        real_time = reserves.repeats_in_real_time(grid.step_minutes, period_minutes)
        for first in spans.starts.tolist():
            window = grid.horizon(first, first + spans.steps_per_period, None if real_time else period_minutes)
            yield "reserve", "repeat", max(first - grid.steps_in(reserves.repeat_lead_minutes), 0), window

    if market.day_ahead is None:
        yield "plan", "plan", grid.at(day - 1, _PLANNING_GATE), grid.day_horizon(day, period_minutes)
    for session in market.sessions:
        yield session.market, session.name, session.gate_step(grid, day), session.products(grid, day)
    for step in grid.day_horizon(day).starts.tolist():
        yield "real_time", "real_time", step, grid.horizon(step, step + 1)


Process = Generator[simpy.Event, Any, None]


class Clock:
    """Time is in seconds from the start of the first market day."""

    def __init__(self, step_minutes: int, first_step: int) -> None:
        self._step_s = 60 * step_minutes
        self._environment = simpy.Environment(first_step * self._step_s)
        self._paused, self._resumed = self._environment.event(), self._environment.event()
        self._failure: Exception | None = None

    def start(self, process: Process) -> simpy.Event:
        return self._environment.process(self._guarded(process))

    def until(self, step: int, second: float = 0.0) -> simpy.Event:
        return self._environment.timeout(step * self._step_s + second - self._environment.now)

    def pause(self, value: object = None) -> simpy.Event:
        """For a process to wait on. `run` returns the value, and the next `run` ends the wait."""
        self._paused.succeed(value)
        return self._resumed

    def run(self) -> Any:
        if self._failure is None:
            self._resumed.succeed()
            self._paused, self._resumed = self._environment.event(), self._environment.event()
            value = self._environment.run(until=self._paused)
        if self._failure is not None:
            raise self._failure
        return value

    def _guarded(self, process: Process) -> Process:
        """SimPy would raise a copy of the error, which loses all but its arguments."""
        try:
            yield from process
        except Exception as error:
            self._failure = error
            yield self.pause()
