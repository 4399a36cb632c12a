"""What a VPP expects of a member that no longer talks to it."""

from dataclasses import replace

import numpy as np

from feedermarket.assets.storage.store_value import END_SEGMENTS
from feedermarket.core.arrays import Array, period_means
from feedermarket.information.context import Context
from feedermarket.information.messages import Call, Offer, SiteOffer
from feedermarket.markets.curves import Steps
from feedermarket.markets.storage_orders import LinkedOrders, Sites, SiteSteps, StorageOrders
from feedermarket.operation.portfolio import Portfolio
from feedermarket.series.persistence import MissPersistence
from feedermarket.series.rolling import RollingSeries
from feedermarket.series.timegrid import Horizon


class MeterGuess:
    """guess[t + L] = agreed[t + L] + ρ^L·miss[t],   with miss = meter - agreed

    `agreed` is the last use of the member's offer, less what an envelope has refused since. t is the last interval
    delivered. ρ is the least-squares slope of each miss on the one before, over about a week, and from 0 to 1.
    """

    def __init__(self, portfolio: Portfolio, context: Context) -> None:
        """Of the portfolio it reads only the buses and the envelopes."""
        self._portfolio, self._context = portfolio, context
        self._agreed_mw = RollingSeries(2, len(portfolio.buses))
        """Controllable, then inflexible."""
        self._misses = MissPersistence()

    def agree(self, sites: SiteOffer, controllable_mw: Array, is_news: Array) -> None:
        """`is_news` marks the periods of the offer's window for which the member still talked."""
        held_mw = self._agreed_mw.over(sites.window)
        self._agreed_mw.put(sites.window, np.where(is_news, [controllable_mw, sites.fixed_mw], held_mw))

    def meter(self, interval: Horizon, metered_mw: float) -> None:
        self._misses.note(interval, metered_mw - float(self._expected_mw(interval).sum()))

    def offer(self, call: Call) -> Offer:
        """The guess, as an offer that allows nothing else."""
        horizon, buses, context = call.horizon, self._portfolio.buses, self._context
        guess_mw = self._expected_mw(horizon)
        guess_mw[1, 0] += self._misses.miss_mw * self._misses.shares(horizon)
        if call.auction.market == "real_time":
            return Offer(buses, guess_mw.sum(0), Steps.none())
        offered = context.auction_horizon(call.auction.now, call.auction.products)
        inside = horizon.within(offered.first_step, offered.end_step)
        window = replace(horizon, first_step=offered.first_step, periods=int(inside.sum()))
        controllable_mw, fixed_mw = guess_mw[..., inside]
        base_mwh = period_means(controllable_mw + fixed_mw, window.periods // offered.periods) * offered.period_hours
        sites = replace(Sites.unlimited(context.zones.of(buses), offered.periods), base_mwh=base_mwh)
        linked = LinkedOrders(sites, StorageOrders.none(offered.periods, END_SEGMENTS), SiteSteps.none())
        premium = np.broadcast_to(self._portfolio.guidance.premium(offered), base_mwh.shape)
        site_offer = SiteOffer(window, controllable_mw, controllable_mw, fixed_mw, premium, linked)
        return Offer(buses, guess_mw.sum(0), Steps.none(), site_offer)

    def _expected_mw(self, horizon: Horizon) -> Array:
        expected_mw = self._agreed_mw.over(horizon)
        expected_mw[0, 0] -= self._portfolio.refused_mw(horizon, *expected_mw)
        return expected_mw
