"""What a fairness rule is: a function that shares linear headroom among requests in one direction.

It is called only where the requests do not all fit, and grants that do not fit are scaled down together. The DSO checks
the grants in an AC power flow, and calls the rule again on a new linearization until they settle. Each parameter after
the first is a setting, which is checked against its annotation or else the type of its default.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from feedermarket.core.arrays import Array
from feedermarket.core.registry import Registry
from feedermarket.grid.formulations.dense_lp import NoSolutionError, maximize


@dataclass(frozen=True)
class Levers:
    """Controls that can make room: usage·grant + effect·move ≤ room, with lower ≤ move ≤ upper."""

    effect: Array
    lower: Array
    upper: Array
    delivery: Array


@dataclass(frozen=True)
class LevelPath:
    """A path whose corners are worked out only when they are looked at. There may be one for each request."""

    levels: Array
    grant_at: Callable[[float], Array]

    def __len__(self) -> int:
        return len(self.levels)

    def __getitem__(self, corner: int) -> Array:
        return self.grant_at(self.levels[corner])


@dataclass(frozen=True)
class Headroom:
    """A rule returns a grant for each request, with 0 ≤ grant ≤ request_mw and usage·grant ≤ room."""

    request_mw: Array
    """What each connection asks for."""
    usage: Array
    """A row for each network limit and a column for each request: what one MW takes of the limit. Never negative."""
    room: Array
    """What is left of each limit. Never negative, so granting nothing always fits."""
    delivery: Array
    """The MW that pass the grid connection for each further MW exported. One for imports."""
    weight: Array = field(default_factory=lambda: np.ones(1))
    """Positive. A greater weight is a greater claim."""
    alpha: float = 1.0
    """The aversion to inequality, for rules that have one."""
    levers: Levers | None = None
    """Given only to the built-in rules, while the controls are being chosen."""
    direction: Literal["export", "import", "both"] = "export"
    """Only a built-in rule is ever asked for both at once."""
    connections: pd.DataFrame | None = None
    """A row for each request. `owner`, `agent`, `bus`, `phase`, `customer`, `distance_percent_per_kw` and `size_mw` say
    who and where it is. `granted_export_mwh`, `requested_export_mwh` and the same for import are its history in this
    run. The user's own columns follow.
    """

    def __post_init__(self) -> None:
        object.__setattr__(self, "weight", self.weight * np.ones(len(self.request_mw)))

    def fits(self, grant_mw: Array) -> bool:
        """Whether these grants keep every limit."""
        return bool((self.usage @ grant_mw <= self.room + 1e-12).all())

    def in_order(self, rank: Array | pd.Series) -> Array:
        """Serve the lowest rank first, each as far as it fits. Equal ranks get equal shares, and NaN comes last."""
        ranks = np.nan_to_num(np.asarray(rank, float), nan=np.inf)
        order, grant_mw, room = np.argsort(ranks, kind="stable"), np.zeros(len(ranks)), self.room.copy()
        for group in np.split(order, np.flatnonzero(ranks[order][1:] != ranks[order][:-1]) + 1):
            needed = self.usage[:, group] @ self.request_mw[group]
            share = np.divide(room, needed, out=np.ones(len(room)), where=needed > room).min(initial=1.0)
            grant_mw[group], room = share * self.request_mw[group], np.maximum(room - share * needed, 0.0)
        return grant_mw

    def furthest_along(self, path_mw: Array | LevelPath) -> Array:
        """The last point that fits on a path of rising grants, given as its corners in rows. The first must fit."""
        return self.walk(path_mw)[0]

    def walk(self, path_mw: Array | LevelPath) -> tuple[Array, Array]:
        """That point, and which limits stop the path there."""
        grant_mw, stopping = path_mw[0], np.zeros(len(self.room), bool)
        first, last = 0, len(path_mw) - 1
        while first < last:
            leg = (first + last) // 2
            share, limits = self._advance(path_mw[leg], path_mw[leg + 1])
            if share < 0:
                last = leg
                continue
            grant_mw, stopping = path_mw[leg] + share * (path_mw[leg + 1] - path_mw[leg]), limits
            if share < 1:
                break
            first = leg + 1
        return grant_mw, stopping

    def with_levers(self, usage: Array, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
        """A program's matrix and bounds, with a further column for each lever."""
        if self.levers is None:
            return usage, lower, upper
        levers = self.levers
        return np.hstack([usage, levers.effect]), np.append(lower, levers.lower), np.append(upper, levers.upper)

    def _advance(self, start_mw: Array, end_mw: Array) -> tuple[float, Array]:
        """The share of a straight leg that fits, which is negative if its start does not."""
        spare, rise = self.room - self.usage @ start_mw, self.usage @ (end_mw - start_mw)
        if self.levers is None:
            reach = np.divide(np.maximum(spare, 0.0), rise, out=np.full(len(rise), np.inf), where=rise > 0)
            share = float(reach.min(initial=1.0)) if (spare > -1e-9).all() else -1.0
            return share, reach <= share + 1e-9
        matrix, lower, upper = self.with_levers(rise[:, None], np.zeros(1), np.ones(1))
        try:
            x, worth = maximize(np.eye(1, len(lower))[0], matrix, spare + 1e-9, lower, upper)
        except NoSolutionError:
            return -1.0, spare < 0
        return max(float(x[0]), 0.0), worth > 1e-9


FairnessRule = Callable[[Headroom], Array]
RULES: Registry[FairnessRule] = Registry("fairness rule", "feedermarket.grid.envelopes.rules")


def is_built_in(rule: FairnessRule) -> bool:
    return getattr(rule, "__module__", "").startswith("feedermarket.")


def jain_index(values: Array) -> float:
    """(Σx)² / (n·Σx²): 1 if all are equal, and 1/n if one has everything."""
    return float(values.sum() ** 2 / (len(values) * (values**2).sum())) if values.any() else 1.0


def gini_index(values: Array) -> float:
    """Σ_i Σ_j |x_i - x_j| / (2n·Σx): 0 if all are equal, and 1 - 1/n if one has everything."""
    count = len(values)
    ranks = 2 * np.arange(count) + 1 - count
    return max(float(ranks @ np.sort(values) / (count * values.sum())), 0.0) if values.any() else 0.0


def fairness_indices(received: Array, wanted: Array) -> dict[str, float]:
    """Over the shares of those who wanted something. Empty if nobody did."""
    asking = wanted > 1e-9 * wanted.max(initial=0.0)
    if not asking.any():
        return {}
    shares = np.clip(received[asking] / wanted[asking], 0.0, 1.0)
    return {"jain_index": jain_index(shares), "gini_index": gini_index(shares), "worst_share": float(shares.min())}
