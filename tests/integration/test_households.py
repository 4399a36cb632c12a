"""Whole runs with homes, under the other features."""

import numpy as np
import pandas as pd
import pytest
from audit import assert_same_tables, audit
from homes import EVERYTHING, TIME_OF_USE, drawn, power_kw, with_homes

import feedermarket as fm
from feedermarket.grid.distance import DISTANCE
from feedermarket.grid.envelopes.fairness import RULES
from feedermarket.results.report.page import write_report

MIXED = dict.fromkeys(("unmanaged", "own_pv_first", "tariff", "dispatched"), 0.25)
TAXED = TIME_OF_USE | {"network_price_per_kwh": 0.05, "tax_share": 0.2, "standing_charge_per_day": 0.3}
TIGHT = {"network.vmax_pu": 1.0032, "network.load_scale": 0.002, "start": "2025-06-10"}
BATTERY = {"name": "battery", "kind": "battery", "bus": 5, "power_kw": 20, "capacity_kwh": 40}
STREET = """New Circuit.street basekv=0.4 pu=1.06 mvasc3=20 mvasc1=20
New Line.first bus1=sourcebus bus2=near r1=0.1 x1=0.03 r0=0.3 x0=0.1 c1=0 c0=0 length=1
New Line.second bus1=near bus2=far r1=0.2 x1=0.06 r0=0.6 x0=0.2 c1=0 c0=0 length=1
New Load.a phases=1 bus1=near.1 kv=0.23 kw=2
New Load.b phases=1 bus1=far.1 kv=0.23 kw=2
New Load.c phases=1 bus1=far.2 kv=0.23 kw=2
Set VoltageBases=[0.4]
CalcVoltageBases
"""
SEEN = []


def youngest_first(headroom):
    SEEN.append((headroom.direction, headroom.connections))
    return headroom.in_order(-headroom.connections.built)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"vpps.street.assets": [BATTERY], "households": {"count": 3, **EVERYTHING}},
        slow({"dso.access": "nodal_prices", "incentives.scheme": "cost_causation", "vpps.street.assets": [BATTERY]}),
        slow({"dso.limit": "devices", "dso.requests": "capability", "dso.firm": True, "dso.rule": "equal"}),
        slow({"dso.access": "flexibility_market", "incentives.scheme": "fixed_fee"}),
        slow({"dso.access": "integrated", "vpps.street.assets": [BATTERY]}),
        slow({"incentives.last_gate": "day_ahead", "market.continuous": {}}),
        slow({"incentives.last_gate": "intraday", "dso.access": "nodal_prices", "incentives.scheme": "fixed_fee"}),
        slow(
            {"dso.access": "none", "dso.inverters": {"volt_var": [[1, 0], [1.01, -0.4]]}, "incentives.scheme": "retail"}
        ),
        slow({"market.design": "nem", "incentives.scheme": "shapley"}),
        slow({"market.design": "iberian", "market.tariff": {"import_price": 30}}),
        slow({"market.continuous": {}, "vpps.street.households.meter_rows": "home", "start": "2025-10-26"}),
    ],
)
def test_homes_combine_with_other_features(run, changes):
    results = run(fm.load(drawn(count=20, behaviour=MIXED, tariff=TAXED), TIGHT | changes))
    audit(results)
    assert results.bills.unserved_kwh.sum() < 1e-6


@pytest.mark.slow
def test_a_run_with_homes_repeats_and_resumes(run, tmp_path):
    tariff = TAXED | {"net_metering": True, "peak_price_per_kw": 1}
    scenario = fm.load(drawn(behaviour=MIXED, tariffs={"net": tariff}, tariff_shares={"net": 0.3}), {"days": 2})

    def stop_on_the_second_day(done, steps):
        if done == 30:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fm.run(scenario, tmp_path / "stopped", report=False, progress=stop_on_the_second_day)
    resumed_at = []
    resumed = fm.run(
        scenario, tmp_path / "stopped", resume=True, report=False, progress=lambda done, _: resumed_at.append(done)
    )
    assert resumed_at[0] == 25
    assert_same_tables(run(fm.load(resumed.folder / "scenario.yaml")), resumed)


@pytest.mark.slow
@pytest.mark.parametrize(("limit", "exported_kw"), [("site", 2.0), ("devices", 1.0)])
def test_each_home_has_its_own_envelope(run, tmp_path, limit, exported_kw):
    homes = {name: {"annual_kwh": 8760, "pv_kw": 8, "behaviour": name} for name in MIXED}
    connections = [{"agent": "street", "export_limit_kw": 2}, {"agent": "tariff", "export_limit_kw": 9}]
    keys = {"dso__access": "static", "dso__limit": limit, "dso__connections": connections}
    results = run(with_homes(tmp_path, homes, {"tariff": TIME_OF_USE}, **keys))
    highest_kw = {name: power_kw(results, name).max() for name in homes}
    assert highest_kw == pytest.approx(dict.fromkeys(homes, exported_kw) | {"tariff": 7})
    curtailed_kwh = results.bills.set_index("home").curtailed_kwh
    assert results.bills.gain[0] == pytest.approx(-0.05 * curtailed_kwh["unmanaged"])
    assert fm.who_gains(results, "behaviour").losers.drop("dispatched").to_dict() == {
        "own_pv_first": 1,
        "tariff": 0,
        "unmanaged": 1,
    }


@pytest.mark.slow
def test_an_aggregator_dispatches_its_homes_against_a_congested_line(run, tmp_path):
    """Under nodal prices a line of 6 kW takes 6 kW, with no help from emergency curtailment."""
    homes = {f"h{index}": {"annual_kwh": 0, "pv_kw": 8, "battery_kwh": 10} for index in range(2)}
    results = run(with_homes(tmp_path, homes, line_mva=0.006, dso__access="nodal_prices"))
    assert results.interface.export_mw[8:16].to_numpy() == pytest.approx(0.006, rel=0.01)
    assert results.metrics["emergency_curtailed_mwh"] < 1e-5
    assert results.metrics["imbalance_mwh"] < 1e-5


@pytest.mark.slow
def test_homes_behind_an_outage_lose_their_load(run):
    event = {"kind": "line_outage", "line": 16, "at": "10:00", "minutes": 120, "lost_load_price": 5000}
    results = run(fm.load(drawn(count=32, behaviour=MIXED, ev={}, hot_water={}, heat_pump={}), {"events": [event]}))
    home = results.homes.query("bus == 17").home.item()
    lost = results.costs.query("agent == @home and item == 'lost_load'").iloc[0]
    assert power_kw(results, home)[10:12].tolist() == [0, 0]
    assert lost.cost == pytest.approx(5000 * lost.energy_mwh)
    assert lost.energy_mwh > 0
    audit(results)


@pytest.fixture
def street(tmp_path):
    pytest.importorskip("dss")
    (tmp_path / "street.dss").write_text(STREET)
    rows = "home,customer,pv_kw,built,group\nold,a,15,1990,<b>x\nnew,B,15,2020,y\nnone,c,,,y\n"
    (tmp_path / "homes.csv").write_text(rows)
    network = {"source": str(tmp_path / "street.dss"), "vmin_volts": 216, "vmax_volts": 253}
    homes = {"table": str(tmp_path / "homes.csv"), "tariff": TIME_OF_USE}
    return {"format": 2, "start": "2025-06-10", "step_minutes": 60, "network": network, "households": homes}


@pytest.mark.slow
def test_a_rule_of_ones_own_sees_who_it_serves(run, street, monkeypatch):
    monkeypatch.setattr(RULES, "get", lambda name, get=RULES.get: youngest_first if name == "nash" else get(name))
    results, equal = (run(fm.load(street, {"dso.rule": rule})) for rule in ("nash", "equal"))
    audit(results)
    assert "retailer" not in set(results.meter.agent)
    direction, seen = next(each for each in reversed(SEEN) if len(each[1]) == 2)
    assert (direction, list(seen.owner), list(seen.phase), list(seen.customer)) == (
        "export",
        ["old", "new"],
        [1, 1],
        ["a", "b"],
    )
    # A phase's own resistance is (2·r1 + r0) / 3, and a kW at 245 V is 4.08 A.
    assert seen[DISTANCE].diff()[1] == pytest.approx(100 * (1 / 3) * 4.08 / 230, rel=0.01)
    assert (seen.requested_export_mwh > seen.granted_export_mwh).all()
    gains = fm.home_totals(results, baseline=equal).gain
    assert gains["new"] > 0 > gains["old"]
    assert gains["none"] == pytest.approx(0, abs=1e-9)
    by_year = fm.who_gains(results, "built", equal)
    assert by_year.losers.to_dict() == {"(none)": 0, "1990": 1, "2020": 0}
    page = write_report(results).read_text("utf-8")
    assert "<h2>Homes</h2>" in page
    assert "<b>x" not in page.split("<h2>Homes</h2>")[1].split("<h2>Prices</h2>")[0]


def test_an_unknown_customer_is_named_with_its_line(street, tmp_path):
    (tmp_path / "homes.csv").write_text("home,customer\none,a\ntwo,d\n")
    with pytest.raises(fm.InputError, match="line 3: the network has no customer 'd'"):
        fm.load(street)


def test_a_home_can_stand_on_one_phase_of_a_bus(run, street, tmp_path):
    (tmp_path / "homes.csv").write_text("home,bus,phase\none,far,3\n")
    results = run(fm.load(street))
    assert results.meter.groupby("agent").phase.max().to_dict() == {"one": 3, "retailer": 2}


@pytest.mark.slow
def test_one_command_gives_bills_under_two_rules_and_names_every_loser(street, tmp_path, command):
    lines = ["format: 2", "start: 2025-06-10", "step_minutes: 60", "network: {source: street.dss, vmax_volts: 253}"]
    (tmp_path / "own.yaml").write_text("\n".join([*lines, "households: {pv: {share: 1, kw: 15}}"]))
    code, _, errors = command(
        "compare", "own.yaml", "--vary", "dso.rule=equal,max_export", "--jobs", 1, "--out", "study"
    )
    assert code == 0, errors
    equal, most = (
        fm.read_results(tmp_path / "study" / run) for run in pd.read_csv(tmp_path / "study" / "comparison.csv").run[:2]
    )
    losers = int(np.sum(most.bills.total > equal.bills.total + 1e-3))
    assert losers > 0
    assert f"{losers} of 3 homes lose" in (tmp_path / "study" / "report.html").read_text("utf-8")
