"""The optimal power flow (OPF) clears orders on the network, and gives each bus its own price (a DLMP).

    minimize    Σ price·accepted injection + a penalty on each MW past a limit
    subject to  the network's export + what is bought upstream = 0
                every voltage and loading limit

The network's export is the sum of the injections, less the losses. A bus's price is the cost of one more MWh of load
there.

The AC problem is solved as a sequence of linear ones. Once an injection turns back, the optimum is likely to lie
between corners. The curvature of the losses is then added, and each further turn halves a move limit.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.grid.controls.converters import SoftOpenPoints, SoftOpenPointSettings
from feedermarket.grid.formulations.linear import STRESS_TOLERANCE, Formulation
from feedermarket.grid.formulations.opf_program import WEAKEST_EFFECT, Inverters, Lots, OpfProgram, OpfTerms
from feedermarket.grid.model import DivergedError

_ROUNDS = 60
_FREE_ROUNDS = 25
_SETTLED_SHARE = 1e-4
_SLIGHT_COST = 0.05
"""In the program's own units: 0.05% of the usual price on the largest injection."""


@dataclass(frozen=True)
class OpfSolution:
    shares: Array
    """Of each lot. Lots that are alike share pro rata."""
    cost: float
    """For an hour, penalties included."""
    slight_cost: float
    """A difference in cost that is too small to move a tap for."""
    energy_price: float
    """At the grid connections."""
    losses_price: Array
    congestion_price: Array
    voltage_price: Array
    """These three are by terminal."""
    inverter_mvar: Array
    setpoints: Array
    """Of the soft open points."""
    missing_mw: float
    """What the lots could not supply; negative for what they could not take."""
    violation: float
    """The sum of the excesses that remain."""
    settled: bool

    @property
    def dlmp(self) -> Array:
        """By terminal: the cost of one more MWh of load."""
        dlmp: Array = self.energy_price + self.losses_price + self.congestion_price + self.voltage_price
        return dlmp


class Opf:
    """Without `prices_losses` the lots only have to balance each other, as in a redispatch."""

    def __init__(
        self,
        grid: Formulation,
        *,
        scarcity_price: float = 1000.0,
        price_range: tuple[float, float] = (-9999.0, 9999.0),
        prices_losses: bool = True,
        soft_open_points: Sequence[SoftOpenPointSettings] = (),
    ) -> None:
        self.grid, converters = grid, SoftOpenPoints(soft_open_points, grid.terminals)
        self._terms = OpfTerms(grid, converters, scarcity_price, price_range, prices_losses)

    def solve(
        self,
        base_mva: Array,
        lots: Lots,
        bought_mw: float = 0.0,
        inverters: Inverters | None = None,
        bounds: Array | None = None,
    ) -> OpfSolution:
        """Dispatch on top of `base_mva` (by terminal) and of what is already bought upstream.

        Raises `DivergedError` if no operating point is found.
        """
        program = OpfProgram(self._terms, base_mva, lots, bought_mw, inverters or Inverters())
        bounds, rows = self.grid.bounds if bounds is None else bounds, np.zeros(0, int)
        point, last_move, safe = np.zeros(program.controls), np.zeros(program.controls), None
        reach, settled, found = np.full(program.controls, np.inf), False, None
        for attempt in range(_ROUNDS):
            try:
                tangent = self.grid.linearize(program.injection_mva(point), bounds, rows)
            except DivergedError:
                # Back off toward the last point that solved. Before there is one, shrink the injections themselves.
                point = (point + (program.emptied() if safe is None else safe)) / 2
                continue
            safe, rows = point, tangent.rows
            program.linearize(tangent, point)
            found = program.solve(point, reach)
            move = found.point - point
            tolerance_mw = _SETTLED_SHARE * program.scale_mw * (1 if program.curvature is None else 5)
            settled = bool((np.abs(move) <= tolerance_mw).all())
            if settled:
                break
            turned = (move * last_move < 0) & (np.abs(move) > 0.3 * np.abs(last_move))
            if turned.any() and program.add_curvature(found.balance_dual):
                point, last_move = found.point, 0 * move
                continue
            pressed = (np.abs(move) >= 0.999 * reach) & (move * last_move > 0)
            reach = np.where(turned, np.abs(move) / 2, np.where(pressed, 1.3 * reach, reach))
            if attempt >= _FREE_ROUNDS:
                reach = 0.6 * np.minimum(reach, np.abs(move).max())
            reach = np.maximum(reach, 0.5 * _SETTLED_SHARE * program.scale_mw)
            point, last_move = found.point, np.where(move == 0, last_move, move)
        if found is None or safe is None:
            raise DivergedError("the power flow diverges")
        # Prices come from the last tangent without move limits. Limits that stay broken share one scarcity price.
        broken = found.slack > 1e-9
        is_held = (np.abs(found.point - safe) >= 0.999 * reach).any() or broken.any()
        multiple = np.where(broken, 1 / max(broken.sum(), 1), 1 / WEAKEST_EFFECT)
        priced = program.solve(safe, np.inf + reach, multiple) if is_held else found
        is_voltage, (_, mvar, setpoints) = tangent.rows < self.grid.voltage_rows, program.parts(found.point)
        delivery = tangent.export_gradient.real if self._terms.prices_losses else np.ones(len(base_mva))
        return OpfSolution(
            shares=program.shares(found),
            cost=found.cost,
            slight_cost=_SLIGHT_COST * program.unit_price * program.scale_mw,
            energy_price=priced.balance_dual,
            losses_price=priced.balance_dual * (delivery - 1),
            congestion_price=(priced.limit_duals * ~is_voltage) @ tangent.gradient.real,
            voltage_price=(priced.limit_duals * is_voltage) @ tangent.gradient.real,
            inverter_mvar=mvar,
            setpoints=setpoints,
            missing_mw=found.missing_mw,
            violation=float(found.slack[found.slack > STRESS_TOLERANCE].sum()),
            settled=settled,
        )
