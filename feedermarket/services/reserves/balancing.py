"""The TSO calls its reserves in order and at least cost, measures delivery, and charges for failure."""

from collections.abc import Callable, Collection, Sequence
from typing import Protocol

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.core.randomness import correlated_noise, stream
from feedermarket.information.messages import Auction
from feedermarket.information.parties import Interface, PassiveCustomers, Trader
from feedermarket.information.reserve_forecaster import ReserveForecaster
from feedermarket.markets.reserves import buy_at_least_cost
from feedermarket.operation.plant import Connected
from feedermarket.series.prices import UpstreamPrices
from feedermarket.series.timegrid import Horizon
from feedermarket.services.reserves.provider import Aggregator, Seller, sellers_of, trade_activated
from feedermarket.services.reserves.purchase import ReservePurchase
from feedermarket.settlement.ledger import UPSTREAM
from feedermarket.strategies.schedule_table import record_reserve_units

_DUST_MW = 1e-7


class Balancing:
    purchase: ReservePurchase

    def __init__(self, tso: Trader, prices: UpstreamPrices) -> None:
        self._tso, self._context, self._prices = tso, tso.context, prices
        settings, grid = self._context.reserves, self._context.time_grid
        self._products = settings.products
        if settings.call_share is None:
            correlation = np.exp(-grid.step_minutes / settings.activation_correlation_minutes)
            noise = correlated_noise(stream(self._context.seed, "reserve call"), grid.steps, correlation)
            call_share = settings.activation_share * noise
        else:
            call_share = settings.call_share.sample(grid, self._context.record.warn)[-grid.first_step :]
        self._call_share = np.clip(call_share, -1.0, 1.0)
        self._calls: list[tuple[Seller, int, Array]] = []
        """The present interval's: who, which product, and each unit's move."""
        self.regulated_mw: dict[str, Array] = {}
        """By seller: its units' mean moves under regulation in the present interval, which are measured apart."""

    def open(
        self,
        vpps: Sequence[Aggregator],
        groups: Sequence[Connected],
        retailer: PassiveCustomers,
        free_mw: Callable[[Horizon], Array],
        foresight: bool,
    ) -> None:
        """Meet the sellers and the load. With `foresight`, sellers know the upstream reserve prices."""
        context = self._context
        self._retailer, self._groups = retailer, groups
        board = ReserveForecaster(self._products, context.time_grid, foresight, context.record.warn)
        board.load_forecast_mw = self.load_forecast_mw
        self.purchase = ReservePurchase(context, board, sellers_of(vpps), free_mw)

    def load_forecast_mw(self, now: int, horizon: Horizon) -> Array:
        """The inflexible load, summed over the connections that take power."""
        parts = [group.fixed_forecast_mva(now, horizon) for group in self._groups]
        fixed_mva = np.concatenate([self._retailer.request(now, horizon).fixed_mva, *parts])
        load_mw: Array = np.maximum(-fixed_mva.real, 0.0).sum(0)
        return load_mw

    def local_mw(self, horizon: Horizon) -> Array:
        """The down reserve and the up reserve that the feeder holds."""
        return self.purchase.headroom_mw.over(horizon)

    def upstream_energy_price(self, step: int, sign: float) -> float:
        """Reserve energy from upstream costs the real-time price and its spread."""
        real_time = self._prices.over("real_time", self._context.time_grid.horizon(step, step + 1))
        return float((real_time + sign * self._context.market.spreads.real_time.width(real_time))[0])

    def activate(self, step: int, left_out: Collection[int] = ()) -> None:
        """Call a share of the reserve in one direction, product by product in their order."""
        purchase, share, self._calls = self.purchase, float(self._call_share[step]), []
        self.regulated_mw = {}
        holders = [seller for seller in purchase.sellers if seller.owner.reserve_provider.sold_mw.at(step).any()]
        held_mw = [self._check_held(step, seller) for seller in holders]
        called = [p for p, product in enumerate(self._products) if product.sign * share > 0 and p not in left_out]
        # Of products that take over from one another, the longest-lasting one stands for the interval.
        sharing = [p for p in called if self._products[p].shares_headroom]
        lasting = max(sharing, key=lambda p: self._products[p].duration_minutes, default=None)
        called = sorted((p for p in called if p not in sharing or p == lasting), key=lambda p: self._products[p].order)
        need_mw = purchase.local_mw.at(step) + purchase.upstream_mw.at(step) + purchase.shortfall_mw.at(step)
        left_mw = abs(share) * float(need_mw[called].sum())
        for p in called:
            call_mw = min(left_mw, float(need_mw[p]))
            left_mw -= call_mw
            if call_mw > 0:
                self._activate_product(step, p, call_mw, need_mw[p], holders, [each[p] for each in held_mw])

    def measure(self, step: int) -> None:
        """What the called units fell short of their set-points is not delivered. The last product fails first."""
        context, missed_mw = self._context, {}
        for seller in self.purchase.sellers if context.planning.record_schedules else ():
            self._record_units(step, seller)
        for seller in dict.fromkeys(seller for seller, _, _ in self._calls):
            portfolio = seller.owner.portfolio
            moved_mw = np.sum([move_mw for who, _, move_mw in self._calls if who is seller], axis=0)
            due_mw = portfolio.setpoint_mw + self.regulated_mw.get(portfolio.owner, 0.0)
            missed_mw[seller] = max(float(np.sign(moved_mw) @ (due_mw - portfolio.delivered_mw)), 0.0)
            portfolio.note_call(moved_mw)
        for seller, p, move_mw in reversed(self._calls):
            called_mw = float(np.abs(move_mw).sum())
            short_mw = min(missed_mw[seller], called_mw) if missed_mw[seller] > _DUST_MW else 0.0
            missed_mw[seller] -= short_mw
            self._record_call(step, p, seller.owner.name, called_mw, called_mw - short_mw)
            charge = short_mw * context.time_grid.step_hours * context.reserves.non_delivery_price
            seller.pay(np.array([step]), "reserve_non_delivery", np.array([-charge]))

    def close_day(self, day: int) -> None:
        self.purchase.close_day(day)

    def _check_held(self, step: int, seller: Seller) -> Array:
        """Charge for capacity that is sold and not held. Returns what is held, by product and unit."""
        context, desk = self._context, seller.owner.reserve_provider
        held_mw = desk.held_mw(seller.owner.real_time_schedule)
        missing_mw = desk.sold_mw.at(step) - held_mw.sum(1)
        for p in np.flatnonzero(missing_mw > _DUST_MW).tolist():
            columns = {"product": self._products[p].name, "agent": seller.owner.name, "missing_mw": missing_mw[p]}
            context.record.add("reserve_unavailable", step, **columns)
            rate = context.reserves.unavailability_factor * self.purchase.price.at(step)[p]
            charge = missing_mw[p] * context.time_grid.step_hours * rate
            seller.pay(np.array([step]), "reserve_unavailable", np.array([-charge]))
        return held_mw

    def _activate_product(
        self, step: int, p: int, call_mw: float, need_mw: float, holders: Sequence[Seller], held_mw: Sequence[Array]
    ) -> None:
        """Each unit competes at its marginal cost with the rest of the need, which upstream stands for."""
        context, product = self._context, self._products[p]
        sign, upstream_price = product.sign, self.upstream_energy_price(step, product.sign)
        asks = [each.owner.reserve_provider.energy_prices(each.owner.real_time_schedule, sign) for each in holders]
        asked = np.nan_to_num(np.concatenate([[], *asks]), nan=upstream_price)
        tick = max((each.owner.real_time_schedule.plan.outlook.keep_cost for each in holders), default=0.0)
        asked = _tied(asked, upstream_price, tick)
        lots_mw = np.concatenate([[], *held_mw])
        lots_mw[lots_mw < _DUST_MW] = 0.0
        outside_mw = max(need_mw - lots_mw.sum(), 0.0)
        purchase = buy_at_least_cost(call_mw, sign * asked, lots_mw, sign * upstream_price, outside_mw)
        # A product that lasts less than the interval is called for that long.
        lasts = min(product.duration_minutes / context.time_grid.step_minutes, 1.0)
        price = sign * purchase.price
        auction = Auction("reserve_activation", product.name, step, context.time_grid.horizon(step, step + 1))
        moves_mw = np.split(sign * lasts * purchase.local_mw, np.cumsum([len(each) for each in held_mw], dtype=int))
        for seller, move_mw in zip(holders, moves_mw, strict=False):
            if move_mw.any():
                seller.owner.portfolio.call_reserve(move_mw)
                seller.trade_energy(auction, float(move_mw.sum()), price)
                self._calls.append((seller, p, move_mw))
        if purchase.local_mw.any():
            trade_activated(auction, self._tso, UPSTREAM, -sign * lasts * purchase.local_mw.sum(), upstream_price)
        if purchase.upstream_mw > _DUST_MW:
            self._record_call(step, p, UPSTREAM, lasts * purchase.upstream_mw, lasts * purchase.upstream_mw)

    def _record_units(self, step: int, seller: Seller) -> None:
        owner = seller.owner
        held_mw = owner.reserve_provider.held_mw(owner.real_time_schedule)
        called_mw = np.zeros(held_mw.shape)
        for who, p, move_mw in self._calls:
            if who is seller:
                called_mw[p] = np.abs(move_mw)
        by_period = (each[..., None] for each in (owner.portfolio.delivered_mw, held_mw, called_mw))
        record_reserve_units(owner.scheduler, "real_time", "real_time", np.array([step]), *by_period)

    def _record_call(self, step: int, p: int, agent: str, called_mw: float, delivered_mw: float) -> None:
        columns = {"product": self._products[p].name, "agent": agent}
        self._context.record.add("reserve_calls", step, **columns, called_mw=called_mw, delivered_mw=delivered_mw)


def _tied(asked: Array, upstream_price: float, tick: float) -> Array:
    """Asks that differ only by the costs that break ties in a plan are made equal, so that they share a call."""
    rising = np.sort(asked)
    levels = rising[np.diff(rising, prepend=-np.inf) > tick]
    tied = levels[levels.searchsorted(asked, side="right") - 1]
    return np.where(np.abs(tied - upstream_price) <= tick, upstream_price, tied)


class SystemOperator(Interface, Protocol):
    """The TSO, with its reserves."""

    balancing: Balancing
