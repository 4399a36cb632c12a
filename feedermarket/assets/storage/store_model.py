"""The constraints of an energy store with any number of units."""

from collections.abc import Callable, Sequence
from typing import Any

import pyomo.environ as pyo

from feedermarket.assets.asset import Frame, reserve_of
from feedermarket.assets.reserve import add_reserve
from feedermarket.core.arrays import Array


def add_balance(block: Any, gain_mwh: Callable[[int, int], Any], kept: Sequence[float] | None = None) -> None:
    """Any store carries its energy from one period to the next, whether it holds electricity, heat, fuel or water.

        energy[u,t] = kept[u]·energy[u,t-1] + gain[u,t]
        floor[u,t] ≤ energy[u,t] ≤ ceiling[u,t]

    `kept` is the share that does not leak away in a period, and `energy[u,-1]` is the present content.
    """

    def balance(b: Any, u: int, t: int) -> Any:
        before = (1 if kept is None else kept[u]) * b.energy[u, t - 1] if t else 0
        return b.energy[u, t] - before - gain_mwh(u, t) == 0

    block.balance = pyo.Constraint(block.energy.index_set(), rule=balance)


def add_flows(block: Any, frame: Frame, charge_efficiency: Array, discharge_efficiency: Array) -> None:
    """An electric store charges and discharges up to its ratings, with the efficiencies η_c and η_d.

        gain[u,t] = (η_c·charge[u,t] - discharge[u,t]/η_d)·Δt + inflow[u,t]
        power[t] = Σ_u (discharge[u,t] - charge[u,t])
        cost = Σ (Δt·wear cost·discharge + unserved price·unserved)

    `inflow` is minus the energy that is used, as on a trip, plus any that is left `unserved`.
    """
    block.units, block.periods = pyo.RangeSet(0, len(charge_efficiency) - 1), pyo.RangeSet(0, frame.periods - 1)
    for name in ("charge", "discharge", "energy", "inflow"):
        block.add_component(name, pyo.Var(block.units, block.periods, bounds=(0, 0)))
    gain, loss = (charge_efficiency * frame.period_hours).tolist(), (frame.period_hours / discharge_efficiency).tolist()
    add_balance(block, lambda u, t: gain[u] * block.charge[u, t] - loss[u] * block.discharge[u, t] + block.inflow[u, t])
    block.power = pyo.Expression(
        block.periods, rule=lambda b, t: sum(b.discharge[u, t] - b.charge[u, t] for u in b.units)
    )


def add_ending(block: Any, frame: Frame) -> None:
    """A reservoir aims to end at a target, which in a long plan is its initial content.

        energy[u,T] = target[u] + surplus[u] - deficit[u]

    A surplus earns a little less than the stored energy is worth, and a deficit costs a little more.
    """
    (units, _), last = block.energy.index_set().subsets(), frame.periods - 1
    block.surplus = pyo.Var(units, within=pyo.NonNegativeReals)
    block.deficit = pyo.Var(units, within=pyo.NonNegativeReals)
    block.ending = pyo.Constraint(units, rule=lambda b, u: b.energy[u, last] - b.surplus[u] + b.deficit[u] == 0)


def add_end_value(block: Any, frame: Frame, segments: int) -> None:
    """The energy that is left after the last period T has a value, which falls from one segment k to the next.

        energy[u,T] = start[u] + Σ_k left[u,k]        0 ≤ left[u,k] ≤ width[u,k]
        cost = -Σ value[u,k]·left[u,k]

    The first and the last segment go on without end. A long plan finds the values by supposing that its last day comes
    again, and the short plan reads them from the value curve.
    """
    block.kept, last = pyo.Var(block.units, range(segments)), frame.periods - 1
    block.ending = pyo.Constraint(
        block.units, rule=lambda b, u: b.energy[u, last] - sum(b.kept[u, k] for k in range(segments)) == 0
    )


def add_reserves(block: Any, frame: Frame, charge_efficiency: Array, discharge_efficiency: Array) -> None:
    """A store's reserve needs spare power, and enough energy for each product's duration H at both ends of the period.

    discharge - charge + up ≤ discharge limit
    discharge - charge - down ≥ -charge limit
    energy - Σ upward reserve[p]·H[p]/η_d ≥ floor
    energy + Σ downward reserve[p]·H[p]·η_c ≤ ceiling
    """
    index = (block.units, block.periods)
    add_reserve(block, frame, len(block.units))

    def power(sign: float) -> Any:
        return lambda b, u, t: sign * (b.discharge[u, t] - b.charge[u, t]) + reserve_of(b, frame, sign, u, t) <= 0

    def energy(sign: float, per_mwh: Array) -> Any:
        def rule(b: Any, end: int, u: int, t: int) -> Any:
            # The start of the first period is a constant, so it moves to the bound. `0·energy` keeps the row linear.
            level = b.energy[u, t + end - 1] if t + end else 0 * b.energy[u, 0]
            return float(per_mwh[u]) * reserve_of(b, frame, sign, u, t, weigh_by_hours=True) - sign * level <= 0

        return rule

    block.up_power = pyo.Constraint(*index, rule=power(1))
    block.down_power = pyo.Constraint(*index, rule=power(-1))
    block.up_energy = pyo.Constraint(range(2), *index, rule=energy(1, 1 / discharge_efficiency))
    block.down_energy = pyo.Constraint(range(2), *index, rule=energy(-1, charge_efficiency))
