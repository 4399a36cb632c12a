"""A continuous order book with price-time priority."""

import math
from bisect import bisect_left, insort
from dataclasses import dataclass, replace

from feedermarket.core.errors import InputError
from feedermarket.markets.orders import DUST_MWH


@dataclass(frozen=True)
class LimitOrder:
    id: str
    participant: str
    product: int
    is_sell: bool
    price: float
    volume_mwh: float
    """While it rests, what is left of it."""


@dataclass(frozen=True)
class Fill:
    """A trade, at the price of the order that was there first."""

    product: int
    seller: str
    buyer: str
    price: float
    volume_mwh: float
    resting_id: str
    incoming_id: str


_Rank = tuple[float, int, str]
"""The price, turned so that the best is the least; the turn of arrival; and the id."""


class ContinuousBook:
    """Times are numbers on any one scale. A refused order or amendment leaves the book as it was."""

    def __init__(self, price_floor: float = -9999.0, price_cap: float = 9999.0) -> None:
        self._floor, self._cap = price_floor, price_cap
        self._gates: dict[int, float] = {}
        self._queues: dict[tuple[int, bool], list[_Rank]] = {}
        self._resting: dict[str, tuple[LimitOrder, _Rank]] = {}
        self._arrivals = 0

    def open(self, product: int, gate: float) -> None:
        """Take orders for a product up to and at the time `gate`."""
        self._gates[product] = gate
        for is_sell in (True, False):
            self._queues.setdefault((product, is_sell), [])

    def close(self, product: int) -> None:
        """Its resting orders lapse."""
        del self._gates[product]
        for is_sell in (True, False):
            for _, _, order_id in self._queues.pop((product, is_sell)):
                del self._resting[order_id]

    def __contains__(self, order_id: str) -> bool:
        return order_id in self._resting

    def resting(self) -> list[LimitOrder]:
        return [order for order, _ in self._resting.values()]

    def queue(self, product: int, is_sell: bool) -> list[LimitOrder]:
        """One side of a product, in the order in which it would trade."""
        return [self._resting[order_id][0] for _, _, order_id in self._queues.get((product, is_sell), ())]

    def submit(self, order: LimitOrder, now: float) -> list[Fill]:
        """Trade against the best resting orders, and leave the rest in the book.

        Nobody trades with themselves: an own resting order that is in the way is cancelled.
        """
        if order.id in self:
            raise InputError(f"order '{order.id}' has the id of one that is still in the book")
        self._check(order, now)
        sign, left_mwh, fills = 1.0 if order.is_sell else -1.0, order.volume_mwh, []
        opposite = self._queues[order.product, not order.is_sell]
        while left_mwh > DUST_MWH and opposite and opposite[0][0] + sign * order.price <= 0:
            best, rank = self._resting[opposite[0][2]]
            volume_mwh = 0.0 if best.participant == order.participant else min(left_mwh, best.volume_mwh)
            if volume_mwh:
                seller, buyer = (order, best) if order.is_sell else (best, order)
                names = seller.participant, buyer.participant
                fills.append(Fill(order.product, *names, best.price, volume_mwh, best.id, order.id))
                left_mwh -= volume_mwh
            if volume_mwh and best.volume_mwh - volume_mwh > DUST_MWH:
                self._resting[best.id] = replace(best, volume_mwh=best.volume_mwh - volume_mwh), rank
            else:
                self.cancel(best.id)
        if left_mwh > DUST_MWH:
            self._arrivals += 1
            rank = (sign * order.price, self._arrivals, order.id)
            self._resting[order.id] = replace(order, volume_mwh=left_mwh) if fills else order, rank
            insort(self._queues[order.product, order.is_sell], rank)
        return fills

    def amend(
        self, order_id: str, now: float, price: float | None = None, volume_mwh: float | None = None
    ) -> list[Fill]:
        """Less volume keeps the order's place. More volume or another price makes it a new arrival."""
        old, rank = self._find(order_id)
        new = replace(
            old,
            price=old.price if price is None else price,
            volume_mwh=old.volume_mwh if volume_mwh is None else volume_mwh,
        )
        self._check(new, now)
        if new.price == old.price and DUST_MWH < new.volume_mwh <= old.volume_mwh:
            self._resting[order_id] = new, rank
            return []
        self.cancel(order_id)
        return self.submit(new, now)

    def cancel(self, order_id: str) -> None:
        order, rank = self._find(order_id)
        queue = self._queues[order.product, order.is_sell]
        del queue[bisect_left(queue, rank)], self._resting[order_id]

    def _find(self, order_id: str) -> tuple[LimitOrder, _Rank]:
        if order_id not in self:
            raise InputError(f"order '{order_id}' is not in the book: it is unknown, filled, cancelled or lapsed")
        return self._resting[order_id]

    def _check(self, order: LimitOrder, now: float) -> None:
        if not 0 <= order.volume_mwh < math.inf:
            cause = f"has the volume {order.volume_mwh:g}, which must be finite and not negative"
        elif not self._floor <= order.price <= self._cap:
            cause = f"has the price {order.price:g}, outside the floor of {self._floor:g} and the cap of {self._cap:g}"
        elif order.product not in self._gates:
            cause = f"is for product {order.product}, which is not open"
        elif not now <= self._gates[order.product]:
            cause = f"arrived at {now}, after the gate closed at {self._gates[order.product]}"
        else:
            return
        raise InputError(f"order '{order.id}' {cause}")
