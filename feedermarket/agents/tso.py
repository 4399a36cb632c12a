"""The TSO joins the feeder to the upstream market: it quotes into every auction and settles imbalance."""

from collections.abc import Sequence
from dataclasses import replace

import mesa
import numpy as np
from pydantic import NonNegativeFloat

from feedermarket.agents.party import BalanceResponsibleParty
from feedermarket.core.arrays import Array
from feedermarket.core.settings import Settings
from feedermarket.information.context import Context
from feedermarket.information.messages import Auction, Award
from feedermarket.markets.orders import Orders
from feedermarket.markets.price_impact import price_move, sloped_orders
from feedermarket.series.prices import UpstreamPrices
from feedermarket.series.timegrid import Horizon
from feedermarket.services.reserves.balancing import Balancing
from feedermarket.settlement.imbalance import ImbalancePrices, ImbalancePricing
from feedermarket.settlement.ledger import TSO, UPSTREAM

_UNLIMITED_MW = 1e4


class TsoSettings(Settings):
    export_limit_mw: NonNegativeFloat | None = None
    """The most that the auctions may sell upstream, reserve included. Left out, there is no limit."""
    import_limit_mw: NonNegativeFloat | None = None


class Tso(BalanceResponsibleParty):
    """Its position is the feeder's with the sign turned: it sells what the feeder imports."""

    def __init__(self, model: mesa.Model, context: Context, settings: TsoSettings, prices: UpstreamPrices) -> None:
        super().__init__(model, context, TSO)
        self._prices = prices
        limits = (settings.import_limit_mw, settings.export_limit_mw)
        self._limits_mw = np.array([[_UNLIMITED_MW if limit is None else limit] for limit in limits])
        self._imbalance = ImbalancePricing(context.market, prices, context.record.warn)
        self.balancing = Balancing(self, prices)

    def upstream_price(self, auction: Auction) -> Array:
        """With a slope, it has been moved by what the feeder has traded so far."""
        price, slope = self._prices.over(auction.market, auction.products), self.context.market.upstream_slope_per_mw
        return price + slope * self.position_mw.over(auction.products).sum(0) if slope else price

    def free_mw(self, horizon: Horizon) -> Array:
        """What the interface can still import, and export, beside trades and local reserve."""
        imported_mw = self.position_mw.over(horizon).sum(0)
        used_mw = np.array([imported_mw, -imported_mw]) + self.local_reserve_mw(horizon)
        free_mw: Array = np.maximum(self._limits_mw - used_mw, 0.0)
        return free_mw

    def local_reserve_mw(self, horizon: Horizon) -> Array:
        return self.balancing.local_mw(horizon)

    def bid(self, auction: Auction) -> Orders:
        """The TSO offers import above the upstream price and takes export below it, as far as the interface allows.

            import price = upstream price + s        export price = upstream price - s
            s = max(share·|upstream price|, minimum)

        Each market has its own spread s. The interface's room is its limit, less the trades so far and the local
        reserve.
        """
        return self._orders(auction.products, np.array(self._quotes(auction)))

    def look_ahead(self, auction: Auction, horizon: Horizon) -> Orders:
        """At the quotes that everyone expects, but for any periods that the auction sells."""
        quotes, products = self.context.forecaster.upstream_quotes(horizon), auction.products
        if auction.market != "real_time" and products.periods:
            own = np.array(self._quotes(auction))[:, products.period_of(horizon.starts)]
            quotes = np.where(horizon.within(products.first_step, products.end_step), own, quotes)
        return self._orders(horizon, quotes)

    def receive(self, award: Award) -> None:
        """Pass the trade on upstream at the quote. What the local price differs by is the interface's rent."""
        auction, imported_mwh = award.auction, award.sold_mwh.sum(0)
        price = np.where(imported_mwh > 0, *self._quotes(auction))
        if self.context.market.upstream_slope_per_mw:
            price = price + price_move(self.context.market, imported_mwh / auction.products.period_hours)
        self.context.ledger.pay(auction.products.starts, TSO, UPSTREAM, auction.market, imported_mwh * price)
        super().receive(award)

    def meter(self, step: int, export_mw: float) -> None:
        self.metered_mw.at(step)[0] = -export_mw

    def settle_imbalance(
        self, periods: Horizon, real_time_price: Array, parties: Sequence[BalanceResponsibleParty]
    ) -> ImbalancePrices:
        """Each party settles around the local real-time price, and the feeder's net around the upstream one."""
        context, starts = self.context, periods.starts
        auction = Auction("imbalance", "settlement", periods.end_step, periods)
        local = self._imbalance.settled(periods, real_time_price)
        upstream = self._imbalance.settled(periods, self.upstream_price(replace(auction, market="real_time")))
        for party in (*parties, self):
            imbalance_mwh = party.imbalance_mwh(periods)
            if party is self:
                price = upstream.of(-imbalance_mwh)
                context.ledger.pay(starts, TSO, UPSTREAM, "imbalance", imbalance_mwh * price)
            else:
                price = local.of(imbalance_mwh)
                context.ledger.pay(starts, TSO, party.name, "imbalance", imbalance_mwh * price)
            party.record_trades(auction, np.arange(periods.periods), imbalance_mwh, price)
        for location, prices in (("upstream", upstream), (context.zones.names[0], local)):
            for session, price in (("short", prices.short), ("long", prices.long)):
                context.record.add(
                    "prices", starts, market="imbalance", session=session, location=location, price=price
                )
        return local

    def close_day(self, day: int) -> None:
        super().close_day(day)
        self.balancing.close_day(day)
        steps = self.context.time_grid.day_horizon(day)
        prices = {market: self._prices.over(market, steps) for market in self._prices.by_market}
        self.context.record.add("upstream", steps.starts, **prices)

    def _orders(self, products: Horizon, quotes: Array) -> Orders:
        if self.context.market.upstream_slope_per_mw:
            return sloped_orders(self.context.market, quotes, self.free_mw(products), products.period_hours)
        sold_mwh = self.free_mw(products) * products.period_hours * np.array([[1.0], [-1.0]])
        periods = np.arange(sold_mwh.size) % products.periods
        return Orders.signed(periods, np.zeros(len(periods), int), quotes.ravel(), sold_mwh.ravel())

    def _quotes(self, auction: Auction) -> tuple[Array, Array]:
        return self.context.market.spreads.of(auction.market).around(self.upstream_price(auction))
