"""The pricing function of Lee and Won (2021): one day's tracking error moves a later day's price toward retail."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.incentives.calibration import Calibration
from feedermarket.incentives.pool import Pool
from feedermarket.incentives.scheme import SCHEMES, IncentiveSettings, MemberPrices, PriceOutlook, Scheme, Settlement
from feedermarket.incentives.statements import MemberDay, Statement, statement_at


def error_rate(error_mw: Array, bid_mw: Array, smallest_bid_mw: float) -> Array:
    """A member's error rate γ in each hour comes from its last settled day.

    γ = min(1, |error| / max(|bid|, smallest bid))
    """
    rate: Array = np.minimum(np.abs(error_mw) / np.maximum(np.abs(bid_mw), smallest_bid_mw), 1.0)
    return rate


def coefficients(
    rate: Array, wholesale: Array, retail: Array, far_end_mw: Array, shrink_mw: Array, smallest_mw: float
) -> tuple[Array, Array]:
    """The internal price for an award P is the marginal cost 2aP + b, which γ moves from wholesale toward retail.

        the range shrank by Δx:  a = γ·|retail - wholesale| / 2Δx
                                 b = wholesale - 2a·far end
        otherwise:               a = 0
                                 b = wholesale + γ·(retail - wholesale)

    The range is what the member offered, and its far end lies on the award's side of zero. P and the far end are
    signed.
    """
    rise, sloped = rate * (retail - wholesale), shrink_mw > smallest_mw
    a = sloped * np.abs(rise) / (2 * np.maximum(shrink_mw, smallest_mw))
    return a, np.where(sloped, wholesale - 2 * a * far_end_mw, wholesale + rise)


@dataclass(frozen=True)
class _Performance:
    """A settled day."""

    error_rate: Array
    """By local hour."""
    nominal_penalty: float
    """Its errors at the mean of the two retail gaps."""


_UNTRIED = _Performance(np.zeros(24), 0.0)


@SCHEMES.register("pricing_function")
class PricingFunction(Scheme):
    warm_up_days = 4
    """A day's errors set the prices of the second day after it, and what those cost is known two days later still."""

    def __init__(self, settings: IncentiveSettings) -> None:
        super().__init__(settings)
        self._latest: dict[str, _Performance] = {}
        self._promised: dict[tuple[str, int], _Performance] = {}
        self._charged: dict[str, Calibration] = {}

    def terms(self, member: str, outlook: PriceOutlook) -> MemberPrices:
        """A MWh of error costs one retail gap on a later day with the same bid, since γ·gap·bid = gap·error.

        Bids differ and γ has a cap, so that figure is scaled by what the member's past errors really cost it.
        """
        buy_gap, sell_gap = self.settings.retail.gaps(outlook.wholesale)
        rate = self._latest.get(member, _UNTRIED).error_rate[outlook.hour]
        penalty = (self._charged[member].ratio if member in self._charged else 1.0) * (buy_gap + sell_gap) / 2
        return MemberPrices(
            award_buy=outlook.wholesale + rate * buy_gap,
            award_sell=outlook.wholesale - rate * sell_gap,
            deviation_buy=outlook.imbalance.short + penalty,
            deviation_sell=outlook.imbalance.long - penalty,
        )

    def award(self, member: str, day: int) -> None:
        self._promised[member, day] = self._latest.get(member, _UNTRIED)

    def settle(self, days: Sequence[MemberDay], pool: Pool) -> Settlement:
        return Settlement([self._settle_one(day) for day in days])

    def _settle_one(self, day: MemberDay) -> Statement:
        smallest_mw = self.settings.smallest_bid_mw or day.smallest_bid_mw
        before = self._promised.pop((day.member, day.day), _UNTRIED)
        buy_gap, sell_gap = self.settings.retail.gaps(day.wholesale)
        side = np.where(day.award_mwh < 0, -1.0, 1.0)
        retail = day.wholesale + np.where(side < 0, buy_gap, -sell_gap)
        rate, shrink_mw = before.error_rate[day.hour], day.hourly_mw(day.withdrawn_mwh)[day.hour]
        bid_mw = day.hourly_mw(np.abs(day.award_mwh))
        far_end_mw = side * day.hourly_mw(day.largest_bid_mwh)[day.hour]
        a, b = coefficients(rate, day.wholesale, retail, far_end_mw, shrink_mw, smallest_mw)
        worst = retail if self.settings.slope_ends_at == "retail" else day.wholesale + rate * (retail - day.wholesale)
        price = np.clip(2 * a * side * bid_mw[day.hour] + b, *np.sort([day.wholesale, worst], axis=0))

        error_mwh = np.abs(day.deviation_mwh)
        penalty = float(day.award_mwh @ (day.wholesale - price))
        self._charged.setdefault(day.member, Calibration(1.0)).learn(penalty, before.nominal_penalty)
        self._latest[day.member] = _Performance(
            error_rate(day.hourly_mw(error_mwh), bid_mw, smallest_mw), float(error_mwh @ (buy_gap + sell_gap) / 2)
        )
        columns = {"hour": day.hour, "error_rate": rate, "far_end_mw": far_end_mw, "shrink_mw": shrink_mw}
        statement = statement_at(day, price, day.imbalance.of(day.deviation_mwh))
        return replace(statement, tables={"pricing_functions": columns | {"a": a, "b": b, "internal_price": price}})
