"""Under `integrated`, which is the benchmark, one planner schedules every device with the forecasts that everyone has.

minimize    Σ every owner's own costs + what the feeder pays upstream
subject to  every owner's constraints, and the network's limits
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.information.messages import PREDISPATCH, Auction, Award, LinkedAward
from feedermarket.information.parties import Trader
from feedermarket.markets.orders import Orders
from feedermarket.markets.storage_orders import LinkedSales
from feedermarket.mechanisms.mechanism import MECHANISMS
from feedermarket.mechanisms.multi_period import Included
from feedermarket.mechanisms.nodal import NodalClearing
from feedermarket.optimize.builder import Builder
from feedermarket.optimize.problem import Solution


@MECHANISMS.register("integrated")
class IntegratedClearing(NodalClearing):
    """Owners bid the central plan's quantities, and take it as their own in real time. All settle at one price."""

    has_one_price = True
    mends_passive_violations = False
    needs_predispatch = False
    _replan_at = 0

    def before_auction(self, auction: Auction) -> None:
        is_forward = auction.market != "real_time"
        is_wanted = auction.now >= self._replan_at and any(each.wants_predispatch for each in self._other_suppliers())
        if is_forward or is_wanted or any(each.guide_is_due(auction.now) for each in self.feeder.schedulers):
            self._plan(auction)
        for owner in self.feeder.owners:
            owner.portfolio.guidance.is_binding = is_forward

    def after_auction(self, auction: Auction, traders: Sequence[Trader], books: Sequence[Orders]) -> None:
        super().after_auction(auction, traders, books)
        for owner in self.feeder.owners:
            owner.portfolio.guidance.is_binding = False

    def _plan(self, auction: Auction) -> None:
        """Each owner's problem is a block of one program, with its reserve, tariff and contracts, but not its trade."""
        feeder, now, context = self.feeder, auction.now, self.feeder.context
        horizon, owners = context.planning_horizon(now), feeder.owners
        tasks = [replace(owner.reserve_task(now, horizon), is_guided=False) for owner in owners]
        limits = [owner.portfolio.surroundings(now, horizon) for owner in owners]
        problems = [owner.scheduler.problem(task) for owner, task in zip(owners, tasks, strict=True)]
        zones = [self.zones.of(owner.portfolio.buses) for owner in owners]
        linear = [problem.prepared(task, own) for problem, task, own in zip(problems, tasks, limits, strict=True)]
        blocks: list[tuple[Array, Array]] = []

        def add(lp: Builder, rows: Array) -> Array:
            blocks.clear()
            for problem, own, zone in zip(problems, linear, zones, strict=True):
                view = problem.view
                view.bought.cost[:] = view.sold.cost[:] = 0.0
                blocks.append(lp.include("owner", own))
                for part, sign in ((view.injection, 1.0), (view.over, 1.0), (view.under, -1.0)):
                    lp.put(rows[zone], blocks[-1][0][part.index], sign * horizon.period_hours)
            pairs = [columns[problem.program.pairs] for (columns, _), problem in zip(blocks, problems, strict=True)]
            return np.hstack([np.zeros((2, 0), int), *pairs])

        others = [*self._other_suppliers(), feeder.dso, feeder.tso]
        books, joint = [each.look_ahead(auction, horizon) for each in others], replace(auction, products=horizon)
        orders = Orders.join(books)
        firm_mw = self.firm_mw(joint, orders, orders.volume_mwh * self.takes_any_price(orders))
        firm_mw -= sum(vpp.position_mw.over(horizon) for vpp in feeder.vpps)
        for own, zone in zip(limits, zones, strict=True):
            firm_mw[zone] += own.fixed_mw
        scheduled_mw = [np.nan_to_num(owner.portfolio.guidance.scheduled_mw.over(horizon)) for owner in owners]
        places = np.concatenate([np.zeros(0, int), *zones]), np.vstack([np.zeros((0, horizon.periods)), *scheduled_mw])
        found = self.dispatch_together(joint, orders, firm_mw, Included(*places, add))
        context.record.counts["solves"] += 1

        self.note_premium(horizon, found.parts)
        context.forecaster.advise(horizon, found.parts[0, 0])
        upstream, priced = slice(len(orders) - len(books[-1]), None), found.priced
        bought_mwh = np.bincount(orders.period[upstream], (orders.sign * found.accepted_mwh)[upstream], horizon.periods)
        self._advise(joint, others, books, found.sales, bought_mwh)
        for owner, problem, task, own, (columns, rows) in zip(owners, problems, tasks, limits, blocks, strict=True):
            program, guidance = problem.program, owner.portfolio.guidance
            program.x[:], program.duals[:] = priced.x[columns], priced.duals[rows]
            problem.view.balance.value[:] = found.parts[0, 0] * horizon.period_hours
            solution = Solution("optimal", program.x.copy(), program.duals, 0.0, 0.0)
            plan = replace(problem.read(task, own, solution), sold_mw=-bought_mwh / horizon.period_hours)
            guidance.scheduled_mw.put(horizon, plan.controllable_mw)
            if auction.market == "real_time":
                owner.scheduler.adopt(owner.guide_task(now, horizon), plan)

    def _other_suppliers(self) -> Sequence[Trader]:
        return self.feeder.suppliers[len(self.feeder.vpps) :]

    def _advise(
        self,
        joint: Auction,
        traders: Sequence[Trader],
        books: Sequence[Orders],
        sales: LinkedSales | None,
        bought_mwh: Array,
    ) -> None:
        """Whoever sent storage orders in place of a problem gets its part of the plan, as from a pre-dispatch."""
        context, horizon, first = self.feeder.context, joint.products, 0
        self._replan_at = context.next_period_start(
            joint.now + context.time_grid.steps_in(context.planning.replan_minutes)
        )
        advice = Auction(PREDISPATCH, PREDISPATCH, joint.now, replace(horizon, periods=0), joint.rules, horizon)
        nothing = np.zeros((len(self.zones.names), 0))
        for trader, book in zip(traders, books, strict=True):
            if book.linked is not None and sales is not None:
                site_mwh = sales.site_mwh[first : first + len(book.linked.sites.zone)]
                trader.receive(Award(advice, nothing, nothing, np.zeros(0), None, LinkedAward(site_mwh, bought_mwh)))
                first += len(site_mwh)
