"""A VPP's dealings with its members: calls for offers, awards and instructions, and the daily statements."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from feedermarket.agents.context import Context
from feedermarket.agents.member import Member
from feedermarket.agents.messages import Auction, Award, Call, Offer
from feedermarket.core.arrays import Array
from feedermarket.markets.imbalance import ImbalancePrices, imbalance_prices
from feedermarket.markets.incentives.scheme import SCHEMES, IncentiveSettings, MemberDay, Outlook, Statement
from feedermarket.series.tape import Tape, forget_before
from feedermarket.series.timegrid import Horizon


class Membership:
    """Every tape here is by member."""

    def __init__(self, vpp: str, members: Sequence[Member], settings: IncentiveSettings, context: Context) -> None:
        self.vpp, self.members, self.settings, self._context = vpp, members, settings, context
        self.scheme = SCHEMES.get(settings.scheme)(settings)
        self._award_mw, self._largest_bid_mw, self._metered_mw = (Tape(len(members)) for _ in range(3))
        self._instructed_mw, self._instructed_value = Tape(len(members)), Tape(len(members))
        self._wholesale = Tape(len(members), fill=np.nan)
        self._real_time_price = Tape(len(members))
        self._zones = context.zones.of(np.array([member.portfolio.buses[0] for member in members], int))
        self._calls: list[Call] = []
        self.offers: list[Offer] = []

    def call_for_offers(self, auction: Auction, horizon: Horizon) -> list[Offer]:
        context = self._context
        outlook = Outlook(
            hour=context.grid.clock_minutes(horizon.starts) // 60,
            wholesale=context.board.expected("day_ahead", horizon),
            imbalance=imbalance_prices(context.market, context.board.expected("real_time", horizon)),
        )
        self._calls = [Call(auction, horizon, self.scheme.terms(member.name, outlook)) for member in self.members]
        self.offers = [member.offer(call) for member, call in zip(self.members, self._calls, strict=True)]
        return self.offers

    def targets_mw(self, horizon: Horizon) -> Array:
        """What the members together have been told to inject."""
        targets_mw: Array = (self._award_mw.over(horizon) + self._instructed_mw.over(horizon)).sum(0)
        return targets_mw

    def instruct_blends(self, award: Award, weights: Array) -> None:
        if not self.members:
            return
        auction, horizon = award.auction, self._calls[0].horizon
        inside = horizon.within(auction.products.first_step, auction.products.end_step)
        window = replace(horizon, first_step=auction.products.first_step, periods=int(inside.sum()))
        profiles_mw = [offer.profiles_mw.sum(1)[:, inside] for offer in self.offers]
        blends_mw = np.array([share[: len(each)] @ each for share, each in zip(weights, profiles_mw, strict=True)])
        prices = award.prices[self._zones][:, auction.products.period_of(window.starts)]
        for member, call, share in zip(self.members, self._calls, weights, strict=True):
            member.accept_blend(call, share)
        if auction.market != "day_ahead":
            self._note_instruction(window, blends_mw - np.array([each[0] for each in profiles_mw]), prices)
            return
        self._award_mw.put(window, blends_mw)
        self._wholesale.put(window, prices)
        far_ends_mw = [(each * np.sign(blend)).max(0) for each, blend in zip(profiles_mw, blends_mw, strict=True)]
        self._largest_bid_mw.put(window, np.array(far_ends_mw))
        for member in self.members:
            self.scheme.award(member.name, self._context.grid.day_of(window.first_step))

    def dispatch(self, award: Award, shares_made: Array) -> None:
        """`shares_made` runs over the steps of all real-time offers, in order."""
        moved_mw, first = np.zeros((len(self.members), 1)), 0
        for index, (member, offer) in enumerate(zip(self.members, self.offers, strict=True)):
            shares = shares_made[first : first + len(offer.steps[0].move_mw)]
            member.dispatch(shares)
            moved_mw[index], first = shares @ offer.steps[0].move_mw, first + len(shares)
        self._real_time_price.put(award.auction.products, award.prices[self._zones])
        self._note_instruction(award.auction.products, moved_mw, award.prices[self._zones])

    def meter(self, step: int, metered_mw: Array, curtailed_mw: Array) -> None:
        """What the DSO refused or curtailed counts as instructed, at the real-time price."""
        interval = self._context.grid.horizon(step, step + 1)
        cut_mw = np.array([member.cut_by_envelope_mw(interval) for member in self.members]).reshape(-1, 1)
        self._note_instruction(interval, -cut_mw - curtailed_mw[:, None], self._real_time_price.over(interval))
        self._metered_mw.put(interval, metered_mw[:, None])

    def settle(self, day: int, periods: Horizon, imbalance: ImbalancePrices) -> list[tuple[MemberDay, Statement]]:
        """Pay the members, who then adapt their margins."""
        context, hours = self._context, periods.period_hours
        wholesale = self._wholesale.over(periods)
        wholesale = np.where(np.isnan(wholesale), self._real_time_price.over(periods), wholesale)
        award, largest_bid, instructed, value, meter = (
            tape.over(periods) * hours
            for tape in (
                self._award_mw,
                self._largest_bid_mw,
                self._instructed_mw,
                self._instructed_value,
                self._metered_mw,
            )
        )
        hour = context.grid.clock_minutes(periods.starts) // 60
        days = [
            MemberDay(
                member.name,
                day,
                hours,
                hour,
                award[i],
                largest_bid[i],
                instructed[i],
                value[i],
                meter[i],
                wholesale[i],
                imbalance,
            )
            for i, member in enumerate(self.members)
        ]
        settled = list(zip(days, self.scheme.settle(days), strict=True))
        for member, (account, statement) in zip(self.members, settled, strict=True):
            for item, amounts in statement.payments.items():
                context.ledger.pay(periods.starts, self.vpp, member.name, item, amounts)
            self._record(member, periods, account, statement)
            member.read_statement(account, statement, self.settings)
        forget_before(self, periods.end_step)
        return settled

    def _note_instruction(self, window: Horizon, change_mw: Array, prices: Array) -> None:
        self._instructed_mw.add(window, change_mw)
        self._instructed_value.add(window, change_mw * prices)

    def _record(self, member: Member, periods: Horizon, day: MemberDay, statement: Statement) -> None:
        record, names = self._context.record, {"vpp": self.vpp, "agent": member.name}
        retail_buy, retail_sell = self.settings.retail.prices(day.wholesale)
        record.counts["flat_tariff_better_periods"] += int(
            ((retail_buy < day.wholesale) | (retail_sell > day.wholesale)).sum()
        )
        award_mwh = np.abs(day.award_mwh)
        weights = award_mwh if award_mwh.any() else None
        record.add(
            "members",
            periods.first_step,
            day=self._context.grid.date_of(day.day).isoformat(),
            **names,
            kind=member.kind,
            award_mwh=award_mwh.sum(),
            tracking_error_mwh=np.abs(day.deviation_mwh).sum(),
            internal_price=np.average(statement.internal_price, weights=weights),
            wholesale_price=np.average(day.wholesale, weights=weights),
            lower_margin=member.margins[0],
            upper_margin=member.margins[1],
            payment=statement.total,
            penalty=day.award_mwh @ (day.wholesale - statement.internal_price),
            retail_payment=day.meter_mwh @ np.where(day.meter_mwh < 0, retail_buy, retail_sell),
        )
        record.add(
            "member_periods",
            periods.starts,
            **names,
            award_mwh=day.award_mwh,
            instructed_mwh=day.instructed_mwh,
            meter_mwh=day.meter_mwh,
            internal_price=statement.internal_price,
            wholesale_price=day.wholesale,
        )
