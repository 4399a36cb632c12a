"""Envelopes can also go to whoever values them most.

    maximize    Σ value·(the accepted part of each bid)
    subject to  Σ_i usage[l,i]·grant[i] ≤ room[l]        for each limit l

A connection's price is the sum of dual·usage over the limits: the value of the room that one more MW of its envelope
takes.
"""

from dataclasses import dataclass, replace

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.grid.envelopes.allocator import Allocation, EnvelopeAllocator
from feedermarket.grid.envelopes.controls import Claims
from feedermarket.grid.envelopes.worst_case import WorstCase
from feedermarket.grid.formulations.dense_lp import maximize

_KEEPING = 1e-5
"""Among bids of one value, whoever holds the room by the rule keeps it: that part counts this share more."""


@dataclass(frozen=True)
class AccessBids:
    """Each bid values one stretch of one envelope. A connection's stretches do not overlap, and fall in value."""

    side: Array
    """0 for export, 1 for import."""
    connection: Array
    from_mw: Array
    to_mw: Array
    value: Array
    """Per MW and hour."""

    def covered_mw(self, grant_mw: Array) -> Array:
        """By bid, the part that lies inside some envelopes, given by direction and connection."""
        covered: Array = np.clip(grant_mw[self.side, self.connection], self.from_mw, self.to_mw) - self.from_mw
        return covered

    def total(self, by_bid: Array, connections: int) -> Array:
        """By direction and connection."""
        return np.bincount(self.side * connections + self.connection, by_bid, 2 * connections).reshape(2, -1)

    def worth(self, grant_mw: Array) -> Array:
        """Of some envelopes for an hour, by direction and connection."""
        return self.total(self.value * self.covered_mw(grant_mw), grant_mw.shape[1])

    def among(self, rows: Array) -> "AccessBids":
        """Those of some connections, in ascending order, which are numbered anew."""
        kept = np.isin(self.connection, rows)
        connection = rows.searchsorted(self.connection[kept])
        return AccessBids(self.side[kept], connection, self.from_mw[kept], self.to_mw[kept], self.value[kept])


def most_valuable(
    bids: AccessBids, usage: Array, room: Array, floor_mw: Array, held_mw: Array, most_mw: Array
) -> tuple[Array, Array]:
    """The grants and their prices. `usage` is by direction, limit and connection, and the rest by direction and
    connection. Every grant lies between `floor_mw` and `most_mw`, and ties go to `held_mw`."""
    floor_mw = np.minimum(floor_mw, most_mw)
    edges_mw = [bids.covered_mw(each) for each in (floor_mw, np.clip(held_mw, floor_mw, most_mw), most_mw)]
    size_mw, value = np.diff(edges_mw, axis=0), np.outer([1 + _KEEPING, 1], bids.value)
    is_open = (size_mw > 0) & (value > 0)
    if not is_open.any():
        return floor_mw, np.zeros(floor_mw.shape)
    bid, left = is_open.nonzero()[1], np.maximum(room - np.einsum("drn,dn->r", usage, floor_mw), 0.0)
    size_mw, value, matrix = size_mw[is_open], value[is_open], usage[bids.side[bid], :, bids.connection[bid]].T
    accepted_mw, duals = maximize(value, matrix, left, np.zeros(len(bid)), size_mw)
    grant_mw = floor_mw + bids.total(np.bincount(bid, accepted_mw, len(bids.value)), floor_mw.shape[1])
    return grant_mw, np.einsum("drn,r->dn", usage, np.maximum(duals, 0.0))


def auction_payments(bids: AccessBids, floor_mw: Array, grant_mw: Array, price: Array) -> Array:
    """By direction and connection, for an hour: the price for what is granted above the floor, up to its bids."""
    payments: Array = np.minimum(price * (grant_mw - floor_mw), bids.worth(grant_mw) - bids.worth(floor_mw))
    return payments.clip(0)


def trade_payments(bids: AccessBids, first_mw: Array, grant_mw: Array, price: Array) -> Array:
    """By direction and connection, for an hour: the price for the change from the first share. Sellers' are negative.

    Where the bids gain in all, the payments add up to zero and leave nobody worse off than with the first share. On a
    linear network whose limits were full the prices alone do that. What they leave over was paid for room that nobody
    held, and goes back to the buyers by their payments. What they fall short by is taken in proportion to the gains.
    """
    change_mw, gained = grant_mw - first_mw, bids.worth(grant_mw) - bids.worth(first_mw)
    payments = np.minimum(price * change_mw, gained)
    weights = payments.clip(0) if payments.sum() > 0 else gained - payments
    weights = weights if weights.any() else np.abs(change_mw)
    balanced: Array = payments - payments.sum() * weights / (weights.sum() or 1.0)
    return balanced


class ValueAllocator(EnvelopeAllocator):
    """It shares by the rule like any other, and can then share the same room again by bids."""

    _asked: tuple[AccessBids, Array, Array, float] | None = None
    _price: Array

    def reallocate(
        self, base_mva: Array, claims: Claims, first: Allocation, floor_mw: Array, bids: AccessBids, least_price: float
    ) -> tuple[Allocation, Array]:
        """With the controls of the first allocation, and confirmed by the same power flows. Also returns the prices.

        An envelope whose price is below `least_price` frees almost no room, so it is not taken from its first holder.
        """
        first_mw, setpoints = np.array([first.export_mw, first.import_mw]), first.controls.setpoints
        idle = self.grid.model.solve(base_mva + self.converters.injection_mva(setpoints))
        search = self._search(self.grid, claims.terminals, claims.request_mw, self.converters.terminals)
        self._asked, self._price = (bids, floor_mw, first_mw, least_price), np.zeros(first_mw.shape)
        try:
            return self._settle(search, claims, idle, first.controls, first_mw), self._price
        finally:
            self._asked = None

    def _share(self, model: WorstCase, bounds: Array, claims: Claims, ratio: Array, request_mw: Array) -> Array:
        """Room that no bid wants goes back to its first holder, and then by the rule."""
        if self._asked is None:
            return super()._share(model, bounds, claims, ratio, request_mw)
        bids, floor_mw, first_mw, least_price = self._asked
        most_mw = np.minimum(request_mw, claims.rating_mva / np.hypot(1, ratio))
        room = np.maximum(bounds[model.rows] - model.offset, 0.0)
        grant_mw, price = most_valuable(bids, model.usage, room, floor_mw, first_mw, most_mw)
        if (is_kept := (price > 0) & (price < least_price) & (grant_mw < first_mw)).any():
            floor_mw = np.where(is_kept, first_mw, floor_mw)
            grant_mw, price = most_valuable(bids, model.usage, room, floor_mw, first_mw, most_mw)
        if np.array_equal(request_mw, claims.request_mw):  # later rounds only trim, so that nothing seems scarce
            self._price = price
        kept_mw = np.where(price > 0, grant_mw, np.maximum(grant_mw, first_mw))
        rounds = replace(claims, priority_mw=np.array([grant_mw, kept_mw]))
        return super()._share(model, bounds, rounds, ratio, np.where(price > 0, grant_mw, request_mw))
