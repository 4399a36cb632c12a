"""Means and paired differences over seeds, with Student's t intervals."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from feedermarket.core.errors import InputError, suggest

ESTIMATE = ["seeds", "mean", "low", "high"]


def means(table: pd.DataFrame, keys: Sequence[str], confidence: float = 0.95) -> pd.DataFrame:
    """For each design and metric: the number of seeds, the mean and its interval. Failed runs are left out.

    `table` has one row a run, and `keys` are the columns that tell its designs apart.
    """
    return _estimates(_by_design(table, keys), keys, confidence)


def paired_differences(
    table: pd.DataFrame, keys: Sequence[str], baseline: Mapping[str, Any] | None = None, confidence: float = 0.95
) -> pd.DataFrame:
    """As `means`, but of each design less the baseline on the same seed, so that shared luck cancels.

    The baseline is the first design that has the given values. A seed that either of the two lacks is left out.
    """
    designs = _by_design(table, keys)
    _, base = designs[find_design([design for design, _ in designs], baseline)]
    return _estimates([(design, (runs - base)[runs.columns]) for design, runs in designs], keys, confidence)


def label(value: Any) -> Any:
    """A value as one cell of a table."""
    if isinstance(value, str | int | float):
        return value
    if value is None or isinstance(value, Mapping | list | tuple):
        return json.dumps(value, default=str, ensure_ascii=False)
    return str(value)


def find_design(designs: Sequence[Mapping[str, Any]], wanted: Mapping[str, Any] | None) -> int:
    """The index of the first design that has all the wanted values."""
    for key, value in (wanted or {}).items():
        if key not in designs[0]:
            raise InputError(f"baseline: '{key}' is not varied; {suggest(key, designs[0])}")
        if not any(_same(design[key], value) for design in designs):
            known = {str(design[key]) for design in designs}
            raise InputError(f"baseline: {key} is never '{value}'; {suggest(str(value), known)}")
    for index, design in enumerate(designs):
        if all(_same(design[key], value) for key, value in (wanted or {}).items()):
            return index
    raise InputError(f"baseline: no design has all of {dict(wanted or {})}")


def interval(values: pd.DataFrame, confidence: float = 0.95) -> pd.DataFrame:
    """A row for each column: mean ± t·s/√n, with n - 1 degrees of freedom. One value gives no interval."""
    if not 0 < confidence < 1:
        raise InputError(f"confidence: must lie between 0 and 1, and is {confidence}")
    count, mean = values.count(), values.mean()
    half = stdtrit(np.maximum(count - 1, 1), (1 + confidence) / 2) * values.std() / np.sqrt(count)
    return pd.DataFrame({"seeds": count, "mean": mean, "low": mean - half, "high": mean + half})


def _same(first: Any, second: Any) -> bool:
    return bool(first == second) or str(label(first)) == str(label(second))


def _by_design(table: pd.DataFrame, keys: Sequence[str]) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    """Each design in the table's order, with its metrics by seed."""
    unknown = [key for key in (*keys, "seed") if key not in table]
    if unknown:
        raise InputError(f"the table has no column '{unknown[0]}'; {suggest(unknown[0], map(str, table))}")
    metrics = [name for name in table.select_dtypes("number") if name not in (*keys, "seed", "error", "run")]
    groups = table.groupby(list(keys), sort=False, dropna=False) if keys else [((), table)]
    designs = [(dict(zip(keys, values, strict=True)), runs.set_index("seed")[metrics]) for values, runs in groups]
    for design, runs in designs:
        if not runs.index.is_unique:
            raise InputError(f"the design {design} has several runs on one seed; name every varied key")
    return designs


def _estimates(
    designs: Sequence[tuple[dict[str, Any], pd.DataFrame]], keys: Sequence[str], confidence: float
) -> pd.DataFrame:
    rows = [
        (*design.values(), *estimate)
        for design, runs in designs
        for estimate in interval(runs, confidence).itertuples()
    ]
    return pd.DataFrame(rows, columns=[*keys, "metric", *ESTIMATE])
