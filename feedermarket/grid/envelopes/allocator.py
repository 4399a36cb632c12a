"""Dynamic operating envelopes (DOEs) on the AC equations: linearize, share, run the power flow, and repeat.

The DSO chooses a grant for each connection i, in each direction and period, by a fairness rule:

    0 ≤ grant[i] ≤ request[i]
    Σ_i usage[l,i]·grant[i] ≤ room[l]        for each voltage or loading limit l

`room` is what the forecast of inflexible load leaves of the limit, inside the DSO's margin. `usage` is what one MW
takes of it. An envelope promises that any use inside it is safe. So each limit is linearized at the use that is worst
for it, where some connections may export while others import, and only grants that an AC power flow has confirmed are
issued.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from feedermarket.core.arrays import Array
from feedermarket.grid.controls.converters import SoftOpenPoints, SoftOpenPointSettings
from feedermarket.grid.envelopes.controls import Claims, Controls, ControlSearch
from feedermarket.grid.envelopes.directions import share_both_directions
from feedermarket.grid.envelopes.fairness import RULES, FairnessRule, is_built_in
from feedermarket.grid.envelopes.rounds import share_in_rounds
from feedermarket.grid.envelopes.worst_case import AllAtLimitSearch, Safety, WorstCase, WorstCaseSearch
from feedermarket.grid.formulations.ac import AcFormulation
from feedermarket.grid.formulations.linear import STRESS_TOLERANCE
from feedermarket.grid.limits import Limits
from feedermarket.grid.model import DivergedError, GridState, NetworkModel

_SETTLED_SHARE = 5e-4
_SHARING_ROUNDS = 14
_ALL_ROUNDS = 60


@dataclass(frozen=True)
class Allocation:
    export_mw: Array
    import_mw: Array
    already_broken: tuple[str, ...]
    """Limits that are broken with no envelope in use. Nothing granted makes them worse."""
    violation: float
    """The sum of their excesses, where 0.1 pu of voltage or 100% of loading counts as 1."""
    controls: Controls
    """What the envelopes are safe with."""
    refused_plans_mw: float = 0.0
    """What is not granted of the requests that have priority."""

    @property
    def merit(self) -> tuple[float, float]:
        """Greater is better: first the least violation, then the most MW granted."""
        return -round(self.violation, 3), float(self.export_mw.sum() + self.import_mw.sum())

    def beats(self, other: "Allocation", gain: float = 1.0) -> bool:
        """By less violation, or else by more of the plans, or else by `gain` times as many MW."""
        if self.merit[0] != other.merit[0]:
            return self.merit[0] > other.merit[0]
        tolerance_mw = max(gain - 1, _SETTLED_SHARE) * max(self.merit[1], other.merit[1])
        if abs(self.refused_plans_mw - other.refused_plans_mw) > tolerance_mw:
            return self.refused_plans_mw < other.refused_plans_mw
        return self.merit[1] > gain * other.merit[1]


class EnvelopeAllocator:
    """With a `power_factor` below 1, connections that have a rating give reactive support down to that factor."""

    def __init__(
        self,
        model: NetworkModel,
        limits: Limits,
        rule: FairnessRule,
        *,
        alpha: float = 1.0,
        power_factor: float = 1.0,
        soft_open_points: Sequence[SoftOpenPointSettings] = (),
        safety: Safety = "any_use",
    ) -> None:
        self.grid, self._rule, self._alpha = AcFormulation(model, limits), rule, alpha
        self.converters = SoftOpenPoints(soft_open_points, model.terminals)
        self._search = {"any_use": WorstCaseSearch, "all_at_limit": AllAtLimitSearch}[safety]
        self._most_mvar_per_mw = float(np.sqrt(power_factor**-2 - 1))

    def allocate(
        self,
        base_mva: Array,
        terminals: Array,
        export_mw: Array,
        import_mw: Array,
        weight: Array | float = 1.0,
        rating_mva: Array | float = np.inf,
        priority_mw: Array | None = None,
        connections: pd.DataFrame | None = None,
    ) -> Allocation:
        """Share the room that `base_mva` (by terminal) leaves among some requests. No grant exceeds its rating.

        `weight` is by connection, or by direction and connection. Raises `DivergedError` if the base case diverges.
        `priority_mw` is described at `share_in_rounds`, and `connections` at `Headroom`.
        """
        request_mw = np.minimum(np.array([export_mw, import_mw], float), rating_mva)
        ones = np.ones(request_mw.shape)
        claims = Claims(
            terminals, request_mw, weight * ones, rating_mva * ones[0], self._alpha, priority_mw, connections
        )
        idle, uncontrolled = self.grid.model.solve(base_mva), Controls(0 * ones, np.zeros(len(self.converters)))
        search = self._search(self.grid, terminals, request_mw, self.converters.terminals)
        plain = self._settle(search, claims, idle, uncontrolled, None)
        has_levers = len(self.converters) or (self._most_mvar_per_mw and np.isfinite(claims.rating_mva).any())
        if not has_levers or (plain.merit[1] >= request_mw.sum() * (1 - 1e-9) and not plain.already_broken):
            return plain
        controlled = self._with_controls(search, claims, idle, plain)
        return controlled if controlled.beats(plain) else plain

    def _with_controls(
        self, search: WorstCaseSearch, claims: Claims, passive: GridState, plain: Allocation
    ) -> Allocation:
        grid = self.grid

        def idle_with(setpoints: Array) -> GridState:
            extra_mva = self.converters.injection_mva(setpoints)
            return grid.model.solve(passive.injection_mva + extra_mva) if setpoints.any() else passive

        rule = self._rule if is_built_in(self._rule) else RULES.get("proportional")
        # While plans are refused, the controls make room for them alone.
        is_short = plain.refused_plans_mw > _SETTLED_SHARE * plain.merit[1]
        steered = replace(claims, request_mw=claims.planned_mw) if is_short else claims
        control_search = ControlSearch(steered, rule, self.converters, self._most_mvar_per_mw)
        tolerated = np.maximum(grid.bounds, grid.stress_of(passive))
        bounds = grid.bounds if len(self.converters) else tolerated
        controls, grant_mw = control_search.choose(
            search, idle_with, bounds, np.array([plain.export_mw, plain.import_mw])
        )
        # The soft open points hold their set-points whatever is used, so they must also be safe alone.
        for share in (1.0, 0.995, 0.98, 0.9, 0.7, 0.4):
            try:
                idle = idle_with(share * controls.setpoints)
            except DivergedError:
                continue
            if (grid.stress_of(idle) <= tolerated + STRESS_TOLERANCE).all():
                return self._settle(
                    search, claims, idle, replace(controls, setpoints=share * controls.setpoints), grant_mw
                )
        return plain

    def _settle(
        self, search: WorstCaseSearch, claims: Claims, idle: GridState, controls: Controls, grant_mw: Array | None
    ) -> Allocation:
        """The rule's grants with the controls fixed. Only grants that the AC power flow has confirmed are returned."""
        grid, ratio = self.grid, controls.mvar_per_mw
        idle_stress = grid.stress_of(idle)
        bounds = np.maximum(grid.bounds, idle_stress)
        if grant_mw is None:
            grant_mw = self._share(search.rough(idle, bounds), bounds, claims, ratio, claims.request_mw)
        safe_mw, step, last_change = np.zeros(claims.request_mw.shape), 1.0, np.zeros(claims.request_mw.shape)
        trimming_rounds, is_swapping = 0, False
        for attempt in range(_ALL_ROUNDS if claims.request_mw.any() else 0):
            try:
                model = search.linearize(idle, bounds, grant_mw, ratio)
            except DivergedError:
                grant_mw = (grant_mw + np.minimum(safe_mw, grant_mw)) / 2 if safe_mw.any() else grant_mw / 2
                continue
            is_safe = model.excess <= STRESS_TOLERANCE and model.complete
            safe_mw = grant_mw if is_safe else safe_mw
            if attempt >= _SHARING_ROUNDS or step < 1 / 8 or is_swapping:
                # The rule has not settled, as between corners of equal merit. From here on grants only shrink.
                if is_safe:
                    break
                trimming_rounds += model.excess > STRESS_TOLERANCE
                ceiling_mw = grant_mw * (1 - 0.002 * max(trimming_rounds - 2, 0) ** 2)
                grant_mw = self._share(model, bounds, claims, ratio, np.maximum(ceiling_mw, 0.0))
                continue
            change = self._share(model, bounds, claims, ratio, claims.request_mw) - grant_mw
            tolerance_mw = _SETTLED_SHARE * grant_mw.sum(1) + 1e-9 * claims.request_mw.sum()
            if is_safe and (np.abs(change).sum(1) <= tolerance_mw).all():
                break
            net_mw, is_close = np.abs(change.sum(1)), attempt >= 3 and model.excess < 0.02
            only_swaps = (net_mw <= 2 * _SETTLED_SHARE * grant_mw.sum(1)).all()
            is_swapping = is_close and only_swaps and np.abs(change).sum() > 5 * net_mw.sum()
            if (change * last_change).sum() < -0.5 * (last_change**2).sum() * step:
                step /= 2
            grant_mw, last_change = np.clip(grant_mw + step * change, 0.0, claims.request_mw), change
        excess = idle_stress - grid.bounds
        broken = np.flatnonzero(excess > STRESS_TOLERANCE)
        names = tuple(grid.names[broken]) if len(broken) else ()
        refused_mw = float(np.maximum(claims.planned_mw - safe_mw, 0.0).sum())
        return Allocation(safe_mw[0], safe_mw[1], names, float(excess[broken].sum()), controls, refused_mw)

    def _share(self, model: WorstCase, bounds: Array, claims: Claims, ratio: Array, request_mw: Array) -> Array:
        room = np.maximum(bounds[model.rows] - model.offset, 0.0)
        share = partial(share_both_directions, model, claims, ratio)
        return share_in_rounds(share, self._rule, model.usage, room, request_mw, claims.priority_mw)
