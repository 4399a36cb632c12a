"""A VPP's imbalance for one day, who caused it, and what any group of its members would have paid alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.incentives.games import Coalition
from feedermarket.incentives.statements import MemberDay
from feedermarket.settlement.imbalance import ImbalancePrices


@dataclass(frozen=True)
class SpareMoves:
    """Moves that members offered in real time, and that were still open after dispatch. Up is positive."""

    member: Array
    period: Array
    move_mwh: Array
    extra_cost: Array
    """Per MWh, beyond the real-time price."""

    @staticmethod
    def none() -> "SpareMoves":
        return SpareMoves(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0))

    def where(self, rows: Array) -> "SpareMoves":
        return SpareMoves(self.member[rows], self.period[rows], self.move_mwh[rows], self.extra_cost[rows])


class Pool:
    """A cost game. The players are the members in order, and last the VPP, with its own assets and its trading.

    Costs are imbalance spreads and the extra cost of moves. Energy itself earns any group the same market prices.
    """

    def __init__(
        self,
        days: Sequence[MemberDay],
        imbalance_mwh: Array,
        real_time: Array,
        prices: ImbalancePrices,
        spare: SpareMoves,
        generator: np.random.Generator,
    ) -> None:
        """`imbalance_mwh` is the whole VPP's, and `generator` is for rules that sample."""
        self.vpp, self.players, self.generator = len(days), len(days) + 1, generator
        self._real_time, self._prices = real_time, prices
        shape = (len(days), len(real_time))
        surprise_mwh = np.array([day.surprise_mwh for day in days]).reshape(shape)
        self._deviation_mwh = np.array([day.deviation_mwh for day in days]).reshape(shape)
        self._surprise_mwh = np.vstack([surprise_mwh, imbalance_mwh - surprise_mwh.sum(0)])
        saving = np.where(
            spare.move_mwh > 0, *np.array([prices.short - real_time, real_time - prices.long])[:, spare.period]
        )
        spare = spare.where(spare.extra_cost < saving)
        self._spare = spare.where(np.lexsort((spare.extra_cost, spare.period)))
        self._costs: dict[Coalition, float] = {frozenset(): 0.0}

    @property
    def bill(self) -> float:
        """The spread that the VPP really paid."""
        return self.cost(frozenset(range(self.players)))

    def cost(self, coalition: Coalition) -> float:
        """With the VPP, a group trades what it foresees and pays the spread on its net surprise."""
        if coalition not in self._costs:
            rows = sorted(coalition)
            self._costs[coalition] = (
                float(self._spread(self._surprise_mwh[rows].sum(0)).sum())
                if self.vpp in coalition
                else self._cost_alone(rows)
            )
        return self._costs[coalition]

    def caused(self) -> Array:
        """The bill by player: in each period, split pro rata among the surprises that have the sign of their sum."""
        net_mwh = self._surprise_mwh.sum(0)
        causes_mwh = np.maximum(self._surprise_mwh * np.sign(net_mwh), 0.0)
        cost: Array = causes_mwh / np.maximum(causes_mwh.sum(0), 1e-300) @ self._spread(net_mwh)
        return cost

    def _cost_alone(self, members: list[int]) -> float:
        """Dispatch the group again. In each period, with f its foreseen net deviation and u its net surprise:

        minimize Σ extra cost·|move| + spread(f + Σ moves), and then pay Σ extra cost·|move| + spread(f + Σ moves + u)

        Moves against f, cheapest first, solve this exactly.

        Moves keep the price and size at which they were offered, so a store's move does not use up its later ones.
        """
        deviation_mwh = self._deviation_mwh[members].sum(0)
        foreseen_mwh, spare = deviation_mwh - self._surprise_mwh[members].sum(0), self._spare
        spare = spare.where(np.isin(spare.member, members) & (spare.move_mwh * foreseen_mwh[spare.period] < 0))
        size_mwh = np.abs(spare.move_mwh)
        before_mwh = np.cumsum(size_mwh) - size_mwh
        before_mwh -= before_mwh[np.searchsorted(spare.period, spare.period)]
        made_mwh = np.clip(np.abs(foreseen_mwh[spare.period]) - before_mwh, 0.0, size_mwh)
        moved_mwh = np.bincount(spare.period, made_mwh * np.sign(spare.move_mwh), len(deviation_mwh))
        return float(made_mwh @ spare.extra_cost + self._spread(deviation_mwh + moved_mwh).sum())

    def _spread(self, imbalance_mwh: Array) -> Array:
        cost: Array = imbalance_mwh * (self._real_time - self._prices.of(imbalance_mwh))
        return cost
