"""A dispatchable generator with a constant marginal cost, and optionally a ramp limit and unit commitment."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pydantic import NonNegativeFloat, PositiveFloat

from feedermarket.assets.asset import (
    ASSETS,
    Asset,
    AssetPlan,
    AssetSettings,
    Flexibility,
    Frame,
    Outlook,
    Site,
    reserve_of,
)
from feedermarket.assets.capabilities import Starter
from feedermarket.assets.commitment import Commitment, CommitmentSettings, add_output_limits, add_ramps, prepare_ramps
from feedermarket.assets.reserve import (
    OptionalReserve,
    ReserveLimits,
    ReserveTerms,
    add_reserve,
    add_response_limits,
    headroom_mw,
)
from feedermarket.core.arrays import Array, constant
from feedermarket.optimize.program import BlockView
from feedermarket.series.timegrid import Horizon


@ASSETS.register("generator")
class GeneratorSettings(AssetSettings):
    rating_mw: NonNegativeFloat
    marginal_cost: float
    ramp_mw_per_minute: PositiveFloat | None = None
    """Left out, there is no limit."""
    commitment: CommitmentSettings | None = None
    """Left out, the unit is always on and can run down to zero."""
    reserve: OptionalReserve = ReserveTerms()

    def create(self, site: Site) -> list[Asset]:
        return [Generator(self, site)]


class Generator(Asset):
    units = 1

    def __init__(self, settings: GeneratorSettings, site: Site) -> None:
        super().__init__(settings)
        self.settings, self._step_hours = settings, site.time_grid.step_hours
        self.reserve_terms, self.offers_reserve = settings.reserve, settings.reserve is not None
        rule, ramp = settings.commitment, settings.ramp_mw_per_minute
        self.commitment = None if rule is None else Commitment(rule, site.time_grid.step_hours, settings.rating_mw)
        self._min_mw = 0.0 if rule is None else rule.min_output_share * settings.rating_mw
        self.ramp_mw_per_s = None if ramp is None else ramp / 60
        self.links_reserve = ramp is None
        self._last_mw: float | None = 0.0 if rule is not None and not rule.initially_on else None

    def starter(self) -> Starter:
        return Starter(self.settings.rating_mw)

    def describe(self) -> dict[str, float]:
        return {"rating_mw": self.settings.rating_mw}

    def request_mw(self, now: int, horizon: Horizon, quantile: float) -> tuple[float, float]:
        return self.settings.rating_mw, 0.0

    def formulate(self, block: Any, frame: Frame) -> None:
        """A generator pays its marginal cost for each MWh. Without a commitment, it is always on and its minimum is
        zero.

            0 ≤ power[t] ≤ rating        cost = Δt·Σ marginal cost·power[t]
        """
        rating_mw, terms = self.settings.rating_mw, self.reserve_terms if frame.reserves else None
        block.power = pyo.Var(range(frame.periods), bounds=(0, rating_mw))
        if terms is not None:
            self.reserve_limits = ReserveLimits(terms, frame.reserves, self.ramp_mw_per_s)
            add_reserve(block, frame)
            if self.ramp_mw_per_s is not None:
                add_response_limits(block, frame, self.ramp_mw_per_s, 3600 * self._step_hours)

        def called(sign: int) -> Any:
            return lambda t: block.power[t] + (0 if terms is None else sign * reserve_of(block, frame, sign, 0, t))

        if self.commitment is not None:
            self.commitment.formulate(block, frame)
        if terms is not None or self.commitment is not None:
            add_output_limits(block, frame, called(-1), called(1), self._min_mw, rating_mw)
        if self.ramp_mw_per_s is not None:
            add_ramps(block, frame, called(0), called(-1), called(1), self._min_mw, rating_mw)

    def prepare(self, view: BlockView, outlook: Outlook) -> None:
        horizon = outlook.horizon
        able = self.available_share(horizon) > 0
        view.power.upper[:] = self.settings.rating_mw * able
        view.power.cost[:] = self.settings.marginal_cost * horizon.period_hours
        if self.commitment is not None:
            self.commitment.prepare(view, outlook, np.broadcast_to(able, horizon.periods))
        if self.reserve_limits is not None:
            self.reserve_limits.prepare(view, horizon, view.power.upper[None])
        if self.ramp_mw_per_s is not None:
            last_mw = self._last_mw if np.ravel(able)[0] else None
            prepare_ramps(view, self.ramp_mw_per_s * 3600 * horizon.period_hours, last_mw)

    def plan(self, view: BlockView, outlook: Outlook) -> AssetPlan:
        on = constant(1.0, outlook.horizon.periods) if self.commitment is None else self.commitment.plan(view, outlook)
        reserve_mw = None if self.reserve_limits is None else view.reserve.value.copy()
        return AssetPlan(view.power.value[None].copy(), reserve_mw, {"on": on})

    def room(self, view: BlockView, outlook: Outlook, plan: AssetPlan) -> Flexibility:
        on, power_mw = plan.details["on"], plan.power_mw[0]
        highest_mw, lowest_mw = power_mw, power_mw
        if plan.reserve_mw is not None and self.reserve_limits is not None:
            highest_mw = power_mw + headroom_mw(self.reserve_limits.duties, 1, plan.reserve_mw)[0]
            lowest_mw = power_mw - headroom_mw(self.reserve_limits.duties, -1, plan.reserve_mw)[0]
        if self.commitment is None:
            up_mw, down_mw = view.power.upper - highest_mw, lowest_mw
        else:
            up_mw, down_mw = view.power.upper * on - highest_mw, lowest_mw - self._min_mw * on
        if self.ramp_mw_per_s is not None:
            before_mw = np.append(0.0, power_mw[:-1])
            starts = np.diff(on, prepend=self.commitment is None or self.commitment.is_on) > 0
            rise_mw = view.ramp_up.upper + self._min_mw * starts - (highest_mw - before_mw)
            fall_mw = view.ramp_down.upper - (before_mw - lowest_mw)
            if not outlook.real_time:
                # Neighbouring periods may move against each other, so each gets half of the ramp between them.
                later_mw = np.append([rise_mw[1:], fall_mw[1:]], [[np.inf]] * 2, axis=1)
                rise_mw, fall_mw = np.minimum([rise_mw, fall_mw], later_mw[::-1]) / 2
            up_mw, down_mw = np.minimum(up_mw, rise_mw), np.minimum(down_mw, fall_mw)
        price = constant(self.settings.marginal_cost, 1, 1, len(on))
        return Flexibility(np.maximum(up_mw, 0.0)[None, None], price, np.maximum(down_mw, 0.0)[None, None], price)

    def adopt(self, view: BlockView, outlook: Outlook, plan: AssetPlan, take_price: Array, give_price: Array) -> None:
        if self.commitment is not None:
            self.commitment.adopt(outlook, plan.details["on"])

    def follow(self, step: int, setpoint_mw: Array) -> Array:
        if self.commitment is not None and not self.commitment.ordered_on:
            return np.zeros(1)
        lowest_mw, highest_mw = self._min_mw, self.settings.rating_mw
        if self.ramp_mw_per_s is not None and self._last_mw is not None:
            ramp_mw = self.ramp_mw_per_s * 3600 * self._step_hours
            lowest_mw = max(lowest_mw, self._last_mw - ramp_mw)
            highest_mw = min(highest_mw, max(self._last_mw, self._min_mw) + ramp_mw)
        return np.array([min(max(setpoint_mw.item(), lowest_mw), highest_mw)])

    def deliver(self, step: int, power_mw: Array) -> None:
        self._last_mw = float(power_mw[0])
        self.count("fuel", self._last_mw * self._step_hours, self.settings.marginal_cost)
        if self.commitment is not None:
            self.commitment.deliver(step, self)
            # A unit that was curtailed below its minimum ramps on from the minimum.
            self._last_mw = max(self._last_mw, self._min_mw) * self.commitment.is_on
