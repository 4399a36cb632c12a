"""What an investment costs a year, what it is worth, and when it has paid for itself."""

import math


def annuity_factor(rate: float, years: float) -> float:
    """The present value of 1 at the end of every year: (1 - (1 + d)^-n) / d."""
    return float((1 - (1 + rate) ** -years) / rate) if rate else years


def equivalent_annual_cost(capital: float, yearly_cost: float, life_years: float, rate: float) -> float:
    return capital / annuity_factor(rate, life_years) + yearly_cost


def net_present_value(capital: float, yearly_income: float, years: float, rate: float) -> float:
    """`yearly_income` is net of operating cost."""
    return yearly_income * annuity_factor(rate, years) - capital


def payback_years(capital: float, yearly_income: float, rate: float) -> float:
    """-ln(1 - capital·d / income) / ln(1 + d). Infinite where the net income does not even cover the interest."""
    if capital == 0 and yearly_income >= 0:
        return 0.0
    if yearly_income <= capital * rate:
        return math.inf
    return -math.log1p(-capital * rate / yearly_income) / math.log1p(rate) if rate else capital / yearly_income
