"""What each role decides, and what it knows beside the public prices."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from feedermarket.access.regimes.envelopes import Envelopes
from feedermarket.agents.member import Member
from feedermarket.agents.vpp import Vpp
from feedermarket.core.errors import InputError, suggest
from feedermarket.envs.observations import PLANT, plant_values
from feedermarket.settlement.ledger import DSO
from feedermarket.simulation.model import Simulation
from feedermarket.simulation.timetable import Gate
from feedermarket.strategies.bidding.shifted import ShiftedBidder

_AUCTIONS = frozenset({"day_ahead", "intraday", "continuous", "real_time"})


@dataclass(frozen=True)
class Decision:
    """An action has one number from -1 to 1 for each decision. 0 is the scenario's own value, from which the decision
    moves in a straight line to either end of its range.
    """

    name: str
    usual: float
    lowest: float
    highest: float

    def at(self, action: float) -> float:
        end = max(self.highest, self.usual) if action > 0 else min(self.lowest, self.usual)
        return self.usual + abs(action) * (end - self.usual)


class Learner(Protocol):
    observed: ClassVar[tuple[str, ...]]
    decisions: tuple[Decision, ...]
    gates: frozenset[str]
    """The kinds of gate at which its decisions count."""

    def observe(self, gate: Gate) -> list[float]: ...

    def decide(self, *values: float) -> None:
        """One for each decision. They hold until the next call."""


class VppLearner:
    """A VPP sees its own assets and its whole position, and nothing inside its members. It decides its `markup`, its
    `withheld_share` and its `request_factor`.
    """

    observed: ClassVar[tuple[str, ...]] = ("position_mw", *PLANT)

    def __init__(self, simulation: Simulation, vpp: Vpp) -> None:
        access = simulation.dso.access
        self._vpp, self._access = vpp, access if isinstance(access, Envelopes) else None
        self._bidder = vpp.bidder = vpp.bidder if isinstance(vpp.bidder, ShiftedBidder) else ShiftedBidder(vpp.bidder)
        self.gates = _AUCTIONS | {"envelopes"}
        self.decisions: tuple[Decision, ...] = (
            Decision("markup", self._bidder.markup, -1.0, 1.0),
            Decision("withheld_share", self._bidder.withheld_share, 0.0, 1.0),
            Decision("request_factor", access.settings.request_factors.get(vpp.name, 1.0), 0.25, 4.0),
        )

    def observe(self, gate: Gate) -> list[float]:
        position_mw = self._vpp.position_mw.over(gate.products).sum() / gate.products.periods
        return [position_mw, *plant_values(self._vpp.portfolio, gate)]

    def decide(self, *values: float) -> None:
        self._bidder.markup, self._bidder.withheld_share, factor = values
        if self._access is not None:
            self._access.set_request_factor([each.owner for each in self._vpp.portfolios], factor)


class MemberLearner:
    """A member sees its devices and its target. It decides its `declared_flexibility` and its `baseline_inflation`."""

    observed: ClassVar[tuple[str, ...]] = ("target_mw", *PLANT)

    def __init__(self, member: Member) -> None:
        self._member, self.gates = member, _AUCTIONS | {"plan"}
        self.decisions: tuple[Decision, ...] = (
            Decision("declared_flexibility", member.declared_flexibility, 0.0, 2.0),
            Decision("baseline_inflation", member.baseline_inflation, -1.0, 1.0),
        )

    def observe(self, gate: Gate) -> list[float]:
        return [self._member.target_mw.over(gate.products).mean(), *plant_values(self._member.portfolio, gate)]

    def decide(self, *values: float) -> None:
        self._member.declared_flexibility, self._member.baseline_inflation = values


class DsoLearner:
    """The DSO sees its forecast of the network's own customers, and the last interval's power flow. It decides its
    `voltage_margin_pu` and its `loading_margin_percent`.
    """

    observed: ClassVar[tuple[str, ...]] = (
        *("passive_mw", "last_export_mw", "last_losses_mw"),
        *("last_min_voltage_pu", "last_max_voltage_pu", "last_max_loading_percent"),
    )

    def __init__(self, simulation: Simulation) -> None:
        access, settings = simulation.dso.access, simulation.settings.dso
        if not (isinstance(access, Envelopes) and access.follows_plans):
            raise InputError(f"agents: the DSO decides on envelopes, and the access '{settings.access}' renews none")
        self._simulation, self._access, self.gates = simulation, access, frozenset({"envelopes"})
        self.decisions: tuple[Decision, ...] = (
            Decision("voltage_margin_pu", settings.voltage_margin_pu, 0.0, 0.02),
            Decision("loading_margin_percent", settings.loading_margin_percent, 0.0, 30.0),
        )

    def observe(self, gate: Gate) -> list[float]:
        simulation, state = self._simulation, self._simulation.grid_state
        passive_mw = simulation.retailer.request(gate.step, gate.products).fixed_mva.real.sum(0).mean()
        if state is None:
            return [passive_mw, 0.0, 0.0, 1.0, 1.0, 0.0]
        tables = simulation.dso.flow.tables(state)
        voltage_pu, loading_percent = tables["buses"]["vm_pu"], tables["branches"]["loading_percent"]
        extremes = np.nanmin(voltage_pu), np.nanmax(voltage_pu), np.nanmax(loading_percent, initial=0.0)
        return [passive_mw, state.export_mw, state.losses_mw, *extremes]

    def decide(self, *values: float) -> None:
        self._access.plan_within(self._simulation.settings.network.limits.tightened(*values))


def learner_named(simulation: Simulation, name: str) -> Learner:
    if name == DSO:
        return DsoLearner(simulation)
    owners: dict[str, Vpp | Member] = {each.name: each for vpp in simulation.vpps for each in (vpp, *vpp.members)}
    if name not in owners:
        advice = suggest(name, [*owners, DSO])
        raise InputError(f"agents: '{name}' is no VPP with assets or members, no member, and not the DSO; {advice}")
    if simulation.settings.dso.access == "integrated":
        raise InputError(f"agents: under the access 'integrated' one planner decides, and {name} has no choice")
    owner = owners[name]
    return VppLearner(simulation, owner) if isinstance(owner, Vpp) else MemberLearner(owner)
