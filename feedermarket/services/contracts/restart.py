"""Standing ready to restart the system after a blackout."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pydantic import NonNegativeFloat, PositiveFloat

from feedermarket.assets.asset import Asset, reserve_of
from feedermarket.assets.capabilities import BlackStarting, Starter
from feedermarket.core.arrays import fill_in_order
from feedermarket.core.settings import Name
from feedermarket.information.context import Context
from feedermarket.operation.portfolio import Portfolio
from feedermarket.optimize.program import BlockView
from feedermarket.problems.portfolio import ConnectionLimits, PortfolioProblem, Task
from feedermarket.services.contract import CONTRACTS, Contract, FeeSettings, Means, SimulationView
from feedermarket.strategies.scheduler import Schedule


def _starter(asset: Asset) -> Starter:
    return asset.starter() if isinstance(asset, BlackStarting) else Starter(0.0)


@CONTRACTS.register("restart")
class RestartSettings(FeeSettings):
    provider: Name
    """A generator, a battery, a hydro plant, or a hub, of which the largest generating converter counts."""
    power_mw: PositiveFloat
    duration_hours: NonNegativeFloat = 1.0
    """A provider with a store keeps the energy to give the power for this long."""
    shortfall_price: PositiveFloat = 1000.0
    """What a plan counts for each MWh and hour that the store lacks."""

    def named_assets(self) -> Iterable[str]:
        return (self.provider,)

    def obstacles(self, means: Means) -> Iterator[str]:
        starter, energy_mwh = _starter(means.assets[self.provider]), self.power_mw * self.duration_hours
        most_mwh = (starter.ceiling_mwh - starter.floor_mwh) * starter.efficiency
        if starter.power_mw < self.power_mw:
            yield f"it needs {self.power_mw:g} MW, but '{self.provider}' can start with {starter.power_mw:g} MW"
        elif most_mwh < energy_mwh:
            yield f"it needs {energy_mwh:g} MWh, but the full store of '{self.provider}' gives {most_mwh:g} MWh"

    def create(self, portfolio: Portfolio, context: Context, model: SimulationView) -> Contract:
        return Restart(self, portfolio, context, model)


class Restart(Contract):
    def __init__(
        self, settings: RestartSettings, portfolio: Portfolio, context: Context, model: SimulationView
    ) -> None:
        super().__init__(settings, portfolio, context, model)
        self._provider: Any = self.assets[settings.provider]
        self._settings, self._starter = settings, _starter(self._provider)
        self._required_mwh = settings.power_mw * settings.duration_hours
        self._up_hours = np.array([p.duration_minutes / 60 * (p.sign > 0) for p in context.reserves.products])

    def formulate(self, block: Any, problem: PortfolioProblem) -> None:
        """A store that stands ready to restart the system keeps the energy for it.

        η·(energy[t] - floor - what backs upward reserve) + short[t] ≥ power·duration
        """
        starter, periods = self._starter, problem.model.periods
        block.short = pyo.Var(periods, within=pyo.NonNegativeReals)
        if starter.store is None:
            return
        device = problem.block_of(self._provider)
        draws = starter.draws if hasattr(device, "reserve") else ()

        def kept(b: Any, t: int) -> Any:
            backing = sum(draw * reserve_of(device, problem.frame, 1, u, t, True) for u, draw in enumerate(draws))
            spare = device.energy[starter.store, t] - starter.floor_mwh - backing
            return starter.efficiency * spare + b.short[t] >= self._required_mwh

        block.kept = pyo.Constraint(periods, rule=kept)

    def prepare(self, view: BlockView, task: Task, surroundings: ConnectionLimits) -> None:
        view.short.cost[:] = self._settings.shortfall_price * task.outlook.horizon.period_hours

    def hold_back(self, schedule: Schedule) -> Schedule:
        """The provider's upward moves stop where they would draw on the energy that is kept."""
        if self._starter.store is None:
            return schedule
        units, move_mw = self.units_of(self._provider), schedule.steps.move_mw.copy()
        own, kept_mwh = schedule.plan.assets[self.portfolio.controllable.index(self._provider)], self._required_mwh
        if own.reserve_mw is not None:
            kept_mwh += self._starter.efficiency * self._up_hours @ own.reserve_mw[..., 0] @ self._starter.draws
        spare_mw = (self._ready_mwh() - kept_mwh) / self.context.time_grid.step_hours - own.power_mw[:, 0].sum()
        up = (schedule.step_units >= units.start) & (schedule.step_units < units.stop) & (move_mw > 0)
        move_mw[up] = fill_in_order(schedule.steps.price[up], move_mw[up], spare_mw)
        return schedule.with_moves(move_mw)

    def deliver(self, step: int) -> None:
        working, required_mwh = 1 - self._provider.lost_share, self._required_mwh
        fee = self._settings.yearly_fee * (1.0 if required_mwh else working)
        self.settle_fee(step, required_mwh, working * min(self._ready_mwh(), required_mwh), fee)

    def _ready_mwh(self) -> float:
        starter = self._starter
        if starter.store is None:
            return np.inf
        return float(starter.efficiency * (self._provider.energy_mwh[starter.store] - starter.floor_mwh))
