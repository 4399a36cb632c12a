"""A scheduler that solves stacks of scenarios, within the network that its owner runs."""

from dataclasses import replace
from functools import partial

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.grid.formulations.flow_models import LinearAcModel
from feedermarket.grid.model import DivergedError
from feedermarket.optimize.problem import Solution
from feedermarket.problems.portfolio import ConnectionLimits, Plan, Task
from feedermarket.series.timegrid import Horizon
from feedermarket.series.uncertainty import Nature, UncertaintySettings
from feedermarket.strategies.own_network import ModelGap
from feedermarket.strategies.scheduler import Scheduler, SchedulerConfig
from feedermarket.strategies.scheduling.scenarios import Scenarios, natures_of
from feedermarket.strategies.scheduling.stack import Brief, MakeStack, Stack

_RELINEARIZATIONS, _RETREATS = 10, 10
_RETREAT_SHARE = 0.8
"""A point that has no power flow is scaled by this until it has one."""
_SETTLED_SHARE = 0.05
"""A safe solution this near to the point of linearization, as a share of the feeder's size, is the last."""


class Planner(Scheduler):
    """By itself it plans on expected values. A subclass overrides `plan_ahead` or `plan_now`."""

    def __init__(
        self, remit: SchedulerConfig, uncertainty: UncertaintySettings | None = None, relative_gap: float = 1e-4
    ) -> None:
        super().__init__(remit)
        self._uncertainty = uncertainty or UncertaintySettings()
        self._relative_gap = relative_gap
        self._natures: dict[str, Nature] | None = None

    def renew_guide(self, task: Task) -> None:
        """Plans and taps take turns. The last taps planned serve the plans that follow."""
        network = self.remit.network
        if network is None:
            return super().renew_guide(task)
        network.follow_taps(task.outlook.now)
        for _ in range(network.settings.tap_rounds):
            plan = self.plan(task)
            if plan is None or not network.plan_taps(plan):
                break
        return self.adopt(task, plan)

    def _solve(self, task: Task, surroundings: ConnectionLimits) -> Plan | None:
        brief = self.brief(task, surroundings)
        return self.plan_now(brief) if task.outlook.real_time else self.plan_ahead(brief)

    def plan_ahead(self, brief: Brief) -> Plan | None:
        return self.solve_stack(brief, Stack)

    def plan_now(self, brief: Brief) -> Plan | None:
        return self.solve_stack(brief, Stack)

    def brief(self, task: Task, surroundings: ConnectionLimits) -> Brief:
        network = self.remit.network
        if network is not None and task.outlook.real_time:
            network.follow_taps(task.outlook.now)
        flow = None if network is None else network.model(task.outlook.now, task.outlook.horizon)
        return Brief(self.remit, self.problem(task), task, surroundings, self._relative_gap, flow)

    def linear(self, brief: Brief) -> Brief:
        """With linearized AC flow in place of cones, which cannot be solved with integers."""
        network, outlook = self.remit.network, brief.task.outlook
        if network is None or network.settings.flow != "cone":
            return brief
        return replace(brief, flow=network.model(outlook.now, outlook.horizon, LinearAcModel))

    def scenarios(self, brief: Brief) -> Scenarios:
        if self._natures is None:
            self._natures = natures_of(self._profiles_followed(brief), self.portfolio.assets)
        return Scenarios(self._uncertainty, self._natures, self.context, brief.task.outlook)

    def solve_stack(self, brief: Brief, make: MakeStack) -> Plan | None:
        """Integers are decided on linear flow. A real-time plan is checked by an AC power flow."""
        if make is Stack and brief.flow is None and brief.decided is None:
            return super()._solve(brief.task, brief.surroundings)
        stack = make(brief)
        assembled = stack.assembly.finish()
        if assembled.cones and assembled.linear.free_integers().any():
            stack = make(self.linear(brief))
            solution = stack.solve()
            if not solution.usable:
                return None
            return self.solve_stack(with_integers_of(stack, solution, brief), make)
        solution = stack.solve(assembled)
        if assembled.cones and not solution.usable:
            self.context.record.counts["cone_failures"] += 1
            stack = make(self.linear(brief))
            solution = stack.solve()
        if brief.task.outlook.real_time and brief.flow is not None and solution.usable:
            stack, solution = self._checked(stack, solution, make)
        return stack.plan(solution)

    def _checked(self, stack: Stack, solution: Solution, make: MakeStack) -> tuple[Stack, Solution]:
        """If the first period breaks a limit in AC, linearize around it and solve again until the solution settles."""
        network, outlook, flows = self.remit.network, stack.brief.task.outlook, stack.copies[0].flows
        assert network is not None and flows is not None
        injection_mva = _first_mva(stack, solution)
        state = network.state(injection_mva)
        voltage_gap_pu = export_gap_mw = np.nan
        if state is not None:
            voltage_gap_pu = float(np.abs(flows.voltage_error_pu(solution.x, np.abs(state.voltage_pu))).max())
            export_gap_mw = flows.export_mw(solution.x) - state.export_mw
        excess, rounds = network.excess(state), 0
        settled, points_mva = excess == 0, list[Array]()
        while not settled and rounds < _RELINEARIZATIONS:
            feeder, rounds = network.feeder(outlook.now, outlook.horizon), rounds + 1
            retreat = (injection_mva * _RETREAT_SHARE**count for count in range(_RETREATS))
            around_mva = next((point for point in retreat if network.state(point) is not None), 0 * injection_mva)
            try:
                linearized = partial(LinearAcModel, around_mva=around_mva, earlier_mva=tuple(points_mva))
                flow = network.model(outlook.now, outlook.horizon, linearized)
                points_mva.append(around_mva)
            except DivergedError:
                flow = network.model(outlook.now, outlook.horizon, LinearAcModel)
            tried = make(replace(stack.brief, flow=flow))
            found = tried.solve()
            if not found.usable:
                break
            before_mva, injection_mva = injection_mva, _first_mva(tried, found)
            left = network.excess(network.state(injection_mva))
            if left <= excess:
                stack, solution, excess = tried, found, left
            moved_share = np.abs(injection_mva - before_mva).max() / feeder.size_mva
            settled = moved_share < (_SETTLED_SHARE if left == 0 else _SETTLED_SHARE / 100)
        network.gap = ModelGap(voltage_gap_pu, export_gap_mw, rounds)
        return stack, solution

    def _profiles_followed(self, brief: Brief) -> list[str]:
        names, outlook = set[str](), brief.task.outlook

        def note(name: str, horizon: Horizon, forecast: Array) -> Array:
            names.add(name)
            return forecast

        with self.context.profiles.supposing(note):
            brief.problem.prepared(brief.task, self.portfolio.surroundings(outlook.now, outlook.horizon))
            if self.remit.network is not None:
                self.remit.network.fixed_mva(outlook.now, outlook.horizon)
        return sorted(names)


def with_integers_of(stack: Stack, solution: Solution, brief: Brief) -> Brief:
    integer = brief.problem.program.problem.integer
    assert integer is not None
    earlier = np.nan if brief.decided is None else brief.decided
    return replace(brief, decided=np.where(integer, np.round(solution.x[stack.copies[0].columns]), earlier))


def _first_mva(stack: Stack, solution: Solution) -> Array:
    injections = stack.copies[0].injections
    assert injections is not None
    return injections.first_mva(solution.x)
