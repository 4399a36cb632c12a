"""A solar thermal plant: a field, a store of heat, and a power block whose efficiency rises with its load."""

from typing import Annotated, Any, Self

import numpy as np
import pyomo.environ as pyo
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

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
from feedermarket.assets.commitment import Commitment, CommitmentSettings
from feedermarket.assets.storage.reservoirs import Reservoirs
from feedermarket.core.arrays import Array
from feedermarket.core.settings import Efficiency, ProfileName, Share
from feedermarket.optimize.program import BlockView
from feedermarket.series.timegrid import Horizon


@ASSETS.register("solar_thermal")
class SolarThermalSettings(AssetSettings):
    rating_mw: PositiveFloat
    """Electric. The other powers and energies are heat."""
    field_mw: NonNegativeFloat
    """Where its profile is 1."""
    profile: ProfileName = "pv_1"
    efficiency_curve: Annotated[tuple[tuple[Efficiency, Efficiency], ...], Field(min_length=2)] = (
        (0.2, 0.26),
        (0.35, 0.32),
        (0.55, 0.36),
        (0.8, 0.385),
        (1.0, 0.4),
    )
    """Pairs of a share of the block's full heat and its efficiency there, from the least load up to 1."""
    capacity_mwh: NonNegativeFloat = 0.0
    initial_soc: Share = 0.2
    storage_mw: NonNegativeFloat | None = None
    """The limit on charging and on discharging. Left out, there is none."""
    charge_efficiency: Efficiency = 0.98
    discharge_efficiency: Efficiency = 0.98
    loss_share_per_hour: Share = 0.0
    start_heat_mwh: NonNegativeFloat = 0.0
    marginal_cost: float = 0.0
    commitment: CommitmentSettings = CommitmentSettings()
    """Its least output comes from `efficiency_curve`."""

    @model_validator(mode="after")
    def _curve_rises(self) -> Self:
        share, efficiency = np.array(self.efficiency_curve).T
        if share[-1] != 1 or (np.diff(share) <= 0).any() or (np.diff(share * efficiency) <= 0).any():
            raise ValueError("along `efficiency_curve`, the share must rise to 1, and the output must rise with it")
        if self.commitment.min_output_share:
            raise ValueError("the least output is the first point of `efficiency_curve`, not `min_output_share`")
        return self

    def create(self, site: Site) -> list[Asset]:
        return [SolarThermal(self, site)]


class SolarThermal(Asset):
    units = 1

    def __init__(self, settings: SolarThermalSettings, site: Site) -> None:
        super().__init__(settings)
        self.settings, self._sun, self._step_hours = (
            settings,
            site.profiles[settings.profile],
            site.time_grid.step_hours,
        )
        self.weather_profile = settings.profile
        share, efficiency = np.array(settings.efficiency_curve).T
        self._heat_mw = share * settings.rating_mw / efficiency[-1]
        self._power_mw = self._heat_mw * efficiency
        self._slopes = np.diff(self._power_mw) / np.diff(self._heat_mw)
        self._storage_mw = np.inf if settings.storage_mw is None else settings.storage_mw
        capacity_mwh = np.array([settings.capacity_mwh])
        self._store = Reservoirs(
            capacity_mwh, capacity_mwh * settings.initial_soc, np.array([settings.loss_share_per_hour])
        )
        self.commitment = Commitment(settings.commitment, self._step_hours, settings.rating_mw)
        self._warming_mwh = 0.0
        """The heat that the latest start still needs. There is no output until it has had it."""

    @property
    def stored_mwh(self) -> float:
        return float(self._store.energy_mwh[0])

    def describe(self) -> dict[str, float]:
        return {"rating_mw": self.settings.rating_mw, "capacity_mwh": self.settings.capacity_mwh}

    def request_mw(self, now: int, horizon: Horizon, quantile: float) -> tuple[float, float]:
        return self.settings.rating_mw, 0.0

    def formulate(self, block: Any, frame: Frame) -> None:
        """A solar thermal block's efficiency rises with its load, so a binary picks one segment k of its curve.

            Σ_k segment[k] = on        0 ≤ extra[k] ≤ (h[k+1] - h[k])·segment[k]
            power = Σ_k (p[k]·segment[k] + slope[k]·extra[k])
            Σ_k (h[k]·segment[k] + extra[k]) + start heat·start/Δt
                = field + discharge - charge + lacking
            charge ≤ field ≤ the forecast heat of the solar field

        These hold in each period. The segment begins at the heat `h[k]` and the power `p[k]`. `charge` and `discharge`
        are those of its reservoir of heat, and heat that is `lacking` costs 5·M.
        """
        settings, periods, segments = self.settings, range(frame.periods), range(len(self._slopes))
        heat_mw, power_mw, slopes = self._heat_mw.tolist(), self._power_mw.tolist(), self._slopes.tolist()
        self.commitment.formulate(block, frame)
        block.segment = pyo.Var(segments, periods, within=pyo.Binary)
        block.extra = pyo.Var(segments, periods, within=pyo.NonNegativeReals)
        block.power, block.field = (pyo.Var(periods, within=pyo.NonNegativeReals) for _ in range(2))
        block.charge, block.discharge = (pyo.Var(periods, bounds=(0, settings.storage_mw)) for _ in range(2))
        block.one_segment = pyo.Constraint(periods, rule=lambda b, t: sum(b.segment[k, t] for k in segments) == b.on[t])
        block.width = pyo.Constraint(
            segments, periods, rule=lambda b, k, t: b.extra[k, t] <= (heat_mw[k + 1] - heat_mw[k]) * b.segment[k, t]
        )

        def heat(b: Any, t: int) -> Any:
            used = sum(heat_mw[k] * b.segment[k, t] + b.extra[k, t] for k in segments)
            starting = settings.start_heat_mwh / frame.period_hours * b.start[t]
            return used + starting + b.charge[t] - b.field[t] - b.discharge[t] - b.lacking[t] == 0

        def output(b: Any, t: int) -> Any:
            return b.power[t] == sum(power_mw[k] * b.segment[k, t] + slopes[k] * b.extra[k, t] for k in segments)

        block.lacking = pyo.Var(periods, within=pyo.NonNegativeReals)
        block.heat, block.output = pyo.Constraint(periods, rule=heat), pyo.Constraint(periods, rule=output)
        block.from_field = pyo.Constraint(periods, rule=lambda b, t: b.charge[t] <= b.field[t])
        self._store.formulate(
            block,
            frame,
            lambda _, t: (
                settings.charge_efficiency * block.charge[t] - block.discharge[t] / settings.discharge_efficiency
            ),
        )

    def prepare(self, view: BlockView, outlook: Outlook) -> None:
        horizon, settings = outlook.horizon, self.settings
        share = self.available_share(horizon)
        view.field.upper[:] = settings.field_mw * np.minimum(self._sun.forecast(outlook.now, horizon), 1.0) * share
        view.power.cost[:] = settings.marginal_cost * horizon.period_hours
        view.discharge.cost[:] = outlook.tie_break * horizon.period_hours
        self.commitment.prepare(view, outlook, np.broadcast_to(share > 0, horizon.periods))
        self._store.prepare(view, outlook, np.array([self.worth(float(np.median(outlook.price)))]))
        view.heat.lower[0] = view.heat.upper[0] = -self._warming_mwh / horizon.period_hours
        view.lacking.cost[:], view.missing.upper[:] = view.missing.cost[0], 0.0
        if outlook.real_time:
            # A block that is on but lacks the heat for its start or its least load gives nothing.
            has_heat = self._most_mw(view.field.upper[0]) > 0
            view.power.upper[0] = np.inf if has_heat else 0.0
            view.output.lower[0], view.output.upper[0] = (0.0, 0.0) if has_heat else (-np.inf, np.inf)

    def plan(self, view: BlockView, outlook: Outlook) -> AssetPlan:
        details = {"on": self.commitment.plan(view, outlook), **self._store.details(view)}
        return AssetPlan(view.power.value[None].copy(), None, details)

    def room(self, view: BlockView, outlook: Outlook, plan: AssetPlan) -> Flexibility:
        """In real time, the rest of the segment that the block runs on, at the value of its heat."""
        up_mw, down_mw, up_price, down_price = np.zeros((4, 1, *plan.power_mw.shape))
        if outlook.real_time and plan.details["on"][0]:
            k, power_mw = int(view.segment.value[:, 0].argmax()), plan.power_mw[0, 0]
            highest_mw = min(self._power_mw[k + 1], self._most_mw(view.field.upper[0]))
            up_mw[..., 0], down_mw[..., 0] = max(highest_mw - power_mw, 0.0), max(power_mw - self._power_mw[k], 0.0)
            beyond_dual = self._store.move_values(view)[:, 0] + view.balance.value[0, 0]
            heat_value = beyond_dual - view.heat.value[0] / self._step_hours
            up_price[..., 0], down_price[..., 0] = self.settings.marginal_cost + heat_value / self._slopes[k]
        return Flexibility(up_mw, up_price, down_mw, down_price)

    def adopt(self, view: BlockView, outlook: Outlook, plan: AssetPlan, take_price: Array, give_price: Array) -> None:
        self.commitment.adopt(outlook, plan.details["on"])
        self._store.adopt(outlook, plan.details)

    def follow(self, step: int, setpoint_mw: Array) -> Array:
        most_mw = self._most_mw(self._field_mw(step)) if self.commitment.ordered_on else 0.0
        return np.array([min(max(setpoint_mw[0], self._power_mw[0]), most_mw)])

    def deliver(self, step: int, power_mw: Array) -> None:
        """The field serves the block first. The rest charges the store, and what that cannot take is spilled."""
        settings, hours, kept_mwh = self.settings, self._step_hours, self._store.kept_mwh(self._step_hours)[0]
        field_mw, wanted_mw = self._field_mw(step), self._starting_mw() * self.commitment.ordered_on
        starting_mw = min(wanted_mw, self._most_heat_mw(field_mw))
        self._warming_mwh = (wanted_mw - starting_mw) * hours
        used_mw = np.interp(power_mw[0], [0.0, *self._power_mw], [0.0, *self._heat_mw]) + starting_mw
        spare_mw = field_mw - used_mw
        space_mw = (settings.capacity_mwh - kept_mwh) / (settings.charge_efficiency * hours)
        charge_mw = min(max(spare_mw, 0.0), self._storage_mw, space_mw)
        gain_mw = settings.charge_efficiency * charge_mw + min(spare_mw, 0.0) / settings.discharge_efficiency
        self._store.energy_mwh[0] = max(kept_mwh + gain_mw * hours, 0.0)
        self.count("generated", power_mw[0] * hours, settings.marginal_cost)
        self.count("heat_spilled", (max(spare_mw, 0.0) - charge_mw) * hours)
        self.commitment.deliver(step, self)

    def count_stored(self, gain_mwh: float, reference_price: float) -> None:
        self.count("stored", gain_mwh, -self.worth(reference_price))

    def worth(self, price: float) -> float:
        efficiency = self.settings.discharge_efficiency * self.settings.efficiency_curve[-1][1]
        return max(price - self.settings.marginal_cost, 0.0) * efficiency

    def _field_mw(self, step: int) -> float:
        return self.settings.field_mw * min(self._sun.truth(step), 1.0)

    def _starting_mw(self) -> float:
        """The heat that would finish a start in the coming interval, if the block is ordered on."""
        needed_mwh = self._warming_mwh if self.commitment.is_on else self.settings.start_heat_mwh
        return needed_mwh / self._step_hours

    def _most_heat_mw(self, field_mw: float) -> float:
        stored_mw = self._store.kept_mwh(self._step_hours)[0] * self.settings.discharge_efficiency / self._step_hours
        return field_mw + min(float(stored_mw), self._storage_mw)

    def _most_mw(self, field_mw: float) -> float:
        """The output that the field and the store can keep up for one interval. None below the block's least load."""
        heat_mw = self._most_heat_mw(field_mw) - self._starting_mw()
        return float(np.interp(heat_mw, self._heat_mw, self._power_mw)) if heat_mw > self._heat_mw[0] - 1e-6 else 0.0
