"""A demand that picks one of several daily profiles a day ahead, and may then move within a band around it."""

import math
from typing import Annotated, Any

import numpy as np
import pyomo.environ as pyo
from pydantic import Field, NonNegativeFloat, PositiveFloat

from feedermarket.assets.asset import (
    ASSETS,
    Asset,
    AssetPlan,
    AssetSettings,
    Flexibility,
    Frame,
    Outlook,
    Site,
)
from feedermarket.core.arrays import Array, period_means
from feedermarket.core.settings import ClockTime, Efficiency, Name, Settings, Share
from feedermarket.optimize.program import BlockView
from feedermarket.series.source import SeriesSource
from feedermarket.series.timegrid import Horizon

_DAYS_IN_VIEW = 5


class DailyProfile(Settings):
    name: Name
    demand_mw: Annotated[tuple[NonNegativeFloat, ...], Field(min_length=1)]
    """Values for equal parts of the local day."""
    price: NonNegativeFloat = 0.0
    """What a day on this profile costs."""


@ASSETS.register("profile_demand")
class ProfileDemandSettings(AssetSettings):
    choices: Annotated[tuple[DailyProfile, ...], Field(min_length=1)]
    """The first is the default."""
    choice_gate: ClockTime = "12:00"
    """On the day before. The last plan up to this time fixes the choice, and later ones may use the band."""
    band_share: Share = 0.1
    ramp_mw_per_hour: PositiveFloat | None = None
    """A profile's own steps are always allowed."""
    lost_load_price: PositiveFloat = 3000.0
    """For each MWh by which a day falls short of its profile's energy."""
    power_factor: Efficiency = 0.97

    def create(self, site: Site) -> list[Asset]:
        return [ProfileDemand(self, site)]


class ProfileDemand(Asset):
    """Its inflexible part is the chosen profile, or the default while the choice is open."""

    units = 1

    def __init__(self, settings: ProfileDemandSettings, site: Site) -> None:
        super().__init__(settings)
        self.settings, self._grid = settings, site.time_grid
        sources = [SeriesSource(daily=choice.demand_mw) for choice in settings.choices]
        self._profiles_mw = np.array([source.sample(site.time_grid, lambda message: None) for source in sources])
        self._per_mw = -complex(1, math.tan(math.acos(settings.power_factor)))
        self.chosen: dict[int, int] = {}
        """By day."""
        self.imposed: dict[int, int] = {}
        """By day, a choice that plans must make."""
        self._planned_at: int | None = None
        self._ahead_mwh, self._last_mw = 0.0, 0.0
        self._adopted: tuple[Horizon, Array] | None = None

    def fixed_forecast_mva(self, now: int, horizon: Horizon) -> Array:
        return self._per_mw * self._base_mw(now, horizon)

    def request_mw(self, now: int, horizon: Horizon, quantile: float) -> tuple[Array, Array]:
        """Enough for any profile that may still be chosen, and for the band around it."""
        by_step = self._grid.horizon(horizon.first_step, horizon.end_step)
        base_mw, band = self._base_mw(now, by_step), self.settings.band_share
        profiles_mw = np.where(self._is_open(now, by_step), self._by_period(by_step), base_mw)
        less_mw, more_mw = base_mw - (1 - band) * profiles_mw.min(0), (1 + band) * profiles_mw.max(0) - base_mw
        return less_mw.reshape(horizon.periods, -1).max(1), more_mw.reshape(horizon.periods, -1).max(1)

    def formulate(self, block: Any, frame: Frame) -> None:
        """A demand chooses one profile k for each day, at that profile's price, and may then move within a band around
        it.

            Σ_k choice[day,k] = 1        with choice binary
            power[t] = Σ_k choice[day,k]·(base[t] - profile[k,t]) - move[t]
            |move[t]| ≤ band share·base[t]
            ahead[t] = ahead[t-1] + move[t]·Δt + owed[t] - spare[t]
            |move[t] - move[t-1] + the profile's own step| ≤ ramp·Δt

        `base` is the profile in force, and the band opens once the day's choice is made. `ahead` is the energy used
        ahead of the profile. It must be zero at midnight, when what is `owed` is lost load and what is `spare` is
        wasted. Breaking the ramp costs as much as lost load. A first period that has begun counts only the part that is
        still to come.
        """
        periods, days, choices = range(frame.periods), range(_DAYS_IN_VIEW), range(len(self.settings.choices))
        block.choice = pyo.Var([(day, k) for day in days for k in choices], within=pyo.Binary)
        block.one_choice = pyo.Constraint(days, rule=lambda b, day: sum(b.choice[day, k] for k in choices) == 1)
        block.power, block.move, block.ahead = (pyo.Var(periods) for _ in range(3))
        for name in ("owed", "spare", "faster", "slower", "more"):
            block.add_component(name, pyo.Var(periods, within=pyo.NonNegativeReals))
        block.shape = pyo.Constraint(periods, rule=lambda b, t: b.power[t] + b.move[t] == 0)
        block.size = pyo.Constraint(periods, rule=lambda b, t: b.more[t] >= b.move[t])

        def balance(b: Any, t: int) -> Any:
            before = b.ahead[t - 1] if t else 0
            return b.ahead[t] - before - frame.period_hours * b.move[t] - b.owed[t] + b.spare[t] == 0

        block.balance = pyo.Constraint(periods, rule=balance)
        block.ramp = pyo.Constraint(
            periods, rule=lambda b, t: b.move[t] - (b.move[t - 1] if t else 0) - b.faster[t] + b.slower[t] == 0
        )

    def prepare(self, view: BlockView, outlook: Outlook) -> None:
        settings, grid, now, horizon = self.settings, self._grid, outlook.now, outlook.horizon
        base_mw, days = self._base_mw(now, horizon), self._days(horizon)
        band_mw = settings.band_share * base_mw * ~self._is_open(now, horizon) * self.available_share(horizon)
        view.move.lower[:], view.move.upper[:] = -band_mw, band_mw
        view.more.cost[:] = outlook.tie_break * horizon.period_hours
        view.choice.upper[:] = np.tile(np.arange(len(settings.choices)) == 0, _DAYS_IN_VIEW)
        view.choice.lower[:] = view.choice.upper
        due = np.append(days[1:] != days[:-1], True) & (not outlook.real_time)
        view.ahead.lower[:], view.ahead.upper[:] = np.where(due, 0.0, -np.inf), np.where(due, 0.0, np.inf)
        view.owed.upper[:] = view.spare.upper[:] = np.where(due, np.inf, 0.0)
        view.owed.cost[:], view.spare.cost[:] = settings.lost_load_price, outlook.tie_break
        view.balance.lower[0] = view.balance.upper[0] = self._ahead_mwh
        view.ramp.lower[:], view.ramp.upper[:] = -np.inf, np.inf
        if outlook.real_time:
            planned, move_mw = self._adopted or (horizon, np.zeros(horizon.periods))
            view.move.pin(np.clip(move_mw[planned.period_of(horizon.starts)], -band_mw, band_mw))
            return
        elapsed_hours = np.zeros((horizon.periods, horizon.periods))
        elapsed_hours[0, 0] = max(now - horizon.first_step, 0) * horizon.step_hours
        view.program.set_coefficients(view.balance, view.move, elapsed_hours)
        if settings.ramp_mw_per_hour is not None:
            before_mw = self._profile_mw(horizon.first_step - 1)
            ramp_mw, step_mw = settings.ramp_mw_per_hour * horizon.period_hours, np.diff(base_mw, prepend=before_mw)
            view.ramp.lower[:], view.ramp.upper[:] = np.minimum(-ramp_mw - step_mw, 0), np.maximum(ramp_mw - step_mw, 0)
            view.ramp.lower[0] -= self._last_mw
            view.ramp.upper[0] -= self._last_mw
            view.faster.cost[:] = view.slower.cost[:] = settings.lost_load_price * horizon.period_hours
        changes_mw = np.zeros((horizon.periods, _DAYS_IN_VIEW, len(settings.choices)))
        lower, upper, cost = (
            each.reshape(_DAYS_IN_VIEW, -1) for each in (view.choice.lower, view.choice.upper, view.choice.cost)
        )
        cost[:] = 0.0
        for day in self._open_days(now, horizon):
            row = day - grid.day_of(horizon.first_step)
            changes_mw[days == day, row] = (self._by_period(horizon) - base_mw).T[days == day]
            lower[row] = 0.0
            upper[row] = [self.imposed.get(day, k) == k for k in range(len(settings.choices))]
            cost[row] = [
                choice.price + outlook.tie_break * base_mw.mean() * k for k, choice in enumerate(settings.choices)
            ]
        view.program.set_coefficients(view.shape, view.choice, changes_mw)

    def plan(self, view: BlockView, outlook: Outlook) -> AssetPlan:
        """Of several plans at one instant the first chooses, since a bidder's later ones try out other prices."""
        if not outlook.real_time and outlook.now != self._planned_at:
            self._planned_at = outlook.now
            self._choose(view, outlook)
        return AssetPlan(view.power.value[None].copy(), None, {"move_mw": view.move.value.copy()})

    def room(self, view: BlockView, outlook: Outlook, plan: AssetPlan) -> Flexibility:
        return Flexibility(*np.zeros((4, 1, *plan.power_mw.shape)))

    def adopt(self, view: BlockView, outlook: Outlook, plan: AssetPlan, take_price: Array, give_price: Array) -> None:
        self._adopted = outlook.horizon, plan.details["move_mw"]
        self._choose(view, outlook)

    def fixed_mva(self, step: int) -> complex:
        return self._per_mw * self._profile_mw(step)

    def follow(self, step: int, setpoint_mw: Array) -> Array:
        band_mw = self.settings.band_share * self._profile_mw(step)
        return np.clip(setpoint_mw, -band_mw, band_mw)

    def deliver(self, step: int, power_mw: Array) -> None:
        day, hours = self._grid.day_of(step), self._grid.step_hours
        self._last_mw = float(power_mw[0])
        self._ahead_mwh -= self._last_mw * hours
        if self._grid.day_of(step + 1) != day:
            choice = self.settings.choices[self.chosen.get(day, 0)]
            taken_mwh = self._by_period(self._grid.day_horizon(day))[self.chosen.get(day, 0)].sum() * hours
            self.tally[f"profile_{choice.name}"] += (taken_mwh + self._ahead_mwh, choice.price)
            self.count("lost_load", round(max(-self._ahead_mwh, 0.0), 6), self.settings.lost_load_price)
            self._ahead_mwh = 0.0
            self.chosen.pop(day - 1, None)

    def _choose(self, view: BlockView, outlook: Outlook) -> None:
        choices = view.choice.value.reshape(_DAYS_IN_VIEW, -1).argmax(1).tolist()
        for day in self._open_days(outlook.now, outlook.horizon):
            self.chosen[day] = choices[day - self._grid.day_of(outlook.horizon.first_step)]

    def _profile_mw(self, step: int) -> float:
        return float(self._profiles_mw[self.chosen.get(self._grid.day_of(step), 0), step - self._grid.first_step])

    def _by_period(self, horizon: Horizon) -> Array:
        return period_means(self._profiles_mw[:, self._grid.span(horizon)], horizon.steps_per_period)

    def _days(self, horizon: Horizon) -> Array:
        first_day = self._grid.day_of(horizon.first_step)
        midnights = [self._grid.day_start(day) for day in range(first_day + 1, self._grid.day_of(horizon.end_step) + 1)]
        return first_day + np.searchsorted(midnights, horizon.starts, side="right")

    def _may_choose(self, now: int, day: int) -> bool:
        """A day that no plan has seen by its gate is chosen by the first that does, up to its start."""
        last_step = (
            self._grid.at(day - 1, self.settings.choice_gate) if day in self.chosen else self._grid.day_start(day)
        )
        return now <= last_step

    def _is_open(self, now: int, horizon: Horizon) -> Array:
        days = self._days(horizon)
        return np.isin(days, [day for day in np.unique(days).tolist() if self._may_choose(now, day)])

    def _open_days(self, now: int, horizon: Horizon) -> list[int]:
        """Those whose choice this plan makes: it must see the whole day."""
        days = np.unique(self._days(horizon)[self._is_open(now, horizon)]).tolist()
        return [day for day in days if self._grid.day_start(day + 1) <= horizon.end_step]

    def _base_mw(self, now: int, horizon: Horizon) -> Array:
        chosen = np.array([self.chosen.get(day, 0) for day in self._days(horizon).tolist()])
        rows = np.where(self._is_open(now, horizon), 0, chosen)
        return self._by_period(horizon)[rows, np.arange(horizon.periods)]
