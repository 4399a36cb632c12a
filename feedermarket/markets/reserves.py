"""Reserve products as data, their presets, and their least-cost purchase."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from feedermarket.core.arrays import Array, fill_in_order
from feedermarket.core.errors import suggest
from feedermarket.core.settings import ClockTime, Name, Settings, Share
from feedermarket.markets.regulation import RegulationSettings
from feedermarket.markets.reserve_presets import PRESETS
from feedermarket.series.source import SeriesSource


class ReserveProduct(Settings):
    name: Name
    direction: Literal["up", "down"]
    response_seconds: PositiveFloat = 300.0
    """How soon the whole of it must be there. A unit holds no more than it can ramp in this time."""
    duration_minutes: PositiveFloat = 30.0
    """How long a store must be able to keep up full activation."""
    need_mw: SeriesSource | None = None
    """A number or a series."""
    need_load_share: NonNegativeFloat | None = None
    """A need that is a share of the feeder's forecast inflexible load. It adds to `need_mw`."""
    order: int = 0
    """Products are activated from the lowest order up, and as listed where it is equal."""
    upstream_price: SeriesSource = SeriesSource(constant=10.0)
    """What the TSO pays outside the feeder, per MW and hour. Sellers forecast it."""
    upstream_limit_mw: NonNegativeFloat | None = None
    """The most that can be bought outside the feeder. Left out, there is no limit."""
    shortfall_price: PositiveFloat = 1000.0
    """What each MW and hour of unmet need costs. Nothing dearer is bought."""
    shares_headroom: bool = False
    """Such products follow one another in an event, so one MW of headroom backs all of them in a direction."""
    regulates: bool = False
    """Whether it follows the four-second signal inside the windows of `regulation`."""

    @model_validator(mode="after")
    def _has_a_need(self) -> Self:
        if self.need_mw is None and self.need_load_share is None:
            raise ValueError("a reserve product needs `need_mw` or `need_load_share`")
        return self

    @property
    def sign(self) -> float:
        return 1.0 if self.direction == "up" else -1.0


class ReserveSettings(Settings):
    preset: str | None = None
    """Fills in the keys left out here. An entry of `products` then changes the preset's product of that name."""
    products: tuple[ReserveProduct, ...] = ()
    clearing: Literal["sequential", "co_optimized"] = "sequential"
    """Whether the day-ahead purchase is made at `gate`, or together with the day-ahead energy auction."""
    gate: ClockTime | None = "11:00"
    """On the day before delivery. With null, reserve is bought only every `repeat_minutes`."""
    repeat_minutes: PositiveInt | None = None
    """The purchase is made again for each span of this length, on new forecasts. Only the changes are traded."""
    repeat_lead_minutes: Annotated[int, Field(ge=0, le=720)] = 0
    """How long before its span a repeated purchase is made."""
    activation_share: Share = 0.3
    """The standard deviation of the TSO's seeded call, as a share of the need."""
    activation_correlation_minutes: PositiveFloat = 15.0
    call_share: SeriesSource | None = None
    """The TSO's call in place of the seeded one, from -1 for all down reserve to 1 for all up reserve."""
    non_delivery_price: NonNegativeFloat = 200.0
    """Charged for each MWh that is called and not delivered, on top of the imbalance that it causes."""
    unavailability_factor: NonNegativeFloat = 2.0
    """Capacity that is sold and not held is charged this many times its price."""
    regulation: RegulationSettings = RegulationSettings()

    @model_validator(mode="before")
    @classmethod
    def _over_preset(cls, keys: Any) -> Any:
        if not isinstance(keys, Mapping) or not isinstance(keys.get("preset"), str):
            return keys
        if keys["preset"] not in PRESETS:
            raise ValueError(f"unknown reserve preset '{keys['preset']}'; {suggest(keys['preset'], PRESETS)}")
        preset, given = PRESETS[keys["preset"]], keys.get("products", ())
        if isinstance(given, Mapping):  # what a dotted key such as products.up.need_mw makes where there is no list
            given = [{"name": name, **each} if isinstance(each, Mapping) else each for name, each in given.items()]
        if not isinstance(given, list | tuple) or not all(isinstance(product, Mapping) for product in given):
            return {**preset, **keys}
        known = {product["name"]: product for product in preset["products"]}
        place = {name: index for index, name in enumerate(known)}
        # The given ones come first, so that an error names their place in the file. `order` keeps the sequence.
        names = [str(product.get("name")) for product in given]
        changed = [
            {"order": place.get(name, len(place)), **known.get(name, {}), **product}
            for name, product in zip(names, given, strict=True)
        ]
        kept = [{"order": place[name], **product} for name, product in known.items() if name not in names]
        return {**preset, **keys, "products": changed + kept}

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if len({product.name for product in self.products}) < len(self.products):
            raise ValueError("two reserve products have the same name")
        if self.gate is None and self.repeat_minutes is None and self.clearing == "sequential":
            raise ValueError("with no `gate`, reserve needs `repeat_minutes`")
        return self

    @property
    def buys_day_ahead(self) -> bool:
        return self.gate is not None or self.clearing == "co_optimized"

    def repeats_in_real_time(self, step_minutes: int, period_minutes: int) -> bool:
        """Whether sellers offer into a repeated purchase from their short problem, and not from their long plan."""
        every_interval = (self.repeat_minutes, self.repeat_lead_minutes) == (step_minutes, 0)
        return every_interval or bool((self.repeat_minutes or 0) % period_minutes)


@dataclass(frozen=True)
class Purchase:
    local_mw: Array
    upstream_mw: float
    shortfall_mw: float
    price: float
    """The dearest accepted offer's, or the shortfall price where the need is not met. Every local seller gets it."""


def buy_at_least_cost(
    need_mw: float,
    price: Array,
    offered_mw: Array,
    upstream_price: float,
    upstream_mw: float,
    shortfall_price: float = np.inf,
    local_limit_mw: float = np.inf,
) -> Purchase:
    """The TSO meets its need for each reserve product and period from local offers and from upstream, at the least
    cost.

        minimize    Σ price·taken + shortfall price·shortfall
        subject to  Σ taken + shortfall = need        0 ≤ taken ≤ offered
                    Σ taken from local sellers ≤ the interface's room

    This is a merit order, and every local seller gets the dearest price accepted. Where the interface binds, that is
    the dearest local price.
    """
    limited = offered_mw.sum() > local_limit_mw
    if limited:
        offered_mw = fill_in_order(price, offered_mw, local_limit_mw)
    prices = np.append(price, [upstream_price, np.nextafter(shortfall_price, np.inf)])
    taken_mw = fill_in_order(prices, np.append(offered_mw, [upstream_mw, need_mw]), need_mw)
    accepted = taken_mw > 1e-9
    if limited and accepted[:-2].any() and taken_mw[:-2].sum() > local_limit_mw - 1e-9:
        accepted[-2:] = False
    highest = min(float(prices[accepted].max()), shortfall_price) if accepted.any() else upstream_price
    return Purchase(taken_mw[:-2], float(taken_mw[-2]), float(taken_mw[-1]), highest)
