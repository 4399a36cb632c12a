"""A dynamic network tariff, and the rebound peak that it causes, behind one line of 2 MW."""

import numpy as np
import pytest
from audit import assert_same_tables, audit
from cases import power_mw, stop_after
from one_line import behind_a_line, device

import feedermarket as fm

EVENING = [0.25] * 18 + [0.95] * 2 + [0.25] * 4
STORE = {"power_mw": 1, "capacity_mwh": 1, "min_soc": 0, "max_soc": 1, "initial_soc": 0, "wear_cost": 10}
STORE |= {"charge_efficiency": 1, "discharge_efficiency": 1}
PRICES = [50] * 18 + [20, 21, 22, 100, 100, 50]
DYNAMIC = {"dynamic": {"price": 60, "from_use": 0.8}}


def feeder(folder, **more):
    """The town's load peaks at 1.9 MW just when two batteries find energy cheapest."""
    town = [device("load", peak_mw=2, profile="evening", power_factor=1)]
    village = {"name": "village", "kind": "microgrid", "assets": [device("battery", **STORE)]}
    owners = {"town": town, "stores": {"assets": [device("battery", **STORE)], "members": [village]}}
    keys = {"dso__access": "none", "dso__emergency_curtailment": False, "prices__day_ahead": PRICES}
    return behind_a_line(folder, owners, 2, profiles__evening={"series": EVENING}, **keys | more)


@pytest.mark.slow
def test_the_charge_clears_the_forecast_peak_and_every_battery_then_charges_in_the_first_free_hour(tmp_path, run):
    """The forecast is 3.9 MW at 18:00, which pays 60, and 1.9 MW at 19:00, which pays 60·(0.95 - 0.8) / 0.2 = 45.

    Both batteries move to 20:00, where 0.5 + 2 MW overload the line that the tariff was to protect.
    """
    plain, charged = run(feeder(tmp_path)), run(feeder(tmp_path, market__tariff=DYNAMIC))
    assert -plain.interface.export_mw[18:21].to_numpy() == pytest.approx([3.9, 1.9, 0.5], abs=1e-3)
    assert -charged.interface.export_mw[18:21].to_numpy() == pytest.approx([1.9, 1.9, 2.5], abs=1e-3)
    tariff = charged.dynamic_tariff
    assert tariff.import_price.to_numpy() == pytest.approx([0] * 18 + [60, 45] + [0] * 4, abs=0.01)
    assert (tariff.export_price == 0).all()
    assert (tariff.issued == tariff.time[0] - np.timedelta64(14, "h")).all()
    peaks = [charged.metrics[f"import_{name}_mw"] for name in ("forecast_peak", "charged_peak", "rebound_peak")]
    assert [*peaks, charged.metrics["import_rebound_rise_mw"]] == pytest.approx([3.9, 1.9, 2.5, 2], abs=1e-3)
    assert charged.network_charges.energy_charge.sum() == pytest.approx(1.9 * (60 + 45), abs=0.05)
    assert "import_rebound_peak_mw" not in plain.metrics
    audit(charged)


def test_exports_are_charged_where_they_fill_the_line_and_imports_are_then_credited(tmp_path, run):
    """PV of 2.5 MW uses 1.25 times the line at noon, and 0.8125 of it at 09:00."""
    tariff = {"dynamic": {"price": 40, "from_use": 0.75, "credit_share": 0.5}}
    park = {"park": [device("pv", rating_mw=2.5, profile="sun")]}
    results = run(behind_a_line(tmp_path, park, 2, dso__access="none", market__tariff=tariff))
    prices = results.dynamic_tariff[["import_price", "export_price"]].to_numpy()
    assert prices[[8, 9, 12]] == pytest.approx(np.array([[0, 0], [-5, 10], [-20, 40]]), abs=0.01)
    assert power_mw(results, "pv")[[9, 12]] == pytest.approx([1.625, 0], abs=1e-3)  # noon's price is 30


@pytest.mark.slow
def test_homes_move_their_cars_out_of_the_charged_hours(tmp_path, run):
    """Five cars need 7 kWh each in the night. Its cheapest hour fills the line, so they all take the next cheapest."""
    (tmp_path / "homes.csv").write_text("home,bus,annual_kwh,ev_kw\n" + "".join(f"h{i},1,0,7.4\n" for i in range(5)))
    ev = {"daily_kwh": 7, "efficiency": 1, "leaves_hour": 7, "returns_hour": 17}
    homes = {"table": str(tmp_path / "homes.csv"), "behaviour": "tariff", "variation": 0, "ev": ev}
    keys = {"households": homes, "dso__access": "none", "dso__emergency_curtailment": False, "days": 2}
    keys["prices__day_ahead"] = [90, 90, 20, 30] + [90] * 20
    plain, charged = (
        run(behind_a_line(tmp_path, {}, 0.03, **keys, **more)) for more in ({}, {"market__tariff": DYNAMIC})
    )
    before, after = (-each.interface.export_mw.to_numpy()[24:] for each in (plain, charged))
    assert (before.argmax(), after.argmax()) == (2, 3)
    assert charged.dynamic_tariff.import_price[26] == 60
    assert after[2] == pytest.approx(0, abs=1e-6)
    assert charged.metrics["import_rebound_peak_mw"] > 0.03


@pytest.mark.slow
def test_a_resumed_run_keeps_the_published_tariff(tmp_path, run):
    scenario = feeder(tmp_path, market__tariff=DYNAMIC, days=2, dso__access="traded_envelopes")
    stop_after(scenario, tmp_path / "stopped", 1)
    assert_same_tables(run(scenario), fm.run(scenario, tmp_path / "stopped", resume=True, report=False))
