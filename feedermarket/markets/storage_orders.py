"""Orders that are cleared across products: stores, and the connections that they share with other devices.

Energies are for one period, and the period is an array's last axis. Selling is positive.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

import numpy as np

from feedermarket.core.arrays import Array

Part = TypeVar("Part")


@dataclass(frozen=True)
class StorageOrders:
    """By store. It sells what it discharges and buys what it charges, in whichever periods suit the auction."""

    site: Array
    charge_mwh: Array
    discharge_mwh: Array
    floor_mwh: Array
    ceiling_mwh: Array
    """These two hold at a period's end."""
    use_mwh: Array
    shortfall_price: Array
    """For each MWh by which a floor or a ceiling is missed."""
    held_mwh: Array
    """The sale that it keeps to among equal outcomes."""
    opening_mwh: Array
    charge_efficiency: Array
    discharge_efficiency: Array
    cycle_cost: Array
    """For each MWh discharged."""
    end_edges_mwh: Array
    end_value: Array
    """What a MWh is worth after the last period, between each pair of those rising energies. Falling."""
    retention: Array = field(default_factory=lambda: np.ones(0))
    """The share of its energy that is left after each period. Left out, all of it."""
    charge_factor: Array = field(default_factory=lambda: np.ones(0))
    """What multiplies its `charge_efficiency` in each period, as the weather does a heat pump's. Left out, 1."""

    def __post_init__(self) -> None:
        for name in ("retention", "charge_factor"):
            if not getattr(self, name).size:
                object.__setattr__(self, name, np.ones(self.use_mwh.shape))

    @staticmethod
    def none(periods: int, segments: int) -> "StorageOrders":
        shapes = [(0, periods)] * 7 + [(0,)] * 4 + [(0, segments + 1), (0, segments)]
        return StorageOrders(np.zeros(0, int), *map(np.zeros, shapes))


@dataclass(frozen=True)
class SiteSteps:
    """Orders for one period that count against a site's limits. A negative volume is a purchase."""

    site: Array
    period: Array
    volume_mwh: Array
    price: Array

    @staticmethod
    def none() -> "SiteSteps":
        return SiteSteps(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class Sites:
    """By connection. Its meter shows `base_mwh` plus what its stores and steps sell."""

    zone: Array
    base_mwh: Array
    lowest_mwh: Array
    highest_mwh: Array
    """These two limit the meter."""
    import_price: Array
    export_price: Array
    """What each MWh through the meter costs its owner beside the auction's price. Their sum is not negative."""
    bill: Array
    """The number of each period's billing period, from 0."""
    paid_peak_mwh: Array
    peak_price: Array
    """For each MWh by which a billing period's highest import in one period tops the peak that is already paid for."""

    @staticmethod
    def unlimited(zone: Array, periods: int) -> "Sites":
        zeros = np.zeros((len(zone), periods))
        return Sites(zone, zeros, zeros - np.inf, zeros + np.inf, zeros, zeros, zeros.astype(int), zeros, zeros)


@dataclass(frozen=True)
class LinkedOrders:
    sites: Sites
    stores: StorageOrders
    steps: SiteSteps

    @property
    def periods(self) -> int:
        return int(self.sites.base_mwh.shape[1])

    @staticmethod
    def join(parts: Sequence["LinkedOrders"]) -> "LinkedOrders":
        firsts = np.cumsum([0, *(len(part.sites.zone) for part in parts)])
        placed = list(zip(parts, firsts.tolist(), strict=False))
        return LinkedOrders(
            stacked([part.sites for part in parts]),
            stacked([replace(part.stores, site=part.stores.site + first) for part, first in placed]),
            stacked([replace(part.steps, site=part.steps.site + first) for part, first in placed]),
        )


@dataclass(frozen=True)
class LinkedSales:
    site_mwh: Array
    store_mwh: Array
    cost: float
    """What the sales cost their owners, less the value of the energy that they gain by the end."""


def stacked(parts: Sequence[Part]) -> Part:
    """Dataclasses of arrays, one after the other."""
    first: Any = parts[0]
    joined: Part = type(first)(
        *(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(first))
    )
    return joined
