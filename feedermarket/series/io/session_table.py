"""A table of charging sessions: when each began and ended, and the energy that it took.

A time may be Unix time, or two columns, named as `[Date, Time]`. The energy is what the charger's meter gave. A session
of the run that lacks a value is an error, unless `skip_incomplete` is set. A JSON download of ACN-Data that breaks off
after a whole record is read with a warning.
"""

import re
from collections.abc import Callable, Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from feedermarket.core.arrays import Array
from feedermarket.core.errors import InputError
from feedermarket.core.settings import InputFile, Settings
from feedermarket.series.io.header_words import header_words
from feedermarket.series.io.layout import keep_rows
from feedermarket.series.io.numbers import is_missing
from feedermarket.series.io.options import FileOptions, Text
from feedermarket.series.io.quantities import contradicts
from feedermarket.series.io.stamps import DAY_S, date_part, numeric_stamps, parse_stamps
from feedermarket.series.io.tables import Table, read_table
from feedermarket.series.io.time_columns import ZONE_NAME
from feedermarket.series.io.units import stated_unit, unit_in
from feedermarket.series.io.zones import both_instants_s, label, zone_in_cell, zone_in_header
from feedermarket.series.timegrid import TimeGrid

_Moment = Text | tuple[Text, Text]


class SessionColumns(Settings):
    """The file's own names. A time is one column, or a date's and a clock's."""

    arrival: _Moment = "arrival"
    departure: _Moment = "departure"
    energy: Text = "energy_kwh"
    """What the charger's meter gave."""


class SessionTable(FileOptions):
    file: InputFile
    columns: SessionColumns = SessionColumns()
    energy_unit: Literal["Wh", "kWh", "MWh"] | None = None
    """Where the column's name does not state it."""
    shift_days: Annotated[int, Field(ge=-100_000, le=100_000)] = 0
    """Moves the sessions later by so many times 24 hours. Whole weeks keep the weekdays."""
    skip_incomplete: bool = False
    """Leave out, with a warning, the run's sessions that lack a time or an energy or that end before they begin."""

    def span_s(self) -> tuple[float, float]:
        """The first and the last arrival, in seconds since 1970."""
        table, arrival_s, _ = self._sessions(lambda message: None)
        if np.isnan(arrival_s).all():
            raise InputError(f"{table.origin}: has no sessions")
        return float(np.nanmin(arrival_s)), float(np.nanmax(arrival_s))

    def _sessions(self, warn: Callable[[str], None]) -> tuple[Table, Array, Array]:
        times = [(name,) if isinstance(name, str) else name for name in (self.columns.arrival, self.columns.departure)]
        required = [*times[0], *times[1], self.columns.energy]
        table = read_table(
            self.file,
            required,
            sheet=self.sheet,
            decimal=self.decimal,
            decimal_setting="`decimal`",
            encoding=self.encoding,
        )
        if table.body.cut_off:
            warn(f"{self.file.name} breaks off after record {table.lines[-1]}, so later sessions may be missing")
        table = keep_rows(table, self.where)
        arrival_s, departure_s = (each + self.shift_days * DAY_S for each in self._instants_s(table, times, warn))
        return table, arrival_s, departure_s

    def read(self, grid: TimeGrid, warn: Callable[[str], None]) -> tuple[Table, Array, Array, Array]:
        """The sessions that touch the run or its look-ahead: their rows, starts and ends in seconds, and MWh."""
        table, arrival_s, departure_s = self._sessions(warn)
        energy_mwh = self._energy_mwh(table, warn)
        from_s, to_s, horizon_s = (
            grid.origin.timestamp() + 60 * grid.step_minutes * s for s in (0, grid.steps, grid.last_step)
        )
        first_s, last_s = np.fmin(arrival_s, departure_s), np.fmax(arrival_s, departure_s)
        if np.isnan(first_s).all():
            raise InputError(f"{table.origin}: has no sessions")
        if np.nanmin(first_s) >= to_s or np.nanmax(last_s) <= from_s:
            raise InputError(
                f"{table.origin}: its sessions span {label(np.nanmin(first_s))} to {label(np.nanmax(last_s))}, and the "
                f"run {label(from_s)} to {label(to_s)}; change `start` or `shift_days`"
            )
        if np.nanmin(first_s) > from_s + DAY_S or np.nanmax(last_s) < to_s - DAY_S:
            warn(f"{self.file.name} has sessions only from {label(np.nanmin(first_s))} to {label(np.nanmax(last_s))}")
        whole = (departure_s >= arrival_s) & (energy_mwh >= 0)
        spoilt = ~whole & ~((last_s < from_s) | (first_s >= to_s))
        if not self.skip_incomplete:
            cause = "the session lacks a time or an energy, or ends before it begins; mend it, or set `skip_incomplete`"
            table.refuse(spoilt, cause)
        if spoilt.any():
            warn(
                f"{self.file.name}: {spoilt.sum()} incomplete sessions are left out, "
                f"from {table.body.counts} {table.lines[spoilt][0]}"
            )
        rows = np.flatnonzero(whole & (departure_s > from_s) & (arrival_s < horizon_s))
        rows = rows[np.lexsort((energy_mwh[rows], departure_s[rows], arrival_s[rows]))]
        return (
            table.with_body(table.body.keep(rows)),
            arrival_s[rows] - from_s,
            departure_s[rows] - from_s,
            energy_mwh[rows],
        )

    def _energy_mwh(self, table: Table, warn: Callable[[str], None]) -> Array:
        name = self.columns.energy
        unit = stated_unit(self.energy_unit) if self.energy_unit else unit_in(name)
        if unit is None or unit.kind != "energy":
            raise InputError(f"{table.origin}: '{name}' states no unit of energy; set `energy_unit` to Wh, kWh or MWh")
        if (stated := unit_in(name)) is not None and stated.kind == "energy" and contradicts(unit, stated):
            cause = f"'{name}' is in {stated.name}, but `energy_unit` is {self.energy_unit}"
            self.dispute(table.origin, cause, lambda message: warn(f"{self.file.name}: {message}"))
        return table.numbers(name) * unit.factor

    def _zone(self, table: Table, times: Sequence[tuple[str, ...]], warn: Callable[[str], None]) -> str | None:
        """What the names of the times say, or a column of zones, comes before the setting."""
        stated = {zone_in_header(" ".join(names)) for names in times} - {None}
        for index, name in enumerate(table.header):
            if not stated and ZONE_NAME.fullmatch(header_words(name)):
                stated = {zone_in_cell(cell) for cell in set(table.body.column(index))} - {None}
        if len(stated) > 1:
            zones = ", ".join(sorted(map(str, stated)))
            raise InputError(f"{table.origin}: its times are in several zones ({zones}); choose columns or rows in one")
        zone = stated.pop() if stated else self.timezone
        if self.timezone not in (None, zone):
            warn(f"{self.file.name}: its times are in {zone}, so `timezone` is not used")
        return zone

    def _instants_s(self, table: Table, times: Sequence[tuple[str, ...]], warn: Callable[[str], None]) -> list[Array]:
        """Arrivals and departures are read together, since they share one order of day and month."""
        cells = [_joined(parts) for names in times for parts in zip(*map(table.text, names), strict=True)]
        given = np.flatnonzero([bool(cell) for cell in cells])
        body = table.body.keep((given % max(len(table), 1)).tolist())
        written = [cells[row] for row in given]
        is_unix = bool(written) and all(re.fullmatch(r"\d{9,}(\.\d+)?", cell) for cell in written)
        stamps = numeric_stamps(np.array(written, float)) if is_unix else None
        stamps = stamps or parse_stamps(body, written, self.date_order)
        earlier_s = later_s = stamps.wall_s - stamps.offset_s
        if (unmarked := np.isnan(stamps.offset_s)).any():
            zone = self._zone(table, times, warn)
            if zone is None:
                raise body.error(int(unmarked.argmax()), "the time has no UTC offset; set `timezone` to its zone")
            earlier_s, later_s = (np.where(unmarked, each, later_s) for each in both_instants_s(stamps.wall_s, zone))
            if np.isnan(earlier_s).any():
                raise body.error(
                    int(np.isnan(earlier_s).argmax()), f"a time does not exist in {zone}; check `timezone`"
                )
        instants_s = np.full((2, len(cells)), np.nan)
        instants_s[:, given] = earlier_s, later_s
        (arrival_s, departure_s), (_, later_departure_s) = instants_s.reshape(2, 2, -1)
        return [arrival_s, np.where(departure_s < arrival_s, later_departure_s, departure_s)]


def _joined(parts: tuple[str, ...]) -> str:
    if any(map(is_missing, parts)):
        return ""
    return parts[0] if len(parts) == 1 else f"{date_part(parts[0])} {re.sub(r'^1899-12-3. ', '', parts[1])}"
