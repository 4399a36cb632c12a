"""How much of its flexibility a member holds back: by the step rule of Lee and Won (2021), or by a learner.

Pairs are the lower margin, against a shortfall, and then the upper one, against a surplus.
"""

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.incentives.scheme import IncentiveSettings, MarginRule
from feedermarket.incentives.statements import MemberDay, Statement

WIDEST_MARGIN = 0.45
"""Of each margin, so that the two never cross."""
PROBE = 0.05
"""The widening whose cost and gain the learner weighs."""
_MEMORY = 0.6
_TIE_SHARE = 1e-4
"""Of the store's worth. Below it, a saving and a loss are only the solver's tie-breaking."""
Margins = tuple[float, float]


class MarginKeeper:
    def __init__(self, margins: Margins, rule: MarginRule, store_mwh: float, settings: IncentiveSettings) -> None:
        self.margins, self.rule = margins, rule if store_mwh > 0 else "fixed"
        self.last_offered = margins
        """The margins in the latest day-ahead offer."""
        self.lost_trading = np.zeros(2)
        """What each of the `probes` would have added to the cost of the latest day-ahead plan."""
        self._store_mwh, self._settings = store_mwh, settings
        self._missed_mwh, self._missed_cost = np.zeros(2), np.zeros(2)
        self._saving, self._loss = np.zeros(2), np.zeros(2)

    @property
    def probes(self) -> list[Margins]:
        """Each margin in turn a little wider."""
        lower, upper = self.margins
        return [(lower + PROBE, upper), (lower, upper + PROBE)]

    @property
    def has_widened(self) -> bool:
        return self.margins[0] > self.last_offered[0] or self.margins[1] > self.last_offered[1]

    def note_miss(self, deviation_mwh: float, penalty_price: float) -> None:
        """A deviation that the member saw coming and did not cover. No margin helps against one that it did not see."""
        side = int(deviation_mwh > 0)
        self._missed_mwh[side] += abs(deviation_mwh)
        self._missed_cost[side] += abs(deviation_mwh) * penalty_price

    def adapt(self, day: MemberDay, statement: Statement) -> None:
        if self.rule != "fixed":
            change = (
                self._step(day, statement) if self.rule == "step" else self._learn(float(np.abs(day.wholesale).mean()))
            )
            lower, upper = np.clip(np.add(self.margins, change), 0.0, WIDEST_MARGIN).tolist()
            self.margins = lower, upper
        self._missed_mwh, self._missed_cost = np.zeros(2), np.zeros(2)

    def _step(self, day: MemberDay, statement: Statement) -> Array:
        """change = ε·missed energy / store, unless the day's errors cost little beside the gain over retail."""
        settings = self._settings
        buy_gap, sell_gap = settings.retail.gaps(day.wholesale)
        gain_over_retail = np.abs(day.award_mwh) @ np.where(day.award_mwh < 0, buy_gap, sell_gap)
        share = settings.acceptable_penalty_share
        if share > 0 and statement.cost_of_errors(day) <= share * gain_over_retail:
            return np.zeros(2)
        return settings.margin_step * self._missed_mwh / self._store_mwh

    def _learn(self, typical_price: float) -> Array:
        """change = step·(saving - loss) / (saving + loss), with both summed over days that fade.

        The saving is the penalty on as much of the missed energy as a probe holds, and the loss is the probe's cost.

        The saving is closest for a battery, and too high for a fleet whose misses are not at the ends of a stay. The
        loss leaves out real-time trades.
        """
        covered = np.minimum(PROBE * self._store_mwh / np.maximum(self._missed_mwh, 1e-12), 1.0)
        self._saving = _MEMORY * self._saving + covered * self._missed_cost
        self._loss = _MEMORY * self._loss + np.maximum(self.lost_trading, 0.0)
        stake = self._saving + self._loss
        matters = stake > _TIE_SHARE * typical_price * self._store_mwh
        change: Array = self._settings.learning_step * matters * (self._saving - self._loss) / np.maximum(stake, 1e-12)
        return change
