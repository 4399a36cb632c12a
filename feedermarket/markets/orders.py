"""A book of orders, held by column."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from feedermarket.core.arrays import Array

DUST_MWH = 1e-9


@dataclass(frozen=True)
class Orders:
    period: Array
    zone: Array
    is_sell: Array
    price: Array
    volume_mwh: Array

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
        return Orders(*(np.concatenate([getattr(book, column.name) for book in books]) for column in fields(Orders)))
