"""The three levels of Naughton (2022): commitment, a day of dispatch, and the next half hour."""

from dataclasses import fields, replace
from typing import Any, Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from feedermarket.core.arrays import Array
from feedermarket.markets.curves import Steps
from feedermarket.problems.portfolio import Plan, Task
from feedermarket.series.timegrid import Horizon
from feedermarket.strategies.scheduler import SCHEDULING, Schedule, Scheduler, SchedulerConfig
from feedermarket.strategies.scheduling.planner import Planner
from feedermarket.strategies.scheduling.robust import RobustSettings, plan_robustly
from feedermarket.strategies.scheduling.scenarios import Outcome, inflows_of
from feedermarket.strategies.scheduling.stack import Brief, Stack, parts_of
from feedermarket.strategies.scheduling.stochastic import plan_on_scenarios


@SCHEDULING.register("three_level")
class ThreeLevelSettings(RobustSettings):
    """The levels' other steps and horizons are the scenario's `planning`."""

    kind: str = "three_level"
    commitment: Literal["expected_value", "scenarios", "robust"] = "robust"
    """How the high level plans."""
    commit_hours: PositiveInt = 24
    """How long commitments stand, unless a forward auction comes first."""
    middle_hours: PositiveInt = 24
    scenario_deviations: NonNegativeFloat = 1.0
    """How many standard deviations the lower levels' two outer scenarios lie from the forecast. 0 leaves them out."""
    binding: bool = False
    """Hold to the injection that was planned as the day began, and bid it at any price."""
    tracking_price: PositiveFloat = 300.0
    """With `binding`, the most that is spent to undo a MWh of deviation."""

    def create(self, remit: SchedulerConfig) -> Scheduler:
        return ThreeLevelPlanner(remit, self)


class ThreeLevelPlanner(Planner):
    def __init__(self, remit: SchedulerConfig, settings: ThreeLevelSettings) -> None:
        super().__init__(remit, settings.uncertainty, settings.relative_gap)
        self.settings = settings
        passive = set() if remit.network is None else remit.network.generation_profiles
        self._supplies = sorted(inflows_of(self.portfolio.assets) | passive)
        self._commitments: dict[str, Array] = {}
        self._committed: Horizon | None = None
        self._commit_at = 0
        self._advising = False
        """While it plans for a pre-dispatch, which trades nothing and so leaves the commitments standing."""
        self._bound_until, self._bound = 0, self.context.planning_horizon(0)
        self._bound_mw = np.zeros(self._bound.periods)

    def guide_is_due(self, now: int) -> bool:
        return super().guide_is_due(now) or now >= self._commit_at

    def renew_guide(self, task: Task) -> None:
        if task.outlook.now >= self._commit_at:
            self.commit(task)
        super().renew_guide(self.middle_task(task))

    def schedule(self, task: Task) -> Schedule:
        if not task.outlook.real_time:
            return self._schedule_ahead(task)
        if not self.settings.binding:
            return super().schedule(task)
        return replace(super().schedule(self._tracking(task)), steps=Steps.none(), step_units=np.zeros(0, int))

    def commit(self, task: Task) -> None:
        """The high level."""
        grid, now, horizon = self.context.time_grid, task.outlook.now, task.outlook.horizon
        midnight = grid.day_start(grid.day_of(now) + 1)
        self._commit_at = min(now + grid.steps_in(60 * self.settings.commit_hours), midnight)
        plan = self.plan(self._tracking(task))
        if plan is None:
            self.context.record.counts["solver_failures"] += 1
            return
        self._committed, self._commitments = horizon, {name: plan.x[at] for name, at in self._integers(task).items()}
        if self.settings.binding and now >= self._bound_until:
            self._bound_until, self._bound, self._bound_mw = midnight, horizon, plan.injection_mw.sum(0)

    def middle_task(self, task: Task) -> Task:
        horizon = task.outlook.horizon
        periods = max(round(self.settings.middle_hours / horizon.period_hours), 1)
        outlook = replace(_shortened(task.outlook, horizon.periods, periods), horizon=replace(horizon, periods=periods))
        return self._tracking(replace(_shortened(task, horizon.periods, periods), outlook=outlook))

    def plan_ahead(self, brief: Brief) -> Plan | None:
        horizon, committed = brief.task.outlook.horizon, self._committed
        if committed is None:
            return self._plan_commitments(brief)
        if self._advising:
            brief = self.linear(brief)
        elif horizon.periods >= committed.periods or horizon.end_step > committed.end_step:
            return self._plan_commitments(brief)
        decided, periods = np.full(len(brief.problem.program.x), np.nan), committed.period_of(horizon.starts)
        for name, columns in self._integers(brief.task).items():
            if name in self._commitments:
                decided[columns] = np.round(self._commitments[name][..., periods])
        plan = self.solve_stack(replace(brief, decided=decided), Stack if self._advising else self._middle_stack)
        if plan is None:
            self.context.record.counts["dropped_commitments"] += 1
            self._commit_at = 0
            return self.solve_stack(brief, Stack)
        return plan

    def plan_now(self, brief: Brief) -> Plan | None:
        return self.solve_stack(brief, self._low_stack)

    def _schedule_ahead(self, task: Task) -> Schedule:
        market = self.context.market
        if market.sessions or market.continuous:
            self._commit_at = 0  # a forward auction is about to change the position
        self._advising = task.outlook.now < self._commit_at
        try:
            return super().schedule(task)
        finally:
            self._advising = False

    def _plan_commitments(self, brief: Brief) -> Plan | None:
        brief = self.linear(brief)
        if self.settings.commitment == "expected_value":
            return self.solve_stack(brief, Stack)
        method = plan_robustly if self.settings.commitment == "robust" else plan_on_scenarios
        return method(self, brief, self.settings)

    def _three(self, brief: Brief, first_known: bool) -> list[Outcome]:
        return self.scenarios(brief).three(self.settings.scenario_deviations, first_known, self._supplies)

    def _middle_stack(self, brief: Brief) -> Stack:
        """All scenarios share their first period, and the stored energy in every period."""
        stack = Stack(brief, self._three(brief, first_known=True))
        view = brief.problem.view
        first = [view.injection.index[:, 0], *([view.offered.index[:, 0]] if brief.problem.frame.reserves else [])]
        stack.tie(np.concatenate([stack.columns_named("energy"), *first]))
        return stack

    def _low_stack(self, brief: Brief) -> Stack:
        """All scenarios share their trade in energy, reserve and carriers. What one cannot keep is an imbalance."""
        scenarios = self._three(brief, first_known=False)
        if len(scenarios) == 1:
            return Stack(brief)
        stack = Stack(brief, scenarios, self.context.market.spreads.imbalance)
        stack.add_common_trade(True, first_without_recourse=True)
        stack.tie(stack.columns_named("offered", "imported", "exported"))
        return stack

    def _integers(self, task: Task) -> dict[str, Array]:
        """The columns of the integer variables that run over time, by name."""
        problem = self.problem(task)
        integer, periods = problem.program.problem.integer, problem.frame.periods
        assert integer is not None
        return {
            variable.name: part.index
            for variable, part in parts_of(problem)
            if part.index.shape[-1:] == (periods,) and part.index.size and integer[part.index].all()
        }

    def _tracking(self, task: Task) -> Task:
        """Where a bid binds, it takes the position's place, and deviating costs the same either way."""
        horizon, price = task.outlook.horizon, self.settings.tracking_price
        bound = horizon.starts < self._bound_until
        if not bound.any():
            return task
        return replace(
            task,
            position_mw=np.where(bound, self._bound_mw[self._bound.period_of(horizon.starts)], task.position_mw),
            buy_price=np.where(bound, price, task.buy_price),
            sell_price=np.where(bound, -price, task.sell_price),
        )


def _shortened(data: Any, periods: int, kept: int) -> Any:
    """A dataclass with its arrays over periods cut short."""
    values = {field.name: getattr(data, field.name) for field in fields(data)}
    long = {name: v for name, v in values.items() if isinstance(v, np.ndarray) and v.shape[-1:] == (periods,)}
    return replace(data, **{name: value[..., :kept] for name, value in long.items()})
