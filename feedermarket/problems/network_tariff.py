"""An agent's connections under a network tariff: what it pays, and how that enters its plans and its orders."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from feedermarket.core.arrays import Array
from feedermarket.information.context import Context
from feedermarket.markets.curves import Steps, meter_stretches
from feedermarket.markets.tariffs import Tariff
from feedermarket.optimize.program import BlockView
from feedermarket.problems.portfolio import ConnectionLimits, Plan, PortfolioProblem, Task
from feedermarket.series.timegrid import Horizon
from feedermarket.settlement.ledger import DSO

_SHORTEST_DAY_HOURS = 23
_NO_FLOW_MW = 1e-7


def _nudge_mw(peak_mw: Array) -> Array:
    """A plan that just reaches a paid peak then feels its price, and so do the duals that value stored energy."""
    return 1e-5 * peak_mw + 10 * _NO_FLOW_MW


class Connection:
    """It is a `Term` of its owner's problem. Arrays are by bus."""

    def __init__(self, owner: str, buses: Array, tariff: Tariff, context: Context) -> None:
        self._owner, self._buses, self._tariff, self._context = owner, buses, tariff, context
        self._metered_mw: list[Array] = []
        """Today's, by interval."""
        self._peaks_mw: dict[int, Array] = {}
        """By billing period, so far."""
        self._paid_peaks_mw: dict[int, Array] = {}
        self._planned_peaks_mw: dict[int, Array] = {}

    @staticmethod
    def of(owner: str, buses: Array, context: Context) -> "Connection | None":
        return None if context.tariff is None or not len(buses) else Connection(owner, buses, context.tariff, context)

    # What it pays

    def meter(self, step: int, injection_mw: Array) -> None:
        tariff = self._tariff
        self._metered_mw.append(injection_mw)
        if len(self._metered_mw) % tariff.peak_steps == 0:
            bill = int(tariff.bills(self._context.time_grid.horizon(step, step + 1))[0])
            mean_mw = np.maximum(-np.array(self._metered_mw[-tariff.peak_steps :]), 0.0).mean(0)
            self._peaks_mw[bill] = np.maximum(self._peaks_mw.get(bill, 0.0), mean_mw)

    def pay(self, day: int) -> None:
        """A peak is paid for on the day that it is set, as far as it tops the billing period's earlier ones."""
        context, tariff, steps = self._context, self._tariff, self._context.time_grid.day_horizon(day)
        injected_mwh = np.array(self._metered_mw).T * steps.period_hours
        flows_mwh = np.maximum([-injected_mwh, injected_mwh], 0.0)
        energy_charge = (flows_mwh * tariff.energy_prices(steps)[:, None]).sum(0)
        bill = int(tariff.bills(steps)[0])
        peak_mw = self._peaks_mw.get(bill, np.zeros(len(self._buses)))
        peak_charge = tariff.peak_price_per_mw * (peak_mw - self._paid_peaks_mw.get(bill, 0.0))
        self._metered_mw, self._peaks_mw, self._paid_peaks_mw = [], {bill: peak_mw}, {bill: peak_mw}
        context.ledger.pay(steps.starts, self._owner, DSO, "network_energy", energy_charge.sum(0))
        context.ledger.pay(steps.starts[:1], self._owner, DSO, "network_peak", peak_charge.sum(keepdims=True))
        context.record.add(
            "network_charges",
            steps.first_step,
            agent=self._owner,
            bus=self._buses,
            import_mwh=flows_mwh[0].sum(1),
            export_mwh=flows_mwh[1].sum(1),
            peak_mw=peak_mw,
            energy_charge=energy_charge.sum(1),
            peak_charge=peak_charge,
        )

    # Its part of the owner's problem

    def formulate(self, block: Any, problem: PortfolioProblem) -> None:
        """A network tariff charges for what each meter draws and feeds in, and for its peak in each billing period k.

        fed[b,t] - drawn[b,t] = the controllable and inflexible injection at b
        drawn[b,t] ≤ peak[k,b]        peak[k,b] ≥ the peak that is already paid for
        cost = Δt·Σ (import price·drawn + export price·fed) + peak price·Σ peak
        """
        model, frame = problem.model, problem.frame
        block.drawn = pyo.Var(model.buses, model.periods, within=pyo.NonNegativeReals)
        block.fed = pyo.Var(model.buses, model.periods, within=pyo.NonNegativeReals)

        def net(own: Any, b: int, t: int) -> Any:
            controllable = model.injection[b, t] + model.over[b, t] - model.under[b, t]
            return own.fed[b, t] - own.drawn[b, t] - controllable == 0

        block.net = pyo.Constraint(model.buses, model.periods, rule=net)
        if self._tariff.peak_price_per_mw:
            bills = range(1 + math.ceil(frame.periods * frame.period_hours / _SHORTEST_DAY_HOURS))
            block.peak = pyo.Var(bills, model.buses, within=pyo.NonNegativeReals)
            block.under_peak = pyo.Constraint(
                bills, model.buses, model.periods, rule=lambda own, k, b, t: own.drawn[b, t] - own.peak[k, b] <= 0
            )

    def prepare(self, view: BlockView, task: Task, surroundings: ConnectionLimits) -> None:
        tariff, horizon = self._tariff, task.outlook.horizon
        view.net.pin(surroundings.fixed_mw)
        view.drawn.cost[:], view.fed.cost[:] = tariff.energy_prices(horizon) * horizon.period_hours
        if tariff.peak_price_per_mw:
            bills = tariff.bills(horizon)
            view.peak.cost[:] = tariff.peak_price_per_mw
            for index, bill in enumerate(range(bills[0], bills[0] + len(view.peak.cost))):
                sunk_mw = self._sunk_peak_mw(bill, task.outlook.real_time)
                view.peak.lower[index] = sunk_mw - _nudge_mw(sunk_mw)
                view.under_peak.upper[index] = np.where(bills == bill, 0.0, np.inf)

    def adopt(self, plan: Plan) -> None:
        """The short problem cannot see what a peak is good for, so it takes the long plan's peaks as paid."""
        self._planned_peaks_mw = self._peaks_of(plan)

    def marginal_charges(self, view: BlockView, plan: Plan) -> Array:
        """At a peak that is already paid for the dual may be zero, yet one MWh less would raise that peak."""
        horizon, injection_mw = plan.outlook.horizon, plan.injection_mw
        on_taking, on_giving = self._energy_charges(injection_mw, horizon)
        peak_mw = self.allowed_peaks_mw(plan)
        at_peak = injection_mw < 2 * _nudge_mw(peak_mw) - peak_mw
        return np.array(
            [-view.net.value / horizon.period_hours, on_taking + at_peak * self._on_peak(horizon), on_giving]
        )

    def with_tariff_on_deviations(self, task: Task) -> Task:
        """A member that leaves its target also changes its tariff, so its devices weigh both."""
        outlook = task.outlook
        if outlook.deviation_prices is None:
            return task
        short, long = np.add(outlook.deviation_prices, self._energy_charges(task.position_mw, outlook.horizon))
        return replace(task, outlook=replace(outlook, deviation_prices=(short, long)))

    def with_tariff_on_steps(self, plan: Plan, steps: Steps, units: Array) -> tuple[Steps, Array]:
        """Each step bears the tariff of its stretch of the flow: exporting, importing, or topping the peak."""
        horizon, peak_mw = plan.outlook.horizon, self.allowed_peaks_mw(plan)
        on_import, on_export = self.energy_prices(horizon)
        exporting, (far_mw, zero_mw, saved) = meter_stretches(on_import, on_export)
        stretches = [exporting, (-peak_mw, zero_mw, saved), (far_mw, -peak_mw, saved - self._on_peak(horizon))]
        steps, origins = steps.with_charges(np.searchsorted(self._buses, steps.bus), plan.injection_mw, stretches)
        return steps, units[origins]

    def energy_prices(self, horizon: Horizon) -> Array:
        """On imports, then on exports."""
        return self._tariff.energy_prices(horizon)

    def peak_terms(self, horizon: Horizon) -> tuple[Array, Array, Array]:
        """By bus and period: its billing period from 0, and in one period's MWh the peak paid for and its price."""
        bills, hours = self._tariff.bills(horizon), horizon.period_hours
        paid_mwh = hours * np.array([self._sunk_peak_mw(bill, False) for bill in bills.tolist()]).T
        price = np.full(paid_mwh.shape, self._tariff.peak_price_per_mw / hours)
        return np.broadcast_to(bills - bills[0], paid_mwh.shape), paid_mwh, price

    def _energy_charges(self, injection_mw: Array, horizon: Horizon) -> tuple[Array, Array]:
        """What one MWh less of injection costs in tariff, and what one MWh more saves."""
        on_import, on_export = self._tariff.energy_prices(horizon)
        less, more = (
            np.where(injection_mw < edge_mw, on_import, -on_export) for edge_mw in (_NO_FLOW_MW, -_NO_FLOW_MW)
        )
        return less, more

    def _on_peak(self, horizon: Horizon) -> float:
        """The peak price for each MWh of one period's import above the peak."""
        return self._tariff.peak_price_per_mw / max(self._tariff.peak_steps * horizon.step_hours, horizon.period_hours)

    def allowed_peaks_mw(self, plan: Plan) -> Array:
        """By bus and period: the import that costs no more in peak charges than the plan does."""
        bills, real_time = self._tariff.bills(plan.outlook.horizon), plan.outlook.real_time
        peaks_mw = [np.maximum(mw, self._sunk_peak_mw(bill, real_time)) for bill, mw in self._peaks_of(plan).items()]
        allowed_mw: Array = np.array(peaks_mw)[bills - bills[0]].T
        return allowed_mw

    def _peaks_of(self, plan: Plan) -> dict[int, Array]:
        bills, imported_mw = self._tariff.bills(plan.outlook.horizon), np.maximum(-plan.injection_mw, 0.0)
        return {bill: imported_mw[:, bills == bill].max(1) for bill in range(bills[0], bills[-1] + 1)}

    def _sunk_peak_mw(self, bill: int, real_time: bool) -> Array:
        so_far_mw = self._peaks_mw.get(bill, np.zeros(len(self._buses)))
        return np.maximum(so_far_mw, self._planned_peaks_mw.get(bill, 0.0)) if real_time else so_far_mw
