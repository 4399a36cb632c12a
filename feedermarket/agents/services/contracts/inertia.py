"""A least inertia, from the machines that are running."""

from collections.abc import Iterable, Iterator
from typing import Any

import pyomo.environ as pyo
from pydantic import NonNegativeFloat, PositiveFloat

from feedermarket.agents.context import Context
from feedermarket.agents.portfolio import Portfolio
from feedermarket.agents.problem import Plan, PortfolioProblem, Surroundings, Task
from feedermarket.agents.services.contract import CONTRACTS, Contract, FeeSettings, Means, switch_of
from feedermarket.core.settings import Name
from feedermarket.optimize.program import BlockView


@CONTRACTS.register("inertia")
class InertiaSettings(FeeSettings):
    required_mws: PositiveFloat
    sources_mws: dict[Name, NonNegativeFloat]
    """Each asset's inertia constant times its rating. One that cannot be switched off always counts."""
    shortfall_price: PositiveFloat = 100.0
    """What a plan counts for each MWs and hour that is missing."""

    def named_assets(self) -> Iterable[str]:
        return self.sources_mws

    def obstacles(self, means: Means) -> Iterator[str]:
        for name in self.sources_mws:
            if means.assets[name].units > 1:
                yield f"'{name}' has several units, but a source of inertia must be one machine"
        most_mws = sum(mws for name, mws in self.sources_mws.items() if _exists(means.assets[name]))
        if most_mws < self.required_mws:
            yield f"it needs {self.required_mws:g} MWs, but its sources have {most_mws:g} MWs with all of them running"

    def create(self, portfolio: Portfolio, context: Context, model: Any) -> Contract:
        return Inertia(self, portfolio, context, model)


def _exists(asset: Any) -> bool:
    return bool(asset.units and asset.describe().get("rating_mw", 1.0))


class Inertia(Contract):
    def __init__(self, settings: InertiaSettings, portfolio: Portfolio, context: Context, model: Any) -> None:
        super().__init__(settings, portfolio, context, model)
        self._settings, self._next_column, self._provided_mws = settings, 0, 0.0

    def formulate(self, block: Any, problem: PortfolioProblem) -> None:
        """provided[t] = Σ inertia·on[t], and provided[t] + short[t] ≥ required"""
        periods = problem.model.periods
        sources = [(self.assets[n], mws) for n, mws in self._settings.sources_mws.items() if _exists(self.assets[n])]
        block.provided, block.short = pyo.Var(periods), pyo.Var(periods, within=pyo.NonNegativeReals)

        def total(b: Any, t: int) -> Any:
            running = [(switch_of(problem, asset), mws) for asset, mws in sources]
            return b.provided[t] == sum(mws if on is None else mws * on[t] for on, mws in running)

        block.total = pyo.Constraint(periods, rule=total)
        block.cover = pyo.Constraint(
            periods, rule=lambda b, t: b.provided[t] + b.short[t] >= self._settings.required_mws
        )

    def prepare(self, view: BlockView, task: Task, surroundings: Surroundings) -> None:
        view.short.cost[:] = self._settings.shortfall_price * task.outlook.horizon.period_hours
        if task.outlook.real_time:
            self._next_column = int(view.provided.index[0])

    def dispatch(self, plan: Plan) -> None:
        if len(plan.x):
            self._provided_mws = round(float(plan.x[self._next_column]), 4)

    def deliver(self, step: int) -> None:
        self.settle_fee(step, self._settings.required_mws, self._provided_mws, self._settings.yearly_fee)
