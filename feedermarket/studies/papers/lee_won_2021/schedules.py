"""Day-ahead schedules beside what happened: Figures 5 to 11 and Table 4."""

from collections.abc import Iterator

import pandas as pd

from feedermarket.results.folder import Results
from feedermarket.results.report.style import ALERT, SERIES, Figure
from feedermarket.studies.papers.one_day import by_hour, held_line, held_lines, level_line, over_the_day
from feedermarket.studies.papers.paper import CaseRuns, Exhibit

MEMBERS = {"microgrid": "Microgrid", "ev_aggregator": "EV aggregator", "dr_aggregator": "DR aggregator"}
_SIGN = "Selling and discharging are positive."
_MICROGRID = (
    "The battery's day-ahead line is the microgrid's own plan. Its award is what the VPP took from the range between "
    f"that plan and a battery at rest. {_SIGN}"
)


def without_adapting(case: Results) -> Iterator[Exhibit]:
    yield Exhibit("Figure 5", f"Case 1: the VPP's day-ahead position and its meter. {_SIGN}", _vpp(case))
    own = {"PV": _power(case, "vpp", "pv"), **_battery(case, "vpp")}
    yield Exhibit("Figure 6", f"Case 1: the VPP's own PV and battery. {_SIGN}", own)
    yield Exhibit("Figure 7", f"Case 1: the microgrid. {_MICROGRID}", _microgrid(case))
    planned_mwh, metered_mwh = _planned_and_metered(case, "agent == 'ev_aggregator'", "energy_mwh")
    aggregators = {
        "EV aggregator": _award(case, "ev_aggregator"),
        "Vehicles": _levels(1000 * planned_mwh, 1000 * metered_mwh, "Energy in all vehicles (kWh)"),
        "DR aggregator": _award(case, "dr_aggregator"),
    }
    yield Exhibit("Figure 8", f"Case 1: the two aggregators. {_SIGN}", aggregators)


def with_adapting(case: Results) -> Iterator[Exhibit]:
    yield Exhibit("Figure 9", f"Case 3, last iteration: the VPP's day-ahead position and meter. {_SIGN}", _vpp(case))
    yield Exhibit("Figure 10", f"Case 3, last iteration: the VPP's own battery. {_SIGN}", _battery(case, "vpp"))
    yield Exhibit("Figure 11", f"Case 3, last iteration: the microgrid. {_MICROGRID}", _microgrid(case))


def differences(runs: CaseRuns) -> Exhibit:
    """Cases 1 and 3-1 are dispatched as 2 and 3-2 are, which have more seeds."""
    means = {
        label: pd.concat(map(_differences_kwh, runs.seeds(case))).groupby(level=0, sort=False).mean()
        for label, case in (("1 and 2", "case_2"), ("3", "case_3_2"))
    }
    table = pd.concat(means).swaplevel().add_suffix(" (kWh)").reset_index(names=["Measure", "Case"])
    seeds = len(runs.seeds("case_2"))
    caption = (
        f"The mean size of each hour's difference, over {seeds} seed{'s' * (seeds > 1)}. The paper gives meter less "
        "award. Tracking error leaves out what the VPP instructed in real time. An undeliverable award is one that a "
        "battery could not have followed even with perfect forecasts."
    )
    return Exhibit("Table 4", caption, table.sort_values("Measure", kind="stable"), decimals=2)


def _differences_kwh(case: Results) -> pd.DataFrame:
    """By measure and party."""
    periods, (position_mw, meter_mw) = case.member_periods, _position_and_meter_mw(case)
    off_award_mwh = periods.meter_mwh - periods.award_mwh
    measures = {
        "Meter less award": off_award_mwh,
        "Tracking error": off_award_mwh - periods.instructed_mwh,
        "Undeliverable award": periods.range_undeliverable_mwh,
    }
    means_mwh = pd.DataFrame(measures).abs().groupby(periods.agent).mean().T[list(MEMBERS)].rename(columns=MEMBERS)
    whole_mwh = (meter_mw.groupby(meter_mw.index // 1).mean() - position_mw).abs().mean()
    means_mwh.insert(0, "VPP", pd.Series({"Meter less award": whole_mwh}))
    return 1000 * means_mwh.rename_axis(columns=None)


def _position_and_meter_mw(case: Results) -> tuple[pd.Series, pd.Series]:
    sold = case.trades.query("agent == 'vpp' and market == 'day_ahead'")
    meter = case.meter[case.meter.agent.isin(["vpp", *MEMBERS])]
    return by_hour(sold, "volume_mwh", case).reindex(range(24), fill_value=0.0), by_hour(meter, "p_mw", case)


def _planned_and_metered(case: Results, which: str, column: str) -> tuple[pd.Series, pd.Series]:
    return by_hour(case.schedules.query(which), column, case), by_hour(case.meter.query(which), column, case)


def _powers(planned_mw: pd.Series, metered_mw: pd.Series) -> Figure:
    return held_lines({"Day-ahead": 1000 * planned_mw, "Real time": 1000 * metered_mw}, "Power (kW)")


def _levels(planned: pd.Series, metered: pd.Series, title: str) -> Figure:
    lines = level_line("Day-ahead", planned, SERIES[0], width=3.2), level_line("Real time", metered, SERIES[1])
    return over_the_day(lines, title, yaxis={"rangemode": "tozero"})


def _vpp(case: Results) -> Figure:
    return _powers(*_position_and_meter_mw(case))


def _power(case: Results, agent: str, asset: str) -> Figure:
    return _powers(*_planned_and_metered(case, f"agent == '{agent}' and asset == '{asset}'", "p_mw"))


def _battery(case: Results, agent: str) -> dict[str, Figure]:
    which = f"agent == '{agent}' and asset == 'ess'"
    capacity_mwh = case.assets.query(which).capacity_mwh.iloc[0]
    planned, metered = (100 * each / capacity_mwh for each in _planned_and_metered(case, which, "energy_mwh"))
    return {"Battery": _power(case, agent, "ess"), "State of charge": _levels(planned, metered, "State of charge (%)")}


def _award(case: Results, member: str) -> Figure:
    periods, meter = (table[table.agent == member] for table in (case.member_periods, case.meter))
    drawn = _powers(by_hour(periods, "award_mwh", case), by_hour(meter, "p_mw", case))
    if (missed_mw := by_hour(periods, "range_undeliverable_mwh", case)).any():
        drawn.add_trace(held_line("Undeliverable", 1000 * missed_mw, ALERT, dash="dot"))
    return drawn


def _microgrid(case: Results) -> dict[str, Figure]:
    return _battery(case, "microgrid") | {"Award and meter": _award(case, "microgrid")}
