"""A market design as data: its gates, products, spreads and settlement period."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from feedermarket.core.arrays import Array
from feedermarket.core.settings import ClockTime, Name, Settings
from feedermarket.markets.auction import PriceRule, Pricing, Rules
from feedermarket.markets.tariffs import TariffSettings
from feedermarket.series.source import SeriesSource
from feedermarket.series.timegrid import Horizon, TimeGrid

CONTINUOUS = "continuous"
"""The session name of the continuous market's trades."""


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
    begins_day_before: bool = False
    """Whether `delivery_from` is on the evening before, so that the session covers more than a day."""
    pricing: Pricing | None = None
    """Left out, the market's."""

    @model_validator(mode="after")
    def _closes_before_delivery(self) -> Self:
        first_delivery = (-int(self.begins_day_before), self.delivery_from)
        if (-self.days_ahead, self.gate) > first_delivery:
            raise ValueError("the gate must not be later than `delivery_from`")
        if first_delivery == (0, "24:00"):
            raise ValueError("`delivery_from` leaves nothing of the day to trade")
        if self.market == "day_ahead" and (self.days_ahead, first_delivery) != (1, (0, "00:00")):
            raise ValueError("a day-ahead session closes the day before and covers the whole day")
        return self

    def gate_step(self, grid: TimeGrid, day: int) -> int:
        return grid.at(day - self.days_ahead, self.gate)

    def products(self, grid: TimeGrid, day: int) -> Horizon:
        """They lie on the day's own grid of products, also where the clocks change, and never before the run."""
        length, end_step = grid.steps_in(self.product_minutes), grid.day_start(day + 1)
        first_step = max(grid.at(day - self.begins_day_before, self.delivery_from), 0)
        if not self.days_ahead or self.begins_day_before:
            # A time that the clocks skip is read as an hour later, which can put a gate after `delivery_from`.
            first_step = max(first_step, self.gate_step(grid, day))
        return grid.horizon(end_step - (end_step - first_step) // length * length, end_step, self.product_minutes)


class ContinuousSettings(Settings):
    """An intraday order book, which every party visits in rounds.

    Members' instructed changes are paid the fair price: the upstream one, or the expected local one where the interface
    is full. An auction's gate clears the book.
    """

    opens: ClockTime = "15:00"
    """On the day before delivery."""
    product_minutes: PositiveInt = 15
    lead_minutes: NonNegativeInt = 30
    """A product's gate closes so long before its delivery."""
    every_minutes: PositiveInt = 60
    """From one round to the next."""
    ahead_hours: Annotated[int, Field(gt=0, le=24)] = 6
    """How far beyond the gate the parties look."""
    patience_rounds: NonNegativeInt = 3
    """For how many rounds before the last a party gives way on its price."""

    @model_validator(mode="after")
    def _reaches_every_product(self) -> Self:
        if max(self.every_minutes, self.product_minutes) > 60 * self.ahead_hours:
            raise ValueError("`ahead_hours` must cover at least one product, and the time between two rounds")
        return self

    def products(self, grid: TimeGrid, now: int) -> Horizon:
        """Those that are traded in a round; perhaps none."""
        length, today = grid.steps_in(self.product_minutes), grid.day_of(now)
        last_day = min(today + (now >= grid.at(today, self.opens)), grid.days - 1)
        first_step = -(-(now + grid.steps_in(self.lead_minutes)) // length) * length
        end_step = min(
            first_step + grid.steps_in(60 * self.ahead_hours) // length * length, grid.day_start(last_day + 1)
        )
        return grid.horizon(max(first_step, 0), max(first_step, end_step, 0), self.product_minutes)


class ImbalanceSettings(Settings):
    pricing: Literal["dual", "single"] = "dual"
    """Whether being short and being long have a price each."""
    price: SeriesSource | None = None
    """The single price. Left out, it is derived from the real-time price."""
    short: SeriesSource | None = None
    """The dual price that is paid for each MWh missing. Left out with `long`, both are derived."""
    long: SeriesSource | None = None

    @model_validator(mode="after")
    def _sources_fit(self) -> Self:
        if list(self.sources) not in ([], ["price"] if self.pricing == "single" else ["short", "long"]):
            raise ValueError("give `price` with `pricing: single`, or both `short` and `long` with `pricing: dual`")
        return self

    @property
    def sources(self) -> dict[str, SeriesSource]:
        given = {"price": self.price, "short": self.short, "long": self.long}
        return {key: source for key, source in given.items() if source is not None}


class MarketSettings(Settings):
    design: str = "european"
    """The preset that fills in the keys left out here."""
    sessions: tuple[Session, ...] = ()
    """The forward auctions. The real-time auction is held for every delivery interval. At most one is day-ahead, and
    no intraday gate comes before it. Products must be whole delivery intervals and planning periods. A gate inside
    an interval closes at its start. With no day-ahead session, members get their awards from a plan at 12:00."""
    continuous: ContinuousSettings | None = None
    settlement_minutes: PositiveInt = 15
    price_floor: float = -9999.0
    price_cap: float = 9999.0
    """Orders at the floor or the cap take any price. A scenario in which the TSO's quotes would reach either is
    refused."""
    price_rule: PriceRule = "midpoint"
    """Which price is taken where a whole range clears an auction."""
    pricing: Pricing = "uniform"
    """For every auction, the real-time one too, unless a session has its own."""
    time_limit_s: PositiveFloat | None = None
    """For an auction's search over blocks. With a limit, results depend on the machine."""
    spreads: Spreads = Spreads()
    upstream_slope_per_mw: NonNegativeFloat = 0.0
    """How much the upstream price rises for each MW that the feeder imports, and falls for each that it exports. It
    is quoted as a staircase, right to 2.5% of the move. Each market starts from the price that earlier trades have
    left, and reserve energy ignores it."""
    imbalance: ImbalanceSettings = ImbalanceSettings()
    tariff: TariffSettings | None = None
    """The network tariff."""

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if self.price_floor >= self.price_cap:
            raise ValueError("`price_floor` must be below `price_cap`")
        if len({session.name for session in self.sessions}) < len(self.sessions):
            raise ValueError("two sessions have the same name")
        if any(session.name in (CONTINUOUS, "real_time") for session in self.sessions):
            raise ValueError(f"a session cannot be named '{CONTINUOUS}' or 'real_time'")
        if sum(session.market == "day_ahead" for session in self.sessions) > 1:
            raise ValueError("there can be only one day-ahead session")
        return self

    @property
    def day_ahead(self) -> Session | None:
        return next((session for session in self.sessions if session.market == "day_ahead"), None)

    @property
    def markets(self) -> list[str]:
        """The energy markets that this design has."""
        forward = {session.market for session in self.sessions} | ({"intraday"} if self.continuous else set())
        return sorted({*forward, "real_time"})

    def rules(self, session: str, solver: str) -> Rules:
        pricing = next((each.pricing for each in self.sessions if each.name == session), None) or self.pricing
        return Rules(self.price_rule, self.price_floor, self.price_cap, pricing, self.time_limit_s, solver)

    def durations(self) -> dict[str, int]:
        """Lengths in minutes, by key, that must be whole delivery intervals and divide a day."""
        products = {f"sessions.{index}.product_minutes": s.product_minutes for index, s in enumerate(self.sessions)}
        if self.continuous is not None:
            products |= {
                f"continuous.{key}": getattr(self.continuous, key) for key in ("product_minutes", "every_minutes")
            }
        return {"settlement_minutes": self.settlement_minutes, **products}
