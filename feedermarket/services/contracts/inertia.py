"""A least inertia, from the machines that are running."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pydantic import NonNegativeFloat, PositiveFloat

from feedermarket.assets.asset import Asset
from feedermarket.core.settings import Name
from feedermarket.information.context import Context
from feedermarket.operation.portfolio import Portfolio
from feedermarket.optimize.program import BlockView
from feedermarket.problems.portfolio import ConnectionLimits, Plan, PortfolioProblem, Task
from feedermarket.services.contract import CONTRACTS, Contract, FeeSettings, Means, SimulationView


@CONTRACTS.register("inertia")
class InertiaSettings(FeeSettings):
    required_mws: PositiveFloat
    sources_mws: dict[Name, NonNegativeFloat]
    """Each asset's inertia constant times its rating. One that cannot be switched off counts unless it has failed."""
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

    def create(self, portfolio: Portfolio, context: Context, model: SimulationView) -> Contract:
        return Inertia(self, portfolio, context, model)


def _exists(asset: Asset) -> bool:
    return bool(asset.units and asset.describe().get("rating_mw", 1.0))


class Inertia(Contract):
    def __init__(
        self, settings: InertiaSettings, portfolio: Portfolio, context: Context, model: SimulationView
    ) -> None:
        super().__init__(settings, portfolio, context, model)
        self._settings = settings
        self._sources = [(self.assets[n], mws) for n, mws in settings.sources_mws.items() if _exists(self.assets[n])]
        self._next_columns: list[int | None] = []
        """Of each source's switch, in the first period of the real-time problem."""
        self._running_mws = np.zeros(len(self._sources))

    def formulate(self, block: Any, problem: PortfolioProblem) -> None:
        """Inertia comes from the machines that are running.

        Σ inertia·on[t] + short[t] ≥ required + what failures take of it
        """
        periods = problem.model.periods
        block.switches = [asset.switch(problem.block_of(asset)) for asset, _ in self._sources]
        block.provided, block.short = pyo.Var(periods), pyo.Var(periods, within=pyo.NonNegativeReals)

        def total(b: Any, t: int) -> Any:
            running = zip(b.switches, self._sources, strict=True)
            return b.provided[t] == sum(mws if on is None else mws * on[t] for on, (_, mws) in running)

        block.total = pyo.Constraint(periods, rule=total)
        block.cover = pyo.Constraint(periods, rule=lambda b, t: b.provided[t] + b.short[t] >= 0)

    def prepare(self, view: BlockView, task: Task, surroundings: ConnectionLimits) -> None:
        horizon, switches = task.outlook.horizon, view.block.switches
        view.short.cost[:] = self._settings.shortfall_price * horizon.period_hours
        # A machine with a switch turns itself off when it fails.
        always_on = [source for source, on in zip(self._sources, switches, strict=True) if on is None]
        lost_mws = sum(mws * (1 - asset.available_share(horizon)) for asset, mws in always_on)
        view.cover.lower[:] = self._settings.required_mws + lost_mws
        if task.outlook.real_time:
            self._next_columns = [None if on is None else int(view.program.part(on).index[0]) for on in switches]

    def dispatch(self, plan: Plan) -> None:
        if len(plan.x):
            on = np.round([1.0 if column is None else plan.x[column] for column in self._next_columns])
            self._running_mws = on * [mws for _, mws in self._sources]

    def deliver(self, step: int) -> None:
        provided_mws = float(self._running_mws @ [1 - asset.lost_share for asset, _ in self._sources])
        self.settle_fee(step, self._settings.required_mws, provided_mws, self._settings.yearly_fee)
