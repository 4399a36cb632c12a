"""A party's supply curve: a planned injection and priced steps away from it. It gives orders, and then dispatch."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feedermarket.core.arrays import Array, fill_in_order
from feedermarket.markets.design import MarketSettings
from feedermarket.markets.orders import Orders


@dataclass(frozen=True)
class Steps:
    """Moves from a plan. A positive one is made above its price, and a negative one below."""

    period: Array
    """Each array has one entry for each move."""
    bus: Array
    """Where it is made."""
    move_mw: Array
    """Positive for more injection."""
    price: Array
    """Per MWh."""

    @staticmethod
    def none() -> "Steps":
        return Steps(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0))

    @staticmethod
    def join(parts: Sequence["Steps"]) -> "Steps":
        columns = zip(*[(part.period, part.bus, part.move_mw, part.price) for part in parts], strict=True)
        return Steps(*map(np.concatenate, columns))

    def scaled(self, share: float) -> "Steps":
        return self if share == 1 else Steps(self.period, self.bus, self.move_mw * share, self.price)

    def where(self, rows: Array) -> "Steps":
        return Steps(self.period[rows], self.bus[rows], self.move_mw[rows], self.price[rows])

    def with_charges(self, row: Array, flow_mw: Array, stretches: Sequence[tuple[Array, ...]]) -> tuple["Steps", Array]:
        """Turn prices at the devices into prices in the market. Also returns the step that each part comes from.

        The steps at a meter, which is their `row` of `flow_mw`, are made in merit order. Each is cut where the flow
        leaves a stretch, given as its lowest and highest flow and a charge, and each part bears its stretch's charge.
        """
        is_up = self.move_mw > 0
        stack = (row * flow_mw.shape[1] + self.period) * 2 + is_up
        order = np.lexsort((np.where(is_up, self.price, -self.price), stack))
        steps, stack, at = self.where(order), stack[order], (row[order], self.period[order])
        before_mw = np.cumsum(steps.move_mw) - steps.move_mw
        from_mw, parts = flow_mw[at] + before_mw - before_mw[np.searchsorted(stack, stack)], []
        for stretch in stretches:
            low_mw, high_mw, charge = (np.broadcast_to(each, flow_mw.shape)[at] for each in stretch)
            start_mw, end_mw = np.minimum(np.maximum([from_mw, from_mw + steps.move_mw], low_mw), high_mw)
            parts.append(Steps(steps.period, steps.bus, end_mw - start_mw, steps.price + charge))
        joined = Steps.join(parts)
        kept = np.abs(joined.move_mw) > 1e-9
        return joined.where(kept), np.tile(order, len(parts))[kept]


def meter_stretches(import_price: Array, export_price: Array) -> list[tuple[Array, ...]]:
    """For `Steps.with_charges`: exporting costs one price, and importing less saves the other."""
    zero, far = np.zeros(()), np.full((), np.inf)
    return [(zero, far, export_price), (-far, zero, -import_price)]


@dataclass(frozen=True)
class Curve:
    """For the products of one auction. Energies are counted from the party's present position."""

    planned_mwh: Array
    """What it would sell if it kept to its plan, by zone and product."""
    product: Array
    """This and the next arrays have one entry for each step, which is a move away from the plan."""
    zone: Array
    """Where the step is."""
    move_mwh: Array
    """Positive for selling more."""
    price: Array
    """A positive move is made above this price, and a negative one below it."""

    @staticmethod
    def inflexible(planned_mwh: Array) -> "Curve":
        return Curve(planned_mwh, np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0))

    @cached_property
    def lowest_mwh(self) -> Array:
        """What would be sold with every down step made."""
        products = self.planned_mwh.shape[1]
        down_mwh = np.bincount(
            self.zone * products + self.product, np.minimum(self.move_mwh, 0.0), self.planned_mwh.size
        )
        lowest_mwh: Array = self.planned_mwh + down_mwh.reshape(self.planned_mwh.shape)
        return lowest_mwh

    def orders(self, market: MarketSettings) -> Orders:
        """Walk up the curve: what lies below the position is bought back, and what lies above it is sold.

        What no step can reach is sold at the floor or bought at the cap.
        """
        products, lowest_mwh = self.planned_mwh.shape[1], self.lowest_mwh.ravel()
        book = self.zone * products + self.product
        order = np.lexsort((self.price, book))
        book, size_mwh = book[order], np.abs(self.move_mwh[order])
        book_mwh = np.bincount(book, size_mwh, len(lowest_mwh))
        top_mwh = size_mwh.cumsum() + (lowest_mwh + book_mwh - book_mwh.cumsum())[book]
        sold_mwh = np.minimum(np.maximum(top_mwh, 0.0), size_mwh)
        price = np.minimum(np.maximum(self.price[order], market.price_floor), market.price_cap)
        forced_mwh = np.maximum(lowest_mwh, 0.0) + np.minimum(lowest_mwh + book_mwh, 0.0)
        zone, product = np.divmod(np.concatenate([book, book, np.arange(len(lowest_mwh))]), products)
        return Orders.signed(
            product,
            zone,
            np.concatenate([price, price, np.where(forced_mwh > 0, market.price_floor, market.price_cap)]),
            np.concatenate([sold_mwh, sold_mwh - size_mwh, forced_mwh]),
        )

    def shares_made(self, sold_mwh: Array) -> Array:
        """The share of each step that meets an award at least cost, for a curve of one product."""
        size_mwh, passed_mwh = np.abs(self.move_mwh), np.zeros(len(self.move_mwh))
        # At one price, undo down steps before making up steps, so that two units do not move against each other.
        rank = np.where(is_up := self.move_mwh > 0, np.nextafter(self.price, np.inf), self.price)
        for zone, wanted_mwh in enumerate((sold_mwh - self.lowest_mwh)[:, 0].tolist()):
            rows = self.zone == zone
            passed_mwh[rows] = fill_in_order(rank[rows], size_mwh[rows], wanted_mwh)
        passed = passed_mwh / np.maximum(size_mwh, 1e-300)
        return np.where(is_up, passed, 1 - passed)
