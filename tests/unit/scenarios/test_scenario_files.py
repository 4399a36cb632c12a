import numpy as np
import pandas as pd
import pytest
from audit import audit
from cases import HOURLY, certain, power_mw, published

import feedermarket as fm
from feedermarket.scenarios.document import parse_yaml

SCENARIO = """format: 1
start: 2025-03-03
network: {source: "pandapower:case33bw"}
vpps:
  - name: street
    assets:
      - {table: assets.csv, defaults: {wear_cost: 7}, columns: {bus: Node}, ignore: [Owner]}
      - {kind: pv, name: school, bus: 4, rating_mw: 0.1}
"""
ASSETS = """Homes on the street
Kind;Name;Node;Rating (kW);power_kw;capacity_kwh;vehicles;habits.arrival;Owner
PV;007;3;4,5;;;;;Ann
battery;;3;;5;13,5;;;Ann
EV fleet;cars;5;;;;2;7:30:00;Bo
"""


@pytest.fixture
def load(tmp_path):
    def scenario(text=SCENARIO, assets=ASSETS, **overrides):
        (tmp_path / "assets.csv").write_text(assets, "utf-8")
        (tmp_path / "study.yaml").write_text(text, "utf-16")
        return fm.load(tmp_path / "study.yaml", overrides)

    return scenario


def test_a_table_of_assets_equals_the_same_in_yaml(load):
    by_hand = [
        {"kind": "pv", "name": "007", "bus": 3, "rating_mw": 0.0045},
        {"kind": "battery", "name": "battery_2", "bus": 3, "power_mw": 0.005, "capacity_mwh": 0.0135, "wear_cost": 7},
        {"kind": "ev_fleet", "name": "cars", "bus": 5, "vehicles": 2, "habits": {"arrival": "07:30"}, "wear_cost": 7},
        {"kind": "pv", "name": "school", "bus": 4, "rating_mw": 0.1},
    ]
    assert load() == load(**{"vpps.0.assets": by_hand})
    changed = load(**{"vpps.0.assets.0.defaults.wear_cost": 9, "vpps.0.assets.007.bus": 8}).vpps[0].assets
    assert (changed[0].bus, changed[1].wear_cost) == (8, 9)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cars;5", "cars;55", r"assets.csv, line 5, bus: bus 55 is not in the network"),
        ("rating_mw: 0.1", "rating_mw: -1", r"study.yaml, line 8, vpps.0.assets.3.rating_mw"),
        ("Rating (kW)", "Rating", r"line 3: a pv has no key 'Rating'; did you mean 'rating_.w'"),
        ("PV;", "marker:Thing;", "line 3: .* only with --plugins"),
        ("wear_cost", "wear", "has the key 'wear' of `defaults`"),
        ("ignore", "ignored", r"line 7, vpps.0.assets.0.ignored: unknown key"),
    ],
)
def test_an_error_names_the_row_or_the_line_that_was_written(load, old, new, message):
    with pytest.raises(fm.InputError, match=message):
        load(SCENARIO.replace(old, new), ASSETS.replace(old, new))


def test_500_homes_are_one_item(load):
    rows = "".join(
        f"home {n},{kind},{1 + n % 32},{sizes}\n" for n in range(500) for kind, sizes in (("pv", "5,"), ("load", ",3"))
    )
    vpps = [{"name": "town", "members": [{"table": "assets.csv", "kind": "microgrid"}]}]
    members = load(assets=f"member,kind,bus,rating_kw,peak_kw\n{rows}", vpps=vpps).vpps[0].members
    assert len(members) == 500
    assert sum(member.assets[0].rating_mw for member in members) == pytest.approx(2.5)
    with pytest.raises(fm.InputError, match=r"assets.csv, line 3, peak_mw"):
        load(assets="member,kind,bus,rating_kw,peak_kw\na,pv,1,5,\na,load,1,,-3", vpps=vpps)


def test_variants_apply_in_order_and_before_overrides(load):
    text = SCENARIO + "variants: {long: {days: 3, seed: 1}, lucky: {seed: 7, name: lucky}}"
    scenario = load(text, variant=["long", "lucky"], name="mine")
    assert (scenario.days, scenario.seed, scenario.name) == (3, 7, "mine")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[" * 60 + "]" * 60, "50 levels"),
        ("a:\n" + "- " * 5000 + "x", "50 levels"),
        ("&a [*a]", "50 levels"),
        ("a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(30)), "aliases"),
        ("a0: &a0 {x: 1}\n" + "".join(f"a{n + 1}: &a{n + 1} {{<<: [*a{n}, *a{n}]}}\n" for n in range(23)), "aliases"),
        ("a: !!python/object/apply:builtins.print [marker]", "not valid YAML"),
    ],
    ids=["nested", "very nested", "cycle", "aliases", "merges", "tag"],
)
def test_yaml_limits(text, message):
    with pytest.raises(fm.InputError, match=message):
        parse_yaml(text, "study.yaml")


def test_limits_on_days_and_agents(load):
    with pytest.raises(fm.InputError, match="3660"):
        load(days=10**6)
    with pytest.raises(fm.InputError, match="more than 10,000 VPPs and members"):
        load(vpps=[{"name": "a"}] * 10_001)


def test_a_solvers_name_is_never_run_as_a_program(load, tmp_path):
    (tmp_path / "solver").write_text(f"#!/bin/sh\ntouch {tmp_path / 'marker'}\n")
    (tmp_path / "solver").chmod(0o700)
    for name in (str(tmp_path / "solver"), f"pyomo/asl:{tmp_path / 'solver'}"):
        with pytest.raises(fm.InputError, match="solver"):
            load(solver=name)
    assert not (tmp_path / "marker").exists()


def test_names_never_become_paths(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    name = "../../<b>marker</b>"
    results = fm.run(
        certain(50, [{"name": name, "assets": [{"kind": "pv", "name": name, "bus": 3, "rating_mw": 1}]}], name=name)
    )
    assert results.folder.resolve().parent == tmp_path / "work/runs"
    assert [path.name for path in tmp_path.iterdir()] == ["work"]
    assert "<b>marker" not in (results.folder / "report.html").read_text("utf-8")


SESSIONS = """Plug in;Plug out;Charged
03.03.2025 01:00;03.03.2025 07:00;11,0
03.03.2025 02:00;03.03.2025 20:00;5,5
03.03.2025 22:10;03.03.2025 22:20;1,0
03.03.2025 10:00;NA;3,0
"""


@pytest.mark.slow
def test_recorded_sessions_get_their_energy_in_their_cheapest_hours(tmp_path, run):
    (tmp_path / "sessions.csv").write_text(SESSIONS)
    columns = {"arrival": "Plug in", "departure": "Plug out", "energy": "Charged"}

    def scenario(**keys):
        sessions = {"file": str(tmp_path / "sessions.csv"), "columns": columns, **keys}
        fleet = {"kind": "ev_sessions", "name": "cars", "bus": 3, "sessions": sessions}
        sure = {"time_error_minutes": 0, "declaration_error_minutes": 0, "need_error_share": 0}
        prices = [20 if hour == 3 else 10 if hour == 12 else 100 for hour in range(24)]
        return certain(prices, [{"name": "vpp", "assets": [fleet | sure]}], prices__forecast={"method": "perfect"})

    keys = {}
    for key, value in (("timezone", "UTC"), ("energy_unit", "kWh"), ("skip_incomplete", True)):
        with pytest.raises(fm.InputError, match=f"`{key}`"):
            fm.Simulation(scenario(**keys))
        keys[key] = value
    results = run(scenario(**keys))
    expected_kw = np.zeros(24)
    expected_kw[[3, 12, 22]] = 11, 5.5, 1
    assert -1000 * power_mw(results, "cars") == pytest.approx(expected_kw, abs=1e-4)
    assert any("1 incomplete sessions" in warning for warning in results.summary["warnings"])


@pytest.mark.slow
def test_danish_prices_norwegian_sessions_and_an_australian_home_in_one_run(run):
    def prices(name, column):
        return {"file": str(published(f"prices/{name}.csv")), "column": column}

    home = {"file": str(published("devices/ausgrid_home.csv")), "timezone": "UTC+1", "unit": "kW", "shift_days": 4753}
    sessions = {
        "file": str(published("devices/ev_sessions_norway.csv")),
        "columns": {"arrival": "Start_plugin", "departure": "End_plugout", "energy": "El_kWh"},
        "timezone": "Europe/Oslo",
        "shift_days": 1827,
    }
    assets = [
        {"kind": "ev_sessions", "name": "garages", "bus": 9, "capacity_mwh": 0.12, "sessions": sessions},
        {"kind": "load", "name": "home", "bus": 5, "peak_mw": 1, "profile": "home"},
        {"kind": "battery", "name": "battery", "bus": 5, "power_mw": 0.5, "capacity_mwh": 1},
    ]
    reserve = prices("AfrrReservesNordic", "aFRR_UpCapPriceEUR")
    keys = {
        "start": "2024-10-27",
        "days": 1,
        "timezone": "Europe/Copenhagen",
        "prices.day_ahead": prices("Elspotprices", "SpotPriceEUR"),
        "prices.real_time": prices("RegulatingBalancePowerdata", "ImbalancePriceEUR"),
        "reserves.products": [{"name": "up", "direction": "up", "need_mw": 5, "upstream_price": reserve}],
        "profiles.home.series": home | {"column": "GC"},
        "vpps": [{"name": "vpp", "assets": assets}],
    }
    results = run(fm.load("three_vpps", HOURLY | keys))
    audit(results)
    half_hours_kw = pd.read_csv(home["file"], index_col=0).GC["2011-10-22 23:00:00":"2011-10-23 23:30:00"]
    assert -1000 * power_mw(results, "home") == pytest.approx(half_hours_kw.to_numpy().reshape(25, 2).mean(1))
    afrr = pd.read_csv(reserve["file"], sep=";", decimal=",", index_col=0).aFRR_UpCapPriceEUR.sort_index()
    paid = results.reserves.groupby("time").price.max()
    assert paid.to_numpy() == pytest.approx(afrr["2024-10-26 22:00":"2024-10-27 22:00"].to_numpy())
    assert power_mw(results, "garages").sum() < -0.1


@pytest.mark.parametrize(("key", "column"), [("power_mw", "Size (kW)"), ("power_mw", "kWp"), ("wear_cost", "ct/kWh")])
def test_a_column_is_not_mapped_to_a_key_in_another_unit(load, key, column):
    def battery(key, column):
        table = {"table": "assets.csv", "columns": {key: column}, "defaults": {"power_mw": 1, "capacity_mwh": 1}}
        return load(assets=f"kind,bus,{column}\nbattery,3,5", vpps=[{"name": "a", "assets": [table]}]).vpps[0].assets[0]

    with pytest.raises(fm.InputError, match=f"another unit than that of `{key}`"):
        battery(key, column)
    assert battery("power_kw", "Size (kW)").power_mw == 0.005
