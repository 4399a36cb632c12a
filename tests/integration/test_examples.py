import pytest
from audit import assert_same_tables, audit
from cases import published

import feedermarket as fm
from feedermarket.results.report.page import write_report

EXAMPLES = [name if name == "three_vpps" else pytest.param(name, marks=pytest.mark.slow) for name in fm.examples()]


@pytest.mark.slow
@pytest.mark.parametrize("example", EXAMPLES)
def test_an_example_passes_the_audit_and_repeats_from_its_resolved_scenario(example, run):
    results = run(fm.load(example, {"days": 1}))
    audit(results)
    assert "<h2>Network</h2>" in write_report(results).read_text("utf-8")
    assert_same_tables(results, run(fm.load(results.folder / "scenario.yaml")))


@pytest.mark.slow
def test_envelopes_hold_the_voltage_that_open_access_breaks(run):
    highest_pu = {}
    for access in ("none", "envelopes"):
        results = run(fm.load("three_vpps", {"days": 1, "dso.access": access, "dso.emergency_curtailment": False}))
        highest_pu[access] = results.buses.vm_pu.max()
    assert highest_pu["none"] > 1.055
    assert highest_pu["envelopes"] < 1.052


@pytest.mark.slow
@pytest.mark.parametrize(("start", "intervals"), [("2024-10-27", 300), ("2024-03-31", 276), ("2024-05-12", 288)])
def test_real_prices_over_clock_changes_and_below_zero(start, intervals, run):
    prices = {"file": str(published("prices/smard_day_ahead_2024.csv")), "column": "Deutschland/Luxemburg"}
    results = run(fm.load("three_vpps", {"start": start, "days": 1, "prices.day_ahead": prices}))
    assert len(results.interface) == intervals
    audit(results)
