"""Operating envelopes on the AC equations: linearize, share, run the power flow, and repeat.

An envelope promises that any use inside it is safe. So each limit is checked at the corner of the envelopes that its
sensitivities mark as worst, where some connections may export while others import.
"""

from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.grid.fairness import FairnessRule, Headroom
from feedermarket.grid.limits import Conditions, Limits
from feedermarket.grid.powerflow import DivergedError, PowerFlow

_STRESS_TOLERANCE = 2e-4
"""0.00002 pu of voltage, or 0.02% of loading."""
_SETTLED_SHARE = 1e-3
_SHARING_ROUNDS = 12
_ALL_ROUNDS = 60
_NEGLIGIBLE_SLOPE = 1e-7


@dataclass(frozen=True)
class Allocation:
    export_mw: Array
    import_mw: Array
    already_broken: tuple[str, ...]
    """Limits that the base case breaks alone. Nothing granted makes them worse."""


@dataclass(frozen=True)
class _Linearization:
    """worst stress ≈ offset + usage[0]·export + usage[1]·import, for each condition."""

    offset: Array
    usage: Array
    delivery: Array
    excess: float
    """How far the worst checked corner is past its bound, by the AC power flow."""


class EnvelopeAllocator:
    def __init__(self, flow: PowerFlow, limits: Limits, rule: FairnessRule) -> None:
        self._flow, self._rule = flow, rule
        self._conditions = Conditions(flow.network, limits)

    def allocate(self, base_mva: Array, nodes: Array, export_mw: Array, import_mw: Array) -> Allocation:
        """Share the room that `base_mva` (by node) leaves among requests at `nodes`."""
        conditions = self._conditions
        base_stress = conditions.stress(self._flow.solve(base_mva))
        broken = tuple(conditions.describe(row) for row in np.flatnonzero(base_stress > conditions.bounds).tolist())
        bounds = np.maximum(conditions.bounds, base_stress)
        requests = np.array([export_mw, import_mw], float)
        corners = [np.ones(len(nodes), bool), np.zeros(len(nodes), bool)]
        grants, safe = requests, np.zeros_like(requests)
        for attempt in range(_ALL_ROUNDS):
            try:
                model = self._linearize(base_mva, nodes, grants, corners, bounds)
            except DivergedError:
                grants = grants / 2
                continue
            is_safe = model.excess <= _STRESS_TOLERANCE
            if is_safe:
                safe = grants
            # If the rule has not settled in time, grants may only shrink from here on.
            proposal = self._share(model, bounds, requests if attempt < _SHARING_ROUNDS else 0.995 * grants)
            settled = np.abs(proposal - grants).sum() <= _SETTLED_SHARE * grants.sum()
            if is_safe and (settled or attempt >= _SHARING_ROUNDS):
                break
            grants = (
                proposal if attempt < _SHARING_ROUNDS // 2 or attempt >= _SHARING_ROUNDS else (grants + proposal) / 2
            )
        return Allocation(safe[0], safe[1], broken)

    def _linearize(
        self, base_mva: Array, nodes: Array, grants: Array, corners: list[Array], bounds: Array
    ) -> _Linearization:
        """Take each condition from the corner that stresses it most, adding corners that promise to be worse."""
        flow, conditions = self._flow, self._conditions
        stress, offset = np.full(len(bounds), -np.inf), np.zeros(len(bounds))
        slopes, delivery = np.zeros((len(bounds), len(nodes))), None
        pending = list(corners)
        while pending:
            uses = [np.where(exporting, grants[0], -grants[1]) for exporting in pending]
            states = flow.solve_many(np.array([base_mva + flow.network.at_nodes(nodes, use) for use in uses]))
            for use_mw, state in zip(uses, states, strict=True):
                sensitivity = flow.sensitivity(state, nodes)
                delivery = sensitivity.export_mw if delivery is None else delivery
                here = conditions.stress(state)
                worse = here > stress
                stress[worse], slopes[worse] = here[worse], conditions.slopes(state, sensitivity)[worse]
                offset[worse] = here[worse] - slopes[worse] @ use_mw
            usage = np.maximum([slopes, -slopes], 0.0)
            usage[usage < _NEGLIGIBLE_SLOPE] = 0.0
            worst = offset + usage[0] @ grants[0] + usage[1] @ grants[1]
            doubtful = (worst > bounds - 0.02) & (worst > stress + _STRESS_TOLERANCE)
            known = {corner.tobytes() for corner in corners}
            pending = list({c.tobytes(): c for c in slopes[doubtful] > 0 if c.tobytes() not in known}.values())
            corners.extend(pending)
        assert delivery is not None
        return _Linearization(offset, usage, delivery, float((stress - bounds).max()))

    def _share(self, model: _Linearization, bounds: Array, requests: Array) -> Array:
        """Share each direction alone. Where the two then overfill a limit, split its room as they would use it."""
        room = np.maximum(bounds - model.offset, 0.0)
        budgets = np.array([room, room])
        deliveries = (model.delivery, np.ones(requests.shape[1]))
        while True:
            grants = np.array(
                [self._share_one(*side) for side in zip(requests, model.usage, budgets, deliveries, strict=True)]
            )
            used = np.einsum("drn,dn->dr", model.usage, grants)
            overfull = (used.sum(0) > room + 1e-7) & (budgets.sum(0) > room + 1e-9)
            if not overfull.any():
                return grants
            budgets[:, overfull] = room[overfull] * used[:, overfull] / used[:, overfull].sum(0)

    def _share_one(self, request_mw: Array, usage: Array, room: Array, delivery: Array) -> Array:
        can_bind = usage @ request_mw > room
        if not can_bind.any():
            return request_mw
        grant_mw: Array = np.clip(
            self._rule(Headroom(request_mw, usage[can_bind], room[can_bind], delivery)), 0.0, request_mw
        )
        return grant_mw
