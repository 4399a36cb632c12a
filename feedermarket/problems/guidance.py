"""What the market has told an owner beyond the interface's price: what each of its buses is worth, and its schedule."""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import pyomo.environ as pyo

from feedermarket.core.arrays import Array
from feedermarket.optimize.program import BlockView
from feedermarket.problems.portfolio import ConnectionLimits, Plan, PortfolioProblem, Task
from feedermarket.series.rolling import RollingSeries
from feedermarket.series.timegrid import Horizon

_OVER_POSITION = 3.0
"""Where the two differ, the schedule outweighs the position."""


class NodalForecast(Protocol):
    def expected_premium(self, span: slice, horizon: Horizon) -> Array:
        """For some connections, by period: how far their price will lie above the interface's."""


class Guidance:
    """Adds (pull·|injection - schedule| - premium·(injection - schedule))·Δt to the cost, for each bus.

    Prices alone leave many plans equal where a shared limit binds, and only the schedule fits beside the others'.
    """

    def __init__(self, buses: int) -> None:
        self.is_active = False
        """Whether it is a term of the owner's problems. It is set before the first is built."""
        self.nodal: tuple[NodalForecast, slice] | None = None
        self.scheduled_mw = RollingSeries(buses, fill=np.nan)
        """The controllable injection that the last auction, or a central plan, came to."""
        self.balanced_mw = RollingSeries(fill=np.nan)
        """After a pre-dispatch: the owner's injection at which the feeder would trade nothing upstream."""
        self.is_binding = False
        """Whether leaving the schedule costs a whole typical price, and not just a tie-break."""

    def premium(self, horizon: Horizon) -> Array | float:
        return 0.0 if self.nodal is None else self.nodal[0].expected_premium(self.nodal[1], horizon)

    def advised(self, task: Task) -> Task:
        """With no position of its own to go by, an owner pays a spread only where it turns the whole feeder's trade."""
        balanced_mw = self.balanced_mw.over(task.outlook.horizon)
        return replace(task, position_mw=np.where(np.isnan(balanced_mw), task.position_mw, balanced_mw))

    def formulate(self, block: Any, problem: PortfolioProblem) -> None:
        """Where an auction has scheduled an owner's buses, or prices them apart, the plan takes that into account.

            injection[b,t] = schedule[b,t] + above[b,t] - below[b,t]
            cost = Δt·Σ ((pull - premium)·above + (pull + premium)·below)

        `premium` is how far the bus's price is expected to lie above the interface's. `pull` only breaks ties in favour
        of the schedule, unless the schedule is binding. Then it is the size of a typical price.
        """
        model = problem.model
        block.above = pyo.Var(model.buses, model.periods, within=pyo.NonNegativeReals)
        block.below = pyo.Var(model.buses, model.periods, within=pyo.NonNegativeReals)
        block.anchor = pyo.Constraint(
            model.buses, model.periods, rule=lambda b, i, t: model.injection[i, t] - b.above[i, t] + b.below[i, t] == 0
        )

    def prepare(self, view: BlockView, task: Task, surroundings: ConnectionLimits) -> None:
        outlook, horizon = task.outlook, task.outlook.horizon
        scheduled_mw, hours = self.scheduled_mw.over(horizon), horizon.period_hours * task.is_guided
        is_scheduled, premium = ~np.isnan(scheduled_mw), self.premium(horizon)
        pull = is_scheduled * (outlook.price_scale if self.is_binding else _OVER_POSITION * outlook.keep_cost)
        view.anchor.pin(np.where(is_scheduled, scheduled_mw, 0.0))
        view.above.cost[:], view.below.cost[:] = (pull - premium) * hours, (pull + premium) * hours

    def marginal_charges(self, view: BlockView, plan: Plan) -> Array:
        return np.broadcast_to(self.premium(plan.outlook.horizon), (3, *plan.controllable_mw.shape))
