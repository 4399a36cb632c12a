"""Keeping Python's search for reference cycles from slowing a run."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

_NEW_OBJECTS = 200_000


@contextmanager
def rare_collections() -> Iterator[None]:
    """Imports and Pyomo models make millions of objects that stay. By default each is searched again and again."""
    thresholds = gc.get_threshold()
    if thresholds[0]:
        gc.set_threshold(max(thresholds[0], _NEW_OBJECTS), *thresholds[1:])
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def skip_last_collection() -> None:
    """For a process of our own, which would otherwise take a second to end."""
    atexit.register(gc.freeze)
