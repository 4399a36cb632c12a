"""Every auction clears on the network, and each bus has its own price (a DLMP)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol, runtime_checkable

import numpy as np

from feedermarket.access.regime import Feeder
from feedermarket.core.arrays import Array, period_means
from feedermarket.grid.formulations.opf_program import Lots
from feedermarket.information.messages import Auction, Award
from feedermarket.information.parties import Trader
from feedermarket.markets.auction import Clearing
from feedermarket.markets.orders import DUST_MWH, Orders
from feedermarket.mechanisms.mechanism import MECHANISMS
from feedermarket.mechanisms.multi_period import MultiPeriodClearing
from feedermarket.mechanisms.network_clearing import Period
from feedermarket.problems.guidance import NodalForecast
from feedermarket.series.rolling import RollingSeries
from feedermarket.series.timegrid import Horizon
from feedermarket.settlement.ledger import DMO, DSO

_LEARNING_WEIGHT = 0.5


@runtime_checkable
class PlansOnNodalPrices(Protocol):
    """A group of connections that has no portfolio."""

    def expect_premium_from(self, forecast: NodalForecast, span: slice) -> None: ...


@MECHANISMS.register("nodal")
class NodalClearing(MultiPeriodClearing):
    has_one_price = False

    def open(self, feeder: Feeder) -> None:
        super().open(feeder)
        self.clears_losses = self.settings.power_flow == "ac"
        self._connection_zones = self.zones.of(self.connections.buses)
        self._real_time_premium = RollingSeries(len(self.zones.names))
        self._forward_premium = RollingSeries(len(self.connections), fill=np.nan)
        self._typical_premium = np.zeros((len(self.connections), 1440 // self.grid.step_minutes))
        self._sold_mwh, self._prices = np.zeros((2, 0, 0))
        """Of the last auction, by zone and product."""
        for owner, span in zip(feeder.owners, self.connections.spans, strict=False):
            if owner.portfolio.controllable and not owner.is_at_retail(0):
                owner.portfolio.guidance.is_active, owner.portfolio.guidance.nodal = True, (self, span)
        for group, span in zip(feeder.groups, self.connections.spans[len(feeder.owners) :], strict=True):
            if isinstance(group, PlansOnNodalPrices):
                group.expect_premium_from(self, span)

    def expected_premium(self, span: slice, horizon: Horizon) -> Array:
        """As last cleared or advised, or else the typical one at that time of day."""
        published = self._forward_premium.window(horizon.first_step, horizon.end_step)[span]
        published = period_means(published, horizon.steps_per_period)
        if not np.isnan(published).any():
            return published
        return np.where(np.isnan(published), self._typical_premium[span][:, self._slots(horizon)], published)

    def note_premium(self, horizon: Horizon, parts: Array) -> None:
        """From the prices' energy, losses, congestion and voltage parts, by zone and period."""
        self._forward_premium.put(horizon, parts[1:, self._connection_zones].sum(0))

    def clear(self, auction: Auction, orders: Orders) -> Clearing:
        if orders.blocks:
            raise ValueError(f"block orders cannot be cleared under the access '{self.settings.access}'")
        market, products, sales = self.feeder.context.market, auction.products, None
        whole = (
            auction if orders.linked is None or auction.horizon is None else replace(auction, products=auction.horizon)
        )
        firm_mw = self.firm_mw(whole, orders, orders.volume_mwh * self.takes_any_price(orders))
        if orders.linked is None:
            accepted_mwh, parts = self._dispatch_in_turn(auction, orders, firm_mw)
        else:
            found = self.dispatch_together(whole, orders, firm_mw)
            accepted_mwh, parts, sales = found.accepted_mwh, found.parts, found.sales
        prices = np.clip(parts.sum(0), market.price_floor, market.price_cap)
        parts[2] += prices - parts.sum(0)
        if auction.market != "real_time":
            self.note_premium(whole.products, parts)
        sold = auction.products_in(whole.products)
        if products.periods:
            self._publish(auction, prices[:, sold], parts[..., sold])
        accepted_mwh[accepted_mwh < DUST_MWH] = 0.0
        prices, sold_mwh = prices[:1].repeat(len(prices), 0) if self.has_one_price else prices, np.zeros(prices.shape)
        np.add.at(sold_mwh, (orders.zone, orders.period), orders.sign * accepted_mwh)
        if orders.linked is not None and sales is not None:
            np.add.at(sold_mwh, orders.linked.sites.zone, sales.site_mwh)
        self._sold_mwh, self._prices = sold_mwh[:, sold], prices[:, sold]
        return Clearing(accepted_mwh, prices, linked=sales)

    def after_auction(self, auction: Auction, traders: Sequence[Trader], books: Sequence[Orders]) -> None:
        """The DSO buys the change in losses at the interface's price, and gets what the DMO then has left."""
        prices, products, own_mwh = self._prices, auction.products, np.zeros(self._prices.shape)
        own_mwh[0], paid = -self._sold_mwh.sum(0), (self._sold_mwh * prices).sum(0)
        ledger, dso, periods = self.feeder.context.ledger, self.feeder.dso, np.flatnonzero(own_mwh[0])
        ledger.pay(products.starts, DMO, DSO, auction.market, own_mwh[0] * prices[0])
        if not self.has_one_price:
            ledger.pay(products.starts, DMO, DSO, "network_surplus", -paid - own_mwh[0] * prices[0])
        if len(periods):
            dso.record_trades(auction, periods, own_mwh[0, periods], prices[0, periods])
        dso.receive(Award(auction, own_mwh, prices, np.zeros(0)))

    def settle(self, day: int) -> None:
        """Imbalance is priced at the interface, so what a bus delivered beyond its trades still owes its premium."""
        intervals, feeder = self.grid.day_horizon(day), self.feeder
        premium = self._real_time_premium.over(intervals)
        for party in feeder.suppliers:
            beyond_mwh = (party.metered_mw.over(intervals) - party.position_mw.over(intervals)) * intervals.period_hours
            feeder.context.ledger.pay(
                intervals.starts, DSO, party.name, "nodal_deviation", (beyond_mwh * premium).sum(0)
            )
        super().settle(day)

    def _dispatch_in_turn(self, auction: Auction, orders: Orders, firm_mw: Array) -> tuple[Array, Array]:
        """Orders for single products need only one period at a time."""
        products, forced, inflexible_mva = auction.products, self.takes_any_price(orders), self.inflexible_mva(auction)
        accepted_mwh, hours, missing_mw = orders.volume_mwh * forced, products.period_hours, np.zeros(products.periods)
        parts, taps = np.zeros((4, *firm_mw.shape)), self.access.taps_in_force()
        for t, step in enumerate(products.starts.tolist()):
            rows = np.flatnonzero((orders.period == t) & ~forced)
            lots = Lots(orders.zone[rows], orders.sign[rows] * orders.volume_mwh[rows] / hours, orders.price[rows])
            period = Period(step, firm_mw[:, t], inflexible_mva[:, t], lots)
            taps, dispatch = self.dispatch(period, taps, auction.market == "real_time")
            accepted_mwh[rows], missing_mw[t] = dispatch.shares * orders.volume_mwh[rows], dispatch.missing_mw
            parts[0, :, t] = dispatch.energy_price
            parts[1:, :, t] = dispatch.losses_price, dispatch.congestion_price, dispatch.voltage_price
        self.ration(orders, accepted_mwh, missing_mw * hours)
        return accepted_mwh, parts

    def _publish(self, auction: Auction, prices: Array, parts: Array) -> None:
        products, buses = auction.products, self.flow.terminals.buses
        names = ("price", "energy", "losses", "congestion", "voltage")
        self.record.add(
            "nodal_prices",
            np.repeat(products.starts, len(buses)),
            market=auction.market,
            session=auction.session,
            bus=np.tile(buses, products.periods),
            **{name: values[1:].T.ravel() for name, values in zip(names, (prices, *parts), strict=True)},
        )
        premium = parts[1:].sum(0)
        if auction.market == "real_time" and not self.has_one_price:
            self._real_time_premium.put(products, prices - prices[0])
        if auction.market == ("day_ahead" if self.feeder.context.market.day_ahead else "real_time"):
            slots = self._slots(self.grid.horizon(products.first_step, products.end_step))
            by_step = np.repeat(premium[self._connection_zones], products.steps_per_period, axis=1)
            self._typical_premium[:, slots] += _LEARNING_WEIGHT * (by_step - self._typical_premium[:, slots])

    def _slots(self, horizon: Horizon) -> Array:
        return self.grid.clock_minutes(horizon.starts) // self.grid.step_minutes
