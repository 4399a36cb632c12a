"""What agents tell each other. Injection and selling are positive, and the period is an array's last axis."""

from dataclasses import dataclass, field

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.incentives.scheme import MemberPrices
from feedermarket.markets.auction import Rules
from feedermarket.markets.curves import Steps
from feedermarket.markets.storage_orders import LinkedOrders
from feedermarket.series.timegrid import Horizon

PREDISPATCH = "predispatch"
"""The market and session of an auction that has no products, and only looks ahead."""


@dataclass(frozen=True)
class Request:
    """To the DSO, by bus: the most that controllable devices could do, and the forecast of the inflexible rest."""

    agent: str
    """Who asks."""
    buses: Array
    """One for each row of the arrays."""
    export_mw: Array
    """The most that its controllable devices could inject."""
    import_mw: Array
    """The most that they could take."""
    fixed_mva: Array
    """The forecast of its inflexible injection, as complex power."""
    planned_mw: Array | None = None
    """Export, then import: the part that the owner means to use if no envelope binds. Left out, all of it."""
    fixed_range_mw: Array | None = None
    """The highest, then the lowest inflexible injection that it expects. Left out, the forecast."""
    in_use_mw: Array | None = None
    """Export, then import: the capability of the devices that its plan moves that way at some time. Left out, all."""


@dataclass(frozen=True)
class Envelope:
    """From the DSO, by bus of the request, which it restates in the terms of its limits."""

    request: Request
    """The request that it answers."""
    horizon: Horizon
    """The periods that it covers."""
    export_mw: Array
    """The limit on export, by bus and period."""
    import_mw: Array
    """The limit on import, as a positive size."""
    at_meter: bool = False
    """Whether it limits the net flow at the meter, and not the controllable devices alone."""


@dataclass(frozen=True)
class Auction:
    """One session of a market."""

    market: str
    """`day_ahead`, `intraday` or `real_time`, or `predispatch` for a round that only looks ahead."""
    session: str
    """Its name in the market's design."""
    now: int
    """The step at which its gate closes."""
    products: Horizon
    """The periods that it sells."""
    rules: Rules = field(default_factory=Rules)
    """Filled in by the DMO from the market's design."""
    horizon: Horizon | None = None
    """Where it takes storage orders: its products, and the periods before and after them that it clears as advice."""

    def products_in(self, horizon: Horizon) -> slice:
        first = (self.products.first_step - horizon.first_step) // horizon.steps_per_period
        return slice(first, first + (self.products.end_step - self.products.first_step) // horizon.steps_per_period)


@dataclass(frozen=True)
class LinkedAward:
    """Over an auction's whole horizon. Only the periods of its products are traded."""

    site_mwh: Array
    imported_mwh: Array
    """What the feeder as a whole buys upstream."""


@dataclass(frozen=True)
class Award:
    """From the DMO, by zone and product."""

    auction: Auction
    """The one that has cleared."""
    sold_mwh: Array
    """What the party sold, less what it bought."""
    prices: Array
    """The clearing prices."""
    accepted_mwh: Array
    """For each of the party's orders."""
    upstream: Array | None = None
    """By product, as published."""
    linked: LinkedAward | None = None
    """For a party that sent storage orders. `sold_mwh` includes what they sold."""


@dataclass(frozen=True)
class ReserveOffer:
    """By product and period. Prices are per MW and hour."""

    offered_mw: Array
    price: Array


@dataclass(frozen=True)
class Call:
    """From a VPP to a member: what may be changed now, and on what terms."""

    auction: Auction
    horizon: Horizon
    terms: MemberPrices


@dataclass(frozen=True)
class SiteOffer:
    """What an owner's devices allow, and at what cost. Any use within it can be delivered if the forecasts hold."""

    window: Horizon
    """The planning periods that it covers. The next three arrays are by bus and by these."""
    planned_mw: Array
    """The owner's own choice for its controllable devices."""
    base_mw: Array
    """What they inject if the stores and steps sell nothing."""
    fixed_mw: Array
    premium: Array
    """By bus and product: how far the owner expects its price to lie above the interface's."""
    linked: LinkedOrders

    def controllable_mw(self, site_mwh: Array) -> Array:
        periods = self.window.periods // self.linked.periods
        controllable_mw: Array = self.base_mw + site_mwh.repeat(periods, axis=1) / (periods * self.window.period_hours)
        return controllable_mw


@dataclass(frozen=True)
class Offer:
    """From a member, over the call's horizon: its own best plan, and how far and at what cost it would leave it."""

    buses: Array
    """Where its devices are."""
    baseline_mw: Array
    """Its planned injection, by bus and period."""
    steps: Steps
    """Moves in any one period."""
    sites: SiteOffer | None = None
    """The same freedom across periods, in a forward round."""
    restated_mw: float = 0.0
    """In real time: the change of its target that it takes at the session's price."""
    former_range_mw: Array | None = None
    """After it has widened a margin: the day-ahead range that the old margins would give on these forecasts."""
    cost: float = 0.0
    """Where the VPP has put another use of the offer in the baseline's place: what that costs more."""
    waiting_mw: Array | None = None
    """In a forward round, by bus: the part of the baseline that it leaves for a later one."""

    @property
    def range_mw(self) -> Array:
        """The highest, then the lowest injection that it offers in each period."""
        steps, periods = self.steps, self.baseline_mw.shape[1]
        moves_mw = [np.bincount(steps.period, side(steps.move_mw, 0.0), periods) for side in (np.maximum, np.minimum)]
        range_mw: Array = self.baseline_mw.sum(0) + np.array(moves_mw)
        return range_mw


@dataclass(frozen=True)
class Use:
    """What an agent's devices are about to inject in one interval, by bus."""

    buses: Array
    fixed_mva: Array
    controllable_mw: Array
    support_mvar: Array | None = None
    """Reactive power that is turned down with the controllable power."""
    dependent_mva: Array | None = None
    """Two rows: the parts of `fixed_mva` that have a constant impedance, and a constant current."""
