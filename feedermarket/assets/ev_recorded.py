"""An EV fleet that replays a table of real charging sessions."""

import heapq
import re
from collections.abc import Callable, Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat

from feedermarket.assets.base import ASSETS, Asset, Site
from feedermarket.assets.ev_fleet import EvFleet, VehicleSettings
from feedermarket.assets.ev_sessions import Sessions
from feedermarket.core.arrays import Array
from feedermarket.core.errors import InputError
from feedermarket.core.randomness import stream
from feedermarket.core.settings import InputFile, Settings
from feedermarket.series.layout import keep_rows
from feedermarket.series.numbers import is_missing
from feedermarket.series.options import FileOptions, Text
from feedermarket.series.stamps import DAY_S, date_part, parse_stamps
from feedermarket.series.tables import Table, read_table
from feedermarket.series.timegrid import TimeGrid
from feedermarket.series.units import stated_unit, unit_in
from feedermarket.series.zones import both_instants_s, label, zone_in_header

TimeColumns = Text | tuple[Text, Text]


class SessionColumns(Settings):
    """The file's own names. A time is one column, or a date's and a clock's."""

    arrival: TimeColumns = "arrival"
    departure: TimeColumns = "departure"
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

    def read(self, grid: TimeGrid, warn: Callable[[str], None]) -> tuple[Table, Array, Array, Array]:
        """The sessions that touch the run or its look-ahead: their rows, starts and ends in seconds, and MWh."""
        times = [(name,) if isinstance(name, str) else name for name in (self.columns.arrival, self.columns.departure)]
        required = [*times[0], *times[1], self.columns.energy]
        table = read_table(self.file, required, sheet=self.sheet, decimal=self.decimal, decimal_setting="`decimal`")
        table = keep_rows(table, self.where)
        arrival_s, departure_s = (each + self.shift_days * DAY_S for each in self._instants_s(table, times))
        energy_mwh = self._energy_mwh(table)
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
                f"{self.file.name}: {spoilt.sum()} incomplete sessions are left out, from line {table.lines[spoilt][0]}"
            )
        rows = np.flatnonzero(whole & (departure_s > from_s) & (arrival_s < horizon_s))
        rows = rows[np.lexsort((energy_mwh[rows], departure_s[rows], arrival_s[rows]))]
        return (
            table.with_body(table.body.keep(rows)),
            arrival_s[rows] - from_s,
            departure_s[rows] - from_s,
            energy_mwh[rows],
        )

    def _energy_mwh(self, table: Table) -> Array:
        name = self.columns.energy
        unit = stated_unit(self.energy_unit) if self.energy_unit else unit_in(name)
        if unit is None or unit.kind != "energy":
            raise InputError(f"{table.origin}: '{name}' states no unit of energy; set `energy_unit` to Wh, kWh or MWh")
        return table.numbers(name) * unit.factor

    def _instants_s(self, table: Table, times: Sequence[tuple[str, ...]]) -> list[Array]:
        """Arrivals and departures are read together, since they share one order of day and month."""
        cells = [_joined(parts) for names in times for parts in zip(*map(table.text, names), strict=True)]
        given = np.flatnonzero([bool(cell) for cell in cells])
        body = table.body.keep((given % max(len(table), 1)).tolist())
        stamps = parse_stamps(body, [cells[row] for row in given], self.date_order)
        earlier_s = later_s = stamps.wall_s - stamps.offset_s
        if (unmarked := np.isnan(stamps.offset_s)).any():
            zone = zone_in_header(" ".join(times[0])) or self.timezone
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


@ASSETS.register("ev_sessions")
class RecordedFleetSettings(VehicleSettings):
    """The aggregator knows that each session will come, but its times and its energy only with these errors."""

    sessions: SessionTable
    discharge_mw: NonNegativeFloat = 0.0
    """0 for vehicles that cannot feed back."""
    time_error_minutes: NonNegativeFloat = 40.0
    """The standard deviation of the expected arrival, and of the expected departure."""
    declaration_error_minutes: NonNegativeFloat = 15.0
    """That of the departure which the driver declares on plugging in."""
    need_error_share: NonNegativeFloat = 0.3

    def create(self, site: Site) -> list[Asset]:
        grid = site.grid
        table, arrival_s, departure_s, energy_mwh = self.sessions.read(grid, site.warn)
        arrival = (arrival_s // (60 * grid.step_minutes)).astype(int)
        departure = np.maximum(np.ceil(departure_s / (60 * grid.step_minutes)).astype(int), arrival + 1)
        need_mwh, in_run = energy_mwh * self.efficiency, arrival < grid.steps
        table.refuse(
            in_run & (need_mwh > self.usable_mwh * (1 + 1e-9)),
            f"the session stores more than the {self.usable_mwh:g} MWh that a vehicle can use, and the run's largest "
            f"stores {need_mwh[in_run].max(initial=0):.4g}; raise `capacity_mwh`, or check `energy_unit`",
        )
        too_fast = in_run & (energy_mwh > self.charge_mw * (departure - arrival) * grid.step_hours * (1 + 1e-9))
        if too_fast.any():
            site.warn(f"{too_fast.sum()} sessions of '{self.name}' took more than `charge_mw` can give in their time")

        noise = stream(site.seed, site.owner, self.name, "sessions").standard_normal((len(table), 4)).clip(-2.5, 2.5)
        errors = np.round(
            noise[:, :3]
            * [self.time_error_minutes, self.time_error_minutes, self.declaration_error_minutes]
            / grid.step_minutes
        ).astype(int)
        expected_arrival = arrival + errors[:, 0]
        expected_departure = np.maximum(departure + errors[:, 1], expected_arrival + 1)
        declared = np.maximum(departure + errors[:, 2], arrival + 1)
        places = _places(
            np.minimum(arrival, expected_arrival), np.max([departure, expected_departure, declared], axis=0)
        )
        sessions = Sessions(
            vehicle=places,
            arrival=arrival,
            departure=departure,
            need_mwh=np.minimum(need_mwh, self.usable_mwh),
            expected_arrival=expected_arrival,
            expected_departure=expected_departure,
            expected_need_mwh=np.clip(need_mwh * (1 + self.need_error_share * noise[:, 3]), 0.0, self.usable_mwh),
            declared_departure=declared,
        )
        return [EvFleet(self, site, int(places.max(initial=0)) + 1, sessions, self.time_error_minutes)]


def _places(first: Array, last: Array) -> Array:
    """As few vehicles as can make all the stays. Who a driver is does not matter, since each leaves full."""
    places, leaving = np.zeros(len(first), int), list[tuple[int, int]]()
    for row in np.argsort(first, kind="stable").tolist():
        places[row] = heapq.heappop(leaving)[1] if leaving and leaving[0][0] < first[row] else len(leaving)
        heapq.heappush(leaving, (int(last[row]), int(places[row])))
    return places
