"""What an incentive scheme is: the prices that it promises a member, and the statement that follows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Protocol

import numpy as np
from pydantic import AfterValidator, NonNegativeFloat, PositiveFloat

from feedermarket.core.arrays import Array, period_means
from feedermarket.core.registry import Registry
from feedermarket.core.settings import Settings, Share
from feedermarket.markets.imbalance import ImbalancePrices

SCHEMES: "Registry[Callable[[IncentiveSettings], Scheme]]" = Registry(
    "incentive scheme", "feedermarket.markets.incentives.schemes"
)


class RetailSettings(Settings):
    """What a member would pay and get outside the VPP."""

    buy_margin: NonNegativeFloat = 40.0
    sell_margin: NonNegativeFloat = 30.0
    flat_buy_price: float | None = None
    """A flat tariff in place of wholesale plus `buy_margin`."""
    flat_sell_price: float | None = None

    def prices(self, wholesale: Array) -> tuple[Array, Array]:
        """The prices to buy at and to sell at."""
        buy, sell = self.flat_buy_price, self.flat_sell_price
        return (
            wholesale + self.buy_margin if buy is None else np.full(len(wholesale), buy),
            wholesale - self.sell_margin if sell is None else np.full(len(wholesale), sell),
        )

    def gaps(self, wholesale: Array) -> tuple[Array, Array]:
        """How much worse retail is than wholesale, to buy and to sell. Zero where a flat tariff is better."""
        buy, sell = self.prices(wholesale)
        return np.maximum(buy - wholesale, 0.0), np.maximum(wholesale - sell, 0.0)


class IncentiveSettings(Settings):
    scheme: Annotated[str, AfterValidator(SCHEMES.check_name)] = "pricing_function"
    retail: RetailSettings = RetailSettings()
    smallest_bid_mw: PositiveFloat = 0.01
    """The floor under the bid in the error rate, and the least shrinking of a range that counts."""
    adapt_margins: bool = True
    margin_step: PositiveFloat = 0.1
    """The share of a day's shortfall or surplus energy by which a member widens its reserve margin."""
    acceptable_penalty_share: Share = 0.01
    """A member leaves its margins alone while penalties take no more than this share of its gain over retail."""


@dataclass(frozen=True)
class Terms:
    """The prices that a member expects in each period, and so optimizes against."""

    award_buy: Array
    award_sell: Array
    deviation_buy: Array
    deviation_sell: Array


@dataclass(frozen=True)
class Outlook:
    """What a VPP expects when it tells a member its terms, by period."""

    hour: Array
    """The local hour of the day."""
    wholesale: Array
    imbalance: ImbalancePrices


@dataclass(frozen=True)
class MemberDay:
    """One member's day, by settlement period. Injection is positive."""

    member: str
    day: int
    period_hours: float
    hour: Array
    award_mwh: Array
    largest_bid_mwh: Array
    """The far end of the offered range, on the award's side of zero, as a size."""
    instructed_mwh: Array
    instructed_value: Array
    """Instructed changes, each at its session's price."""
    meter_mwh: Array
    wholesale: Array
    imbalance: ImbalancePrices

    @property
    def deviation_mwh(self) -> Array:
        deviation: Array = self.meter_mwh - self.award_mwh - self.instructed_mwh
        return deviation

    @property
    def deviation_value(self) -> Array:
        """Deviations at the imbalance prices, as if the member stood alone."""
        value: Array = self.deviation_mwh * self.imbalance.of(self.deviation_mwh)
        return value

    def hourly_mw(self, energy_mwh: Array) -> Array:
        """The mean power in each period's hour."""
        per_hour = max(1, round(1 / self.period_hours))
        return np.repeat(period_means(energy_mwh / self.period_hours, per_hour), per_hour)


@dataclass(frozen=True)
class Statement:
    """What the VPP pays one member for a day, by settlement period."""

    internal_price: Array
    payments: dict[str, Array]
    """By ledger item."""

    @property
    def total(self) -> float:
        return float(sum(amounts.sum() for amounts in self.payments.values()))


class Scheme(Protocol):
    """Each VPP has its own instance, made from the `IncentiveSettings`."""

    def terms(self, member: str, outlook: Outlook) -> Terms: ...

    def award(self, member: str, day: int) -> None:
        """The member's award for a day has just been fixed, and with it the prices promised for that day."""

    def settle(self, days: Sequence[MemberDay]) -> list[Statement]:
        """One statement for each member, in the order given."""


def statement_at(day: MemberDay, internal_price: Array) -> Statement:
    """The internal price for the award, session prices for instructed changes, and imbalance prices for the rest."""
    payments = {
        "member_award": day.award_mwh * internal_price,
        "member_instructed": day.instructed_value,
        "member_deviation": day.deviation_value,
    }
    return Statement(internal_price, payments)
