"""A virtual power plant: it plans its own assets and its members' offers together, and trades the sum."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from feedermarket.agents.dr_aggregator import DrAggregator
from feedermarket.agents.ev_aggregator import EvAggregator
from feedermarket.agents.member import MemberSettings
from feedermarket.agents.membership import Membership
from feedermarket.agents.microgrid import Microgrid
from feedermarket.agents.party import Supplier
from feedermarket.assets.asset import AnyAsset, Outlook
from feedermarket.core.arrays import Array
from feedermarket.core.errors import InputError
from feedermarket.core.settings import Name, Settings
from feedermarket.households.settings import HouseholdSettings
from feedermarket.incentives.scheme import IncentiveSettings
from feedermarket.information.context import Context
from feedermarket.information.messages import PREDISPATCH, Auction, Award, Offer, SiteOffer
from feedermarket.markets.curves import Curve
from feedermarket.markets.orders import Orders
from feedermarket.operation.portfolio import Portfolio
from feedermarket.problems.portfolio import Task
from feedermarket.problems.reactive_power import Capability
from feedermarket.series.rolling import RollingSeries
from feedermarket.series.timegrid import Horizon
from feedermarket.services.ancillary import AncillaryServices
from feedermarket.services.contract import AnyContract, SimulationView
from feedermarket.services.reserves.provider import Owner, ReserveProvider, reserve_duties
from feedermarket.settlement.imbalance import ImbalancePrices
from feedermarket.strategies.bidder import AnyBidding, BidContext, real_time_orders, trades_in_real_time
from feedermarket.strategies.bidding.marginal_cost import MarginalCostBidder
from feedermarket.strategies.bidding.storage_orders import StorageOrderBidding
from feedermarket.strategies.forecast_changes import ForecastChanges
from feedermarket.strategies.own_network import OwnNetworkSettings
from feedermarket.strategies.schedule_table import record_schedule
from feedermarket.strategies.scheduler import AnyScheduling, Schedule, SchedulerConfig
from feedermarket.strategies.scheduling.expected_value import ExpectedValue
from feedermarket.strategies.site_offers import best_use, by_offer, premium_by_zone, site_offer

_SAME_SHARE = 1e-6
MEMBER_KINDS = {role.kind: role for role in (Microgrid, EvAggregator, DrAggregator)}


class VppSettings(Settings):
    name: Name
    assets: tuple[AnyAsset, ...] = ()
    members: tuple[MemberSettings, ...] = ()
    households: HouseholdSettings | None = None
    """Homes that it supplies and may dispatch. Its `bidding` and `scheduling` do not apply to them."""
    bidding: AnyBidding = StorageOrderBidding()
    scheduling: AnyScheduling = ExpectedValue()
    sells_reserve: bool = True
    services: tuple[AnyContract, ...] = ()
    reactive: dict[Name, Capability] = {}
    """The assets, beside condensers and capacitor banks, whose reactive power the VPP sets."""
    network: OwnNetworkSettings | None = None
    """Given, the VPP runs the network and plans within its limits."""

    @model_validator(mode="after")
    def _has_something(self) -> Self:
        if not self.assets and not self.members and self.households is None:
            raise ValueError("a VPP needs `assets` or `members`, or else `households`")
        return self


class Vpp(Supplier):
    def __init__(
        self, model: SimulationView, context: Context, settings: VppSettings, incentives: IncentiveSettings
    ) -> None:
        super().__init__(model, context, settings.name)
        self.portfolio = Portfolio(self.name, settings.assets, context)
        self.members = [MEMBER_KINDS[member.kind](model, context, member, incentives) for member in settings.members]
        self.groups = self.portfolios = [self.portfolio, *(member.portfolio for member in self.members)]
        self.membership = Membership(self.name, self.members, incentives, context)
        duties = reserve_duties(context, self.portfolio, settings.sells_reserve)
        self.sells_reserve = bool(duties)
        services = AncillaryServices(
            settings.services, settings.reactive, settings.network, self.portfolio, context, model
        )
        self.services = services
        remit = SchedulerConfig(self.portfolio, context, len(self.members), duties, services.terms, services.network)
        self.scheduler = settings.scheduling.create(remit)
        self.bidder = settings.bidding.create()
        has_forward_market = context.market.sessions or context.market.continuous
        is_asked_ahead = has_forward_market or getattr(self.bidder, "takes_part_in_predispatch", False)
        if not context.market.sessions and getattr(self.bidder, "takes_part_in_predispatch", False):
            self.wants_predispatch = any(portfolio.stores for portfolio in self.portfolios)
            for portfolio in self.portfolios:
                portfolio.guidance.is_active = self.wants_predispatch and bool(portfolio.controllable)
        if not (is_asked_ahead or trades_in_real_time(self.bidder) or type(self.bidder) is MarginalCostBidder):
            context.record.warn(
                f"{self.name}: the bidding '{settings.bidding.kind}' is never asked, since this market trades only in "
                "real time and the bidder has no `real_time_orders`; the VPP bids at marginal cost"
            )
        self.reserve_provider = ReserveProvider(self.scheduler, context)
        self._changes, self._waiting_mw = (
            ForecastChanges(self.portfolio, context),
            RollingSeries(len(context.zones.names)),
        )
        """The change of forecast, its members' too, that it leaves out of the forward round under way."""
        self._desk: BidContext | None = None
        """That of the forward round under way."""
        self._real_time: tuple[Schedule, Curve, Orders] | None = None

    @property
    def real_time_schedule(self) -> Schedule:
        assert self._real_time is not None
        return self._real_time[0]

    @property
    def real_time_bid(self) -> tuple[Curve, Orders]:
        assert self._real_time is not None
        return self._real_time[1:]

    @property
    def reactive_buses(self) -> list[int]:
        return self.services.reactive_buses

    def is_at_retail(self, step: int) -> bool:
        return False

    def instruct(self, member: Owner, window: Horizon, change_mw: float, price: float) -> None:
        self.membership.instruct([each.name for each in self.members].index(member.name), window, change_mw, price)

    def bid_context(self, auction: Auction) -> BidContext:
        context, horizon = self.context, self.context.planning_horizon(auction.now)
        task = self._task(auction.now, horizon, auction, self.membership.call_for_offers(auction, horizon))
        task = replace(task, position_mw=task.position_mw + self._hold_back(auction, horizon, task.offers).sum(0))
        ahead_mw = self._as_if_sold_mw(context.auction_horizon(auction.now, auction.products))
        self._desk = BidContext(context, auction, task, self.scheduler, self._as_if_sold_mw(auction.products), ahead_mw)
        return self._desk

    def look_ahead(self, auction: Auction, horizon: Horizon) -> Orders:
        """Its plan and its steps, unless this is a pre-dispatch that it sends storage orders to."""
        desk = self.bid_context(auction) if self._desk is None or auction.market == PREDISPATCH else self._desk
        if auction.market == PREDISPATCH and self.wants_predispatch:
            return self.bidder.orders(desk)
        ahead = replace(desk, auction=replace(auction, products=horizon), position_mw=self._as_if_sold_mw(horizon))
        return ahead.curve(self.scheduler.schedule(desk.task)).orders(self.context.market)

    def bid(self, auction: Auction) -> Orders:
        context, now = self.context, auction.now
        if auction.market != "real_time":
            return self.bidder.orders(self.bid_context(auction))
        self._desk = None
        position_mw = self.position_mw.over(auction.products)
        if self.scheduler.guide_is_due(now):
            self.scheduler.renew_guide(self.guide_task(now, context.planning_horizon(now)))
        horizon = context.real_time_horizon(now)
        task = self._task(now, horizon, offers=self.membership.call_for_offers(auction, horizon), real_time=True)
        schedule = self.services.hold_back(self.scheduler.schedule(task), self.scheduler.remit.reserves)
        desk = BidContext(context, auction, task, self.scheduler, position_mw)
        curve = desk.curve(schedule)
        self._real_time = schedule, curve, real_time_orders(self.bidder, desk, curve)
        return self._real_time[2]

    def receive(self, award: Award) -> None:
        if award.auction.market == PREDISPATCH:
            self._follow(award)
            return
        super().receive(award)
        if award.auction.market != "real_time":
            self.bidder.learn(award)
            self.services.learn(award)
            self._follow(award)
            return
        assert self._real_time is not None
        schedule, curve, _ = self._real_time
        shares_made, own_steps = curve.shares_made(award.sold_mwh), len(schedule.step_units)
        self.scheduler.dispatch(schedule, shares_made[:own_steps])
        self.services.dispatch(schedule)
        self.membership.dispatch(award, shares_made[own_steps:])

    def plan_day(self, auction: Auction) -> None:
        """Give the members their awards in a design that has no day-ahead auction."""
        if self.members:
            self.membership.call_for_offers(auction, self.context.planning_horizon(auction.now))
            nothing = np.zeros((len(self.context.zones.names), auction.products.periods))
            uses_mw = [offer.planned_mw for offer in self.membership.site_offers]
            self.membership.instruct_ahead(Award(auction, nothing, nothing + np.nan, np.zeros(0)), uses_mw)
        self._outdate_guides(auction.now)

    def guide_task(self, now: int, horizon: Horizon) -> Task:
        return self.portfolio.guidance.advised(self.reserve_task(now, horizon))

    def reserve_task(self, now: int, horizon: Horizon) -> Task:
        """The problem for its own assets, with the members taken to meet their targets."""
        task = self._task(now, horizon)
        return replace(task, position_mw=task.position_mw - self.membership.targets_mw(horizon))

    def describe_assets(self) -> list[dict[str, Any]]:
        return [
            {"agent": portfolio.owner, "party": self.name, "asset": asset.name, "kind": asset.kind, "bus": asset.bus}
            | asset.describe()
            for portfolio in self.portfolios
            for asset in portfolio.assets
        ]

    def deliver(self, step: int, curtailed_mw: list[Array]) -> list[Array]:
        metered_mw = super().deliver(step, curtailed_mw)
        totals_mw = [np.array([by_bus.sum() for by_bus in each[1:]]) for each in (metered_mw, curtailed_mw)]
        self.membership.meter(step, *totals_mw)
        return metered_mw

    def settle(self, day: int, periods: Horizon, real_time_price: Array, imbalance: ImbalancePrices) -> None:
        """Pay the members, and split the day's cash three ways.

        `members`: their awards, instructions and deviations at market prices, less what they were paid.
        `pooling`: the imbalance spread that each member and its own assets would pay alone, less what it paid.
        `own_assets`: the rest, before fuel and wear.
        """
        members, pooling = self.membership.settle(day, periods, real_time_price, imbalance, self.imbalance_mwh(periods))
        cash = self.context.ledger.earned(self.name, day)
        accounts = {"members": float(members), "pooling": float(pooling), "own_assets": float(cash - members - pooling)}
        self.context.record.add("accounts", periods.first_step, vpp=self.name, **accounts)

    def close_day(self, day: int) -> None:
        super().close_day(day)
        self._desk = None
        self.portfolio.close_day(day)
        self._changes.close_day(day)
        self.scheduler.start_cold()

    def _task(
        self,
        now: int,
        horizon: Horizon,
        auction: Auction | None = None,
        offers: Sequence[Offer] = (),
        real_time: bool = False,
    ) -> Task:
        """A VPP solves the owner's problem for its own assets, with its members' baselines as given injections.

        Its position is the sum of its trades so far. It expects to buy and sell at the quotes of the present auction in
        the periods that this sells, and elsewhere at those of the best market still to come. Its bids state the plan,
        the costs of leaving it, and its members' offers, so the auction chooses among all of these.
        """
        forecaster = self.context.forecaster
        quotes = np.array(forecaster.quotes("real_time", horizon)) if real_time else forecaster.best_quotes(horizon)
        spread: Array | float = 0.0
        if auction is not None and auction.products.periods:
            inside = horizon.within(auction.products.first_step, auction.products.end_step)
            quotes = np.where(inside, forecaster.quotes(auction.market, horizon), quotes)
            spread = forecaster.retrade_spread(auction.market, horizon)
        scale, cap = forecaster.price_scale, self.context.market.price_cap
        outlook = Outlook(now, horizon, (quotes[0] + quotes[1]) / 2, real_time, typical_price=scale, price_cap=cap)
        task = Task(
            outlook, self.position_mw.over(horizon).sum(0), quotes[0], quotes[1], offers=offers, retrade_spread=spread
        )
        return self.reserve_provider.holding(task) if self.sells_reserve else task

    def _hold_back(self, auction: Auction, horizon: Horizon, offers: Sequence[Offer]) -> Array:
        self._changes.hold_back(auction)
        parts = [(self.portfolio.buses, self._changes.waiting_mw.over(horizon))]
        parts += [(offer.buses, offer.waiting_mw) for offer in offers if offer.waiting_mw is not None]
        waiting_mw: Array = np.sum([self.context.zones.sum(*part) for part in parts], axis=0)
        self._waiting_mw.put(horizon, waiting_mw)
        return waiting_mw

    def _as_if_sold_mw(self, horizon: Horizon) -> Array:
        position_mw: Array = self.position_mw.over(horizon) + self._waiting_mw.over(horizon)
        return position_mw

    def _follow(self, award: Award) -> None:
        """Share a forward round's outcome among its own sites and its members', and have all plan anew."""
        desk, self._desk, auction = self._desk, None, award.auction
        if desk is not None and self.context.planning.record_schedules and auction.products.periods:
            record_schedule(self.scheduler, auction, self.scheduler.schedule(desk.task).plan)
        if desk is not None and (self.members or self.portfolio.guidance.is_active):
            offers, uses_mw = self._uses(desk, award)
            for portfolio, offer, use_mw in zip(self.portfolios, offers, uses_mw, strict=True):
                portfolio.guidance.scheduled_mw.put(offer.window, use_mw)
                if auction.market == PREDISPATCH and award.linked is not None:
                    imported_mw = award.linked.imported_mwh / offer.window.period_hours
                    portfolio.guidance.balanced_mw.put(offer.window, (use_mw + offer.fixed_mw).sum(0) + imported_mw)
            if self.members and auction.products.periods:
                self.membership.instruct_ahead(award, uses_mw[1:])
        self._outdate_guides(auction.now)

    def _uses(self, desk: BidContext, award: Award) -> tuple[list[SiteOffer], list[Array]]:
        """What storage orders have sold. Otherwise the offers' best use, now that position and prices are known."""
        if award.linked is not None:
            if len(award.linked.site_mwh) != sum(len(offer.base_mw) for offer in desk.sent):
                raise InputError(f"{self.name}: a bidder's storage orders must keep the sites of `desk.storage_orders`")
            return desk.sent, by_offer(desk.sent, award.linked.site_mwh)
        context, products, schedule = self.context, award.auction.products, self.scheduler.schedule(desk.task)
        horizon, position_mw = context.auction_horizon(award.auction.now, products), self._as_if_sold_mw(products)
        offers = [site_offer(self.scheduler, schedule, horizon), *self.membership.site_offers]
        planned_mwh = replace(desk, position_mw=position_mw).curve(schedule).planned_mwh
        if np.abs(planned_mwh).max() <= _SAME_SHARE * np.abs(position_mw).max():
            return offers, [offer.planned_mw for offer in offers]
        premium = premium_by_zone(offers, context)
        premium[:, award.auction.products_in(horizon)] = award.prices - award.prices[0]
        position_mwh, quotes = (
            self._as_if_sold_mw(horizon) * horizon.period_hours,
            context.forecaster.best_quotes(horizon),
        )
        return offers, best_use(offers, position_mwh, quotes, premium, context)[0]

    def _outdate_guides(self, now: int) -> None:
        for owner in (self, *self.members):
            owner.scheduler.outdate_guide(now)
