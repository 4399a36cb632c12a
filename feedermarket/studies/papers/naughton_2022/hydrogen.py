"""Chapter 5: the flexibility of a hydrogen plant, and what it earns under seven sets of services and prices."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from feedermarket.assets.hub.carriers import ConverterSettings
from feedermarket.assets.hub.flexibility import net_flexibility_mw
from feedermarket.results.folder import Results
from feedermarket.results.report.style import Figure, figure, series_colour, spoken
from feedermarket.studies.papers.naughton_2022 import plant
from feedermarket.studies.papers.one_day import by_hour, held_lines
from feedermarket.studies.papers.paper import CaseRuns, CaseStudy, Exhibit

_PORTFOLIOS = {"FCnFRn30": (["no_response_or_reactive_price", "energy_only"], 30)} | {
    f"FCyFR{response}{price}": (["no_response"] * (response == "n"), price)
    for price, response in itertools.product((30, 60, 90), "ny")
}
"""Table 5.2: with reserve (FC) and fast response (FR) or not, and the price of a MWh of hydrogen."""
_SUPPORTED, _UNSUPPORTED = "FCyFRy60", "FCyFRy60, no voltage support"
_NAMING = "In a name, FC is reserve, FR is fast response, and the number is the price of a MWh of hydrogen."


def cases(quick: bool) -> dict[str, CaseStudy]:
    chosen = _portfolios(quick) | ({} if quick else {_UNSUPPORTED: (["no_voltage_support"], 60)})
    first, key = ["uncertain_prices", *["hourly"] * quick], "vpps.vpp.assets.hub.carriers.hydrogen.sell_price"
    return {
        name: CaseStudy(plant.EXAMPLE, {"variant": first + own, key: price}) for name, (own, price) in chosen.items()
    }


def exhibits(runs: CaseRuns) -> Iterator[Exhibit]:
    portfolios = {name: runs[name] for name in _portfolios(runs.quick)}
    running = _combinations(plant.converters_of(runs["FCnFRn30"]))
    caption = "What each set of running converters can do. The efficiencies are stand-ins."
    yield Exhibit("Figure 5.5", caption, plant.regions({name: each for name, each in running.items() if each}))
    flexibility = {"Running": list(running), "Flexibility (MW)": [net_flexibility_mw(e) for e in running.values()]}
    caption = "The range of power of each set of running converters. It needs no stand-in."
    yield Exhibit("Table 5.3", caption, pd.DataFrame(flexibility), decimals=1)
    cheap = {name: plant.metered(run, asset="hub") for name, run in portfolios.items() if name.endswith("30")}
    yield Exhibit("Figure 5.8", f"The hydrogen plant's dispatch. {_NAMING}", held_lines(cheap, "Injected (MW)"))
    streams = pd.DataFrame({name: plant.profit_by_stream(run) for name, run in portfolios.items()}).T
    yield Exhibit("Figure 5.11", f"The day's profit. {_NAMING}", plant.stacked_bars(streams, "", "Profit (AUD)"))
    made = {"Hydrogen made (MWh)": [plant.energy_mwh(run, "hub", "hydrogen_made") for run in portfolios.values()]}
    table = streams.assign(Total=streams.sum(axis=1), **made).reset_index(names="Portfolio")
    yield Exhibit("Section 5.2.3.3", "The same profits in AUD, with the hydrogen made.", table, decimals=0)
    if not runs.quick:
        yield from _voltage_support({"with support": runs[_SUPPORTED], "without": runs[_UNSUPPORTED]})


def _portfolios(quick: bool) -> dict[str, tuple[list[str], int]]:
    return dict(itertools.islice(_PORTFOLIOS.items(), 2 if quick else None))


def _combinations(converters: Sequence[ConverterSettings]) -> dict[str, tuple[ConverterSettings, ...]]:
    every = (each for count in range(len(converters) + 1) for each in itertools.combinations(converters, count))
    return {" + ".join(spoken(each.name) for each in running) or "none": running for running in every}


def _voltage_support(runs: Mapping[str, Results]) -> Iterator[Exhibit]:
    exported = {name: by_hour(run.interface, "export_mw", run) for name, run in runs.items()}
    reactive = {name: plant.metered(run, "q_mvar") for name, run in runs.items()}
    panels = {"Active": held_lines(exported, "Exported (MW)"), "Reactive": held_lines(reactive, "Injected (MVAr)")}
    yield Exhibit("Figure 5.15", "The VPP's power with and without voltage support.", panels)
    rows = []
    for name, run in runs.items():
        voltage_pu, limits = run.buses.vm_pu, run.settings["network"]
        outside = ~voltage_pu.round(4).between(limits["vmin_pu"], limits["vmax_pu"])
        rows.append(
            {"Voltage": name, "Lowest (pu)": voltage_pu.min(), "Highest (pu)": voltage_pu.max()}
            | {"Readings outside the limits (%)": 100 * outside.mean()}
            | {"Profit (thousand AUD)": plant.profit_by_stream(run).sum() / 1e3}
        )
    caption = "Voltages and profit with and without voltage support. A reading is one bus in one interval."
    yield Exhibit("Table 5.6", caption, pd.DataFrame(rows), decimals=3)
    yield Exhibit("Figure 5.17", "The day's range of voltage at each bus.", _ranges(runs))


def _ranges(runs: Mapping[str, Results]) -> Figure:
    traces = []
    for index, (name, run) in enumerate(runs.items()):
        span = run.buses.groupby("bus").vm_pu.agg(["min", "max"])
        bars = {"x": span.index, "base": span["min"], "y": span["max"] - span["min"]}
        traces.append({"type": "bar", "name": name, "marker": {"color": series_colour(index)}} | bars)
    return figure(traces, "Bus", "Voltage (pu)", barmode="group")
