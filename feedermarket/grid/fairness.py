"""What a fairness rule is: a function that shares linear headroom among requests in one direction."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.core.registry import Registry


@dataclass(frozen=True)
class Headroom:
    """A rule returns a grant for each request, with 0 ≤ grant ≤ request_mw and usage·grant ≤ room."""

    request_mw: Array
    usage: Array
    """A row for each network limit and a column for each request. Never negative."""
    room: Array
    """Never negative, so granting nothing always fits."""
    delivery: Array
    """The MW that pass the grid connection for each further MW exported. One for imports."""

    def fits(self, grant_mw: Array) -> bool:
        return bool((self.usage @ grant_mw <= self.room + 1e-12).all())

    def furthest_along(self, path_mw: Array) -> Array:
        """The last point that fits on a path of rising grants, given as its corners in rows. The first must fit."""
        used = path_mw @ self.usage.T
        over = (used > self.room + 1e-12).any(1)
        if not over.any():
            last: Array = path_mw[-1]
            return last
        corner = int(over.argmax())
        rise = used[corner] - used[corner - 1]
        share = ((self.room - used[corner - 1])[rise > 0] / rise[rise > 0]).min()
        grant: Array = path_mw[corner - 1] + np.clip(share, 0, 1) * (path_mw[corner] - path_mw[corner - 1])
        return grant


FairnessRule = Callable[[Headroom], Array]
RULES: Registry[FairnessRule] = Registry("fairness rule", "feedermarket.grid.rules")
