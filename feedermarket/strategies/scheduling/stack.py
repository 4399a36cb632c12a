"""A portfolio's compiled problem once for each scenario, side by side, each with the network that its owner runs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pyomo.environ as pyo

from feedermarket.core.arrays import Array
from feedermarket.grid.formulations.flow_models import FlowModel, Flows, Injections
from feedermarket.markets.design import Spread
from feedermarket.optimize.builder import Assembled, Builder, Terms
from feedermarket.optimize.lazy import solve_with_choices, solver_for
from feedermarket.optimize.problem import LinearProblem, Search, Solution
from feedermarket.optimize.program import Part
from feedermarket.optimize.solvers import make_solver
from feedermarket.problems.portfolio import ConnectionLimits, Plan, PortfolioProblem, Task
from feedermarket.problems.reactive_power import ReactiveControl
from feedermarket.strategies.scheduler import SchedulerConfig
from feedermarket.strategies.scheduling.scenarios import Outcome

SLACKS = ("over", "under", "missing", "lacking", "short", "unserved")
"""The variables by which a problem breaks, at a price, what it should keep."""
_NODES = 200
_PERIODS: WeakKeyDictionary[PortfolioProblem, list[Array]] = WeakKeyDictionary()
"""The period of each of a compiled problem's columns, and of its rows."""
_LEAST_LOSS_SHARE = 0.2
"""Of a typical price: what losses cost where the price is nearer to zero."""


@dataclass(frozen=True)
class Brief:
    """One solve, before any scenario is chosen."""

    remit: SchedulerConfig
    problem: PortfolioProblem
    task: Task
    surroundings: ConnectionLimits
    relative_gap: float
    flow: FlowModel | None = None
    decided: Array | None = None
    """Values for the problem's columns, where they are already decided. NaN elsewhere."""


@dataclass(frozen=True)
class Copy:
    """Where one scenario lies in the stack."""

    future: Outcome
    columns: Array
    rows: Array
    cost: Array
    """Of its columns, before it is weighted."""
    injections: Injections | None
    flows: Flows | None


def parts_of(problem: PortfolioProblem, kind: Any = pyo.Var) -> Iterator[tuple[Any, Part]]:
    for component in problem.model.component_objects(kind, active=True):
        yield component, problem.program.part(component)


class Stack:
    """The first scenario is the one that the plan describes.

    With `recourse`, one trade at the task's prices serves all scenarios, and each trades what it then has over or
    lacks at that wider spread. With `risk_weight`, only the rest of the objective is the expected cost.
    """

    def __init__(
        self,
        brief: Brief,
        scenarios: Sequence[Outcome] = (Outcome(),),
        recourse: Spread | None = None,
        risk_weight: float = 0.0,
    ) -> None:
        self.brief, self.assembly, self._recourse, self._mean_weight = brief, Builder(), recourse, 1 - risk_weight
        if brief.problem not in _PERIODS:
            _PERIODS[brief.problem] = [self._periods_of(kind) for kind in (pyo.Var, pyo.Constraint)]
        self._periods = _PERIODS[brief.problem]
        # The first is prepared last, so that the problem and its assets are left holding its data.
        self.copies = [self._add_copy(future) for future in reversed(scenarios)][::-1]
        self.traded: Array | None = None
        """The columns of the common trade: bought, then sold."""
        self.rounded = False

    def tie(self, columns: Array) -> None:
        """Make some of the problem's columns the same in every scenario."""
        first = self.copies[0].columns[columns]
        for copy in self.copies[1:]:
            self.assembly.constraints("tie", first.shape, [(1.0, first), (-1.0, copy.columns[columns])], 0.0, 0.0)

    def columns_named(self, *names: str) -> Array:
        problem = self.brief.problem
        variables = problem.model.component_objects(pyo.Var, active=True)
        found = [problem.program.part(each).index.ravel() for each in variables if each.local_name in names]
        return np.concatenate([np.zeros(0, int), *found])

    def slacks(self) -> Array:
        """The first scenario's columns that break an envelope, a contract or a limit of the network at a price."""
        copy = self.copies[0]
        own: Array = copy.columns[self.columns_named(*SLACKS)]
        return own if copy.flows is None else np.append(own, copy.flows.excess)

    def add_common_trade(self, open_periods: Array | bool, first_without_recourse: bool = False) -> None:
        task, view = self.brief.task, self.brief.problem.view
        shape = (2, task.outlook.horizon.periods)
        cost = sum(copy.future.probability * self._trade_cost(copy) for copy in self.copies)
        upper = np.where(open_periods, np.inf, 0.0)
        self.traded = self.assembly.variables("traded", shape, 0.0, upper, self._mean_weight * cost)
        for copy in self.copies:
            self.assembly.add(copy.rows[view.balance.index], [(1.0, self.traded[0]), (-1.0, self.traded[1])])
        if first_without_recourse:
            own = self.copies[0].columns
            recourse = [(1.0, own[view.bought.index]), (1.0, own[view.sold.index])]
            self.assembly.constraints("no_recourse", shape[1:], recourse, 0.0, 0.0)

    def add_tail_cost(self, confidence: float) -> None:
        """CVaR is the mean cost of the worst scenarios, in the form of Rockafellar and Uryasev.

        CVaR = min over η of  η + Σ_s probability[s]·max(cost[s] - η, 0) / (1 - confidence)
        """
        assembly, weight = self.assembly, 1 - self._mean_weight
        threshold = assembly.variables("threshold", 1, cost=weight)
        for copy in self.copies:
            beyond = assembly.variables("beyond", 1, 0.0, cost=weight * copy.future.probability / (1 - confidence))
            terms = [(copy.cost[None], copy.columns), (-1.0, threshold), (-1.0, beyond)]
            if self.traded is not None:
                terms.append((self._trade_cost(copy).reshape(1, -1), self.traded))
            assembly.constraints("tail", 1, terms, upper=0.0)

    def solve(self, assembled: Assembled | None = None) -> Solution:
        context, pairs = self.brief.remit.context, self.copies[0].columns[self.brief.problem.program.pairs]
        solver = make_solver(context.solver, Search(self.brief.relative_gap, nodes=_NODES))
        assembled = assembled or self.assembly.finish()
        solution, self.rounded = solve_with_choices(assembled.linear, solver_for(assembled, solver), pairs)
        context.record.counts["solves"] += 1
        context.record.counts["rounded_solves"] += self.rounded
        return solution

    def plan(self, solution: Solution) -> Plan | None:
        """The first scenario's values, with duals summed over all scenarios. None for a failed solve."""
        if not solution.usable:
            return None
        brief = self.brief
        program, view = brief.problem.program, brief.problem.view
        program.x[:] = solution.x[self.copies[0].columns]
        program.duals[:] = sum(solution.duals[copy.rows] for copy in self.copies)
        if self.traded is not None:
            view.bought.value[:], view.sold.value[:] = solution.x[self.traded]
            view.bought.cost[:], view.sold.cost[:] = self._trade_cost(self.copies[0])
        return brief.problem.read(brief.task, brief.surroundings, replace(solution, x=program.x.copy()))

    def excess(self, solution: Solution) -> float:
        """The most by which the first scenario leans on a priced excess over its envelopes or its network."""
        copy, view = self.copies[0], self.brief.problem.view
        slacks = [copy.columns[view.over.index], copy.columns[view.under.index]]
        slacks += [] if copy.flows is None else [copy.flows.excess]
        return max(float(solution.x[columns].max(initial=0.0)) for columns in slacks)

    def _trade_cost(self, copy: Copy) -> Array:
        task, change = self.brief.task, copy.future.price_change
        cost: Array = np.array([task.buy_price + change, -task.sell_price - change]) * task.outlook.horizon.period_hours
        return cost

    def _add_copy(self, future: Outcome) -> Copy:
        brief, remit = self.brief, self.brief.remit
        task, surroundings = brief.task, brief.surroundings
        now, horizon = task.outlook.now, task.outlook.horizon
        if self._recourse is not None:
            task = with_recourse_prices(task, self._recourse)
        change = future.price_change
        task = replace(task, buy_price=task.buy_price + change, sell_price=task.sell_price + change)
        with future.supposed(remit.context.profiles, horizon):
            if future.profiles:
                surroundings = replace(surroundings, fixed_mw=remit.portfolio.fixed_forecast_mva(now, horizon).real)
            linear = self._restrained(brief.problem.prepared(task, surroundings))
            fixed_mva = None if remit.network is None or brief.flow is None else remit.network.fixed_mva(now, horizon)
        weight = future.probability * self._mean_weight
        columns, rows = self.assembly.include("scenario", replace(linear, cost=weight * linear.cost), self._periods)
        if brief.flow is None or fixed_mva is None:
            return Copy(future, columns, rows, linear.cost.copy(), None, None)
        injections = self._add_injections(columns, fixed_mva, future.probability)
        return Copy(future, columns, rows, linear.cost.copy(), injections, brief.flow.add(self.assembly, injections))

    def _restrained(self, linear: LinearProblem) -> LinearProblem:
        """With what is decided fixed."""
        brief = self.brief
        if brief.decided is not None:
            known = ~np.isnan(brief.decided)
            linear = linear.fixed_at(known, np.clip(brief.decided, linear.lower, linear.upper)[known])
        return linear

    def _add_injections(self, columns: Array, fixed_mva: Array, probability: float) -> Injections:
        assembly, problem, outlook = self.assembly, self.brief.problem, self.brief.task.outlook
        view, shape = problem.view, problem.view.injection.index.shape
        active = assembly.variables("active", shape)
        parts = ((1.0, view.injection), (1.0, view.over), (-1.0, view.under))
        terms: Terms = [(-1.0, active), *((sign, columns[part.index]) for sign, part in parts)]
        assembly.constraints("active", shape, terms, 0.0, 0.0)
        control = next((term for term in self.brief.remit.terms if isinstance(term, ReactiveControl)), None)
        reactive = assembly.variables("mvar", shape, 0.0, 0.0) if control is None else columns[control.by_bus_columns]
        called = []
        if problem.frame.reserves:
            by_row = problem.program.problem.matrix.tocsr()
            for sign, rows in ((1.0, view.up_envelope), (-1.0, view.down_envelope)):
                called.append(assembly.variables("called", shape))
                terms = [(by_row[rows.index.ravel()], columns), (-sign, called[-1])]
                assembly.constraints("called", shape, terms, 0.0, 0.0)
        loss_price = np.maximum(np.abs(outlook.price), _LEAST_LOSS_SHARE * outlook.price_scale)
        hours = probability * outlook.horizon.period_hours
        return Injections(fixed_mva, active, reactive, called, hours, loss_price, outlook.penalty_price)

    def _periods_of(self, kind: Any) -> Array:
        problem = self.brief.problem
        periods = np.full(len(problem.program.x if kind is pyo.Var else problem.program.duals), -1)
        for _, part in parts_of(problem, kind):
            if part.index.shape[-1:] == (problem.frame.periods,):
                periods[part.index] = np.arange(problem.frame.periods)
        return periods


MakeStack = Callable[[Brief], Stack]


def with_recourse_prices(task: Task, spread: Spread) -> Task:
    """The task at a later market's spread around the same price, and never at better prices than its own."""
    buy_price, sell_price = spread.around((task.buy_price + task.sell_price) / 2)
    return replace(
        task,
        buy_price=np.maximum(buy_price, task.buy_price) + task.outlook.tie_break,
        sell_price=np.minimum(sell_price, task.sell_price) - task.outlook.tie_break,
    )
