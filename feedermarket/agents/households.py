"""The supplier of a group of homes. It bills each one, and dispatches those that have asked it to."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import mesa
import numpy as np

from feedermarket.agents.party import Supplier
from feedermarket.core.arrays import Array
from feedermarket.households.accounts import HomeAccounts
from feedermarket.households.billing import Billing
from feedermarket.households.building import build_plant
from feedermarket.households.dispatch import Dispatcher
from feedermarket.households.group import PLANNING, Homes
from feedermarket.households.plant import LOAD, WHOLE_HOME
from feedermarket.households.population import Population
from feedermarket.households.settings import HouseholdSettings
from feedermarket.households.statements import Statements
from feedermarket.households.tariff import RetailTariff, TariffPrices
from feedermarket.incentives.scheme import SCHEMES, IncentiveSettings
from feedermarket.information.context import Context
from feedermarket.information.messages import PREDISPATCH, Auction, Award
from feedermarket.markets.curves import Curve
from feedermarket.markets.orders import Orders
from feedermarket.operation.disturbances import EventSettings
from feedermarket.series.rolling import RollingSeries
from feedermarket.series.timegrid import Horizon
from feedermarket.settlement.imbalance import ImbalancePrices
from feedermarket.strategies.waiting import band_mw

NO_AGGREGATOR = "households"
"""The supplier of homes that have no aggregator."""
_DEAREST_TIMES_WHOLESALE = 40


@dataclass(frozen=True)
class HomesInRun:
    """What homes need to know of the rest of a scenario."""

    incentives: IncentiveSettings
    events: tuple[EventSettings, ...]
    reference_price: float
    is_foreseen: bool
    access: str
    warm_up_days: int


class HomeSupplier(Supplier):
    def __init__(
        self,
        model: mesa.Model,
        context: Context,
        name: str,
        settings: HouseholdSettings,
        population: Population,
        run: HomesInRun,
    ) -> None:
        super().__init__(model, context, name)
        if not SCHEMES.get(run.incentives.scheme).has_members:
            at_retail = np.where(population.behaviour == "dispatched", "tariff", population.behaviour)
            population = replace(population, behaviour=at_retail)
        self.population, self._run, grid = population, run, context.time_grid
        tariffs = {"": settings.tariff or RetailTariff.of_members(run.incentives.retail), **settings.tariffs}
        self._check_prices(list(tariffs.values()), settings.unserved_price_per_kwh)
        prices = [TariffPrices(tariff, grid) for tariff in tariffs.values()]
        chosen = np.array([list(tariffs).index(each) for each in population.tariff.tolist()])
        at_market = population.behaviour == "dispatched"
        billing, twins_billing = (Billing(prices, chosen, m, context.tariff, grid) for m in (at_market, chosen < 0))
        plant, dispatcher = build_plant(settings, population, context, run.is_foreseen), None
        if at_market.any():
            plans = at_market[np.isin(population.behaviour, PLANNING)]
            stores = sum(int(at_market[each.homes].sum()) for each in plant.stores)
            is_nodal = run.access in ("nodal_prices", "integrated") and stores > 0
            if is_nodal and stores > settings.most_storage_orders:
                context.record.warn(
                    f"{name}: its dispatched homes have {stores} stores, which is more than `most_storage_orders`. So "
                    f"under the access '{run.access}' they learn of congestion only from past prices, and do less well"
                )
            accounts = HomeAccounts(name, population.names[at_market], run.incentives, context)
            dispatcher = Dispatcher(
                accounts,
                population.buses[at_market],
                np.flatnonzero(plans),
                len(plans),
                context,
                pays_for_redispatch=run.access == "flexibility_market",
                sends_storage_orders=is_nodal and stores <= settings.most_storage_orders,
            )
        self.homes = Homes(
            name, population, plant, billing, dispatcher, 1000 * settings.unserved_price_per_kwh, context
        )
        self.groups = [self.homes]
        self.wants_predispatch = not context.market.sessions and self._sends_storage_orders(PREDISPATCH)
        self._billing, self.retail_supplier, self.community_savings = billing, name, billing.community_savings
        self._statements = Statements(name, settings, plant, billing, twins_billing, run.reference_price, context)
        self._held_mw = np.zeros((0, 0))
        """The position when it last bid."""
        self._real_time_price = RollingSeries()
        self._lost_load = np.zeros(len(population))

    def bid(self, auction: Auction) -> Orders:
        """The dispatched homes' moves are priced. The others' forecast is traded at any price, unless waiting pays."""
        if auction.horizon is not None and self._sends_storage_orders(auction.market):
            return self._storage_orders(auction, auction.horizon, waits=True)
        context, products, dispatcher = self.context, auction.products, self.homes.dispatcher
        forecast_mw, lots = self.homes.offer(auction)
        self._held_mw = self.position_mw.over(products)
        change_mw = context.zones.sum(self.homes.buses, forecast_mw) - self._held_mw
        change_mw -= self._waiting_mw(auction, change_mw)
        if dispatcher is None or lots is None:
            return Curve.inflexible(change_mw * products.period_hours).orders(context.market)
        return dispatcher.curve(auction, *lots, change_mw).orders(context.market)

    def look_ahead(self, auction: Auction, horizon: Horizon) -> Orders:
        if self._sends_storage_orders(auction.market):
            return self._storage_orders(auction, horizon, waits=False)
        return super().look_ahead(auction, horizon)

    def forecast_mw(self, auction: Auction) -> Array:
        return self.homes.forecast_mw(auction.now, auction.products)

    def revision_mw(self, auction: Auction) -> Array:
        """From the weather, at the homes that are not dispatched."""
        plant, now, products = self.homes.plant, auction.now, auction.products
        sun, demand = plant.sun, plant.loads.common
        is_passive = (self.population.behaviour != "dispatched")[:, None]
        parts_mw = (
            plant.pv_forecast_mw(now, products) * sun.revision_share(now, products),
            plant.loads.forecast_mw(now, products) * demand.revision_share(now, products),
        )
        return np.hypot(*(self.context.zones.sum(plant.buses, each * is_passive) for each in parts_mw))

    def receive(self, award: Award) -> None:
        super().receive(award)
        auction, homes = award.auction, self.homes
        if auction.market == ("day_ahead" if self.context.market.day_ahead else "real_time"):
            homes.wholesale.put(auction.products, award.prices[0])
        if homes.dispatcher is not None and award.linked is not None:
            homes.dispatcher.follow(auction, award.linked.site_mwh, award.prices)
        elif homes.dispatcher is not None:
            homes.dispatcher.share_out(auction, self.position_mw.over(auction.products) - self._held_mw, award.prices)
        if auction.market == "real_time":
            self._real_time_price.put(auction.products, award.prices[0])
        else:
            homes.outdate_plans()

    def deliver(self, step: int, curtailed_mw: list[Array]) -> list[Array]:
        homes, grid = self.homes, self.context.time_grid
        interval = grid.horizon(step, step + 1)
        if homes.dispatcher is not None and curtailed_mw[0].any():
            homes.dispatcher.excuse(interval, curtailed_mw[0][homes.dispatched], self._real_time_price.over(interval))
        if not homes.plant.is_live.all():
            now_s = 60 * grid.step_minutes * step
            outages = [each for each in self._run.events if each.line is not None]
            price = max(
                (e.lost_load_price for e in outages if e.span_s(grid)[0] <= now_s < e.span_s(grid)[1]), default=0
            )
            shed_mw = homes.plant.loads.truth_mw(interval.starts)[:, 0] * ~homes.plant.is_live
            self._lost_load += price * shed_mw * grid.step_hours
        metered_mw = super().deliver(step, curtailed_mw)
        if homes.dispatcher is not None:
            homes.dispatcher.note_meters(interval, metered_mw[0][homes.dispatched])
        return metered_mw

    def retail_meters(self, periods: Horizon) -> Array:
        wholesale = self.homes.wholesale.over(self.context.time_grid.horizon(periods.first_step, periods.end_step))
        return self._billing.retail_meters(periods, np.array(self.homes.plant.today_mw).T, wholesale)

    def settle(self, day: int, periods: Horizon, real_time_price: Array, imbalance: ImbalancePrices) -> None:
        homes, received = self.homes, {}
        net_mw, tally = homes.plant.close_day()
        if (dispatcher := homes.dispatcher) is not None:
            market = dispatcher.premium(periods), real_time_price, imbalance, self.imbalance_mwh(periods)
            for item, amounts in dispatcher.accounts.settle(day, periods, net_mw[homes.dispatched], *market).items():
                received[item] = np.bincount(homes.dispatched, amounts, len(net_mw))
            dispatcher.close_day(day)
        wholesale = homes.wholesale.over(self.context.time_grid.day_horizon(day))
        self._statements.settle(day, wholesale, net_mw, tally, received, self._lost_load)
        self._lost_load = np.zeros(len(net_mw))
        if self.name == NO_AGGREGATOR:
            return
        cash = self.context.ledger.earned(self.name, day)
        self.context.record.add(
            "accounts", periods.first_step, vpp=self.name, members=cash, pooling=0.0, own_assets=0.0
        )

    def close_day(self, day: int) -> None:
        super().close_day(day)
        self.homes.close_day(day)

    def describe_assets(self) -> list[dict[str, Any]]:
        plant, rows = self.homes.plant, []
        names, buses = plant.names.tolist(), plant.buses.tolist()

        def add(kind: str, homes: Array, **columns: Array) -> None:
            common = {"party": self.name, "asset": kind, "kind": kind}
            for home, *values in zip(homes.tolist(), *(each.tolist() for each in columns.values()), strict=True):
                rows.append(
                    {"agent": names[home], **common, "bus": buses[home], **dict(zip(columns, values, strict=True))}
                )

        for kind in (LOAD,) if plant.meters_devices else (WHOLE_HOME, LOAD):
            add(kind, np.arange(len(names)))
        add("pv", with_pv := self.population.having("pv"), rating_mw=plant.pv_rating_mw[with_pv])
        interval = self.context.time_grid.horizon(0, 1)
        for each in plant.stores:
            efficiency = np.full(len(each.homes), each.range(interval).discharge_efficiency)
            both = (
                {"charge_efficiency": efficiency, "discharge_efficiency": efficiency} if each.kind == "battery" else {}
            )
            add(each.kind, each.homes, rating_mw=each.rating_mw, capacity_mwh=each.capacity_mwh, **both)
        return rows

    def describe_homes(self, places: Mapping[str, Array]) -> None:
        """Write the tables `homes` and `home_columns`. The second has the user's own columns, as text."""
        population = self.population
        known = {"home": population.names, "supplier": self.name, "bus": population.buses, **places}
        known |= {name: values for name, values in population.columns().items() if name not in population.own_columns}
        self.context.record.add("homes", 0, **known)
        for name, values in population.own_columns.items():
            cells = np.array([_as_text(value) for value in values.tolist()], object)
            self.context.record.add("home_columns", 0, home=population.names, column=name, value=cells)

    def _sends_storage_orders(self, market: str) -> bool:
        dispatcher = self.homes.dispatcher
        return dispatcher is not None and dispatcher.sends_storage_orders and dispatcher.accounts.talks_in(market)

    def _storage_orders(self, auction: Auction, horizon: Horizon, waits: bool) -> Orders:
        """With orders at any price from its position to what its homes do if their stores stand idle."""
        forecast_mw, linked = self.homes.offer_stores(auction, horizon)
        change_mw = self.context.zones.sum(self.homes.buses, forecast_mw) - self.position_mw.over(horizon)
        if waits:
            sold_mw = change_mw[:, auction.products_in(horizon)]
            sold_mw -= self._waiting_mw(auction, sold_mw)
        change_mwh = change_mw * horizon.period_hours
        np.add.at(change_mwh, linked.sites.zone, linked.sites.base_mwh)
        return replace(Curve.inflexible(change_mwh).orders(self.context.market), linked=linked)

    def _waiting_mw(self, auction: Auction, change_mw: Array) -> Array | float:
        """What is left for a later market of a change in forecast, which has no dispatched home's plan in it."""
        if auction.market != "intraday":
            return 0.0
        products, dispatcher = auction.products, self.homes.dispatcher
        own_mw = change_mw if dispatcher is None else change_mw + dispatcher.position_mw(products)
        kept_mw = band_mw(self.context, auction, products, self.revision_mw(auction))
        waiting_mw: Array = np.clip(own_mw, -kept_mw, kept_mw)
        return waiting_mw

    def _check_prices(self, tariffs: list[RetailTariff], unserved_price_per_kwh: float) -> None:
        dearest, wholesale = max(each.dearest_per_kwh() for each in tariffs), abs(self._run.reference_price) / 1000
        if wholesale and dearest > _DEAREST_TIMES_WHOLESALE * wholesale:
            self.context.record.warn(
                f"{self.name}: a tariff has a price of {dearest:g} per kWh, and wholesale is about {wholesale:.3f}; "
                "tariffs are in whole units of currency per kWh, not in cents or per MWh"
            )
        if self._run.warm_up_days and any(each.peak_price_per_kw and each.billing_period != "day" for each in tariffs):
            self.context.record.warn(
                f"{self.name}: a peak is paid for on the day that it is set, so bills after the warm-up lack most of "
                "the peak charge; run whole billing periods, or give a day's price with `billing_period: day`"
            )
        has_needs = any(len(self.population.having(kind)) for kind in ("ev", "hot_water", "heat_pump"))
        if has_needs and max(dearest, wholesale) >= unserved_price_per_kwh:
            self.context.record.warn(
                f"{self.name}: energy can cost more than `unserved_price_per_kwh`, so homes that plan will go without"
            )


def _as_text(value: str | float) -> str:
    return value if isinstance(value, str) else "" if value != value else f"{value:.15g}"
