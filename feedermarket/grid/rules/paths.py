"""Rules that raise all grants together, along one path, until a limit binds."""

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.grid.fairness import RULES, Headroom


@RULES.register("proportional")
def proportional(headroom: Headroom) -> Array:
    """The same share of each request."""
    return headroom.furthest_along(np.outer([0.0, 1.0], headroom.request_mw))


@RULES.register("equal")
def equal(headroom: Headroom) -> Array:
    """One cap for all, each limited by its own request."""
    caps_mw = np.unique(np.append(headroom.request_mw, 0.0))
    return headroom.furthest_along(np.minimum(caps_mw[:, None], headroom.request_mw))
