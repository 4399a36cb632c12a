"""What the mechanisms that dispatch on the network share. Each bus is a zone, so that every order has a place."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from feedermarket.access.regime import AccessRegime, Feeder
from feedermarket.core.arrays import Array
from feedermarket.core.errors import InputError
from feedermarket.grid.controls.taps import search_taps
from feedermarket.grid.formulations.ac import AcFormulation
from feedermarket.grid.formulations.dc import DcFormulation
from feedermarket.grid.formulations.opf import Opf, OpfSolution
from feedermarket.grid.formulations.opf_program import UPSTREAM_TERMINAL, Inverters, Lots
from feedermarket.grid.model import DivergedError, NetworkModel
from feedermarket.information.context import Zones
from feedermarket.information.messages import Auction
from feedermarket.markets.orders import Orders
from feedermarket.mechanisms.mechanism import PlainAuction
from feedermarket.series.rolling import forget_before


@dataclass(frozen=True)
class Period:
    """One product to dispatch. Arrays run over zones, and the lots name zones in place of nodes."""

    step: int
    firm_mw: Array
    """All that is sold, or has to be."""
    inflexible_mva: Array
    lots: Lots


class NetworkClearing(PlainAuction):
    has_one_price = True
    mends_passive_violations = True

    def __init__(self, access: AccessRegime) -> None:
        super().__init__(access)
        self.access, self.settings, self.flow, self.limits = access, access.settings, access.flow, access.limits
        self.grid, self.record = access.grid, access.record
        buses = self.flow.terminals.buses.tolist()
        names = (*self.zones.names, *(f"bus_{bus}" for bus in buses))
        self.zones = Zones(names, {bus: zone for zone, bus in enumerate(buses, 1)}, self.has_one_price)
        self._dispatchers: dict[NetworkModel, Opf] = {}
        self._last: tuple[Any, OpfSolution] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_dispatchers": {}, "_last": None}

    def open(self, feeder: Feeder) -> None:
        self.feeder, self.connections = feeder, self.access.connections

    def settle(self, day: int) -> None:
        forget_before(self, self.grid.day_start(day + 1))
        self._dispatchers.clear()

    def takes_any_price(self, orders: Orders) -> Array:
        market = self.feeder.context.market
        return np.where(orders.is_sell, orders.price <= market.price_floor, orders.price >= market.price_cap)

    def firm_mw(self, auction: Auction, orders: Orders, accepted_mwh: Array) -> Array:
        """The positions by zone and product, with some more volumes."""
        feeder, products = self.feeder, auction.products
        traders = [*feeder.suppliers, feeder.tso, *([] if self.clears_losses else [feeder.dso])]
        firm_mw: Array = np.sum([trader.position_mw.over(products) for trader in traders], axis=0)
        np.add.at(firm_mw, (orders.zone, orders.period), orders.sign * accepted_mwh / products.period_hours)
        return firm_mw

    def inflexible_mva(self, auction: Auction) -> Array:
        """The forecast by zone and product."""
        now, products = auction.now, auction.products
        passive = self.feeder.retailer.request(now, products)
        total_mva = np.zeros((len(self.zones.names), products.periods), complex)
        total_mva[self.zones.of(passive.buses)] = passive.fixed_mva
        for group in self.connections.groups:
            np.add.at(total_mva, self.zones.of(group.buses), group.fixed_forecast_mva(now, products))
        return total_mva

    def ration(self, orders: Orders, accepted_mwh: Array, missing_mwh: Array) -> None:
        """Cut the orders that take any price, pro rata, by what nobody could supply or take in each period."""
        rationed = self.takes_any_price(orders) & (orders.sign * missing_mwh[orders.period] < 0)
        periods = orders.period[rationed]
        wanted_mwh = np.bincount(periods, accepted_mwh[rationed], len(missing_mwh))
        accepted_mwh[rationed] *= np.maximum(1 - np.abs(missing_mwh[periods]) / wanted_mwh[periods], 0.0)

    def dispatch(self, period: Period, taps: dict[int, int], is_present: bool) -> tuple[dict[int, int], OpfSolution]:
        """The best taps and their dispatch, with its arrays by zone. The present period's controls are put in force."""
        taps, dispatch = self.best_taps(period, taps, is_present)
        self.note_dispatch(period.step, dispatch.settled, dispatch.violation)
        if is_present:
            self._warn_of_blocked_reserve(period.step, dispatch)
            self.access.setpoints = dispatch.setpoints
            if self.settings.reactive_control:
                self.connections.instruct(setpoint_mvar=dispatch.inverter_mvar)
            if taps:
                self.access.switchgear.set(taps=taps)
        return taps, dispatch

    def _warn_of_blocked_reserve(self, step: int, dispatch: OpfSolution) -> None:
        binds = dispatch.congestion_price.any() or dispatch.voltage_price.any()
        if binds and self.feeder.tso.local_reserve_mw(self.grid.horizon(step, step + 1)).any():
            self.record.warn(
                f"'{self.settings.access}' keeps no room on the network for reserve, and some was held while a limit "
                "bound. Envelopes and static limits do keep room, so a comparison with them flatters this run"
            )

    def note_dispatch(self, step: int, settled: bool, violation: float) -> None:
        counts = self.record.counts
        counts["unsettled_dispatches"] += not settled
        if violation and not counts["unmended_dispatches"]:
            self.record.warn(
                f"the orders cannot keep every network limit and its margin, first at {self.grid.label(step)}"
            )
        counts["unmended_dispatches"] += bool(violation)

    def best_taps(self, period: Period, taps: dict[int, int], is_present: bool) -> tuple[dict[int, int], OpfSolution]:
        rating_mva = self.connections.rating_mva
        if is_present and self.settings.reactive_control:
            rating_mva = rating_mva * self.connections.working_shares(count_idle=False)

        def dispatch_with(trial: dict[int, int]) -> OpfSolution:
            return self._solve(self.access.flow_with(trial, is_present), period, rating_mva)

        when = self.grid.label(period.step)
        try:
            dispatch = dispatch_with(taps)
        except DivergedError:
            raise InputError(
                f"the power flow diverges at {when}: the network cannot carry what must be traded"
            ) from None
        if taps and (dispatch.voltage_price.any() or dispatch.congestion_price.any()):
            taps, dispatch = search_taps(taps, dispatch, self.access.tap_ranges, dispatch_with, _is_cheaper)
        return taps, dispatch

    def _solve(self, flow: NetworkModel, period: Period, rating_mva: Array) -> OpfSolution:
        lots = period.lots
        inputs = (period.firm_mw, period.inflexible_mva, lots.terminal, lots.size_mw, lots.price, rating_mva)
        key = (flow, *(each.tobytes() for each in inputs))
        if self._last is not None and self._last[0] == key:
            return self._last[1]
        # A bus that is cut off trades as if it were upstream. What it then fails to deliver is an imbalance.
        nodes, energized = flow.terminals.locate(self.flow.terminals.buses)
        nodes = np.append(UPSTREAM_TERMINAL, np.where(energized, nodes, UPSTREAM_TERMINAL))
        live, dispatcher = nodes != UPSTREAM_TERMINAL, self.opf_for(flow)
        inflexible_mva = flow.terminals.sum(nodes[live], period.inflexible_mva[live])
        base_mva = flow.terminals.sum(nodes[live], period.firm_mw[live]) + 1j * inflexible_mva.imag
        bounds = dispatcher.grid.bounds
        if not self.mends_passive_violations:
            bounds = np.maximum(bounds, dispatcher.grid.stress(inflexible_mva))
        inverters, shares = self.inverters(nodes, (base_mva - inflexible_mva).real, rating_mva)
        found = dispatcher.solve(
            base_mva,
            replace(lots, terminal=nodes[lots.terminal]),
            float(period.firm_mw[~live].sum()),
            inverters,
            bounds,
        )
        by_zone = replace(
            found,
            losses_price=found.losses_price[nodes] * live,
            congestion_price=found.congestion_price[nodes] * live,
            voltage_price=found.voltage_price[nodes] * live,
            inverter_mvar=shares @ found.inverter_mvar,
        )
        self._last = key, by_zone
        return by_zone

    def inverters(self, zone_nodes: Array, controllable_mw: Array, rating_mva: Array) -> tuple[Inverters, Array]:
        """The connections at each node as one inverter, and each connection's share of its reactive power."""
        connections = self.connections
        if not self.settings.reactive_control:
            return Inverters(), np.zeros((len(connections), 0))
        nodes = zone_nodes[self.zones.of(connections.buses)]
        # Orders do not tell owners apart, so a node helps only if all its connections have ratings.
        able = np.setdiff1d(nodes[rating_mva > 0], [UPSTREAM_TERMINAL, *nodes[np.isnan(rating_mva)]])
        shares = (nodes[:, None] == able) * np.nan_to_num(rating_mva)[:, None]
        total_mva = shares.sum(0)
        most_mvar = total_mva * np.sqrt(1 - self.settings.min_power_factor**2)
        return Inverters(able, controllable_mw[able], total_mva, most_mvar), shares / total_mva

    def opf_for(self, flow: NetworkModel) -> Opf:
        settings = self.settings
        if flow not in self._dispatchers:
            self._dispatchers[flow] = Opf(
                (AcFormulation if settings.power_flow == "ac" else DcFormulation)(flow, self.limits),
                scarcity_price=settings.scarcity_price,
                price_range=self.price_range(),
                prices_losses=self.clears_losses,
                soft_open_points=settings.soft_open_points,
            )
        return self._dispatchers[flow]

    def price_range(self) -> tuple[float, float]:
        """The prices at which a dispatch gives up balancing."""
        return self.feeder.context.market.price_floor, self.feeder.context.market.price_cap


def _is_cheaper(rival: OpfSolution, held: OpfSolution) -> bool:
    return rival.cost < held.cost - held.slight_cost
