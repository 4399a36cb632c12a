"""Section 4.2: a VPP with a battery in the energy market, six reserve markets and three contracts."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from feedermarket.results.folder import Results
from feedermarket.results.report.style import Figure
from feedermarket.studies.papers.naughton_2022 import plant
from feedermarket.studies.papers.one_day import by_hour, held_lines
from feedermarket.studies.papers.paper import CaseRuns, CaseStudy, Exhibit

PART = "4.2"
_STAND_IN, _REAL = "stand-in day", "31 January 2020 at real prices"
_SERVICES = {
    "1, all services": [],
    "2, no voltage support": ["no_voltage_support"],
    "3, no fast response": ["no_response"],
    "4, no inertia": ["no_inertia"],
    "5, perfect foresight": ["perfect_foresight"],
}
_NO_SUPPORT, _NO_RESPONSE = list(_SERVICES)[1:3]
_BINDING = {
    "Binding bids": ["no_response", "binding"],
    "Binding bids, energy only": ["no_response", "binding", "energy_only"],
}
_UNPAID = "No price for reactive power"


def cases(quick: bool) -> dict[str, CaseStudy]:
    chosen = _chosen(quick) | ({} if quick else {_UNPAID: ["no_reactive_price"]})
    first = ["battery", "uncertain_prices", *["hourly"] * quick]
    return {_name(_STAND_IN, case): CaseStudy(plant.EXAMPLE, {"variant": first + own}) for case, own in chosen.items()}


def cases_at_prices(quick: bool, prices: Path) -> dict[str, CaseStudy]:
    """`prices` is AEMO's DISPATCHPRICE table for January 2020."""
    first, found = ["battery", "dispatch_prices", "hourly" if quick else "five_minutes"], {}
    for case, own in _chosen(quick).items():
        sources = ["prices.day_ahead", *["reserves.products.*.upstream_price"] * ("energy_only" not in own)]
        keys = {"variant": first + own} | {f"{source}.file": str(prices) for source in sources}
        found[_name(_REAL, case)] = CaseStudy(plant.EXAMPLE, keys, part=PART)
    return found


def exhibits(runs: CaseRuns) -> Iterator[Exhibit]:
    days = [day for day in (_STAND_IN, _REAL) if _name(day, _NO_RESPONSE) in runs]
    services = [case for case in _SERVICES if case in _chosen(runs.quick)]
    whole = {day: runs[_name(day, services[0])] for day in days}
    first, case = whole[_STAND_IN], f"case {services[0]}"
    prices = {
        f"{market}, {day}": held_lines(lines, unit)
        for day, run in whole.items()
        for market, lines, unit in (
            ("Energy", {"energy": plant.energy_price(run)}, "AUD per MWh"),
            ("Reserve", plant.reserve_by_product(run, "price"), "AUD per MW and hour"),
        )
    }
    yield Exhibit("Figure 4.2", "Prices of energy and reserve.", prices)
    held = {
        f"{way.capitalize()} reserve": held_lines(plant.reserve_by_product(first, "held_mw", way), "Held (MW)")
        for way in ("raise", "lower")
    }
    energy = held_lines({"VPP": plant.metered(first)}, "Injected (MW)")
    yield Exhibit("Figure 4.3", f"The VPP in each market. On the stand-in day, in {case}.", {"Energy": energy} | held)
    yield Exhibit("Figure 4.4", f"The battery's dispatch. On the stand-in day, in {case}.", _battery(first))
    if not runs.quick:
        lines = {"paid to absorb": first, "not paid": runs[_name(_STAND_IN, _UNPAID)]}
        reactive = {name: plant.metered(run, "q_mvar") for name, run in lines.items()}
        caption = "The VPP's reactive power, with and without a payment for absorbing from 22:00 to 05:00."
        yield Exhibit("Figure 4.5", caption, held_lines(reactive, "Injected (MVAr)"))
    streams = {day: plant.profit_by_stream(run).to_frame(day).T for day, run in whole.items()}
    bars = {day: plant.stacked_bars(table, "", "Profit (AUD)") for day, table in streams.items()}
    yield Exhibit("Figure 4.6", f"The day's profit by stream. In {case}.", bars)
    profits = {f"{day} (AUD)": [plant.profit_by_stream(runs[_name(day, c)]).sum() for c in services] for day in days}
    caption = "The day's profit in each case. The contracts are unpaid, but for reactive power."
    yield Exhibit("Table 4.3", caption, pd.DataFrame({"Case": services, **profits}), decimals=0)
    if not runs.quick:
        caption = "The highest and lowest voltage, with and without voltage support. On the stand-in day."
        yield Exhibit("Figure 4.7", caption, _voltages(first, runs[_name(_STAND_IN, _NO_SUPPORT)]))
    frameworks = {"Rebidding in every interval": _NO_RESPONSE} | {name: name for name in _BINDING}
    rows = [
        {"Day": day, "Bids": name, **(stream := plant.profit_by_stream(runs[_name(day, own)])), "Total": stream.sum()}
        for day in days
        for name, own in frameworks.items()
    ]
    caption = "Profit in AUD with rebidding, and with bids that bind from the day before. In case 3."
    yield Exhibit("Table 4.4", caption, pd.DataFrame(rows).drop(columns="Hydrogen"), decimals=0)
    caption = "How far the plan's flow model was from the AC power flow, before any repair."
    yield Exhibit("Section 4.2.4.6", caption, pd.DataFrame([_model_errors(day, run) for day, run in whole.items()]))


def _chosen(quick: bool) -> dict[str, list[str]]:
    return ({_NO_RESPONSE: _SERVICES[_NO_RESPONSE]} if quick else _SERVICES) | _BINDING


def _name(day: str, case: str) -> str:
    return f"{case} ({day})"


def _battery(run: Results) -> dict[str, Figure]:
    power = {"battery": plant.metered(run, asset="battery")}
    response = run.services[run.services.service == "fast_frequency_response"]
    if len(response):
        power["held for fast response"] = by_hour(response, "provided", run)
    stored = {"battery": plant.metered(run, "energy_mwh", "battery")}
    return {"Power": held_lines(power, "MW"), "Energy": held_lines(stored, "Stored at the interval's end (MWh)")}


def _voltages(supported: Results, unsupported: Results) -> Figure:
    lines = {
        f"{side}, {name}": by_hour(run.buses.groupby("time", as_index=False).vm_pu.agg(pick), "vm_pu", run)
        for name, run in (("with", supported), ("without", unsupported))
        for side, pick in (("highest", "max"), ("lowest", "min"))
    }
    return held_lines(lines, "Voltage (pu)")


def _model_errors(day: str, run: Results) -> dict[str, object]:
    checks = run.ac_checks
    return {
        "Day": day,
        "Mean voltage error (%)": 100 * checks.voltage_gap_pu.mean(),
        "Largest voltage error (%)": 100 * checks.voltage_gap_pu.max(),
        "Mean export error (MW)": checks.export_gap_mw.abs().mean(),
        "Largest export error (MW)": checks.export_gap_mw.abs().max(),
        "Intervals solved again": int((checks.relinearizations > 0).sum()),
    }
