"""A VPP that runs the network: its model in the plan, its taps, and the AC check of every dispatch."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from feedermarket.assets.asset import ReserveDuty
from feedermarket.assets.reserve import headroom_mw
from feedermarket.core.arrays import Array
from feedermarket.core.settings import Settings
from feedermarket.grid.controls.taps import steps_for_voltage, tap_changers
from feedermarket.grid.formulations.ac import AcFormulation
from feedermarket.grid.formulations.cone_flow import ConeModel
from feedermarket.grid.formulations.flow_models import ChangingModel, DcModel, FlowModel, LinearAcModel, OwnFeeder
from feedermarket.grid.limits import Limits
from feedermarket.grid.model import DivergedError, GridState, NetworkModel
from feedermarket.grid.settings import NetworkSettings
from feedermarket.information.context import Context
from feedermarket.information.parties import MarketOperator, NetworkOperator, PassiveCustomers
from feedermarket.operation.portfolio import Portfolio
from feedermarket.problems.portfolio import Plan
from feedermarket.problems.reactive_power import ReactiveControl
from feedermarket.series.timegrid import Horizon
from feedermarket.settlement.ledger import DSO
from feedermarket.strategies.bid_steps import Schedule
from feedermarket.strategies.tap_plan import TapPlan

_FLOW_MODELS: dict[str, Callable[[OwnFeeder], FlowModel]] = {
    "dc": DcModel,
    "linear_ac": LinearAcModel,
    "cone": ConeModel,
}
_REACH_QUANTILE, _REACH_FACTOR = 0.999999, 1.5
"""No scenario goes beyond this multiple of a forecast at this quantile."""
_KEPT_SHARES = (1.0, 0.75, 0.5, 0.25, 0.0)
_TOLERANCE = 1e-6


class OwnNetworkSettings(Settings):
    flow: Literal["dc", "linear_ac", "cone"] = "linear_ac"
    keeps_voltage: bool = True
    """Whether it keeps the voltage limits as well as the ratings."""
    voltage_margin_pu: NonNegativeFloat = 0.006
    """Plans stay this far inside the limits, and a checked dispatch half as far."""
    loading_margin_percent: Annotated[float, Field(ge=0, lt=100)] = 4.0
    tap_minutes: PositiveInt | None = None
    """How often the tap changers may move a step. Left out, they stay."""
    tap_band_pu: PositiveFloat = 0.01
    """How near to a limit a voltage must be for a tap to move."""
    taps: Literal["present", "planned"] = "present"
    """Whether taps answer the present voltages, or follow positions planned for each period of the long plan."""
    tap_rounds: Annotated[int, Field(gt=0, le=20)] = 1
    """With planned taps, the most times that one long plan is solved and its taps are planned anew."""


@dataclass(frozen=True)
class ModelGap:
    """How the flow model of a real-time plan differed from the AC power flow, and what was done about it."""

    voltage_gap_pu: float = np.nan
    export_gap_mw: float = np.nan
    relinearizations: int = 0


class OwnNetwork:
    """Arrays "by place" run over the portfolio's buses, then over those of the network's own customers."""

    def __init__(
        self,
        settings: OwnNetworkSettings,
        portfolio: Portfolio,
        reactive: ReactiveControl | None,
        context: Context,
        source: NetworkSettings,
        dso: NetworkOperator,
        dmo: MarketOperator,
        retailer: PassiveCustomers,
        dso_taps: Collection[int] = (),
    ) -> None:
        """`dso_taps` are the transformers that the DSO moves, which are left out of planned taps."""
        self.settings, self._portfolio, self._reactive, self._context = settings, portfolio, reactive, context
        self._dso, self._dmo, self._retailer = dso, dmo, retailer
        limits: Limits = source.limits
        self.limits = limits if settings.keeps_voltage else replace(limits, vmin_pu=-np.inf, vmax_pu=np.inf)
        self._planned = self.limits.tightened(settings.voltage_margin_pu, settings.loading_margin_percent)
        self._checked = self.limits.tightened(settings.voltage_margin_pu / 2, settings.loading_margin_percent / 2)
        self._buses = np.concatenate([portfolio.buses, self._retailer.buses])
        customers = source.customers(dso.flow)
        self.generation_profiles = set(customers.profile[customers.power_mva.to_numpy(complex).real > 0])
        """Those of the network's own generators."""
        self.gap = self._dispatched_gap = ModelGap()
        self._last_model: tuple[object, FlowModel] | None = None
        """With what it was made from. One offer of reserve takes many solves on the same model."""
        self._taps_at = 0
        self._tap_plan: TapPlan | None = None
        if settings.taps == "planned" and settings.tap_minutes is not None:
            self._tap_plan = TapPlan(dso.switchgear, context.time_grid.steps_in(settings.tap_minutes), dso_taps)
        if settings.taps == "planned" and settings.tap_minutes is None:
            context.record.warn(f"{portfolio.owner}: `taps: planned` has no effect without `tap_minutes`")
        if settings.tap_minutes is not None and not tap_changers(dso.flow):
            context.record.warn(
                f"{portfolio.owner}: `tap_minutes` has no effect, since no energized transformer has all of its "
                "tap settings, such as `tap_changer_type`"
            )

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_last_model": None}

    @property
    def flow(self) -> NetworkModel:
        return self._dso.flow

    def fixed_mva(self, now: int, horizon: Horizon) -> Array:
        passive_mva = self._retailer.request(now, horizon).fixed_mva
        return np.vstack([self._portfolio.fixed_forecast_mva(now, horizon), passive_mva])

    def feeder(self, now: int, horizon: Horizon) -> OwnFeeder:
        fixed_mva, request = self.fixed_mva(now, horizon), self._portfolio.request(now, horizon, _REACH_QUANTILE)
        reach_mva = np.abs(fixed_mva.real).max(1) + 1j * np.abs(fixed_mva.imag).max(1)
        reach_mva[: len(request.buses)] += np.maximum(request.export_mw, request.import_mw).max(1)
        reach_mva *= _REACH_FACTOR
        if self._reactive is not None:
            reach_mva[: len(request.buses)] += 1j * self._reactive.reach_mvar
        return OwnFeeder(self.flow, self._planned, self.flow.terminals.locate(self._buses)[0], reach_mva)

    def model(self, now: int, horizon: Horizon, make: Callable[[OwnFeeder], FlowModel] | None = None) -> FlowModel:
        """With each period's planned taps. By default it is of the kind in the settings."""
        feeder, make = self.feeder(now, horizon), make or _FLOW_MODELS[self.settings.flow]
        networks = (
            [(np.arange(horizon.periods), self.flow)] if self._tap_plan is None else self._tap_plan.networks(horizon)
        )
        made_from = make, feeder.reach_mva.tolist(), [(periods.tolist(), flow) for periods, flow in networks]
        if self._last_model is None or self._last_model[0] != made_from:
            parts = [(periods, make(replace(feeder, flow=flow))) for periods, flow in networks]
            self._last_model = made_from, parts[0][1] if len(parts) == 1 else ChangingModel(parts)
        return self._last_model[1]

    def follow_taps(self, now: int) -> None:
        if self._tap_plan is not None:
            self._tap_plan.follow(now)

    def plan_taps(self, plan: Plan) -> bool:
        """Plan the taps for the long plan just solved. Returns whether a position has changed."""
        if self._tap_plan is None:
            return False
        horizon, reactive = plan.outlook.horizon, self._reactive
        injection_mva = self.fixed_mva(plan.outlook.now, horizon)
        planned_mvar = 0.0 if reactive is None else plan.x[reactive.by_bus_columns]
        injection_mva[: len(plan.controllable_mw)] += plan.controllable_mw + 1j * planned_mvar

        def state_of(period: int, flow: NetworkModel) -> GridState | None:
            return self.state(injection_mva[:, period], flow)

        near_pu = max(self.settings.tap_band_pu - self.settings.voltage_margin_pu, 0.0)
        return self._tap_plan.renew(horizon, state_of, self._planned, near_pu)

    def state(self, injection_mva: Array, flow: NetworkModel | None = None) -> GridState | None:
        """The AC power flow for injections by place. None if it diverges."""
        flow = flow or self.flow
        try:
            return flow.solve(flow.terminals.sum(flow.terminals.locate(self._buses)[0], injection_mva))
        except DivergedError:
            return None

    def excess(self, state: GridState | None) -> float:
        """The worst excess over the limits of the check, or 0."""
        if state is None:
            return np.inf
        grid = AcFormulation(self.flow, self._checked)
        worst = (grid.stress_of(state) - grid.bounds).max()
        return float(worst) if worst > _TOLERANCE else 0.0

    def hold_back(self, schedule: Schedule, duties: Sequence[ReserveDuty]) -> Schedule:
        """Cut the moves away from a real-time plan, cheapest first, to what the network can carry around it."""
        plan, steps = schedule.plan, schedule.steps
        self._dispatched_gap, self.gap = self.gap, ModelGap()
        if not len(steps.move_mw):
            return schedule
        now, horizon = plan.outlook.now, plan.outlook.horizon
        planned_mvar = 0.0 if self._reactive is None else self._reactive.planned_mvar(plan)
        injection_mva = self._with_controllable(now, plan.controllable_mw[:, 0] + 1j * planned_mvar)
        try:
            linear = LinearAcModel(self.feeder(now, horizon), injection_mva)
        except DivergedError:
            return schedule.with_moves(0 * steps.move_mw)
        per_mw, room = linear.per_mw[:, : len(self._portfolio.buses)], linear.room_beside(injection_mva[:, None])[:, 0]
        called = [sign * per_mw @ self._held_mw(schedule, duties, sign) for sign in (1, -1)]
        room -= linear.is_rating * np.max([0 * room, *called], axis=0)
        move_mw, rows = steps.move_mw.copy(), self._portfolio.unit_rows[schedule.step_units]
        for sign in (1, -1):
            left, chosen = np.maximum(room, 0.0), np.flatnonzero(sign * move_mw > 0)
            for step in chosen[np.argsort(sign * steps.price[chosen], kind="stable")].tolist():
                use = per_mw[:, rows[step]] * move_mw[step]
                tight = use > left + _TOLERANCE
                share = float((np.maximum(left[tight], 0.0) / use[tight]).min(initial=1.0))
                move_mw[step], left = share * move_mw[step], left - share * use
        return schedule.with_moves(move_mw)

    def check_dispatch(self, schedule: Schedule) -> None:
        """Run the set-points through the AC power flow, and take back the moves from the plan that break a limit."""
        portfolio, planned_mw, now = self._portfolio, schedule.planned_mw, schedule.plan.outlook.now
        moves_mw, tried = portfolio.setpoint_mw - planned_mw, []
        reactive_mvar = 0.0 if self._reactive is None else self._reactive.injected_mvar(now, portfolio.setpoint_mvar)
        for share in _KEPT_SHARES:
            injection_mva = self._with_controllable(
                now, portfolio.by_bus(planned_mw + share * moves_mw) + 1j * reactive_mvar
            )
            tried.append((self.excess(self.state(injection_mva)), share, injection_mva))
            if tried[-1][0] == 0:
                break
        excess, share, injection_mva = min(tried, key=lambda attempt: attempt[0])
        portfolio.dispatch(planned_mw + share * moves_mw)
        is_needed = self._tap_plan is None or excess > 0
        if self.settings.tap_minutes is not None and now >= self._taps_at and is_needed:
            self._taps_at = now + self._context.time_grid.steps_in(self.settings.tap_minutes)
            self._move_taps(injection_mva)
            if self._tap_plan is not None:
                self._tap_plan.overrule(now)
        self._record_check(now, self.state(injection_mva), share)

    def repay_losses(self, step: int) -> None:
        """The DSO buys the losses, as in every run. Whoever runs the network pays it for them, unless its prices do."""
        if self._dso.clears_losses and not self._context.zones.one_price:
            return
        losses_mwh = -self._dso.metered_mw.at(step).sum() * self._context.time_grid.step_hours
        cost = losses_mwh * self._dmo.real_time_price.at(step)
        self._context.ledger.pay(np.array([step]), self._portfolio.owner, DSO, "losses", np.reshape(cost, 1))

    def _held_mw(self, schedule: Schedule, duties: Sequence[ReserveDuty], sign: int) -> Array:
        """By bus, the headroom that reserve takes in one direction."""
        held_mw = np.zeros(len(self._portfolio.setpoint_mw))
        for own, units in zip(schedule.plan.assets, self._portfolio.unit_spans, strict=True):
            if own.reserve_mw is not None:
                held_mw[units] = headroom_mw(duties, sign, own.reserve_mw)[:, 0]
        return self._portfolio.by_bus(held_mw)

    def _move_taps(self, injection_mva: Array) -> None:
        """A move is kept only if the AC power flow is no worse for it."""
        switchgear, state = self._dso.switchgear, self.state(injection_mva)
        if state is None:
            return
        moves = steps_for_voltage(self.flow, np.abs(state.voltage_pu), self.limits, self.settings.tap_band_pu)
        for trafo, position in moves.items():
            moved = self.state(
                injection_mva, switchgear.flow_with(switchgear.taps | {trafo: position}, switchgear.lines)
            )
            if self.excess(moved) <= self.excess(state):
                switchgear.set(taps={trafo: position})
                state = moved

    def _record_check(self, now: int, state: GridState | None, kept_share: float) -> None:
        gap, voltage_pu = self._dispatched_gap, np.zeros(0) if state is None else self._watched_pu(state)
        self._context.record.add(
            "ac_checks",
            now,
            vpp=self._portfolio.owner,
            voltage_gap_pu=gap.voltage_gap_pu,
            export_gap_mw=gap.export_gap_mw,
            relinearizations=gap.relinearizations,
            kept_share=kept_share,
            min_voltage_pu=min(voltage_pu, default=np.nan),
            max_voltage_pu=max(voltage_pu, default=np.nan),
            max_loading_percent=np.nan if state is None else state.loading_percent.max(),
        )

    def _with_controllable(self, now: int, controllable_mva: Array) -> Array:
        injection_mva = self.fixed_mva(now, self._context.real_time_horizon(now))[:, 0]
        injection_mva[: len(controllable_mva)] += controllable_mva
        return injection_mva

    def _watched_pu(self, state: GridState) -> Array:
        voltage_pu: Array = np.abs(state.voltage_pu[self.flow.monitors.points])
        return voltage_pu
