"""No result depends on the currency or on the feeder's size."""

import re

import pytest
from one_line import PRICES, SESSIONS, behind_a_line, device

import feedermarket as fm
from feedermarket.assets.asset import ASSETS

_MONEY = re.compile(r"price(_cap|_floor)?$|_cost$|_value$|^minimum$|^(buy|sell)_margin$|smallest_scale|largest_move")
_SIZE = re.compile(r"_(mw|mwh|mva|mvar)(_per_(hour|minute))?$")
_BY_EVENT = ("start_cost", "stop_cost", "running_cost", "price")
"""These are for the whole device, and not for each MWh."""


def scaled(node, price, size, factor=1.0):
    """A scenario's data in other units. Numbers below a key inherit its factor."""
    if isinstance(node, list):
        return [scaled(item, price, size, factor) for item in node]
    if not isinstance(node, dict):
        return node * factor if factor != 1 and type(node) in (int, float) else node
    changed = {}
    for key, value in node.items():
        is_money = bool(_MONEY.search(key)) or (key == "day_ahead" and "derived" in node)
        is_size = bool(_SIZE.search(key)) or (key in _BY_EVENT and "lag_seconds" not in node)
        inherits = key in ("constant", "daily") or str(key).isdigit()
        changed[key] = scaled(value, price, size, factor if inherits else price**is_money * size**is_size)
    return changed


def every_kind(folder):
    (folder / "stays.csv").write_text(
        "vehicle,arrival,departure,energy_kwh\ncar,2025-06-10T06:00Z,2025-06-10T16:00Z,100\n"
    )
    converters = [
        {"kind": "electrolyser", "name": "electrolyser", "rating_mw": 0.4},
        {"kind": "fuel_cell", "name": "fuel_cell", "rating_mw": 0.2},
    ]
    choices = [{"name": "flat", "demand_mw": [0.2]}, {"name": "noon", "demand_mw": [0.1, 0.4, 0.1], "price": 5}]
    commitment = {"min_output_share": 0.4, "start_cost": 10}
    first = [
        device("pv", rating_mw=3, profile="sun"),
        device("battery", power_mw=1, capacity_mwh=3, wear_cost=10),
        device("generator", rating_mw=0.5, marginal_cost=83, commitment=commitment),
        device("hydro", rating_mw=0.3, inflow_mw=0.1, reservoir_mwh=2),
        device("profile_demand", choices=choices),
        device("synchronous_condenser", rating_mvar=0.1),
        device("capacitor_bank", rating_mvar=0.1, steps=2),
    ]
    second = [
        device("wind", rating_mw=1),
        device("solar_thermal", rating_mw=0.3, field_mw=1.5, capacity_mwh=3, profile="sun"),
        device("energy_hub", carriers={"hydrogen": {"capacity_mwh": 3, "demand_mw": 0.05}}, converters=converters),
        device("curtailable_load", peak_mw=0.3),
        device("demand_response", peak_mw=0.3, cut_mw=0.05),
    ]
    village = [device("load", peak_mw=0.4), device("battery", power_mw=0.4, capacity_mwh=1, wear_cost=5)]
    cars = [
        device("ev_fleet", vehicles=3, capacity_mwh=0.6, charge_mw=0.1, discharge_mw=0.1, habits={"need_mwh": 0.12}),
        device("ev_sessions", sessions={"file": str(folder / "stays.csv")}, capacity_mwh=0.3, charge_mw=0.05),
    ]
    members = [
        {"name": "village", "kind": "microgrid", "assets": village, "sells_reserve": True, "lower_margin": 0.1},
        {"name": "cars", "kind": "ev_aggregator", "assets": cars},
        {"name": "pumps", "kind": "dr_aggregator", "assets": [device("shiftable_load", peak_mw=0.5)]},
    ]
    return {"a": first, "b": {"assets": second, "members": members}}


def test_the_case_has_every_kind_of_asset(tmp_path):
    kinds = set(re.findall(r"'kind': '(\w+)'", str(every_kind(tmp_path))))
    assert {name for name in ASSETS.names() if ASSETS.get(name).__module__.startswith("feedermarket")} <= kinds


@pytest.mark.slow
@pytest.mark.parametrize("access", ["nodal_prices", "envelopes"])
def test_welfare_is_the_same_in_other_units(run, tmp_path, access):
    keys = {"dso__access": access, "forecasts__method": "noisy", "incentives__scheme": "pricing_function"}
    keys |= {"market__sessions": SESSIONS[::3], "planning__horizon_hours": 40, "planning__replan_minutes": 720}
    keys["reserves__products"] = [{"name": "up", "direction": "up", "need_mw": 0.3, "duration_minutes": 60}]
    data = behind_a_line(tmp_path, every_kind(tmp_path), 1.5, spreads=True, **keys).model_dump(mode="json")
    stays, results = (tmp_path / "stays.csv").read_text(), {}
    for price, size in [(1, 1), (0.01, 1), (1, 0.001)]:
        (tmp_path / "stays.csv").write_text(stays.replace(",100\n", f",{100 * size}\n"))
        results[price, size] = run(fm.load(scaled(data, price, size)))
        assert results[price, size].upstream.day_ahead.to_numpy() == pytest.approx(price * PRICES)
    assert results[1, 1].branches.loading_percent.max() > 90
    assert results[1, 1].reserves.query("agent != 'upstream'").held_mw.sum() > 1
    assert any("no room on the network for reserve" in each for each in results[1, 1].summary["warnings"]) == (
        access == "nodal_prices"
    )
    welfare = [each.metrics["welfare"] / (price * size) for (price, size), each in results.items()]
    assert welfare == pytest.approx([welfare[0]] * 3, rel=0.005)
