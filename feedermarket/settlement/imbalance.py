"""The price of delivering other than what was traded."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Array, period_means
from feedermarket.markets.design import MarketSettings
from feedermarket.series.prices import UpstreamPrices
from feedermarket.series.timegrid import Horizon


@dataclass(frozen=True)
class ImbalancePrices:
    """By settlement period."""

    short: Array
    """Paid for each MWh missing."""
    long: Array
    """Received for each MWh too many."""

    def of(self, imbalance_mwh: Array) -> Array:
        """The price that applies to each imbalance."""
        return np.where(imbalance_mwh < 0, self.short, self.long)


def imbalance_prices(market: MarketSettings, real_time_price: Array, system_short: Array | int = 0) -> ImbalancePrices:
    """A party's imbalance is settled around the real-time price, with the imbalance spread s.

        dual:    short price = real time + s        long price = real time - s
        single:  both = real time + s·system_short

    `system_short` is 1 where the system is short and -1 where it is long. Nobody knows it ahead, so they expect 0.
    """
    spread = market.spreads.imbalance
    if market.imbalance.pricing == "dual":
        return ImbalancePrices(*spread.around(real_time_price))
    price = real_time_price + system_short * spread.width(real_time_price)
    return ImbalancePrices(price, price)


class ImbalancePricing:
    """The prices that are settled, given or derived."""

    def __init__(self, market: MarketSettings, upstream: UpstreamPrices, warn: Callable[[str], None]) -> None:
        self._market, self._upstream = market, upstream
        self._given = [source.sample(upstream.grid, warn) for source in market.imbalance.sources.values()]

    def settled(self, periods: Horizon, real_time_price: Array) -> ImbalancePrices:
        """The system counts as short where its real-time price is above its day-ahead price."""
        upstream = self._upstream
        if self._given:
            means = [period_means(each[upstream.grid.span(periods)], periods.steps_per_period) for each in self._given]
            return ImbalancePrices(means[0], means[-1])
        rise = upstream.over("real_time", periods) - upstream.over("day_ahead", periods)
        return imbalance_prices(self._market, real_time_price, np.sign(rise.round(9)))
