"""The network inside a plan: what every model of it offers, and the linear one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.grid.formulations.ac import AcFormulation
from feedermarket.grid.formulations.dc import DcFormulation
from feedermarket.grid.formulations.linear import Formulation
from feedermarket.grid.limits import VOLTAGE_SCALE, Limits
from feedermarket.grid.model import NetworkModel
from feedermarket.optimize.builder import Builder, each_period

_EXCESS_PENALTY = 5.0
"""In penalty prices, for each hour of an excess: its share of the limit, times the MVA that the feeder can move."""
_NEGLIGIBLE = 1e-5


@dataclass(frozen=True)
class OwnFeeder:
    """The network that a VPP runs, its limits, and the places at which something injects."""

    flow: NetworkModel
    limits: Limits
    terminals: Array
    """By place. The controllable places come first."""
    reach_mva: Array
    """Complex, by place: the most active and reactive power either way. What these cannot break is left out."""

    @property
    def size_mva(self) -> float:
        return float(np.abs(self.reach_mva).sum()) / 2 or 1.0


@dataclass(frozen=True)
class Injections:
    """By place and period. `active`, `reactive` and `called` are columns, for the controllable places only."""

    fixed_mva: Array
    active: Array
    reactive: Array
    called: list[Array]
    """The active power with reserve called in full, for each direction. It must keep the branches' ratings."""
    hours: float
    """A period's length, times the probability of this scenario."""
    loss_price: Array
    penalty_price: float
    """Above any price and any device's cost."""

    def first_mva(self, x: Array) -> Array:
        """What a solution injects at each place in the first period."""
        injection_mva: Array = self.fixed_mva[:, 0].copy()
        injection_mva[: len(self.active)] += x[self.active[:, 0]] + 1j * x[self.reactive[:, 0]]
        return injection_mva

    def in_periods(self, periods: Array) -> "Injections":
        fixed_mva, active, reactive, *called = (
            each[:, periods] for each in (self.fixed_mva, self.active, self.reactive, *self.called)
        )
        loss_price = self.loss_price[periods]
        return replace(
            self, fixed_mva=fixed_mva, active=active, reactive=reactive, called=called, loss_price=loss_price
        )


@dataclass(frozen=True)
class Flows:
    excess: Array
    """The columns of the worst excess in each period: over a voltage limit, and over a rating."""
    voltage_error_pu: Callable[[Array, Array], Array]
    """From a solution and the true voltages' sizes: the model's errors in the first period."""
    export_mw: Callable[[Array], float]


class FlowModel(Protocol):
    def add(self, assembly: Builder, injections: Injections) -> Flows:
        """Add the network's limits on one scenario's injections. Each can be exceeded at a price."""


class ChangingModel:
    """A network that differs between periods. Each model comes with its periods, and the first has period 0."""

    def __init__(self, parts: Sequence[tuple[Array, FlowModel]]) -> None:
        self.parts = parts

    def add(self, assembly: Builder, injections: Injections) -> Flows:
        excess, flows = np.zeros((2, injections.active.shape[1]), int), []
        for periods, model in self.parts:
            with assembly.in_periods(periods):
                flows.append(model.add(assembly, injections.in_periods(periods)))
            excess[:, periods] = flows[-1].excess
        return replace(flows[0], excess=excess)


def add_excess(assembly: Builder, injections: Injections) -> Array:
    cost = _EXCESS_PENALTY * injections.penalty_price * injections.hours
    return assembly.variables("excess", (2, injections.active.shape[1]), 0.0, np.inf, cost)


class LinearModel:
    """A VPP that runs the network adds its limits to the plan, linearized around one point.

        Σ_b (per_mw[l,b]·P[b,t] + per_mvar[l,b]·Q[b,t]) ≤ room[l]

    P and Q are the active and reactive injections, and l is a voltage or loading limit, which can be exceeded at a
    price.
    """

    def __init__(self, feeder: OwnFeeder, grid: Formulation, around_mva: Array | None = None) -> None:
        """`around_mva` is by place. By default nothing is injected."""
        self._around_mva = np.zeros(len(feeder.terminals), complex) if around_mva is None else around_mva
        self._line = line = grid.for_plan(grid.terminals.sum(feeder.terminals, self._around_mva), feeder.terminals)
        self._points, self._size_mva = feeder.flow.monitors.points[: grid.voltage_rows // 2], feeder.size_mva
        room = (line.gradient.conj() @ self._around_mva).real - line.excess
        least = _NEGLIGIBLE * np.abs(line.gradient).max(1, keepdims=True, initial=0.0)
        per_mw, per_mvar = (np.where(np.abs(s) > least, s, 0.0) for s in (line.gradient.real, line.gradient.imag))
        reachable = np.abs(per_mw) @ feeder.reach_mva.real + np.abs(per_mvar) @ feeder.reach_mva.imag > room
        self.per_mw, self.per_mvar = per_mw[reachable], per_mvar[reachable]
        self.room, self.is_rating = room[reachable], line.rows[reachable] >= grid.voltage_rows
        self.is_floor = ~self.is_rating & (line.rows[reachable] >= grid.voltage_rows // 2)
        """The conditions for a lower limit of voltage."""

    def add(self, assembly: Builder, injections: Injections) -> Flows:
        line, points = self._line, self._points

        def change(gradient: Array, x: Array) -> Array:
            return np.asarray((gradient.conj() @ (injections.first_mva(x) - self._around_mva)).real)

        def voltage_error_pu(x: Array, true_pu: Array) -> Array:
            stress = line.stress[: len(points)] + change(line.gradient[: len(points)], x)
            return np.asarray(stress / VOLTAGE_SCALE - true_pu[points] if len(points) else 1 - true_pu)

        excess = self._add_limits(assembly, injections)
        return Flows(excess, voltage_error_pu, lambda x: line.export_mw + float(change(line.export_gradient, x)))

    def room_beside(self, injection_mva: Array) -> Array:
        """What injections by place and period leave of each condition's room."""
        room: Array = self.room[:, None] - self.per_mw @ injection_mva.real - self.per_mvar @ injection_mva.imag
        return room

    def _add_limits(self, assembly: Builder, injections: Injections) -> Array:
        (places, periods), room = injections.active.shape, self.room_beside(injections.fixed_mva)
        excess, every = add_excess(assembly, injections), np.ones(len(room), bool)
        relief = -np.array([~self.is_rating, self.is_rating], float).T / self._size_mva
        for active, rows in ((injections.active, every), *((called, self.is_rating) for called in injections.called)):
            parts = ((self.per_mw[:, :places], active), (self.per_mvar[:, :places], injections.reactive))
            terms = [(each_period(matrix[rows], periods), columns) for matrix, columns in (*parts, (relief, excess))]
            assembly.constraints("limits", room[rows].shape, terms, -np.inf, room[rows], lazy=True)
        return excess


class DcModel(LinearModel):
    def __init__(self, feeder: OwnFeeder) -> None:
        super().__init__(feeder, DcFormulation(feeder.flow, feeder.limits))


class LinearAcModel(LinearModel):
    def __init__(self, feeder: OwnFeeder, around_mva: Array | None = None, earlier_mva: Sequence[Array] = ()) -> None:
        """The lower limits of voltage around the points `earlier_mva` hold too.

        A voltage sags below its tangents, so they all stay true. Without them a plan can swing between two points
        that each look safe from the other.
        """
        grid = AcFormulation(feeder.flow, feeder.limits)
        super().__init__(feeder, grid, around_mva)
        for earlier in (LinearModel(feeder, grid, point) for point in earlier_mva):
            for name in ("per_mw", "per_mvar", "room", "is_rating", "is_floor"):
                setattr(self, name, np.concatenate([getattr(self, name), getattr(earlier, name)[earlier.is_floor]]))
