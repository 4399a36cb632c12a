"""All the homes of one section, as the DSO and their supplier see them: one connection a home."""

from functools import partial

import numpy as np

from feedermarket.core.arrays import Array, period_means
from feedermarket.households.billing import Billing
from feedermarket.households.control import MeritOrder
from feedermarket.households.dispatch import Dispatcher
from feedermarket.households.ladders import HomePrices
from feedermarket.households.optimizers import OptimizingHomes, Planned
from feedermarket.households.plant import HomePlant
from feedermarket.households.pooling import Lots, offered_lots
from feedermarket.households.population import Population
from feedermarket.households.rules import RuledHomes
from feedermarket.information.context import Context
from feedermarket.information.messages import Auction, Envelope, Request, Use
from feedermarket.markets.storage_orders import LinkedOrders
from feedermarket.operation.plant import Devices
from feedermarket.problems.guidance import NodalForecast
from feedermarket.series.rolling import RollingSeries, forget_before
from feedermarket.series.timegrid import Horizon

PLANNING = ("tariff", "dispatched")


class Homes:
    def __init__(
        self,
        owner: str,
        population: Population,
        plant: HomePlant,
        billing: Billing,
        dispatcher: Dispatcher | None,
        unserved_price: float,
        context: Context,
    ) -> None:
        self.owner, self.buses, self.plant, self.dispatcher = owner, population.buses, plant, dispatcher
        self._population, self._context = population, context
        plans = np.isin(population.behaviour, PLANNING)
        self._ruled = RuledHomes(plant, np.flatnonzero(~plans), population.behaviour[~plans] == "own_pv_first")
        self._optimizing = OptimizingHomes(plant, np.flatnonzero(plans), billing, unserved_price)
        self.dispatched = np.flatnonzero(population.behaviour == "dispatched")
        self.wholesale = RollingSeries(fill=np.nan)
        """The price of a dynamic tariff, once it is published."""
        self._guide: Planned | None = None
        """The plan whose value curves steer delivery."""
        self._intention: tuple[int, Horizon, Array, Array] | None = None
        """When it was made, its periods, and the stores' and the PV's power with no envelope."""
        self._forecast: tuple[int, Horizon, Array] | None = None
        self._merit: tuple[int, MeritOrder] | None = None
        self._replan_steps = context.time_grid.steps_in(context.planning.replan_minutes)

    # For the DSO

    def devices(self) -> Devices:
        plant, with_pv = self.plant, self._population.having("pv")
        kinds = {"pv": (with_pv, plant.pv_rating_mw[with_pv])} | {s.kind: (s.homes, s.rating_mw) for s in plant.stores}
        homes, ratings_mw = map(np.concatenate, zip(*kinds.values(), strict=True))
        names = np.array(list(kinds), object).repeat([len(each) for each, _ in kinds.values()])
        return Devices(homes, names, names, ratings_mw, plant.names, self._population.columns())

    def expect_premium_from(self, forecast: NodalForecast, span: slice) -> None:
        if self.dispatcher is not None:
            self.dispatcher.nodal = partial(_premium, forecast, span, self.dispatched)

    def fixed_forecast_mva(self, now: int, horizon: Horizon) -> Array:
        return -self.plant.loads.forecast_mw(now, horizon) * self.plant.mva_per_mw

    def request(self, now: int, horizon: Horizon, quantile: float) -> Request:
        plant, length = self.plant, min(horizon.steps_per_period, self._context.planning_horizon(now).steps_per_period)
        steps = self._context.time_grid.horizon(horizon.first_step, horizon.end_step)
        stores_mw, pv_share = self._intended(now, steps, length)
        pv_mw = plant.pv_forecast_mw(now, steps)
        high_pv_mw = np.outer(plant.pv_rating_mw, np.minimum(plant.sun.peak(now, steps, quantile), 1.0))
        planned_mw = np.array([stores_mw + high_pv_mw * pv_share, -stores_mw - pv_mw * pv_share])
        most_mw = np.array([high_pv_mw, 0 * pv_mw])
        is_unmanaged = self._population.behaviour == "unmanaged"
        for each in plant.stores:
            store, works = each.range(steps, now), ~(is_unmanaged[each.homes, None] & (each.kind == "battery"))
            most_mw[0, each.homes] += store.highest_mw * works
            most_mw[1, each.homes] -= store.lowest_mw * works
        most_mw, planned_mw = (_period_peaks(each, horizon.steps_per_period) for each in (most_mw, planned_mw))
        fixed_mva, range_mw = self.fixed_forecast_mva(now, horizon), -plant.loads.range_mw(now, horizon, quantile)
        planned_mw = np.clip(planned_mw, 0.0, most_mw)
        return Request(self.owner, self.buses, most_mw[0], most_mw[1], fixed_mva, planned_mw, range_mw)

    def accept(self, envelope: Envelope) -> None:
        self.plant.accept(envelope)
        if self.dispatcher is not None:
            self.dispatcher.note_envelope(envelope, self.dispatched)

    def cut_off_at(self, buses: Array) -> None:
        self.plant.is_live = ~np.isin(self.buses, buses)

    def follow_voltage(self, mvar: Array) -> None:
        self.plant.follow_voltage(mvar)

    def use(self, step: int) -> Use:
        """Each home's own controller sees its meter, so it meets the true load and sun within the interval."""
        plant, interval = self.plant, self._context.time_grid.horizon(step, step + 1)
        load_mw, pv_mw = plant.truth_mw(interval.starts)
        lowest_mw, highest_mw = plant.net_range_mw(interval, load_mw)
        stores_mw = {each.kind: np.zeros(len(each.homes)) for each in plant.stores}
        if len(homes := self._ruled.homes):
            _, outcomes = self._ruled.run(interval, None, (pv_mw - load_mw)[homes], lowest_mw[homes])
            for kind, outcome in zip(self._ruled.kinds, outcomes, strict=True):
                stores_mw[kind.stores.kind][kind.units] = outcome.power_mw[:, 0]
        if len(homes := self._optimizing.homes):
            merit, prices = self._present(step)
            prices = prices if self.dispatcher is None else self.dispatcher.tracking_prices(interval, prices)
            own = load_mw[homes, 0], pv_mw[homes, 0]
            net_mw = np.minimum(np.maximum(merit.best_net_mw(*own, prices), lowest_mw[homes, 0]), highest_mw[homes, 0])
            pv_mw[homes, 0], powers_mw = merit.powers_mw(*own, net_mw)
            for kind, power_mw in zip(self._optimizing.kinds, powers_mw, strict=True):
                stores_mw[kind.stores.kind][kind.units] = power_mw
        return plant.use(interval, load_mw[:, 0], pv_mw[:, 0], list(stores_mw.values()))

    def deliver(self, step: int, curtailed_mw: Array) -> Array:
        return self.plant.deliver(step, curtailed_mw)

    # For the supplier

    def offer(self, auction: Auction) -> tuple[Array, tuple[Array, Lots] | None]:
        """The forecast of the homes that are not dispatched, by home and product, and the others' lots."""
        talks = self.dispatcher is not None and self.dispatcher.accounts.talks_in(auction.market)
        net_mw, lots = (self._offer_now if auction.market == "real_time" else self._offer_ahead)(auction, talks)
        if self.dispatcher is None or talks:
            return net_mw, lots
        plant, products, homes = self.plant, auction.products, self.dispatched
        range_mw = plant.net_range_mw(products, plant.loads.forecast_mw(auction.now, products, homes), homes)
        position_mw, net_mw[homes] = self.dispatcher.guess_mw(auction, range_mw, plant.is_live[homes])
        return net_mw, (position_mw, Lots.none())

    def offer_stores(self, auction: Auction, horizon: Horizon) -> tuple[Array, LinkedOrders]:
        """The forecast of the homes that are not dispatched, by home and period, and the others' storage orders."""
        assert self.dispatcher is not None
        planned = self._plan(auction.now, auction if auction.market in ("day_ahead", "intraday") else None, keep=0)
        net_mw = self._foresee(auction.now, planned)[:, planned.horizon.within(horizon.first_step, horizon.end_step)]
        net_mw[self.dispatched] = 0.0
        length = horizon.steps_per_period // planned.horizon.steps_per_period
        return period_means(net_mw, length), self.dispatcher.storage_orders(auction, horizon, planned)

    def forecast_mw(self, now: int, periods: Horizon) -> Array:
        """The net injection of all the homes by zone, from their latest plans."""
        if self._forecast is None or now >= self._forecast[0] + self._replan_steps:
            self._foresee(now, self._plan(now, None, keep=0) if len(self._optimizing.homes) else None)
        assert self._forecast is not None
        _, horizon, by_zone_mw = self._forecast
        steps = np.arange(periods.first_step, periods.end_step)
        return period_means(by_zone_mw[:, horizon.period_of(steps)], periods.steps_per_period)

    def outdate_plans(self) -> None:
        self._guide = self._intention = None

    def close_day(self, day: int) -> None:
        """Each day plans afresh, so that midnight holds no value curves."""
        self._guide = self._intention = self._forecast = self._merit = None
        for holder in (self, self.plant):
            forget_before(holder, self._context.time_grid.day_start(day + 1))

    def _offer_now(self, auction: Auction, talks: bool) -> tuple[Array, tuple[Array, Lots] | None]:
        plant, interval, now = self.plant, auction.products, auction.products.first_step
        load_mw, pv_mw = plant.loads.forecast_mw(now, interval), plant.pv_forecast_mw(now, interval)
        lowest_mw, highest_mw = (
            each * plant.is_live[:, None] for each in _finite(plant.net_range_mw(interval, load_mw))
        )
        net_mw, lots = np.zeros(load_mw.shape), None
        if len(homes := self._ruled.homes):
            net_mw[homes] = self._ruled.run(interval, now, (pv_mw - load_mw)[homes], lowest_mw[homes])[0]
        if len(homes := self._optimizing.homes):
            merit, charges = self._present(now)
            if len(self.dispatched) < len(homes):
                net_mw[homes, 0] = merit.best_net_mw(load_mw[homes, 0], pv_mw[homes, 0], charges)
            if self.dispatcher is not None and talks:
                rows, own = self.dispatcher.rows, self.dispatched
                size_mw, cost = merit.sizes_mw(pv_mw[homes, 0])[rows, None], merit.cost[rows, None]
                idle_mw = merit.base_mw[rows, None] - load_mw[own]
                lots = offered_lots(idle_mw, size_mw, cost, charges.rungs(rows), (lowest_mw[own], highest_mw[own]))
        net_mw = np.minimum(np.maximum(net_mw, lowest_mw), highest_mw)
        net_mw[self.dispatched] = 0.0
        return net_mw, lots

    def _offer_ahead(self, auction: Auction, talks: bool) -> tuple[Array, tuple[Array, Lots] | None]:
        context, now, products = self._context, auction.now, auction.products
        horizon = context.planning_horizon(now)
        length = horizon.steps_per_period
        periods = slice(*((step - horizon.first_step) // length for step in (products.first_step, products.end_step)))
        planned, lots = None, None
        if len(self._optimizing.homes):
            planned = self._plan(now, auction, periods.stop) if talks else self._plan(now, None, keep=0)
        if planned is not None and self.dispatcher is not None and talks:
            rows, problem = self.dispatcher.rows, planned.problem
            margin = context.market.spreads.imbalance.width(context.forecaster.expected(auction.market, horizon))
            idle_mw, size_mw, cost = self._optimizing.forward_lots(planned, periods, margin[periods])
            range_mw = problem.lowest_mw[rows, periods], problem.highest_mw[rows, periods]
            rungs = planned.charges.during(periods).rungs(rows)
            lots = offered_lots(idle_mw[rows], size_mw[rows], cost[rows], rungs, range_mw)
        net_mw = self._foresee(now, planned)[:, periods]
        net_mw[self.dispatched] = 0.0
        return period_means(net_mw, products.steps_per_period // length), lots

    def _foresee(self, now: int, planned: Planned | None) -> Array:
        """Every home's net injection over the planning horizon, inside its envelopes."""
        plant, horizon = self.plant, self._context.planning_horizon(now)
        net_mw = np.zeros((len(self.buses), horizon.periods))
        if len(homes := self._ruled.homes):
            load_mw, pv_mw = plant.loads.forecast_mw(now, horizon, homes), plant.pv_forecast_mw(now, horizon, homes)
            lowest_mw, highest_mw = plant.net_range_mw(horizon, load_mw, homes)
            net_mw[homes] = np.minimum(self._ruled.run(horizon, now, pv_mw - load_mw, lowest_mw)[0], highest_mw)
        if planned is not None:
            own_mw = np.maximum(planned.plans.net_mw, planned.problem.lowest_mw)
            net_mw[self._optimizing.homes] = own_mw[:, planned.horizon.period_of(horizon.starts)]
        if self.dispatcher is not None:
            net_mw[self.dispatched] = self.dispatcher.as_told_mw(horizon, net_mw[self.dispatched])
        self._forecast = now, horizon, self._context.zones.sum(self.buses, net_mw)
        return net_mw

    def _plan(self, now: int, auction: Auction | None, keep: int, is_limited: bool = True) -> Planned:
        context = self._context
        horizon = context.planning_horizon(now)
        steps = context.time_grid.horizon(horizon.first_step, horizon.end_step)
        published = self.wholesale.over(steps)
        expected = context.forecaster.expected("day_ahead" if context.market.day_ahead else "real_time", steps)
        market = None if self.dispatcher is None else self.dispatcher.prices(horizon, auction)
        wholesale = np.where(np.isnan(published), expected, published)
        return self._optimizing.plan(now, horizon, wholesale, market, keep, is_limited)

    def _present(self, step: int) -> tuple[MeritOrder, HomePrices]:
        """The merit order of the homes that plan, and their tariffs' prices."""
        length = self._context.planning_horizon(step).steps_per_period
        keep = max(self._replan_steps // length, 1)
        if self._guide is None or step >= self._guide.horizon.first_step + keep * length:
            self._guide = self._plan(step, None, keep)
        if self._merit is None or self._merit[0] != step:
            self._merit = step, self._optimizing.merit_order(self._guide, step)
        period = (step - self._guide.horizon.first_step) // length
        return self._merit[1], self._guide.charges.during(slice(period, period + 1))

    def _intended(self, now: int, steps: Horizon, length: int) -> tuple[Array, Array]:
        """With no envelope, by home and step: the stores' injection, and the share of the PV that is used."""
        plant, grid = self.plant, self._context.time_grid
        stores_mw, pv_share = np.zeros((len(self.buses), steps.periods)), np.ones((len(self.buses), steps.periods))
        if len(homes := self._ruled.homes):
            period = self._context.planning_horizon(now).steps_per_period
            length = int(np.gcd.reduce([length, period, max(now, 0)]))
            ahead = grid.horizon(max(now, 0), steps.end_step, length * grid.step_minutes)
            surplus_mw = plant.pv_forecast_mw(now, ahead, homes) - plant.loads.forecast_mw(now, ahead, homes)
            net_mw, _ = self._ruled.run(ahead, now, surplus_mw, np.full(surplus_mw.shape, -np.inf))
            stores_mw[homes] = (net_mw - surplus_mw)[:, ahead.period_of(steps.starts)]
        if len(homes := self._optimizing.homes):
            held = self._intention
            if held is None or now >= held[0] + self._replan_steps or steps.first_step > now:
                planned = self._plan(now, None, keep=0, is_limited=False)
                plans, problem = planned.plans, planned.problem
                used = np.divide(plans.pv_mw, problem.pv_mw, out=np.ones(plans.pv_mw.shape), where=problem.pv_mw > 0)
                self._intention = held = now, planned.horizon, plans.net_mw + problem.load_mw - plans.pv_mw, used
            periods = held[1].period_of(steps.starts)
            stores_mw[homes], pv_share[homes] = held[2][:, periods], held[3][:, periods]
        return stores_mw, pv_share


def _premium(forecast: NodalForecast, span: slice, homes: Array, horizon: Horizon) -> Array:
    premium: Array = forecast.expected_premium(span, horizon)[homes]
    return premium


def _period_peaks(values: Array, steps_per_period: int) -> Array:
    peaks: Array = np.maximum.reduce([values[..., step::steps_per_period] for step in range(steps_per_period)])
    return peaks


def _finite(ends_mw: tuple[Array, Array]) -> list[Array]:
    return [np.nan_to_num(each) for each in ends_mw]
