"""What markets and services need of the agents that they deal with."""

from typing import Protocol

from feedermarket.core.arrays import Array
from feedermarket.grid.controls.switchgear import Switchgear
from feedermarket.grid.model import NetworkModel
from feedermarket.information.context import Context
from feedermarket.information.messages import Auction, Award, Request, Use
from feedermarket.markets.orders import Orders
from feedermarket.series.rolling import RollingSeries
from feedermarket.series.timegrid import Horizon


class Trader(Protocol):
    """Whoever holds positions and answers for the difference to its meter."""

    name: str
    context: Context
    position_mw: RollingSeries
    metered_mw: RollingSeries
    activated_mw: RollingSeries
    wants_predispatch: bool

    def bid(self, auction: Auction) -> Orders: ...

    def look_ahead(self, auction: Auction, horizon: Horizon) -> Orders: ...

    def receive(self, award: Award) -> None: ...

    def record_trades(self, auction: Auction, periods: Array, sold_mwh: Array, prices: Array) -> None: ...


class Interface(Trader, Protocol):
    """The TSO, as the feeder's way to the upstream market."""

    def upstream_price(self, auction: Auction) -> Array: ...

    def free_mw(self, horizon: Horizon) -> Array: ...

    def local_reserve_mw(self, horizon: Horizon) -> Array:
        """The down reserve and the up reserve that the feeder holds, by period."""


class PassiveCustomers(Trader, Protocol):
    """The network's own loads and generators, which the retailer answers for."""

    buses: Array

    def request(self, now: int, horizon: Horizon) -> Request: ...

    def use(self, step: int) -> Use: ...


class NetworkOperator(Trader, Protocol):
    switchgear: Switchgear

    @property
    def flow(self) -> NetworkModel: ...

    @property
    def clears_losses(self) -> bool: ...

    def devices_use(self) -> Use: ...


class MarketOperator(Protocol):
    real_time_price: RollingSeries
