"""Each agent's problem on a case small enough to work by hand."""

import numpy as np
import pytest
from audit import audit
from cases import certain, power_mw

BATTERY = {"kind": "battery", "name": "battery", "bus": 1, "power_mw": 1, "capacity_mwh": 1, "initial_soc": 0}
HALF_EFFICIENT = {"charge_efficiency": 0.8, "discharge_efficiency": 0.5}
EXACT_HABITS = dict.fromkeys(
    ["habit_spread_minutes", "daily_spread_minutes", "declaration_error_minutes", "need_spread_share"], 0
)


def hours(default, **values):
    return [values.get(f"h{hour}", default) for hour in range(24)]


def vpp(*assets):
    return [{"name": "vpp", "assets": list(assets)}]


def member(kind, *assets, **settings):
    return [{"name": "vpp", "members": [{"name": "member", "kind": kind, "assets": list(assets), **settings}]}]


def local_prices(results, market="day_ahead"):
    return results.prices.query("market == @market and location == 'feeder'").price.to_numpy()


def test_a_vpp_buys_low_and_sells_high_after_losses(run, solver):
    results = run(
        certain(hours(100, h3=10, h18=300), vpp(BATTERY | HALF_EFFICIENT | {"capacity_mwh": 0.8}), solver=solver)
    )
    assert power_mw(results, "battery") == pytest.approx(hours(0, h3=-1, h18=0.4), abs=1e-7)
    # The feeder imports at 10 + 0.5 and exports at 300 - 3.
    assert results.accounts.own_assets.sum() == pytest.approx(0.4 * 297 - 10.5)
    audit(results)


@pytest.mark.slow
def test_a_generator_runs_above_its_cost_and_pv_stops_below_zero(run, solver):
    engine = {"kind": "generator", "name": "engine", "bus": 1, "rating_mw": 2, "marginal_cost": 80}
    roof = {"kind": "pv", "name": "roof", "bus": 1, "rating_mw": 1, "profile": "flat"}
    results = run(certain(hours(50, h2=-20, h19=120), vpp(engine, roof), solver=solver))
    assert power_mw(results, "engine") == pytest.approx(hours(0, h19=2), abs=1e-3)
    assert power_mw(results, "roof") == pytest.approx(hours(1, h2=0), abs=1e-3)
    assert results.metrics["device_cost"] == pytest.approx(160, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("upper_margin", "stored_mwh"), [(0, 1.0), (0.25, 0.75)])
def test_a_microgrid_trades_only_what_its_margin_leaves(run, solver, upper_margin, stored_mwh):
    battery = BATTERY | {"charge_efficiency": 1, "discharge_efficiency": 0.8}
    home = {"kind": "load", "name": "home", "bus": 1, "peak_mw": 0.2, "profile": "flat"}
    vpps = member("microgrid", battery, home, upper_margin=upper_margin)
    results = run(certain(hours(100, h3=10, h18=300), vpps, solver=solver))
    expected_mwh = hours(-0.2, h3=-0.2 - stored_mwh, h18=-0.2 + 0.8 * stored_mwh)
    assert results.member_periods.award_mwh.to_numpy() == pytest.approx(expected_mwh, abs=1e-7)
    assert results.metrics["tracking_error_mwh"] == pytest.approx(0, abs=1e-7)


@pytest.mark.slow
def test_an_ev_aggregator_charges_in_the_cheapest_hours_of_the_stay(run, solver):
    habits = {"arrival": "08:00", "departure": "16:00", "need_mwh": 0.012, **EXACT_HABITS}
    fleet = {"kind": "ev_fleet", "name": "cars", "bus": 1, "vehicles": 2, "habits": habits}
    fleet |= {"charge_mw": 0.01, "efficiency": 0.8, "departure_slack_minutes": 0}
    results = run(certain(hours(100, h3=0, h10=60, h13=40), member("ev_aggregator", fleet), solver=solver))
    # Each car takes 0.012 / 0.8 = 0.015 MWh: a full hour at 40 and half an hour at 60. At 03:00 it is away.
    assert power_mw(results, "cars") == pytest.approx(hours(0, h10=-0.01, h13=-0.02), abs=1e-7)
    assert results.metrics["unserved_mwh"] == pytest.approx(0, abs=1e-7)


@pytest.mark.slow
def test_an_ev_that_cannot_fill_up_is_charged_for_the_rest(run, solver):
    habits = {"arrival": "08:00", "departure": "10:00", "need_mwh": 0.03, **EXACT_HABITS}
    fleet = {"kind": "ev_fleet", "name": "car", "bus": 1, "vehicles": 1, "habits": habits}
    results = run(certain(50, member("ev_aggregator", fleet | {"charge_mw": 0.01, "efficiency": 1}), solver=solver))
    assert results.metrics["unserved_mwh"] == pytest.approx(0.01)
    assert results.metrics["device_cost"] == pytest.approx(10)


@pytest.mark.slow
def test_a_dr_aggregator_moves_load_and_makes_it_up(run, solver):
    load = {"kind": "shiftable_load", "name": "load", "bus": 1, "peak_mw": 1, "profile": "flat"}
    load |= {"shiftable_share": 0.25, "discomfort_cost": 30}
    results = run(certain(hours(100, h3=80, h18=160), member("dr_aggregator", load), solver=solver))
    # Load leaves the hour at 160 and is made up in the one at 80. No other move is worth the discomfort.
    assert power_mw(results, "load") == pytest.approx(hours(-1, h3=-1.25, h18=-0.75), abs=1e-7)
    assert results.metrics["device_cost"] == pytest.approx(0.25 * 30)


@pytest.mark.slow
def test_a_full_interface_splits_the_price_and_the_tso_keeps_the_rent(run, solver):
    engine = {"kind": "generator", "name": "engine", "bus": 1, "rating_mw": 3, "marginal_cost": 40}
    results = run(certain(100, vpp(engine), tso__export_limit_mw=1, solver=solver))
    assert local_prices(results) == pytest.approx(40)
    assert results.interface.export_mw.to_numpy() == pytest.approx(1, abs=1e-3)
    assert results.metrics["tso_balance"] == pytest.approx(24 * (99 - 40), abs=0.1)
    assert results.metrics["welfare"] == pytest.approx(24 * (99 - 40), abs=1)
    audit(results)


@pytest.mark.slow
def test_the_tso_buys_local_reserve_that_is_cheaper_and_activates_it(run, solver):
    engine = {"kind": "generator", "name": "engine", "bus": 1, "rating_mw": 0.6, "marginal_cost": 98}
    products = [{"name": "up", "direction": "up", "need_mw": 1, "upstream_price": 12}]
    results = run(certain(100, vpp(engine), reserves__products=products, solver=solver))
    # Energy would earn 99 - 98, and reserve earns 12.
    held_mw = results.reserves.groupby("agent").held_mw.mean()
    assert held_mw.to_dict() == pytest.approx({"vpp": 0.6, "upstream": 0.4})
    assert results.ledger.query("item == 'reserve_capacity' and payee == 'vpp'").amount.sum() == pytest.approx(172.8)
    activated = results.trades.query("market == 'reserve_activation' and agent == 'vpp'")
    assert activated.volume_mwh.sum() > 0.1
    assert power_mw(results, "engine").sum() == pytest.approx(activated.volume_mwh.sum(), abs=1e-6)
    audit(results)


def test_the_retailer_pays_imbalance_for_its_forecast_error(run):
    demand = {"series": 1.0, "forecast": {"method": "given", "series": 0.9}}
    results = run(
        certain(100, [], network__load_scale=0.2, network__load_profile="demand", profiles={"demand": demand})
    )
    retailer = results.trades.query("agent == 'retailer'").groupby("market").volume_mwh.sum()
    load_mwh = 24 * 0.2 * 3.715
    assert retailer.to_dict() == pytest.approx({"day_ahead": -0.9 * load_mwh, "imbalance": -0.1 * load_mwh})
    paid = results.ledger.query("payer == 'retailer' and item == 'imbalance'").amount.sum()
    assert paid == pytest.approx(0.1 * 0.2 * 3.715 * (1.25 * local_prices(results, "real_time")).sum())


@pytest.mark.slow
@pytest.mark.parametrize(("access", "highest_pu"), [("none", 1.05), ("envelopes", 1.047)])
def test_the_dso_holds_the_voltage_and_does_not_blame_the_member(run, access, highest_pu):
    roof = {"kind": "pv", "name": "roof", "bus": 17, "rating_mw": 2, "profile": "flat"}
    results = run(certain(100, member("microgrid", roof), dso__access=access))
    assert results.buses.vm_pu.max() == pytest.approx(highest_pu, abs=1e-3)
    assert results.buses.vm_pu.max() < highest_pu + 3e-5
    assert (results.metrics["emergency_curtailed_mwh"] > 0) == (access == "none")
    assert results.metrics["tracking_error_mwh"] == pytest.approx(0, abs=1e-3)
    audit(results)


@pytest.mark.slow
def test_a_battery_at_minus_400_never_goes_both_ways(run, solver):
    results = run(certain(-400, vpp(BATTERY), solver=solver))
    assert np.abs(power_mw(results, "battery")).sum() > 1
    audit(results)
