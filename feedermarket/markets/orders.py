"""A book of orders and the links between its zones, held by column."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.markets.storage_orders import LinkedOrders

DUST_MWH = 1e-9
NONE = -1
"""In place of a block, a parent or a group."""
_COLUMNS = ("period", "zone", "is_sell", "price", "volume_mwh")


@dataclass(frozen=True)
class Blocks:
    """Sets of orders, the legs, that are accepted in one ratio. Blocks and groups are numbered from 0."""

    of_order: Array
    """For each order, its block or `NONE`. The other arrays are by block."""
    min_ratio: Array
    """The least share at which a block can be accepted. 1 is all or nothing."""
    parent: Array
    """A block's ratio is at most its parent's."""
    group: Array
    """At most one block of a group is accepted."""

    def __len__(self) -> int:
        return len(self.min_ratio)

    def with_descendants(self, amounts: Array, block: Array) -> Array:
        """By block: the sum of the amounts that belong to it, to its children, to theirs, and so on."""
        totals = np.zeros(len(self))
        while len(block):
            totals += np.bincount(block, amounts, len(self))
            block, amounts = (each[self.parent[block] != NONE] for each in (self.parent[block], amounts))
        return totals

    @staticmethod
    def none(orders: int) -> "Blocks":
        return Blocks(np.full(orders, NONE), np.zeros(0), np.zeros(0, int), np.zeros(0, int))

    @staticmethod
    def join(parts: Sequence["Blocks"]) -> "Blocks":
        renumbered, blocks, groups = [], 0, 0
        for part in parts:
            of_order, parent, group = (
                np.where(numbers == NONE, NONE, numbers + first)
                for numbers, first in ((part.of_order, blocks), (part.parent, blocks), (part.group, groups))
            )
            renumbered.append((of_order, part.min_ratio, parent, group))
            blocks, groups = blocks + len(part), groups + part.group.max(initial=NONE) + 1
        return Blocks(*(np.concatenate(column) for column in zip(*renumbered, strict=True)))


@dataclass(frozen=True)
class Orders:
    """A book of orders. Each array has one entry for each order."""

    period: Array
    """The product, counted from 0."""
    zone: Array
    """An index into the zones' names."""
    is_sell: Array
    """False for a purchase."""
    price: Array
    """The least that a seller asks, or the most that a buyer pays."""
    volume_mwh: Array
    """Always positive."""
    blocks: Blocks | None = None
    """Which orders are accepted only together."""
    linked: LinkedOrders | None = None
    """Storage orders. With them, periods are counted over the auction's whole horizon, and not just its products."""

    def __len__(self) -> int:
        return len(self.price)

    @property
    def sign(self) -> Array:
        """Selling is positive."""
        return np.where(self.is_sell, 1.0, -1.0)

    @staticmethod
    def signed(period: Array, zone: Array, price: Array, sold_mwh: Array) -> "Orders":
        """Orders from volumes that are positive to sell and negative to buy. Empty ones are left out."""
        keep = np.abs(sold_mwh) > DUST_MWH
        return Orders(period[keep], zone[keep], sold_mwh[keep] > 0, price[keep], np.abs(sold_mwh[keep]))

    @staticmethod
    def join(books: Sequence["Orders"]) -> "Orders":
        """One book from several."""
        columns = {name: np.concatenate([getattr(book, name) for book in books]) for name in _COLUMNS}
        blocks, linked = None, [book.linked for book in books if book.linked is not None]
        if any(book.blocks for book in books):
            blocks = Blocks.join([book.blocks or Blocks.none(len(book)) for book in books])
        return Orders(**columns, blocks=blocks, linked=LinkedOrders.join(linked) if linked else None)

    def later(self, periods: int) -> "Orders":
        return replace(self, period=self.period + periods)

    def where(self, rows: Array) -> "Orders":
        """Some of a book without blocks."""
        return replace(self, **{name: getattr(self, name)[rows] for name in _COLUMNS})

    def typical_price(self, floor: float, cap: float) -> float:
        """The size of the prices that are named, or 1 if none is."""
        named = [self.price[(self.price > floor) & (self.price < cap)]]
        if self.linked is not None and not named[0].any():
            named += [self.linked.steps.price, self.linked.stores.end_value.ravel(), self.linked.stores.cycle_cost]
        sizes = np.abs(np.concatenate(named))
        return float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0

    def welfare(self, accepted_mwh: Array) -> float:
        """What the buyers would pay for the accepted volumes, less what the sellers ask."""
        return 0.0 - float((self.sign * self.price) @ accepted_mwh)


@dataclass(frozen=True)
class Links:
    """min ≤ flow ≤ max in one period each. A negative flow runs from `to_zone` to `from_zone`."""

    period: Array
    from_zone: Array
    to_zone: Array
    min_mwh: Array
    max_mwh: Array

    def __len__(self) -> int:
        return len(self.period)

    @staticmethod
    def none() -> "Links":
        return Links(np.zeros(0, int), np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0))
