"""What is traded in each session and planned for each unit: Figures 8 to 11, and the solar thermal unit."""

from collections.abc import Iterator

import pandas as pd

from feedermarket.results.folder import Results
from feedermarket.results.report.style import INK, Figure, series_colour
from feedermarket.studies.papers.oladimeji_2022.names import (
    RUNNING_MW,
    STRATEGIES,
    case_name,
    day_ahead_price,
    of_owners,
    session_label,
    sessions,
    units,
)
from feedermarket.studies.papers.one_day import by_hour, held_line, held_lines, level_line, over_the_day
from feedermarket.studies.papers.paper import CaseRuns, Exhibit

_NUMBERS = {"clear": ("Figure 8", "Figure 9"), "cloudy": ("Figure 10", "Figure 11")}
_KINDS = {"hydro": "Hydro", "wind": "Wind", "pv": "PV", "solar_thermal": "Solar thermal", "profile_demand": "Demand"}
_BLOCKS = {"vpp": "Efficiency curve", "mean_efficiency": "Mean efficiency", "passive": "No store"}


def of_day(runs: CaseRuns, day: str) -> Iterator[Exhibit]:
    cases = {label: runs[case_name(day, name)] for name, label in STRATEGIES.items()}
    traded, planned = _NUMBERS[day]
    caption = (
        f"The {day} day: what is sold a day ahead, and the change that each intraday session makes. A tall bar is the "
        "hydro or the solar thermal plant, switched in an hour whose price is near the worth of what it stores. With "
        "no spread, a trade costs nothing to undo. Plans here see into tomorrow, and the paper's end at midnight."
    )
    yield Exhibit(traded, caption, {label: _traded(case) for label, case in cases.items()})
    panels = {label: _outputs(case) for label, case in cases.items()}
    heat = {label: by_hour(_solar_plan(case), "energy_mwh", case) for label, case in cases.items()}
    lines = [
        level_line(label, mwh, series_colour(index), width=5 - 2 * index)
        for index, (label, mwh) in enumerate(heat.items())
    ]
    vpp = cases[STRATEGIES["vpp"]]
    price, currency = by_hour(day_ahead_price(vpp).reset_index(), "price", vpp), vpp.settings["prices"]["currency"]
    panels["Stored heat"] = over_the_day(lines, "Heat (MWh)")
    panels["Price"] = held_lines({"Day-ahead price": price}, f"Price ({currency}/MWh)")
    yield Exhibit(planned, f"The {day} day: each unit's day-ahead plan, and their sum, which is traded.", panels)


def solar_thermal(runs: CaseRuns, days: list[str]) -> Iterator[Exhibit]:
    rows, panels = [], {}
    for day in days:
        outputs_mw = {}
        for name, label in _BLOCKS.items():
            if case_name(day, name) in runs:
                case = runs[case_name(day, name)]
                output_mw = by_hour(case.meter.query("asset == 'solar_thermal'"), "p_mw", case)
                running_mw, outputs_mw[label] = output_mw[output_mw > RUNNING_MW], output_mw
                rows.append([day, label, len(running_mw), running_mw.mean(), running_mw.sum()])
        panels[f"{day.capitalize()} day"] = held_lines(outputs_mw, "Output (MW)")
    what = "with its efficiency curve, with one mean efficiency, and with no store of heat"
    yield Exhibit("Solar thermal", f"The 50 MW solar thermal unit's metered output, {what}.", panels)
    columns = ["Day", "Unit", "Hours on", "Mean output while on (MW)", "Output (MWh)"]
    yield Exhibit("Solar thermal load", f"The same unit {what}.", pd.DataFrame(rows, columns=columns), decimals=1)


def _solar_plan(case: Results) -> pd.DataFrame:
    return case.schedules.query("market == 'day_ahead' and asset == 'solar_thermal'")


def _traded(case: Results) -> Figure:
    trades = of_owners(case, "trades")
    sold_mwh = {name: by_hour(trades[trades.session == name], "volume_mwh", case) for name in sessions(case)}
    day_ahead = held_line("Day-ahead", sold_mwh.pop("day_ahead").reindex(range(24), fill_value=0.0), INK)
    bars = [
        {"type": "bar", "name": session_label(name), "x": mwh.index + 0.5, "y": mwh.to_numpy(), "width": 0.8}
        | {"marker": {"color": series_colour(index)}}
        for index, (name, mwh) in enumerate(sold_mwh.items())
    ]
    return over_the_day([day_ahead, *bars], "Sold (MW)", barmode="relative")


def _outputs(case: Results) -> Figure:
    plan = case.schedules.query("market == 'day_ahead'")
    kinds = plan.asset.map({name: unit["kind"] for name, unit in units(case).items()})
    lines = [
        held_line(label, by_hour(plan[kinds == kind], "p_mw", case), series_colour(index))
        for index, (kind, label) in enumerate(_KINDS.items())
    ]
    return over_the_day([held_line("Traded", by_hour(plan, "p_mw", case), INK), *lines], "Power (MW)")
