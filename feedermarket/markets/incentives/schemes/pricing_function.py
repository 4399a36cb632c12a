"""The pricing function of Lee and Won (2021): one day's tracking error moves a later day's price toward retail."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.markets.incentives.scheme import (
    SCHEMES,
    IncentiveSettings,
    MemberDay,
    Outlook,
    Statement,
    Terms,
    statement_at,
)


def error_rate(error_mw: Array, bid_mw: Array, smallest_bid_mw: float) -> Array:
    """γ = min(1, |error| / max(|bid|, smallest bid))."""
    rate: Array = np.minimum(np.abs(error_mw) / np.maximum(np.abs(bid_mw), smallest_bid_mw), 1.0)
    return rate


def retail_share(rate: Array, shrink_mw: Array, unused_mw: Array, smallest_mw: float) -> Array:
    """How far the internal price lies from wholesale (0) toward retail (1).

    The marginal price 2aP + b is wholesale at the top of the range, and moves by γ of the gap over the Δx by which the
    range shrank: share = γ·(top - P) / Δx, at most 1. Where the range did not shrink it is flat: share = γ.
    """
    sloped = np.clip(rate * unused_mw / np.maximum(shrink_mw, smallest_mw), 0.0, 1.0)
    return np.where(shrink_mw > smallest_mw, sloped, rate)


@dataclass(frozen=True)
class _Performance:
    """A settled day, by local hour."""

    error_rate: Array
    largest_bid_mw: Array


_UNTRIED = _Performance(np.zeros(24), np.zeros(24))


@SCHEMES.register("pricing_function")
class PricingFunction:
    def __init__(self, settings: IncentiveSettings) -> None:
        self.settings = settings
        self._latest: dict[str, _Performance] = {}
        self._promised: dict[tuple[str, int], _Performance] = {}

    def terms(self, member: str, outlook: Outlook) -> Terms:
        """An error of one MWh costs about one gap on a later day, since penalty = γ·gap·bid = gap·error."""
        buy_gap, sell_gap = self.settings.retail.gaps(outlook.wholesale)
        rate = self._latest.get(member, _UNTRIED).error_rate[outlook.hour]
        penalty = (buy_gap + sell_gap) / 2
        return Terms(
            award_buy=outlook.wholesale + rate * buy_gap,
            award_sell=outlook.wholesale - rate * sell_gap,
            deviation_buy=outlook.imbalance.short + penalty,
            deviation_sell=outlook.imbalance.long - penalty,
        )

    def award(self, member: str, day: int) -> None:
        self._promised[member, day] = self._latest.get(member, _UNTRIED)

    def settle(self, days: Sequence[MemberDay]) -> list[Statement]:
        return [self._settle_one(day) for day in days]

    def _settle_one(self, day: MemberDay) -> Statement:
        smallest_mw = self.settings.smallest_bid_mw
        before = self._promised.pop((day.member, day.day), _UNTRIED)
        largest_mw, award_mw = day.hourly_mw(day.largest_bid_mwh), day.hourly_mw(np.abs(day.award_mwh))
        shrink_mw = before.largest_bid_mw[day.hour] - largest_mw
        share = retail_share(before.error_rate[day.hour], shrink_mw, largest_mw - award_mw, smallest_mw)
        buy_gap, sell_gap = self.settings.retail.gaps(day.wholesale)
        internal_price = day.wholesale + share * np.where(day.award_mwh < 0, buy_gap, -sell_gap)

        rate = error_rate(day.hourly_mw(np.abs(day.deviation_mwh)), award_mw, smallest_mw)
        periods = np.maximum(np.bincount(day.hour, minlength=24), 1)
        by_hour = [np.bincount(day.hour, values, minlength=24) / periods for values in (rate, largest_mw)]
        self._latest[day.member] = _Performance(*by_hour)
        return statement_at(day, internal_price)
