"""The scenario's `dso` section, and what a regime of network access may do."""

from collections.abc import Callable, Sequence
from typing import Annotated

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveInt

from feedermarket.agents.context import Zones
from feedermarket.agents.messages import Auction, Envelope, Request
from feedermarket.core.record import Record
from feedermarket.core.registry import Registry
from feedermarket.core.settings import ClockTime, Settings
from feedermarket.grid.fairness import RULES
from feedermarket.grid.limits import Limits
from feedermarket.grid.powerflow import PowerFlow
from feedermarket.grid.switchgear import Switchgear
from feedermarket.markets.auction import Clearing, clear
from feedermarket.markets.orders import Orders
from feedermarket.series.timegrid import Horizon, TimeGrid

ACCESS: "Registry[Callable[[DsoSettings, PowerFlow, Limits, TimeGrid, Record], AccessRegime]]" = Registry(
    "kind of network access", "feedermarket.agents.access"
)


class DsoSettings(Settings):
    access: Annotated[str, AfterValidator(ACCESS.check_name)] = "envelopes"
    rule: Annotated[str, AfterValidator(RULES.check_name)] = "proportional"
    emergency_curtailment: bool = True
    gate: ClockTime = "10:00"
    """When the next day's envelopes are published."""
    envelope_minutes: PositiveInt = 30
    """The length of an envelope. Each is worked out again just before it begins."""
    request_quantile: Annotated[float, Field(ge=0.5, lt=1)] = 0.99
    voltage_margin_pu: NonNegativeFloat = 0.003
    """Kept free of envelopes, for the error in the forecast of inflexible load."""
    loading_margin_percent: Annotated[float, Field(ge=0, lt=100)] = 3.0


class AccessRegime:
    """The defaults leave the network open: no limits, and one price."""

    issues_envelopes = False

    def __init__(self, settings: DsoSettings, flow: PowerFlow, limits: Limits, grid: TimeGrid, record: Record) -> None:
        self.settings, self.flow, self.grid, self.record = settings, flow, grid, record
        self.limits = limits.tightened(settings.voltage_margin_pu, settings.loading_margin_percent)
        """The limits to plan for, inside the DSO's margin."""
        self.switchgear = Switchgear(flow)
        self.zones = Zones()

    def envelopes(self, horizon: Horizon, requests: Sequence[Request]) -> list[Envelope]:
        """One for each request."""
        raise NotImplementedError

    def clear(self, auction: Auction, orders: Orders) -> Clearing:
        return clear(orders, auction.products.periods, auction.rules)
