"""The model as Mesa's own tools expect it: built from keywords, with a `datacollector`."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import mesa
import numpy as np

from feedermarket.core.errors import InputError
from feedermarket.scenarios.loading import ScenarioSource, load
from feedermarket.settlement.ledger import UPSTREAM
from feedermarket.simulation.model import Simulation


class MesaModel(Simulation):
    """For `mesa.batch_run`. It takes a `scenario`, and further keywords are dotted scenario keys. It writes no files.

    Data is collected at step 0, and after each interval. Mesa stops at 1,000 steps unless `max_steps` says more. Vary
    `seed`, since `iterations` would repeat the same run. `welfare` and `surplus` count the days that have been settled.
    For other figures, override the reporters in a subclass.
    """

    model_reporters: Mapping[str, Any] = {
        name: name for name in ("time_utc", "welfare", "export_mw", "losses_mw", "min_voltage_pu", "max_voltage_pu")
    }
    """By default the time, welfare, export, losses, and the lowest and the highest voltage."""
    agent_reporters: Mapping[str, Any] = {"name": "name", "surplus": lambda agent: agent.model.surplus[agent.name]}
    """By default each agent's `name` and `surplus`."""

    def __init__(
        self,
        scenario: ScenarioSource = "three_vpps",
        rng: int | None = None,
        plugins: bool = False,
        **overrides: Any,
    ) -> None:
        """`rng` is what newer versions of Mesa call the seed. They would overwrite an argument named `seed`."""
        if rng is not None and "seed" in overrides:
            raise InputError("give `seed` or `rng`, not both")
        loaded = load(scenario, overrides | ({} if rng is None else {"seed": int(rng)}), plugins=plugins)
        if loaded.incentives.repeat_day:
            raise InputError("incentives.repeat_day: takes many simulations, so it needs `run` or `compare`")
        super().__init__(loaded)
        self.surplus: defaultdict[str, float] = defaultdict(float)
        """By agent: received, less paid and real costs."""
        self.time_utc = None
        """The start of the last interval."""
        self.welfare = 0.0
        self.export_mw = self.losses_mw = self.min_voltage_pu = self.max_voltage_pu = float("nan")
        self.datacollector = mesa.DataCollector(dict(self.model_reporters), dict(self.agent_reporters))
        self.datacollector.collect(self)

    def step(self) -> None:
        grid = self.time_grid
        if self.interval == grid.steps:
            # `batch_run` in Mesa 3.3 drops the data of the last step, so the last step is an idle one.
            self.running = False
            return
        super().step()
        self.running = True
        assert self.grid_state is not None
        voltage_pu = self.dso.flow.tables(self.grid_state)["buses"]["vm_pu"]
        self.time_utc = grid.times(np.array([self.interval - 1]))[0]
        self.export_mw, self.losses_mw = self.grid_state.export_mw, self.grid_state.losses_mw
        self.min_voltage_pu, self.max_voltage_pu = float(voltage_pu.min()), float(voltage_pu.max())
        if grid.day_of(self.interval) != grid.day_of(self.interval - 1):
            self._count_day()
        self.datacollector.collect(self)

    def _count_day(self) -> None:
        tables = self.record.take(self.interval)
        entries = (("ledger", "payee", "amount", 1), ("ledger", "payer", "amount", -1), ("costs", "agent", "cost", -1))
        for table, who, column, sign in entries:
            for agent, amount in zip(tables[table][who], tables[table][column], strict=True) if table in tables else ():
                self.surplus[agent] += sign * float(amount)
        self.welfare = sum(amount for agent, amount in self.surplus.items() if agent != UPSTREAM)
