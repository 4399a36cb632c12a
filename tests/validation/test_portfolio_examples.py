"""The findings of the two published studies, on their stand-in examples."""

import shutil

import pytest
from audit import assert_same_tables, audit
from cases import certain, published

import feedermarket as fm
from feedermarket.scenarios.bundled import copy_example
from feedermarket.studies.business_case import revenue_stack

pytestmark = pytest.mark.slow
LIGHT = {
    "vpps.vpp.scheduling.scenario_deviations": 0,
    "vpps.vpp.scheduling.commitment": "expected_value",
    "vpps.vpp.scheduling.relative_gap": 0.01,
    "planning.real_time_minutes": 30,
}


def test_on_south_australias_day_rebidding_beats_binding_bids_which_beat_energy_alone(run, tmp_path):
    prices = published("prices/PUBLIC_DVD_DISPATCHPRICE_202001010000.zip")
    scenario = copy_example("hydrogen_vpp", tmp_path / "example")
    shutil.copyfile(prices, scenario.with_name("dispatch_prices.zip"))
    profits = []
    for variants in ([], ["binding"], ["binding", "energy_only"]):
        results = run(fm.load(scenario, {"variant": ["dispatch_prices", "battery", *variants], **LIGHT}))
        audit(results)
        checks = results.ac_checks
        assert checks.min_voltage_pu.min() >= 0.95 and checks.max_voltage_pu.max() <= 1.05
        profits.append(revenue_stack(results, "vpp").sum())
    assert profits[0] > profits[1] > profits[2]


def test_a_linear_plan_that_is_paid_to_absorb_is_brought_back_inside_the_lower_voltage_limit():
    """Around no load, the linear model of the weak network misses a sag of 0.1 pu."""
    simulation = fm.Simulation(fm.load("hydrogen_vpp", {"variant": ["hourly", "no_response"]}))
    for _ in range(5):
        simulation.step()
    checks = simulation.context.record.take(5)["ac_checks"]
    assert max(checks["voltage_gap_pu"]) > 0.05
    assert min(checks["min_voltage_pu"]) > 0.95


def test_the_iberian_plant_runs_near_full_load_and_beats_units_that_run_as_their_resource_comes(run):
    together, passive = (run(fm.load("iberian_vpp", {"variant": ["cloudy", *more]})) for more in ([], ["passive"]))
    audit(passive)
    loads = [each.meter.query("asset == 'solar_thermal' and p_mw > 0").p_mw.mean() / 50 for each in (together, passive)]
    assert loads[0] > 0.85 > 0.6 > loads[1]
    assert together.metrics["welfare"] > passive.metrics["welfare"]


def test_a_run_of_every_plant_with_its_own_network_resumes_as_if_unbroken(run, tmp_path):
    hub = {
        "kind": "energy_hub",
        "carriers": {"hydrogen": {"capacity_mwh": 2, "sell_price": 120}},
        "converters": [{"kind": "electrolyser", "name": "cells", "rating_mw": 0.3, "commitment": {}}],
    }
    choices = [{"name": "early", "demand_mw": [0.2, 0.1]}, {"name": "late", "demand_mw": [0.1, 0.2]}]
    assets = [
        hub,
        {"kind": "pv", "rating_mw": 0.5},
        {"kind": "profile_demand", "choices": choices},
        {"kind": "capacitor_bank", "rating_mvar": 0.2},
        {"kind": "solar_thermal", "rating_mw": 0.2, "field_mw": 1, "capacity_mwh": 2},
    ]
    vpp = {
        "name": "site",
        "assets": [{"name": asset["kind"], "bus": 10, **asset} for asset in assets],
        "network": {"flow": "linear_ac"},
        "services": [{"kind": "fast_frequency_response", "providers": ["energy_hub"]}],
        "scheduling": {"kind": "three_level", "robust_samples": 100, "scenarios": 2, "relative_gap": 0.05},
    }
    keys = {"days": 2, "start": "2025-03-29", "timezone": "Europe/Madrid", "forecasts": {}, "network__load_scale": 0.3}
    scenario = certain([40, 90], [vpp], **keys)
    whole = run(scenario)
    audit(whole)

    def interrupt(done, total):
        if done == 30:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fm.run(scenario, tmp_path / "broken", report=False, progress=interrupt)
    assert not [warning for warning in whole.summary["warnings"] if "checkpoint" in warning]
    assert_same_tables(whole, fm.run(scenario, tmp_path / "broken", report=False, resume=True))
