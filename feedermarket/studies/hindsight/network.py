"""The network's limits in the hindsight program, as tangents at the program's own solution.

The network's limits hold without the DSO's margin, as do the TSO's, and with reactive power as in the run. They enter
as tangents of the AC power flow, renewed up to eight times, which finds a local optimum. Wherever the run went beyond a
tangent, the tangent is widened to the run's own point, so that the run can never beat the bound. With taps, reactive
control or soft open points, the network's limits are left out.
"""

import numpy as np
from scipy import sparse

from feedermarket.core.arrays import Array
from feedermarket.grid.formulations.ac import AcFormulation
from feedermarket.grid.model import DivergedError, GridState

_BROKEN = 1e-3
_NEAR = 0.2
"""A limit that is further off keeps its old tangent, since a flow's tangent turns round with the flow."""


class Tangents:
    """slope·power[:, t] ≤ the greater of the linearized room and slope·(the run's own power[:, t])

    So the run itself always fits, also where it broke a limit. Power is the controllable part, by place and step.
    """

    def __init__(self, ac: AcFormulation, run_mva: Array, terminals: Array, run_mw: Array) -> None:
        """`run_mva` is everything that the run injected, by step and terminal. Reactive power stays as it was."""
        self._ac, self._run_mva, self._terminals, self._run_mw = ac, run_mva, terminals, run_mw
        self._cuts: dict[tuple[int, int], tuple[Array, float]] = {}

    def losses_mw(self, power_mw: Array) -> Array:
        return np.array([state.losses_mw for state in self._states(power_mw)])

    def renew(self, power_mw: Array) -> bool:
        """Take tangents at this power, of the limits that it breaks or that have bound. Returns whether any is new."""
        ac, states, before = self._ac, self._states(power_mw), len(self._cuts)
        excess = np.array([ac.stress_of(state) for state in states]) - ac.bounds
        wanted = np.array([ac.notable(each) & (each > _BROKEN) for each in excess])
        for step, row in self._cuts:
            wanted[step, row] |= excess[step, row] > -_NEAR
        steps, rows = wanted.nonzero()
        if len(rows):
            slopes = ac.gradients(rows, states, steps)[0][:, self._terminals].real
            moved_mw = (np.array([state.injection_mva for state in states]) - self._run_mva)[:, self._terminals].real
            spare = -excess[steps, rows] + (slopes * moved_mw[steps]).sum(1)
            room = (slopes * self._run_mw.T[steps]).sum(1) + np.maximum(spare, 0.0)
            places = zip(steps.tolist(), rows.tolist(), strict=True)
            self._cuts.update(zip(places, zip(slopes, room.tolist(), strict=True), strict=True))
        return len(self._cuts) > before

    def __bool__(self) -> bool:
        return bool(self._cuts)

    def rows(self, columns: Array, column_count: int) -> tuple[sparse.csc_array, Array]:
        """The matrix and the upper bounds, for the program's columns of power."""
        steps = np.array([step for step, _ in self._cuts], int)
        slopes, room = (np.array(each) for each in zip(*self._cuts.values(), strict=True))
        places = np.repeat(np.arange(len(steps)), len(columns)), columns.T[steps].ravel()
        return sparse.csc_array((slopes.ravel(), places), shape=(len(steps), column_count)), room

    def _states(self, power_mw: Array) -> list[GridState]:
        """Where the power flow has no solution, the nearest point toward the run's own that has one."""
        moves_mva = np.zeros_like(self._run_mva)
        moves_mva[:, self._terminals] = (power_mw - self._run_mw).T
        return [self._state(run_mva, move_mva) for run_mva, move_mva in zip(self._run_mva, moves_mva, strict=True)]

    def _state(self, run_mva: Array, move_mva: Array) -> GridState:
        for share in (1.0, 0.5, 0.2, 0.05):
            try:
                return self._ac.model.solve(run_mva + share * move_mva)
            except DivergedError:
                continue
        return self._ac.model.solve(run_mva)
