"""Tap positions planned over the horizon, from the voltages of the long plan (Naughton, 2022, section 3.3.1)."""

from collections.abc import Callable, Collection

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.grid.controls.switchgear import Switchgear
from feedermarket.grid.controls.taps import low_side_level, nodes_behind, plan_positions, tap_changers
from feedermarket.grid.limits import Limits
from feedermarket.grid.model import GridState, NetworkModel
from feedermarket.grid.powerflow.balanced import balanced_network
from feedermarket.series.timegrid import Horizon


class TapPlan:
    """Positions are by transformer and period. Past the plan's end its last ones stay."""

    def __init__(self, switchgear: Switchgear, steps_per_move: int, left_out: Collection[int] = ()) -> None:
        self._switchgear, self._steps_per_move = switchgear, max(steps_per_move, 1)
        self._ratios = {trafo: each for trafo, each in tap_changers(switchgear.normal).items() if trafo not in left_out}
        self._horizon: Horizon | None = None
        self._positions = np.zeros((len(self._ratios), 0), int)

    def over(self, horizon: Horizon) -> Array:
        if self._horizon is None:
            present = np.array([self._switchgear.tap_position(trafo) for trafo in self._ratios], int)
            return present[:, None].repeat(horizon.periods, axis=1)
        return self._positions[:, self._horizon.period_of(horizon.starts)]

    def networks(self, horizon: Horizon) -> list[tuple[Array, NetworkModel]]:
        """Each set of positions' periods and network, in the order of their first periods."""
        periods: dict[tuple[int, ...], list[int]] = {}
        for period, positions in enumerate(self.over(horizon).T.tolist()):
            periods.setdefault(tuple(positions), []).append(period)
        gear = self._switchgear
        return [
            (np.array(own), gear.flow_with(gear.taps | dict(zip(self._ratios, positions, strict=True)), gear.lines))
            for positions, own in periods.items()
        ]

    def follow(self, now: int) -> None:
        """Put the positions planned for an interval in force."""
        if self._horizon is not None:
            positions = self._positions[:, self._horizon.period_of(np.array(now))]
            self._switchgear.set(taps=dict(zip(self._ratios, positions.tolist(), strict=True)))

    def overrule(self, now: int) -> None:
        """Shift the rest of the plan by the steps that were taken outside it."""
        for positions, (trafo, ratios) in zip(self._positions, self._ratios.items(), strict=True):
            if self._horizon is not None:
                period = int(self._horizon.period_of(np.array(now)))
                shifted = positions[period:] + self._switchgear.tap_position(trafo) - positions[period]
                positions[period:] = shifted.clip(ratios.index[0], ratios.index[-1])

    def renew(
        self,
        horizon: Horizon,
        state_of: Callable[[int, NetworkModel], GridState | None],
        limits: Limits,
        near_pu: float,
    ) -> bool:
        """From the AC power flow of each period of a plan. Returns whether a position has changed."""
        flow, before = self._switchgear.flow, self.over(horizon)
        network, points = balanced_network(flow, "a VPP that moves taps"), flow.monitors.points
        voltage_pu = np.full((len(points), horizon.periods), np.nan)
        for periods, model in self.networks(horizon):
            for period in periods.tolist():
                if (state := state_of(period, model)) is not None:
                    voltage_pu[:, period] = np.abs(state.voltage_pu[points])
        most_steps = np.diff(horizon.starts // self._steps_per_move, prepend=0)
        positions, band_pu = before.copy(), limits.band_pu(flow.monitors)
        for row, (trafo, ratios) in enumerate(self._ratios.items()):
            if f"trafo_{trafo}" in network.branch_names:
                behind, level = np.isin(points, nodes_behind(network, trafo)), low_side_level(network, trafo, ratios)
                places = (before[row] - ratios.index[0]).clip(0, len(level) - 1)
                rated_pu = voltage_pu[behind] / level[places]
                places = plan_positions(rated_pu, level, band_pu[:, behind], near_pu, places[0], most_steps)
                positions[row] = ratios.index[0] + places
        self._horizon, self._positions = horizon, positions
        return bool((positions != before).any())
