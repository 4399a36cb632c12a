"""The retailer answers for the network's own loads and generators, so that every MWh has an owner."""

import mesa
import numpy as np
import pandas as pd

from feedermarket.agents.party import BalanceResponsibleParty
from feedermarket.core.arrays import Array
from feedermarket.grid.voltage_response import dependent_parts_mva
from feedermarket.information.context import Context
from feedermarket.information.messages import Auction, Request, Use
from feedermarket.series.timegrid import Horizon
from feedermarket.settlement.ledger import RETAILER


class Retailer(BalanceResponsibleParty):
    """The retailer optimizes nothing. It trades the forecast of the network's own customers at any price.

        order[t] = forecast injection[t] - position[t]

    What the forecast misses is its imbalance. The DSO buys its losses in the same way.
    """

    def __init__(self, model: mesa.Model, context: Context, customers: pd.DataFrame) -> None:
        """`customers` has the columns `bus`, `profile` and `power_mva`, the injection where the profile is 1."""
        super().__init__(model, context, RETAILER)
        self.buses, rows = np.unique(customers.bus.to_numpy(int), return_inverse=True)
        columns, names = pd.factorize(customers.profile)
        self._signals = [context.profiles[name] for name in names]
        self._power_mva = np.zeros((len(self.buses), len(names)), complex)
        np.add.at(self._power_mva, (rows, columns), customers.power_mva.to_numpy(complex))
        self._dependent_mva = None
        if (parts_mva := dependent_parts_mva(customers)) is not None:
            self._dependent_mva = np.zeros((2, *self._power_mva.shape), complex)
            np.add.at(self._dependent_mva.transpose(1, 2, 0), (rows, columns), parts_mva.T)
        self.asset_names = np.array([f"customers_{bus}" for bus in self.buses], object)

    def request(self, now: int, horizon: Horizon) -> Request:
        nothing = np.zeros((len(self.buses), horizon.periods))
        return Request(self.name, self.buses, nothing, nothing, self._forecast_mva(now, horizon))

    def forecast_mw(self, auction: Auction) -> Array:
        return self.context.zones.sum(self.buses, self._forecast_mva(auction.now, auction.products).real)

    def use(self, step: int) -> Use:
        shares = np.array([signal.truth(step) for signal in self._signals])
        dependent_mva = None if self._dependent_mva is None else self._dependent_mva @ shares
        return Use(self.buses, self._power_mva @ shares, np.zeros(len(self.buses)), dependent_mva=dependent_mva)

    def deliver(self, step: int, use: Use) -> None:
        power_mva = use.fixed_mva
        self.metered_mw.at(step)[:] = self.context.zones.sum(self.buses, power_mva.real)
        columns = {"asset": self.asset_names, "bus": self.buses, "p_mw": power_mva.real, "q_mvar": power_mva.imag}
        self.context.record.add("meter", step, agent=self.name, **columns, energy_mwh=np.nan)

    def _forecast_mva(self, now: int, horizon: Horizon) -> Array:
        shares = np.array([signal.forecast(now, horizon) for signal in self._signals]).reshape(-1, horizon.periods)
        forecast_mva: Array = self._power_mva @ shares
        return forecast_mva
