"""The DSO's last resort: turning down whoever adds to a limit that is being broken."""

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.grid.formulations.ac import AcFormulation
from feedermarket.grid.model import DivergedError, GridState
from feedermarket.grid.voltage_response import Injections, Response

_TOLERANCE = 1e-4
_ROUNDS = 30
_ROWS_AT_ONCE = 8
"""Each broken limit's gradient takes a solve of the whole network, so only the worst are worked out."""
_SMALLEST_EFFECT = 0.05
"""A connection with less than this share of the largest effect for each MW is cut only when the others are off."""


def emergency_shares(grid: AcFormulation, injections: Injections) -> tuple[Array, GridState, Response]:
    """The share of its use that each connection may keep, with the state and the response to voltage that result.

    Those that worsen the most broken limit are all cut by the same share, until no limit that they affect is broken.
    """
    shares, active = np.ones(len(injections.terminals)), np.flatnonzero(injections.use_mva.real)
    use_mva, size_mw = injections.use_mva[active], np.abs(injections.use_mva.real[active])
    incurable = np.zeros(len(grid.bounds), bool)
    for _ in range(_ROUNDS + len(active)):
        try:
            state, response = injections.solve(grid.model, shares)
        except DivergedError:
            shares *= 0.8
            continue
        excess = grid.stress_of(state) - grid.bounds
        broken = np.flatnonzero((excess > _TOLERANCE) & ~incurable & bool(len(active)))
        broken = broken[np.argsort(-excess[broken], kind="stable")][:_ROWS_AT_ONCE]
        if not len(broken):
            return shares, state, response
        gradient = grid.gradients(broken, [state], np.zeros(len(broken), int), injections.terminals[active])[0]
        slopes = (gradient * use_mva.conj()).real / size_mw
        harm = np.maximum(slopes * shares[active] * size_mw, 0.0)
        incurable[broken] = harm.sum(1) <= _TOLERANCE
        if incurable[broken].all():
            continue
        row = incurable[broken].argmin()
        effect = np.abs(slopes[row]) * (harm[row] > 0)
        cut, limit = effect >= _SMALLEST_EFFECT * effect.max(), broken[row]

        # The secant method, so that no more is cut than the limit needs.
        factor, left, slope, before = 1.0, excess[limit], harm[row, cut].sum(), shares[active[cut]]
        for _ in range(_ROUNDS):
            better = min(max(factor - left / slope, 0.0), 1.0)
            if abs(left) <= _TOLERANCE or better == factor:
                break
            shares[active[cut]] = better * before
            now_left = (grid.stress_of(injections.solve(grid.model, shares)[0]) - grid.bounds)[limit]
            factor, left, slope = better, now_left, max((now_left - left) / (better - factor), _TOLERANCE)
    return shares, *injections.solve(grid.model, shares)
