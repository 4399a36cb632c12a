"""A market design as data: its gates, products, spreads and settlement period."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveInt, model_validator

from feedermarket.core.arrays import Array
from feedermarket.core.settings import ClockTime, Name, Settings
from feedermarket.series.timegrid import Horizon, TimeGrid


class Spread(Settings):
    """The TSO's quotes lie max(share·|price|, minimum) above and below the upstream price."""

    share: NonNegativeFloat
    minimum: NonNegativeFloat

    def width(self, price: Array) -> Array:
        width: Array = np.maximum(self.share * np.abs(price), self.minimum)
        return width

    def around(self, price: Array) -> tuple[Array, Array]:
        """The price to buy at and the price to sell at."""
        width = self.width(price)
        return price + width, price - width


class Spreads(Settings):
    day_ahead: Spread = Spread(share=0.01, minimum=0.5)
    intraday: Spread = Spread(share=0.04, minimum=2.0)
    real_time: Spread = Spread(share=0.08, minimum=4.0)
    imbalance: Spread = Spread(share=0.25, minimum=15.0)

    def of(self, market: str) -> Spread:
        spread: Spread = getattr(self, market)
        return spread


class Session(Settings):
    """A forward auction that is held for every delivery day."""

    name: Name
    market: Literal["day_ahead", "intraday"]
    gate: ClockTime
    days_ahead: Annotated[int, Field(ge=0, le=1)] = 1
    """1 if the gate is on the day before delivery, 0 if it is on the day itself."""
    product_minutes: PositiveInt = 15
    delivery_from: ClockTime = "00:00"

    @model_validator(mode="after")
    def _closes_before_delivery(self) -> Self:
        if self.days_ahead == 0 and self.gate > self.delivery_from:
            raise ValueError("the gate must not be later than `delivery_from`")
        if self.market == "day_ahead" and (self.days_ahead, self.delivery_from) != (1, "00:00"):
            raise ValueError("a day-ahead session closes the day before and covers the whole day")
        return self

    def gate_step(self, grid: TimeGrid, day: int) -> int:
        return grid.at(day - self.days_ahead, self.gate)

    def products(self, grid: TimeGrid, day: int) -> Horizon:
        return grid.horizon(grid.at(day, self.delivery_from), grid.day_start(day + 1), self.product_minutes)


class MarketSettings(Settings):
    design: str = "european"
    """The preset that fills in the keys left out here."""
    sessions: tuple[Session, ...] = ()
    """The forward auctions. The real-time auction is held for every delivery interval."""
    settlement_minutes: PositiveInt = 15
    price_floor: float = -9999.0
    price_cap: float = 9999.0
    spreads: Spreads = Spreads()

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if self.price_floor >= self.price_cap:
            raise ValueError("`price_floor` must be below `price_cap`")
        if len({session.name for session in self.sessions}) < len(self.sessions):
            raise ValueError("two sessions have the same name")
        if sum(session.market == "day_ahead" for session in self.sessions) > 1:
            raise ValueError("there can be only one day-ahead session")
        return self

    @property
    def day_ahead(self) -> Session | None:
        return next((session for session in self.sessions if session.market == "day_ahead"), None)

    def durations(self) -> dict[str, int]:
        """Lengths in minutes, by key, that must be whole delivery intervals and divide a day."""
        products = {f"sessions.{index}.product_minutes": s.product_minutes for index, s in enumerate(self.sessions)}
        return {"settlement_minutes": self.settlement_minutes, **products}
