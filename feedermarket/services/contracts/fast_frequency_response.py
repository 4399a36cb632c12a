"""Fast frequency response, held as a share of the output of PV."""

from collections.abc import Iterable, Iterator
from typing import Annotated, Any

import numpy as np
import pyomo.environ as pyo
from pydantic import Field, PositiveFloat

from feedermarket.assets.asset import Asset, ReserveDuty, reserve_of
from feedermarket.assets.capabilities import EnergyLimited, FastResponding
from feedermarket.assets.reserve import headroom_mw
from feedermarket.core.arrays import fill_in_order
from feedermarket.core.settings import Name, Share
from feedermarket.information.context import Context
from feedermarket.operation.portfolio import Portfolio
from feedermarket.optimize.program import BlockView
from feedermarket.problems.portfolio import ConnectionLimits, Plan, PortfolioProblem, Task
from feedermarket.services.contract import CONTRACTS, Contract, FeeSettings, Means, SimulationView
from feedermarket.strategies.scheduler import Schedule


@CONTRACTS.register("fast_frequency_response")
class FastResponseSettings(FeeSettings):
    providers: Annotated[tuple[Name, ...], Field(min_length=1)]
    """Batteries, and hubs with an electrolyser or a heat pump."""
    pv_share: Share = 0.5
    """Of the output of all the VPP's own PV."""
    duration_minutes: PositiveFloat = 1.0
    shortfall_price: PositiveFloat = 20_000.0
    """What a plan counts for each MW and hour that is not held."""

    def named_assets(self) -> Iterable[str]:
        return self.providers

    def obstacles(self, means: Means) -> Iterator[str]:
        assets = [means.assets[name] for name in self.providers]
        for asset in assets:
            if not isinstance(asset, FastResponding):
                yield f"'{asset.name}' is a {asset.kind}, but only a battery or an energy hub responds fast enough"
        if not any(asset.kind == "pv" for asset in means.assets.values()):
            yield "the VPP has no PV to hold a share of"
        if not any(span_mw for asset in assets for _, span_mw in _fast_units(asset)):
            yield "none of its providers has a battery, an electrolyser or a heat pump that can move"

    def create(self, portfolio: Portfolio, context: Context, model: SimulationView) -> Contract:
        return FastResponse(self, portfolio, context, model)


def _fast_units(asset: Asset) -> list[tuple[int, float]]:
    """The units that can respond, each with what it can keep ready."""
    return asset.fast_units() if isinstance(asset, FastResponding) else []


class FastResponse(Contract):
    def __init__(
        self, settings: FastResponseSettings, portfolio: Portfolio, context: Context, model: SimulationView
    ) -> None:
        super().__init__(settings, portfolio, context, model)
        self._settings, self._hours = settings, settings.duration_minutes / 60
        providers = [self.assets[name] for name in dict.fromkeys(settings.providers)]
        self._units: list[tuple[Any, int]] = [(asset, unit) for asset in providers for unit, _ in _fast_units(asset)]
        self._places = [self.units_of(asset).start + unit for asset, unit in self._units]
        self._pv = [asset for asset in portfolio.controllable if asset.kind == "pv"]
        self._pv_places = [self.units_of(asset).start for asset in self._pv]
        self._next_columns = np.zeros(0, int)
        self._duties: tuple[ReserveDuty, ...] = ()
        self._reserve_mw, self._dispatched_mw = np.zeros((2, len(portfolio.setpoint_mw)))
        """By unit, in the present interval: the upward reserve held, and the set-point before any of it is called."""

    def formulate(self, block: Any, problem: PortfolioProblem) -> None:
        """Fast frequency response is held as a share of the PV's output, on top of upward reserve.

            Σ_u held[u,t] + short[t] ≥ share·Σ the power of PV
            held[u,t] + up[u,t] ≤ how far the unit can rise
            injection[b,t] + Σ up[t] + Σ held[t] ≤ export limit[b,t]

        A store must also have the energy for both.
        """
        units, periods, frame = range(len(self._units)), problem.model.periods, problem.frame
        block.held = pyo.Var(units, periods, within=pyo.NonNegativeReals)
        self._duties = frame.reserves
        block.short = pyo.Var(periods, within=pyo.NonNegativeReals)

        def cover(b: Any, t: int) -> Any:
            pv = sum(problem.block_of(asset).power[t] for asset in self._pv)
            return sum(b.held[i, t] for i in units) + b.short[t] >= self._settings.pv_share * pv

        def beside(i: int, t: int, as_energy: bool = False) -> Any:
            asset, unit = self._units[i]
            device = problem.block_of(asset)
            return reserve_of(device, frame, 1, unit, t, as_energy) if hasattr(device, "reserve") else 0

        def headroom(b: Any, i: int, t: int) -> Any:
            asset, unit = self._units[i]
            return b.held[i, t] + beside(i, t) <= asset.fast_headroom(problem.block_of(asset), unit, t)

        def energy(b: Any, i: int, t: int) -> Any:
            asset, needed = self._units[i][0], b.held[i, t] * self._hours + beside(i, t, as_energy=True)
            return asset.backs(problem.block_of(asset), needed, t)

        def inside(b: Any, row: int, t: int) -> Any:
            held = sum(b.held[i, t] for i in units if self.portfolio.unit_rows[self._places[i]] == row)
            model = problem.model
            return held + (model.up_envelope[row, t].body if frame.reserves else model.injection[row, t]) <= 0

        block.envelope = pyo.Constraint(problem.model.buses, periods, rule=inside)
        block.cover = pyo.Constraint(periods, rule=cover)
        block.headroom = pyo.Constraint(units, periods, rule=headroom)
        if limited := [i for i in units if isinstance(self._units[i][0], EnergyLimited)]:
            block.backing = pyo.Constraint(limited, periods, rule=energy)

    def prepare(self, view: BlockView, task: Task, surroundings: ConnectionLimits) -> None:
        horizon = task.outlook.horizon
        view.short.cost[:] = self._settings.shortfall_price * horizon.period_hours
        view.envelope.upper[:] = surroundings.export_limit_mw
        for row, (asset, _) in enumerate(self._units):
            view.held.upper[row] = np.where(asset.available_share(horizon) > 0, np.inf, 0.0)
        if task.outlook.real_time:
            self._next_columns = view.held.index[:, 0]

    def hold_back(self, schedule: Schedule) -> Schedule:
        """A provider keeps its dearest upward moves, PV offers none, and the envelope keeps room for the response."""
        if not len(schedule.plan.x):
            return schedule
        move_mw, price = schedule.steps.move_mw.copy(), schedule.steps.price
        plans = zip(self.portfolio.controllable, schedule.plan.assets, strict=True)
        required_mw = self._settings.pv_share * sum(own.power_mw[0, 0] for asset, own in plans if asset.kind == "pv")
        planned_mw = fill_in_order(np.zeros(len(self._places)), schedule.plan.x[self._next_columns], required_mw)
        for place, held_mw in zip(self._places, planned_mw.tolist(), strict=True):
            up = (schedule.step_units == place) & (move_mw > 0)
            move_mw[up] -= fill_in_order(-price[up], move_mw[up], held_mw)
        move_mw[np.isin(schedule.step_units, self._pv_places) & (move_mw > 0)] = 0.0
        self._note_reserve(schedule.plan)
        portfolio, plan = self.portfolio, schedule.plan
        kept_mw = portfolio.by_bus(self._reserve_mw + np.bincount(self._places, planned_mw, len(self._reserve_mw)))
        free_mw = np.maximum(plan.surroundings.export_limit_mw[:, 0] - plan.controllable_mw[:, 0] - kept_mw, 0.0)
        for row in np.flatnonzero(np.isfinite(free_mw)).tolist():
            up = (portfolio.unit_rows[schedule.step_units] == row) & (move_mw > 0)
            move_mw[up] = fill_in_order(price[up], move_mw[up], free_mw[row])
        return schedule.with_moves(move_mw)

    def dispatch(self, plan: Plan) -> None:
        self._dispatched_mw = self.portfolio.setpoint_mw.copy()
        self._note_reserve(plan)

    def _note_reserve(self, plan: Plan) -> None:
        for own, units in zip(plan.assets, self.portfolio.unit_spans, strict=True):
            held = own.reserve_mw
            self._reserve_mw[units] = 0.0 if held is None else headroom_mw(self._duties, 1, held)[:, 0]

    def deliver(self, step: int) -> None:
        """What is provided is the headroom that was really left inside the envelope, beside the reserve not called."""
        portfolio, power_mw = self.portfolio, self.portfolio.delivered_mw
        uncalled_mw = self._reserve_mw - np.clip(power_mw - self._dispatched_mw, 0.0, self._reserve_mw)
        room_mw = np.zeros(len(power_mw))
        for (asset, unit), place in zip(self._units, self._places, strict=True):
            room_mw[place] = asset.fast_room_mw(unit, power_mw[place], self._hours)
        required_mw = self._settings.pv_share * power_mw[self._pv_places].sum()
        free_mw = np.maximum(portfolio.true_limits_mw(step)[0] - portfolio.by_bus(power_mw + uncalled_mw), 0.0)
        ready_mw = np.minimum(portfolio.by_bus(np.maximum(room_mw - uncalled_mw, 0.0)), free_mw)
        provided_mw = min(ready_mw.sum(), required_mw)
        self.settle_fee(step, required_mw, provided_mw, self._settings.yearly_fee)
