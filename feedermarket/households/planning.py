"""Each home's cheapest plan. Its stores are planned one at a time, by their value curves, each around the others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from feedermarket.assets.storage.value_curve import EndValue, StoreRange, ValueCurves, value_curves
from feedermarket.core.arrays import Array
from feedermarket.households.battery_offers import battery_offers
from feedermarket.households.ladders import HomePrices, Ladders

_TILT_PER_HOUR = 1e-5
"""Of the mean price. Among equal plans a store acts early, which leaves time to mend a wrong forecast."""
_SHARING_ROUNDS = 8
_STEP_SHARES = (1.0, 1 / 3)
"""Of a round's reach. A step can gain in one part of the plan and overshoot in another, which the next step mends."""
_SHRINKING, _LEAST_REACH = 1 / 3, 0.01
"""An offer's reach is a share of the battery's rating."""
_NUDGE_SHARE = 1e-6
_STALLED_SHARE, _MOST_STALLS = 1e-6, 2
_NO_OFFERS = np.zeros((0, 0, 0))
_SEARCH_ROUNDS = 12
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class StoreProblem:
    """One kind of store."""

    rows: Array
    """Each unit's home."""
    range: StoreRange
    opening_mwh: Array
    end_price: Array
    """What a MWh that is left at the end is worth, by unit."""


@dataclass(frozen=True)
class HomeProblem:
    """A home chooses its stores' power and its curtailment of PV, to get the most from its prices.

        maximize    Σ_t earned(net[t]) - wear - the cost of unserved energy
                    + the value of what the stores hold at the end
        subject to  net[t] = PV[t] - curtailment[t] - load[t] + Σ stores' injection[t]
                    lowest[t] ≤ net[t] ≤ highest[t]

    `earned` pays exports and charges imports at the home's own prices, and the limits are its envelope. Each store has
    the balance and the limits of any other store. Arrays are by home and period.
    """

    period_hours: float
    stores: Sequence[StoreProblem]
    """The least flexible first."""
    load_mw: Array
    pv_mw: Array
    lowest_mw: Array
    highest_mw: Array
    prices: HomePrices
    unserved_price: float


@dataclass(frozen=True)
class HomePlans:
    net_mw: Array
    pv_mw: Array
    """What is not curtailed."""
    curves: list[ValueCurves]
    """For each kind of store, with its plan."""


def plan_homes(problem: HomeProblem, keep: int = 0, is_rough: bool = False) -> HomePlans:
    """Two sweeps. In the first an envelope yields to a store's needs, so that an earlier store learns to make room.

    Between them, unless a rough plan will do, the other stores are planned again with their battery's offers.
    """
    sweeps = _Sweeps(problem)
    counts = np.bincount(np.concatenate([[0], *(each.rows + 1 for each in problem.stores)]))[1:]
    if len(homes := np.flatnonzero(counts > 1)):
        prices = _inside_envelope(problem, 0.5).with_pv(homes, problem.pv_mw[homes])
        for index, units in enumerate(sweeps.units_in(homes)):
            sweeps.plan(index, units, prices)
    homes = np.union1d(np.flatnonzero(counts), np.flatnonzero(problem.pv_mw.any(1)))
    prices = _inside_envelope(problem, 2.0).with_pv(homes, problem.pv_mw[homes])
    if not is_rough and problem.stores and np.any(problem.stores[-1].range.highest_mw):
        _share_batteries(sweeps, prices)
    curves = [sweeps.plan(index, np.arange(len(each.rows)), prices, keep) for index, each in enumerate(problem.stores)]
    curtailed_mw = np.zeros(problem.pv_mw.shape)
    curtailed_mw[homes] = np.clip(sweeps.total_mw[homes] - prices.curtails_mw, 0.0, problem.pv_mw[homes])
    return HomePlans(sweeps.total_mw - curtailed_mw, problem.pv_mw - curtailed_mw, curves)


class _Sweeps:
    def __init__(self, problem: HomeProblem) -> None:
        self.problem, self.total_mw = problem, problem.pv_mw - problem.load_mw
        """With all PV, and the stores as they are planned so far."""
        self._price_scale = float(np.abs(problem.prices.top).mean())
        self._powers_mw = [np.zeros((len(each.rows), self.total_mw.shape[1])) for each in problem.stores]
        self._energies_mwh = [np.zeros(each.shape) for each in self._powers_mw]

    def plan(self, index: int, units: Array, prices: Ladders, keep: int = 0, offers: Array = _NO_OFFERS) -> ValueCurves:
        """Plan some units of one kind again, around the rest of their homes."""
        problem, each = self.problem, self.problem.stores[index]
        rows, periods, hours = each.rows[units], self.total_mw.shape[1], problem.period_hours
        others_mw = self.total_mw[rows] - self._powers_mw[index][units]
        tilt = _TILT_PER_HOUR * self._price_scale * hours * np.arange(periods)
        ladder = prices.for_stores(rows, others_mw, tilt, offers)
        store = each.range.of(units)
        store = replace(store, cycle_cost=store.cycle_cost + 2 * tilt[None])
        ending = EndValue(0.0, store.ceiling_mwh, each.end_price[units, None])
        found = value_curves(store, ladder, ending, each.opening_mwh[units], periods, hours, keep)
        self._powers_mw[index][units], self.total_mw[rows] = found.power_mw, others_mw + found.power_mw
        self._energies_mwh[index][units] = found.energy_mwh
        return found

    def units_in(self, homes: Array) -> list[Array]:
        return [np.flatnonzero(np.isin(each.rows, homes)) for each in self.problem.stores]

    def planned(self, index: int, units: Array) -> tuple[Array, Array]:
        """Copies of the power and the energy."""
        return self._powers_mw[index][units], self._energies_mwh[index][units]

    def put_back(self, index: int, units: Array, power_mw: Array, energy_mwh: Array) -> None:
        self.total_mw[self.problem.stores[index].rows[units]] += power_mw - self._powers_mw[index][units]
        self._powers_mw[index][units], self._energies_mwh[index][units] = power_mw, energy_mwh

    def worth(self, homes: Array, prices: Ladders) -> Array:
        """The objective of some homes, up to a constant for each."""
        hours = self.problem.period_hours
        total: Array = prices.earned(homes, self.total_mw[homes]) * hours
        for index, (each, units) in enumerate(zip(self.problem.stores, self.units_in(homes), strict=True)):
            total[homes.searchsorted(each.rows[units])] += _store_worth(each, units, *self.planned(index, units), hours)
        return total


def _share_batteries(sweeps: _Sweeps, prices: Ladders) -> None:
    """A trust region for each home, since an offer holds only for small moves.

    A round that does not raise the home's objective is undone, and its offers then reach less far. A home is done
    once two rounds in a row have changed nothing.
    """
    problem, last = sweeps.problem, len(sweeps.problem.stores) - 1
    battery = problem.stores[last]
    homes = np.intersect1d(battery.rows, np.concatenate([battery.rows[:0], *(s.rows for s in problem.stores[:last])]))
    if not len(homes):
        return
    sweeps.plan(last, battery.rows.searchsorted(homes), prices)
    best, reach, stalls = sweeps.worth(homes, prices), np.ones(len(homes)), np.zeros(len(homes))
    for _ in range(_SHARING_ROUNDS):
        units = sweeps.units_in(homes)
        before = [sweeps.planned(index, own) for index, own in enumerate(units)]
        rows = [homes.searchsorted(each.rows[own]) for each, own in zip(problem.stores, units, strict=True)]
        for share in _STEP_SHARES:
            offers = _offers(sweeps, units[last], prices, share * reach)
            for index, own in enumerate(units):
                if len(own):
                    sweeps.plan(index, own, prices, offers=offers.take(rows[index], 1) if index < last else _NO_OFFERS)
        found = sweeps.worth(homes, prices)
        fails = found <= best + _NUDGE_SHARE * np.abs(best)
        for index, own in enumerate(units):
            undone = fails[rows[index]]
            sweeps.put_back(index, own[undone], *(each[undone] for each in before[index]))
        stalls = (stalls + 1) * (np.abs(found - best) <= _STALLED_SHARE * np.abs(best))
        best, reach = np.where(fails, best, found), np.where(fails, reach * _SHRINKING, reach)
        goes_on = (reach > _LEAST_REACH) & (stalls < _MOST_STALLS)
        if not goes_on.any():
            return
        homes, best, reach, stalls = (each[goes_on] for each in (homes, best, reach, stalls))


def _offers(sweeps: _Sweeps, units: Array, prices: Ladders, reach: Array) -> Array:
    """Of some batteries as they are planned now."""
    battery = sweeps.problem.stores[-1]
    store, homes = battery.range.of(units), battery.rows[units]
    total_mw, nudge_mw = sweeps.total_mw[homes], _NUDGE_SHARE * store.highest_mw
    earned = prices.price_at(homes, total_mw + nudge_mw), prices.price_at(homes, total_mw - nudge_mw)
    return np.array(battery_offers(store, *sweeps.planned(-1, units), battery.end_price[units], earned, reach[:, None]))


def worth(problem: HomeProblem, plans: HomePlans) -> Array:
    """The objective, by home."""
    hours = problem.period_hours
    total: Array = _inside_envelope(problem, 2.0).earned(plans.net_mw).sum(1) * hours
    for each, plan in zip(problem.stores, plans.curves, strict=True):
        total[each.rows] += _store_worth(each, np.arange(len(each.rows)), plan.power_mw, plan.energy_mwh, hours)
    return total


def _store_worth(stores: StoreProblem, units: Array, power_mw: Array, energy_mwh: Array, hours: float) -> Array:
    """What is left at the end, less wear and unserved energy."""
    store, before_mwh = stores.range.of(units), np.column_stack([stores.opening_mwh[units], energy_mwh[:, :-1]])
    out_mwh, in_mwh = np.maximum(power_mw, 0.0) * hours, np.maximum(-power_mw, 0.0) * hours
    gain_mwh = in_mwh * store.charge_efficiency - out_mwh / store.discharge_efficiency - store.use_mwh
    missing_mwh = np.maximum(energy_mwh - before_mwh * store.retention - gain_mwh, 0.0)
    costs = out_mwh * store.cycle_cost + missing_mwh * store.shortfall_price
    total: Array = stores.end_price[units] * energy_mwh[:, -1] - costs.sum(1)
    return total


@dataclass(frozen=True)
class Peaks:
    """A charge on each billing period's highest import."""

    price: Array
    """Per MW, by home."""
    reached_mw: Array
    """By home, so far in the present billing period."""
    bill: Array
    """By period: 0 in the present billing period, then 1, and so on."""


def import_caps_mw(problem: HomeProblem, peaks: Peaks) -> Array:
    """By home and period, the import that it pays to stay under.

    The cost of a cap is convex, so a golden-section search finds it: first one for all billing periods in view, and
    then the present period's own.
    """
    firsts = np.flatnonzero(np.diff(peaks.bill, prepend=-1))
    least_mw = peaks.reached_mw[:, None] * (peaks.bill == 0)

    def cost(caps_mw: Array) -> Array:
        capped = under_caps(problem, peaks, caps_mw)
        total: Array = peaks.price * caps_mw[:, firsts].sum(1) - worth(capped, plan_homes(capped, is_rough=True))
        return total

    most_mw = np.maximum(-plan_homes(problem, is_rough=True).net_mw.min(1), 0.0)
    caps_mw: Array = np.maximum(least_mw, _least(lambda cap: cost(np.maximum(least_mw, cap)), most_mw))
    if len(firsts) > 1:
        later_mw = np.where(peaks.bill == 0, least_mw, caps_mw)
        own_mw = _least(lambda cap: cost(np.maximum(later_mw, cap * (peaks.bill == 0))), most_mw)
        caps_mw = np.maximum(later_mw, own_mw * (peaks.bill == 0))
    return caps_mw


def under_caps(problem: HomeProblem, peaks: Peaks, caps_mw: Array) -> HomeProblem:
    """A period above the cap would raise the peak by itself."""
    return replace(problem, prices=problem.prices.never_below(-caps_mw, peaks.price[:, None] / problem.period_hours))


def _least(cost: Callable[[Array], Array], most: Array) -> Array:
    """Where between 0 and `most` each home's convex cost is least, as a column."""
    low, high = np.zeros(len(most)), most
    inner = _GOLDEN * high
    inner_cost = cost(inner[:, None])
    for _ in range(_SEARCH_ROUNDS):
        trial = low + high - inner
        trial_cost = cost(trial[:, None])
        is_better = trial_cost < inner_cost
        inner, outer = np.where(is_better, trial, inner), np.where(is_better, inner, trial)
        inner_cost = np.minimum(trial_cost, inner_cost)
        low, high = np.where(outer < inner, outer, low), np.where(outer < inner, high, outer)
    return np.asarray(inner[:, None])


def _inside_envelope(problem: HomeProblem, share_of_unserved_price: float) -> HomePrices:
    penalty = share_of_unserved_price * problem.unserved_price
    dearest = float(np.abs(problem.prices.top).max(initial=0.0))
    firm = problem.prices.never_above(problem.highest_mw, 2 * (dearest + problem.unserved_price))
    return firm.never_below(problem.lowest_mw, penalty + dearest * (share_of_unserved_price > 1))
