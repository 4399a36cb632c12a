"""The TSO's purchase of reserve, from local offers and from upstream. A repeated purchase trades only the changes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from feedermarket.assets.reserve import headroom_mw
from feedermarket.core.arrays import Array
from feedermarket.information.context import Context
from feedermarket.information.messages import ReserveOffer
from feedermarket.information.reserve_forecaster import ReserveForecaster
from feedermarket.markets.reserves import buy_at_least_cost
from feedermarket.problems.portfolio import Task
from feedermarket.series.rolling import RollingSeries, forget_before
from feedermarket.series.timegrid import Horizon
from feedermarket.services.reserves.provider import Seller
from feedermarket.settlement.ledger import TSO, UPSTREAM


@dataclass(frozen=True)
class Holdings:
    """The outcome of a purchase, by product and period."""

    sold_mw: Array
    """By seller first."""
    upstream_mw: Array
    shortfall_mw: Array
    price: Array
    upstream_price: Array


class ReservePurchase:
    def __init__(
        self, context: Context, board: ReserveForecaster, sellers: Sequence[Seller], free_mw: Callable[[Horizon], Array]
    ) -> None:
        """`free_mw` gives what the interface can still import, and export."""
        self.context, self.board, self.sellers, self._free_mw = context, board, sellers, free_mw
        products = self.products = context.reserves.products
        self.upstream_limit_mw = np.array(
            [np.inf if p.upstream_limit_mw is None else p.upstream_limit_mw for p in products]
        )
        self.shortfall_price = np.array([product.shortfall_price for product in products])
        self.upstream_mw, self.shortfall_mw, self.local_mw = (RollingSeries(len(products)) for _ in range(3))
        self.price, self.upstream_price = RollingSeries(len(products)), RollingSeries(len(products))
        self.headroom_mw = RollingSeries(2)
        """What local reserve takes of the interface: down, then up."""
        for seller in sellers:
            seller.owner.reserve_provider.board = board

    def buy(self, now: int, window: Horizon, session: str, real_time: bool = False) -> None:
        """For each product and period, take the offers that are cheaper than upstream. All get the marginal price."""
        need_mw = self.board.need_mw(now, window)
        tiers = self._tiers(window, need_mw)
        sellers = [
            (each.owner.reserve_provider, self._task(each, now, real_time), each.is_active(window.first_step))
            for each in self.sellers
        ]
        upstream_price = self.board.publish(window)  # tasks and tiers hold only what was known before
        holdings = None
        if len(tiers) == 1 and (tiers[0][1] <= upstream_price).all():
            offers = [each.unsplit_offer(task, window, *tiers[0]) if sells else [] for each, task, sells in sellers]
            holdings = self._if_asks_do_not_matter(offers, window, need_mw, upstream_price)
        if holdings is None:
            lots = [each.offer(task, window, tiers) if sells else [] for each, task, sells in sellers]
            holdings = self._clear(lots, window, need_mw, upstream_price)
        self.award(window, session, holdings)

    def _if_asks_do_not_matter(
        self, offers: Sequence[list[ReserveOffer] | None], window: Horizon, need_mw: Array, upstream_price: Array
    ) -> Holdings | None:
        """Where offers at their highest asks are all taken and upstream sets the price, lower asks change nothing.

        Finding those asks is most of a seller's work.
        """
        whole = [offer for offer in offers if offer is not None]
        if len(whole) < len(offers):
            return None
        holdings = self._clear(whole, window, need_mw, upstream_price)
        offered_mw = sum((lot.offered_mw for offer in whole for lot in offer), np.zeros(need_mw.shape))
        is_taken = np.allclose(holdings.sold_mw.sum(0), offered_mw, rtol=1e-9, atol=0.0)
        return holdings if is_taken and (holdings.price == upstream_price).all() else None

    def _clear(
        self, offers: Sequence[list[ReserveOffer]], window: Horizon, need_mw: Array, upstream_price: Array
    ) -> Holdings:
        """`offers` are by seller."""
        lots = [lot for offer in offers for lot in offer]
        owners = [index for index, offer in enumerate(offers) for _ in offer]
        offered_mw = np.array([lot.offered_mw for lot in lots]).reshape(-1, *need_mw.shape)
        asked = np.array([lot.price for lot in lots]).reshape(offered_mw.shape)
        sold_mw = np.zeros((len(self.sellers), *need_mw.shape))
        upstream_mw, shortfall_mw, price = np.zeros((3, *need_mw.shape))
        room_mw = self._free_mw(window) + self.headroom_mw.over(window)
        for p, product in sorted(enumerate(self.products), key=lambda each: (each[1].shares_headroom, each[1].order)):
            side = int(product.sign > 0)
            for t in range(window.periods):
                purchase = buy_at_least_cost(
                    need_mw[p, t],
                    asked[:, p, t],
                    offered_mw[:, p, t],
                    upstream_price[p, t],
                    min(need_mw[p, t], self.upstream_limit_mw[p]),
                    product.shortfall_price,
                    room_mw[side, t],
                )
                np.add.at(sold_mw[:, p, t], owners, purchase.local_mw)
                upstream_mw[p, t], shortfall_mw[p, t] = purchase.upstream_mw, purchase.shortfall_mw
                price[p, t] = purchase.price
            if not product.shares_headroom:
                room_mw[side] = np.maximum(room_mw[side] - sold_mw[:, p].sum(0), 0.0)
        return Holdings(sold_mw, upstream_mw, shortfall_mw, price, upstream_price)

    def offer_of(self, seller: Seller, task: Task, window: Horizon, need_mw: Array) -> list[ReserveOffer]:
        if not seller.is_active(window.first_step):
            return []
        return seller.owner.reserve_provider.offer(task, window, self._tiers(window, need_mw))

    def _tiers(self, window: Horizon, need_mw: Array) -> list[tuple[Array, Array]]:
        """A seller expects the upstream price, and the shortfall price for what upstream cannot supply."""
        ceiling = np.broadcast_to(self.shortfall_price[:, None], need_mw.shape)
        tiers = [(need_mw, np.minimum(self.board.expected(window), ceiling))]
        scarce_mw = np.maximum(need_mw - self.upstream_limit_mw[:, None], 0.0)
        if scarce_mw.any():
            tiers.append((scarce_mw, ceiling))
        return tiers

    def award(self, window: Horizon, session: str, holdings: Holdings) -> None:
        """Pay for each change in what is held, at this purchase's prices."""
        context, starts, hours = self.context, window.starts, window.period_hours
        for seller, sold_mw in zip(self.sellers, holdings.sold_mw, strict=True):
            desk = seller.owner.reserve_provider
            desk.bought_until = max(desk.bought_until, window.end_step)
            change_mw = self._change(window, session, seller.owner.name, desk.sold_mw, sold_mw, holdings.price)
            seller.pay(starts, "reserve_capacity", (change_mw * holdings.price).sum(0) * hours)
            if change_mw.any() and window.period_hours * 60 >= context.planning.period_minutes:
                desk.scheduler.outdate_guide()
        for agent, item, tape, held_mw, price in (
            (UPSTREAM, "reserve_capacity", self.upstream_mw, holdings.upstream_mw, holdings.upstream_price),
            ("shortfall", "reserve_shortfall", self.shortfall_mw, holdings.shortfall_mw, self.shortfall_price[:, None]),
        ):
            change_mw = self._change(window, session, agent, tape, held_mw, np.broadcast_to(price, held_mw.shape))
            context.ledger.pay(starts, TSO, UPSTREAM, item, (change_mw * price).sum(0) * hours)
        self.local_mw.put(window, holdings.sold_mw.sum(0))
        self.price.put(window, holdings.price)
        self.upstream_price.put(window, holdings.upstream_price)
        if self.sellers:
            duties, by_product = self.sellers[0].owner.scheduler.remit.reserves, holdings.sold_mw.swapaxes(0, 1)
            self.headroom_mw.put(window, np.array([headroom_mw(duties, sign, by_product).sum(0) for sign in (-1, 1)]))
        market = "reserve" if session == "day_ahead" else "reserve_repeat"
        for product, price in zip(self.products, holdings.price, strict=True):
            location = context.zones.names[0]
            context.record.add("prices", starts, market=market, session=product.name, location=location, price=price)

    def close_day(self, day: int) -> None:
        """Write what was held in the end."""
        context, period_minutes = self.context, self.context.planning.period_minutes
        periods = context.time_grid.day_horizon(day, math.gcd(period_minutes, context.reserves.repeat_minutes or 0))
        holders = [(seller.owner.name, seller.owner.reserve_provider.sold_mw, self.price) for seller in self.sellers]
        for agent, tape, price in (*holders, (UPSTREAM, self.upstream_mw, self.upstream_price)):
            for product, held_mw, paid in zip(self.products, tape.over(periods), price.over(periods), strict=True):
                columns = {"product": product.name, "agent": agent, "held_mw": held_mw, "price": paid}
                context.record.add("reserves", periods.starts, **columns)
        sources_mw = np.array([tape.over(periods) for tape in (self.local_mw, self.upstream_mw, self.shortfall_mw)])
        for product, parts_mw in zip(self.products, sources_mw.swapaxes(0, 1), strict=True):
            columns = dict(zip(("local_mw", "upstream_mw", "shortfall_mw"), parts_mw, strict=True))
            minutes = periods.steps_per_period * context.time_grid.step_minutes
            context.record.add(
                "reserve_needs",
                periods.starts,
                product=product.name,
                need_mw=parts_mw.sum(0),
                **columns,
                minutes=minutes,
            )
            if parts_mw[2].max() > 1e-7:
                context.record.warn(f"the need for the reserve '{product.name}' is not always met; see `reserve_needs`")
        forget_before(self, periods.end_step)
        for seller in self.sellers:
            seller.owner.reserve_provider.sold_mw.forget_before(periods.end_step)

    def _task(self, seller: Seller, now: int, real_time: bool) -> Task:
        if not real_time:
            return seller.owner.reserve_task(now, self.context.planning_horizon(now))
        task = seller.owner.reserve_task(now, self.context.real_time_horizon(now))
        return replace(task, outlook=replace(task.outlook, real_time=True))

    def _change(
        self, window: Horizon, session: str, agent: str, tape: RollingSeries, held_mw: Array, price: Array
    ) -> Array:
        change_mw: Array = held_mw - tape.over(window)
        change_mw[np.abs(change_mw) < 1e-9] = 0.0
        tape.put(window, held_mw)
        products, periods = np.nonzero(change_mw)
        if len(periods):
            self.context.record.add(
                "reserve_trades",
                window.starts[periods],
                session=session,
                product=np.array([product.name for product in self.products], object)[products],
                agent=agent,
                change_mw=change_mw[products, periods],
                price=price[products, periods],
                minutes=window.steps_per_period * self.context.time_grid.step_minutes,
            )
        return change_mw
