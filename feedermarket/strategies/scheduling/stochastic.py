"""Two-stage planning on a few weighted scenarios, with an optional weight on the worst of them."""

from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, PositiveInt, model_validator

from feedermarket.problems.portfolio import Plan
from feedermarket.series.uncertainty import UncertaintySettings
from feedermarket.strategies.scheduler import SCHEDULING, Scheduler, SchedulerConfig, SchedulingSettings
from feedermarket.strategies.scheduling.planner import Planner, with_integers_of
from feedermarket.strategies.scheduling.stack import Brief, Stack, with_recourse_prices


@SCHEDULING.register("scenarios")
class StochasticSettings(SchedulingSettings):
    kind: str = "scenarios"
    uncertainty: UncertaintySettings = UncertaintySettings()
    samples: Annotated[int, Field(gt=0, le=3000)] = 300
    """How many scenarios are drawn before they are reduced."""
    scenarios: PositiveInt = 5
    """How many are kept."""
    cvar_weight: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """The objective's weight on the mean cost of the worst scenarios. The rest is on the mean of all."""
    cvar_confidence: Annotated[float, Field(gt=0, lt=1)] = 0.9
    """The worst scenarios are those beyond this quantile."""
    relative_gap: Annotated[float, Field(ge=0, lt=1)] = 1e-3
    """The search over commitments ends this near to the best possible cost, or after 200 nodes."""

    @model_validator(mode="after")
    def _keeps_no_more_than_drawn(self) -> Self:
        if self.scenarios > self.samples:
            raise ValueError("`scenarios` cannot be more than `samples`")
        return self

    def create(self, remit: SchedulerConfig) -> Scheduler:
        return ScenarioPlanner(remit, self)


class ScenarioPlanner(Planner):
    def __init__(self, remit: SchedulerConfig, settings: StochasticSettings) -> None:
        super().__init__(remit, settings.uncertainty, settings.relative_gap)
        self._settings = settings

    def plan_ahead(self, brief: Brief) -> Plan | None:
        return plan_on_scenarios(self, brief, self._settings)


def plan_on_scenarios(planner: Planner, brief: Brief, settings: StochasticSettings) -> Plan | None:
    """Under `scenarios`, the owner's problem is copied for each scenario s. What cannot wait is the same in all of
    them: integers, reserve and the forward trade.

        minimize  (1 - w)·Σ_s probability[s]·cost[s] + w·CVaR

    Each scenario trades what it then has over or lacks at the real-time spread, and w is `cvar_weight`. The plan
    returned is the dispatch for the forecast under those decisions. Where the forward trade differs from that dispatch,
    the difference is a hedge, and it is bid as if it were inflexible injection.
    """
    task, spread = brief.task, planner.context.market.spreads.real_time
    later = with_recourse_prices(task, spread)
    forward = later.buy_price - task.buy_price > 2 * task.outlook.tie_break
    futures = planner.scenarios(brief).reduced(settings.samples, settings.scenarios)
    stack = Stack(planner.linear(brief), futures, spread, settings.cvar_weight)
    stack.add_common_trade(forward)
    shared = stack.columns_named("offered")
    stack.tie(np.union1d(shared, np.flatnonzero(brief.problem.program.problem.integer)))  # type: ignore[arg-type]
    if settings.cvar_weight:
        stack.add_tail_cost(settings.cvar_confidence)
    solution = stack.solve()
    if not solution.usable:
        return None
    assert stack.traded is not None
    bought_mw, sold_mw = solution.x[stack.traded]
    brief = with_integers_of(stack, solution, brief)
    assert brief.decided is not None
    brief.decided[shared] = solution.x[stack.copies[0].columns[shared]]
    traded = replace(later, position_mw=task.position_mw + sold_mw - bought_mw)
    plan = planner.solve_stack(replace(brief, task=traded), Stack)
    if plan is None:
        return None
    view, fixed_mw = brief.problem.view, plan.surroundings.fixed_mw.copy()
    if len(fixed_mw):
        fixed_mw[0] += np.where(forward, view.bought.value - view.sold.value, 0.0)
    cost = solution.objective - sum(own.steering_cost for own in plan.assets) + sum(each.cost for each in task.offers)
    forward_cost = (task.buy_price * bought_mw - task.sell_price * sold_mw) * task.outlook.horizon.period_hours
    trade_cost = np.where(forward, forward_cost, plan.trade_cost)
    return replace(plan, surroundings=replace(plan.surroundings, fixed_mw=fixed_mw), cost=cost, trade_cost=trade_cost)
