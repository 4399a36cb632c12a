"""Spreading a regulation signal over units at least cost, after Oladimeji and others (2025)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from feedermarket.core.arrays import Array, fill_in_order
from feedermarket.grid.formulations.ac import AcFormulation
from feedermarket.grid.formulations.dc import DcFormulation
from feedermarket.grid.formulations.dense_lp import in_units
from feedermarket.grid.formulations.linear import Linearization
from feedermarket.grid.formulations.log_voltage import LogVoltageFormulation
from feedermarket.grid.limits import Limits
from feedermarket.grid.model import DivergedError, NetworkModel
from feedermarket.grid.powerflow.balanced import BalancedModel
from feedermarket.optimize.builder import Builder
from feedermarket.optimize.lazy import generate_rows
from feedermarket.optimize.solvers import make_solver

_FORMULATIONS: dict[str, tuple[Any, int]] = {
    "dc": (DcFormulation, 1),
    "linear_ac": (LogVoltageFormulation, 2),
    "ac": (AcFormulation, 8),
}
"""With the most times that a redispatch is solved on each, always around the last answer."""
_SETTLED_SHARE = 1e-6
"""Of the signal, or of the largest move that must be made."""
_BREACH_FACTOR = 1000.0
"""A MW that breaks a network limit costs this many times an unmet MW."""


@dataclass(frozen=True)
class Moves:
    move_mw: Array
    """By unit, from its baseline."""
    unmet_mw: float
    solved: bool = True
    """False where a solver or the power flow failed, so that the moves are those of the pass before."""


class Redispatcher:
    """A seller of regulation spreads the TSO's signal over its units at the least cost.

        minimize    Σ_u cost[u]·|move[u]| + unmet cost·|unmet|
        subject to  the change in the feeder's export = signal - unmet

    A `move` is a unit's change from its dispatch, and stays inside its bounds. No network limit may be broken, or made
    worse where the dispatch already breaks it.
    """

    def __init__(
        self,
        flow: NetworkModel,
        limits: Limits,
        unit_terminals: Array,
        network: str = "linear_ac",
        solver: str = "highs",
        mva_per_mw: Array | complex = 1.0,
    ) -> None:
        """`mva_per_mw` is by unit, and complex where reactive power follows a move."""
        self.flow, self._unit_terminals, self.mva_per_mw = flow, unit_terminals, mva_per_mw + 0j * unit_terminals
        _, first, self._columns = np.unique(
            unit_terminals + 1j * self.mva_per_mw.imag, return_index=True, return_inverse=True
        )
        formulation, self._passes = _FORMULATIONS[network]
        self._keeps_slopes = network == "linear_ac" and not isinstance(flow, BalancedModel)
        self._grid = (AcFormulation if self._keeps_slopes else formulation)(flow, limits)
        self._linearize = self._grid.along(unit_terminals[first], self.mva_per_mw[first])
        self._baseline: tuple[Array, Linearization] | None = None
        self._solver, self._unit_mw = make_solver(solver), 1.0

    def solve(
        self, base_mva: Array, signal_mw: float, lowest_mw: Array, highest_mw: Array, cost: Array, unmet_cost: float
    ) -> Moves:
        """`base_mva` is by terminal, with every unit at its baseline. Bounds need not include zero."""
        moves, point_mw = Moves(np.clip(0.0, lowest_mw, highest_mw), signal_mw, solved=False), np.zeros(len(cost))
        self._unit_mw = max(abs(signal_mw), np.abs(moves.move_mw).max(initial=0.0)) or 1.0
        try:
            line = base = self._at_baseline(base_mva)
            for number in range(self._passes):
                if number:
                    moved_mva = self.flow.terminals.sum(self._unit_terminals, self.mva_per_mw * point_mw)
                    line = self._after_moves(base, base_mva + moved_mva)
                weights, slopes = line.export_gradient[self._columns], line.gradient[:, self._columns]
                target_mw = signal_mw - (line.export_mw - base.export_mw) + float(weights @ point_mw)
                room = np.maximum(line.bounds, base.stress) - line.stress + slopes @ point_mw
                move_mw = self._least_cost(target_mw, weights, slopes, room, lowest_mw, highest_mw, cost, unmet_cost)
                if move_mw is None:
                    return Moves(moves.move_mw, moves.unmet_mw, solved=False)
                moves = Moves(move_mw, float(target_mw - weights @ move_mw))
                if np.abs(move_mw - point_mw).max(initial=0.0) < _SETTLED_SHARE * self._unit_mw:
                    break
                point_mw = move_mw
        except DivergedError:
            return Moves(moves.move_mw, moves.unmet_mw, solved=False)
        return moves

    def _at_baseline(self, base_mva: Array) -> Linearization:
        """It stands for a whole interval, unless other sellers move too."""
        if self._baseline is None or not np.array_equal(self._baseline[0], base_mva):
            self._baseline = base_mva.copy(), self._linearize(base_mva)
        return self._baseline[1]

    def _after_moves(self, base: Linearization, injection_mva: Array) -> Linearization:
        """Logarithms of voltages do not describe coupled phases. So there `linear_ac` keeps the baseline's slopes, and
        takes the losses and the stresses from one power flow at its first answer."""
        if not self._keeps_slopes:
            line: Linearization = self._linearize(injection_mva)
            return line
        state = self.flow.solve(injection_mva)
        return replace(base, stress=self._grid.stress_of(state), export_mw=state.export_mw)

    def _least_cost(
        self,
        target_mw: float,
        weights: Array,
        slopes: Array,
        room: Array,
        lowest_mw: Array,
        highest_mw: Array,
        cost: Array,
        unmet_cost: float,
    ) -> Array | None:
        """Without network limits the program is a merit order. A limit enters only once an answer breaks it."""
        least_mw = np.clip(0.0, lowest_mw, highest_mw)
        left_mw = target_mw - weights @ least_mw
        sizes_mw = (highest_mw - least_mw if left_mw > 0 else least_mw - lowest_mw) * (cost < unmet_cost * weights)
        move_mw = (
            least_mw + np.sign(left_mw) * fill_in_order(cost / weights, sizes_mw * weights, abs(left_mw)) / weights
        )
        scale = np.abs(slopes).max(1, initial=0.0)

        def solve(active: Array) -> Array | None:
            if not active.any():
                return np.asarray(move_mw)
            lp, units, count = Builder(), len(cost), int(active.sum())
            up = lp.variables("up", units, 0.0, highest_mw - least_mw, cost)
            down = lp.variables("down", units, 0.0, least_mw - lowest_mw, cost)
            unmet = lp.variables("unmet", 2, 0.0, np.inf, unmet_cost)
            breach = lp.variables("breach", count, 0.0, np.inf, _BREACH_FACTOR * unmet_cost)
            delivered = [(weights[None], up), (-weights[None], down), (np.array([[1.0, -1.0]]), unmet)]
            lp.constraints("signal", 1, delivered, left_mw, left_mw)
            per_mw, spare_mw = slopes[active] / scale[active, None], (room - slopes @ least_mw)[active] / scale[active]
            lp.constraints("limit", count, [(per_mw, up), (-per_mw, down), (-1.0, breach)], upper=spare_mw)
            solution = self._solver.solve(in_units(lp.problem(), self._unit_mw))
            return least_mw + self._unit_mw * (solution.x[up] - solution.x[down]) if solution.usable else None

        def broken(found_mw: Array | None) -> Array:
            if found_mw is None:
                return np.zeros(len(room), bool)
            return np.asarray(slopes @ found_mw - room > _SETTLED_SHARE * self._unit_mw * scale + 1e-12)

        return generate_rows(solve, broken, np.zeros(len(room), bool))
