"""Section 4.3: the DSO's limits under three fairness rules on three networks, and what the VPPs earn inside them."""

import itertools
from collections.abc import Iterator

import pandas as pd

from feedermarket.results.access import by_vpp
from feedermarket.results.folder import Results
from feedermarket.results.report.style import spoken
from feedermarket.studies.papers.paper import CaseRuns, CaseStudy, Exhibit

_TABLES = {
    "radial": ("4.5", "4.6", "4.7"),
    "looped": ("4.8", "4.9", "4.10"),
    "soft_open_point": ("4.11", "4.12", "4.13"),
}
_CONTROLS = {"active power": False, "active and reactive power": True}
_RULES = ("max_export", "equal_strict", "proportional")
_ACCESS = {"integrated": {"dso.access": "integrated"}} | {rule: {"dso.rule": rule} for rule in _RULES}
_FIVE_MINUTES_A_DAY = 288


def cases(quick: bool) -> dict[str, CaseStudy]:
    return {
        _name(network, control, rule): CaseStudy(
            "three_feeders", {"variant": network, "dso.reactive_control": _CONTROLS[control], **keys}
        )
        for network, control, (rule, keys) in itertools.product(*_chosen(quick), _ACCESS.items())
    }


def exhibits(runs: CaseRuns) -> Iterator[Exhibit]:
    networks, controls = _chosen(runs.quick)
    for network in networks:
        *numbers, revenue_number = _TABLES[network]
        for number, control in zip(numbers, controls, strict=False):
            limits = pd.concat([_limits(runs[_name(network, control, rule)], rule) for rule in _RULES], axis=1)
            caption = (
                f"Export limits on the {spoken(network)} network, with control of {control}. "
                "MVAr are those of the dispatch inside the limits."
            )
            yield Exhibit(f"Table {number}", caption, limits.reset_index(names="Unit"), decimals=2)
        revenues = {
            control: pd.DataFrame({rule: _revenues(runs[_name(network, control, rule)]) for rule in _ACCESS})
            for control in controls
        }
        caption = f"Five minutes of each VPP's revenue on the {spoken(network)} network, net of diesel."
        table = pd.concat(revenues).rename(columns=spoken).reset_index(names=["Control", "VPP"])
        yield Exhibit(f"Table {revenue_number}", caption, table, decimals=2)


def _chosen(quick: bool) -> tuple[list[str], list[str]]:
    return (["looped"], ["active power"]) if quick else (list(_TABLES), list(_CONTROLS))


def _name(network: str, control: str, rule: str) -> str:
    return f"{rule}, {spoken(network)}, {control}"


def _limits(run: Results, rule: str) -> pd.DataFrame:
    """In the last interval, as all are alike. The DSO's converters follow the units, with their dispatch."""
    time = run.interface.time.iloc[-1]
    meter, granted = run.meter[run.meter.time == time], run.envelopes[run.envelopes.time == time]
    limit_mw = granted.drop_duplicates(["agent", "bus"], keep="last").set_index(["agent", "bus"]).export_mw
    units, converters = meter.join(limit_mw, on=["agent", "bus"], how="inner"), meter[meter.agent == "dso"]
    rows = {spoken(each.asset): (each.export_mw, each.q_mvar) for each in units.itertuples()}
    rows["All units"] = (units.export_mw.sum(), units.q_mvar.sum())
    rows |= {f"Soft open point at {each.bus}": (each.p_mw, each.q_mvar) for each in converters.itertuples()}
    rows["Export upstream"] = (run.interface.export_mw.iloc[-1], float("nan"))
    return pd.DataFrame(list(rows.values()), list(rows), [f"{spoken(rule)} ({unit})" for unit in ("MW", "MVAr")])


def _revenues(run: Results) -> pd.Series:
    revenues = by_vpp(run).set_index("vpp").net_revenue / _FIVE_MINUTES_A_DAY
    return pd.concat([revenues, pd.Series({"Total": revenues.sum()})])
