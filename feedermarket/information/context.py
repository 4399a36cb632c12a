"""What every agent may know: the rules, the clock, published prices, and where to write its results."""

from dataclasses import dataclass, field, replace
from typing import Annotated

import mesa
import numpy as np
from pydantic import Field, PositiveInt

from feedermarket.compat.attributes import FormerName
from feedermarket.core.arrays import Array
from feedermarket.core.record import Record
from feedermarket.core.settings import Settings
from feedermarket.information.price_forecaster import PriceForecaster
from feedermarket.markets.design import MarketSettings
from feedermarket.markets.reserves import ReserveSettings
from feedermarket.markets.tariffs import Tariff
from feedermarket.series.profiles import Profiles
from feedermarket.series.rolling import forget_before
from feedermarket.series.timegrid import Horizon, TimeGrid
from feedermarket.settlement.ledger import Ledger


class PlanningSettings(Settings):
    period_minutes: PositiveInt = 15
    horizon_hours: Annotated[int, Field(gt=0, le=72)] = 48
    """From the present. It must reach from the first gate to the end of the delivery day."""
    replan_minutes: PositiveInt = 240
    """Counted in whole periods, at least one. Plans are also renewed after every forward auction."""
    real_time_minutes: PositiveInt = 30
    """The horizon of the problem that is solved every interval."""
    record_schedules: bool = False
    """Write the table `schedules`: the plan for each device of a VPP or a member at every forward gate. Where
    reserve is sold, also `reserve_units`: what each unit held at those gates and at delivery."""


@dataclass(frozen=True)
class Zones:
    """The places that have a price of their own. Any bus not listed is in the first, as the interface is."""

    names: tuple[str, ...] = ("feeder",)
    """One for each zone."""
    by_bus: dict[int, int] = field(default_factory=dict)
    """Each listed bus's zone."""
    one_price: bool = False
    """True where zones only tell where orders are, and all have the first one's price."""

    def of(self, buses: Array) -> Array:
        """The zone of each bus."""
        if not self.by_bus:
            return np.zeros(len(buses), int)
        return np.array([self.by_bus.get(bus, 0) for bus in buses.tolist()], int)

    def sum(self, buses: Array, by_bus: Array) -> Array:
        """From an array by bus to one by zone."""
        total = np.zeros((len(self.names), *by_bus.shape[1:]))
        np.add.at(total, self.of(buses), by_bus)
        return total


@dataclass(frozen=True)
class Context:
    """What every agent may know."""

    time_grid: TimeGrid
    """The run's clock."""
    seed: int
    """The scenario's, for `core.randomness.stream`."""
    solver: str
    """The solver's name."""
    market: MarketSettings
    """The scenario's section of that name."""
    reserves: ReserveSettings
    """The scenario's section of that name."""
    planning: PlanningSettings
    """The scenario's section of that name."""
    zones: Zones
    """The places that have a price of their own."""
    profiles: Profiles
    """`profiles[name]` is a `Signal`."""
    forecaster: PriceForecaster
    """The expected prices."""
    ledger: Ledger
    """Every payment goes through it."""
    record: Record
    """For tables and warnings of your own."""
    tariff: Tariff | None = None
    """The network tariff, if there is one."""

    grid, board = FormerName("time_grid"), FormerName("forecaster")

    def planning_horizon(self, now: int) -> Horizon:
        """The periods of a long plan that is made now."""
        length = self.time_grid.steps_in(self.planning.period_minutes)
        first_step = max(now, 0) // length * length
        end_step = first_step + self.time_grid.steps_in(60 * self.planning.horizon_hours)
        return self.time_grid.horizon(first_step, end_step, self.planning.period_minutes)

    def auction_horizon(self, now: int, products: Horizon) -> Horizon:
        """An auction's products, and as many periods of that length before and after as plans at its gate cover."""
        planned, length = self.planning_horizon(now), products.steps_per_period
        first_step = products.first_step - (products.first_step - planned.first_step) // length * length
        return replace(products, first_step=first_step, periods=(planned.end_step - first_step) // length)

    def next_period_start(self, step: int) -> int:
        """The first start of a planning period at or after a step."""
        return step + -step % self.time_grid.steps_in(self.planning.period_minutes)

    def real_time_horizon(self, now: int) -> Horizon:
        """The intervals of the short plan that is made now."""
        return self.time_grid.horizon(now, now + self.time_grid.steps_in(self.planning.real_time_minutes))


class Agent(mesa.Agent):
    def __init__(self, model: mesa.Model, context: Context, name: str) -> None:
        super().__init__(model)
        self.context, self.name = context, name

    def close_day(self, day: int) -> None:
        """Called once the day is settled."""
        forget_before(self, self.context.time_grid.day_start(day + 1))
