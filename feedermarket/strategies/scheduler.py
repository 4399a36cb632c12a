"""Planning at two levels: a long plan that guides the devices, and a short one that fixes their next set-points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny

from feedermarket.assets.asset import AssetPlan, Flexibility, Frame, ReserveDuty
from feedermarket.assets.storage.value_curve import PriceLadder
from feedermarket.core.arrays import Array
from feedermarket.core.registry import Registry
from feedermarket.core.settings import Settings
from feedermarket.information.context import Context
from feedermarket.markets.curves import Steps
from feedermarket.operation.portfolio import Portfolio
from feedermarket.problems.portfolio import ConnectionLimits, Plan, PortfolioProblem, Task, Term
from feedermarket.strategies.bid_steps import SMALLEST_MOVE_MW, free_mw, priced_steps
from feedermarket.strategies.bid_steps import Schedule as Schedule
from feedermarket.strategies.own_network import OwnNetwork
from feedermarket.strategies.price_ladders import ladder_of_changes


@dataclass(frozen=True)
class SchedulerConfig:
    """What a scheduler is made for."""

    portfolio: Portfolio
    """The owner's assets, their buses and their envelopes."""
    context: Context
    """The rules, the clock and the forecasts."""
    members: int = 0
    """How many members the owner has."""
    reserves: tuple[ReserveDuty, ...] = ()
    """The reserve products that it sells."""
    terms: Sequence[Term] = ()
    """Further constraints and costs of its problem."""
    network: OwnNetwork | None = None
    """Where the owner runs the network."""


class Scheduler:
    """Plans on the forecasts' expected values. Another way of planning overrides `_solve` or `_build`."""

    def __init__(self, remit: SchedulerConfig) -> None:
        self.is_stated_by_limits = not remit.terms and remit.network is None
        """False where contracts or a network of its own bind the devices in ways that an offer's limits cannot."""
        if remit.portfolio.connection:
            remit = replace(remit, terms=(*remit.terms, remit.portfolio.connection))
        self.remit, self.portfolio, self.context = remit, remit.portfolio, remit.context
        self._problems: dict[tuple[bool, int], PortfolioProblem] = {}
        self._guide: Plan | None = None
        self._renew_at = 0
        self._latest: tuple[Task, Schedule] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_problems": {}, "_latest": None}

    def plan(self, task: Task) -> Plan | None:
        """The best plan for a task, or None if the solver fails."""
        if self.portfolio.connection:
            task = self.portfolio.connection.with_tariff_on_deviations(task)
        return self._solve(task, self.portfolio.surroundings(task.outlook.now, task.outlook.horizon))

    def schedule(self, task: Task) -> Schedule:
        """The best plan with its priced moves. After a solver failure, the last adopted plan with no room to move."""
        if self._latest is not None and self._latest[0] is task:
            return self._latest[1]
        plan, portfolio = self.plan(task), self.portfolio
        if plan is None:
            self.context.record.counts["solver_failures"] += 1
            return Schedule(self._last_plan(task), Steps.none(), np.zeros(0, int), [], task.offers)
        rooms = self._rooms(task, plan)
        if not task.outlook.real_time:
            only_less, spread = not self.is_stated_by_limits, task.retrade_spread + task.outlook.keep_cost
            for index, changes in self._ladders(task, plan, rooms, spread).items():
                rooms[index] = portfolio.stores[index].room_against(
                    task.outlook, plan.assets[index], changes, only_less
                )
        ordered = [rooms[index] for index in range(len(rooms))]
        steps, units = priced_steps(portfolio, self.remit.reserves, plan, ordered)
        if portfolio.connection:
            steps, units = portfolio.connection.with_tariff_on_steps(plan, steps, units)
        self._latest = task, Schedule(plan, steps, units, ordered, task.offers)
        return self._latest[1]

    @property
    def guide(self) -> Plan | None:
        """The long plan last adopted."""
        return self._guide

    def guide_is_due(self, now: int) -> bool:
        return now >= self._renew_at

    def outdate_guide(self, after_step: int | None = None) -> None:
        """At once, or from the first start of a period at or after a step."""
        self._renew_at = 0 if after_step is None else min(self._renew_at, self.context.next_period_start(after_step))

    def renew_guide(self, task: Task) -> None:
        self.adopt(task, self.plan(task))

    def adopt(self, task: Task, plan: Plan | None) -> None:
        """Make the plan that its problem holds the guide, and value the stores' energy around it.

        A plan made inside a period cannot tell its past from its future, so it lasts only to that period's end.
        """
        context, grid, now, horizon = self.context, self.context.time_grid, task.outlook.now, task.outlook.horizon
        wait = grid.steps_in(context.planning.replan_minutes) if now == context.next_period_start(now) else 0
        length = grid.steps_in(context.planning.period_minutes)
        self._renew_at = context.next_period_start(now + max(wait // length * length, 1))
        if plan is None:
            context.record.counts["solver_failures"] += 1
            return
        self._guide = plan
        if self.portfolio.connection:
            self.portfolio.connection.adopt(plan)
        self.problem(task).adopt(task, plan)
        if self.portfolio.stores:
            by_interval = context.forecaster.expected("real_time", grid.horizon(horizon.first_step, horizon.end_step))
            by_interval = by_interval - context.forecaster.expected("real_time", horizon).repeat(
                horizon.steps_per_period
            )
            ladders = self._ladders(task, plan, self._rooms(task, plan), task.outlook.keep_cost, by_interval)
            for index, changes in ladders.items():
                self.portfolio.stores[index].value_against(task.outlook, plan.assets[index], changes)

    def dispatch(self, schedule: Schedule, shares_made: Array) -> None:
        """Set the devices to the first period of a real-time schedule, with a share of each step made."""
        planned_mw = schedule.planned_mw
        moves_mw = np.bincount(schedule.step_units, schedule.steps.move_mw * shares_made, len(planned_mw))
        self.portfolio.dispatch(planned_mw + moves_mw)

    def start_cold(self) -> None:
        for problem in self._problems.values():
            problem.program.forget()

    def take_problems(self, earlier: "Scheduler") -> None:
        """From the same owner in another run of its scenario. A user's code may use the seed, so it compiles anew."""
        assets, terms = self.portfolio.controllable, self._problem_terms()
        if all(type(each).__module__.startswith("feedermarket.") for each in (self, *assets, *terms)):
            self._problems, earlier._problems = earlier._problems, {}
            for problem in self._problems.values():
                problem.hand_to(assets, terms)

    def problem(self, task: Task) -> PortfolioProblem:
        real_time, horizon = task.outlook.real_time, task.outlook.horizon
        shape = (real_time, horizon.periods)
        if shape not in self._problems:
            frame = Frame(horizon.periods, horizon.period_hours, self.remit.reserves)
            self._problems[shape] = self._build(frame, real_time)
            self._problems[shape].program.mark_as_built()
        return self._problems[shape]

    def _build(self, frame: Frame, real_time: bool) -> PortfolioProblem:
        portfolio, terms = self.portfolio, self._problem_terms()
        return PortfolioProblem(portfolio.controllable, portfolio.buses, frame, self.context.solver, terms)

    def _problem_terms(self) -> list[Term]:
        return [*self.remit.terms, *([self.portfolio.guidance] if self.portfolio.guidance.is_active else [])]

    def _rooms(self, task: Task, plan: Plan) -> dict[int, Flexibility]:
        """By controllable asset. A long plan's stores are left out, since their moves are priced by the others'."""
        problem, left_out = self.problem(task), () if task.outlook.real_time else self.portfolio.stores
        return {
            index: asset.room(problem.views[index], task.outlook, plan.assets[index])
            for index, asset in enumerate(problem.assets)
            if index not in left_out
        }

    def _ladders(
        self,
        task: Task,
        plan: Plan,
        rooms: dict[int, Flexibility],
        spread: Array | float,
        by_interval: Array | None = None,
    ) -> dict[int, PriceLadder]:
        """By store."""
        assert plan.charges is not None
        portfolio, charges = self.portfolio, plan.charges[:2]
        left_mw = free_mw(portfolio, self.remit.reserves, plan, plan.outlook.horizon.periods)
        if not self.is_stated_by_limits:  # an envelope is in the ladder itself, but those other limits only as duals
            charges = charges + plan.charges[2] * (left_mw > SMALLEST_MOVE_MW).all(0)
        ladders: dict[int, PriceLadder] = {}
        for row, indices in enumerate(self.problem(task).at_bus):
            if stores := [index for index in indices if index in portfolio.stores]:
                others = [rooms[index] for index in indices if index not in portfolio.stores]
                changes = ladder_of_changes(task, plan, charges[:, row], left_mw[:, row], others, spread, by_interval)
                ladders |= dict.fromkeys(stores, changes)
        return ladders

    def _solve(self, task: Task, surroundings: ConnectionLimits) -> Plan | None:
        """Every plan passes through here, so an override can change the task or the limits."""
        problem = self.problem(task)
        plan = problem.solve(task, surroundings)
        self.context.record.counts["solves"] += 1
        self.context.record.counts["rounded_solves"] += problem.program.rounded
        return plan

    def _last_plan(self, task: Task) -> Plan:
        portfolio, horizon = self.portfolio, task.outlook.horizon
        assets = [AssetPlan(np.zeros((asset.units, horizon.periods))) for asset in portfolio.controllable]
        controllable_mw = np.zeros((len(portfolio.buses), horizon.periods))
        if self._guide is not None:
            periods = self._guide.outlook.horizon.period_of(horizon.starts)
            assets = [replace(own, power_mw=own.power_mw[:, periods], reserve_mw=None) for own in self._guide.assets]
            controllable_mw = self._guide.controllable_mw[:, periods]
        return Plan(
            outlook=task.outlook,
            assets=assets,
            surroundings=portfolio.surroundings(task.outlook.now, horizon),
            controllable_mw=controllable_mw,
            cost=np.nan,
            trade_cost=np.zeros(horizon.periods),
            sold_mw=np.zeros(horizon.periods),
            reserve_offered_mw=np.zeros((len(self.remit.reserves), horizon.periods)),
            x=np.zeros(0),
        )


class SchedulingSettings(Settings):
    """A way of planning's keys in the scenario. A subclass adds its own as pydantic fields."""

    kind: str
    """Its registered name, or `module:name` for your own."""

    def create(self, remit: SchedulerConfig) -> Scheduler:
        """Called once for each VPP."""
        raise NotImplementedError


SCHEDULING: Registry[type[SchedulingSettings]] = Registry("scheduling strategy", "feedermarket.strategies.scheduling")
AnyScheduling = Annotated[SerializeAsAny[SchedulingSettings], BeforeValidator(SCHEDULING.parse)]
