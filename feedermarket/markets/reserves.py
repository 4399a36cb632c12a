"""Reserve products, and their least-cost purchase and activation."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from feedermarket.core.arrays import Array, fill_in_order
from feedermarket.core.settings import ClockTime, Name, Settings, Share


class ReserveProduct(Settings):
    name: Name
    direction: Literal["up", "down"]
    need_mw: NonNegativeFloat
    upstream_price: NonNegativeFloat = 10.0
    """What the TSO pays outside the feeder, per MW and hour."""
    duration_minutes: PositiveFloat = 30.0
    """How long a store must be able to keep up full activation."""

    @property
    def sign(self) -> float:
        return 1.0 if self.direction == "up" else -1.0


class ReserveSettings(Settings):
    products: tuple[ReserveProduct, ...] = ()
    gate: ClockTime = "11:00"
    """On the day before delivery."""
    activation_share: Share = 0.3
    """The standard deviation of the TSO's call, as a share of the need."""
    activation_correlation_minutes: PositiveFloat = 15.0

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        if len({product.name for product in self.products}) < len(self.products):
            raise ValueError("two reserve products have the same name")
        return self


@dataclass(frozen=True)
class Purchase:
    local_mw: Array
    upstream_mw: float
    price: float
    """The dearest accepted offer's, which every local seller gets."""


def buy_at_least_cost(
    need_mw: float, price: Array, offered_mw: Array, upstream_price: float, upstream_mw: float
) -> Purchase:
    """Minimize Σ price·taken, with Σ taken = need and 0 ≤ taken ≤ offered. One row makes this a merit order."""
    prices = np.append(price, upstream_price)
    taken_mw = fill_in_order(prices, np.append(offered_mw, upstream_mw), need_mw)
    accepted = prices[taken_mw > 1e-9]
    return Purchase(taken_mw[:-1], float(taken_mw[-1]), float(accepted.max()) if len(accepted) else upstream_price)
