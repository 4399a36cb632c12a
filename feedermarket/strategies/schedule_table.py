"""The tables `schedules` and `reserve_units`: what each device was planned to do, and the reserve that it held."""

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.information.messages import Auction
from feedermarket.operation.portfolio import Portfolio
from feedermarket.problems.portfolio import Plan
from feedermarket.strategies.scheduler import Scheduler


def record_schedule(scheduler: Scheduler, auction: Auction, plan: Plan) -> None:
    """Over the round's products. `p_mw` includes the forecast of the inflexible part, as the meter will."""
    portfolio, now, horizon = scheduler.portfolio, plan.outlook.now, plan.outlook.horizon
    is_sold = horizon.within(auction.products.first_step, auction.products.end_step)
    for asset in portfolio.assets:
        power_mw = np.zeros(horizon.periods) + asset.fixed_forecast_mva(now, horizon).real
        energy_mwh = np.full(horizon.periods, np.nan)
        if asset in portfolio.controllable:
            index = portfolio.controllable.index(asset)
            power_mw, energy_mwh = power_mw + plan.assets[index].power_mw.sum(0), _energy_mwh(portfolio, plan, index)
        scheduler.context.record.add(
            "schedules",
            horizon.starts[is_sold],
            market=auction.market,
            session=auction.session,
            agent=portfolio.owner,
            asset=asset.name,
            p_mw=power_mw[is_sold],
            energy_mwh=energy_mwh[is_sold],
        )
    if scheduler.remit.reserves:
        power_mw = np.concatenate([own.power_mw for own in plan.assets])[:, is_sold]
        held_mw = held_by_unit_mw(scheduler, plan)[..., is_sold]
        record_reserve_units(scheduler, auction.market, auction.session, horizon.starts[is_sold], power_mw, held_mw)


def held_by_unit_mw(scheduler: Scheduler, plan: Plan) -> Array:
    """A plan's reserve, by product, unit and period."""
    portfolio, products = scheduler.portfolio, len(scheduler.context.reserves.products)
    held_mw = np.zeros((products, len(portfolio.setpoint_mw), plan.outlook.horizon.periods))
    for own, units in zip(plan.assets, portfolio.unit_spans, strict=True):
        if own.reserve_mw is not None:
            held_mw[:, units] = np.maximum(own.reserve_mw, 0.0)
    return held_mw


def record_reserve_units(
    scheduler: Scheduler,
    market: str,
    session: str,
    steps: Array,
    power_mw: Array,
    held_mw: Array,
    called_mw: Array | float = 0.0,
) -> None:
    """Reserve is by product, unit and period. `power_mw` is by unit and period, and has no inflexible part."""
    assets = scheduler.portfolio.controllable
    of_unit = np.repeat(np.arange(len(assets)), [asset.units for asset in assets])
    may_hold = np.array([asset.offers_reserve for asset in assets])[of_unit]
    product, unit, period = cells = np.nonzero(np.broadcast_to(may_hold[:, None], held_mw.shape))
    scheduler.context.record.add(
        "reserve_units",
        steps[period],
        market=market,
        session=session,
        agent=scheduler.portfolio.owner,
        asset=np.array([asset.name for asset in assets], object)[of_unit[unit]],
        unit=unit - of_unit.searchsorted(of_unit[unit]),
        product=np.array([duty.name for duty in scheduler.remit.reserves], object)[product],
        p_mw=power_mw[unit, period],
        held_mw=held_mw[cells],
        called_mw=np.broadcast_to(called_mw, held_mw.shape)[cells],
    )


def _energy_mwh(portfolio: Portfolio, plan: Plan, index: int) -> Array:
    """At each period's end. NaN for a device that stores nothing, and after a solver failure."""
    own, horizon = plan.assets[index], plan.outlook.horizon
    levels_mwh = own.details.get("energy_mwh", np.full((1, horizon.periods), np.nan))
    if index in portfolio.stores and len(plan.x):
        store = portfolio.stores[index].range_around(plan.outlook, own)
        per_mw = np.where(own.power_mw > 0, 1 / store.discharge_efficiency, store.charge_efficiency)
        lost_mwh = own.power_mw * per_mw * horizon.period_hours + store.use_mwh
        levels_mwh = own.details["opening_mwh"][:, None] - lost_mwh.cumsum(1)
    energy_mwh: Array = levels_mwh.sum(0)
    return energy_mwh
