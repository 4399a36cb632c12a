"""Firm envelopes: the DSO pays for what a connection had planned inside its day-ahead envelope and may not do."""

import numpy as np

from feedermarket.agents.access_regime import Feeder
from feedermarket.agents.network.connections import Connections
from feedermarket.core.arrays import Array
from feedermarket.markets.ledger import DSO
from feedermarket.series.tape import Tape, forget_before
from feedermarket.series.timegrid import Horizon


class FirmAccess:
    """Arrays run over direction and connection."""

    def __init__(self, feeder: Feeder, connections: Connections) -> None:
        self._feeder, self._connections = feeder, connections
        self._promised_mw, self._cut_mw = Tape(2, len(connections)), Tape(2, len(connections))

    def note(self, now: int, horizon: Horizon, granted_mw: Array, is_present: bool) -> None:
        """cut = min(day-ahead envelope, the owner's plan, what its devices are now expected to manage) - envelope"""
        if not is_present:
            self._promised_mw.put(horizon, granted_mw)
            return
        intervals = self._feeder.context.grid.horizon(horizon.first_step, horizon.end_step)
        intended_mw = []
        for scheduler in self._feeder.schedulers:
            likely, guide = scheduler.portfolio.request(now, intervals, 0.5), scheduler.guide
            most_mw = np.array([likely.export_mw, likely.import_mw])
            if guide is not None:
                planned_mw = guide.controllable_mw[:, guide.outlook.horizon.period_of(intervals.starts)]
                most_mw = np.minimum(most_mw, [planned_mw, -planned_mw])
            intended_mw.append(most_mw)
        owed_mw = np.minimum(np.concatenate(intended_mw, axis=1), self._promised_mw.over(intervals))
        self._cut_mw.put(intervals, np.maximum(owed_mw - granted_mw, 0.0))

    def pay(self, step: int, use_mw: Array, curtailed_mw: Array) -> None:
        """Lost exports get the real-time price, if positive, and lost imports the imbalance spread."""
        context, count, signs = self._feeder.context, len(self._connections), np.array([[1.0], [-1.0]])
        kept_mw = signs * (use_mw - curtailed_mw)[:count]
        emergency_mw = np.minimum(signs * curtailed_mw[:count], self._promised_mw.at(step) - kept_mw).clip(0)
        cut_mwh = (self._cut_mw.at(step) + emergency_mw) * context.grid.step_hours
        price = self._feeder.dmo.real_time_price.window(step, step + 1)
        payments = cut_mwh[0] * price.clip(0) + cut_mwh[1] * context.market.spreads.imbalance.width(price)
        for row in np.flatnonzero(cut_mwh.sum(0) > 1e-9).tolist():
            agent, bus = self._connections.agents[row], int(self._connections.buses[row])
            context.ledger.pay(np.array([step]), DSO, agent, "firm_access", payments[[row]])
            cuts = {"export_mwh": cut_mwh[0, row], "import_mwh": cut_mwh[1, row]}
            context.record.add("firm_cuts", step, agent=agent, bus=bus, **cuts, payment=payments[row])

    def close_day(self, day: int) -> None:
        forget_before(self, self._feeder.context.grid.day_start(day + 1))
