"""Rows of the result tables, warnings and counters, held until their day is written."""

import warnings
from collections import Counter, defaultdict
from itertools import compress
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
        """Add rows to a table, which then appears among the results. A column is a scalar or a 1-D array that is not
        changed afterwards.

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
    lengths = [next((len(value) for value in chunk.values() if type(value) is np.ndarray), 1) for chunk in chunks]
    return {name: _column([chunk[name] for chunk in chunks], lengths) for name in chunks[0]}


def _column(cells: list[Any], lengths: list[int]) -> Array:
    """A cell that is not an array of its chunk's length is repeated."""
    is_whole = [type(cell) is np.ndarray and len(cell) == length for cell, length in zip(cells, lengths, strict=True)]
    arrays, repeated = list(compress(cells, is_whole)), ~np.array(is_whole)
    scalars = [cell.item() if type(cell) is np.ndarray else cell for cell in compress(cells, repeated.tolist())]
    is_text = np.asarray(cells[0]).dtype.kind in "OU"
    kind = object if is_text else np.result_type(*{array.dtype for array in arrays}, *set(map(type, scalars)))
    column, from_scalars = np.empty(sum(lengths), kind), repeated.repeat(lengths)
    column[from_scalars] = np.array(scalars, kind).repeat(np.array(lengths)[repeated])
    if arrays:
        column[~from_scalars] = np.concatenate(arrays)
    return column
