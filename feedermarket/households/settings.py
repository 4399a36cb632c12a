"""A scenario's `households` section. Sizes are in kW and kWh, as a home's owner knows them."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    ValidationInfo,
    model_validator,
)

from feedermarket.core import ceilings
from feedermarket.core.errors import InputError
from feedermarket.core.settings import Efficiency, LoadContext, Name, ProfileName, Settings, Share
from feedermarket.households.readings import MeterReadings
from feedermarket.households.table import HomeTable, read_homes, sites_of
from feedermarket.households.tariff import RetailTariff
from feedermarket.series.source import SeriesSource

Behaviour = Literal["unmanaged", "own_pv_first", "tariff", "dispatched"]
BEHAVIOURS: tuple[str, ...] = get_args(Behaviour)


def _as_pair(value: Any) -> Any:
    return (value, value) if isinstance(value, int | float) else value


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"write the lower end first: [{pair[1]:g}, {pair[0]:g}]")
    return pair


def _as_shares(value: Any) -> Any:
    return {value: 1.0} if isinstance(value, str) else value


def _whole(shares: dict[str, float]) -> dict[str, float]:
    if abs(sum(shares.values()) - 1) > 1e-6:
        raise ValueError(f"the shares add up to {sum(shares.values()):g}, and must add up to 1")
    return shares


Range = Annotated[tuple[NonNegativeFloat, NonNegativeFloat], BeforeValidator(_as_pair), AfterValidator(_rising)]
"""A number, or two between which each home's value is drawn evenly."""


class HomeDevice(Settings):
    share: Share = 0.0
    """Of the drawn homes, those that have one. A table says so home by home."""


class HomePv(HomeDevice):
    kw: Range = (3.0, 10.0)
    profile: ProfileName = "pv_1"


class HomeBattery(HomeDevice):
    """Drawn batteries go to homes with PV first."""

    kwh: Range = (5.0, 13.0)
    kw: Range | None = None
    """Left out, half of `kwh`."""
    efficiency: Efficiency = 0.95
    """Each way."""
    wear_per_kwh: NonNegativeFloat = 0.01
    """For each kWh discharged."""
    initial_soc: Share = 0.2


class HomeEv(HomeDevice):
    """A car leaves full every day, and charges only at home."""

    kw: Range = (7.4, 7.4)
    kwh: Range = (60.0, 60.0)
    daily_kwh: Range = (4.0, 14.0)
    """What it uses on a mean day."""
    leaves_hour: Range = (6.5, 8.5)
    returns_hour: Range = (15.5, 20.0)
    efficiency: Efficiency = 0.92


class HomeHotWater(HomeDevice):
    kw: Range = (3.0, 3.0)
    kwh: Range = (8.0, 14.0)
    """The heat between the coolest water that is of use and the thermostat's cut-out."""
    daily_kwh: Range = (4.0, 8.0)
    loss_share_per_hour: Annotated[float, Field(ge=0, le=0.5)] = 0.006


class HomeHeatPump(HomeDevice):
    kw: Range = (2.0, 4.0)
    """Electric. The building is taken to need all of it at `design_temperature_c`."""
    inertia_hours: Range = (30.0, 70.0)
    """The building's heat capacity over its loss for each kelvin."""
    comfort_c: Range = (19.5, 22.5)
    """The band in which every room is kept. A thermostat holds its middle."""
    design_temperature_c: Annotated[float, Field(ge=-50, le=10)] = -12.0
    flow_temperature_c: Annotated[float, Field(ge=25, le=90)] = 45.0
    carnot_share: Efficiency = 0.45
    outdoor_temperature_c: SeriesSource | None = None
    """Left out, a synthetic Central European year."""

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        if not 15 <= self.comfort_c[0] < self.comfort_c[1] <= 30:
            raise ValueError("`comfort_c` must be two different temperatures between 15 and 30 °C")
        return self


class HouseholdSettings(Settings):
    table: HomeTable | None = None
    """One row a home. Left out, homes are drawn onto the network's customers."""
    count: Annotated[int, Field(gt=0, le=ceilings.HOMES)] | None = None
    """How many homes to draw. Left out, one for each customer."""
    seed: NonNegativeInt = 0
    """Of the drawn sizes and places. It is apart from the scenario's, so that every run of a study has one street."""
    behaviour: Annotated[dict[Behaviour, Share], BeforeValidator(_as_shares), AfterValidator(_whole)] | None = None
    """One, or each with its share of the homes. Left out, `dispatched` under a VPP, and otherwise `own_pv_first`."""
    tariff: RetailTariff | None = None
    """Left out, the day-ahead price with the margins of `incentives.retail`."""
    tariffs: dict[Name, RetailTariff] = {}
    """Others, by the name in a table's column `tariff` or in `tariff_shares`."""
    tariff_shares: dict[Name, Share] = {}
    """Of the homes that name no tariff, those on each of `tariffs`. The rest are on `tariff`."""
    annual_kwh: Range = (2000.0, 5000.0)
    """A home's own load, without the devices below."""
    load_profile: ProfileName = "residential"
    """The shape, and the forecast error, that all homes have in common."""
    variation: Annotated[float, Field(ge=0, le=1)] = 0.5
    """How much loads, trips and hot water differ between homes and days. At 0 every home follows the mean."""
    power_factor: Efficiency = 0.97
    readings: MeterReadings | None = None
    """Smart-meter readings, which replace the modelled load of each home that they name."""
    pv: HomePv = HomePv()
    battery: HomeBattery = HomeBattery()
    ev: HomeEv = HomeEv()
    hot_water: HomeHotWater = HomeHotWater()
    heat_pump: HomeHeatPump = HomeHeatPump()
    unserved_price_per_kwh: PositiveFloat = 1.0
    """What a home loses for each kWh that its car, its hot water or its heating goes without."""
    most_storage_orders: NonNegativeInt = 300
    """Under `nodal_prices` and `integrated`, dispatched homes send a storage order for each store, if they have no more
    stores than this. Otherwise they bid for single products, which is faster and does less well."""
    meter_rows: Literal["device", "home"] | None = None
    """What a row of the table `meter` stands for. Left out, a device up to 1,000 homes, and a home beyond."""

    @model_validator(mode="after")
    def _is_coherent(self, info: ValidationInfo) -> Self:
        if unknown := sorted(set(self.tariff_shares) - set(self.tariffs)):
            raise ValueError(f"`tariff_shares` names '{unknown[0]}', which is not one of `tariffs`")
        if sum(self.tariff_shares.values()) > 1 + 1e-6:
            raise ValueError("`tariff_shares` add up to more than 1")
        if self.table is None:
            return self
        drawn = ["count"] * bool(self.count) + [f"{kind}.share" for kind, each in self.devices.items() if each.share]
        if drawn:
            raise ValueError(f"`{drawn[0]}` is for drawn homes, and a `table` already says what each home has")
        if (locate := LoadContext.of(info).locate) is not None:
            # This gives the network a terminal at each. The scenario's checks list the table's faults.
            with suppress(InputError):
                sites_of(read_homes(self.table), locate)
        return self

    @property
    def devices(self) -> Mapping[str, HomeDevice]:
        return {kind: getattr(self, kind) for kind in ("pv", "battery", "ev", "hot_water", "heat_pump")}
