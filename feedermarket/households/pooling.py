"""Many homes' lots as one supply curve, and an award shared back among them."""

from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.markets.curves import Curve

_FINEST_SHARE = 0.02
_WIDENING = 0.12
"""Lots of nearly one price become one step. A step spans this share of its distance from the expected price, and near
that price 0.24% of it."""
_LEVELS = 256
_FEW_LOTS = 300
"""So many are bid each at its own price."""


@dataclass(frozen=True)
class Lots:
    """Each is made at or above its price."""

    home: Array
    product: Array
    size_mw: Array
    price: Array

    @staticmethod
    def none() -> "Lots":
        return Lots(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0))


def offered_lots(
    idle_mw: Array, size_mw: Array, cost: Array, charges: tuple[Array, Array], range_mw: tuple[Array, Array]
) -> tuple[Array, Lots]:
    """Each home's lowest net injection by period, and its lots above that, inside the range of its envelope.

    `size_mw` and `cost` are by home, period and lot, cheapest first, and build on `idle_mw`. `charges` are the rungs of
    what a home saves beside the market's price: a lot that lowers an import also saves its network charge and tax.
    """
    edges_mw, saved = charges
    lowest_mw, highest_mw = (each[..., None] for each in range_mw)
    ends_mw = idle_mw[..., None] + np.concatenate([0 * size_mw[..., :1], size_mw.cumsum(-1)], axis=-1)
    ends_mw, parts = np.minimum(np.maximum(ends_mw, lowest_mw), highest_mw), []
    for rung in range(saved.shape[-1]):
        inside_mw = np.diff(np.minimum(np.maximum(ends_mw, edges_mw[..., rung, None]), edges_mw[..., rung + 1, None]))
        home, period, _ = kept = np.nonzero(inside_mw > 1e-12)
        parts.append((home, period, inside_mw[kept], cost[kept] - saved[home, period, rung]))
    return ends_mw[..., 0], Lots(*map(np.concatenate, zip(*parts, strict=True)))


class Pool:
    def __init__(self, lots: Lots, zones: Array, expected: Array) -> None:
        """`zones` is by lot, and `expected` the price by product."""
        self.lots, self._products = lots, len(expected)
        if len(lots.price) <= _FEW_LOTS:
            level, levels = np.unique(lots.price, return_inverse=True)[1], _FEW_LOTS
        else:
            scale = _FINEST_SHARE * (np.abs(expected).mean() or 1.0)
            level = np.rint(np.arcsinh((lots.price - expected[lots.product]) / scale) / _WIDENING).astype(int)
            level, levels = np.clip(level + _LEVELS // 2, 0, _LEVELS - 1), _LEVELS
        keys = (zones * self._products + lots.product) * levels + level
        keys, self._step_of = np.unique(keys, return_inverse=True)
        self._book = keys // levels
        self._size_mw = np.bincount(self._step_of, lots.size_mw, len(keys))
        self._price = np.bincount(self._step_of, lots.size_mw * lots.price, len(keys)) / self._size_mw

    @property
    def bid_price(self) -> Array:
        """By lot, that of its step."""
        price: Array = self._price[self._step_of]
        return price

    def curve(self, lowest_mwh: Array, hours: float) -> Curve:
        """`lowest_mwh` is by zone and product: the change in position with no lot made."""
        zone, product = np.divmod(self._book, self._products)
        return Curve(lowest_mwh, product, zone, self._size_mw * hours, self._price)

    def shares_made(self, above_lowest_mw: Array) -> Array:
        """By lot, cheapest first in each zone and product. The lots of one step share pro rata."""
        before_mw = self._size_mw.cumsum() - self._size_mw
        before_mw -= before_mw[self._book.searchsorted(self._book)]
        shares = np.clip((above_lowest_mw.ravel()[self._book] - before_mw) / self._size_mw, 0.0, 1.0)
        by_lot: Array = shares[self._step_of]
        return by_lot
