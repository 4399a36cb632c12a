"""What holding reserve costs an owner in each period, found by planning at falling reserve prices."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.information.messages import ReserveOffer

_LEVELS = 4
"""Of price, in one offer. Each takes up to three solves."""
_SPLITS = 3
"""How often in turn a lot with a shared cost may be divided. Each try takes one solve."""
_NUDGE_SHARE = 2e-3
"""Of the largest holding: how far below it the slopes are taken. Far above the solvers' tolerance."""
_EARLIER_SHARE = 1e-4
"""Of the price: among holdings that earn the same, the earlier period and the first product are chosen."""
_DUST_SHARE = 1e-6


@dataclass(frozen=True)
class Supply:
    """An owner's best plan with some reserve for sale."""

    offered_mw: Array
    cost_per_hour: float
    """The plan's cost before the reserve's income, divided by the length of a period."""


class Planner(Protocol):
    """Arrays are by product and period, and prices are per MW and hour."""

    @property
    def tick_price(self) -> float:
        """Above the costs that only break ties. Asks are whole ticks, so that equal sellers share an award."""

    def supply(self, for_sale_mw: Array, price: Array) -> Supply: ...

    def duals(self, held_mw: Array) -> Array:
        """Of a plan that must hold this much."""


def unsplit_lot(planner: Planner, size_mw: Array, price: Array) -> ReserveOffer:
    """All the lots of `lots_at_cost` as one, at the most that any of them could ask. It takes one solve."""
    offered_mw = planner.supply(size_mw * (price > 0), _tilted(price)).offered_mw
    return ReserveOffer(offered_mw * (offered_mw > _DUST_SHARE * size_mw.max()), price * (1 - _DUST_SHARE))


def lots_at_cost(planner: Planner, size_mw: Array, price: Array, idle: Supply) -> tuple[list[ReserveOffer], Supply]:
    """A seller offers the reserve that pays at its expected price, in lots that are asked at their opportunity cost.

    A lot is what it gives up as the price falls from one level to the next, so the asks lie between the two. With C
    the cost of its best plan that holds the reserve r, for each product and period k:

        own[k] = (C(r) - C(r less δ in k alone)) / δ
        ask[k] = own[k] + u·(upper level[k] - own[k])

    u is the least share with which the lot pays for what it displaces. It spreads a cost that serves several periods,
    such as a machine's start or the energy that a store keeps back. Neither part depends on the solver. An ask stays
    just below the expected price, so that it wins a tie with upstream.
    """
    # `idle` is the plan with no reserve. The plan with all of it is returned beside the lots.
    tilted, tick = _tilted(price), planner.tick_price
    whole = held = planner.supply(size_mw * (price > 0), tilted)
    level, dust_mw, slopes = 1.0, _DUST_SHARE * size_mw.max(), None

    def between(more: Supply, less: Supply, own: Array, ceiling: Array, splits: int) -> list[ReserveOffer]:
        """Dearest first. A part that the owner would hold for less than its share becomes a lot of its own."""
        lot_mw = more.offered_mw - less.offered_mw
        lot_mw, ask = lot_mw * (lot_mw > dust_mw), own
        unpaid, spare = more.cost_per_hour - less.cost_per_hour - (own * lot_mw).sum(), ((ceiling - own) * lot_mw).sum()
        if unpaid > tick / 2 * lot_mw.sum() and spare > 0:
            ask = own + min(unpaid / spare, 1.0) * (ceiling - own)
            if splits and np.count_nonzero(lot_mw) > 1:
                part = planner.supply(more.offered_mw, np.maximum(ask - tick, own * (1 - _EARLIER_SHARE)))
                if _is_between(less, part, more, dust_mw):
                    pairs = ((more, part), (part, less))
                    return [lot for pair in pairs for lot in between(*pair, own, ceiling, splits - 1)]
        return [ReserveOffer(lot_mw, np.minimum(tick * np.round(ask / tick), price * (1 - _DUST_SHARE)))]

    lots, own = [], np.zeros(price.shape)
    for levels_left in range(_LEVELS - 1, -1, -1):
        is_held, cost = held.offered_mw > dust_mw, held.cost_per_hour - idle.cost_per_hour
        if not is_held.any():
            break
        alone, steepest = slopes = slopes or _slopes(planner, held.offered_mw * is_held)
        own = np.maximum(alone, own)
        mean = cost / (held.offered_mw * price).sum() if cost > tick / 2 * held.offered_mw.sum() else 0.0
        ceiling, dearest = level * price, max((steepest[is_held] / price[is_held]).max(), mean)
        level = min(dearest, level) * levels_left / (levels_left + 1)
        level, kept = (level, planner.supply(held.offered_mw, level * tilted)) if level > _DUST_SHARE else (0.0, idle)
        if (is_given_up := held.offered_mw - kept.offered_mw > dust_mw).any():
            lots += between(held, kept, np.clip(own, level * price, ceiling), ceiling, _SPLITS)
            # What is kept still costs as much as before if the dearer lots are taken too.
            slopes, own = None, own * ~is_given_up
        held = kept
    return lots[::-1], whole


def _is_between(less: Supply, part: Supply, more: Supply, dust_mw: float) -> bool:
    steps_mw = part.offered_mw - less.offered_mw, more.offered_mw - part.offered_mw
    return all(each.min() > -dust_mw and each.max() > dust_mw for each in steps_mw)


def _slopes(planner: Planner, held_mw: Array) -> tuple[Array, Array]:
    """What a little less saves in each period alone, and the most that a period would bear of the costs it shares.

    Where periods share a cost, a dual may put it on any of them. So each holds a little less than its neighbours in
    one of two plans, and there its dual is its own cost.
    """
    nudge_mw = np.minimum(_NUDGE_SHARE * held_mw.max(), held_mw / 4)
    weight = np.arange(held_mw.shape[1]) % 2 + _order(held_mw.shape)

    def duals(nudges: Array) -> Array:
        found = planner.duals(held_mw - nudge_mw * nudges)
        return np.where((found > planner.tick_price / 2) & (held_mw > 0), found, 0.0)

    first = duals(1 + weight)
    second = duals(3 - weight) if first.any() and held_mw.size > 1 else first
    return np.minimum(first, second), np.maximum(first, second)


def _tilted(price: Array) -> Array:
    tilted: Array = price * (1 - _EARLIER_SHARE * _order(price.shape))
    return tilted


def _order(shape: tuple[int, ...]) -> Array:
    """From 0 to below 1, by product and period."""
    count = shape[0] * shape[1]
    return np.arange(count).reshape(shape) / count
