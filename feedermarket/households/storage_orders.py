"""Homes as storage orders, for an auction that clears on the network. Each home is a site, with its own meter."""

import numpy as np

from feedermarket.assets.storage.store_value import END_SEGMENTS
from feedermarket.core.arrays import Array
from feedermarket.households.optimizers import Planned
from feedermarket.markets.storage_orders import LinkedOrders, Sites, SiteSteps, StorageOrders, stacked
from feedermarket.series.timegrid import Horizon


def home_orders(
    planned: Planned, rows: Array, zones: Array, horizon: Horizon, gaps: Array, is_held: Array
) -> LinkedOrders:
    """For some rising `rows` of the homes that plan, over a `horizon` inside their plan's.

    `gaps` is what a home's scheme takes of each MWh bought and sold, by home and period of that horizon. In the periods
    that are `is_held`, homes keep to their plans. A cap on a home's peak limits its import, and PV may be curtailed.
    """
    problem, (tariff, *caps), hours = planned.problem, planned.charges.kinks, horizon.period_hours

    def mean(values: Array | float) -> Array:
        means: Array = _grouped(values, len(problem.load_mw), rows, planned.horizon, horizon).mean(-1)
        return means

    import_price, lowest_mw = planned.charges.top, problem.lowest_mw
    for cap in caps:
        import_price, lowest_mw = import_price - cap.drop, np.maximum(lowest_mw, cap.edge_mw)
    limits_mw = np.where(is_held, mean(planned.plans.net_mw), [mean(lowest_mw), mean(problem.highest_mw)])
    pv_mwh, zeros = mean(problem.pv_mw) * hours, np.zeros((len(rows), horizon.periods))
    sites = Sites(
        zone=zones,
        base_mwh=pv_mwh - mean(problem.load_mw) * hours,
        lowest_mwh=limits_mw[0] * hours,
        highest_mwh=limits_mw[1] * hours,
        import_price=mean(import_price) + gaps[0],
        export_price=mean(tariff.drop - import_price) + gaps[1],
        bill=zeros.astype(int),
        paid_peak_mwh=zeros,
        peak_price=zeros,
    )
    site, period = np.nonzero(pv_mwh)
    curtailment = SiteSteps(site, period, -pv_mwh[site, period], np.zeros(len(site)))
    stores = [_stores(planned, index, rows, horizon) for index in range(len(problem.stores))]
    return LinkedOrders(sites, stacked([StorageOrders.none(horizon.periods, END_SEGMENTS), *stores]), curtailment)


def _stores(planned: Planned, index: int, rows: Array, horizon: Horizon) -> StorageOrders:
    """One kind. Where a product has several of the plan's periods, their limits on energy are carried to its end."""
    kind, plan, hours = planned.problem.stores[index], planned.plans.curves[index], planned.horizon.period_hours
    units, store = np.flatnonzero(np.isin(kind.rows, rows)), kind.range

    def grouped(values: Array | float) -> Array:
        return _grouped(values, len(kind.rows), units, planned.horizon, horizon)

    def afterwards(energy_mwh: Array) -> Array:
        later_mwh: Array = energy_mwh.sum(-1, keepdims=True) - energy_mwh.cumsum(-1)
        return later_mwh

    retention, efficiency = grouped(store.retention), grouped(store.charge_efficiency)
    kept = retention ** np.arange(retention.shape[-1])[::-1]
    charge_mwh, use_mwh = -grouped(store.lowest_mw) * hours, grouped(store.use_mwh) * kept
    floor_mwh = (grouped(store.floor_mwh) * kept - afterwards(use_mwh)).max(-1)
    capacity_mwh = grouped(store.ceiling_mwh)
    ceiling_mwh = (capacity_mwh * kept + afterwards(charge_mwh * efficiency * kept - use_mwh)).min(-1)
    before_mwh = np.column_stack([kind.opening_mwh, plan.energy_mwh[:, :-1]])
    return StorageOrders(
        site=rows.searchsorted(kind.rows[units]),
        charge_mwh=charge_mwh.sum(-1),
        discharge_mwh=grouped(store.highest_mw).sum(-1) * hours,
        floor_mwh=floor_mwh,
        ceiling_mwh=np.maximum(ceiling_mwh, floor_mwh),
        use_mwh=use_mwh.sum(-1),
        shortfall_price=grouped(store.shortfall_price).min(-1),
        held_mwh=grouped(plan.power_mw).sum(-1) * hours,
        opening_mwh=grouped(before_mwh)[:, 0, 0],
        charge_efficiency=efficiency[:, 0, 0],
        discharge_efficiency=grouped(store.discharge_efficiency)[:, 0, 0],
        cycle_cost=grouped(store.cycle_cost)[:, 0, 0],
        end_edges_mwh=np.outer(capacity_mwh[:, -1, -1], np.linspace(0, 1, END_SEGMENTS + 1)),
        end_value=kind.end_price[units, None].repeat(END_SEGMENTS, 1),
        retention=retention.prod(-1),
        charge_factor=(efficiency * kept).mean(-1) / efficiency[:, :1, 0],
    )


def _grouped(values: Array | float, count: int, rows: Array, planned: Horizon, horizon: Horizon) -> Array:
    """Some of `count` rows, by the periods of `horizon`, and then by the plan's periods in each."""
    inside = planned.within(horizon.first_step, horizon.end_step)
    chosen: Array = np.broadcast_to(values, (count, planned.periods))[np.ix_(rows, inside)]
    return chosen.reshape(len(rows), horizon.periods, horizon.steps_per_period // planned.steps_per_period)
