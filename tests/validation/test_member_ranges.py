"""Lee and Won's ranges, and the table of schedules, against days worked out by hand."""

import numpy as np
import pytest
from audit import audit
from one_line import SESSIONS, behind_a_line, device

LOAD = device("load", peak_mw=0.5, profile="flat", power_factor=1)
BATTERY = device(
    "battery", power_mw=2, capacity_mwh=1, initial_soc=0.25, charge_efficiency=0.9, discharge_efficiency=0.8
)
# Only the swing from 40 to 200 pays for the losses, and the last kWh is worth less than 100 after it.
PRICES = [100] * 3 + [40] + [100] * 14 + [200] + [100] * 5
CHARGE_MWH, DISCHARGE_MWH = 1 / 0.9, 0.8


@pytest.fixture
def member(run, tmp_path):
    """Its plan: sell the opening 0.25 MWh as 0.2 before 03:00, fill up then, and empty the battery at 18:00."""

    def simulate(offers="ranges", assets=(LOAD, BATTERY), own=(), **keys):
        members = [{"name": "member", "kind": "microgrid", "assets": list(assets), **dict(own)}]
        keys = {"prices__day_ahead": PRICES, "dso__access": "none", "market__sessions": SESSIONS[:1]} | keys
        keys |= {"incentives__offers": offers, "planning__record_schedules": True}
        return run(behind_a_line(tmp_path, {"vpp": {"members": members}}, spreads=True, **keys))

    return simulate


def battery_award_mwh(results):
    return results.member_periods.award_mwh.to_numpy() + 0.5


@pytest.mark.slow
def test_the_vpp_takes_every_discharge_and_no_charge_which_the_battery_cannot_deliver(member):
    results = member(incentives__restating=False)
    award_mwh = battery_award_mwh(results)
    assert [award_mwh[:3].sum(), award_mwh[3], award_mwh[18]] == pytest.approx([0.2, 0, DISCHARGE_MWH], abs=1e-7)
    assert np.abs(award_mwh).sum() == pytest.approx(0.2 + DISCHARGE_MWH)
    assert results.member_periods.range_undeliverable_mwh.to_numpy() == pytest.approx(DISCHARGE_MWH * np.eye(24)[18])
    assert results.metrics["range_used_mwh"] == pytest.approx(CHARGE_MWH)
    assert results.metrics["range_undeliverable_mwh"] == pytest.approx(DISCHARGE_MWH)
    periods = results.member_periods
    assert (periods.award_mwh - periods.meter_mwh).sum() >= DISCHARGE_MWH - 1e-7
    audit(results)


def test_limits_promise_only_the_plan_here_and_all_of_it_is_delivered(member):
    results = member("limits")
    assert battery_award_mwh(results)[[3, 18]] == pytest.approx([-CHARGE_MWH, DISCHARGE_MWH])
    assert results.metrics["range_undeliverable_mwh"] == results.metrics["range_used_mwh"] == 0
    assert results.metrics["tracking_error_mwh"] == pytest.approx(0, abs=1e-7)


def test_a_margin_shrinks_the_promise_and_is_released_to_keep_it(member):
    """The plan keeps 0.25 MWh, so it sells 0.75·0.8 at 18:00. The battery then gives the 0.25·0.8 that it has."""
    results = member(own={"lower_margin": 0.25, "margin_rule": "fixed"})
    assert battery_award_mwh(results)[18] == pytest.approx(0.6)
    assert results.metrics["range_undeliverable_mwh"] == pytest.approx(0.4)


def test_a_range_that_is_half_declared_is_half_taken(member):
    results = member(own={"declared_flexibility": 0.5}, vpps__vpp__bidding="marginal_cost")
    assert battery_award_mwh(results)[3] == pytest.approx(-CHARGE_MWH / 2)
    assert results.metrics["range_undeliverable_mwh"] == pytest.approx(DISCHARGE_MWH / 2)


def test_at_a_negative_price_the_vpp_keeps_the_charge(member):
    results = member(prices__day_ahead=[*PRICES[:3], -40, *PRICES[4:]])
    assert battery_award_mwh(results)[[3, 18]] == pytest.approx([-CHARGE_MWH, DISCHARGE_MWH])
    assert results.metrics["range_undeliverable_mwh"] == pytest.approx(0, abs=1e-7)


def test_the_count_is_the_same_with_two_planning_periods_in_a_product_and_two_batteries(member):
    halves = [BATTERY | {"name": name, "capacity_mwh": 0.5, "power_mw": 1} for name in "ab"]
    results = member(assets=[LOAD, *halves], step_minutes=30, planning__period_minutes=30)
    assert results.metrics["range_used_mwh"] == pytest.approx(CHARGE_MWH)
    assert results.metrics["range_undeliverable_mwh"] == pytest.approx(DISCHARGE_MWH)


def test_the_schedules_hold_each_devices_plan_at_the_gate(member):
    plans = member().schedules.query("market == 'day_ahead' and agent == 'member'")
    battery, load = (plans[plans.asset == name].reset_index() for name in ("battery", "load"))
    assert battery.p_mw[[3, 18]].tolist() == pytest.approx([-CHARGE_MWH, DISCHARGE_MWH])
    assert battery.energy_mwh[[2, 3, 17, 18]].tolist() == pytest.approx([0, 1, 1, 0], abs=1e-7)
    assert load.p_mw.tolist() == [-0.5] * 24
    assert load.energy_mwh.isna().all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "gate", "access", "bidding", "overpromises"),
    [
        ("pricing_function", "day_ahead", "envelopes", "storage_orders", True),
        ("shapley", "intraday", "nodal_prices", "price_curve", True),
        ("fixed_fee", "real_time", "flexibility_market", "marginal_cost", True),
        ("retail", "real_time", "none", "storage_orders", False),
        ("pass_through", "real_time", "integrated", "storage_orders", False),
        ("nucleolus", "day_ahead", "static", "exclusive_group", True),
    ],
)
def test_ranges_pass_the_audit_behind_a_tight_line(run, tmp_path, scheme, gate, access, bidding, overpromises):
    assets = [LOAD, BATTERY, device("pv", rating_mw=2, profile="sun"), device("shiftable_load", peak_mw=0.2)]
    vpp = {"members": [{"name": "member", "kind": "microgrid", "assets": assets}], "bidding": bidding}
    vpp["assets"] = [BATTERY | {"power_mw": 0.2}]
    incentives = {"offers": "ranges", "scheme": scheme, "last_gate": gate}
    keys = {"incentives": incentives, "dso__access": access, "forecasts__method": "noisy", "days": 2}
    keys |= {"market__tariff": {"import_price": 5}, "planning__record_schedules": True}
    results = run(behind_a_line(tmp_path, {"vpp": vpp}, line_mva=1.2, spreads=True, **keys))
    audit(results)
    assert (results.metrics["range_undeliverable_mwh"] > 0.1) == overpromises
