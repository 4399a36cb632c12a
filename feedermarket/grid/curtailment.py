"""The DSO's last resort: turning down whoever adds to a limit that is being broken."""


import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.grid.limits import Conditions
from feedermarket.grid.powerflow import DivergedError, GridState, PowerFlow

_TOLERANCE = 1e-4
_ROUNDS = 30
_SMALLEST_EFFECT = 0.05
"""A connection with less than this share of the largest effect for each MW is cut only when the others are off."""


def emergency_shares(
    flow: PowerFlow, conditions: Conditions, base_mva: Array, nodes: Array, use_mw: Array
) -> tuple[Array, GridState]:
    """The share of its use that each connection may keep, and the state that results.

    Those that worsen the most broken limit are all cut by the same share, until no limit that they affect is broken.
    """
    shares = np.ones(len(nodes))

    def solve() -> GridState:
        return flow.solve(base_mva + flow.network.at_nodes(nodes, shares * use_mw))

    for _ in range(_ROUNDS):
        try:
            state = solve()
        except DivergedError:
            shares *= 0.8
            continue
        excess = conditions.stress(state) - conditions.bounds
        broken = np.flatnonzero(excess > _TOLERANCE)
        if not len(broken):
            return shares, state
        slopes = conditions.slopes(state, flow.sensitivity(state, nodes))[broken]
        harm = np.maximum(slopes * shares * use_mw, 0.0)
        curable = np.flatnonzero(harm.sum(1) > _TOLERANCE)
        if not len(curable):
            return shares, state
        row = curable[excess[broken[curable]].argmax()]
        effect = np.abs(slopes[row]) * (harm[row] > 0)
        cut = effect >= _SMALLEST_EFFECT * effect.max()
        shares[cut] *= max(0.0, 1 - excess[broken[row]] / harm[row, cut].sum())
    return shares, solve()
