"""What the energy in a home's stores is worth to it at midnight."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from feedermarket.core.arrays import Array, period_means
from feedermarket.households.billing import Billing
from feedermarket.households.optimizers import OptimizingHomes
from feedermarket.households.planning import HomeProblem, plan_homes
from feedermarket.households.plant import HomePlant
from feedermarket.information.context import Context

_HOURS_AHEAD = 24


class StoredValue:
    """worth = Σ over its stores of V(energy) - V(energy at the run's start)

    V is the store's value curve: what its energy saves the home over the next day, if that is planned well. So a
    battery's first kWh is worth the night's import price, and one that the night does not need only the export price.

    V must be the same in every design. It is therefore that of the home's twin: on the home's tariff, with no envelope,
    in the true weather, and with the run's reference price in place of the day-ahead price.
    """

    def __init__(
        self, plant: HomePlant, twins_billing: Billing, unserved_price: float, reference_price: float, context: Context
    ) -> None:
        homes = np.unique(np.concatenate([np.zeros(0, int), *(each.homes for each in plant.stores)]))
        self._plant, self._billing, self._context = plant, twins_billing, context
        self._twins = OptimizingHomes(plant, homes, twins_billing, unserved_price)
        self._unserved_price, self._reference_price = unserved_price, reference_price
        self._start_mwh = [each.energy_mwh for each in plant.stores]
        self._worth = np.zeros((2, len(plant.names)))

    def close_day(self, midnight: int, twins_mwh: Sequence[Array]) -> Array:
        """The rise in worth since the last midnight, for the homes and then for their twins.

        The days of a run thus add up to the worth at its end, however the curves change on the way.
        """
        if not self._plant.stores:
            return self._worth
        before, self._worth = self._worth, np.zeros(self._worth.shape)
        plans = plan_homes(self._next_day(midnight, twins_mwh), keep=1, is_rough=True)
        kinds = zip(self._plant.stores, plans.curves, self._start_mwh, twins_mwh, strict=True)
        for stores, curves, start_mwh, twin_mwh in kinds:
            for worth, energy_mwh in zip(self._worth, (stores.energy_mwh, twin_mwh), strict=True):
                between_mwh = np.sort(np.column_stack([start_mwh, energy_mwh]))
                worth[stores.homes] += (energy_mwh - start_mwh) * curves.mean_values(0, between_mwh)[:, 0]
        rise: Array = self._worth - before
        return rise

    def _next_day(self, midnight: int, twins_mwh: Sequence[Array]) -> HomeProblem:
        """It begins a period early, since a value curve stands at a period's end."""
        twins, horizon = self._twins, self._context.planning_horizon(midnight - 1)
        horizon = replace(horizon, periods=min(horizon.periods, 1 + round(_HOURS_AHEAD / horizon.period_hours)))
        steps, hours = np.arange(horizon.first_step, horizon.end_step), horizon.period_hours
        load_mw, pv_mw = (
            period_means(each[twins.homes], horizon.steps_per_period) for each in self._plant.truth_mw(steps)
        )
        ranges, balance_mwh = [kind.range(horizon) for kind in twins.kinds], self._billing.balance_mwh(midnight)
        wholesale = np.full(len(steps), self._reference_price)
        prices = twins.charges(horizon, wholesale, pv_mw - load_mw, ranges, balance_mwh[twins.homes])
        stores, no_limit_mw = twins.store_problems(horizon, prices, ranges, twins_mwh), np.full((1, 1), np.inf)
        return HomeProblem(hours, stores, load_mw, pv_mw, -no_limit_mw, no_limit_mw, prices, self._unserved_price)
