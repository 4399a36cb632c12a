"""The scenario's `network` section."""

from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, NonNegativeFloat, PositiveFloat, ValidationInfo, model_validator

from feedermarket.core.errors import InputError
from feedermarket.core.settings import LoadContext, ProfileName, Settings
from feedermarket.grid.limits import Limits
from feedermarket.grid.loading import is_named_network, read_network
from feedermarket.grid.network import Network


def _locate(source: str, info: ValidationInfo) -> str:
    return source if is_named_network(source) else str((LoadContext.of(info).folder / source).resolve())


class NetworkSettings(Settings):
    source: Annotated[str, AfterValidator(_locate)]
    """A network file, or `pandapower:NAME`."""
    vmin_pu: PositiveFloat = 0.95
    vmax_pu: PositiveFloat = 1.05
    max_loading_percent: PositiveFloat = 100.0
    line_rating_mva: PositiveFloat | None = None
    """A rating for every line, at nominal voltage, in place of the network's own."""
    line_ratings_mva: dict[int, PositiveFloat] = {}
    """Ratings for single lines, by pandapower's line index."""
    load_scale: NonNegativeFloat = 1.0
    """Multiplies the network's own loads, which are the passive customers."""
    load_profile: ProfileName = "rural"
    generation_profile: ProfileName = "pv_1"
    """The profile of the network's own static generators."""

    @model_validator(mode="after")
    def _band_is_open(self) -> Self:
        if self.vmin_pu >= self.vmax_pu:
            raise ValueError("`vmin_pu` must be below `vmax_pu`")
        return self

    @property
    def limits(self) -> Limits:
        return Limits(self.vmin_pu, self.vmax_pu, self.max_loading_percent)

    def read(self) -> Any:
        """The pandapower network, with these ratings and this load scale."""
        net = read_network(self.source)
        net.load["scaling"] *= self.load_scale
        unknown = sorted(set(self.line_ratings_mva) - set(net.line.index))
        if unknown:
            raise InputError(f"line_ratings_mva: the network has no line {unknown[0]}")
        ratings = {} if self.line_rating_mva is None else dict.fromkeys(net.line.index, self.line_rating_mva)
        for line, rating_mva in (ratings | self.line_ratings_mva).items():
            row = net.line.loc[line]
            volts_kv = net.bus.vn_kv[row.from_bus]
            net.line.loc[line, "max_i_ka"] = rating_mva / (np.sqrt(3) * volts_kv * row.parallel * row.df)
        return net

    def customers(self, network: Network) -> pd.DataFrame:
        """The network's own loads, generators and storage, each with the profile that it follows."""
        customers = network.customers()
        profiles = {"load": self.load_profile, "sgen": self.generation_profile, "storage": "flat"}
        return customers.assign(profile=customers.element.map(profiles))
