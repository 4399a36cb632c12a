"""A VPP's member: it plans its own devices, offers their limits and costs, and tracks what it is told."""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal

import mesa
import numpy as np
from pydantic import Field, PositiveFloat

from feedermarket.agents.member_claims import held_to_plan, with_false_baseline, with_false_move
from feedermarket.agents.member_effort import ForecastEffort
from feedermarket.agents.member_ranges import as_ranges, range_sites, undeliverable_mw
from feedermarket.assets.asset import AnyAsset, Outlook
from feedermarket.core.arrays import Array
from feedermarket.core.settings import Name, Settings
from feedermarket.incentives.community import CommunitySavings
from feedermarket.incentives.margins import WIDEST_MARGIN, MarginKeeper, Margins
from feedermarket.incentives.scheme import IncentiveSettings, MarginRule
from feedermarket.information.context import Agent, Context
from feedermarket.information.messages import PREDISPATCH, Call, Offer, SiteOffer
from feedermarket.markets.curves import meter_stretches
from feedermarket.operation.portfolio import Portfolio
from feedermarket.problems.portfolio import Task
from feedermarket.series.rolling import RollingSeries
from feedermarket.series.timegrid import Horizon
from feedermarket.services.reserves.provider import ReserveProvider, reserve_duties
from feedermarket.strategies.forecast_changes import ForecastChanges
from feedermarket.strategies.schedule_table import record_schedule
from feedermarket.strategies.scheduler import Schedule, Scheduler, SchedulerConfig
from feedermarket.strategies.site_offers import site_offer

Margin = Annotated[float, Field(ge=0, le=WIDEST_MARGIN)]


class MemberSettings(Settings):
    name: Name
    kind: Literal["microgrid", "ev_aggregator", "dr_aggregator"]
    assets: Annotated[tuple[AnyAsset, ...], Field(min_length=1)]
    lower_margin: Margin = 0.0
    """The share of its flexibility that it first holds back against a shortfall."""
    upper_margin: Margin = 0.0
    """The same against a surplus."""
    margin_rule: MarginRule | None = None
    """Left out, `incentives.margin_rule`."""
    declared_flexibility: Annotated[float, Field(ge=0, le=10)] = 1.0
    """Multiplies the moves that it offers. Below 1 it withholds them, and above 1 it offers what it cannot deliver."""
    baseline_inflation: Annotated[float, Field(ge=-1, le=1)] = 0.0
    """A trick: it claims to take this share more, or to give this share less, and sells that back in real time."""
    relabels_deviations: bool = False
    """A trick: in real time it reports its target as its baseline, and offers its deviation as a move at any price."""
    forecast_effort_cost: PositiveFloat | None = None
    """What halving the error of its forecasts costs it a day. Left out, it cannot improve them."""
    sells_reserve: bool = False
    """Whether its VPP offers reserve from its devices. It needs `incentives.last_gate: real_time`."""


class Member(Agent):
    """What the roles share. Their devices, and so what their margins hold back, set them apart."""

    kind: ClassVar[str]
    named_for: ClassVar[tuple[str, ...]] = ()
    """The kinds of asset of which the role has at least one. Empty where any will do."""

    def __init__(
        self, model: mesa.Model, context: Context, settings: MemberSettings, incentives: IncentiveSettings
    ) -> None:
        if settings.forecast_effort_cost:
            context = replace(context, profiles=context.profiles.apart())
        super().__init__(model, context, settings.name)
        self.portfolio = Portfolio(self.name, settings.assets, context)
        if self.named_for and not any(each.kind in self.named_for or ":" in each.kind for each in settings.assets):
            wanted = " or ".join(self.named_for)
            context.record.warn(f"{self.name} is reported as a member of the kind {self.kind}, but has no {wanted}")
        self._is_reachable = incentives.talks_in("real_time")
        """Whether it still talks to its VPP in real time."""
        duties = reserve_duties(context, self.portfolio, settings.sells_reserve)
        if duties and not self._is_reachable:
            context.record.warn(f"{self.name} sells no reserve, since it cannot be called after `incentives.last_gate`")
            duties = ()
        self.scheduler = Scheduler(SchedulerConfig(self.portfolio, context, reserves=duties))
        self.reserve_provider = ReserveProvider(self.scheduler, context)
        margins, rule = (settings.lower_margin, settings.upper_margin), settings.margin_rule or incentives.margin_rule
        self.keeper = MarginKeeper(margins, rule, sum(asset.store_mwh for asset in self.portfolio.assets), incentives)
        self.community: tuple[CommunitySavings, int] = CommunitySavings(), 0
        """What its group expects to save on retail prices in an energy community, and its own place in that group."""
        self.retail_from_step: int | None = None
        """From when it is the retailer's customer, which has no target and offers only its forecast."""
        self._retail, self.declared_flexibility = incentives.retail, settings.declared_flexibility
        self.target_mw = RollingSeries()
        """The award plus the changes instructed in forward auctions."""
        self._scheduled_mw, self._fixed_mw = (RollingSeries(len(self.portfolio.buses)) for _ in range(2))
        """The controllable and the inflexible part of the target, by bus."""
        self._may_restate = incentives.restating and incentives.members_plan_against == "scheme"
        self._restates_now = self._may_restate and self._is_reachable
        self._told_gaps = RollingSeries(2)
        """How far the deviation prices last told lie from the real-time price."""
        self.baseline_inflation, self._relabels = settings.baseline_inflation, settings.relabels_deviations
        self._false_mw, self._claimed_mw = RollingSeries(), np.zeros(0)
        """The false injection that it has been awarded, and that in its latest forward offer."""
        cost = settings.forecast_effort_cost
        self.effort = None if cost is None else ForecastEffort(cost, self.portfolio, context)
        self._offers_ranges, self.range_use_mw = incentives.offers == "ranges", RollingSeries(2)
        """How far the award lies from its plan under `ranges`, and how much of the award it cannot deliver."""
        self._changes = ForecastChanges(self.portfolio, context)
        self._awarded_until = 0
        self._offered: Schedule | None = None

    def offer(self, call: Call) -> Offer:
        if call.auction.market == "real_time":
            return self._offer_now(call)
        auction, terms, is_award = call.auction, call.terms, call.auction.market == "day_ahead"
        if is_award and self.effort and not self.is_at_retail(auction.products.first_step):
            day = self.context.time_grid.horizon(auction.products.first_step, auction.products.end_step)
            self.effort.choose(auction.now, day, terms.penalty[call.horizon.period_of(day.starts)])
        real_time = self.context.forecaster.expected("real_time", call.horizon)
        self._told_gaps.put(call.horizon, np.array([terms.deviation_buy, terms.deviation_sell]) - real_time)
        self._changes.hold_back(auction, None if self._is_reachable else terms.penalty)
        self._offered, offer = self._offer_ahead(call, self.keeper.margins)
        if is_award:
            offer = replace(offer, former_range_mw=self._review_margins(call, self._offered))
        return self._inflated(call, offer)

    def run_alone(self, call: Call) -> None:
        """After its last gate: set its devices for one interval, against the prices that it expects for deviating."""
        self._plan_now(call)
        self.dispatch(np.zeros(len(self.real_time_schedule.step_units)))

    def is_at_retail(self, step: int) -> bool:
        return self.retail_from_step is not None and step >= self.retail_from_step

    def accept(self, call: Call, sites: SiteOffer, controllable_mw: Array) -> Array:
        """Take a use of its offer: as its award in the day-ahead round, and later as a change to its target.

        Returns that award or change, in the periods being auctioned.
        """
        auction, products, inside = call.auction, call.auction.products, call.auction.products_in(sites.window)
        window = replace(sites.window, first_step=products.first_step, periods=inside.stop - inside.start)
        used_mw, change_mw = controllable_mw[:, inside], (controllable_mw - sites.planned_mw)[:, inside]
        used_mw = used_mw - self._changes.waiting_mw.over(window)
        periods = call.horizon.period_of(window.starts)
        restates, false_mw = self._restates(call)[periods] | (auction.market == "day_ahead"), self._claimed_mw[periods]
        fixed_mw = sites.fixed_mw[:, inside] - np.eye(len(used_mw), 1) * false_mw
        whole_mw = (used_mw + fixed_mw).sum(0) - self.target_mw.over(window)
        instructed_mw: Array = np.where(restates, whole_mw, change_mw.sum(0))
        self._scheduled_mw.add(window, np.where(restates, used_mw - self._scheduled_mw.over(window), change_mw))
        self.target_mw.add(window, instructed_mw)
        if auction.market == "day_ahead":
            self._awarded_until = products.end_step
            if self._offers_ranges:
                self._note_range_use(window, change_mw, products.period_of(window.starts))
        if self.context.planning.record_schedules and self._offered is not None:
            record_schedule(self.scheduler, auction, self._offered.plan)
        self._fixed_mw.add(window, restates * (fixed_mw - self._fixed_mw.over(window)))
        instructed_mw = instructed_mw + false_mw - self._false_mw.over(window)
        self._false_mw.put(window, false_mw)
        return instructed_mw

    def dispatch(self, shares_made: Array) -> None:
        """Make a share of each step of the real-time offer."""
        schedule = self.real_time_schedule
        declared = 0.0 if self.is_at_retail(schedule.plan.outlook.now) else self.declared_flexibility
        self.scheduler.dispatch(schedule, shares_made[: len(schedule.step_units)] * declared)

    @property
    def real_time_schedule(self) -> Schedule:
        assert self._offered is not None
        return self._offered

    def guide_task(self, now: int, horizon: Horizon) -> Task:
        """At the market's prices, if the member can offer to move in every interval."""
        if not self._is_reachable:
            return self.reserve_task(now, horizon)
        forecaster = self.context.forecaster
        task = self._task(
            now, horizon, forecaster.quotes("real_time", horizon), forecaster.quotes("day_ahead", horizon)
        )
        return self.portfolio.guidance.advised(task)

    def reserve_task(self, now: int, horizon: Horizon) -> Task:
        """Leaving an award in order to hold reserve is a real-time trade if it may restate, and else an imbalance."""
        forecaster, spreads = self.context.forecaster, self.context.market.spreads
        real_time = forecaster.expected("real_time", horizon)
        awarded = (spreads.real_time if self._restates_now else spreads.imbalance).around(real_time)
        if not self._is_reachable:
            awarded = tuple(real_time + self._told_gaps.over(horizon))
        return self._task(now, horizon, awarded, forecaster.quotes("day_ahead", horizon))

    def cut_by_envelope_mw(self, horizon: Horizon) -> Array:
        """The part of the schedule that the DSO has refused since. A request that the member lowered does not count."""
        return self.portfolio.refused_mw(horizon, self._scheduled_mw.over(horizon), self._fixed_mw.over(horizon))

    def close_day(self, day: int) -> None:
        super().close_day(day)
        self.portfolio.close_day(day)
        self._changes.close_day(day)
        self.scheduler.start_cold()

    def _task(
        self,
        now: int,
        horizon: Horizon,
        awarded: tuple[Array, Array],
        beyond: tuple[Array, Array],
        real_time: bool = False,
    ) -> Task:
        """A member solves the owner's problem for its own devices, with its target in the place of a position.

            position[t] = award[t] + instructed changes[t] - what an envelope has refused

        Where it has no award yet, it buys and sells at the prices that its incentive scheme promises for an award.
        Where it has one, it uses the scheme's prices for deviating, or the market's if it may restate its baseline for
        less. A member that has left its VPP uses retail prices.
        """
        buy_price, sell_price = awarded
        if horizon.end_step > self._awarded_until:
            buy_price, sell_price = np.where(horizon.starts < self._awarded_until, awarded, beyond)
        target_mw = self.target_mw.over(horizon) - self.cut_by_envelope_mw(horizon)
        if self.is_at_retail(horizon.end_step - 1):
            retail = self._retail.prices(self.context.forecaster.expected("day_ahead", horizon))
            savings, row = self.community
            retail = savings.expected(*retail, row, self.context.time_grid.clock_minutes(horizon.starts) // 60)
            outside = horizon.starts >= (self.retail_from_step or 0)
            buy_price, sell_price = np.where(outside, retail, (buy_price, sell_price))
            target_mw[outside] = 0.0
        tracks = real_time and self._is_reachable and not self._may_restate and not self.is_at_retail(now)
        outlook = Outlook(
            now,
            horizon,
            (buy_price + sell_price) / 2,
            real_time,
            self.keeper.margins,
            deviation_prices=(buy_price, sell_price) if tracks else None,
            typical_price=self.context.forecaster.price_scale,
            price_cap=self.context.market.price_cap,
        )
        task = Task(outlook, target_mw, buy_price, sell_price)
        holds = self.scheduler.remit.reserves and not self.is_at_retail(horizon.first_step)
        return self.reserve_provider.holding(task) if holds else task

    def _offer_now(self, call: Call) -> Offer:
        missed_mw, restates = self._plan_now(call)
        schedule, false_mw = self.real_time_schedule, float(self._false_mw.at(call.auction.now))
        steps, baseline_mw = schedule.steps.scaled(self._declared_in(call)), schedule.plan.injection_mw
        offer = Offer(
            self.portfolio.buses, baseline_mw, steps, restated_mw=missed_mw * (restates and not self._relabels)
        )
        move_mw = missed_mw * self._relabels - false_mw
        return with_false_move(offer, move_mw, self.context.market) if move_mw else offer

    def _plan_now(self, call: Call) -> tuple[float, bool]:
        """Returns how far the plan leaves its target, and whether restating that is no dearer than deviating."""
        now, terms, horizon = call.auction.now, call.terms, call.horizon
        if self.scheduler.guide_is_due(now):
            self.scheduler.renew_guide(self.guide_task(now, self.context.planning_horizon(now)))
        awarded, beyond = (terms.deviation_buy, terms.deviation_sell), (terms.award_buy, terms.award_sell)
        if self._restates_now:
            awarded = beyond = self.context.forecaster.quotes("real_time", horizon)
        task = self._task(now, horizon, awarded, beyond, real_time=True)
        schedule = self._offered = self.scheduler.schedule(task)
        if self.is_at_retail(now):
            return 0.0, False
        missed_mw = float(schedule.plan.injection_mw[:, 0].sum() - task.position_mw[0])
        price = self.context.forecaster.expected("real_time", horizon)[0]
        lost = price - terms.deviation_sell[0] if missed_mw > 0 else terms.deviation_buy[0] - price
        restates = self._restates_now and bool(lost >= -task.outlook.tie_break)
        if not (restates or self._relabels):
            self.keeper.note_miss(missed_mw * horizon.period_hours, (task.buy_price[0] - task.sell_price[0]) / 2)
        return missed_mw, restates

    def _offer_ahead(self, call: Call, margins: Margins) -> tuple[Schedule, Offer]:
        """The baseline is its best plan on its own terms. After the award it may use its margins, but not offer them.

        Where it has no award yet, what its own prices lose against the wholesale price is part of each move's cost.
        """
        auction, horizon, declared, held = (
            call.auction,
            call.horizon,
            self._declared_in(call),
            self._held_task(call, margins),
        )
        task = held if auction.market == "day_ahead" else replace(held, outlook=replace(held.outlook, held=False))
        waiting_mw = self._changes.waiting_mw.over(horizon)
        task = replace(task, position_mw=task.position_mw + waiting_mw.sum(0))
        schedule, wholesale = self.scheduler.schedule(task), self.context.forecaster.expected("day_ahead", horizon)
        offered, buses = self.context.auction_horizon(auction.now, auction.products), self.portfolio.buses
        if self._offers_ranges and auction.market == "day_ahead":
            ranges = as_ranges(self.scheduler, schedule, auction.products)
            sites, steps = range_sites(self.scheduler, ranges, offered, declared), ranges.steps.scaled(declared)
            return ranges, Offer(buses, ranges.plan.injection_mw, steps, sites, waiting_mw=waiting_mw)
        gaps = np.array([call.terms.award_buy - wholesale, wholesale - call.terms.award_sell])
        gaps *= (horizon.starts >= self._awarded_until) & (auction.market != PREDISPATCH)
        baseline_mw, steps = schedule.plan.injection_mw, schedule.steps
        if gaps.any():
            steps = steps.with_charges(buses.searchsorted(steps.bus), baseline_mw, meter_stretches(*gaps))[0]
        sites = site_offer(self.scheduler, schedule, offered, held.outlook, declared, gaps)
        is_sold = horizon.within(auction.products.first_step, auction.products.end_step)
        covered = horizon.within(offered.first_step, offered.end_step)
        if not self._is_reachable:
            sites = held_to_plan(sites, (~is_sold & (horizon.starts < self._awarded_until))[covered])
        offer = Offer(buses, baseline_mw, steps.scaled(declared), sites, waiting_mw=waiting_mw)
        return schedule, offer

    def _note_range_use(self, window: Horizon, change_mw: Array, product: Array) -> None:
        if self._offered is not None and len(self._offered.step_units):
            missed_mw = undeliverable_mw(self.portfolio, self._offered, window, change_mw, product)
            self.range_use_mw.put(window, np.array([np.abs(change_mw).sum(0), missed_mw]))

    def _inflated(self, call: Call, offer: Offer) -> Offer:
        horizon, products, sites = call.horizon, call.auction.products, offer.sites
        self._claimed_mw, is_sold = self._false_mw.over(horizon), horizon.within(products.first_step, products.end_step)
        if not self.is_at_retail(products.first_step):
            self._claimed_mw[is_sold] = -self.baseline_inflation * np.abs(offer.baseline_mw.sum(0)[is_sold])
        if sites is None or not self._claimed_mw.any():
            return offer
        return with_false_baseline(
            offer, self._claimed_mw, horizon.within(sites.window.first_step, sites.window.end_step)
        )

    def _restates(self, call: Call) -> Array:
        """By period: whether an intraday session is no dearer than deviating, or than restating in real time."""
        auction, horizon, terms = call.auction, call.horizon, call.terms
        if not self._may_restate or auction.market != "intraday" or self.is_at_retail(auction.products.first_step):
            return np.zeros(horizon.periods, bool)
        expected, spreads, later = self.context.forecaster.expected, self.context.market.spreads, terms.penalty
        if self._is_reachable:
            later = np.minimum(later, spreads.real_time.width(expected("real_time", horizon)))
        is_cheaper: Array = spreads.intraday.width(expected("intraday", horizon)) <= later * (1 + 1e-9)
        return is_cheaper & horizon.within(auction.products.first_step, auction.products.end_step)

    def _held_task(self, call: Call, margins: Margins) -> Task:
        """The member's problem on its own terms, with margins that bind in the auctioned periods."""
        auction, horizon, terms, forecaster = call.auction, call.horizon, call.terms, self.context.forecaster
        if auction.market == PREDISPATCH:
            return self.guide_task(auction.now, horizon)
        awarded = terms.deviation_buy, terms.deviation_sell
        if self._may_restate:
            later = forecaster.quotes("real_time", horizon) if self._is_reachable else awarded
            awarded = tuple(np.where(self._restates(call), forecaster.quotes(auction.market, horizon), later))
        task, products = (
            self._task(auction.now, horizon, awarded, (terms.award_buy, terms.award_sell)),
            auction.products,
        )
        held = horizon.within(products.first_step, products.end_step) & (not self.is_at_retail(products.first_step))
        spread = forecaster.retrade_spread(auction.market, horizon)
        return replace(task, outlook=replace(task.outlook, margins=margins, held=held), retrade_spread=spread)

    def _review_margins(self, call: Call, baseline: Schedule) -> Array | None:
        """Work out what wider margins would cost. Returns the range with the last offer's margins, if narrower."""
        keeper, former_mw = self.keeper, None
        if self.is_at_retail(call.auction.products.first_step) or not baseline.rooms:
            return None
        if keeper.rule == "learner" and (not self._restates_now or any(keeper.margins)):
            plans = [self.scheduler.plan(self._held_task(call, margins)) for margins in keeper.probes]
            keeper.lost_trading = np.array([plan.cost - baseline.plan.cost if plan else 0.0 for plan in plans])
        if keeper.has_widened:
            former_mw = self._offer_ahead(call, keeper.last_offered)[1].range_mw
        keeper.last_offered = keeper.margins
        return former_mw

    def _declared_in(self, call: Call) -> float:
        return 0.0 if self.is_at_retail(call.auction.products.first_step) else self.declared_flexibility
