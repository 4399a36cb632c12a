"""An aggregator's side: the prices that homes plan against, their sum as a curve, and their shares of an award."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.households.accounts import HomeAccounts
from feedermarket.households.ladders import HomePrices, Kink
from feedermarket.households.optimizers import Planned
from feedermarket.households.pooling import Lots, Pool
from feedermarket.households.storage_orders import home_orders
from feedermarket.information.context import Context
from feedermarket.information.messages import Auction, Envelope
from feedermarket.markets.curves import Curve
from feedermarket.markets.storage_orders import LinkedOrders
from feedermarket.series.persistence import MissPersistence
from feedermarket.series.rolling import RollingSeries, forget_before
from feedermarket.series.timegrid import Horizon

_GRANTED_SHARE = 0.999
_PULL_SHARE = 0.01
"""Of the price: what a home's plan counts for each MWh by which it leaves the outcome of its storage orders."""
_LEAST_GAP_SHARE = 1e-4
"""Of the price. A home whose scheme forgives every deviation still keeps to its dispatch where that is free."""


@dataclass(frozen=True)
class _Bid:
    pool: Pool
    lowest_mw: Array
    """By home and product."""
    zone_lowest_mw: Array


class Dispatcher:
    """Arrays are by dispatched home. `rows` are their places among the `planners` homes that plan."""

    def __init__(
        self,
        accounts: HomeAccounts,
        buses: Array,
        rows: Array,
        planners: int,
        context: Context,
        pays_for_redispatch: bool,
        sends_storage_orders: bool,
    ) -> None:
        self.sends_storage_orders = sends_storage_orders
        self.accounts, self.rows, self._planners, self._context = accounts, rows, planners, context
        self._buses, self._zones, self._pays_for_redispatch = buses, context.zones.of(buses), pays_for_redispatch
        self._priced_zones, self._priced_zone_of = np.unique(self._zones, return_inverse=True)
        self._real_time_premium = RollingSeries(len(self._priced_zones))
        self.nodal: Callable[[Horizon], Array] | None = None
        """Where auctions clear on the network: how far each home's price is expected to lie above the interface's."""
        self.is_reachable = accounts.talks_in("real_time")
        self._last_gate_premium = RollingSeries(len(rows), fill=np.nan)
        self._advised_mw = RollingSeries(len(rows), fill=np.nan)
        """The net injection that the last storage orders came to, also in periods that they did not trade."""
        self._base_mwh = np.zeros((0, 0))
        """Of the last storage orders' sites."""
        self._is_refused = RollingSeries(2, len(rows))
        """Whether the envelope is less than the request, for export and for import."""
        self._misses, self._miss_mw = MissPersistence(), np.zeros(len(rows))
        self._awarded_until = 0
        self._bid: _Bid | None = None
        self._gaps: tuple[Horizon, Array] | None = None
        self._band = np.zeros((2, len(rows)))
        """The real-time price, raised to that of a home's dearest lot made, and lowered to its cheapest not made."""

    def prices(self, horizon: Horizon, auction: Auction | None) -> HomePrices:
        """For all homes that plan. Each period trades in its best market still to come, around the home's position.

        After the last gate none is to come, and a home leaves its position at its scheme's prices for deviating.
        """
        context, is_open = self._context, self._is_open(horizon)
        market = "real_time" if auction is None else auction.market
        price = context.forecaster.expected("real_time", horizon)
        half = context.market.spreads.real_time.width(price)
        gaps = np.array([[half], [half]]) if self.is_reachable else self._deviation_gaps(horizon)
        if auction is not None and market != "day_ahead":
            inside = horizon.within(auction.products.first_step, auction.products.end_step)
            price = np.where(inside, context.forecaster.expected(market, horizon), price)
            gaps = np.where(inside, context.market.spreads.of(market).width(price), gaps)
        price, gaps = np.where(is_open, context.forecaster.expected("day_ahead", horizon), price), gaps * ~is_open
        top, kinks = price + gaps[0] + self._expected_premium(horizon), []
        anchor_mw, advised_mw = self.accounts.position_mw.over(horizon), self._advised_mw.over(horizon)
        if (is_advised := ~np.isnan(advised_mw)).any():
            # Prices alone leave many plans equal where a shared limit binds, and only this one fits beside the others.
            pull = is_advised * _PULL_SHARE * context.forecaster.price_scale
            top, kinks = top + pull, [Kink(self._for_all(np.nan_to_num(advised_mw)), self._for_all(2 * pull))]
            anchor_mw = np.where(is_advised & (horizon.starts >= self._awarded_until), advised_mw, anchor_mw)
        if gaps.any():
            kinks.append(Kink(self._for_all(anchor_mw), self._for_all(gaps.sum(0))))
        if market == "day_ahead":
            buy_gap, sell_gap = self.accounts.gaps(horizon)[:2] * is_open
            top, kinks = top + buy_gap, [*kinks, Kink(0.0, self._for_all(buy_gap + sell_gap))]
        return HomePrices(self._for_all(top), tuple(kinks))

    def storage_orders(self, auction: Auction, horizon: Horizon, planned: Planned) -> LinkedOrders:
        """Homes that cannot be reached in real time keep to their plans in the periods that no auction will sell."""
        is_open, gaps = self._is_open(horizon), np.zeros((2, 1, 1))
        if auction.market == "day_ahead":
            gaps = self.accounts.gaps(horizon)[:2] * is_open
        is_held = ~(is_open | horizon.within(auction.products.first_step, auction.products.end_step))
        linked = home_orders(planned, self.rows, self._zones, horizon, gaps, is_held & (not self.is_reachable))
        self._base_mwh = linked.sites.base_mwh
        return linked

    def follow(self, auction: Auction, site_mwh: Array, prices: Array) -> None:
        """Give each home what its storage orders have sold. Outside the auction's products that is advice."""
        assert auction.horizon is not None
        net_mw = (self._base_mwh + site_mwh) / auction.horizon.period_hours
        self._advised_mw.put(auction.horizon, net_mw)
        if auction.products.periods:
            self._trade(auction, net_mw[:, auction.products_in(auction.horizon)], prices)

    def guess_mw(self, auction: Auction, range_mw: tuple[Array, Array], is_live: Array) -> tuple[Array, Array]:
        """After the last gate, by product: each home's position, and what its aggregator expects beyond that.

        Of the homes it sees only the envelopes and the meters, one interval late. What an envelope or an outage
        refuses of a position is taken off it in real time, so that obeying is no deviation.
        """
        position_mw = self.accounts.position_mw.over(auction.products)
        cuts_export, cuts_import = self._is_refused.over(auction.products) > 0
        lowest_mw, highest_mw = np.where(cuts_import, range_mw[0], -np.inf), np.where(cuts_export, range_mw[1], np.inf)
        allowed_mw = np.minimum(np.maximum(position_mw, lowest_mw), highest_mw)
        if auction.market == "real_time":
            price = self._context.forecaster.expected("real_time", auction.products)
            position_mw = allowed_mw = allowed_mw * is_live[:, None]
            self._band[:] = (price + self._expected_premium(auction.products))[:, 0]
        return position_mw, allowed_mw - position_mw + np.outer(self._miss_mw, self._misses.shares(auction.products))

    def note_envelope(self, envelope: Envelope, homes: Array) -> None:
        """A limit that is all that the home asked for refuses it nothing."""
        if not self.is_reachable:
            asked_mw = np.array([envelope.request.export_mw, envelope.request.import_mw])[:, homes]
            granted_mw = np.array([envelope.export_mw, envelope.import_mw])[:, homes]
            self._is_refused.put(envelope.horizon, granted_mw < _GRANTED_SHARE * asked_mw)

    def note_meters(self, interval: Horizon, metered_mw: Array) -> None:
        if not self.is_reachable:
            self._miss_mw = metered_mw - self.accounts.position_mw.at(interval.first_step)
            self._misses.note(interval, float(self._miss_mw.sum()))

    def as_told_mw(self, horizon: Horizon, planned_mw: Array) -> Array:
        """What the aggregator knows of the homes' plans. Without real-time talks, that is their positions once sold."""
        is_known = self._is_open(horizon) | self.is_reachable
        return np.where(is_known, planned_mw, self.accounts.position_mw.over(horizon))

    def curve(self, auction: Auction, lowest_mw: Array, lots: Lots, rest_mw: Array) -> Curve:
        """`lowest_mw` and `lots` are by equal parts of the products. `rest_mw`, by zone and product, has no price."""
        products = auction.products
        parts = lowest_mw.shape[1] // products.periods
        lowest_mw = lowest_mw.reshape(len(lowest_mw), products.periods, parts).mean(-1)
        lots = replace(lots, product=lots.product // parts, size_mw=lots.size_mw / parts)
        pool = Pool(lots, self._zones[lots.home], self._context.forecaster.expected(auction.market, products))
        self._bid = _Bid(pool, lowest_mw, rest_mw + self._context.zones.sum(self._buses, lowest_mw))
        return pool.curve(self._bid.zone_lowest_mw * products.period_hours, products.period_hours)

    def position_mw(self, products: Horizon) -> Array:
        """Of all the dispatched homes, by zone."""
        return self._context.zones.sum(self._buses, self.accounts.position_mw.over(products))

    def share_out(self, auction: Auction, sold_mw: Array, prices: Array) -> None:
        """Give each home its part of what the last curve has sold, by zone and product."""
        assert self._bid is not None
        bid, products, self._bid = self._bid, auction.products, None
        lots, shares = bid.pool.lots, bid.pool.shares_made(sold_mw - bid.zone_lowest_mw)
        made_mw = np.bincount(lots.home * products.periods + lots.product, shares * lots.size_mw, bid.lowest_mw.size)
        price, extra = prices[self._zones], np.zeros((len(self.rows), 1))
        if auction.market == "real_time" and self.is_reachable:
            # Pooling, or a dispatch on the network, can make lots against the price. Their homes must not undo that.
            own, self._band = price[lots.home, 0], np.array([price[:, 0], price[:, 0]])
            np.maximum.at(self._band[0], lots.home, np.where(shares > 1e-6, lots.price, own))
            np.minimum.at(self._band[1], lots.home, np.where(shares < 1 - 1e-6, lots.price, own))
            if self._pays_for_redispatch:
                beyond = bid.pool.bid_price - own
                extra[:, 0] = np.bincount(lots.home, (shares - (beyond < 0)) * lots.size_mw * beyond, len(self.rows))
        self._trade(auction, bid.lowest_mw + made_mw.reshape(bid.lowest_mw.shape), prices, extra)

    def tracking_prices(self, interval: Horizon, charges: HomePrices) -> HomePrices:
        """At delivery: a home makes up for its own surprises as far as that is cheaper than deviating."""
        context, step = self._context, interval.first_step
        if self._gaps is None or step >= self._gaps[0].end_step:
            end_step = min(step + context.time_grid.steps_in(context.planning.replan_minutes), self._midnight(step))
            ahead = context.time_grid.horizon(step, max(end_step, step + 1))
            self._gaps = ahead, self._deviation_gaps(ahead)
        (high, low), (short, long) = self._band[..., None], self._gaps[1][..., step - self._gaps[0].first_step, None]
        target = Kink(self._for_all(self.accounts.position_mw.over(interval)), self._for_all(high + short - low + long))
        return HomePrices(charges.top + self._for_all(high + short), (*charges.kinks, target))

    def excuse(self, interval: Horizon, curtailed_mw: Array, price: Array) -> None:
        """What the network curtails is no deviation of the home's, and is settled at the real-time price."""
        auction = Auction("real_time", "curtailment", interval.first_step, interval)
        position_mw = self.accounts.position_mw.over(interval) - curtailed_mw[:, None]
        self.accounts.trade(auction, position_mw, price + self.premium(interval))

    def premium(self, periods: Horizon) -> Array:
        """Each home's real-time price less the interface's."""
        premium: Array = self._real_time_premium.over(periods)[self._priced_zone_of]
        return premium

    def close_day(self, day: int) -> None:
        self._gaps = None
        forget_before(self, self._context.time_grid.day_start(day + 1))

    def _trade(self, auction: Auction, position_mw: Array, prices: Array, extra: Array | float = 0.0) -> None:
        self.accounts.trade(auction, position_mw, prices[self._zones], extra)
        if auction.market == "real_time":
            self._real_time_premium.put(auction.products, (prices - prices[0])[self._priced_zones])
        if self.nodal is not None and not self.is_reachable and self.accounts.talks_in(auction.market):
            self._last_gate_premium.put(auction.products, self.nodal(auction.products))
        if auction.market == "day_ahead":
            self._awarded_until = auction.products.end_step

    def _is_open(self, horizon: Horizon) -> Array:
        """By period: whether its day-ahead auction is still to come."""
        return (horizon.starts >= self._awarded_until) & (self._context.market.day_ahead is not None)

    def _expected_premium(self, horizon: Horizon) -> Array:
        """Rounds after the last gate find no congestion as long as the homes keep to their awards, so do not count."""
        if self.nodal is None:
            return np.zeros((1, horizon.periods))
        last = self._last_gate_premium.over(horizon)
        return np.where(np.isnan(last), self.nodal(horizon), last)

    def _deviation_gaps(self, horizon: Horizon) -> Array:
        """For being short, and long."""
        gaps: Array = np.maximum(
            self.accounts.gaps(horizon)[2:], _LEAST_GAP_SHARE * self._context.forecaster.price_scale
        )
        return gaps

    def _midnight(self, step: int) -> int:
        return self._context.time_grid.day_start(self._context.time_grid.day_of(step) + 1)

    def _for_all(self, values: Array) -> Array:
        """With zeros for the homes that plan against a tariff."""
        spread = np.zeros((self._planners, values.shape[-1]))
        spread[self.rows] = values
        return spread
