"""Soares and others (2017): energy and reserve by resource at three stages, from the example `energy_and_reserve`."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from feedermarket.results.folder import Results
from feedermarket.results.report.style import INK, Figure, Trace, series_colour
from feedermarket.settlement.ledger import UPSTREAM
from feedermarket.studies.papers.one_day import by_hour, held_line, over_the_day
from feedermarket.studies.papers.paper import PAPERS, CaseRuns, CaseStudy, Exhibit, Paper

_HOUR = 9
"""The paper's hour 10 begins at 09:00."""
_PRODUCTS = {"down": "RD", "up_1": "RU1", "up_2": "RU2", "up_3": "RU3"}
_STAGES = {"day_ahead": "Day-ahead", "intraday": "Hour-ahead", "real_time": "Real time"}
_BY_NAME = {
    "biomass": "Biomass",
    "chp": "CHP",
    "fuel_cell": "Fuel cell",
    "hydro": "Small hydro",
    "pv": "Photovoltaic",
    "waste": "Waste-to-energy",
    "wind": "Small wind",
    "large_wind": "Large wind",
    "store": "Storage discharge",
    "cars": "EV discharge",
    "load": "Consumers' demand",
}
"""By an asset's name without its number."""
_CHARGING = {"Storage discharge": "Storage charge", "EV discharge": "EV charge"}
_RESPONSE = {0: "Demand reduced", 1: "Demand cut"}
"""By the unit of a load."""
_SUPPLIER, _DEMAND, _LOSSES, _TOTAL = "External supplier", _BY_NAME["load"], "Losses", "All resources"
_TAKING = [*_CHARGING.values(), _DEMAND, _LOSSES]
_ROWS = [*list(_BY_NAME.values())[:8], _SUPPLIER, *_CHARGING, *_RESPONSE.values(), *_TAKING, _TOTAL]
_STACKS = {
    "Wind": ["Large wind", "Small wind"],
    "PV": ["Photovoltaic"],
    "CHP": ["CHP"],
    "Other units": ["Biomass", "Fuel cell", "Small hydro", "Waste-to-energy"],
    "Demand response": list(_RESPONSE.values()),
    "Storage": ["Storage discharge", "Storage charge"],
    "EVs": ["EV discharge", "EV charge"],
    "Supplier": [_SUPPLIER],
}
_KEY = "RD is the down reserve, and RU1 to RU3 are the up reserves in the order in which they are called."


def cases(quick: bool) -> dict[str, CaseStudy]:
    short = {"variant": ["hour_10", "few_evs"], "step_minutes": 60, "planning.real_time_minutes": 60}
    return {"day": CaseStudy("energy_and_reserve", short if quick else {"variant": "three_stages"})}


def exhibits(runs: CaseRuns) -> Iterator[Exhibit]:
    results = runs["day"]
    energy_mw = {stage: _injection_mw(results, stage) for stage in _STAGES}
    yield Exhibit(
        "Figure 4",
        "Energy by resource at each stage, as hourly means. Charging and export are below zero.",
        {_STAGES[stage]: _energy_figure(energy_mw[stage]) for stage in _STAGES},
    )
    for number, stage in (("Figure 5", "day_ahead"), ("Figure 6", "intraday")):
        caption = f"Reserve held after the {_STAGES[stage].lower()} stage, the supplier's included. {_KEY}"
        yield Exhibit(number, caption, _reserve_figure(_bought(results, stage), "change_mw", results, 1.0))
    yield Exhibit(
        "Figure 7",
        f"Reserve called in real time, the supplier's included. {_KEY}",
        _reserve_figure(results.reserve_calls, "called_mw", results, results.settings["step_minutes"] / 60),
        "The call is a seeded random series, and not the feeder's own imbalance.",
    )
    planned = {
        prefix: pd.concat([_energy_column(energy_mw[stage]), _held_mw(results, stage)], axis=1).add_prefix(prefix)
        for prefix, stage in (("DA ", "day_ahead"), ("HA ", "intraday"))
    }
    yield Exhibit(
        "Table 3",
        f"Energy and reserve in hour 10, in MW, as planned a day ahead (DA) and an hour ahead (HA). {_KEY} The plans "
        "have no losses, and the supplier's energy is what balances them.",
        _table(*planned.values()),
        decimals=3,
    )
    held_mw, called_mw = _held_mw(results, "real_time").add_suffix(" held"), _called_mw(results).add_suffix(" called")
    yield Exhibit(
        "Table 4",
        f"Metered energy, which includes what was called, and reserve in hour 10, as means in MW. {_KEY}",
        _table(_energy_column(energy_mw["real_time"]), held_mw, called_mw),
        decimals=3,
    )


def _at_stage(rows: pd.DataFrame, stage: str) -> pd.DataFrame:
    """The last forward plan for an hour is its hour-ahead plan."""
    if stage != "intraday":
        return rows[rows.market == stage]
    forward = rows[rows.market != "real_time"]
    return forward[forward.session == forward.groupby("time").session.transform("last")]


def _resources(rows: pd.DataFrame) -> pd.Series:
    named = rows.asset.str.replace(r"_\d+$", "", regex=True).map(_BY_NAME)
    return named.mask(named == _DEMAND, rows.unit.map(_RESPONSE)) if "unit" in rows else named


def _hourly(rows: pd.DataFrame, column: str, by: pd.Series, results: Results, hours: float) -> pd.DataFrame:
    """Means by hour and label, of rows that each last some hours."""
    hour = (rows.time - results.interface.time.iloc[0]) // pd.Timedelta(hours=1)
    return (hours * rows[column].groupby([hour, by]).sum()).unstack(fill_value=0.0).reindex(range(24), fill_value=0.0)


def _row_hours(results: Results, stage: str) -> float:
    return float(results.settings["step_minutes"] / 60) if stage == "real_time" else 1.0


def _injection_mw(results: Results, stage: str) -> pd.DataFrame:
    """By hour and resource. Each hour adds up to nothing."""
    hours, units = _row_hours(results, stage), _at_stage(results.reserve_units, stage)
    rows = results.meter if stage == "real_time" else _at_stage(results.schedules, stage)
    resource = _resources(rows)
    resource = resource.mask(resource.isin(list(_CHARGING)) & (rows.p_mw < 0), resource.map(_CHARGING))
    power_mw = _hourly(rows, "p_mw", resource, results, hours).reindex(columns=_ROWS[:-1], fill_value=0.0)
    units = units[units["product"] == "down"]
    given_up_mw = _hourly(units, "p_mw", _resources(units), results, hours)[list(_RESPONSE.values())]
    power_mw[given_up_mw.columns] = given_up_mw
    power_mw[_DEMAND] -= given_up_mw.sum(axis=1)
    if stage == "real_time":
        flows = results.interface
        power_mw[_LOSSES] = -by_hour(flows, "losses_mw", results).groupby(int).mean()
        power_mw[_SUPPLIER] = -by_hour(flows, "export_mw", results).groupby(int).mean()
    else:
        power_mw[_SUPPLIER], power_mw[_LOSSES] = -power_mw.sum(axis=1), np.nan
    return power_mw


def _energy_column(injection_mw: pd.DataFrame) -> pd.DataFrame:
    """As in the paper, what is taken counts as positive too."""
    in_hour = injection_mw.iloc[_HOUR]
    return (in_hour.mask(in_hour.index.isin(_TAKING), -in_hour) + 0.0).to_frame("energy")


def _bought(results: Results, stage: str) -> pd.DataFrame:
    trades = results.reserve_trades
    return trades[trades.session == "day_ahead"] if stage == "day_ahead" else trades


def _by_resource(results: Results, stage: str, column: str, totals: pd.DataFrame, total: str) -> pd.DataFrame:
    """In the tables' hour, by resource and product. `totals` has a row for each seller, the supplier among them."""
    units, hours = _at_stage(results.reserve_units, stage), _row_hours(results, stage)
    total_hours, columns = hours if total == "called_mw" else 1.0, {}
    for product, name in _PRODUCTS.items():
        own, sold = units[units["product"] == product], totals[totals["product"] == product]
        by_seller = _hourly(sold, total, sold.agent, results, total_hours).iloc[_HOUR]
        outside = pd.Series({_SUPPLIER: by_seller.get(UPSTREAM, 0.0), _TOTAL: by_seller.sum()})
        columns[name] = pd.concat([_hourly(own, column, _resources(own), results, hours).iloc[_HOUR], outside])
    return pd.DataFrame(columns)


def _held_mw(results: Results, stage: str) -> pd.DataFrame:
    return _by_resource(results, stage, "held_mw", _bought(results, stage), "change_mw")


def _called_mw(results: Results) -> pd.DataFrame:
    return _by_resource(results, "real_time", "called_mw", results.reserve_calls, "called_mw")


def _table(*parts: pd.DataFrame) -> pd.DataFrame:
    table = pd.concat(parts, axis=1).reindex(_ROWS).rename(columns={"energy": "Energy"})
    return table.mask(table.abs() < 1e-9, 0.0).rename_axis("Resource").reset_index()


def _bars(name: str, values: pd.Series, hours: float, colour: str) -> Trace:
    place = {
        "x": values.index.to_numpy() + hours / 2,
        "y": values.to_numpy(),
        "width": hours * (0.9 if hours == 1 else 1),
    }
    return {"type": "bar", "name": name, "marker": {"color": colour, "line": {"width": 0}}, **place}


def _energy_figure(injection_mw: pd.DataFrame) -> Figure:
    traces = [
        _bars(name, injection_mw[resources].sum(axis=1), 1.0, series_colour(index))
        for index, (name, resources) in enumerate(_STACKS.items())
    ]
    return over_the_day([*traces, held_line("Demand", -injection_mw[_DEMAND], INK)], "Power (MW)", barmode="relative")


def _reserve_figure(rows: pd.DataFrame, column: str, results: Results, hours: float) -> Figure:
    signed = rows.assign(mw=rows[column] * np.where(rows["product"] == "down", -1, 1))
    traces = [
        _bars(name, by_hour(signed[signed["product"] == product], "mw", results), hours, series_colour(index))
        for index, (product, name) in enumerate(_PRODUCTS.items())
    ]
    return over_the_day(traces, "Reserve (MW)", barmode="relative")


PAPERS.register("soares_2017")(
    Paper(
        "Soares and others (2017), on scheduling energy and reserve together for a virtual power player "
        "(Energies 10, 1778)",
        "The devices' numbers, sizes and prices are the paper's; the network, places and series are stand-ins.",
        cases,
        exhibits,
    )
)
