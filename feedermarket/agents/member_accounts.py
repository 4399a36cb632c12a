"""A VPP's accounts with its members: their terms, their daily statements, and who has left for the retailer."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from feedermarket.agents.member import Member
from feedermarket.core.arrays import Array
from feedermarket.core.own_settings import with_settings
from feedermarket.core.randomness import stream
from feedermarket.incentives.community import CommunitySavings
from feedermarket.incentives.games import Coalition, coalitions
from feedermarket.incentives.margins import MarginKeeper
from feedermarket.incentives.pool import Pool, SpareMoves
from feedermarket.incentives.scheme import (
    SCHEMES,
    IncentiveSettings,
    MemberPrices,
    PriceOutlook,
    Scheme,
    Settlement,
    paper_terms,
)
from feedermarket.incentives.schemes.retail import retail_bill, with_saving
from feedermarket.incentives.statements import MemberDay, Statement
from feedermarket.information.context import Context
from feedermarket.series.timegrid import Horizon
from feedermarket.settlement.ledger import RETAILER

_LARGEST_LISTED_GROUP = 8
"""In a VPP with more members, only single members, all but one, and all together are tried as groups that leave."""


@dataclass(frozen=True)
class Learned:
    """What one iteration of a repeated day hands to the next. Lists are by member."""

    scheme: Scheme
    keepers: list[MarginKeeper]
    gains_over_retail: list[list[float]]
    left: list[bool]


class MemberAccounts:
    def __init__(self, vpp: str, members: Sequence[Member], settings: IncentiveSettings, context: Context) -> None:
        self.vpp, self.members, self.settings, self._context = vpp, members, settings, context
        self.scheme = with_settings(SCHEMES.get(settings.scheme), settings.scheme_settings)(settings)
        self.latest: list[dict[str, float]] = [{} for _ in members]
        """The numbers in each member's last row of the `members` table."""
        self.latest_functions: list[dict[str, Array]] = [{} for _ in members]
        """Each member's last day of `pricing_functions`, with its award. Empty under another scheme."""
        self._gains_over_retail: list[list[float]] = [[] for _ in members]
        self._awarded_until = 0
        self.community_savings = CommunitySavings()
        for index, member in enumerate(members if settings.members_plan_against == "scheme" else ()):
            member.community = self.community_savings, index
        if not self.scheme.has_members:
            for member in members:
                member.retail_from_step = 0

    def terms(self, member: Member, outlook: PriceOutlook) -> MemberPrices:
        if self.settings.members_plan_against == "retail" or not self.scheme.has_members:
            return paper_terms(self.settings.retail, outlook)
        return self.scheme.terms(member.name, outlook)

    def award(self, window: Horizon) -> None:
        self._awarded_until = window.end_step
        for member in self.members:
            if not member.is_at_retail(window.first_step):
                self.scheme.award(member.name, self._context.time_grid.day_of(window.first_step))

    def learned(self) -> Learned:
        left = [member.retail_from_step is not None for member in self.members]
        return Learned(self.scheme, [member.keeper for member in self.members], self._gains_over_retail, left)

    def resume(self, learned: Learned) -> None:
        """Start a repeated day where the last iteration ended."""
        self.scheme, self._gains_over_retail = learned.scheme, learned.gains_over_retail
        for member, keeper, left in zip(self.members, learned.keepers, learned.left, strict=True):
            member.keeper, member.retail_from_step = keeper, 0 if left else None

    def settle(
        self, periods: Horizon, days: Sequence[MemberDay], imbalance_mwh: Array, spare: SpareMoves, told_penalty: Array
    ) -> tuple[float, float]:
        """Pay everyone. Members then adapt their margins, or leave. Returns the `members` and `pooling` accounts."""
        inside = [index for index, member in enumerate(self.members) if not member.is_at_retail(periods.first_step)]
        ours, statements, accounts = [days[index] for index in inside], {}, (0.0, 0.0)
        if len(ours) < len(days):
            statements = self._bill_at_retail(periods, days, self._pool(days, imbalance_mwh, SpareMoves.none()))
        if ours:
            spare = spare.where(np.isin(spare.member, inside))
            pool = self._pool(ours, imbalance_mwh, replace(spare, member=np.searchsorted(inside, spare.member)))
            settlement = self.scheme.settle(ours, pool)
            for day, statement in zip(ours, settlement.statements, strict=True):
                self._pay(periods, self.vpp, day.member, statement)
                statements[day.member] = statement
            lost = np.array([day.market_value - statements[day.member].total for day in ours])
            self._record_pool(periods, ours, pool, settlement, lost)
            alone = sum(day.spread_alone for day in ours)
            accounts = float(lost.sum() - alone), alone + pool.cost(frozenset({pool.vpp})) - pool.bill
        for index, (member, day) in enumerate(zip(self.members, days, strict=True)):
            self._record_member(index, periods, day, statements[day.member], told_penalty[index])
            if index in inside:
                member.keeper.adapt(day, statements[day.member])
                self._consider_leaving(index, day.day)
        return accounts

    def _pool(self, days: Sequence[MemberDay], imbalance_mwh: Array, spare: SpareMoves) -> Pool:
        generator = stream(self._context.seed, "sharing", self.vpp, str(days[0].day))
        return Pool(days, imbalance_mwh, days[0].real_time, days[0].imbalance, spare, generator)

    def _pay(self, periods: Horizon, payer: str, payee: str, statement: Statement) -> None:
        for item, amounts in statement.payments.items():
            self._context.ledger.pay(periods.starts, payer, payee, item, amounts)

    def _bill_at_retail(self, periods: Horizon, days: Sequence[MemberDay], pool: Pool) -> dict[str, Statement]:
        """The VPP's desk still trades a retail customer's forecast, and passes that on to the retailer at cost."""
        bills, savings = {}, self.community_savings.amounts
        for index, (member, day, caused) in enumerate(
            zip(self.members, days, pool.caused()[:-1].tolist(), strict=True)
        ):
            if member.is_at_retail(periods.first_step):
                bills[member.name] = retail_bill(day, self.settings.retail)
                if savings is not None:
                    bills[member.name] = with_saving(bills[member.name], day, savings[index])
                self._pay(periods, RETAILER, member.name, bills[member.name])
                at_cost = day.once(day.market_value - caused)
                self._context.ledger.pay(periods.starts, self.vpp, RETAILER, "retail_supply", at_cost)
        return bills

    def _consider_leaving(self, index: int, day: int) -> None:
        """Only the VPP's payments count, since tariffs and contracts go on at retail. Awards are delivered first."""
        member, gains, patience = self.members[index], self._gains_over_retail[index], self.settings.leave_after_days
        if patience is None or member.retail_from_step is not None:
            return
        gain = self._context.ledger.paid(self.vpp, member.name, day) - self.latest[index]["retail_payment"]
        gains[:] = [*gains, gain][-patience:]
        if len(gains) == patience and sum(gains) < -1e-9:
            member.retail_from_step = self._awarded_until

    def _record_member(
        self, index: int, periods: Horizon, day: MemberDay, statement: Statement, told_penalty: Array
    ) -> None:
        member, record = self.members[index], self._context.record
        names, in_vpp = {"vpp": self.vpp, "agent": member.name}, not member.is_at_retail(periods.first_step)
        retail_buy, retail_sell = self.settings.retail.prices(day.wholesale)
        record.counts["flat_tariff_better_periods"] += int(
            ((retail_buy < day.wholesale) | (retail_sell > day.wholesale)).sum()
        )
        award_mwh, error_mwh = np.abs(day.award_mwh), np.abs(day.deviation_mwh)
        weights = award_mwh if award_mwh.any() else None
        effort = member.effort.settle(day.day, periods, day.deviation_mwh, told_penalty) if member.effort else 0.0
        used_mwh, undeliverable_mwh = member.range_use_mw.over(periods) * periods.period_hours
        if functions := statement.tables.get("pricing_functions", {}):
            functions = functions | {"award_mw": day.award_mwh / day.period_hours, "wholesale_price": day.wholesale}
        self.latest_functions[index] = functions
        self.latest[index] = {
            "award_mwh": award_mwh.sum(),
            "tracking_error_mwh": error_mwh.sum(),
            "surprise_mwh": np.abs(day.surprise_mwh).sum(),
            "range_used_mwh": used_mwh.sum(),
            "range_undeliverable_mwh": undeliverable_mwh.sum(),
            "error_rate": day.error_rate(self.settings.smallest_bid_mw),
            "internal_price": np.average(statement.internal_price, weights=weights),
            "wholesale_price": np.average(day.wholesale, weights=weights),
            "lower_margin": member.keeper.margins[0],
            "upper_margin": member.keeper.margins[1],
            "forecast_effort": effort,
            "payment": statement.total,
            "market_value": day.market_value,
            "retail_payment": retail_bill(day, self.settings.retail).total,
            "penalty": float(day.award_mwh @ (day.wholesale - statement.internal_price)) if in_vpp else 0.0,
            "error_cost": statement.cost_of_errors(day) if in_vpp else 0.0,
            "expected_error_cost": float(error_mwh @ told_penalty) if in_vpp else 0.0,
        }
        date = self._context.time_grid.date_of(day.day).isoformat()
        record.add(
            "members", periods.first_step, day=date, **names, kind=member.kind, in_vpp=in_vpp, **self.latest[index]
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
            range_undeliverable_mwh=undeliverable_mwh,
        )
        for table, columns in statement.tables.items():
            record.add(table, periods.starts, **names, **columns)

    def _record_pool(
        self, periods: Horizon, days: Sequence[MemberDay], pool: Pool, settlement: Settlement, lost: Array
    ) -> None:
        """`lost` is what each member was paid less than its energy's market value."""
        record, names = self._context.record, [day.member for day in days]
        groups = [sorted(group) for group in _groups_that_might_leave(len(days))]
        record.add(
            "coalitions",
            periods.first_step,
            vpp=self.vpp,
            members=np.array([json.dumps([names[i] for i in group], ensure_ascii=False) for group in groups], object),
            cost_alone=np.array([pool.cost(frozenset(group)) for group in groups]),
            cost_inside=np.array([lost[group].sum() for group in groups]),
        )
        if settlement.shares is not None:
            record.add(
                "imbalance_shares",
                periods.first_step,
                vpp=self.vpp,
                agent=np.array([*names, self.vpp], object),
                cost_alone=np.array([pool.cost(frozenset({player})) for player in range(pool.players)]),
                cost_share=settlement.shares.cost,
                standard_error=settlement.shares.standard_error,
            )


def _groups_that_might_leave(members: int) -> Iterable[Coalition]:
    if members <= _LARGEST_LISTED_GROUP:
        return coalitions(members)
    everyone = frozenset(range(members))
    return [*(frozenset({i}) for i in range(members)), *(everyone - {i} for i in range(members)), everyone]
