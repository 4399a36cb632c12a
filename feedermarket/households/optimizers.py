"""The homes that plan against prices: their tariff's, or the market's through their aggregator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from feedermarket.assets.storage.value_curve import StoreRange
from feedermarket.core.arrays import Array
from feedermarket.households.billing import Billing
from feedermarket.households.control import MeritOrder, priced_moves
from feedermarket.households.ladders import HomePrices, Kink
from feedermarket.households.planning import (
    HomePlans,
    HomeProblem,
    StoreProblem,
    import_caps_mw,
    plan_homes,
    under_caps,
)
from feedermarket.households.plant import HomePlant
from feedermarket.households.stores import column, units_in
from feedermarket.series.timegrid import Horizon

_END_HOURS = 24
"""What is left in a store at the end of a plan is worth no more than the cheapest import of these last hours, so that
none is hoarded. A battery's is worth the mean export price, if that is less."""


@dataclass(frozen=True)
class Planned:
    horizon: Horizon
    problem: HomeProblem
    plans: HomePlans
    charges: HomePrices
    """The prices of the tariff alone, with any cap on the peak."""


class OptimizingHomes:
    """Some of a plant's homes. Arrays are by home among them, and by period."""

    def __init__(self, plant: HomePlant, homes: Array, billing: Billing, unserved_price: float) -> None:
        self.homes, self.kinds = homes, units_in(homes, plant.stores)
        self._plant, self._billing, self._unserved_price = plant, billing, unserved_price

    def plan(
        self,
        now: int,
        horizon: Horizon,
        wholesale: Array,
        market: HomePrices | None,
        keep: int,
        is_limited: bool = True,
    ) -> Planned:
        """`wholesale` is by step, for dynamic tariffs. `market` is what an aggregator adds to the tariff's prices."""
        plant, homes = self._plant, self.homes
        load_mw, pv_mw = plant.loads.forecast_mw(now, horizon, homes), plant.pv_forecast_mw(now, horizon, homes)
        unlimited = np.full((1, 1), -np.inf), np.full((1, 1), np.inf)
        lowest_mw, highest_mw = plant.net_range_mw(horizon, load_mw, homes) if is_limited else unlimited
        ranges = [kind.planning_range(horizon, now) for kind in self.kinds]
        today_mw = np.array(plant.today_mw).reshape(-1, len(plant.names)).T
        balance_mwh = (self._billing.balance_mwh(horizon.first_step) + today_mw.sum(1) * horizon.step_hours)[homes]
        charges = self.charges(horizon, wholesale, pv_mw - load_mw, ranges, balance_mwh)
        prices = charges if market is None else HomePrices(charges.top + market.top, (*charges.kinks, *market.kinks))
        stores = self.store_problems(horizon, prices, ranges, [kind.energy_mwh for kind in self.kinds])
        problem = HomeProblem(
            horizon.period_hours, stores, load_mw, pv_mw, lowest_mw, highest_mw, prices, self._unserved_price
        )
        if (peaks := self._billing.peaks(homes, horizon, today_mw)) is not None:
            caps_mw = import_caps_mw(problem, peaks)
            problem = under_caps(problem, peaks, caps_mw)
            charges = under_caps(replace(problem, prices=charges), peaks, caps_mw).prices
        return Planned(horizon, problem, plan_homes(problem, keep, is_rough=not is_limited), charges)

    def merit_order(self, planned: Planned, step: int) -> MeritOrder:
        period, done = divmod(step - planned.horizon.first_step, planned.horizon.steps_per_period)
        rest = Horizon(step, 1, planned.horizon.steps_per_period - done, planned.horizon.step_hours)
        return MeritOrder(len(self.homes), self.kinds, planned.plans.curves, period, rest)

    def forward_lots(self, planned: Planned, periods: slice, margin: Array) -> tuple[Array, Array, Array]:
        """The net injection with no lot made, and the lots' sizes and costs, cheapest first.

        A store offers only to do less than its plan. What it then leaves out it must trade at another time, so it asks
        a `margin` beyond the worth of its energy.
        """
        problem, hours = planned.problem, planned.horizon.period_hours
        idle_mw = -problem.load_mw[:, periods]
        size_mw, cost = np.zeros((2, *idle_mw.shape, 1 + len(self.kinds)))
        size_mw[..., 0] = problem.pv_mw[:, periods]
        for index, (each, curves) in enumerate(zip(problem.stores, planned.plans.curves, strict=True), 1):
            store, power_mw = each.range, curves.power_mw[:, periods]
            before_mwh = np.column_stack([each.opening_mwh, curves.energy_mwh[:, :-1]])
            left_mwh = (before_mwh * store.retention - store.use_mwh)[:, periods]
            if isinstance(store.charge_efficiency, np.ndarray):
                store = replace(store, charge_efficiency=store.charge_efficiency[:, periods])
            state = np.array([left_mwh, power_mw, np.minimum(power_mw, 0.0), np.maximum(power_mw, 0.0)])
            up_mw, up_cost, down_mw, down_cost = priced_moves(curves, store, periods.start, state, hours, 1)[:, 0]
            idle_mw[each.rows] += power_mw - down_mw
            size_mw[each.rows, :, index] = up_mw + down_mw
            cost[each.rows, :, index] = np.where(power_mw < 0, up_cost + margin, down_cost - margin)
        order = np.argsort(cost, axis=-1, kind="stable")
        return idle_mw, np.take_along_axis(size_mw, order, -1), np.take_along_axis(cost, order, -1)

    def charges(
        self, horizon: Horizon, wholesale: Array, surplus_mw: Array, ranges: Sequence[StoreRange], balance_mwh: Array
    ) -> HomePrices:
        """The tariffs' prices, given PV less load, and exports less imports so far in the billing period.

        Where exports earn more than imports cost, a home takes the price of the side that PV and load put it on.
        """
        balance_mwh = balance_mwh + surplus_mw.sum(1) * horizon.period_hours
        for kind, store in zip(self.kinds, ranges, strict=True):
            balance_mwh[kind.rows] -= np.sum(store.use_mwh / store.charge_efficiency * np.ones((1, 1)), axis=1)
        rates = self._billing.rates(self.homes, horizon, wholesale, balance_mwh > 0)
        top = np.where(surplus_mw > 0, np.maximum(rates.buy, rates.sell), rates.buy)
        return HomePrices(top, (Kink(0.0, np.maximum(top - rates.sell, 0.0)),))

    def store_problems(
        self, horizon: Horizon, prices: HomePrices, ranges: Sequence[StoreRange], opening_mwh: Sequence[Array]
    ) -> list[StoreProblem]:
        """The first kink of `prices` is the tariff's."""
        last = slice(-max(round(_END_HOURS / horizon.period_hours), 1), None)
        cheapest = prices.top[:, last].min(1)
        sold = np.minimum((prices.top - prices.kinks[0].drop)[:, last].mean(1), cheapest)
        stores = []
        for kind, store, energy_mwh in zip(self.kinds, ranges, opening_mwh, strict=True):
            is_battery = kind.stores.kind == "battery"
            price = sold[kind.rows] if is_battery else cheapest[kind.rows] / column(store.charge_efficiency, -1)
            stores.append(StoreProblem(kind.rows, store, energy_mwh, price))
        return stores
