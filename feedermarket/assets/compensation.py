"""Sources of reactive power alone: synchronous condensers and capacitor banks."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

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
from feedermarket.core.arrays import Array
from feedermarket.optimize.program import BlockView
from feedermarket.series.timegrid import Horizon

_HIGHEST_VOLTAGE_PU = 1.2


class Compensator(Asset):
    """Its block has `reactive[t]`, which a VPP's reactive control turns into its set-point."""

    units = 1
    most_mvar = 0.0
    voltage_pu = 1.0
    """At its bus, in the last interval delivered."""

    def room(self, view: BlockView, outlook: Outlook, plan: AssetPlan) -> Flexibility:
        return Flexibility(*np.zeros((4, 1, *plan.power_mw.shape)))

    def follow_mvar(self, step: int, setpoint_mvar: float, power_mw: float) -> float:
        return setpoint_mvar * (1 - self.lost_share)


@ASSETS.register("synchronous_condenser")
class CondenserSettings(AssetSettings):
    rating_mvar: PositiveFloat
    """Either way."""
    losses_mw: NonNegativeFloat = 0.0
    """Taken from the network while it spins."""
    commitment: CommitmentSettings = CommitmentSettings()

    def create(self, site: Site) -> list[Asset]:
        return [Condenser(self, site)]


class Condenser(Compensator):
    def __init__(self, settings: CondenserSettings, site: Site) -> None:
        super().__init__(settings)
        self.settings, self.most_mvar = settings, settings.rating_mvar
        self.commitment = Commitment(settings.commitment, site.time_grid.step_hours, settings.rating_mvar)

    def request_mw(self, now: int, horizon: Horizon, quantile: float) -> tuple[float, float]:
        return 0.0, self.settings.losses_mw

    def formulate(self, block: Any, frame: Frame) -> None:
        """A synchronous condenser is committed like a generator, and takes its losses while it spins.

        |reactive[t]| ≤ rating·on[t]        power[t] = -losses·on[t]
        """
        periods = range(frame.periods)
        self.commitment.formulate(block, frame)
        block.reactive = pyo.Var(periods)
        block.range = pyo.Constraint(
            [1, -1], periods, rule=lambda b, sign, t: sign * b.reactive[t] <= self.most_mvar * b.on[t]
        )
        block.power = pyo.Expression(periods, rule=lambda b, t: -self.settings.losses_mw * b.on[t])

    def prepare(self, view: BlockView, outlook: Outlook) -> None:
        horizon = outlook.horizon
        self.commitment.prepare(view, outlook, np.broadcast_to(self.available_share(horizon) > 0, horizon.periods))

    def plan(self, view: BlockView, outlook: Outlook) -> AssetPlan:
        on = self.commitment.plan(view, outlook)
        return AssetPlan(-self.settings.losses_mw * on[None], None, {"on": on})

    def adopt(self, view: BlockView, outlook: Outlook, plan: AssetPlan, take_price: Array, give_price: Array) -> None:
        self.commitment.adopt(outlook, plan.details["on"])

    def follow(self, step: int, setpoint_mw: Array) -> Array:
        return np.array([-self.settings.losses_mw * self.commitment.ordered_on])

    def deliver(self, step: int, power_mw: Array) -> None:
        self.commitment.deliver(step, self)


@ASSETS.register("capacitor_bank")
class CapacitorBankSettings(AssetSettings):
    rating_mvar: PositiveFloat
    """With every step switched in, at 1 pu."""
    steps: PositiveInt = 1

    def create(self, site: Site) -> list[Asset]:
        return [CapacitorBank(self)]


class CapacitorBank(Compensator):
    def __init__(self, settings: CapacitorBankSettings) -> None:
        super().__init__(settings)
        self.settings, self.most_mvar = settings, settings.rating_mvar * _HIGHEST_VOLTAGE_PU**2
        self._step_mvar = settings.rating_mvar / settings.steps
        self._adopted: tuple[Horizon, Array] | None = None

    def formulate(self, block: Any, frame: Frame) -> None:
        """A capacitor bank switches in a whole number of steps.

            reactive[t] = step·switched[t]·V²

        The voltage V is 1 pu in long plans, and as last measured in real time.
        """
        periods = range(frame.periods)
        block.switched = pyo.Var(periods, within=pyo.NonNegativeIntegers, bounds=(0, self.settings.steps))
        block.reactive, block.power = pyo.Var(periods), pyo.Var(periods, bounds=(0, 0))
        block.output = pyo.Constraint(periods, rule=lambda b, t: b.reactive[t] - self._step_mvar * b.switched[t] == 0)

    def prepare(self, view: BlockView, outlook: Outlook) -> None:
        able = self.available_share(outlook.horizon) > 0
        view.switched.cost[:], view.switched.upper[:] = outlook.tie_break * self._step_mvar, self.settings.steps * able
        if outlook.real_time and self._adopted is not None:
            planned, switched = self._adopted
            view.switched.pin(switched[planned.period_of(outlook.horizon.starts)] * able)
            squared = min(self.voltage_pu, _HIGHEST_VOLTAGE_PU) ** 2
            view.output.pin(self._step_mvar * view.switched.upper * (squared - 1))

    def plan(self, view: BlockView, outlook: Outlook) -> AssetPlan:
        return AssetPlan(np.zeros((1, outlook.horizon.periods)), None, {"switched": np.round(view.switched.value)})

    def adopt(self, view: BlockView, outlook: Outlook, plan: AssetPlan, take_price: Array, give_price: Array) -> None:
        self._adopted = outlook.horizon, plan.details["switched"]
