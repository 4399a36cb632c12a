"""Rows of the result tables, warnings and counters, held until their day is written."""

import warnings
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.core.errors import RunWarning

Columns = dict[str, Array]


class Record:
    """Collects rows cheaply during a day. `step`, the delivery interval that a row starts in, becomes its `time`."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.warnings: list[str] = []
        self._chunks: defaultdict[str, list[dict[str, Any]]] = defaultdict(list)

    def add(self, table: str, step: int | Array, **columns: Any) -> None:
        """Add rows. A column is a scalar or a 1-D array that is not changed afterwards.

        Every call for one table gives the same columns. One named `*_step` is also written as a time.
        """
        self._chunks[table].append({"step": step, **columns})

    def warn(self, message: str) -> None:
        """Warn once, on standard error and in the summary."""
        if message not in self.warnings:
            self.warnings.append(message)
            warnings.warn(message, RunWarning, stacklevel=2)

    def take(self, before_step: int) -> dict[str, Columns]:
        """Remove and return, in time order, the rows that start before a step."""
        taken = {}
        for table, chunks in self._chunks.items():
            columns = _join(chunks)
            order = np.argsort(columns["step"], kind="stable")
            due = np.searchsorted(columns["step"][order], before_step)
            taken[table] = {name: values[order[:due]] for name, values in columns.items()}
            chunks[:] = [{name: values[order[due:]] for name, values in columns.items()}]
        return taken


def _join(chunks: list[dict[str, Any]]) -> Columns:
    lengths = [next((len(value) for value in chunk.values() if isinstance(value, np.ndarray)), 1) for chunk in chunks]
    columns = {}
    for name, first in chunks[0].items():
        is_text = np.asarray(first).dtype.kind in "OU"
        kinds = {chunk[name].dtype if isinstance(chunk[name], np.ndarray) else type(chunk[name]) for chunk in chunks}
        column = np.empty(sum(lengths), object if is_text else np.result_type(*kinds))
        start = 0
        for chunk, length in zip(chunks, lengths, strict=True):
            column[start : start + length] = chunk[name]
            start += length
        columns[name] = column
    return columns
