"""What is known at a gate. Every value is published, measured, or a forecast issued by then.

An observation is an array, whose entries `env.observation_names(agent)` names. Every learner sees the kind of gate, the
time of day, the hours until delivery, the size of recent prices, and the expected price of the gate's products and of
each four hours of the day that they begin. An owner also sees, as means over those products, its inflexible injection,
what its devices can export and import, and how much of that its envelopes allow, beside its stored energy.
"""

import math

import numpy as np

from feedermarket.information.context import Context
from feedermarket.operation.portfolio import Portfolio
from feedermarket.simulation.timetable import Gate

GATES = ("envelopes", "plan", "day_ahead", "intraday", "continuous", "real_time")
_BLOCK_HOURS = np.arange(0, 24, 4)
PUBLIC = (
    *(f"at_{kind}" for kind in GATES),
    *("clock_sin", "clock_cos", "lead_hours", "typical_price", "expected_price"),
    *(f"expected_price_from_{hours}h" for hours in _BLOCK_HOURS),
)
PLANT = ("inflexible_mw", "can_export_mw", "can_import_mw", "may_export_mw", "may_import_mw", "stored_mwh")


def public_values(context: Context, gate: Gate) -> list[float]:
    """Prices are means: over the gate's products, and over blocks of four hours from their start."""
    grid, products = context.time_grid, gate.products
    day_steps, product_steps = grid.steps_in(24 * 60), products.end_step - products.first_step
    ahead = grid.horizon(products.first_step, products.first_step + max(day_steps, product_steps))
    prices = context.forecaster.expected("real_time" if gate.step >= products.first_step else "day_ahead", ahead)
    firsts = _BLOCK_HOURS * day_steps // 24
    blocks = np.add.reduceat(prices[:day_steps], firsts) / np.maximum(np.diff(firsts, append=day_steps), 1)
    angle = 2 * math.pi * float(grid.clock_minutes(np.array(products.first_step))) / (24 * 60)
    return [
        *(float(gate.kind == kind) for kind in GATES),
        math.sin(angle),
        math.cos(angle),
        (products.first_step - gate.step) * grid.step_hours,
        context.forecaster.price_scale,
        prices[:product_steps].mean(),
        *blocks,
    ]


def plant_values(portfolio: Portfolio, gate: Gate) -> list[float]:
    """Means over the gate's products: what the devices can do, and how much of that the envelopes allow."""
    around, periods = portfolio.surroundings(gate.step, gate.products), gate.products.periods
    can_mw = portfolio.bus_of_controllable @ portfolio.capability_mw(gate.step, gate.products, 0.5)
    may_mw = np.minimum(can_mw, [around.export_limit_mw, around.import_limit_mw])
    stored_mwh = sum(mwh for asset in portfolio.assets if not math.isnan(mwh := asset.stored_mwh))
    return [around.fixed_mw.sum() / periods, *can_mw.sum((1, 2)) / periods, *may_mw.sum((1, 2)) / periods, stored_mwh]
