"""The scenario's `dso` section, and what a regime of network access may do."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    ModelWrapValidatorHandler,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    ValidationInfo,
    field_serializer,
    field_validator,
    model_validator,
)

from feedermarket.access.connections import Connections, ConnectionSettings
from feedermarket.compat.clearing import ReleasedClearing
from feedermarket.core import own_settings
from feedermarket.core.arrays import Array
from feedermarket.core.record import Record
from feedermarket.core.registry import Registry
from feedermarket.core.settings import ClockTime, Name, Settings, Share
from feedermarket.grid.controls.converters import SoftOpenPoints, SoftOpenPointSettings
from feedermarket.grid.controls.switchgear import Switchgear
from feedermarket.grid.envelopes.fairness import RULES
from feedermarket.grid.envelopes.worst_case import Safety
from feedermarket.grid.limits import Limits
from feedermarket.grid.model import NetworkModel
from feedermarket.grid.voltage_response import InverterSettings
from feedermarket.information.context import Context, Zones
from feedermarket.information.messages import Envelope, Request, Use
from feedermarket.information.parties import Interface, MarketOperator, NetworkOperator, PassiveCustomers, Trader
from feedermarket.operation.plant import Connected
from feedermarket.series.rolling import forget_before
from feedermarket.series.timegrid import Horizon, TimeGrid
from feedermarket.services.reserves.provider import Aggregator, Owner
from feedermarket.settlement.ledger import DSO
from feedermarket.strategies.scheduler import Scheduler

ACCESS: "Registry[Callable[[DsoSettings, NetworkModel, Limits, TimeGrid, Record], AccessRegime]]" = Registry(
    "kind of network access", "feedermarket.access.regimes"
)


class DsoSettings(Settings):
    access: Annotated[str, AfterValidator(ACCESS.check_name)] = "envelopes"
    rule: Annotated[str, AfterValidator(RULES.check_name)] = "proportional"
    rule_settings: dict[str, Any] = Field(default={}, validate_default=True, exclude=True)
    """For a rule of your own. Usually written with its name, as in `rule: {kind: NAME, floor: 0.2}`."""
    safety: Safety = "any_use"
    """What envelopes are checked for. `all_at_limit`, all exporting or all importing in full, can be unsafe."""
    requests: Literal["plan", "capability"] = "plan"
    """Whether envelopes serve what owners mean to use first, or are shared among all that their devices could do. A
    member's day-ahead plan is made at market prices, whatever its scheme. Headroom for fast frequency response is no
    part of a plan."""
    limit: Literal["site", "devices"] = "site"
    """What an envelope or a static limit applies to: the net flow at the owner's meter, or its controllable devices."""
    emergency_curtailment: bool = True
    inverters: InverterSettings | None = None
    """Volt-var and volt-watt: `as4777`, `ieee1547`, or curves of your own."""
    gate: ClockTime = "10:00"
    """When the next day's envelopes are published."""
    envelope_minutes: PositiveInt = 30
    """The length of an envelope. Each is worked out again just before it begins."""
    request_quantile: Annotated[float, Field(ge=0.5, lt=1)] = 0.99
    """Requests allow for the forecasts' errors up to this quantile."""
    voltage_margin_pu: NonNegativeFloat = 0.003
    """Kept free, for the error in the forecast of inflexible load."""
    loading_margin_percent: Annotated[float, Field(ge=0, lt=100)] = 3.0
    weights: Literal["equal", "size", "emissions"] = "equal"
    """What makes one connection's claim greater than another's under the rule. With `size` the weight is its rating,
    or else its larger request. With `emissions` it is 1 / (1 + e / 0.1) for exports, where e is its devices' mean
    t/MWh."""
    emissions_t_per_mwh: dict[Name, NonNegativeFloat] = {"generator": 0.7}
    """By an asset's name, or else its kind. Others emit nothing."""
    memory: Annotated[float, Field(ge=0, le=20)] = 0.0
    """Multiplies a weight by exp(memory·the share of its requests refused so far)."""
    alpha: Annotated[float, Field(ge=0.1, le=10)] = 1.0
    """The `nash` rule's aversion to inequality. At 1 it sums logarithms."""
    firm: bool = False
    """Whether the DSO pays when it cuts a day-ahead envelope."""
    connections: tuple[ConnectionSettings, ...] = ()
    request_factors: dict[Name, PositiveFloat] = {}
    """By VPP: what it multiplies its own and its members' true requests by. A known rating caps a request."""
    reactive_control: bool = False
    """Whether connections give reactive power to make room. A device that has failed or is off takes its share out
    of the rating. A rule of your own gets the controls that `proportional` would choose."""
    min_power_factor: Annotated[float, Field(ge=0.1, le=1)] = 0.8
    soft_open_points: tuple[SoftOpenPointSettings, ...] = ()
    """Under envelopes each holds one setting for the period, at which imports keep what they would get without it."""
    tap_changers: tuple[int, ...] = ()
    """The transformers whose taps the DSO moves, by pandapower's index."""
    light_load_share: Share = 0.25
    """Under `static` access: the share of the network's own load that limits are worked out for, beside all of it."""
    power_flow: Literal["ac", "dc"] = "ac"
    """The network model under `nodal_prices`, `flexibility_market` and `integrated`. Delivery is always AC."""
    scarcity_price: PositiveFloat = 1000.0
    """Under those three: what a limit that no order can mend adds to the price at the bus that affects it most. It is
    also the highest bid for an envelope."""
    redispatch: Literal["market", "cost_based"] = "market"
    """Under `flexibility_market`: whether the DSO chooses and pays by the bids, or by the devices' audited costs."""

    @model_validator(mode="wrap")
    @classmethod
    def _split_rule(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        return handler(own_settings.name_apart(data, "rule"))

    @field_validator("rule_settings")
    @classmethod
    def _fit_the_rule(cls, settings: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        return own_settings.checked(RULES, "rule", settings, info)

    @field_serializer("rule")
    def _join_rule(self, name: str) -> Any:
        return own_settings.written(name, self.rule_settings)

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if len({each.name for each in self.soft_open_points}) < len(self.soft_open_points):
            raise ValueError("two soft open points have the same name")
        if self.reactive_control and self.inverters is not None:
            raise ValueError("an inverter cannot follow both `reactive_control` and the curves of `inverters`")
        if self.power_flow == "dc" and self.controls:
            raise ValueError(f"`{self.controls[0]}` needs `power_flow: ac`")
        return self

    @property
    def controls(self) -> list[str]:
        """The keys of the network controls that are switched on."""
        return [key for key in ("reactive_control", "soft_open_points", "tap_changers") if getattr(self, key)]


@dataclass(frozen=True)
class Feeder:
    """The agents that a regime of access and a mechanism deal with."""

    context: Context
    """The rules, the clock and the forecasts."""
    tso: Interface
    """The interface to upstream."""
    dmo: MarketOperator
    """The market's operator."""
    dso: NetworkOperator
    """The network's operator."""
    retailer: PassiveCustomers
    """The party of the network's own customers."""
    vpps: Sequence[Aggregator]
    """Each has its `members`."""
    suppliers: Sequence[Trader]
    """Every party that answers for customers' meters: the VPPs first, and the retailer."""
    groups: Sequence[Connected] = ()
    """Connections that are no VPP's or member's portfolio, and have no scheduler."""

    @property
    def owners(self) -> list[Owner]:
        """One for each portfolio."""
        return [each for vpp in self.vpps for each in (vpp, *vpp.members)]

    @property
    def schedulers(self) -> list[Scheduler]:
        """One for each of the owners."""
        return [owner.scheduler for owner in self.owners]


class AccessRegime(ReleasedClearing):
    """The DSO's policy, and the controls that it runs the network with. The defaults set no limits."""

    mechanism = "auction"
    """The name of the DMO's mechanism that goes with it."""
    issues_envelopes = False
    """Whether `envelopes` is called at the DSO's gates."""
    uses_controls = False
    """Whether it uses the DSO's taps, soft open points and reactive control."""

    def __init__(
        self, settings: DsoSettings, flow: NetworkModel, limits: Limits, grid: TimeGrid, record: Record
    ) -> None:
        self.settings, self.flow, self.grid, self.record = settings, flow, grid, record
        self.limits = limits.tightened(settings.voltage_margin_pu, settings.loading_margin_percent)
        """The limits to plan for, inside the DSO's margin."""
        self.switchgear = Switchgear(flow)
        self.zones = Zones()
        """The places that orders name. A mechanism may divide them further."""
        self.tap_ranges = {trafo: flow.tap_range(trafo) for trafo in settings.tap_changers}
        self.converters = SoftOpenPoints(settings.soft_open_points, flow.terminals)
        self.setpoints: Array = np.zeros(len(self.converters))
        """Of the soft open points, now."""
        self.device_names = np.array(
            [f"{each.name}_{end}" for each in settings.soft_open_points for end in ("from", "to")], object
        )

    def open(self, feeder: Feeder) -> None:
        """Called once, when all agents exist."""
        self.feeder = feeder
        self.connections = Connections(
            [each.portfolio for each in feeder.owners], self.settings.connections, feeder.groups
        )
        if not self.uses_controls:
            for key in self.settings.controls:
                self.record.warn(f"`dso.{key}` has no effect under the access '{self.settings.access}'")
        elif self.settings.reactive_control:
            self.connections.rating_mva[self._setting_own_mvar("gives the DSO no reactive power")] = np.nan
            self.connections.equip()
        for key, is_set in (("firm", self.settings.firm), ("safety", self.settings.safety != "any_use")):
            if is_set and not self.issues_envelopes:
                self.record.warn(f"`dso.{key}` has no effect under the access '{self.settings.access}'")
        if self.settings.redispatch != "market" and self.mechanism != "redispatch":
            self.record.warn(f"`dso.redispatch` has no effect under the access '{self.settings.access}'")
        self.inverter_mva: Array = np.zeros(len(self.connections))
        """The rating of each connection that follows the curves of `dso.inverters`."""
        if self.settings.inverters is not None:
            stated_mva = self.connections.stated_rating_mva
            self.inverter_mva = np.where(np.isnan(stated_mva), self.connections.generating_mw, stated_mva)
            self.inverter_mva[self._setting_own_mvar("follows no curve for its reactive power")] = 0.0

    def _setting_own_mvar(self, effect: str) -> Array:
        """By connection. An inverter cannot follow both its VPP's set-point and the DSO's rule."""
        connections, is_own = self.connections, np.zeros(len(self.connections), bool)
        for vpp in self.feeder.vpps:
            for bus in vpp.reactive_buses:
                is_own |= (connections.agents == vpp.name) & (connections.buses == bus)
                self.record.warn(f"{vpp.name} at bus {bus} {effect}, since it sets its own")
        return is_own

    def requests(self, now: int, horizon: Horizon) -> list[Request]:
        """From each of `connections.groups`."""
        return [group.request(now, horizon, self.settings.request_quantile) for group in self.connections.groups]

    def envelopes(self, now: int, horizon: Horizon, requests: Sequence[Request]) -> list[Envelope]:
        """One for the request of each of `connections.groups`. The last request is the retailer's."""
        raise NotImplementedError

    def after_curtailment(self, step: int, use_mw: Array, curtailed_mw: Array) -> None:
        """Called in each interval, with arrays that begin with the connections."""

    def settle(self, day: int) -> None:
        """Called at midnight, before the VPPs do their accounts."""
        forget_before(self, self.grid.day_start(day + 1))

    def devices(self) -> list[dict[str, Any]]:
        """The DSO's rows of the `assets` table."""
        ratings_mva = np.repeat([each.rating_mva for each in self.settings.soft_open_points], 2)
        return [
            {"agent": DSO, "party": DSO, "asset": name, "kind": "soft_open_point", "bus": bus, "rating_mw": rating}
            for name, bus, rating in zip(self.device_names, self.converters.buses.tolist(), ratings_mva, strict=True)
        ]

    def devices_use(self) -> Use:
        """The soft open points at their set-points. One with an end cut off stops."""
        buses = self.converters.buses
        live = ~np.isin(buses, self.switchgear.cut_off_buses).reshape(-1, 2).any(1)
        return Use(buses, self.converters.terminal_mva(self.setpoints * live.repeat(3)), np.zeros(len(buses)))

    def run_devices(self, step: int) -> Use:
        """Meter that use."""
        use = self.devices_use()
        power = {"p_mw": use.fixed_mva.real, "q_mvar": use.fixed_mva.imag}
        self.record.add("meter", step, agent=DSO, asset=self.device_names, bus=use.buses, **power, energy_mwh=np.nan)
        return use

    def taps_in_force(self) -> dict[int, int]:
        """The position of each of the DSO's tap changers."""
        return {trafo: self.switchgear.tap_position(trafo) for trafo in self.tap_ranges}

    def flow_with(self, taps: dict[int, int], is_present: bool) -> NetworkModel:
        """Lines that are out now are taken to be back in any later period."""
        return self.switchgear.flow_with(self.switchgear.taps | taps, self.switchgear.lines if is_present else {})
