"""Money moves only here, from a payer to a payee."""

import math
from collections import defaultdict
from itertools import pairwise

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.core.record import Record
from feedermarket.series.timegrid import TimeGrid

DMO, DSO, TSO, UPSTREAM, RETAILER = "dmo", "dso", "tso", "upstream", "retailer"
RESERVED_NAMES = (DMO, DSO, TSO, UPSTREAM, RETAILER)


class Ledger:
    def __init__(self, grid: TimeGrid, record: Record) -> None:
        self._grid, self._record = grid, record
        self._earned: defaultdict[tuple[str, int], float] = defaultdict(float)

    def pay(self, steps: Array, payer: str, payee: str, item: str, amounts: Array) -> None:
        """Enter payments for the intervals that start at `steps`. A negative amount is entered the other way round."""
        if not np.count_nonzero(amounts):
            return
        first_day, last_day = self._grid.day_of(steps[0]), self._grid.day_of(steps[-1])
        midnights = [steps.searchsorted(self._grid.day_start(day)) for day in range(first_day + 1, last_day + 1)]
        totals = [float(amounts[first:end].sum()) for first, end in pairwise([0, *midnights, len(amounts)])]
        if not math.isfinite(sum(totals)):
            raise ArithmeticError(f"a payment for {item} from {payer} to {payee} is not a number")
        for day, total in enumerate(totals, first_day):
            self._earned[payer, day] -= total
            self._earned[payee, day] += total
        for source, target, owed in ((payer, payee, amounts), (payee, payer, -amounts)):
            if len(rows := (owed > 0).nonzero()[0]):
                self._record.add("ledger", steps[rows], payer=source, payee=target, item=item, amount=owed[rows])

    def earned(self, party: str, day: int) -> float:
        """What a party has received less what it has paid, for delivery on one day."""
        return self._earned.get((party, day), 0.0)
