"""Power that follows the voltage: inverters' volt-var and volt-watt curves, and loads that are not constant.

It is solved around the power flow, and so on any network model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field, model_validator

from feedermarket.core.arrays import Array
from feedermarket.core.errors import suggest
from feedermarket.core.settings import Settings, Share
from feedermarket.grid.model import DivergedError, GridState, NetworkModel

_SETTLED_PU = 1e-9
_SOLUTIONS = 400
PRESETS: dict[str, dict[str, Any]] = {
    "as4777": {
        "volt_var": [(207 / 230, 0.44), (220 / 230, 0.0), (240 / 230, 0.0), (258 / 230, -0.6)],
        "volt_watt": [(253 / 230, 1.0), (260 / 230, 0.2)],
        "nominal_volts": 230.0,
    },
    "ieee1547": {
        "volt_var": [(0.92, 0.44), (0.98, 0.0), (1.02, 0.0), (1.08, -0.44)],
        "volt_watt": [(1.06, 1.0), (1.10, 0.2)],
    },
}
"""AS/NZS 4777.2:2020 for Australia A, and IEEE 1547-2018 for category B, as secondary sources give them."""


def _falling(curve: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if len(curve) == 1 or any(b[0] <= a[0] or b[1] > a[1] for a, b in pairwise(curve)):
        raise ValueError("needs two points or more, with rising voltages and shares that do not rise")
    return curve


_VoltagePu = Annotated[float, Field(ge=0.5, le=1.5)]
_SignedShare = Annotated[float, Field(ge=-1, le=1)]


class InverterSettings(Settings):
    """The curves of every generating connection. A preset's name may stand for the whole section.

    A connection follows them while it exports, at the mean voltage of its phases. Its rating is its `rating_mva`, or
    else that of its generating devices, and export beyond it is left alone.
    """

    preset: str | None = None
    """`as4777` (AS/NZS 4777.2:2020, Australia A) or `ieee1547` (category B). The other keys override it."""
    volt_var: Annotated[tuple[tuple[_VoltagePu, _SignedShare], ...], AfterValidator(_falling)] = ()
    """Points of voltage in pu, and reactive power injected as a share of the rating. Empty for none."""
    volt_watt: Annotated[tuple[tuple[_VoltagePu, Share], ...], AfterValidator(_falling)] = ()
    """Points of voltage in pu, and the most active power as a share of the rating."""
    nominal_volts: Annotated[float, Field(gt=0)] | None = None
    """What the curves' 1 pu is on a network whose own phase voltage is within 15% of it. Elsewhere it is that."""

    @model_validator(mode="before")
    @classmethod
    def _from_preset(cls, data: Any) -> Any:
        data = {"preset": data} if isinstance(data, str) else data
        if not isinstance(data, dict) or not isinstance(name := data.get("preset"), str):
            return data
        if name not in PRESETS:
            raise ValueError(f"there is no preset '{name}'; {suggest(name, PRESETS)}")
        return PRESETS[name] | data

    @model_validator(mode="after")
    def _has_a_curve(self) -> Self:
        if not self.volt_var and not self.volt_watt:
            raise ValueError("needs a `preset`, `volt_var` or `volt_watt`")
        return self

    def respond(self, voltage_pu: Array, base_volts: Array, rating_mva: Array) -> tuple[Array, Array, Array]:
        """The reactive power, the most export that volt-watt allows, and the most power that fits beside the first.

        Reactive power comes first: P² ≤ rating² - Q².
        """
        if self.nominal_volts is not None:
            scale = base_volts / self.nominal_volts
            voltage_pu = voltage_pu * np.where(np.abs(scale - 1) < 0.15, scale, 1.0)
        reactive, active = (
            np.interp(voltage_pu, points[:, 0], points[:, 1])
            for points in (np.array(self.volt_var or [(1.0, 0.0)]), np.array(self.volt_watt or [(1.0, 1.0)]))
        )
        return reactive * rating_mva, active * rating_mva, np.sqrt(1 - reactive**2) * rating_mva


@dataclass(frozen=True)
class Injections:
    """What is about to be injected, by connection, before the voltage has its say."""

    terminals: Array
    fixed_mva: Array
    use_mva: Array
    """The part that can be curtailed."""
    dependent_mva: Array | None = None
    """Two rows: the parts of `fixed_mva` that have a constant impedance, and a constant current."""
    inverters: InverterSettings | None = None
    rating_mva: Array | float = 0.0
    """Of the inverters that follow those curves. They act while their connection exports."""

    def solve(self, model: NetworkModel, kept: Array | float = 1.0) -> tuple[GridState, "Response"]:
        """With a share of each use, as the inverters have left it."""
        terminals, nothing = self.terminals, np.zeros(len(self.terminals))
        base_mva = model.terminals.sum(terminals, self.fixed_mva)
        rating_mva = self.rating_mva * (self.use_mva.real > 0)
        if self.dependent_mva is None and not rating_mva.any():
            state = model.solve(base_mva + model.terminals.sum(terminals, kept * self.use_mva))
            return state, Response(nothing, nothing, nothing, nothing)
        base_volts = (model.monitors.terminal_points @ model.monitors.base_volts)[terminals]

        def respond(voltage_pu: Array) -> Response:
            own_pu, change_mva, by_watt_mw, by_var_mw = voltage_pu[terminals], nothing + 0j, nothing, nothing
            if self.dependent_mva is not None:
                change_mva += self.dependent_mva[0] * (own_pu**2 - 1) + self.dependent_mva[1] * (own_pu - 1)
            if self.inverters is not None:
                mvar, allowed_mw, fitting_mw = self.inverters.respond(own_pu, base_volts, rating_mva)
                export_mw = np.minimum(self.use_mva.real, rating_mva)
                by_watt_mw = np.maximum(export_mw - allowed_mw, 0.0)
                by_var_mw = np.maximum(export_mw - by_watt_mw - fitting_mw, 0.0)
                change_mva += 1j * mvar
            return Response(own_pu, change_mva, by_watt_mw, by_var_mw)

        def injection_at(voltage_pu: Array) -> Array:
            response = respond(voltage_pu)
            extra_mva = kept * (self.use_mva - response.curtailed_mw) + response.change_mva
            return np.asarray(base_mva + model.terminals.sum(terminals, extra_mva))

        state, voltage_pu = _settle(model, injection_at)
        return state, respond(voltage_pu)


@dataclass(frozen=True)
class Response:
    """What the voltage has done, by connection."""

    voltage_pu: Array
    change_mva: Array
    """In the power of loads, and in the reactive power of inverters."""
    volt_watt_mw: Array
    volt_var_mw: Array
    """The export that each curve has curtailed."""

    @property
    def curtailed_mw(self) -> Array:
        curtailed_mw: Array = self.volt_watt_mw + self.volt_var_mw
        return curtailed_mw


def _settle(model: NetworkModel, injection_at: Callable[[Array], Array]) -> tuple[GridState, Array]:
    """The state whose voltages, by terminal, cause its injections; and the voltages from which those were taken.

    Steep curves make a plain iteration swing, so this is the spectral method of La Cruz and others (2006).
    """
    from scipy.optimize import root

    ones = np.ones(model.terminals.count)
    last = [model.solve(injection_at(ones))]

    def miss_pu(voltage_pu: Array) -> Array:
        if ((injection_mva := injection_at(voltage_pu)) != last[0].injection_mva).any():
            try:
                last[0] = model.solve(injection_mva)
            except DivergedError:
                return 10 * ones  # which makes the search take a shorter step
        return np.asarray(voltage_pu - model.monitors.terminal_voltage_pu(last[0]))

    options = {"fatol": _SETTLED_PU, "ftol": 0.0, "maxfev": _SOLUTIONS, "M": 3, "fnorm": lambda x: np.abs(x).max()}
    voltage_pu = root(miss_pu, ones, method="df-sane", options=options).x
    if np.abs(miss_pu(voltage_pu)).max() > 1000 * _SETTLED_PU:
        raise DivergedError("the inverters and loads that follow the voltage do not settle")
    return last[0], voltage_pu


def own_state(model: NetworkModel) -> GridState:
    """With the network's own customers alone, whose loads follow their voltage."""
    customers = model.customers()
    terminals, power_mva = model.terminals.of(customers.bus.to_numpy(int)), customers.power_mva.to_numpy(complex)
    return Injections(terminals, power_mva, 0 * power_mva, dependent_parts_mva(customers)).solve(model)[0]


def dependent_parts_mva(customers: pd.DataFrame) -> Array | None:
    """The columns `impedance_mva` and `current_mva` as two rows, unless every customer has constant power."""
    parts_mva = customers.reindex(columns=["impedance_mva", "current_mva"], fill_value=0).to_numpy(complex).T
    return parts_mva if parts_mva.any() else None
