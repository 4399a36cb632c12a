"""What a bidding strategy is, and the supply curve that it starts from."""

from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny

from feedermarket.core.arrays import Array
from feedermarket.core.registry import Registry
from feedermarket.core.settings import Settings
from feedermarket.information.context import Context
from feedermarket.information.messages import Auction, Award, Offer, SiteOffer
from feedermarket.markets.curves import Curve, Steps
from feedermarket.markets.orders import Orders
from feedermarket.problems.portfolio import Task
from feedermarket.strategies.scheduler import Schedule, Scheduler
from feedermarket.strategies.site_offers import best_use, linked_orders, premium_by_zone, site_offer

_SMALLEST_SHARE = 0.1


def price_size(price: Array, context: Context) -> Array:
    """What shares of a price are taken of, so that they also move a price of zero."""
    size: Array = np.maximum(np.abs(price), _SMALLEST_SHARE * context.forecaster.price_scale)
    return size


@dataclass(frozen=True)
class BidContext:
    """What a VPP has at hand when it bids."""

    context: Context
    """The rules, the clock and the forecasts."""
    auction: Auction
    """The auction to bid in."""
    task: Task
    """Its problem at the expected prices. A strategy may solve changed copies."""
    scheduler: Scheduler
    """`scheduler.schedule(task)` gives its best plan."""
    position_mw: Array
    """What it has sold so far, less what it has bought, by zone and product."""
    position_ahead_mw: Array | None = None
    """The same over the auction's whole horizon."""
    sent: list[SiteOffer] = field(default_factory=list)
    """The offers behind the last `storage_orders`: the VPP's own, and then each member's."""

    @property
    def auctioned(self) -> Array:
        """Which of the task's periods are being sold."""
        return self.task.outlook.horizon.within(self.auction.products.first_step, self.auction.products.end_step)

    @property
    def expected_price(self) -> Array:
        """The price that it expects in this auction, by product."""
        return self.context.forecaster.expected(self.auction.market, self.auction.products)

    def task_at(self, price: Array) -> Task:
        """The problem if the products were expected to clear at these prices."""
        task = self.task
        by_period = price[self.auction.products.period_of(task.outlook.horizon.starts)]
        quotes = self.context.market.spreads.of(self.auction.market).around(by_period)
        buy_price, sell_price = np.where(self.auctioned, quotes, (task.buy_price, task.sell_price))
        changed = replace(task, buy_price=buy_price, sell_price=sell_price)
        return replace(changed, offers=self._offers_at(changed)) if task.offers else changed

    def storage_orders(self, schedule: Schedule) -> Orders:
        """Its own and its members' stores as storage orders, beside the other devices at their sites.

        Where the auction takes none, or there is no store, these are the orders of the plan's `curve`.
        """
        horizon, members = self.auction.horizon, [offer.sites for offer in self.task.offers if offer.sites is not None]
        if horizon is not None and self.position_ahead_mw is not None:
            self.sent[:] = [site_offer(self.scheduler, schedule, horizon), *members]
            if not self.auction.products.periods or any(len(offer.linked.stores.site) for offer in self.sent):
                return linked_orders(self.sent, self.position_ahead_mw * horizon.period_hours, self.context)
        return self.curve(schedule).orders(self.context.market)

    def curve(self, schedule: Schedule) -> Curve:
        """The VPP's own plan and its members' baselines, with all their steps, over the auction's products."""
        plan, zones, products = schedule.plan, self.context.zones, self.auction.products
        horizon, offers = plan.outlook.horizon, schedule.offers
        planned_mw = zones.sum(self.scheduler.portfolio.buses, plan.injection_mw)
        for offer in offers:
            planned_mw += zones.sum(offer.buses, offer.baseline_mw)
        parts = [schedule.steps, *(offer.steps for offer in offers)]
        inside = horizon.within(products.first_step, products.end_step)
        steps = Steps.join(parts)
        steps = steps.where(inside[steps.period])
        planned_mwh = (
            planned_mw[:, inside].reshape(len(planned_mw), products.periods, -1).sum(-1) * horizon.period_hours
        )
        return Curve(
            planned_mwh=planned_mwh - self.position_mw * products.period_hours,
            product=products.period_of(horizon.starts[steps.period]),
            zone=zones.of(steps.bus),
            move_mwh=np.multiply(steps.move_mw, horizon.period_hours),
            price=steps.price,
        )

    def _offers_at(self, task: Task) -> list[Offer]:
        """The members' offers, each with its best use at a task's prices as its baseline, and no steps."""
        offers = [offer.sites for offer in task.offers if offer.sites is not None]
        window, products = offers[0].window, offers[0].linked.periods
        inside, premium = (
            task.outlook.horizon.within(window.first_step, window.end_step),
            premium_by_zone(offers, self.context),
        )

        def use_at(each: Task) -> tuple[list[Array], float]:
            quotes = np.array([each.buy_price, each.sell_price])[:, inside].reshape(2, products, -1).mean(-1)
            return best_use(offers, np.zeros(premium.shape), quotes, premium, self.context)

        (uses_mw, cost), changed = use_at(task), []
        extra_cost = (cost - use_at(self.task)[1]) / len(offers)
        for offer, sites, use_mw in zip(task.offers, offers, uses_mw, strict=True):
            baseline_mw = offer.baseline_mw.copy()
            baseline_mw[:, inside] = sites.fixed_mw + use_mw
            changed.append(replace(offer, baseline_mw=baseline_mw, steps=Steps.none(), cost=extra_cost))
        return changed


class Bidder:
    """One VPP's strategy. It may keep state between auctions."""

    takes_part_in_predispatch = False
    """Whether `orders` is also called for a pre-dispatch, in a design with no forward auction. That has no products,
    and takes only `desk.storage_orders`."""

    def orders(self, desk: BidContext) -> Orders:
        """For a forward auction, or a round of the continuous market."""
        raise NotImplementedError

    def real_time_orders(self, desk: BidContext, curve: Curve) -> Orders:
        """`curve` is what the devices can do in the coming interval, at cost. By default all of it is bid as it is.

        Whatever is accepted, the devices make the cheapest moves on that curve that come nearest to it.
        """
        return curve.orders(desk.context.market)

    def learn(self, award: Award) -> None:
        """Called with the result of each forward auction, and with an empty award after each continuous round."""


def trades_in_real_time(bidder: Bidder) -> bool:
    """Whether it has a way of its own. A released bidder need not even be a subclass."""
    return getattr(type(bidder), "real_time_orders", Bidder.real_time_orders) is not Bidder.real_time_orders


def real_time_orders(bidder: Bidder, desk: BidContext, curve: Curve) -> Orders:
    return (bidder if trades_in_real_time(bidder) else Bidder()).real_time_orders(desk, curve)


class BiddingSettings(Settings):
    """A strategy's keys in the scenario. A subclass adds its own as pydantic fields."""

    kind: str
    """Its registered name, or `module:name` for your own."""

    def create(self) -> Bidder:
        """Called once for each VPP."""
        raise NotImplementedError


BIDDING: Registry[type[BiddingSettings]] = Registry("bidding strategy", "feedermarket.strategies.bidding")
AnyBidding = Annotated[SerializeAsAny[BiddingSettings], BeforeValidator(BIDDING.parse)]
