"""The file that describes a business case."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from feedermarket.core.errors import suggest
from feedermarket.core.settings import Name, Settings
from feedermarket.scenarios.document import Document
from feedermarket.studies.definition import validated

Keys = dict[str, Any]
"""Dotted scenario keys and their values."""


class Component(Settings):
    """Something that can be bought. The scenario has it, and `without` takes it out."""

    capital: NonNegativeFloat
    yearly_cost: NonNegativeFloat = 0.0
    life_years: PositiveFloat
    without: Annotated[Keys, Field(min_length=1)]


class Period(Settings):
    """Days that are simulated together, and stand for a part of the year."""

    start: date
    days: PositiveInt = 1
    weight: PositiveFloat = 1.0
    """How often they recur, beside the other periods."""
    set: Keys = {}


class BusinessCaseSettings(Settings):
    format: Literal[1]
    scenario: str
    """A file beside this one, or an example's name."""
    set: Keys = {}
    vpp: Name | None = None
    """The investor. It may be left out where the scenario has one VPP."""
    discount_rate: Annotated[float, Field(ge=0, lt=1)] = 0.07
    years: PositiveInt = 20
    components: Annotated[dict[Name, Component], Field(min_length=1)]
    portfolios: Annotated[dict[Name, Annotated[tuple[Name, ...], Field(min_length=1)]], Field(min_length=1)]
    service_sets: Annotated[dict[Name, Keys], Field(min_length=1)] = {"all": {}}
    periods: tuple[Period, ...] = ()
    """Left out, the scenario's own days."""

    @model_validator(mode="after")
    def _portfolios_name_components(self) -> Self:
        for portfolio, names in self.portfolios.items():
            for name in names:
                if name not in self.components:
                    raise ValueError(f"portfolios.{portfolio}: no component '{name}'; {suggest(name, self.components)}")
                if names.count(name) > 1:
                    raise ValueError(f"portfolios.{portfolio}: '{name}' is listed twice")
        return self


def read_business_case(source: str | Path | Mapping[str, Any]) -> BusinessCaseSettings:
    if isinstance(source, Mapping):
        document = Document(dict(source), "the business case", Path.cwd())
    else:
        document = Document.read(Path(source))
    settings = validated(BusinessCaseSettings, document)
    beside = document.folder / settings.scenario
    return settings.model_copy(update={"scenario": str(beside)}) if beside.exists() else settings
