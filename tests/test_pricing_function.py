import numpy as np
import pytest

from feedermarket.markets.imbalance import ImbalancePrices
from feedermarket.markets.incentives.margins import adapted_margins
from feedermarket.markets.incentives.scheme import IncentiveSettings, MemberDay
from feedermarket.markets.incentives.schemes.pricing_function import PricingFunction


def member_day(day, award_mwh, meter_mwh, largest_mwh):
    """One hour at a wholesale price of 100. Retail buys at 140 and sells at 70."""
    values = [np.array([float(value)]) for value in (award_mwh, largest_mwh, 0, 0, meter_mwh, 100)]
    return MemberDay("m", day, 1.0, np.array([12]), *values, ImbalancePrices(np.array([125.0]), np.array([75.0])))


def second_statement(first, second):
    scheme = PricingFunction(IncentiveSettings())
    scheme.settle([first])
    scheme.award("m", second.day)
    return scheme.settle([second])[0]


@pytest.mark.parametrize(
    ("first", "second", "price"),
    [
        ((2, 1.5, 2), (2, 2, 2), 100 - 0.25 * 30),  # the range did not shrink: flat
        ((-2, -1.5, 2), (-2, -2, 2), 100 + 0.25 * 40),
        ((2, 1.5, 2), (1.6, 1.6, 1.6), 100),  # at the top of a range that shrank
        ((2, 1.5, 2), (1.4, 1.4, 1.6), 100 - 0.25 * 30 * 0.2 / 0.4),
        ((0, 1, 0), (2, 2, 2), 70),  # a zero bid gives a rate of 1
    ],
)
def test_the_internal_price_by_hand(first, second, price):
    assert second_statement(member_day(0, *first), member_day(2, *second)).internal_price == pytest.approx(price)


def test_a_shortfall_raises_the_lower_margin_and_margins_never_cross():
    day = member_day(2, 2, 1.5, 2)
    statement = second_statement(member_day(0, 2, 1.5, 2), day)
    assert adapted_margins((0.1, 0.2), day, statement, 1.0, IncentiveSettings()) == pytest.approx((0.15, 0.2))
    assert sum(adapted_margins((0.45, 0.45), day, statement, 0.01, IncentiveSettings())) < 1
