"""The value of waiting: a change of forecast is traded at the last cheap chance, and only beyond a band.

    band = σ·Φ⁻¹((1 + s1/s2) / 2)

s1 is the spread now and s2 that in real time, σ is the standard deviation of what the forecast may still change, and Φ
is the normal distribution. The band gives the least expected cost of spreads.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from feedermarket.core.arrays import Array
from feedermarket.information.context import Context
from feedermarket.information.messages import Auction
from feedermarket.series.profiles import Profiles
from feedermarket.series.timegrid import Horizon


def band_mw(
    context: Context, auction: Auction, periods: Horizon, revision_mw: Array, later: Array | None = None
) -> Array:
    """How much of a change of forecast is left for later, in an intraday auction or round. The period is the last axis.

    `revision_mw` is σ, the standard deviation of what the forecast may still change by real time. With spreads s1 now
    and s2 in real time, the x that minimizes s1·|change - x| + s2·E|x + revision| is the change cut to the band

        σ·Φ⁻¹((1 + s1/s2) / 2)

    The band has no end while another intraday chance is to come. It is zero where there is no spread, or no doubt.
    `later` is s2 for one who cannot trade in real time.
    """
    price, spreads = context.forecaster.expected(auction.market, periods), context.market.spreads
    now, later = spreads.of(auction.market).width(price), spreads.real_time.width(price) if later is None else later
    ratio = np.divide(now, later, out=np.ones(len(now)), where=now < later)
    ratio[_has_later_chance(context, auction.now, periods)] = 1.0
    deviations = np.where(now > 0, ndtri((1 + ratio) / 2), 0.0)
    return np.asarray(np.multiply(revision_mw, deviations, out=np.zeros(revision_mw.shape), where=revision_mw > 0))


def revision_of(forecast: Callable[[], Array], profiles: Profiles, now: int) -> Array:
    """The σ of a forecast that is made from profiles, whose errors are taken to be independent."""
    names = set[str]()

    def note(name: str, horizon: Horizon, values: Array) -> Array:
        names.add(name)
        return values

    def raised(which: str) -> Array:
        def change(name: str, horizon: Horizon, values: Array) -> Array:
            return values * (1 + profiles[name].revision_share(now, horizon)) if name == which else values

        with profiles.supposing(change):
            return forecast()

    with profiles.supposing(note):
        expected = forecast()
    return np.asarray(np.sqrt(sum(((raised(name) - expected) ** 2 for name in sorted(names)), 0 * expected)))


def _has_later_chance(context: Context, now: int, periods: Horizon) -> Array:
    grid, market, starts = context.time_grid, context.market, periods.starts
    found = np.zeros(periods.periods, bool)
    for day in range(grid.day_of(periods.first_step), min(grid.day_of(periods.end_step) + 2, grid.days)):
        for session in market.sessions:
            if session.gate_step(grid, day) > now:
                products = session.products(grid, day)
                found |= periods.within(products.first_step, products.end_step)
    if continuous := market.continuous:
        every, length = grid.steps_in(continuous.every_minutes), grid.steps_in(continuous.product_minutes)
        last_rounds = (starts // length * length - grid.steps_in(continuous.lead_minutes)) // every * every
        for last_round in np.unique(last_rounds[last_rounds > now]).tolist():
            products = continuous.products(grid, last_round)
            found |= periods.within(products.first_step, products.end_step)
    return found
