"""Reactive power, paid by the MVArh."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from feedermarket.assets.capabilities import Compensating
from feedermarket.core.arrays import period_means
from feedermarket.core.errors import InputError
from feedermarket.information.context import Context
from feedermarket.operation.portfolio import Portfolio
from feedermarket.optimize.program import BlockView
from feedermarket.problems.portfolio import ConnectionLimits, PortfolioProblem, Task
from feedermarket.series.source import SeriesSource
from feedermarket.services.contract import CONTRACTS, Contract, ContractSettings, Means, SimulationView


@CONTRACTS.register("reactive_power")
class ReactivePowerSettings(ContractSettings):
    price: SeriesSource
    """For each MVArh that the VPP's controllable sources inject, known in advance. Negative to pay for absorbing."""

    def obstacles(self, means: Means) -> Iterator[str]:
        capable = means.settings.reactive
        if not any(isinstance(a, Compensating) or (a.name in capable and a.units) for a in means.assets.values()):
            yield "the VPP has no condenser, no capacitor bank and no asset under `reactive`"
        try:
            self.price.sample(means.scenario.time_grid(), lambda message: None)
        except InputError as error:
            yield from error.problems

    def create(self, portfolio: Portfolio, context: Context, model: SimulationView) -> Contract:
        return ReactivePower(self, portfolio, context, model)


class ReactivePower(Contract):
    def __init__(
        self, settings: ReactivePowerSettings, portfolio: Portfolio, context: Context, model: SimulationView
    ) -> None:
        super().__init__(settings, portfolio, context, model)
        self._price = settings.price.sample(context.time_grid, context.record.warn)

    def formulate(self, block: Any, problem: PortfolioProblem) -> None:
        """Reactive power earns its price for each MVArh.

        cost = -Δt·Σ_t price[t]·Σ_b reactive power[b,t]
        """
        periods = problem.model.periods
        block.net = pyo.Var(periods)
        block.total = pyo.Constraint(periods, rule=lambda b, t: b.net[t] == problem.model.reactive_mvar[t])

    def prepare(self, view: BlockView, task: Task, surroundings: ConnectionLimits) -> None:
        horizon = task.outlook.horizon
        price = period_means(self._price[self.context.time_grid.span(horizon)], horizon.steps_per_period)
        view.net.cost[:] = -price * horizon.period_hours

    def deliver(self, step: int) -> None:
        grid, setpoints = self.context.time_grid, self.portfolio.setpoint_mvar.tolist()
        mvar = sum(a.follow_mvar(step, s, 0.0) for a, s in zip(self.portfolio.assets, setpoints, strict=True) if s)
        self.settle(step, np.nan, mvar, mvar * grid.step_hours * self._price[step - grid.first_step])
