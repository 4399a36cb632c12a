"""The TSO's reserves: bought a day ahead and activated every interval, both at least cost."""

from collections.abc import Sequence

import numpy as np

from feedermarket.agents.messages import Auction
from feedermarket.agents.party import Party
from feedermarket.agents.vpp import Vpp
from feedermarket.core.arrays import Array
from feedermarket.core.randomness import correlated_noise, stream
from feedermarket.markets.ledger import TSO, UPSTREAM
from feedermarket.markets.reserves import buy_at_least_cost
from feedermarket.series.prices import UpstreamPrices
from feedermarket.series.tape import Tape, forget_before
from feedermarket.series.timegrid import Horizon


class Balancing:
    def __init__(self, tso: Party, prices: UpstreamPrices) -> None:
        self._tso, self._context, self._prices = tso, tso.context, prices
        settings, grid = self._context.reserves, self._context.grid
        self._products = settings.products
        self._signs = np.array([product.sign for product in self._products])
        self._local_mw = Tape(len(self._products))
        correlation = np.exp(-grid.step_minutes / settings.activation_correlation_minutes)
        noise = correlated_noise(stream(self._context.seed, "reserve call"), grid.steps, correlation)
        self._call_share = np.clip(settings.activation_share * noise, -1.0, 1.0)

    def local_mw(self, horizon: Horizon) -> Array:
        """The down reserve and the up reserve that the feeder holds."""
        held_mw: Array = np.array([self._signs < 0, self._signs > 0]) @ self._local_mw.over(horizon)
        return held_mw

    def buy(self, now: int, day: int, vpps: Sequence[Vpp]) -> None:
        """For each product and period, take local offers that are cheaper than upstream. All get the marginal price."""
        context, sellers = self._context, [vpp for vpp in vpps if vpp.sells_reserve]
        window = context.grid.day_horizon(day, context.planning.period_minutes)
        offers = [vpp.offer_reserve(now, window) for vpp in sellers]
        shape = (len(sellers), len(self._products), window.periods)
        offered_mw = np.array([offer.offered_mw for offer in offers]).reshape(shape)
        asked = np.array([offer.price for offer in offers]).reshape(shape)
        sold_mw = np.zeros(shape)
        for index, product in enumerate(self._products):
            purchases = [
                buy_at_least_cost(
                    product.need_mw,
                    asked[:, index, t],
                    offered_mw[:, index, t],
                    product.upstream_price,
                    product.need_mw,
                )
                for t in range(window.periods)
            ]
            sold_mw[:, index] = np.array([purchase.local_mw for purchase in purchases]).T
            price = np.array([purchase.price for purchase in purchases])
            for vpp, held_mw in zip(sellers, sold_mw[:, index], strict=True):
                self._pay_capacity(window, product.name, vpp.name, held_mw, price)
            upstream_mw = np.array([purchase.upstream_mw for purchase in purchases])
            self._pay_capacity(
                window, product.name, UPSTREAM, upstream_mw, np.full(window.periods, product.upstream_price)
            )
            location = context.zones.names[0]
            context.record.add(
                "prices", window.starts, market="reserve", session=product.name, location=location, price=price
            )
        self._local_mw.put(window, sold_mw.sum(0))
        for vpp, held_mw in zip(sellers, sold_mw, strict=True):
            vpp.reserve_desk.sold_mw.put(window, held_mw)

    def activate(self, step: int, vpps: Sequence[Vpp]) -> None:
        """Call a seeded share of the need, product by product in the order listed."""
        share = float(self._call_share[step])
        called = [index for index, product in enumerate(self._products) if product.sign * share > 0]
        left_mw = abs(share) * sum(self._products[index].need_mw for index in called)
        for index in called:
            call_mw = min(left_mw, self._products[index].need_mw)
            left_mw -= call_mw
            holders = [vpp for vpp in vpps if vpp.reserve_desk.sold_mw.at(step)[index] > 1e-9]
            if holders and call_mw > 0:
                self._activate_product(step, index, call_mw, holders)

    def close_day(self, day: int) -> None:
        forget_before(self, self._context.grid.day_start(day + 1))

    def _activate_product(self, step: int, index: int, call_mw: float, holders: Sequence[Vpp]) -> None:
        """Local holders compete with the reserve held upstream, which costs the real-time price and its spread."""
        context, product = self._context, self._products[index]
        interval, sign = context.grid.horizon(step, step + 1), product.sign
        real_time = self._prices.over("real_time", interval)
        upstream_price = float((real_time + sign * context.market.spreads.real_time.width(real_time))[0])
        held_mw = np.array([vpp.reserve_desk.sold_mw.at(step)[index] for vpp in holders])
        asked = np.array([vpp.reserve_desk.activation_price(vpp.real_time_schedule, index) for vpp in holders])
        asked = np.where(np.isnan(asked), upstream_price, asked)
        upstream_mw = max(product.need_mw - held_mw.sum(), 0.0)
        purchase = buy_at_least_cost(call_mw, sign * asked, held_mw, sign * upstream_price, upstream_mw)
        auction = Auction("reserve_activation", product.name, step, interval)
        for vpp, taken_mw in zip(holders, purchase.local_mw.tolist(), strict=True):
            if taken_mw > 0:
                vpp.reserve_desk.activate(vpp.real_time_schedule, index, taken_mw)
                self._pay_energy(auction, vpp, vpp.name, sign * taken_mw, sign * purchase.price)
        if purchase.local_mw.any():
            self._pay_energy(auction, self._tso, UPSTREAM, -sign * purchase.local_mw.sum(), upstream_price)

    def _pay_capacity(self, window: Horizon, product: str, seller: str, held_mw: Array, price: Array) -> None:
        context = self._context
        context.ledger.pay(window.starts, TSO, seller, "reserve_capacity", held_mw * price * window.period_hours)
        context.record.add("reserves", window.starts, product=product, agent=seller, held_mw=held_mw, price=price)

    def _pay_energy(self, auction: Auction, party: Party, payee: str, power_mw: float, price: float) -> None:
        energy_mwh = np.array([power_mw * auction.products.period_hours])
        party.activated_mw.add(auction.products, np.array([power_mw]))
        party.record_trades(auction, np.zeros(1, int), energy_mwh, np.array([price]))
        self._context.ledger.pay(auction.products.starts, TSO, payee, auction.market, energy_mwh * price)
