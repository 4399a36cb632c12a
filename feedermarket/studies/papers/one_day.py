"""For papers whose case is one day: lines over its hours, and differences over seeds."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from feedermarket.results.folder import Results
from feedermarket.results.report.style import Figure, Trace, figure, series_colour
from feedermarket.studies.statistics import estimate

HOURS_AXIS = {"range": [0, 24], "dtick": 3}


def by_hour(rows: pd.DataFrame, column: str, results: Results) -> pd.Series:
    """Summed over the rows of one time, and indexed by the hours since the run began."""
    hours = (rows.time - results.table("interface", ["time"]).time.iloc[0]) / pd.Timedelta(hours=1)
    return rows[column].groupby(hours.rename("hour")).sum()


def held_line(name: str, values: pd.Series, colour: str, **line: Any) -> Trace:
    """Each value holds until the next, and the last until midnight."""
    x, y = np.append(values.index, 24.0), np.append(values, values.iloc[-1])
    return {"type": "scatter", "mode": "lines", "name": name, "x": x, "y": y} | {
        "line": {"color": colour, "shape": "hv", "width": 1.8, **line}
    }


def level_line(name: str, values: pd.Series, colour: str, **line: Any) -> Trace:
    """For a store's content, which holds at each period's end."""
    x = np.append(values.index[1:], 24.0)
    style = {"color": colour, "width": 1.8, **line}
    return {"type": "scatter", "mode": "lines", "name": name, "x": x, "y": values.to_numpy(), "line": style}


def over_the_day(traces: Iterable[Trace], y_title: str, **layout: Any) -> Figure:
    return figure(traces, "Hour of the day", y_title, xaxis=HOURS_AXIS, showlegend=True, **layout)


def held_lines(lines: Mapping[str, pd.Series], y_title: str) -> Figure:
    """Each is thinner than the one before, so that lines which coincide all show."""
    traces = [
        held_line(name, values, series_colour(index), width=1.6 * (len(lines) - index))
        for index, (name, values) in enumerate(lines.items())
    ]
    return over_the_day(traces, y_title)


def over_seeds(values: Iterable[float]) -> dict[str, float]:
    """The mean and its 95% t interval, as a table's columns. One seed gives no interval."""
    by_seed = pd.Series(list(values), dtype=float)
    found = estimate(by_seed, 0.95)
    return {
        "Mean": found.mean,
        "95% from": found.low,
        "95% to": found.high,
        "Least": by_seed.min(),
        "Most": by_seed.max(),
        "Seeds": found.count,
    }
