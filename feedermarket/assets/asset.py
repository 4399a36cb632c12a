"""What an asset is.

An asset sits at one bus. Its injection has an inflexible part, which belongs to the DSO's base case, and a controllable
part, made of one or more units, which envelopes limit. Arrays over units and periods have the period last.
"""

import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny

from feedermarket.assets.reserve import Frame as Frame
from feedermarket.assets.reserve import ReserveDuty as ReserveDuty
from feedermarket.assets.reserve import ReserveLimits, ReserveTerms
from feedermarket.assets.reserve import reserve_of as reserve_of
from feedermarket.compat.attributes import FormerName
from feedermarket.core.arrays import Array
from feedermarket.core.places import Placed
from feedermarket.core.registry import Registry
from feedermarket.core.settings import Bus, Name
from feedermarket.optimize.program import BlockView
from feedermarket.series.profiles import Profiles
from feedermarket.series.timegrid import Horizon, TimeGrid

_TIE_SHARE, _KEEP_SHARE, _PENALTY_FACTOR = 1e-5, 1e-4, 100.0


@dataclass(frozen=True)
class Site:
    """What an asset is built from."""

    owner: str
    """The name of the VPP or the member."""
    time_grid: TimeGrid
    """The run's clock."""
    profiles: Profiles
    """`profiles[name]` is a `Signal`."""
    seed: int
    """The scenario's, for `core.randomness.stream`."""
    warn: Callable[[str], None] = warnings.warn
    """Adds a warning to the run."""

    grid = FormerName("time_grid")


class AssetSettings(Placed):
    """An asset's keys in the scenario. A subclass adds its own as pydantic fields."""

    kind: str
    """Its registered name, or `module:name` for your own."""
    name: Name
    """Unique among its owner's assets."""
    bus: Bus
    """On an unbalanced network, a bus's name; it may be left out for a `customer`."""
    customer: Name | None = None
    """On an unbalanced network: the load at whose terminals this is connected."""
    phase: int | None = None
    """On an unbalanced network: one phase of the bus or customer. Left out, power is spread evenly over all."""

    def create(self, site: Site) -> Sequence["Asset"]:
        """The assets that these settings stand for. Usually there is one."""
        raise NotImplementedError


ASSETS: Registry[type[AssetSettings]] = Registry("asset kind", "feedermarket.assets")
AnyAsset = Annotated[SerializeAsAny[AssetSettings], BeforeValidator(ASSETS.parse)]


@dataclass(frozen=True)
class Outlook:
    """What changes from one solve to the next."""

    now: int
    """The present step."""
    horizon: Horizon
    """The periods of the plan."""
    price: Array
    """The expected price in each period, between buying and selling."""
    real_time: bool = False
    """True for the short problem that follows the adopted plan and fixes the next interval's set-points."""
    margins: tuple[float, float] = (0.0, 0.0)
    """The shares of flexibility held back against a shortfall and against a surplus."""
    held: Array | bool = False
    """The periods in which the margins bind."""
    deviation_prices: tuple[Array, Array] | None = None
    """For an owner that tracks a target: what it pays for falling short, and gets for going over."""
    typical_price: float = 0.0
    """The size of recent prices. Left out, that of `price`."""
    price_cap: float = 0.0
    """The market's."""

    @property
    def price_scale(self) -> float:
        """What tolerances and penalties are shares of, so that no result depends on the currency."""
        return self.typical_price or float(np.abs(self.price).mean()) or 1.0

    @property
    def penalty_price(self) -> float:
        """Above any price and any device's cost. What a plan must not break costs a multiple of it."""
        return max(self.price_cap, _PENALTY_FACTOR * self.price_scale)

    @property
    def tie_break(self) -> float:
        """A cost per MWh that only chooses between equal plans. Welfare does not count it."""
        return _TIE_SHARE * self.price_scale

    @property
    def keep_cost(self) -> float:
        """The same, for leaving a position or a schedule. It outweighs every other such cost."""
        return _KEEP_SHARE * self.price_scale


@dataclass(frozen=True)
class AssetPlan:
    """One asset's part of a plan."""

    power_mw: Array
    """By unit and period."""
    reserve_mw: Array | None = None
    """By product, unit and period."""
    details: dict[str, Array] = field(default_factory=dict)
    """Whatever else the asset wants back when the plan is adopted."""
    steering_cost: float = 0.0
    """The part of the objective that steers the plan but that nobody pays."""


@dataclass(frozen=True)
class Flexibility:
    """Moves away from a plan, by step, unit and period. Up is more injection; all sizes are positive.

    An up price is the least that the move must earn. A down price is the most that the move is worth paying.
    """

    up_mw: Array
    """How much more it could inject."""
    up_price: Array
    """Per MWh."""
    down_mw: Array
    """How much less it could inject."""
    down_price: Array
    """Per MWh."""


class Asset:
    """A device. The defaults describe one that does nothing.

    One that cannot be controlled needs only `fixed_forecast_mva` and `fixed_mva`. One that has the methods of a
    protocol in `assets.capabilities` can also serve the contracts that need it, such as restart.
    """

    units = 0
    """How many parts it has that take a set-point, such as the vehicles of a fleet."""
    offers_reserve = False
    """Whether its block has reserve variables."""
    reserve_terms: ReserveTerms | None = None
    reserve_limits: ReserveLimits | None = None
    """Set by `formulate`, where the asset has terms and its owner sells reserve."""
    links_reserve = False
    """True where no period's output limits another's, so that an auction can choose between energy and reserve."""
    ramp_mw_per_s: float | None = None
    unpaid = 0.0
    """What its operator owes the plant's owner under a contract, since the day began."""
    derating = (1.0, 0)
    """The share of its power that a cloud or a failure leaves it, and the step at which that ends."""
    failed_until = 0
    """The first step that a failure known to its owner does not wholly cover."""
    reversed_mw: Array | None = None
    """By unit, under regulation: the mean flow against the present interval's net direction, which the meter hides."""
    lost_share = 0.0
    """What such an event truly takes of its power in the present interval."""
    curtailed_mw = 0.0
    """What the weather gave in the last interval, and it did not inject."""
    store_mwh = 0.0
    """The energy that reserve margins are a share of."""

    def __init__(self, settings: AssetSettings) -> None:
        self.name, self.kind, self.bus = settings.name, settings.kind, settings.bus
        self.tally: defaultdict[str, Array] = defaultdict(_empty_tally)
        """Since the day began, by item: energy in MWh, and its real cost."""

    def describe(self) -> dict[str, float]:
        """Extra columns for the `assets` table."""
        return {}

    @property
    def stored_mwh(self) -> float:
        """NaN for a device that stores nothing."""
        return float("nan")

    # What the owner expects

    def available_share(self, horizon: Horizon) -> Array | float:
        """The share of its power that its owner expects a cloud or a failure to leave it."""
        share, end_step = self.derating
        return 1.0 if end_step <= horizon.first_step else np.where(horizon.starts < end_step, share, 1.0)

    def fixed_forecast_mva(self, now: int, horizon: Horizon) -> Array | complex:
        """The forecast of its inflexible injection, as complex power by period."""
        return 0j

    def request_mw(self, now: int, horizon: Horizon, quantile: float) -> tuple[Array | float, Array | float]:
        """The most that the controllable part could inject, and the most that it could take."""
        return 0.0, 0.0

    # Its part of the owner's problem, used only when it has units

    def formulate(self, block: Any, frame: Frame) -> None:
        """Add variables and constraints to a Pyomo block, with the total injection as `block.power[t]`.

        Where the frame has reserves and the asset offers them, also call `assets.reserve.add_reserve`. The block is
        compiled once, so later changes to it have no effect, except as follows:

        - An `Objective` is added to the owner's cost, or subtracted if it is maximized. Writing a view's `cost`
          replaces that variable's part of it.
        - A number or a `Param` in a constraint moves to the row's bound, so `pin` replaces it.
        - A fixed variable stays a variable, with equal bounds, unless it multiplies another. Then it counts as a
          `Param`.
        - Changing a mutable `Param` or a fixed variable's value compiles the problem again, which is slow. A number
          that is changed both in that way and through a view is refused.
        """

    def switch(self, block: Any) -> Any:
        """Its block's binary `on[t]`, if it is one machine. None if it cannot be switched off as a whole."""
        return block.component("on")

    def compiled(self, view: BlockView) -> None:
        """Called once, when the problem has been compiled."""

    def prepare(self, view: BlockView, outlook: Outlook) -> None:
        """Write bounds and costs. Injecting nothing must stay feasible."""

    def plan(self, view: BlockView, outlook: Outlook) -> AssetPlan:
        """Read its part of the solution."""
        raise NotImplementedError

    def room(self, view: BlockView, outlook: Outlook, plan: AssetPlan) -> Flexibility:
        """In real time, every move open in the first period. Otherwise, moves that are safe in any mix of periods."""
        raise NotImplementedError

    def adopt(self, view: BlockView, outlook: Outlook, plan: AssetPlan, take_price: Array, give_price: Array) -> None:
        """Take the long plan just solved as the guide for real time.

        The prices are what one MWh less, and one MWh more, of injection at this bus is worth to the owner.
        """

    # What really happens

    def fixed_mva(self, step: int) -> complex:
        """Its true inflexible injection."""
        return 0j

    def follow(self, step: int, setpoint_mw: Array) -> Array:
        """What each unit would really inject for a set-point. It may then still be scaled toward zero."""
        return setpoint_mw

    def follow_mvar(self, step: int, setpoint_mvar: float, power_mw: float) -> float:
        """The reactive power that it would really inject for a set-point, beside its active power."""
        return setpoint_mvar

    def deliver(self, step: int, power_mw: Array) -> None:
        """Advance by one interval, and tally its costs."""

    def note_call(self, moved_mw: Array) -> None:
        """Told how far reserve activation moved each unit in the interval just delivered."""

    def count_stored(self, gain_mwh: float, reference_price: float) -> None:
        """Tally a day's gain in stored energy as a negative cost. A store of heat or fuel has its own worth."""
        self.count("stored", gain_mwh, -reference_price)

    def count(self, item: str, energy_mwh: float, price: float = 0.0) -> None:
        """Tally energy under an item of the table `costs`. Its price makes it a real cost, which welfare counts."""
        if energy_mwh:
            tally = self.tally[item]
            tally[0] += energy_mwh
            tally[1] += energy_mwh * price


def _empty_tally() -> Array:
    return np.zeros(2)
