"""A member's settled day, and what it is paid for it."""

from dataclasses import dataclass, field

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.settlement.imbalance import ImbalancePrices

FEE = "member_fee"
_SMALLEST_BID_SHARE, _ROUNDING_MW = 0.01, 1e-9


@dataclass(frozen=True)
class MemberDay:
    """One member's day, by settlement period. Injection is positive."""

    member: str
    """Its name."""
    day: int
    """Counted from 0."""
    period_hours: float
    """The length of a settlement period."""
    hour: Array
    """Each period's local hour of the day."""
    award_mwh: Array
    """What it was awarded a day ahead."""
    largest_bid_mwh: Array
    """The far end of the offered range, on the award's side of zero, as a size."""
    withdrawn_mwh: Array
    """How much further that end would have reached with the margins of the offer before."""
    instructed_mwh: Array
    """The changes that were agreed or ordered since."""
    instructed_value: Array
    """Instructed changes, each at its session's price."""
    meter_mwh: Array
    """What it really injected."""
    surprise_mwh: Array
    """The part of the deviation that its real-time offers did not foresee, so that the VPP could not trade it."""
    wholesale: Array
    """The day-ahead price."""
    real_time: Array
    """The real-time price."""
    imbalance: ImbalancePrices
    """The VPP's own imbalance prices."""

    @property
    def deviation_mwh(self) -> Array:
        """The meter, less the award and the instructed changes."""
        deviation: Array = self.meter_mwh - self.award_mwh - self.instructed_mwh
        return deviation

    @property
    def market_value(self) -> float:
        """The award, the instructed changes and the deviations at the market's prices, before any imbalance spread."""
        return float(
            self.award_mwh @ self.wholesale + self.instructed_value.sum() + self.deviation_mwh @ self.real_time
        )

    @property
    def spread_alone(self) -> float:
        """The imbalance spread on its deviations, if nothing were netted against them."""
        return float(self.deviation_mwh @ (self.real_time - self.imbalance.of(self.deviation_mwh)))

    @property
    def smallest_bid_mw(self) -> float:
        """A floor in keeping with the member's size."""
        largest_mwh = float(np.abs([self.award_mwh, self.largest_bid_mwh, self.meter_mwh]).max())
        return max(_SMALLEST_BID_SHARE * largest_mwh / self.period_hours, _ROUNDING_MW)

    def error_rate(self, smallest_bid_mw: float | None = None) -> float:
        """Σ |deviation| / Σ max(|award|, smallest bid) over the day."""
        bid_mwh = np.maximum(np.abs(self.award_mwh), (smallest_bid_mw or self.smallest_bid_mw) * self.period_hours)
        return float(np.abs(self.deviation_mwh).sum() / bid_mwh.sum())

    def hourly_mw(self, energy_mwh: Array) -> Array:
        """The mean power in each local hour of the day, and zero in one that a clock change skips."""
        hours = np.maximum(np.bincount(self.hour, minlength=24), 1) * self.period_hours
        power_mw: Array = np.bincount(self.hour, energy_mwh, minlength=24) / hours
        return power_mw

    def once(self, amount: float) -> Array:
        """An amount for the whole day, entered in its last period."""
        amounts = np.zeros(len(self.hour))
        amounts[-1] = amount
        return amounts


@dataclass(frozen=True)
class Statement:
    """What one member is paid for a day, by settlement period."""

    internal_price: Array
    """The price of its award."""
    payments: dict[str, Array]
    """By ledger item. A positive amount goes to the member."""
    tables: dict[str, dict[str, Array]] = field(default_factory=dict)
    """Further columns for the results, by table."""

    @property
    def total(self) -> float:
        """The sum of the payments."""
        return float(sum(amounts.sum() for amounts in self.payments.values()))

    def cost_of_errors(self, day: MemberDay) -> float:
        """All that the member loses against the market's prices, but for a fee."""
        return day.market_value - self.total + float(np.sum(self.payments.get(FEE, 0.0)))


def statement_at(day: MemberDay, internal_price: Array, deviation_price: Array, **daily_items: float) -> Statement:
    """The internal price for the award, session prices for instructed changes, and the deviation price for the rest."""
    payments = {
        "member_award": day.award_mwh * internal_price,
        "member_instructed": day.instructed_value,
        "member_deviation": day.deviation_mwh * deviation_price,
    }
    return Statement(internal_price, payments | {item: day.once(amount) for item, amount in daily_items.items()})
