"""Oladimeji and others (2025): four-second redispatch, from the example `regulation`."""

from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from feedermarket.results.folder import Results
from feedermarket.results.report.style import INK, MUTED, Figure, Trace, figure, series_colour
from feedermarket.studies.papers.paper import PAPERS, CaseRuns, CaseStudy, Exhibit, Paper

_SECONDS, _SLOW_SECONDS = 600, 400
"""How much of the window is shown and costed. The second is the paper's span for its slow unit."""
_UNITS = {"wind": "Wind", "pv_5": "PV 1", "pv_6": "PV 2"}
_NETWORKS = {"normal": "7 buses", "feeder_13": "13 buses", "feeder_34": "34 buses"}
_MODELS = {"dc": "DC", "linear_ac": "Linear AC", "ac": "AC"}
_COSTED = (
    ("No disturbance", "normal", "normal", _SECONDS, (14.31, 14.31, 0.0)),
    ("Cloud of 10%", "normal", "cloud", _SECONDS, (np.nan,) * 3),
    ("Cloud of 20%", "normal", "heavy_cloud", _SECONDS, (14.31, 23.33, 61.97)),
    ("Slow unit", "two_steps", "slow_unit", _SLOW_SECONDS, (12.70, 15.15, 54.40)),
)
"""A row of Table 2: its name, the cases without and with the disturbance, their span, and the paper's figures."""
_QUICK = {
    "step_minutes": 60,
    "market.settlement_minutes": 60,
    "planning.real_time_minutes": 60,
    "dso.envelope_minutes": 60,
    "reserves.regulation.windows": [{"start": "12:00", "end": "13:00"}],
    "reserves.regulation.trigger": "event",
}


def cases(quick: bool) -> dict[str, CaseStudy]:
    found: dict[str, dict[str, Any]] = {name: {"variant": name} for row in _COSTED for name in row[1:3]}
    for network in list(_NETWORKS)[: 1 if not find_spec("dss") else 2 if quick else None]:
        for model in ["linear_ac"] if quick else list(_MODELS)[network != "normal" :]:
            found[f"{network}_{model}"] = {"variant": [network, "up_request"], "reserves.regulation.network": model}
    return {name: CaseStudy("regulation", keys | (_QUICK if quick else {})) for name, keys in found.items()}


def exhibits(runs: CaseRuns) -> Iterator[Exhibit]:
    normal, cloud, slow = runs["normal"], runs["cloud"], runs["slow_unit"]
    required = "The required response is the signal through a lag of 100 s."
    yield Exhibit("Figure 6", f"The VPP's response to a sequence of commands. {required}", _response(normal))
    yield Exhibit(
        "Figure 7",
        "Each unit's response to the same commands. Dashed lines are set-points. The two PV plants cost the same, so "
        "they share each move and their lines coincide.",
        {"Unit response": _moves(normal), "Unit generation": _generation(normal), "Aggregate": _aggregate(normal)},
    )
    yield Exhibit(
        "Figure 8",
        "A cloud takes 10% of the available PV from second 60, or 20% as for Table 2. Generation drops at second 300, "
        f"when the next interval's dispatch allows for the cloud. Dashed lines are set-points. {required}",
        {
            "VPP response": _response(cloud),
            "Unit response": _moves(cloud),
            "Unit generation": _generation(cloud),
            "Aggregate": _aggregate(cloud),
            "VPP response at 20%": _response(runs["heavy_cloud"]),
            "Unit response at 20%": _moves(runs["heavy_cloud"]),
        },
    )
    yield Exhibit(
        "Figure 9",
        f"The wind plant is slow, and PV takes its place. Dashed lines are set-points. {required}",
        {"VPP response": _response(slow, _SLOW_SECONDS), "Unit response": _moves(slow, _SLOW_SECONDS)},
    )
    yield Exhibit(
        "Table 2",
        "The cost of regulation for each MW of the signal: each unit's set-point at its regulation cost, and the "
        "larger of the unmet signal and the measured error at the penalty of 50. The paper does not state its measure. "
        "Moves count from each interval's dispatch, so from second 300 the PV lost to a cloud is no longer costed.",
        pd.DataFrame([_cost_row(runs, *row) for row in _COSTED]),
        decimals=2,
    )
    losses = [
        {"Network": name, "Model": label, **_losses(runs[f"{network}_{model}"])}
        for network, name in _NETWORKS.items()
        for model, label in _MODELS.items()
        if f"{network}_{model}" in runs
    ]
    yield Exhibit(
        "Table 3",
        "The losses that a steady up request adds, as each network model expects them and as the AC power flow finds "
        "them. Where they are negative, the request relieves the network.",
        pd.DataFrame(losses),
        "The networks of 13 and 34 buses are invented and unbalanced, so DC flow does not apply. They run only where "
        "the extra `opendss` is installed.",
        decimals=2,
    )


def _in_window(rows: pd.DataFrame, seconds: int) -> pd.DataFrame:
    """Indexed by the seconds since the window opened."""
    since_s = (rows.time - rows.time.iloc[0]).dt.total_seconds() + rows.second
    return rows.set_index(since_s.rename("since_s"))[(since_s < seconds).to_numpy()]


def _units(results: Results, column: str, seconds: int) -> pd.DataFrame:
    return _in_window(results.regulation_units, seconds).pivot(columns="asset", values=column)


def _moved_mw(results: Results, column: str, seconds: int) -> pd.DataFrame:
    return _units(results, column, seconds) - _units(results, "baseline_mw", seconds)


def _costs(results: Results, seconds: int) -> tuple[float, float]:
    """cost = (Σ regulation cost·|set-point's move| + unmet cost·Σ missed) / Σ |signal|, and the second term's share"""
    ticks, moves_mw = _in_window(results.regulation, seconds), _moved_mw(results, "setpoint_mw", seconds).abs().sum()
    assets = [asset for asset in results.settings["vpps"][0]["assets"] if asset["name"] in moves_mw]
    of_units = sum(asset["reserve"]["regulation_cost"] * moves_mw[asset["name"]] for asset in assets)
    missed_mw = np.maximum(ticks.unmet_mw.abs(), ticks.error_mw)
    penalty = results.settings["reserves"]["regulation"]["unmet_cost"] * missed_mw.sum()
    return (of_units + penalty) / ticks.signal_mw.abs().sum(), penalty / (of_units + penalty)


def _cost_row(
    runs: CaseRuns, name: str, normal: str, disturbed: str, seconds: int, published: tuple[float, ...]
) -> dict[str, Any]:
    cost, penalty_share = _costs(runs[disturbed], seconds)
    ours = {"Normal": _costs(runs[normal], seconds)[0], "Disturbed": cost, "Penalty (%)": 100 * penalty_share}
    return {"Case": name, **ours, **{f"Paper: {key.lower()}": each for key, each in zip(ours, published, strict=True)}}


def _losses(results: Results) -> dict[str, float]:
    """At the last tick shown: what the units move by, less what that is to bring, and does bring, to the grid."""
    last = _in_window(results.regulation, _SECONDS).iloc[-1]
    set_mw, made_mw = (_moved_mw(results, column, _SECONDS).iloc[-1] for column in ("setpoint_mw", "p_mw"))
    return {
        "Units": len(set_mw),
        "Request (kW)": 1000 * last.signal_mw,
        "Model (kW)": round(1000 * (set_mw.sum() - last.signal_mw + last.unmet_mw), 6) + 0.0,
        "Power flow (kW)": 1000 * (made_mw.sum() - last.delivered_mw),
    }


def _line(name: str, values: pd.Series, colour: str, **line: Any) -> Trace:
    """A line that steps shows a value from its tick's start. Any other shows a tick's mean, at its middle."""
    seconds = values.index.to_numpy() + (0 if "shape" in line else (values.index[1] - values.index[0]) / 2)
    trace = {"type": "scatter", "mode": "lines", "name": name, "x": seconds, "y": values.to_numpy()}
    return trace | {"line": {"color": colour, "width": 1.8, **line}}


def _over_the_window(traces: list[Trace], y_title: str) -> Figure:
    return figure(traces, "Time (s)", y_title, showlegend=True)


def _against(lines: Mapping[str, pd.Series], y_title: str) -> Figure:
    """The command, the response that it requires, and the response made."""
    styles = ({"colour": MUTED, "shape": "hv"}, {"colour": INK, "dash": "dot"}, {"colour": series_colour(0)})
    return _over_the_window([_line(*line, **style) for line, style in zip(lines.items(), styles, strict=True)], y_title)


def _response(results: Results, seconds: int = _SECONDS) -> Figure:
    ticks = _in_window(results.regulation, seconds)
    lines = {"TSO signal": ticks.signal_mw, "Required": ticks.reference_mw, "Delivered": ticks.delivered_mw}
    return _against(lines, "Change in export (MW)")


def _aggregate(results: Results) -> Figure:
    ticks, baseline_mw = _in_window(results.regulation, _SECONDS), _units(results, "baseline_mw", _SECONDS).sum(axis=1)
    lines = {"Target": baseline_mw + ticks.signal_mw, "Required": baseline_mw + ticks.reference_mw}
    return _against(lines | {"Generated": _units(results, "p_mw", _SECONDS).sum(axis=1)}, "Generation (MW)")


def _moves(results: Results, seconds: int = _SECONDS) -> Figure:
    made_mw, set_mw = (_moved_mw(results, column, seconds) for column in ("p_mw", "setpoint_mw"))
    traces = []
    for index, (asset, name) in enumerate(_UNITS.items()):
        colour, width = series_colour(index), 3.2 if asset == "pv_5" else 1.6  # so that it shows under its twin
        setpoint = _line(name, set_mw[asset], colour, shape="hv", dash="dash", width=1) | {"showlegend": False}
        traces += [_line(name, made_mw[asset], colour, width=width), setpoint]
    return _over_the_window(traces, "Move from the dispatch (MW)")


def _generation(results: Results) -> Figure:
    power_mw = _units(results, "p_mw", _SECONDS)
    traces = [_line(name, power_mw[asset], series_colour(index)) for index, (asset, name) in enumerate(_UNITS.items())]
    return _over_the_window(traces, "Generation (MW)")


PAPERS.register("oladimeji_2025")(
    Paper(
        "Oladimeji and others (2025), on the real-time operation of renewable-based virtual power plants (IEEE Access)",
        "The 7-bus network, its plants and their costs are the paper's; reserves, time constants and most signals are "
        "stand-ins.",
        cases,
        exhibits,
    )
)
