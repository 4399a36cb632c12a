"""A scenario's sun, load, prices and congestion by date, without simulating any market."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from feedermarket.assets.asset import Site
from feedermarket.assets.capabilities import WeatherDriven
from feedermarket.core.arrays import Array
from feedermarket.core.errors import InputError
from feedermarket.grid.formulations.ac import AcFormulation
from feedermarket.grid.model import DivergedError
from feedermarket.households.draws import Draws
from feedermarket.households.loads import Loads
from feedermarket.households.places import without_replaced
from feedermarket.results.headline import number
from feedermarket.results.report.document import Page, Plot, Section, Table
from feedermarket.results.report.style import INK, Figure, figure
from feedermarket.results.units import Units
from feedermarket.scenarios.households import home_sections
from feedermarket.scenarios.inspection import owned_assets, quiet, quiet_profiles
from feedermarket.scenarios.loading import ScenarioSource, load
from feedermarket.scenarios.schema import Scenario
from feedermarket.series.prices import upstream_prices
from feedermarket.studies.cases import load_on_its_data
from feedermarket.studies.sampling import available_days, draw_sample

_BLOCK_DAYS = 92
_SMALL_DAY_MWH = 10
_VIEWS = {
    "Sun, wind and load": ("MWh a day", ["renewable_mwh", "load_mwh"]),
    "Day-ahead prices": ("Per MWh", ["highest_price", "mean_price", "lowest_price"]),
    "Congestion": ("Hours a day", ["export_congested_hours", "import_congested_hours"]),
}


def preview(
    scenario: ScenarioSource = "three_vpps",
    overrides: Mapping[str, Any] | None = None,
    *,
    sample_days: int | None = None,
    warm_up_days: int | None = None,
    plugins: bool = False,
) -> pd.DataFrame:
    """One row for each day that a study could sample, or if `overrides` has `days`, for the scenario's own.

    An hour is congested if a limit breaks with all PV and wind produced, and every other device idle. With
    `sample_days`, `sampled` marks the days that a study of this scenario would draw.
    """
    overrides = dict(overrides or {})
    if "days" in overrides:
        loaded = load(scenario, overrides, plugins=plugins)
        days = [loaded.start + timedelta(days=day) for day in range(loaded.days)]
    else:
        loaded = load_on_its_data(scenario, overrides, plugins)
        days = available_days([loaded])
    if sample_days is not None and sample_days < 1:
        raise InputError(f"--sample-days: must be at least 1, and is {sample_days}")
    sample = None if sample_days is None else draw_sample([loaded], sample_days, warm_up_days)
    ac = AcFormulation(loaded.network.build(), loaded.network.limits)
    hourly = (loaded.model_copy(update={"start": b[0], "days": len(b), "step_minutes": 60}) for b in _blocks(days))
    table = pd.concat([_by_day(each, ac) for each in hourly], ignore_index=True)
    table.attrs = {"name": loaded.name, "synthetic_prices": loaded.prices.day_ahead is None}
    return table if sample is None else table.assign(sampled=table.date.isin(sample.days))


def _blocks(days: Sequence[date]) -> Iterator[list[date]]:
    """Days that follow each other, and not so many that they fill the memory."""
    for _, block in groupby(enumerate(days), lambda each: (each[1].toordinal() - each[0], each[0] // _BLOCK_DAYS)):
        yield [day for _, day in block]


def _by_day(scenario: Scenario, ac: AcFormulation) -> pd.DataFrame:
    grid = scenario.time_grid()
    injection_mva = np.zeros((grid.steps, ac.terminals.count), complex)
    made_mwh, used_mwh = np.zeros((2, grid.steps))
    for bus, power_mva in _injections(scenario, ac):
        injection_mva[:, ac.terminals.of(np.array([bus]))[0]] += power_mva
        made_mwh, used_mwh = made_mwh + power_mva.real.clip(min=0), used_mwh - power_mva.real.clip(max=0)
    broken = np.array([_broken(ac, each) for each in injection_mva])
    price = upstream_prices(scenario.prices, grid, scenario.seed, quiet).over("day_ahead", grid.horizon(0, grid.steps))
    hours = {"made": made_mwh, "used": used_mwh, "price": price, "export": broken[:, 0], "imports": broken[:, 1]}
    dates = pd.Series([grid.date_of(grid.day_of(step)) for step in range(grid.steps)], name="date")
    return (
        pd.DataFrame(hours)
        .groupby(dates)
        .agg(
            renewable_mwh=("made", "sum"),
            load_mwh=("used", "sum"),
            mean_price=("price", "mean"),
            lowest_price=("price", "min"),
            highest_price=("price", "max"),
            export_congested_hours=("export", "sum"),
            import_congested_hours=("imports", "sum"),
        )
        .reset_index()
    )


def _injections(scenario: Scenario, ac: AcFormulation) -> Iterator[tuple[int, Array]]:
    """Each load and each plant that follows the weather, with its bus, by hour."""
    grid, profiles = scenario.time_grid(), quiet_profiles(scenario)
    steps, homes = range(grid.steps), [(each.settings, each.populate(ac.model)) for each in home_sections(scenario)]
    customers = without_replaced(scenario.network.customers(ac.model), [people.replaced_buses for _, people in homes])
    shares = {name: np.array([profiles[name].truth(step) for step in steps]) for name in set(customers.profile)}
    for bus, profile, power_mva in zip(customers.bus, customers.profile, customers.power_mva, strict=True):
        yield bus, power_mva * shares[profile]
    for own, people in homes:
        readings_mw = {} if own.readings is None else own.readings.by_home_mw(people.names, grid, quiet)
        loads = Loads(own, people, readings_mw, profiles[own.load_profile], Draws(scenario.seed, people.names), True)
        per_mw = -complex(1, math.tan(math.acos(own.power_factor)))
        sun = np.minimum([profiles[own.pv.profile].truth(step) for step in steps], 1.0)
        yield from zip(people.buses, per_mw * loads.truth_mw(np.array(steps)), strict=True)
        yield from ((bus, sun * kw / 1000) for bus, kw in zip(people.buses, people.sizes["pv_kw"], strict=True))
    for _, owner, settings in owned_assets(scenario):
        for asset in settings.create(Site(owner, grid, profiles, scenario.seed, quiet)):
            power = asset.available_mw if isinstance(asset, WeatherDriven) else asset.fixed_mva
            yield asset.bus, np.array([power(step) for step in steps], complex)


def _broken(ac: AcFormulation, injection_mva: Array) -> tuple[bool, bool]:
    """Whether a limit breaks by export, and by import. An overload counts for the way in which the feeder flows."""
    try:
        is_over = ac.stress(injection_mva) > ac.bounds + 1e-6
    except DivergedError:
        return injection_mva.real.sum() > 0, injection_mva.real.sum() <= 0
    high, low = np.split(is_over[: ac.voltage_rows], 2)
    is_overloaded, exports = is_over[ac.voltage_rows :].any(), injection_mva.real.sum() > 0
    return bool(high.any() or (is_overloaded and exports)), bool(low.any() or (is_overloaded and not exports))


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    decimals = 4 if table.load_mwh.max() < 1 else 2
    shown = table.map(lambda cell: number(cell, decimals) if isinstance(cell, float) else str(cell))
    return shown.assign(sampled=np.where(table.sampled, "yes", "")) if "sampled" in table else shown


def write_preview_page(table: pd.DataFrame, path: Path) -> Path:
    explanation = "An hour is congested if a limit breaks with all PV and wind produced, and every other device idle."
    explanation += " Dotted lines are the sampled days." * ("sampled" in table)
    plots = [Plot({"": _lines(table, *view)}) for view in _VIEWS.values()]
    sections = [
        Section(name, explanation * (name == "Congestion"), [plot]) for name, plot in zip(_VIEWS, plots, strict=True)
    ]
    sections.append(Section("By date", "", [Table("preview", as_text(table), table, folded="Show the table")]))
    facts = [f"{table.date.iloc[0]} to {table.date.iloc[-1]}", *["synthetic prices"] * table.attrs["synthetic_prices"]]
    return Page(f"{table.attrs['name']}: preview", "", facts, [], sections).write(path)


def _lines(table: pd.DataFrame, unit: str, columns: Sequence[str]) -> Figure:
    dates = table.date.astype(str)
    units = Units(table[["renewable_mwh", "load_mwh"]].max(axis=None) < _SMALL_DAY_MWH)
    traces = [
        {"type": "scatter", "name": name.removesuffix("_mwh"), "x": dates.tolist()}
        | {"y": (units.scale_of(name) * table[name]).tolist()}
        for name in columns
    ]
    line = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "line": {"color": INK, "width": 1, "dash": "dot"}}
    marks = [line | {"x0": day, "x1": day} for day in (dates[table.sampled] if "sampled" in table else ())]
    return figure(
        traces,
        "",
        units.relabelled(columns[0], unit),
        shapes=marks,
        showlegend=True,
        height=300,
        yaxis={"rangemode": "tozero"},
    )
