"""What a market mechanism is. It is the DMO's, and the DSO's regime of access names the one that goes with it."""

from collections.abc import Callable, Sequence
from typing import Protocol

from feedermarket.access.regime import AccessRegime, Feeder
from feedermarket.core.registry import Registry
from feedermarket.information.context import Zones
from feedermarket.information.messages import Auction
from feedermarket.information.parties import Trader
from feedermarket.markets.auction import Clearing, clear
from feedermarket.markets.orders import Orders


class Mechanism(Protocol):
    """Clears a session's orders into trades. A subclass inherits the hooks, which do nothing."""

    zones: Zones
    """The places that have a price of their own."""
    clears_losses: bool = False
    """Whether the clearing itself works out the losses, so that the DSO does not bid for them."""
    takes_storage_orders: bool = False
    """Whether `clear` handles `orders.linked`. If not, VPPs bid single products."""
    needs_predispatch: bool = True
    """Whether a design with no forward auction holds a pre-dispatch under it."""

    def open(self, feeder: Feeder) -> None:
        """Called once, when all agents exist and the regime of access is open."""

    def before_auction(self, auction: Auction) -> None:
        """Called before anyone bids."""

    def clear(self, auction: Auction, orders: Orders) -> Clearing:
        """Accepted sales and purchases must balance in each period, but for the losses that it clears."""

    def after_auction(self, auction: Auction, traders: Sequence[Trader], books: Sequence[Orders]) -> None:
        """Called when the trades are settled, with the books that were joined for `clear`."""

    def settle(self, day: int) -> None:
        """Called at midnight, before the VPPs do their accounts."""


MECHANISMS: Registry[Callable[[AccessRegime], Mechanism]] = Registry("market mechanism", "feedermarket.mechanisms")


@MECHANISMS.register("auction")
class PlainAuction(Mechanism):
    """The highest welfare at one price, with no regard for the network."""

    takes_storage_orders = True

    def __init__(self, access: AccessRegime) -> None:
        self.zones = access.zones

    def clear(self, auction: Auction, orders: Orders) -> Clearing:
        return clear(orders, auction.products.periods, auction.rules)
