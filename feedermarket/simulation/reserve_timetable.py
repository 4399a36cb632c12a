"""When reserve is bought, called and measured."""

from collections.abc import Callable
from functools import partial

from feedermarket.agents.balancing import Balancing
from feedermarket.agents.context import Context
from feedermarket.simulation.clock import Clock, Phase

Gate = Callable[[int, Phase, Callable[[], object]], None]


class ReserveTimetable:
    def __init__(self, context: Context, balancing: Balancing) -> None:
        self._context, self._balancing = context, balancing

    def book_gates(self, day: int, gate: Gate) -> None:
        """The purchases for one delivery day."""
        context, purchase = self._context, self._balancing.purchase
        grid, settings, period_minutes = context.grid, context.reserves, context.planning.period_minutes
        if not settings.products:
            return
        if settings.gate is not None:
            now = grid.at(day - 1, settings.gate)
            window = grid.day_horizon(day, period_minutes)
            gate(now, Phase.RESERVE_AUCTION, partial(purchase.buy, now, window, "day_ahead"))
        if settings.repeat_minutes is not None:
            spans = grid.day_horizon(day, settings.repeat_minutes)
            real_time = settings.repeats_in_real_time(grid.step_minutes, period_minutes)
            for first in spans.starts.tolist():
                now = max(first - grid.steps_in(settings.repeat_lead_minutes), 0)
                window = grid.horizon(first, first + spans.steps_per_period, None if real_time else period_minutes)
                gate(now, Phase.RESERVE_AUCTION, partial(purchase.buy, now, window, "repeat", real_time))

    def book_intervals(self, day: int, clock: Clock) -> None:
        if not self._context.reserves.products:
            return
        for step in self._context.grid.day_horizon(day).starts.tolist():
            clock.at(step, Phase.ACTIVATION, partial(self._balancing.activate, step))
            clock.at(step + 1, Phase.DELIVERY + 1, partial(self._balancing.measure, step))
