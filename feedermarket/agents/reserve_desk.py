"""A VPP's reserve business: what it offers, what it has sold, and how its devices answer a call."""

from dataclasses import replace

import numpy as np

from feedermarket.agents.context import Context
from feedermarket.agents.messages import ReserveOffer
from feedermarket.agents.problem import Task
from feedermarket.agents.scheduler import Schedule, Scheduler
from feedermarket.core.arrays import Array
from feedermarket.series.tape import Tape
from feedermarket.series.timegrid import Horizon


class ReserveDesk:
    def __init__(self, scheduler: Scheduler, context: Context) -> None:
        self._scheduler, self._products = scheduler, context.reserves.products
        self.sold_mw = Tape(len(self._products))

    def offer(self, task: Task, window: Horizon) -> ReserveOffer:
        """Offer what pays at the upstream price, at the mean trading profit that holding it displaces."""
        horizon = task.outlook.horizon
        inside = horizon.within(window.first_step, window.end_step)
        need_mw, price = np.array([(product.need_mw, product.upstream_price) for product in self._products]).T[
            ..., None
        ]
        without = self._scheduler.schedule(task).plan
        holding = self._scheduler.schedule(
            replace(task, reserve_for_sale_mw=need_mw * inside, reserve_price=price)
        ).plan
        offered_mw = np.maximum(holding.reserve_offered_mw[:, inside], 0.0)
        income = float((offered_mw * price).sum()) * horizon.period_hours
        cost_share = (holding.cost + income - without.cost) / income if income > 0 else np.nan
        if np.isnan(cost_share):
            return ReserveOffer(np.zeros(offered_mw.shape), np.zeros(offered_mw.shape))
        return ReserveOffer(offered_mw, np.broadcast_to(price * np.clip(cost_share, 0.0, 1.0), offered_mw.shape))

    def activation_price(self, schedule: Schedule, product: int) -> float:
        """The mean marginal cost of the units that hold a product; NaN if none does."""
        is_up, cost, held_mw = self._products[product].sign > 0, 0.0, 0.0
        for plan, room in zip(schedule.plan.assets, schedule.rooms, strict=False):
            if plan.reserve_mw is not None:
                prices = room.up_price[..., 0].max(0) if is_up else room.down_price[..., 0].min(0)
                cost += float(plan.reserve_mw[product, :, 0] @ prices)
                held_mw += float(plan.reserve_mw[product, :, 0].sum())
        return cost / held_mw if held_mw > 1e-9 else np.nan

    def activate(self, schedule: Schedule, product: int, called_mw: float) -> None:
        """Move every unit by the same share of what it holds."""
        portfolio = self._scheduler.portfolio
        held_mw: Array = np.zeros(len(portfolio.setpoint_mw))
        for plan, units in zip(schedule.plan.assets, portfolio.unit_spans, strict=True):
            if plan.reserve_mw is not None:
                held_mw[units] = plan.reserve_mw[product, :, 0]
        portfolio.setpoint_mw += self._products[product].sign * held_mw * called_mw / max(held_mw.sum(), called_mw)
