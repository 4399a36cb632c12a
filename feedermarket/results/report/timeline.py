"""A run's time axis, coarse enough that a report's size does not grow with the days."""

from collections.abc import Callable, Iterable, Iterator
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from feedermarket.core.errors import InputError, suggest
from feedermarket.results.folder import Results
from feedermarket.results.report.style import AgentColours, Figure, Trace, figure, text, translucent
from feedermarket.results.units import SMALL_AGENT_MW, Units, units_of

MOST_POINTS = 2100
"""In one line: a week of five-minute intervals."""
MOST_AGENTS = 12
"""In one figure or one list of figures."""
Day = str | date | None
"""A market day to show on its own, or None for the whole run."""
_CHUNK_ROWS = 400_000


class Timeline:
    """Tables are laid on the delivery intervals, and drawn by interval, by hour or by day."""

    def __init__(self, results: Results, day: Day = None) -> None:
        self.results, self.zone = results, results.settings["timezone"]
        self.step = pd.Timedelta(minutes=results.settings["step_minutes"])
        self.currency: str = results.summary["currency"]
        self.times = pd.DatetimeIndex(results.table("interface", ["time"]).time)
        if self.times.empty:
            raise InputError(f"{results.folder}: holds no finished day")
        if day is not None:
            dates = self.wall(self.times).to_numpy("datetime64[D]").astype(str)
            if str(day) not in dates:
                raise InputError(f"the run has no day '{day}'; it covers {dates[0]} to {dates[-1]}")
            self.times = self.times[dates == str(day)]
        self.end = self.times[-1] + self.step
        hours = len(self.times) * self.step / pd.Timedelta(hours=1)
        self.grain = "interval" if len(self.times) <= MOST_POINTS else "hour" if hours <= MOST_POINTS else "day"

    @cached_property
    def assets(self) -> pd.DataFrame:
        return self.results.assets

    @cached_property
    def homes(self) -> list[str]:
        """They have a section of their own, and count as one agent elsewhere."""
        return list(self.results.table("homes", ["home"]).home) if "homes" in self.results.table_names() else []

    @cached_property
    def colours(self) -> AgentColours:
        return AgentColours(self.assets)

    @cached_property
    def units(self) -> Units:
        return units_of(self.results)

    def units_for(self, agent: str | None) -> Units:
        """A small agent is shown in kW on a large feeder too."""
        own = self.assets.rating_mw[(self.assets.agent == agent) | (self.assets.party == agent)]
        return Units(self.units.is_kilo or bool(own.notna().all() and 0 < own.sum() < SMALL_AGENT_MW))

    def largest(self, agents: Iterable[str], by: str = "agent") -> list[str]:
        """At most `MOST_AGENTS` of some agents or parties, by their devices' ratings, in the scenario's order."""
        rating_mw = self.assets.groupby(by).rating_mw.sum().reindex(list(agents)).fillna(0.0)
        return self.colours.ordered(rating_mw.nlargest(MOST_AGENTS))

    def wall(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return times.tz_convert(self.zone).tz_localize(None)

    def chunks(self, table: str, columns: list[str] | None = None) -> Iterator[pd.DataFrame]:
        """The rows in view, many days at a time. None of the chunks is empty."""
        held: list[pd.DataFrame] = []
        for part in self.results.days(table, columns) if table in self.results.table_names() else ():
            if len(part) and part.time.iloc[0] >= self.end:
                break
            if len(part) and part.time.iloc[-1] >= self.times[0]:
                held.append(part)
            if sum(map(len, held)) >= _CHUNK_ROWS:
                yield pd.concat(held, ignore_index=True)
                held = []
        if held:
            yield pd.concat(held, ignore_index=True)

    def gather(self, table: str, columns: list[str] | None, reduce: Callable[[pd.DataFrame], Any]) -> pd.DataFrame:
        """Reduce a table, a chunk at a time, to one that has time as its index."""
        parts = [part for chunk in self.chunks(table, columns) if len(part := reduce(chunk))]
        return pd.concat(parts) if parts else pd.DataFrame()

    def held(self, values: pd.Series, minutes: float | None = None) -> pd.Series:
        """Each value over the intervals of its period, which by default is the shortest gap between two."""
        values = values.dropna().sort_index()
        if values.empty:
            return pd.Series(np.nan, self.times)
        length = pd.Timedelta(minutes=minutes) if minutes else values.index.diff().min()
        tolerance = None if pd.isna(length) else length - pd.Timedelta(seconds=1)
        return values.reindex(self.times, method="ffill", tolerance=tolerance)

    def line(self, name: str, values: pd.Series, colour: str, how: str = "mean", **line: Any) -> Trace:
        """A step line of values by interval. `how` joins the intervals of an hour or a day."""
        points = values.reindex(self.times).astype(float)
        if self.grain != "interval":
            points = points.groupby(self._buckets).agg(how)
        return {
            "type": "scatter",
            "mode": "lines",
            "name": text(name),
            "x0": self._axis_start.isoformat(),
            "dx": self._length.total_seconds() * 1000,
            "y": np.append(points, points.iloc[-1]).astype("float32"),  # the last step needs an end
            "line": {"shape": "hv", "width": 1.4, "color": colour, **line},
        }

    def band(self, name: str, low: pd.Series, high: pd.Series, colour: str, extremes: bool = False) -> list[Trace]:
        lower, upper = (
            self.line(name, values, colour, how if extremes else "mean", width=0) | {"legendgroup": text(name)}
            for values, how in ((low, "min"), (high, "max"))
        )
        return [lower | {"showlegend": False}, upper | {"fill": "tonexty", "fillcolor": translucent(colour, 0.22)}]

    def figure(self, traces: Iterable[Trace], y_title: str, joined: str = "means", **layout: Any) -> Figure:
        offsets = set(self.wall(self.times) - self.times.tz_localize(None))
        # A clock change would fold the axis back on itself, so such a run keeps its first offset throughout.
        zone = self.zone if len(offsets) == 1 or self.grain == "day" else f"UTC{self.times[0].tz_convert(self.zone):%z}"
        detail = {"interval": "", "hour": f", hourly {joined}", "day": f", daily {joined}"}[self.grain]
        layout = {"xaxis": {"type": "date"}, "yaxis": {"hoverformat": ".4~r"}, "hovermode": "x unified", **layout}
        return figure(traces, f"Time ({zone}){detail}", y_title, showlegend=True, **layout)

    def power_figure(self, traces_mw: Iterable[Trace], quantity: str, agent: str | None = None) -> Figure:
        """In the unit that suits the feeder, or one agent."""
        units = self.units_for(agent)
        traces = [trace | {"y": units.scale * trace["y"]} for trace in traces_mw]
        hover = {"hovertemplate": f"%{{y:.4~r}} {units.power}"}
        return self.figure([trace | hover for trace in traces], f"{quantity} ({units.power})")

    @cached_property
    def _axis_start(self) -> pd.Timestamp:
        return self.wall(self.times[:1])[0]

    @property
    def _length(self) -> pd.Timedelta:
        return {"interval": self.step, "hour": pd.Timedelta(hours=1), "day": pd.Timedelta(days=1)}[self.grain]

    @cached_property
    def _buckets(self) -> pd.Index:
        return (
            self.wall(self.times).normalize() if self.grain == "day" else (self.times - self.times[0]) // self._length
        )


def chosen(name: str, known: Iterable[str], noun: str) -> str:
    if name not in (choices := list(known)):
        raise InputError(f"there is no {noun} '{name}'; {suggest(name, choices)}")
    return name
