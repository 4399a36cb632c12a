"""With storage orders, the auction clears all its periods together, and so chooses when each store charges.

    minimize    Σ price·sold + Σ cycle cost·discharge + Σ meters' tariffs
                + penalties - Σ value of the energy at the end
    subject to  Σ sold + Σ (discharge - charge) + inflow - outflow = 0
                energy[t] = kept·energy[t-1] + η_c·charge[t] - discharge[t]/η_d - use[t]
                floor[t] ≤ energy[t] ≤ ceiling[t]
                lowest[t] ≤ a site's load, other devices and stores ≤ highest[t]

Quantities are in MWh. The balance holds in each zone and period, and its duals are the prices. A site's limits are its
envelope, less its reserve. The penalties are for limits that would be missed even if the stores stood idle.
`kept` is below 1 only for a home's heat.
"""

from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.markets.clearing.welfare import Levels
from feedermarket.markets.orders import NONE, Blocks, Links, Orders
from feedermarket.markets.storage_orders import LinkedOrders, LinkedSales, Sites
from feedermarket.optimize.builder import Builder
from feedermarket.optimize.priced import Priced, solve_priced

_KEEP_SHARE = 1e-5
"""Of a typical price: the cost of leaving what a store holds. It only chooses between equal outcomes."""
_REFUSAL = 2.0
"""A site's limit gives way only at this multiple of the whole range of prices, so after every order has."""


@dataclass(frozen=True)
class _Flows:
    """Columns that each sell `sign` MWh for a store in a period."""

    columns: Array
    store: Array
    period: Array
    sign: Array
    size_mwh: Array


class BookProgram:
    """A book's variables and constraints in a program. `rows`, by zone and period, get what it sells."""

    def __init__(self, lp: Builder, rows: Array, orders: Orders, price_range: tuple[float, float], price_scale: float):
        self._lp, self._rows, self._orders = lp, rows, orders
        self._price_range, self._price_scale = price_range, price_scale
        self._zone = orders.zone if len(rows) > 1 else np.zeros(len(orders), int)
        self.pairs = np.zeros((2, 0), int)
        """The columns that may not both be positive."""
        self._sizes_mwh = [orders.volume_mwh[(orders.price <= price_range[0]) | (orders.price >= price_range[1])]]
        self._add_plain_orders()
        if orders.linked is not None:
            first = lp.column_count
            self._add_stores(orders.linked)
            self._add_sites(orders.linked)
            self._own_columns = slice(first, lp.column_count)

    def solve(self, rows: Array, solver: str, pairs: Array | None = None, unit_mwh: float = 0.0) -> Priced:
        """`rows` are those whose prices matter, and `pairs` any of other parts of the program."""
        sizes_mwh = np.concatenate([*self._sizes_mwh, [unit_mwh]])
        unit_mwh = float(sizes_mwh[sizes_mwh > 0].mean()) if sizes_mwh.any() else 1.0
        pairs = self.pairs if pairs is None else np.hstack([self.pairs, pairs])
        priced = solve_priced(self._lp, rows, pairs, (unit_mwh, self._price_scale), self._price_range, solver)
        if priced is None:
            raise ArithmeticError(f"the solver '{solver}' failed to clear the auction")
        return priced

    def add_links(self, links: Links) -> Array:
        flow = self._lp.variables("flow", len(links), links.min_mwh, links.max_mwh)
        self._lp.put(self._rows[links.to_zone, links.period], flow, 1.0)
        self._lp.put(self._rows[links.from_zone, links.period], flow, -1.0)
        return flow

    def add_blocks(self, blocks: Blocks, allowed: Array) -> Array:
        """min ratio·chosen ≤ ratio ≤ chosen, a child's ratio ≤ its parent's, and at most one of a group is chosen."""
        lp, orders, count = self._lp, self._orders, len(blocks)
        legs = np.flatnonzero(blocks.of_order != NONE)
        block, leg_mwh = blocks.of_order[legs], (orders.sign * orders.volume_mwh)[legs]
        ratio = lp.variables("ratio", count, 0.0, allowed, np.bincount(block, leg_mwh * orders.price[legs], count))
        chosen = lp.variables("chosen", count, 0.0, allowed, integer=True)
        lp.put(self._rows[self._zone[legs], orders.period[legs]], ratio[block], leg_mwh)
        lp.constraints("at_most", count, [(1.0, ratio), (-1.0, chosen)], upper=0.0)
        lp.constraints("at_least", count, [(1.0, ratio), (-blocks.min_ratio, chosen)], lower=0.0)
        children, grouped = np.flatnonzero(blocks.parent != NONE), np.flatnonzero(blocks.group != NONE)
        below = [(1.0, ratio[children]), (-1.0, ratio[blocks.parent[children]])]
        lp.constraints("below_parent", len(children), below, upper=0.0)
        groups = lp.constraints("group", int(blocks.group.max(initial=NONE)) + 1, upper=1.0)
        lp.put(groups[blocks.group[grouped]], chosen[grouped], 1.0)
        return ratio

    def accepted_mwh(self, x: Array) -> Array:
        """For each plain order. Those at one price share pro rata, and trade with each other as far as they can."""
        orders, levels, plain = self._orders, self._levels, self._is_plain
        sold_mwh = np.clip(x[self._sold] + levels.buy_mwh, 0.0, levels.sell_mwh)
        shares = (sold_mwh - x[self._sold]) / np.maximum(levels.buy_mwh, 1e-300)
        shares = np.where(
            orders.is_sell[plain],
            (sold_mwh / np.maximum(levels.sell_mwh, 1e-300))[levels.of_order],
            shares[levels.of_order],
        )
        accepted_mwh = np.zeros(len(orders))
        accepted_mwh[plain] = np.clip(shares, 0.0, 1.0) * orders.volume_mwh[plain]
        return accepted_mwh

    def sales(self, x: Array) -> LinkedSales | None:
        linked = self._orders.linked
        if linked is None:
            return None
        flows, stores, steps = self._flows, linked.stores, linked.steps
        store_mwh, site_mwh = np.zeros(stores.use_mwh.shape), np.zeros(linked.sites.base_mwh.shape)
        np.add.at(store_mwh, (flows.store, flows.period), flows.sign * x[flows.columns])
        np.add.at(site_mwh, stores.site, store_mwh)
        np.add.at(site_mwh, (steps.site, steps.period), np.sign(steps.volume_mwh) * x[self._taken])
        cost = self._lp.problem().cost[self._own_columns] @ x[self._own_columns] - self._keeping @ x[flows.columns]
        edges_mwh, (lower, upper) = stores.end_edges_mwh, _end_bounds(stores.end_edges_mwh)
        idle_mwh = np.clip(stores.opening_mwh[:, None] - edges_mwh[:, :-1], lower, upper)
        return LinkedSales(site_mwh, store_mwh, float(cost + (idle_mwh * stores.end_value).sum()))

    def _add_plain_orders(self) -> None:
        orders, periods = self._orders, self._rows.shape[1]
        plain = self._is_plain = np.full(len(orders), True) if orders.blocks is None else orders.blocks.of_order == NONE
        cell = (self._zone * periods + orders.period)[plain]
        levels = self._levels = Levels.merge(cell, orders.price[plain], orders.is_sell[plain], orders.volume_mwh[plain])
        self._sold = self._lp.variables("sold", len(levels.cell), -levels.buy_mwh, levels.sell_mwh, levels.price)
        self._lp.put(self._rows.ravel()[levels.cell], self._sold, 1.0)

    def _add_stores(self, linked: LinkedOrders) -> None:
        """Each flow is two columns, up to what the store holds and beyond it, which differ by the cost of leaving."""
        lp, stores, shape = self._lp, linked.stores, linked.stores.use_mwh.shape
        most_mwh = np.array([stores.charge_mwh, stores.discharge_mwh])
        held_mwh = np.clip([-stores.held_mwh, stores.held_mwh], 0.0, most_mwh)
        sizes_mwh, index = np.array([held_mwh, most_mwh - held_mwh]), np.full((2, 2, *shape), NONE)
        beyond, side, store, period = at = np.nonzero(sizes_mwh > 0)
        self._keeping = (2 * beyond - 1) * _KEEP_SHARE * self._price_scale
        cost = side * stores.cycle_cost[store] + self._keeping
        index[at] = columns = lp.variables("flow", len(store), 0.0, sizes_mwh[at], cost)
        self._flows = _Flows(columns, store, period, 2.0 * side - 1, sizes_mwh[at])
        self._sizes_mwh.append(most_mwh.max((0, 2), initial=0.0))
        pairs = [(index[first, 0], index[second, 1]) for first, second in ((0, 1), (1, 0), (1, 1))]
        lossy = (stores.charge_efficiency * stores.discharge_efficiency < 1)[:, None]
        self.pairs = np.hstack([np.array(pair)[:, (pair[0] != NONE) & (pair[1] != NONE) & lossy] for pair in pairs])

        energy = lp.variables("energy", shape, stores.floor_mwh, stores.ceiling_mwh)
        inflow_mwh = np.eye(1, shape[1]) * stores.opening_mwh[:, None] * stores.retention - stores.use_mwh
        balance = lp.constraints("energy", shape, [(1.0, energy)], inflow_mwh, inflow_mwh)
        lp.put(balance[:, 1:], energy[:, :-1], -stores.retention[:, 1:])
        stored = stores.charge_efficiency[store] * stores.charge_factor[store, period]
        released = np.where(side, 1 / stores.discharge_efficiency[store], -stored)
        lp.put(balance[store, period], columns, released)
        # A limit can be missed only where idling would miss it.
        level_mwh, missed_mwh = np.zeros(shape[0]), np.zeros(shape)
        for t in range(shape[1]):
            idle_mwh = level_mwh * stores.retention[:, t] + inflow_mwh[:, t]
            level_mwh = np.minimum(np.maximum(idle_mwh, stores.floor_mwh[:, t]), stores.ceiling_mwh[:, t])
            missed_mwh[:, t] = level_mwh - idle_mwh
        at = np.nonzero(missed_mwh)
        missed = lp.variables("missed", len(at[0]), 0.0, np.abs(missed_mwh[at]), stores.shortfall_price[at])
        lp.put(balance[at], missed, -np.sign(missed_mwh[at]))

        kept = lp.variables("kept", stores.end_value.shape, *_end_bounds(stores.end_edges_mwh), -stores.end_value)
        start_mwh = stores.end_edges_mwh[:, 0]
        lp.put(lp.constraints("ending", shape[0], [(1.0, energy[:, -1])], start_mwh, start_mwh)[:, None], kept, -1.0)

    def _add_sites(self, linked: LinkedOrders) -> None:
        """base + steps + stores = exported - imported, wherever a limit or a charge applies."""
        lp, sites, steps, flows = self._lp, linked.sites, linked.steps, self._flows
        sign = np.sign(steps.volume_mwh)
        cost = sign * steps.price + _KEEP_SHARE * self._price_scale
        self._taken = lp.variables("taken", len(sign), 0.0, np.abs(steps.volume_mwh), cost)
        self._sizes_mwh.append(np.abs(steps.volume_mwh))
        site, period = np.append(linked.stores.site[flows.store], steps.site), np.append(flows.period, steps.period)
        columns, sign = np.append(flows.columns, self._taken), np.append(flows.sign, sign)
        lp.put(self._rows[sites.zone[site] if len(self._rows) > 1 else 0, period], columns, sign)

        reach_mwh = np.zeros((2, *sites.base_mwh.shape))
        np.add.at(
            reach_mwh, ((sign > 0).astype(int), site, period), np.append(flows.size_mwh, np.abs(steps.volume_mwh))
        )
        binds = (sites.base_mwh - reach_mwh[0] < sites.lowest_mwh) | (sites.base_mwh + reach_mwh[1] > sites.highest_mwh)
        is_charged = (sites.import_price != 0) | (sites.export_price != 0) | (sites.peak_price > 0)
        at = np.nonzero((binds | is_charged) & reach_mwh.any(0))
        base_mwh, lowest_mwh, highest_mwh = sites.base_mwh[at], sites.lowest_mwh[at], sites.highest_mwh[at]
        count, meters = len(base_mwh), np.full(sites.base_mwh.shape, NONE)
        exported = lp.variables("exported", count, lowest_mwh.clip(0), highest_mwh.clip(0), sites.export_price[at])
        imported = lp.variables(
            "imported", count, (-highest_mwh).clip(0), (-lowest_mwh).clip(0), sites.import_price[at]
        )
        meters[at] = lp.constraints("meter", count, [(-1.0, exported), (1.0, imported)], -base_mwh, -base_mwh)
        metered = meters[site, period] != NONE
        lp.put(meters[site, period][metered], columns[metered], sign[metered])
        beyond_mwh = base_mwh - np.clip(base_mwh, lowest_mwh, highest_mwh)
        outside, penalty = np.flatnonzero(beyond_mwh), _REFUSAL * np.ptp(self._price_range)
        beyond = lp.variables("beyond", len(outside), 0.0, np.abs(beyond_mwh[outside]), penalty)
        lp.put(meters[at][outside], beyond, -np.sign(beyond_mwh[outside]))
        if sites.peak_price.any():
            self._add_peaks(sites, at, imported)

    def _add_peaks(self, sites: Sites, at: tuple[Array, ...], imported: Array) -> None:
        """imported[t] - raised ≤ the peak that is paid for or cannot be avoided, for each site and billing period."""
        sunk_mwh, site = np.maximum(sites.paid_peak_mwh, -sites.base_mwh), np.indices(sites.bill.shape)[0]
        sunk_mwh[at] = sites.paid_peak_mwh[at]
        free_mwh, price = np.zeros((2, len(site), sites.bill.max() + 1))
        np.maximum.at(free_mwh, (site, sites.bill), sunk_mwh)
        price[site, sites.bill] = sites.peak_price
        raised, charged = self._lp.variables("raised", price.shape, 0.0, np.inf, price), sites.peak_price[at] > 0
        bills = at[0][charged], sites.bill[at][charged]
        terms = [(1.0, imported[charged]), (-1.0, raised[bills])]
        self._lp.constraints("under_peak", int(charged.sum()), terms, upper=free_mwh[bills])


def _end_bounds(edges_mwh: Array) -> tuple[Array, Array]:
    """Of each segment of a value curve, which goes on beyond its ends."""
    upper = np.diff(edges_mwh)
    lower = np.zeros(upper.shape)
    lower[:, 0], upper[:, -1] = -np.inf, np.inf
    return lower, upper
