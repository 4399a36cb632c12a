"""An upstream price that rises with the feeder's import, as a staircase of orders."""

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.markets.design import MarketSettings
from feedermarket.markets.orders import Orders

_EDGES_MW = np.append(0.0, 0.002 * 1.05 ** np.arange(320))
"""Each step is priced at its middle, so the price's move is right to 2.5%, or to that of one kW."""
_MIDDLES_MW = (_EDGES_MW[:-1] + _EDGES_MW[1:]) / 2


def sloped_orders(market: MarketSettings, quotes: Array, free_mw: Array, period_hours: float) -> Orders:
    """`quotes` and `free_mw` are for import and for export, by product. Steps beyond the price limits are left out."""
    steps = int(np.searchsorted(_EDGES_MW[:-1], free_mw.max()))
    sign = np.array([1.0, -1.0])[:, None, None]
    price = quotes[..., None] + sign * market.upstream_slope_per_mw * _MIDDLES_MW[:steps]
    size_mw = np.diff(np.minimum(_EDGES_MW[: steps + 1], free_mw[..., None]))
    sold_mwh = sign * size_mw * period_hours * ((price > market.price_floor) & (price < market.price_cap))
    period = np.broadcast_to(np.arange(price.shape[1])[:, None], price.shape).ravel()
    return Orders.signed(period, np.zeros(len(period), int), price.ravel(), sold_mwh.ravel())


def price_move(market: MarketSettings, imported_mw: Array) -> Array:
    """How far the last step that a trade reaches lies from the quote."""
    step = np.searchsorted(_EDGES_MW[1:-1], np.abs(imported_mw) * (1 - 1e-9))
    move: Array = np.sign(imported_mw) * market.upstream_slope_per_mw * _MIDDLES_MW[step]
    return move
