"""What a home's net injection earns: a price that falls at kinks, such as where importing turns into exporting."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from feedermarket.assets.storage.value_curve import PriceLadder
from feedermarket.core.arrays import Array


@dataclass(frozen=True)
class Kink:
    """Arrays are by home and period, or broadcast to that."""

    edge_mw: Array | float
    drop: Array | float
    """How much less each MWh earns above the edge. Never negative."""


@dataclass(frozen=True)
class HomePrices:
    top: Array
    """What a MWh earns below every kink, by home and period."""
    kinks: tuple[Kink, ...] = ()

    def never_below(self, edge_mw: Array, penalty: Array | float) -> "HomePrices":
        """Each MWh by which the net injection is under the edge costs so much more."""
        if not np.isfinite(edge_mw).any():
            return self
        return HomePrices(self.top + penalty, (*self.kinks, Kink(edge_mw, penalty)))

    def never_above(self, edge_mw: Array, penalty: float) -> "HomePrices":
        return HomePrices(self.top, (*self.kinks, Kink(edge_mw, penalty))) if np.isfinite(edge_mw).any() else self

    def during(self, periods: slice) -> "HomePrices":
        def cut(values: Array | float) -> Array | float:
            return values[:, periods] if isinstance(values, np.ndarray) and values.shape[1] > 1 else values

        return HomePrices(self.top[:, periods], tuple(Kink(cut(kink.edge_mw), cut(kink.drop)) for kink in self.kinks))

    def earned(self, net_mw: Array) -> Array:
        """For each hour, by home and period, counted from a net injection of zero."""
        earned: Array = self.top * net_mw
        for kink in self.kinks:
            earned = earned - kink.drop * np.where(
                kink.edge_mw < 0, np.maximum(net_mw, kink.edge_mw), np.maximum(net_mw - kink.edge_mw, 0.0)
            )
        return earned

    def rungs(self, homes: Array, spare: int = 0) -> tuple[Array, Array]:
        """Rising edges from -∞ to ∞, and the falling prices between them, by home and period."""
        shape = (len(homes), self.top.shape[1], len(self.kinks) + 1 + spare)
        edges_mw, price = np.empty((*shape[:2], shape[2] + 1)), np.empty(shape)
        edges_mw[..., 0], edges_mw[..., 1], price[..., 0] = -np.inf, np.inf, self.top[homes]
        for count, kink in enumerate(self.kinks, 1):
            _add_kink(edges_mw, price, count, homes, _as_matrix(kink.edge_mw), _as_matrix(kink.drop))
        return edges_mw, price

    def with_pv(self, homes: Array, pv_mw: Array) -> "Ladders":
        """For an injection that includes all of the PV, which is by row of `homes`."""
        edges_mw, price = self.rungs(homes, spare=1)
        return Ladders(homes, edges_mw, price, _add_pv(edges_mw, price, _as_matrix(pv_mw)))


@dataclass(frozen=True)
class Ladders:
    """The rungs of some rising homes, by period. PV that may be curtailed is one of them, at a price of zero."""

    homes: Array
    edges_mw: Array
    price: Array
    curtails_mw: Array
    """The injection above which PV is curtailed."""

    def for_stores(self, homes: Array, others_mw: Array, tilt: Array, offers: Array) -> PriceLadder:
        """What a store's own injection earns beside the rest of its home, with `tilt` added to each period's prices.

        `offers` are by row of `homes` and period: a battery's size and price to inject more, and then less. Each is one
        more rung. There may be none.
        """
        return PriceLadder(*_beside(self.edges_mw, self.price, self.homes.searchsorted(homes), others_mw, tilt, offers))

    def earned(self, homes: Array, net_mw: Array) -> Array:
        """By home, summed over the periods, for each hour. It is counted from an injection of zero."""
        earned: Array = _earned(self.edges_mw, self.price, self.homes.searchsorted(homes), net_mw)
        return earned

    def price_at(self, homes: Array, net_mw: Array) -> Array:
        """Of the last MWh up to an injection."""
        price: Array = _price_at(self.edges_mw, self.price, self.homes.searchsorted(homes), net_mw)
        return price


def _as_matrix(values: Array | float) -> Array:
    """Of one layout, so that the kernels are compiled once."""
    matrix = np.array(values, float, copy=None, order="C", ndmin=2)
    return matrix if matrix.flags.writeable else matrix.copy()


@njit(cache=True)
def _add_kink(edges: Array, price: Array, count: int, homes: Array, edge: Array, drop: Array) -> None:
    """Split one of the `count` rungs so far, and lower those above."""
    for row, home in enumerate(homes):
        for t in range(price.shape[1]):
            at = edge[min(home, edge.shape[0] - 1), min(t, edge.shape[1] - 1)]
            by = drop[min(home, drop.shape[0] - 1), min(t, drop.shape[1] - 1)]
            edges[row, t, count + 1] = np.inf
            for rung in range(count - 1, -1, -1):
                price[row, t, rung + 1] = price[row, t, rung] - by
                edges[row, t, rung + 1] = max(edges[row, t, rung], at)
                if edges[row, t, rung] <= at:
                    break


@njit(cache=True, inline="always")
def _add_lot(edges: Array, price: Array, row: int, t: int, count: int, size: float, saved: float) -> int:
    """Put a rung among the `count` so far, and move those of lower prices out by its size. Returns its place."""
    rung = count
    edges[row, t, rung + 1] = np.inf
    while rung and price[row, t, rung - 1] < saved:
        price[row, t, rung] = price[row, t, rung - 1]
        edges[row, t, rung] = edges[row, t, rung - 1] + size
        rung -= 1
    price[row, t, rung] = saved
    return rung


@njit(cache=True)
def _add_pv(edges: Array, price: Array, pv: Array) -> Array:
    begins = np.empty(pv.shape)
    for row in range(pv.shape[0]):
        for t in range(pv.shape[1]):
            begins[row, t] = edges[row, t, _add_lot(edges, price, row, t, price.shape[2] - 1, pv[row, t], 0.0)]
    return begins


@njit(cache=True)
def _beside(edges: Array, price: Array, rows: Array, others: Array, tilt: Array, offers: Array) -> tuple[Array, Array]:
    (_, periods, count), lots = price.shape, len(offers) // 2
    own_edges = np.empty((len(rows), periods, count + lots + 1))
    own_price = np.empty((len(rows), periods, count + lots))
    for unit, row in enumerate(rows):
        for t in range(periods):
            shift = others[unit, t] + offers[0, unit, t] if lots else others[unit, t]
            for rung in range(count):
                own_edges[unit, t, rung], own_price[unit, t, rung] = edges[row, t, rung] - shift, price[row, t, rung]
            own_edges[unit, t, count] = np.inf
            for lot in range(lots):
                size, saved = offers[2 * lot, unit, t], offers[2 * lot + 1, unit, t]
                _add_lot(own_edges, own_price, unit, t, count + lot, size, saved)
            for rung in range(count + lots):
                own_price[unit, t, rung] += tilt[t]
    return own_edges, own_price


@njit(cache=True)
def _earned(edges: Array, price: Array, rows: Array, net: Array) -> Array:
    earned = np.zeros(len(rows))
    for unit, row in enumerate(rows):
        for t in range(price.shape[1]):
            low, high = min(net[unit, t], 0.0), max(net[unit, t], 0.0)
            for rung in range(price.shape[2]):
                used = min(edges[row, t, rung + 1], high) - max(edges[row, t, rung], low)
                if used > 0:
                    earned[unit] += price[row, t, rung] * (used if high > 0 else -used)
    return earned


@njit(cache=True)
def _price_at(edges: Array, price: Array, rows: Array, net: Array) -> Array:
    found = np.empty(net.shape)
    for unit, row in enumerate(rows):
        for t in range(price.shape[1]):
            rung = 0
            while edges[row, t, rung + 1] < net[unit, t]:
                rung += 1
            found[unit, t] = price[row, t, rung]
    return found
