"""A fee from the DSO for each interval in which every voltage stays inside its limits.

Only the energized buses are judged, and a blackout earns nothing.
"""

from collections.abc import Iterator

import numpy as np

from feedermarket.information.context import Context
from feedermarket.operation.portfolio import Portfolio
from feedermarket.services.contract import CONTRACTS, Contract, FeeSettings, Means, SimulationView
from feedermarket.settlement.ledger import DSO


@CONTRACTS.register("voltage_support")
class VoltageSupportSettings(FeeSettings):
    def obstacles(self, means: Means) -> Iterator[str]:
        network = means.settings.network
        if network is None or network.flow == "dc" or not network.keeps_voltage:
            yield "it needs the VPP's `network`, with `keeps_voltage` and the flow `linear_ac` or `cone`"

    def create(self, portfolio: Portfolio, context: Context, model: SimulationView) -> Contract:
        return VoltageSupport(self, portfolio, context, model)


class VoltageSupport(Contract):
    def __init__(
        self, settings: VoltageSupportSettings, portfolio: Portfolio, context: Context, model: SimulationView
    ) -> None:
        super().__init__(settings, portfolio, context, model)
        self._yearly_fee = settings.yearly_fee

    def deliver(self, step: int) -> None:
        monitors = self.model.dso.flow.monitors
        lowest_pu, highest_pu = self.model.settings.network.limits.band_pu(monitors)
        voltage_pu = np.abs(self.delivered_state.voltage_pu[monitors.points])
        inside = len(voltage_pu) and ((lowest_pu <= voltage_pu) & (voltage_pu <= highest_pu)).all()
        self.settle_fee(step, 1.0, float(inside), self._yearly_fee, DSO)
