"""Money moves only here, from a payer to a payee."""

from collections import defaultdict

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
        if not amounts.any():
            return
        if not np.isfinite(amounts).all():
            raise ArithmeticError(f"a payment for {item} from {payer} to {payee} is not a number")
        first_day, last_day = self._grid.day_of(steps[0]), self._grid.day_of(steps[-1])
        for day in range(first_day, last_day + 1):
            first, end = np.searchsorted(steps, (self._grid.day_start(day), self._grid.day_start(day + 1)))
            total = float(amounts[first:end].sum())
            self._earned[payer, day] -= total
            self._earned[payee, day] += total
        for source, target, rows in ((payer, payee, amounts > 0), (payee, payer, amounts < 0)):
            if rows.any():
                self._record.add(
                    "ledger", steps[rows], payer=source, payee=target, item=item, amount=abs(amounts[rows])
                )

    def earned(self, party: str, day: int) -> float:
        """What a party has received less what it has paid, for delivery on one day."""
        return self._earned.get((party, day), 0.0)
