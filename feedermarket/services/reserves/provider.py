"""The selling side of reserve: what an owner offers and has sold, and the VPP through which the TSO pays it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from feedermarket.assets.asset import ReserveDuty
from feedermarket.core.arrays import Array
from feedermarket.information.context import Context
from feedermarket.information.messages import Auction, ReserveOffer
from feedermarket.information.parties import Trader
from feedermarket.information.reserve_forecaster import ReserveForecaster
from feedermarket.markets.curves import Curve
from feedermarket.markets.orders import Orders
from feedermarket.operation.portfolio import Portfolio
from feedermarket.problems.portfolio import Plan, Task
from feedermarket.series.rolling import RollingSeries
from feedermarket.series.timegrid import Horizon
from feedermarket.services.reserves.opportunity_cost import Supply, lots_at_cost, unsplit_lot
from feedermarket.settlement.ledger import TSO
from feedermarket.strategies.bidder import BidContext
from feedermarket.strategies.schedule_table import held_by_unit_mw
from feedermarket.strategies.scheduler import Schedule, Scheduler


def reserve_duties(context: Context, portfolio: Portfolio, sells: bool) -> tuple[ReserveDuty, ...]:
    """The products that belong in an owner's problems: none unless it sells reserve and has a device that can."""
    if not (sells and any(asset.offers_reserve for asset in portfolio.controllable)):
        return ()
    return tuple(
        ReserveDuty(each.sign, each.duration_minutes / 60, each.response_seconds, each.shares_headroom, each.name)
        for each in context.reserves.products
    )


class _NoPlanError(Exception):
    pass


@dataclass(frozen=True)
class _Planner:
    """Plans a task again with other reserve inside a window, on top of `firm_mw`."""

    scheduler: Scheduler
    task: Task
    window: Horizon
    firm_mw: Array

    @property
    def tick_price(self) -> float:
        return self.task.outlook.keep_cost

    def supply(self, for_sale_mw: Array, price: Array) -> Supply:
        plan = self._plan(self.firm_mw, for_sale_mw, price)
        offered_mw = np.clip(plan.reserve_offered_mw[:, self._inside], 0.0, for_sale_mw)
        return Supply(offered_mw, plan.cost / plan.outlook.horizon.period_hours + float((offered_mw * price).sum()))

    def duals(self, held_mw: Array) -> Array:
        hours = self._plan(self.firm_mw + held_mw, 0.0, 0.0).outlook.horizon.period_hours
        duals: Array = self.scheduler.problem(self.task).view.reserve_held.value[:, self._inside] / hours
        return duals

    @property
    def _inside(self) -> Array:
        return self.task.outlook.horizon.within(self.window.first_step, self.window.end_step)

    def _plan(self, held_mw: Array, for_sale_mw: Array | float, price: Array | float) -> Plan:
        task, inside = self.task, self._inside

        def spliced(around: Array | float, within: Array | float) -> Array:
            whole = np.broadcast_to(around, (len(held_mw), len(inside))).copy()
            whole[:, inside] = within
            return whole

        changed = replace(
            task,
            reserve_mw=spliced(task.reserve_mw, held_mw),
            reserve_for_sale_mw=spliced(task.reserve_for_sale_mw, for_sale_mw),
            reserve_price=spliced(task.reserve_price, price),
        )
        if (plan := self.scheduler.plan(changed)) is None:
            raise _NoPlanError
        return plan


class ReserveProvider:
    def __init__(self, scheduler: Scheduler, context: Context) -> None:
        self.scheduler, self._context = scheduler, context
        self.sold_mw = RollingSeries(len(context.reserves.products))
        self.board: ReserveForecaster | None = None
        """Given if it sells reserve."""
        self.bought_until = 0

    def holding(self, task: Task) -> Task:
        """A task that holds what is sold. Where no day-ahead purchase binds the plans, it counts on selling later."""
        task = replace(task, reserve_mw=self.sold_mw.over(task.outlook.horizon))
        if self.board is None or self._context.reserves.buys_day_ahead:
            return task
        return self._selling(task, self.board, self.board.expected(task.outlook.horizon))

    def offering(self, task: Task) -> Task:
        """A task that also holds what would be offered in purchases still to come, at the best price expected."""
        now, horizon, products = task.outlook.now, task.outlook.horizon, self._context.reserves.products
        if self.board is None:
            return task
        upstream_mw = np.array([[np.inf if p.upstream_limit_mw is None else p.upstream_limit_mw] for p in products])
        ceiling = np.array([[product.shortfall_price] for product in products])
        is_scarce = self.board.need_mw(now, horizon) > upstream_mw
        price = np.where(is_scarce, ceiling, np.minimum(self.board.expected(horizon), ceiling))
        return self._selling(task, self.board, price)

    def _selling(self, task: Task, board: ReserveForecaster, price: Array) -> Task:
        horizon = task.outlook.horizon
        wanted_mw = board.need_mw(task.outlook.now, horizon) * (horizon.starts >= self.bought_until)
        return replace(task, reserve_for_sale_mw=wanted_mw, reserve_price=price)

    def offer(self, task: Task, window: Horizon, tiers: list[tuple[Array, Array]]) -> list[ReserveOffer]:
        """Offer the whole holding over a window anew, at its opportunity cost in each period.

        Each tier is a total size and an expected price. What pays at that price is offered, on top of earlier tiers.
        """
        lots: list[ReserveOffer] = []
        nothing = np.zeros(tiers[0][0].shape)
        planner = _Planner(self.scheduler, task, window, nothing)
        try:
            idle = planner.supply(nothing, nothing)
            for size_mw, price in tiers:
                more, whole = lots_at_cost(planner, np.maximum(size_mw - planner.firm_mw, 0.0), price, idle)
                if more:
                    planner = replace(planner, firm_mw=planner.firm_mw + whole.offered_mw)
                    lots, idle = lots + more, replace(whole, offered_mw=nothing)
        except _NoPlanError:
            self._context.record.counts["solver_failures"] += 1
        return lots

    def unsplit_offer(self, task: Task, window: Horizon, size_mw: Array, price: Array) -> list[ReserveOffer] | None:
        """The offer for one tier as a single lot. None if the solver fails."""
        try:
            return [unsplit_lot(_Planner(self.scheduler, task, window, np.zeros(size_mw.shape)), size_mw, price)]
        except _NoPlanError:
            return None

    def held_mw(self, schedule: Schedule) -> Array:
        """What a real-time schedule holds in its first interval, by product and unit."""
        return held_by_unit_mw(self.scheduler, schedule.plan)[..., 0]

    def energy_prices(self, schedule: Schedule, sign: float) -> Array:
        """By unit: the least that moving up must earn, or the most that moving down is worth paying."""
        portfolio = self.scheduler.portfolio
        prices = np.full(len(portfolio.setpoint_mw), np.nan)
        for plan, room, units in zip(schedule.plan.assets, schedule.rooms, portfolio.unit_spans, strict=False):
            if plan.reserve_mw is not None and len(room.up_price):
                prices[units] = room.up_price[..., 0].max(0) if sign > 0 else room.down_price[..., 0].min(0)
        return prices


class Owner(Protocol):
    """Whoever plans a portfolio: a VPP for its own assets, or a member."""

    name: str
    portfolio: Portfolio
    scheduler: Scheduler
    reserve_provider: ReserveProvider

    @property
    def real_time_schedule(self) -> Schedule: ...

    def guide_task(self, now: int, horizon: Horizon) -> Task: ...

    def reserve_task(self, now: int, horizon: Horizon) -> Task: ...

    def is_at_retail(self, step: int) -> bool: ...


class Aggregator(Trader, Owner, Protocol):
    """A VPP: an owner that trades, for its members too."""

    sells_reserve: bool

    @property
    def members(self) -> Sequence[Owner]: ...

    @property
    def reactive_buses(self) -> list[int]:
        """Where it sets reactive power itself."""

    @property
    def real_time_bid(self) -> tuple[Curve, Orders]:
        """Its true steps in the present auction, which only an audit may see, and the orders that it sent."""

    def bid_context(self, auction: Auction) -> BidContext: ...

    def instruct(self, member: Owner, window: Horizon, change_mw: float, price: float) -> None:
        """Pass on a change that the TSO called from one member."""


@dataclass(frozen=True, eq=False)
class Seller:
    vpp: Aggregator
    owner: Owner

    def is_active(self, step: int) -> bool:
        """A member that has gone to the retailer sells nothing."""
        return not self.owner.is_at_retail(step)

    def pay(self, steps: Array, item: str, amounts: Array) -> None:
        """The TSO deals with the VPP, which passes a member's payments and charges on in full."""
        ledger = self.vpp.context.ledger
        ledger.pay(steps, TSO, self.vpp.name, item, amounts)
        if self.owner is not self.vpp:
            ledger.pay(steps, self.vpp.name, self.owner.name, item, amounts)

    def trade_energy(self, auction: Auction, power_mw: float, price: float) -> None:
        """A member's activation is an instruction from its VPP, at the activation's price."""
        trade_activated(auction, self.vpp, self.vpp.name, power_mw, price)
        if self.owner is not self.vpp:
            self.vpp.instruct(self.owner, auction.products, power_mw, price)


def sellers_of(vpps: Sequence[Aggregator]) -> list[Seller]:
    owners: list[tuple[Aggregator, Owner]] = [(vpp, vpp) for vpp in vpps]
    owners += [(vpp, member) for vpp in vpps for member in vpp.members]
    return [Seller(vpp, owner) for vpp, owner in owners if owner.scheduler.remit.reserves]


def trade_activated(auction: Auction, party: Trader, payee: str, power_mw: float, price: float) -> None:
    """Enter one interval's activated energy for a party, and the TSO's payment for it."""
    energy_mwh = np.array([power_mw * auction.products.period_hours])
    party.activated_mw.add(auction.products, np.array([power_mw]))
    party.record_trades(auction, np.zeros(1, int), energy_mwh, np.array([price]))
    party.context.ledger.pay(auction.products.starts, TSO, payee, auction.market, energy_mwh * price)
