"""Published prices, and the forecast that every party makes from them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Array, period_means
from feedermarket.core.randomness import correlated_noise, stream
from feedermarket.information.messages import Auction
from feedermarket.markets.design import MarketSettings
from feedermarket.series.prices import PriceForecastSettings, UpstreamPrices
from feedermarket.series.rolling import RollingSeries, forget_before
from feedermarket.series.timegrid import Horizon

_TYPICAL_WEIGHT = 0.25
_CONGESTION_WEIGHT = 0.5
_SURPRISE_HOURS = 1.0
_NOISE_HOURS = 4.0


@dataclass(frozen=True)
class LocalPrices:
    """What a market for redispatch publishes after an interval in which it called something."""

    end_step: int
    market_price: float
    price: Array
    """By zone: what one more MWh of load would have cost the redispatch."""


class PriceForecaster:
    """The prices that agents expect."""

    def __init__(
        self,
        prices: UpstreamPrices,
        settings: PriceForecastSettings,
        market: MarketSettings,
        seed: int,
        warn: Callable[[str], None],
    ) -> None:
        self._grid, self._market = prices.grid, market
        self._foreseen = _foresight(prices, settings, seed)
        self._given = None if settings.series is None else settings.series.sample(self._grid, warn)
        self._learns_from = "day_ahead" if market.day_ahead else "real_time"
        self._prices, self._pattern_market = prices, "day_ahead" if market.day_ahead else prices.last_given
        """Drawn noise says nothing of tomorrow, so the daily pattern is learned without it."""
        slots = 1440 // self._grid.step_minutes
        self._latest, self._typical, self._congestion = np.full(slots, np.nan), np.full(slots, np.nan), np.zeros(slots)
        self._forward, self._cleared_congestion = RollingSeries(fill=np.nan), RollingSeries(fill=np.nan)
        """The latest forward price upstream, and the latest congestion that was cleared or advised, of each step."""
        self._surprise, self._surprise_step = np.zeros(2), 0
        """Upstream, and in the congestion."""
        self._errors: dict[str, float] = {}
        self.local_prices: LocalPrices | None = None
        self.awarded_until = 0
        """The end of the last day that has had its day-ahead round."""
        self.price_scale = 1.0
        """The size of recent prices, of which tolerances are shares."""
        for day in range(-7, 0):
            horizon = self._grid.day_horizon(day)
            truth = prices.over(self._learns_from, horizon)
            self._note_error(self._learns_from, truth - self._guess(self._learns_from, horizon))
            self._learn(horizon, prices.over(self._pattern_market, horizon), np.zeros(horizon.periods))
        self._answers: dict[tuple[str, Horizon], Array] = {}

    def publish(self, auction: Auction, upstream: Array, local: Array) -> None:
        """Take in an auction's prices, by product."""
        products, market = auction.products, auction.market
        congestion = _beyond(local, self._market.spreads.of(market).around(upstream))
        if market == "real_time":
            self._surprise = np.array([upstream[0], congestion[0]]) - self._before_surprise(market, products)[:, 0]
            self._surprise_step = products.first_step
        else:
            self._note_error(market, upstream - self._parts(market, products)[0])
            self._forward.put(products, upstream)
            self._cleared_congestion.put(products, congestion)
        if market == "day_ahead":
            self.awarded_until = products.end_step
        if market == self._learns_from:
            noise = self._prices.over(market, products) - self._prices.over(self._pattern_market, products)
            self._learn(products, upstream - noise, congestion)
        self._answers.clear()

    def advise(self, horizon: Horizon, local: Array) -> None:
        """Take in prices that bind nobody, from a clearing at the `upstream_quotes`."""
        self._cleared_congestion.put(horizon, _beyond(local, self.upstream_quotes(horizon)))
        self._surprise[1] = 0.0
        self._answers.clear()

    def expected(self, market: str, horizon: Horizon) -> Array:
        """The local price expected in a market, from what has been published so far."""
        local: Array = self._parts(market, horizon)[2]
        return local

    def quotes(self, market: str, horizon: Horizon) -> tuple[Array, Array]:
        """The prices expected for buying and for selling."""
        return self._market.spreads.of(market).around(self.expected(market, horizon))

    def best_quotes(self, horizon: Horizon) -> Array:
        """The same in each period's best market still to come: day-ahead, or else real time."""
        return self._in_best_market(horizon, self.quotes)

    def upstream_quotes(self, horizon: Horizon) -> Array:
        """What the TSO is expected to quote there."""
        spreads = self._market.spreads
        return self._in_best_market(horizon, lambda name, _: spreads.of(name).around(self._parts(name, horizon)[0]))

    def retrade_spread(self, market: str, horizon: Horizon) -> Array:
        """What undoing a trade in a market is expected to cost: the real-time spread, and that market's usual error."""
        spread: Array = self._market.spreads.real_time.width(self.expected(market, horizon))
        return spread + self._errors.get(market, 0.0)

    def close_day(self, day: int) -> None:
        forget_before(self, self._grid.day_start(day + 1))

    def _in_best_market(self, horizon: Horizon, quotes: Callable[[str, Horizon], tuple[Array, Array]]) -> Array:
        if self._market.day_ahead and horizon.end_step > self.awarded_until:
            is_awarded = horizon.starts < self.awarded_until
            return np.where(is_awarded, quotes("real_time", horizon), quotes("day_ahead", horizon))
        return np.array(quotes("real_time", horizon))

    def _parts(self, market: str, horizon: Horizon) -> Array:
        """Upstream, congestion, and their sum."""
        if (market, horizon) not in self._answers:
            parts = self._before_surprise(market, horizon)
            if self._foreseen is None:
                lead = np.maximum(np.arange(horizon.first_step, horizon.end_step) - self._surprise_step, 0)
                parts += self._surprise[:, None] * np.exp(-lead * horizon.step_hours / _SURPRISE_HOURS)
            upstream, congestion = period_means(parts, horizon.steps_per_period)
            self._answers[market, horizon] = np.array([upstream, congestion, upstream + congestion])
        return self._answers[market, horizon]

    def _before_surprise(self, market: str, horizon: Horizon) -> Array:
        """Upstream and congestion, by step."""
        window, slots = (horizon.first_step, horizon.end_step), self._slots(horizon)
        guesses = np.array([self._guess(market, horizon, slots), self._congestion[slots]])
        known = np.array([self._forward.window(*window), self._cleared_congestion.window(*window)])
        if self._foreseen is not None:
            known[0] = np.nan
        return np.where(np.isnan(known), guesses, known)

    def _guess(self, market: str, horizon: Horizon, slots: Array | None = None) -> Array:
        guess: Array
        if (series := self._given if self._foreseen is None else self._foreseen[market]) is not None:
            guess = series[self._grid.span(horizon)]
        else:
            slots = self._slots(horizon) if slots is None else slots
            guess = (self._latest[slots] + self._typical[slots]) / 2
        return guess

    def _slots(self, horizon: Horizon) -> Array:
        return self._grid.clock_minutes(np.arange(horizon.first_step, horizon.end_step)) // self._grid.step_minutes

    def _note_error(self, market: str, errors: Array) -> None:
        if np.isfinite(size := float(np.abs(errors).mean())):
            usual = self._errors.get(market, size)
            self._errors[market] = usual + _TYPICAL_WEIGHT * (size - usual)

    def _learn(self, products: Horizon, upstream: Array, congestion: Array) -> None:
        slots, price = self._slots(products), np.repeat(upstream, products.steps_per_period)
        typical = np.where(np.isnan(self._typical[slots]), price, self._typical[slots])
        self._latest[slots], self._typical[slots] = price, typical + _TYPICAL_WEIGHT * (price - typical)
        by_step = np.repeat(congestion, products.steps_per_period)
        self._congestion[slots] += _CONGESTION_WEIGHT * (by_step - self._congestion[slots])
        self.price_scale = float(np.abs(np.nan_to_num(self._typical)).mean()) or self.price_scale


def _beyond(local: Array, quotes: Array | tuple[Array, Array]) -> Array:
    """How far a price lies above the quote to import, or below that to export."""
    beyond: Array = local - np.minimum(np.maximum(local, quotes[1]), quotes[0])
    return beyond


def _foresight(prices: UpstreamPrices, settings: PriceForecastSettings, seed: int) -> dict[str, Array] | None:
    if settings.method == "history":
        return None
    correlation = np.exp(-prices.grid.step_hours / _NOISE_HOURS)
    noise = correlated_noise(stream(seed, "price", "forecast"), len(prices.grid.all_steps), correlation)
    error_share = settings.error_share if settings.method == "noisy" else 0.0
    return {market: truth * (1 + error_share * noise) for market, truth in prices.by_market.items()}
