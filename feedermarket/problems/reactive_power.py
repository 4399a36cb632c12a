"""Reactive power as part of the plan: from inverters, condensers and capacitor banks."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pyomo.environ as pyo
from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from feedermarket.assets.asset import Asset, reserve_of
from feedermarket.assets.capabilities import Compensating
from feedermarket.core.arrays import Array
from feedermarket.core.settings import Settings
from feedermarket.optimize.program import BlockView
from feedermarket.problems.portfolio import ConnectionLimits, Plan, PortfolioProblem, Task

_CHORDS = 2
"""In each quadrant."""


class Capability(Settings):
    """The reactive power of an asset's inverter or generator."""

    max_mvar: NonNegativeFloat
    """Either way."""
    rating_mva: PositiveFloat | None = None
    """A limit on apparent power, reserve included."""

    @model_validator(mode="after")
    def _fits_rating(self) -> Self:
        if self.rating_mva is not None and self.max_mvar > self.rating_mva:
            raise ValueError("`max_mvar` cannot be more than `rating_mva`")
        return self

    def limit_mvar(self, power_mw: float) -> float:
        if self.rating_mva is None:
            return self.max_mvar
        return min(self.max_mvar, math.sqrt(max(self.rating_mva**2 - power_mw**2, 0.0)))


class ReactiveControl:
    """A term that gives each source a reactive power."""

    def __init__(self, assets: Sequence[Asset], buses: Array, capabilities: Mapping[str, Capability]) -> None:
        self._buses, self._capabilities = buses, dict(capabilities)
        for asset in assets:
            if isinstance(asset, Compensating):
                self._capabilities[asset.name] = Capability(max_mvar=asset.most_mvar)
        self.sources = [asset for asset in assets if asset.units and asset.name in self._capabilities]
        self._compensates = [isinstance(asset, Compensating) for asset in self.sources]
        self._places = [assets.index(asset) for asset in self.sources]
        self._rows = np.searchsorted(buses, [asset.bus for asset in self.sources])
        self.by_bus_columns = np.zeros((0, 0), int)
        """In the problem that was last prepared, by bus and period."""
        self._next_columns = np.zeros((2, 0), int)

    @property
    def reach_mvar(self) -> Array:
        """By bus."""
        return self._by_bus([self._capability(asset).max_mvar for asset in self.sources])

    def formulate(self, block: Any, problem: PortfolioProblem) -> None:
        """Each source s of reactive power gives or takes up to its `max_mvar`.

        reactive power[b,t] = Σ (given[s,t] - taken[s,t]) of the sources at b
        """
        sources, periods = range(len(self.sources)), problem.model.periods
        for name in ("given", "taken"):
            limits = pyo.Var(sources, periods, bounds=lambda _, s, t: (0, self._capability(self.sources[s]).max_mvar))
            block.add_component(name, limits)
        block.by_bus = pyo.Var(problem.model.buses, periods)
        block.total = pyo.Constraint(
            problem.model.buses,
            periods,
            rule=lambda b, row, t: (
                b.by_bus[row, t] == sum(b.given[s, t] - b.taken[s, t] for s in sources if self._rows[s] == row)
            ),
        )
        block.limits = pyo.Block(sources)
        for source in sources:
            self._add_limits(block, source, problem)
        problem.model.reactive_mvar = pyo.Expression(
            periods, rule=lambda m, t: sum(block.by_bus[row, t] for row in m.buses)
        )

    def prepare(self, view: BlockView, task: Task, surroundings: ConnectionLimits) -> None:
        horizon = task.outlook.horizon
        view.given.cost[:] = view.taken.cost[:] = 10 * task.outlook.tie_break * horizon.period_hours
        for source, asset in enumerate(self.sources):
            if not self._compensates[source]:  # whose own block sets its output
                most_mvar = self._capability(asset).max_mvar * (asset.available_share(horizon) > 0)
                view.given.upper[source] = view.taken.upper[source] = most_mvar
        self.by_bus_columns = view.by_bus.index
        if task.outlook.real_time:
            self._next_columns = np.array([view.given.index[:, 0], view.taken.index[:, 0]])

    def setpoints_mvar(self, plan: Plan, in_force_mvar: Array, power_mw: Sequence[float]) -> list[float]:
        """By source: the planned reactive power, as far as its active power leaves room. A failed plan changes none.

        `in_force_mvar` is by asset.
        """
        given, taken = plan.x[self._next_columns] if len(plan.x) else (in_force_mvar[self._places], 0.0)
        sources = zip(self.sources, power_mw, strict=True)
        limits = [self._capability(asset).limit_mvar(mw) if asset.derating[0] else 0.0 for asset, mw in sources]
        return [min(max(mvar, -limit), limit) for mvar, limit in zip((given - taken).tolist(), limits, strict=True)]

    def planned_mvar(self, plan: Plan) -> Array:
        """By bus, in the first period of a real-time plan."""
        given, taken = plan.x[self._next_columns]
        return self._by_bus(given - taken)

    def injected_mvar(self, step: int, in_force_mvar: Array) -> Array:
        """By bus, for the set-points in force."""
        setpoints = zip(self.sources, in_force_mvar[self._places].tolist(), strict=True)
        return self._by_bus([asset.follow_mvar(step, mvar, 0.0) for asset, mvar in setpoints])

    def _by_bus(self, by_source: Any) -> Array:
        return np.bincount(self._rows, by_source, len(self._buses))

    def _capability(self, asset: Asset) -> Capability:
        return self._capabilities[asset.name]

    def _add_limits(self, block: Any, source: int, problem: PortfolioProblem) -> None:
        """A machine that is off gives no reactive power, and an inverter stays inside its rating, also with reserve
        called.

            given[t] + taken[t] ≤ max_mvar·on[t]
            (power[t] ± reserve[t])² + (given[t] + taken[t])² ≤ rating²

        The circle is replaced by chords inside it. A condenser or a capacitor bank gives its own `reactive[t]` instead.
        """
        asset, frame, periods = self.sources[source], problem.frame, problem.model.periods
        device, own, capability = problem.block_of(asset), block.limits[source], self._capability(asset)

        def size(t: int) -> Any:
            return block.given[source, t] + block.taken[source, t]

        if self._compensates[source]:
            own.output = pyo.Constraint(
                periods, rule=lambda _, t: block.given[source, t] - block.taken[source, t] == device.reactive[t]
            )
            return
        if (on := asset.switch(device)) is not None:
            own.running = pyo.Constraint(periods, rule=lambda _, t: size(t) <= capability.max_mvar * on[t])
        if (rating_mva := capability.rating_mva) is None:
            return
        step = math.asin(capability.max_mvar / rating_mva) / _CHORDS
        units = range(asset.units if frame.reserves and asset.offers_reserve else 0)

        def chord(_: Any, sign: int, k: int, t: int) -> Any:
            active = sign * device.power[t] + sum(reserve_of(device, frame, sign, unit, t) for unit in units)
            angle = (k + 0.5) * step
            return math.cos(angle) * active + math.sin(angle) * size(t) <= rating_mva * math.cos(step / 2)

        own.circle = pyo.Constraint([1, -1], range(_CHORDS), periods, rule=chord)
