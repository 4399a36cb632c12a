"""What an incentive scheme is: its settings, the prices that it promises a member, and the statements that follow."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    ModelWrapValidatorHandler,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    ValidationInfo,
    field_serializer,
    field_validator,
    model_validator,
)

from feedermarket.core import own_settings
from feedermarket.core.arrays import Array
from feedermarket.core.registry import Registry
from feedermarket.core.settings import Settings, Share
from feedermarket.incentives.pool import Pool
from feedermarket.incentives.statements import MemberDay, Statement
from feedermarket.settlement.imbalance import ImbalancePrices

SCHEMES: "Registry[type[Scheme]]" = Registry("incentive scheme", "feedermarket.incentives.schemes")
MarginRule = Literal["learner", "step", "fixed"]
LARGEST_EXACT_GROUP = 12
"""The most members for which every coalition is valued."""


class RetailSettings(Settings):
    """What a member would pay and get outside the VPP."""

    buy_margin: NonNegativeFloat = 40.0
    """Above wholesale, per MWh."""
    sell_margin: NonNegativeFloat = 30.0
    """Below wholesale, per MWh."""
    flat_buy_price: float | None = None
    """A flat tariff in place of wholesale plus `buy_margin`."""
    flat_sell_price: float | None = None

    @model_validator(mode="after")
    def _buys_above_selling(self) -> Self:
        buy, sell = self.flat_buy_price, self.flat_sell_price
        if buy is not None and sell is not None and buy < sell:
            raise ValueError("`flat_buy_price` is below `flat_sell_price`, which is a negative retail margin")
        return self

    def prices(self, wholesale: Array) -> tuple[Array, Array]:
        """The prices to buy at and to sell at. Selling never earns more than buying costs."""
        flat_buy, flat_sell = self.flat_buy_price, self.flat_sell_price
        buy = wholesale + self.buy_margin if flat_buy is None else np.full(len(wholesale), flat_buy)
        return buy, np.minimum(wholesale - self.sell_margin if flat_sell is None else flat_sell, buy)

    def gaps(self, wholesale: Array) -> tuple[Array, Array]:
        """How much worse retail is than wholesale, to buy and to sell. Zero where a flat tariff is better."""
        buy, sell = self.prices(wholesale)
        return np.maximum(buy - wholesale, 0.0), np.maximum(wholesale - sell, 0.0)


class IncentiveSettings(Settings):
    scheme: Annotated[str, AfterValidator(SCHEMES.check_name)] = "pricing_function"
    scheme_settings: dict[str, Any] = Field(default={}, validate_default=True, exclude=True)
    """For a scheme of your own. Usually written with its name, as in `scheme: {kind: NAME, per_mwh: 3}`."""
    retail: RetailSettings = RetailSettings()
    members_plan_against: Literal["scheme", "retail"] = "scheme"
    """With `retail`, as in Lee and Won (2021), members plan alike under every scheme, which then only moves money."""
    offers: Literal["limits", "ranges"] = "limits"
    """What a member offers a day ahead. With `ranges`, as in Lee and Won (2021), the VPP may put each period anywhere
    between the member's plan and that plan with its batteries at rest, which can promise energy that is not there."""
    last_gate: Literal["day_ahead", "intraday", "real_time"] = "real_time"
    """The last round in which a member talks to its VPP. After it the VPP sees only its meter, one interval late."""
    restating: bool = True
    """Whether a member may restate its baseline at a later session's price, in place of deviating from it. Members
    that plan against retail never do."""
    smallest_bid_mw: PositiveFloat | None = None
    """The floor under the bid in the error rate, and the least shrinking of a range that counts. Left out, 1% of the
    most that the member offered or metered that day."""
    slope_ends_at: Literal["retail", "flat_price"] = "retail"
    """How far a sloped pricing function can go. With `flat_price`, narrowing a range never worsens a member's price."""
    fee_per_day: NonNegativeFloat | None = None
    """What each member pays under `fixed_fee`. Left out, 5% of the retail margin on its first day's energy."""
    community_fee: NonNegativeFloat = 0.0
    """What the DSO gets for each MWh that is matched inside an energy community."""
    exact_shapley_members: Annotated[int, Field(ge=0, le=LARGEST_EXACT_GROUP)] = 8
    """Shapley values are sampled in a VPP with more members than this."""
    shapley_samples: Annotated[int, Field(ge=2, le=100_000)] = 100
    """Random orders of joining for each day. Each is also used backwards."""
    margin_rule: MarginRule = "learner"
    """How members change their reserve margins, unless a member says otherwise."""
    margin_step: PositiveFloat = 0.1
    """For `step`: the share of a day's shortfall or surplus energy by which a member widens its margin."""
    acceptable_penalty_share: Share = 0.01
    """For `step`: margins stay while errors cost no more than this share of the member's gain over retail."""
    learning_step: Annotated[float, Field(gt=0, le=1)] = 0.04
    """For `learner`: the most that a margin moves in a day."""
    leave_after_days: PositiveInt | None = None
    """A member leaves once retail would have paid it more over this many days together. Left out, none leaves."""
    repeat_day: bool = False
    """Run the same day again and again, carrying over only prices and margins. The results are the last iteration's."""
    stopping_tolerance: PositiveFloat = 0.001
    """For `repeat_day`: stop when no member's error rate has changed by this much."""
    max_iterations: Annotated[int, Field(ge=1, le=1000)] = 30

    def talks_in(self, market: str) -> bool:
        """Whether members take part in a round. A pre-dispatch belongs to real time."""
        return self.last_gate == "real_time" or market in ("day_ahead", self.last_gate)

    @model_validator(mode="wrap")
    @classmethod
    def _split_scheme(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        return handler(own_settings.name_apart(data, "scheme"))

    @field_validator("scheme_settings")
    @classmethod
    def _fit_the_scheme(cls, settings: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        return own_settings.checked(SCHEMES, "scheme", settings, info)

    @field_serializer("scheme")
    def _join_scheme(self, name: str) -> Any:
        return own_settings.written(name, self.scheme_settings)


@dataclass(frozen=True)
class MemberPrices:
    """The prices that a member expects in each period, and so optimizes against."""

    award_buy: Array
    """What it pays for each MWh that it is awarded to take."""
    award_sell: Array
    """What it gets for each MWh that it is awarded to give."""
    deviation_buy: Array
    """What it pays for each MWh by which it falls short of its target."""
    deviation_sell: Array
    """What it gets for each MWh beyond its target."""

    @property
    def penalty(self) -> Array:
        """What a MWh of deviation costs, as the mean of the two directions."""
        penalty: Array = (self.deviation_buy - self.deviation_sell) / 2
        return penalty


@dataclass(frozen=True)
class PriceOutlook:
    """What a VPP expects when it tells a member its terms, by period."""

    hour: Array
    """The local hour of the day."""
    wholesale: Array
    """The day-ahead price."""
    real_time: Array
    """The real-time price."""
    imbalance: ImbalancePrices
    """The VPP's own imbalance prices."""

    def terms_with(self, spread_share: float) -> MemberPrices:
        """Wholesale for the award, and for deviations the real-time price with a share of the imbalance spread."""
        short, long = self.imbalance.short - self.real_time, self.imbalance.long - self.real_time
        return MemberPrices(
            self.wholesale, self.wholesale, self.real_time + spread_share * short, self.real_time + spread_share * long
        )


@dataclass(frozen=True)
class Shares:
    """A sharing rule's split of a day's imbalance cost: by member, and last the VPP's own part."""

    cost: Array
    standard_error: Array | float = 0.0


@dataclass(frozen=True)
class Settlement:
    """What a scheme pays for one day."""

    statements: list[Statement]
    """One for each member, in the order given."""
    shares: Shares | None = None
    """Only for a rule that shares the VPP's imbalance cost."""


class Scheme:
    """How a VPP pays its members. Each VPP has its own instance.

    Each parameter of a subclass's `__init__` after the first is a setting, as for a fairness rule.
    """

    has_members: ClassVar[bool] = True
    """False where everyone stays with the retailer."""
    largest_group: ClassVar[int | None] = None
    """The most members that one VPP may have."""
    warm_up_days: ClassVar[int] = 1
    """The days that a study runs before a sampled day, so that it sees the scheme as it is once it has learned."""

    def __init__(self, settings: IncentiveSettings) -> None:
        self.settings = settings

    def terms(self, member: str, outlook: PriceOutlook) -> MemberPrices:
        """The prices that a member should expect, and will optimize against."""
        raise NotImplementedError

    def award(self, member: str, day: int) -> None:
        """The member's award for a day has just been fixed, and with it the prices promised for that day."""

    def settle(self, days: Sequence[MemberDay], pool: Pool) -> Settlement:
        """Called after midnight, with each member's day."""
        raise NotImplementedError


def paper_terms(retail: RetailSettings, outlook: PriceOutlook) -> MemberPrices:
    """Plan against retail, and keep to the schedule as if a deviation lost the retail margin as well."""
    buy_gap, sell_gap = retail.gaps(outlook.wholesale)
    imbalance = outlook.imbalance
    return MemberPrices(*retail.prices(outlook.wholesale), imbalance.short + buy_gap, imbalance.long - sell_gap)
