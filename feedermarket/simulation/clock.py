"""The SimPy clock, with an explicit order for events at the same instant."""

from collections.abc import Callable
from enum import IntEnum

import simpy
from simpy.events import EventPriority


class Phase(IntEnum):
    """The first three end the interval before an instant. The rest begin the one after it."""

    DELIVERY = 10
    SETTLEMENT = 20
    INTERVAL_END = 30
    OUTAGES = 40
    ENVELOPES = 50
    RESERVE_AUCTION = 60
    FORWARD_AUCTION = 70
    CONTINUOUS_TRADING = 75
    REAL_TIME_AUCTION = 80
    ACTIVATION = 90
    SIGNAL = 100


class _Appointment(simpy.Event):
    """Like a timeout, but with a priority of its own."""

    def __init__(self, environment: simpy.Environment, delay_s: float, phase: int) -> None:
        super().__init__(environment)
        self._ok, self._value = True, None
        environment.schedule(self, EventPriority(phase), delay_s)


class Clock:
    """Time is in seconds from the start of the first market day."""

    def __init__(self, step_minutes: int, first_step: int) -> None:
        self._step_s = 60 * step_minutes
        self.environment = simpy.Environment(first_step * self._step_s)

    def at(self, step: int, phase: int, action: Callable[[], object], offset_s: float = 0.0) -> None:
        def act(_: simpy.Event) -> None:
            action()

        self._appointment(step, phase, offset_s).callbacks.append(act)

    def run_through(self, step: int) -> None:
        """Run every event up to the end of an interval."""
        self.environment.run(until=self._appointment(step + 1, Phase.INTERVAL_END, 0.0))

    def _appointment(self, step: int, phase: int, offset_s: float) -> _Appointment:
        return _Appointment(self.environment, step * self._step_s + offset_s - self.environment.now, phase)
