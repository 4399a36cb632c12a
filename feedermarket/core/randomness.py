"""Random streams keyed by seed and name, so that no draw depends on who else draws."""

from hashlib import sha256
from itertools import accumulate

import numpy as np

from feedermarket.core.arrays import Array


def stream(seed: int, *names: str) -> np.random.Generator:
    key = int.from_bytes(sha256(repr(names).encode()).digest()[:16], "big")
    return np.random.default_rng([seed, key])


def correlated_noise(generator: np.random.Generator, length: int, correlation: float) -> Array:
    """A standard normal AR(1) path: z[t] = ρ·z[t-1] + √(1 - ρ²)·ε[t]. A longer path extends a shorter one."""
    shocks = generator.standard_normal(length)
    shocks[1:] *= np.sqrt(1 - correlation**2)
    return np.fromiter(accumulate(shocks.tolist(), lambda last, shock: correlation * last + shock), float, length)
