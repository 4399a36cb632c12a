"""The settings of an energy hub: its carriers, and the converters between them and electricity."""

from collections.abc import Mapping, Sequence
from typing import Literal, Self

from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from feedermarket.assets.commitment import CommitmentSettings
from feedermarket.core.errors import suggest
from feedermarket.core.settings import Name, ProfileName, Settings, Share

_USUAL_EFFICIENCY = {
    "electrolyser": 0.7,
    "fuel_cell": 0.55,
    "turbine": 0.35,
    "chp": 0.38,
    "heat_pump": 3.0,
    "boiler": 0.9,
}
_BURNS_GAS = ("chp", "boiler")


class CarrierSettings(Settings):
    """One carrier at one bus. Its energy is in MWh, and its prices are per MWh."""

    capacity_mwh: NonNegativeFloat = 0.0
    initial_soc: Share = 0.5
    loss_share_per_hour: Share = 0.0
    demand_mw: NonNegativeFloat = 0.0
    """Where its profile is 1."""
    demand_profile: ProfileName = "flat"
    unserved_price: PositiveFloat = 3000.0
    inflow_mw: NonNegativeFloat = 0.0
    """What arrives for nothing, such as a river or waste heat, where its profile is 1."""
    inflow_profile: ProfileName = "flat"
    buy_price: NonNegativeFloat | None = None
    """Left out, it cannot be bought."""
    buy_limit_mw: NonNegativeFloat | None = None
    sell_price: NonNegativeFloat | None = None
    """Left out, it cannot be sold."""
    sell_limit_mw: NonNegativeFloat | None = None
    stored_value: NonNegativeFloat | None = None
    """Left out: its selling price, or else what it earns as electricity, or else the least that it costs to get."""

    @model_validator(mode="after")
    def _cannot_be_resold_at_a_gain(self) -> Self:
        if self.buy_price is not None and self.sell_price is not None and self.sell_price > self.buy_price:
            raise ValueError("`sell_price` cannot be above `buy_price`")
        for side in ("buy", "sell"):
            if getattr(self, f"{side}_limit_mw") is not None and getattr(self, f"{side}_price") is None:
                raise ValueError(f"`{side}_limit_mw` needs a `{side}_price`")
        return self


class ConverterSettings(Settings):
    """A converter's level is its electric power, or for a boiler its heat."""

    kind: Literal["electrolyser", "fuel_cell", "turbine", "chp", "heat_pump", "boiler"]
    name: Name
    rating_mw: NonNegativeFloat
    """0 leaves the converter out."""
    efficiency: PositiveFloat | None = None
    """Output for each unit of input; for a CHP, the electric output. Left out, a usual value for its kind. That is
    0.7 for an electrolyser, 0.55 for a fuel cell, 0.35 for a turbine, 0.38 for a CHP, 3 for a heat pump and 0.9 for
    a boiler."""
    heat_efficiency: Share = 0.45
    """A CHP's heat for each unit of fuel."""
    fuel_price: NonNegativeFloat | None = None
    """For each MWh of the gas that a CHP or a boiler burns."""
    marginal_cost: float = 0.0
    """For each MWh of its level, beside fuel."""
    carrier: Name | None = None
    """Left out, `hydrogen` or `heat` by its kind."""
    commitment: CommitmentSettings | None = None
    """Left out, it is always on and can run down to zero."""

    @model_validator(mode="after")
    def _is_physical(self) -> Self:
        if (self.kind in _BURNS_GAS) != (self.fuel_price is not None):
            raise ValueError("a `chp` or a `boiler` needs a `fuel_price`, and no other kind has one")
        if self.kind != "heat_pump" and self._efficiency + self.heat_efficiency * (self.kind == "chp") > 1:
            raise ValueError("its output cannot be more than its input")
        if self.kind == "boiler" and self.commitment is not None:
            raise ValueError("a boiler follows the demand for heat, and has no `commitment`")
        return self

    @property
    def _efficiency(self) -> float:
        return self.efficiency or _USUAL_EFFICIENCY[self.kind]

    @property
    def electric(self) -> float:
        """The injection for each MW of level."""
        return {"electrolyser": -1.0, "heat_pump": -1.0, "boiler": 0.0}.get(self.kind, 1.0)

    @property
    def carrier_name(self) -> str:
        return self.carrier or ("heat" if self.kind in (*_BURNS_GAS, "heat_pump") else "hydrogen")

    @property
    def carrier_yield(self) -> float:
        """The carrier made for each MW of level. Negative for a converter that uses it."""
        if self.kind in _BURNS_GAS:
            return self.heat_efficiency / self._efficiency if self.kind == "chp" else 1.0
        return self._efficiency if self.electric < 0 else -1 / self._efficiency

    @property
    def cost(self) -> float:
        """For each MWh of level."""
        return self.marginal_cost + (self.fuel_price or 0.0) / self._efficiency

    @property
    def min_mw(self) -> float:
        return 0.0 if self.commitment is None else self.commitment.min_output_share * self.rating_mw


def check_hub(carriers: Mapping[str, CarrierSettings], converters: Sequence[ConverterSettings]) -> None:
    """Every converter has its carrier, and every carrier that is used has a source."""
    if len({each.name for each in converters}) < len(converters):
        raise ValueError("two converters have the same name")
    electric = any(each.electric and each.rating_mw for each in converters)
    if not carriers or (any(each.demand_mw for each in carriers.values()) and not electric):
        raise ValueError("a hub needs `carriers`, and beside a demand, a converter that takes or gives electricity")
    for each in converters:
        if each.carrier_name not in carriers:
            hint = suggest(each.carrier_name, carriers)
            raise ValueError(f"'{each.name}' needs the carrier '{each.carrier_name}' under `carriers`; {hint}")
    for name, carrier in carriers.items():
        own = [each for each in converters if each.carrier_name == name and each.rating_mw]
        users = [f"'{each.name}'" for each in own if each.carrier_yield < 0]
        users += ["its demand"] if carrier.demand_mw else []
        bought = carrier.buy_price is not None and carrier.buy_limit_mw != 0
        if users and not (bought or carrier.inflow_mw or any(each.carrier_yield > 0 for each in own)):
            raise ValueError(
                f"the carrier '{name}' has no source for {' and '.join(users)}; "
                "add a converter that makes it, a `buy_price` or an `inflow_mw`"
            )
