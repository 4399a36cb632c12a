"""The step rule by which a member holds back more of its flexibility after a day of penalties."""

import numpy as np

from feedermarket.markets.incentives.scheme import IncentiveSettings, MemberDay, Statement

WIDEST_MARGIN = 0.45
"""Of each margin, so that the two never cross."""


def adapted_margins(
    margins: tuple[float, float], day: MemberDay, statement: Statement, store_mwh: float, settings: IncentiveSettings
) -> tuple[float, float]:
    """lower += ε·shortfall / store and upper += ε·surplus / store (Lee and Won, 2021) after a costly day."""
    buy_gap, sell_gap = settings.retail.gaps(day.wholesale)
    gain_over_retail = (np.abs(day.award_mwh) * np.where(day.award_mwh < 0, buy_gap, sell_gap)).sum()
    penalty = (day.award_mwh * (day.wholesale - statement.internal_price)).sum()
    if not settings.adapt_margins or store_mwh <= 0 or penalty <= settings.acceptable_penalty_share * gain_over_retail:
        return margins
    missed_mwh = np.maximum([-day.deviation_mwh, day.deviation_mwh], 0.0).sum(1)
    lower, upper = np.minimum(np.add(margins, settings.margin_step * missed_mwh / store_mwh), WIDEST_MARGIN).tolist()
    return lower, upper
