"""The uniform-price auction of step orders."""

from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Array, fill_in_order
from feedermarket.markets.orders import DUST_MWH, Orders


@dataclass(frozen=True)
class Clearing:
    accepted_mwh: Array
    """For each order; never negative."""
    prices: Array
    """By zone and period. NaN where nothing sets a price."""


def clear(orders: Orders, periods: int) -> Clearing:
    """Clear each period of one zone at the highest welfare. Ties share pro rata; an open range gives its midpoint."""
    accepted_mwh, prices = np.zeros(len(orders)), np.full((1, periods), np.nan)
    for period in range(periods):
        rows = np.flatnonzero(orders.period == period)
        is_sell, price, volume_mwh = orders.is_sell[rows], orders.price[rows], orders.volume_mwh[rows]
        # As the price rises past an order, a seller comes in or a buyer drops out. Either closes the same gap.
        passed_mwh = fill_in_order(price, volume_mwh, volume_mwh[~is_sell].sum())
        accepted_mwh[rows] = np.where(is_sell, passed_mwh, volume_mwh - passed_mwh)
        at_least, at_most = price[passed_mwh > DUST_MWH], price[volume_mwh - passed_mwh > DUST_MWH]
        if len(at_least) and len(at_most):
            prices[0, period] = (at_least.max() + at_most.min()) / 2
    return Clearing(accepted_mwh, prices)
