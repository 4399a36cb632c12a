"""An aggregator's account with each home that it dispatches, under the run's incentive scheme."""

from collections import defaultdict

import numpy as np

from feedermarket.core.arrays import Array, period_means
from feedermarket.core.randomness import stream
from feedermarket.incentives.pool import Pool, SpareMoves
from feedermarket.incentives.scheme import SCHEMES, IncentiveSettings, PriceOutlook, paper_terms
from feedermarket.incentives.statements import MemberDay
from feedermarket.information.context import Context
from feedermarket.information.messages import Auction
from feedermarket.series.rolling import RollingSeries, forget_before
from feedermarket.series.timegrid import Horizon
from feedermarket.settlement.imbalance import ImbalancePrices, imbalance_prices


class HomeAccounts:
    """A home's day-ahead position is its award. Every later change is instructed, at that session's price.

    Arrays are by dispatched home.
    """

    def __init__(self, party: str, names: Array, incentives: IncentiveSettings, context: Context) -> None:
        self._party, self._names, self._incentives, self._context = party, names.tolist(), incentives, context
        self._scheme = SCHEMES.get(incentives.scheme)(incentives)
        self.talks_in = incentives.talks_in
        self.position_mw = RollingSeries(len(names))
        self._awards: dict[int, Array] = {}
        """By day: the MW and the price, by home and settlement period."""
        self._instructed_value = RollingSeries(len(names))
        """For each hour."""

    def gaps(self, horizon: Horizon) -> Array:
        """How much worse than the market a home's prices are: for an award bought or sold, and short or long."""
        context = self._context
        wholesale, real_time = (context.forecaster.expected(market, horizon) for market in ("day_ahead", "real_time"))
        hour = context.time_grid.clock_minutes(horizon.starts) // 60
        outlook = PriceOutlook(hour, wholesale, real_time, imbalance_prices(context.market, real_time))
        if self._incentives.members_plan_against == "retail":
            terms = [paper_terms(self._incentives.retail, outlook)] * len(self._names)
        else:
            terms = [self._scheme.terms(name, outlook) for name in self._names]
        prices = np.array([(t.award_buy, t.award_sell, t.deviation_buy, t.deviation_sell) for t in terms]).swapaxes(
            0, 1
        )
        market = np.array([wholesale, wholesale, real_time, real_time])[:, None]
        gaps: Array = np.maximum((prices - market) * np.array([1, -1, 1, -1])[:, None, None], 0.0)
        return gaps

    def trade(self, auction: Auction, position_mw: Array, price: Array, extra: Array | float = 0.0) -> None:
        """Move to new positions at a price, both by product. `extra` is paid on top, for each hour."""
        products, grid = auction.products, self._context.time_grid
        change_mw = position_mw - self.position_mw.over(products)
        self.position_mw.add(products, change_mw)
        if auction.market != "day_ahead":
            self._instructed_value.add(products, change_mw * price + extra)
            return
        day, length = grid.day_of(products.first_step), grid.steps_in(self._context.market.settlement_minutes)
        self._awards[day] = np.array(
            [period_means(each.repeat(products.steps_per_period, axis=1), length) for each in (change_mw, price)]
        )
        for name in self._names:
            self._scheme.award(name, day)

    def settle(
        self,
        day: int,
        periods: Horizon,
        net_mw: Array,
        premium: Array,
        real_time: Array,
        imbalance: ImbalancePrices,
        pooled_mwh: Array,
    ) -> dict[str, Array]:
        """What each home receives, by ledger item. `net_mw` is by step, and the rest by settlement period.

        `premium` is a home's real-time price less the interface's, and `pooled_mwh` the aggregator's own imbalance.
        """
        hours, hour = periods.period_hours, self._context.time_grid.clock_minutes(periods.starts) // 60
        award_mw, wholesale = self._awards.pop(day, np.array([0 * premium, real_time + premium]))
        award_mwh, position_mwh = award_mw * hours, self.position_mw.over(periods) * hours
        meter_mwh, value = (
            period_means(net_mw, periods.steps_per_period) * hours,
            self._instructed_value.over(periods) * hours,
        )
        columns = {
            "award_mwh": award_mwh,
            "largest_bid_mwh": np.abs(award_mwh),
            "withdrawn_mwh": 0 * award_mwh,
            "instructed_mwh": position_mwh - award_mwh,
            "instructed_value": value,
            "meter_mwh": meter_mwh,
            "surprise_mwh": meter_mwh - position_mwh,
            "wholesale": wholesale,
            "real_time": real_time + premium,
        }
        short, long = imbalance.short + premium, imbalance.long + premium
        days = [
            MemberDay(
                name,
                day,
                hours,
                hour,
                imbalance=ImbalancePrices(short[row], long[row]),
                **{key: values[row] for key, values in columns.items()},
            )
            for row, name in enumerate(self._names)
        ]
        generator = stream(self._context.seed, self._party, "sharing", str(day))
        settled = self._scheme.settle(days, Pool(days, pooled_mwh, real_time, imbalance, SpareMoves.none(), generator))
        paid: defaultdict[str, Array] = defaultdict(lambda: np.zeros(len(days)))
        for row, statement in enumerate(settled.statements):
            for item, amounts in statement.payments.items():
                paid[item][row] = amounts.sum()
        forget_before(self, periods.end_step)
        return dict(paid)
