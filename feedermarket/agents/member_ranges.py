"""A member's day-ahead offer as the ranges of Lee and Won (2021), and what of their use cannot be delivered."""

from dataclasses import replace

import numpy as np

from feedermarket.assets.asset import Flexibility
from feedermarket.assets.storage.battery import Battery
from feedermarket.assets.storage.value_curve import StoreRange
from feedermarket.core.arrays import Array
from feedermarket.information.messages import SiteOffer
from feedermarket.markets.storage_orders import SiteSteps
from feedermarket.operation.portfolio import Portfolio
from feedermarket.series.timegrid import Horizon
from feedermarket.strategies.bid_steps import Schedule, priced_steps
from feedermarket.strategies.scheduler import Scheduler
from feedermarket.strategies.site_offers import site_offer


def as_ranges(scheduler: Scheduler, schedule: Schedule, products: Horizon) -> Schedule:
    """In each period that is sold, the VPP may choose any injection between two ends, at no price:

        min(plan[t], idle[t]) ≤ award[t] ≤ max(plan[t], idle[t])

    idle is the member's plan with its batteries at rest, as far as envelopes and reserve allow. Nothing ties one period
    to another, so the VPP can take every discharge and no charge.
    """
    if not schedule.rooms:
        return schedule
    portfolio, plan = scheduler.portfolio, schedule.plan
    is_sold, batteries = (
        plan.outlook.horizon.within(products.first_step, products.end_step),
        _limits(portfolio, schedule),
    )
    rooms = []
    for index, own in enumerate(plan.assets):
        move_mw = free = np.zeros((1, *own.power_mw.shape))
        if (limits := batteries.get(index)) is not None:
            move_mw = free + is_sold * (np.clip(0.0, limits.lowest_mw, limits.highest_mw) - own.power_mw)
        rooms.append(Flexibility(np.maximum(move_mw, 0.0), free, np.maximum(-move_mw, 0.0), free))
    steps, units = priced_steps(portfolio, scheduler.remit.reserves, plan, rooms)
    if portfolio.connection:
        steps, units = portfolio.connection.with_tariff_on_steps(plan, steps, units)
    return Schedule(plan, steps, units, rooms)


def range_sites(scheduler: Scheduler, ranges: Schedule, horizon: Horizon, declared: float) -> SiteOffer:
    """The same ranges over an auction's horizon, where they take the place of storage orders."""
    sites, steps, planned = (
        site_offer(scheduler, ranges, horizon, declared=0.0),
        ranges.steps,
        ranges.plan.outlook.horizon,
    )
    site, product = scheduler.portfolio.buses.searchsorted(steps.bus), horizon.period_of(planned.starts[steps.period])
    moves = SiteSteps(site, product, declared * steps.move_mw * planned.period_hours, steps.price)
    return replace(sites, linked=replace(sites.linked, steps=moves))


def undeliverable_mw(
    portfolio: Portfolio, ranges: Schedule, window: Horizon, change_mw: Array, product: Array
) -> Array:
    """By period of `window`: how much of a use of the ranges the batteries cannot follow, even if all forecasts hold.

    `change_mw` is the use less the plan, by bus, and `product` numbers each period's product. The batteries at a bus
    share a product's change pro rata. Each follows its part until it is empty or full, with its margins released.
    """
    plan, steps = ranges.plan, ranges.steps
    horizon, row = plan.outlook.horizon, portfolio.unit_rows[ranges.step_units]
    inside = horizon.within(window.first_step, window.end_step)
    taken_mw, offered_mw = (
        change_mw @ np.eye(product.max() + 1)[product],
        np.zeros((2, len(change_mw), product.max() + 1)),
    )
    at = (steps.move_mw < 0).astype(int), row, product[steps.period - inside.argmax()]
    np.add.at(offered_mw, at, steps.move_mw)
    moved_mw = np.zeros((len(portfolio.unit_rows), horizon.periods))
    np.add.at(moved_mw, (ranges.step_units, steps.period), steps.move_mw * (taken_mw[at[1:]] / offered_mw[at]).clip(0))
    missed_mw = np.zeros(horizon.periods)
    for index, limits in _limits(portfolio, ranges).items():
        own = plan.assets[index]
        wanted_mw = own.power_mw + moved_mw[portfolio.unit_spans[index]]
        made_mw = _followed_mw(limits, own.details["opening_mwh"], wanted_mw, horizon.period_hours)
        missed_mw += np.abs(wanted_mw - made_mw).sum(0)
    return missed_mw[inside]


def _limits(portfolio: Portfolio, schedule: Schedule) -> dict[int, StoreRange]:
    """Of each battery, by its place among the controllable assets, with no margins."""
    outlook = replace(schedule.plan.outlook, held=False)
    return {
        index: store.range_around(outlook, schedule.plan.assets[index])
        for index, store in portfolio.stores.items()
        if isinstance(store, Battery)
    }


def _followed_mw(store: StoreRange, energy_mwh: Array, wanted_mw: Array, hours: float) -> Array:
    """A reserve can move a limit on energy past the present level. That forces no flow here."""
    made_mw = np.clip(wanted_mw, store.lowest_mw, store.highest_mw)
    floor_mwh, ceiling_mwh = (np.broadcast_to(each, made_mw.shape) for each in (store.floor_mwh, store.ceiling_mwh))
    for t in range(made_mw.shape[1]):
        most_out_mw = np.maximum(energy_mwh - floor_mwh[:, t], 0.0) * store.discharge_efficiency / hours
        most_in_mw = np.maximum(ceiling_mwh[:, t] - energy_mwh, 0.0) / store.charge_efficiency / hours
        power_mw = made_mw[:, t] = np.clip(made_mw[:, t], -most_in_mw, most_out_mw)
        per_mw = np.where(power_mw > 0, 1 / store.discharge_efficiency, store.charge_efficiency)
        energy_mwh = energy_mwh - power_mw * per_mw * hours
    return made_mw
