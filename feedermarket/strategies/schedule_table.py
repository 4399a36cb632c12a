"""The table `schedules`: what each device was planned to do when its owner bid in a forward round."""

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
        power_mw = np.zeros(horizon.periods) + np.real(asset.fixed_forecast_mva(now, horizon))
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
