"""Marginal cost plus a mark-up, learned from what each mark-up has earned."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveInt

from feedermarket.core.arrays import Array
from feedermarket.core.randomness import stream
from feedermarket.core.settings import Share
from feedermarket.information.context import Context
from feedermarket.information.messages import Award
from feedermarket.markets.auction import settlement_prices
from feedermarket.markets.design import CONTINUOUS
from feedermarket.markets.orders import Orders
from feedermarket.strategies.bidder import BIDDING, BidContext, Bidder, BiddingSettings, price_size


@BIDDING.register("markup")
class Markup(BiddingSettings):
    kind: str = "markup"
    markups: Annotated[tuple[NonNegativeFloat, ...], Field(min_length=1)] = (0.0, 0.1, 0.2, 0.4, 0.8)
    """What it may add to its asks and take off its bids, as shares of the expected price's size."""
    exploration: Share = 0.1
    """How often it tries a mark-up at random, once it has tried them all."""
    memory_auctions: PositiveInt = 10
    """A mark-up's score is the mean of its first so many rewards, and then follows the latest ones."""

    def create(self) -> Bidder:
        return MarkupBidder(self)


@dataclass(frozen=True)
class _Trial:
    context: Context
    owner: str
    choice: int
    at_cost: Orders
    sent: Orders


class MarkupBidder(Bidder):
    """Each session has its own scores. In the continuous market it bids at cost."""

    def __init__(self, settings: Markup) -> None:
        self._settings = settings
        self._scores: dict[str, Array] = {}
        """By session: each mark-up's score, and how often it was tried."""
        self._trial: _Trial | None = None

    def orders(self, desk: BidContext) -> Orders:
        context, auction, owner = desk.context, desk.auction, desk.scheduler.portfolio.owner
        market, markups = context.market, self._settings.markups
        at_cost = desk.curve(desk.scheduler.schedule(desk.task)).orders(market)
        if auction.session == CONTINUOUS:
            return at_cost
        scores, tries = self._scores.setdefault(auction.session, np.zeros((2, len(markups))))
        draw = stream(context.seed, "markup", owner, auction.session, str(auction.now))
        choice = int(np.argmax(scores) if tries.all() else np.argmin(tries))
        if tries.all() and draw.random() < self._settings.exploration:
            choice = int(draw.integers(len(markups)))
        marked = (
            at_cost.price + at_cost.sign * markups[choice] * price_size(desk.expected_price, context)[at_cost.period]
        )
        has_limit = (at_cost.price > market.price_floor) & (at_cost.price < market.price_cap)
        price = np.where(has_limit, np.clip(marked, market.price_floor, market.price_cap), at_cost.price)
        self._trial = _Trial(context, owner, choice, at_cost, replace(at_cost, price=price))
        return self._trial.sent

    def learn(self, award: Award) -> None:
        """The reward is the profit over cost, less that of a price taker upstream, which takes out the day's luck.

        It leaves out what withheld energy earns in later markets.
        """
        trial, auction, self._trial = self._trial, award.auction, None
        if trial is None or award.upstream is None:
            return
        orders, paid = trial.at_cost, settlement_prices(trial.sent, award.prices, auction.rules)
        profit = float((orders.sign * (paid - orders.price)) @ award.accepted_mwh)
        taking = float(
            np.maximum(orders.sign * (award.upstream[orders.period] - orders.price), 0.0) @ orders.volume_mwh
        )
        (scores, tries), choice = self._scores[auction.session], trial.choice
        tries[choice] += 1
        scores[choice] += (profit - taking - scores[choice]) / min(tries[choice], self._settings.memory_auctions)
        columns = {"markup": self._settings.markups[choice], "reward": profit - taking, "score": float(scores[choice])}
        trial.context.record.add(
            "markups", auction.products.first_step, agent=trial.owner, session=auction.session, **columns
        )
