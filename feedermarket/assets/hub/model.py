"""The constraints of an energy hub's converters and carriers."""

from collections.abc import Callable, Sequence
from typing import Any

import pyomo.environ as pyo

from feedermarket.assets.asset import Frame, reserve_of
from feedermarket.assets.commitment import Commitment, add_output_limits
from feedermarket.assets.hub.carriers import ConverterSettings
from feedermarket.core.arrays import Array


def add_converters(
    block: Any, frame: Frame, converters: Sequence[ConverterSettings], commitments: Sequence[Commitment | None]
) -> None:
    """An energy hub's converters, such as electrolysers and fuel cells, each run at a level between their limits.

        minimum·on[i,t] ≤ level[i,t] ≤ rating·on[i,t]        also with reserve called
        power[t] = Σ_i electric[i]·level[i,t]

    `electric` is negative for a converter that takes power, which gives upward reserve by taking less.
    """
    block.level = pyo.Var(range(len(converters)), range(frame.periods), within=pyo.NonNegativeReals)
    block.converter = pyo.Block(range(len(converters)))

    def called(index: int, direction: int) -> Any:
        sign = direction * converters[index].electric
        if not (sign and hasattr(block, "reserve")):
            return lambda t: block.level[index, t]
        return lambda t: block.level[index, t] + direction * reserve_of(block, frame, sign, index, t)

    for index, (each, commitment) in enumerate(zip(converters, commitments, strict=True)):
        if commitment is not None:
            commitment.formulate(block.converter[index], frame)
        own = block.converter[index]
        add_output_limits(own, frame, called(index, -1), called(index, 1), each.min_mw, each.rating_mw)
    block.power = pyo.Expression(
        range(frame.periods),
        rule=lambda b, t: sum(each.electric * b.level[i, t] for i, each in enumerate(converters) if each.electric),
    )


def add_carriers(block: Any, frame: Frame, yields: Array) -> Callable[[int, int], Any]:
    """Each carrier c, such as hydrogen or heat, has a reservoir, a demand, and prices at which it is imported and
    exported.

        gain[c,t]/Δt = Σ_i yield[c,i]·level[i,t] + imported + inflow
                       - exported - served - vented + missing
        served[c,t] + unserved[c,t] ≥ demand[c,t]

    `unserved` has the carrier's own price, and `missing` costs 5·M. A hydro plant with limited water is a hub with one
    turbine.
    """
    carriers, periods = range(len(yields)), range(frame.periods)
    for name in ("imported", "exported", "served", "unserved", "inflow", "vented"):
        block.add_component(name, pyo.Var(carriers, periods, within=pyo.NonNegativeReals))
    block.demand = pyo.Constraint(carriers, periods, rule=lambda b, c, t: b.served[c, t] + b.unserved[c, t] >= 0)

    def gain_mw(c: int, t: int) -> Any:
        made = sum(rate * block.level[i, t] for i, rate in enumerate(yields[c].tolist()) if rate)
        arriving = block.imported[c, t] + block.inflow[c, t]
        return made + arriving - block.exported[c, t] - block.served[c, t] - block.vented[c, t]

    return gain_mw


def add_backing(block: Any, frame: Frame, draws: Array, fills: Array, capacity_mwh: Array) -> None:
    """A hub's reserve needs stock and space in its reservoirs for each product's duration H, at both ends of the
    period.

        Σ draws·reserve·H ≤ energy        energy + Σ fills·reserve·H ≤ capacity

    `draws` and `fills` are what one MWh of a call takes from a reservoir or adds to it, by direction, carrier and unit.
    """

    def condition(rates: Array, side: int) -> Any:
        def rule(b: Any, way: int, end: int, c: int, t: int) -> Any:
            level = b.energy[c, t + end - 1] if t + end else 0 * b.energy[c, 0]
            used = sum(
                rate * reserve_of(b, frame, 1 - 2 * way, u, t, weigh_by_hours=True)
                for u, rate in enumerate(rates[way, c].tolist())
                if rate
            )
            return used + side * level <= (float(capacity_mwh[c]) if side > 0 else 0)

        return rule

    index = (range(2), range(2), range(len(capacity_mwh)), range(frame.periods))
    block.stock = pyo.Constraint(*index, rule=condition(draws, -1))
    block.space = pyo.Constraint(*index, rule=condition(fills, 1))
