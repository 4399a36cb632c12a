"""Commitments that hold in thousands of scenarios, by the robust restriction."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from feedermarket.assets.capabilities import WeatherDriven
from feedermarket.core.arrays import Array
from feedermarket.optimize.builder import Assembled
from feedermarket.optimize.exclusion import overlapping
from feedermarket.optimize.lazy import LazyRows
from feedermarket.optimize.restriction import Response, Restriction
from feedermarket.optimize.solvers import make_solver
from feedermarket.problems.portfolio import Plan
from feedermarket.strategies.scheduler import SCHEDULING, Scheduler, SchedulerConfig
from feedermarket.strategies.scheduling.planner import Planner, with_integers_of
from feedermarket.strategies.scheduling.scenarios import Scenarios
from feedermarket.strategies.scheduling.stack import Brief, Stack
from feedermarket.strategies.scheduling.stochastic import StochasticSettings, plan_on_scenarios

_PROBE_SHARE = -0.1
"""Each profile's effect is measured by this change in it. Downward, since wind and sun are capped above."""
_EXCESS_SHARE = 1e-6
"""Of the portfolio's size: a smaller slack is the solver's rounding."""
_THROUGHPUT_COST = 1e-5
"""Beside a cost of 1 on slacks. It keeps stores from charging and discharging at once."""


@SCHEDULING.register("robust")
class RobustSettings(StochasticSettings):
    """The keys of `scenarios` describe what is done where the restriction has no solution."""

    kind: str = "robust"
    robust_samples: Annotated[int, Field(gt=0, le=100_000)] = 10_000
    fresh_samples: Annotated[int, Field(ge=0, le=100_000)] = 0
    """Each commitment is then tried on this many other scenarios, for the table `robust_plans`."""

    def create(self, remit: SchedulerConfig) -> Scheduler:
        return RobustPlanner(remit, self)


class RobustPlanner(Planner):
    def __init__(self, remit: SchedulerConfig, settings: RobustSettings) -> None:
        super().__init__(remit, settings.uncertainty, settings.relative_gap)
        self._robust = settings

    def plan_ahead(self, brief: Brief) -> Plan | None:
        return plan_robustly(self, brief, self._robust)


def plan_robustly(planner: Planner, brief: Brief, settings: RobustSettings) -> Plan | None:
    """Under `robust`, each scenario's solution is one common solution x plus a fixed response to its errors (Naughton,
    2022).

        a·x + max over the scenarios s of a·response[s] ≤ b

    Each inequality a·x ≤ b of the owner's problem is tightened in this way, so the problem keeps the size of one
    scenario. In the response, wind and PV follow the weather, and trade takes up the balance. This restriction decides
    the integers, and the plan returned is the dispatch for the forecast under them.
    """
    linear, futures = planner.linear(brief), planner.scenarios(brief)
    stack = Stack(linear)
    nominal = stack.assembly.finish()
    responses = [_response(stack, nominal, futures, profile) for profile in range(len(futures.names))]
    restriction = Restriction(nominal, responses, stack.slacks())
    restricted = restriction.tightened(_errors(futures, futures.draw(settings.robust_samples)))
    solution = None if restricted is None else stack.solve(restricted)
    found = solution is not None and solution.usable and stack.excess(solution) <= _tolerance_mw(brief)
    shares = {"response_share": np.nan, "feasible_share": np.nan}
    if solution is not None and found:
        brief = with_integers_of(stack, solution, brief)
        if settings.fresh_samples:
            fresh = futures.draw(settings.fresh_samples, "fresh")
            holds = restriction.holds(solution.x, _errors(futures, fresh))
            saved = feasible_in(replace(linear, decided=brief.decided), futures, fresh[:, ~holds])
            shares = {"response_share": holds.mean(), "feasible_share": (holds.sum() + saved.sum()) / len(holds)}
    outlook = brief.task.outlook
    planner.context.record.add(
        "robust_plans", max(outlook.now, 0), vpp=planner.portfolio.owner, fell_back=not found, **shares
    )
    return planner.solve_stack(brief, Stack) if found else plan_on_scenarios(planner, brief, settings)


def feasible_in(brief: Brief, futures: Scenarios, scenarios: Array) -> Array:
    """For each scenario, whether some dispatch under what is decided needs no priced slack.

    It then keeps the envelopes, the network's limits and the contracts. Only bounds change between scenarios, so each
    solve starts from the last.
    """
    feasible, solver, tolerance_mw = np.zeros(scenarios.shape[1], bool), None, _tolerance_mw(brief)
    for index in range(len(feasible)):
        stack = Stack(brief, [futures.future(scenarios[:, index])])
        assembled, copy, slacks = stack.assembly.finish(), stack.copies[0], stack.slacks()
        pairs, cost = copy.columns[brief.problem.program.pairs], assembled.linear.cost
        cost[:], cost[pairs], cost[slacks] = 0.0, _THROUGHPUT_COST, 1.0
        solver = solver or LazyRows(assembled, make_solver(brief.remit.context.solver))
        solution = solver.solve(replace(assembled.linear, integer=None))
        if solution.usable and overlapping(solution.x, pairs).any():
            solution = stack.solve(assembled)
        feasible[index] = solution.usable and solution.x[slacks].max() <= tolerance_mw
    return feasible


def _tolerance_mw(brief: Brief) -> float:
    outlook = brief.task.outlook
    request = brief.remit.portfolio.request(outlook.now, outlook.horizon, 0.5)
    sizes_mw = np.maximum(request.export_mw, request.import_mw) + np.abs(request.fixed_mva)
    return _EXCESS_SHARE * float(sizes_mw[np.isfinite(sizes_mw)].sum()) / outlook.horizon.periods


def _errors(futures: Scenarios, scenarios: Array) -> Array:
    """In units of the probe."""
    probe = _PROBE_SHARE * futures.forecast
    errors: Array = (scenarios - futures.forecast) / np.where(probe == 0, 1.0, probe)
    return errors


def _response(stack: Stack, nominal: Assembled, futures: Scenarios, profile: int) -> Response:
    """Wind and PV follow the weather with their curtailment unchanged, and trade takes up the balance."""
    values = futures.forecast[:, 0].copy()
    values[profile] *= 1 + _PROBE_SHARE
    moved = Stack(stack.brief, [futures.future(values)]).assembly.finish().linear
    problem, copy, x = stack.brief.problem, stack.copies[0], np.zeros(len(moved.cost))
    by_bus = copy.columns[problem.view.injection.index]
    for row, indices in enumerate(problem.at_bus):
        for index in indices:
            if isinstance(problem.assets[index], WeatherDriven):
                power = copy.columns[problem.views[index].power.index]
                x[power] = moved.upper[power] - nominal.linear.upper[power]
                x[by_bus[row]] += x[power]
    if copy.injections is not None:
        for columns in (copy.injections.active, *copy.injections.called):
            x[columns] = x[by_bus]
    balance = copy.rows[problem.view.balance.index]
    moved.row_lower[balance] = moved.row_upper[balance] = (nominal.linear.row_upper + moved.matrix @ x)[balance]
    return Response(moved, x)
