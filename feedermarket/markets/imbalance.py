"""The price of delivering other than what was traded."""

from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.markets.design import MarketSettings


@dataclass(frozen=True)
class ImbalancePrices:
    short: Array
    """Paid for each MWh missing."""
    long: Array
    """Received for each MWh too many."""

    def of(self, imbalance_mwh: Array) -> Array:
        return np.where(imbalance_mwh < 0, self.short, self.long)


def imbalance_prices(market: MarketSettings, real_time_price: Array) -> ImbalancePrices:
    """The real-time price, moved against the party by the imbalance spread."""
    return ImbalancePrices(*market.spreads.imbalance.around(real_time_price))
