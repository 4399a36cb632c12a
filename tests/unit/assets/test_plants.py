"""Each plant on one hourly day with known prices, against an answer worked out by hand."""

import numpy as np
import pytest
from audit import audit
from cases import NO_SPREADS, certain, power_mw

import feedermarket as fm

SUN = {"sun": {"series": [0] * 8 + [1] * 8 + [0] * 8}}
OFF_PEAK = [20] * 18 + [200] * 3 + [20] * 3


def alone(prices, asset, **overrides):
    vpps = [{"name": "plant", "assets": [{"name": "unit", "bus": 1, **asset}]}]
    known = {"market__spreads": NO_SPREADS, "prices__forecast": {"method": "perfect"}}
    return certain(prices, vpps, **known | overrides)


def tally(results, column="energy_mwh"):
    return results.costs.groupby("item")[column].sum()


def hub(carriers, *converters):
    named = [{"name": each["kind"], **each} for each in converters]
    return {"kind": "energy_hub", "carriers": carriers, "converters": named}


def solar_thermal(**keys):
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1, "initial_soc": 0}
    curve = [[0.2, 0.2], [0.6, 0.3], [1, 0.4]]
    return {"kind": "solar_thermal", "rating_mw": 1, "profile": "sun", "efficiency_curve": curve, **lossless, **keys}


def test_solar_thermal_without_a_store_interpolates_between_its_breakpoints(run):
    # 1 MW of heat lies halfway from (0.5, 0.1) to (1.5, 0.45).
    results = run(alone(50, solar_thermal(field_mw=1), profiles=SUN))
    assert power_mw(results, "unit") == pytest.approx([0] * 8 + [0.275] * 8 + [0] * 8, abs=1e-6)


@pytest.mark.slow
def test_solar_thermal_stores_heat_to_run_at_full_load(run):
    # 8 h at 1.25 MW is 10 MWh of heat: four hours at full load give 4 MWh, and running as it comes only 2.9.
    prices = [50] * 20 + [51] * 4
    results = run(alone(prices, solar_thermal(field_mw=1.25, capacity_mwh=10), profiles=SUN))
    audit(results)
    assert power_mw(results, "unit") == pytest.approx([0] * 20 + [1] * 4, abs=1e-6)


def test_only_the_field_charges_the_thermal_store_and_a_start_takes_heat(run):
    plant = solar_thermal(field_mw=0.75, capacity_mwh=10, start_heat_mwh=1)
    results = run(alone([-50] * 18 + [200] * 2 + [-50] * 4, plant, profiles=SUN))
    stored_mwh = results.meter.query("asset == 'unit'").energy_mwh.to_numpy()
    assert stored_mwh[[7, 17, 19]] == pytest.approx([0, 6, 0], abs=1e-6)
    assert power_mw(results, "unit")[18:20] == pytest.approx([1, 1], abs=1e-6)


@pytest.mark.slow
def test_hydro_keeps_its_water_for_the_dear_hours(run):
    plant = {"kind": "hydro", "rating_mw": 2, "inflow_mw": 0.25, "reservoir_mwh": 6, "initial_soc": 0.125}
    results = run(alone(OFF_PEAK, plant | {"commitment": {"min_output_share": 0.5, "start_cost": 10}}))
    audit(results)
    assert power_mw(results, "unit")[:21] == pytest.approx([0] * 18 + [2] * 3, abs=1e-6)
    assert tally(results, "cost")["start"] == 10


@pytest.mark.slow
def test_an_electrolyser_runs_where_hydrogen_pays_and_a_fuel_cell_where_power_does(run):
    hydrogen = {"hydrogen": {"capacity_mwh": 10, "initial_soc": 0.5, "sell_price": 60}}
    electrolyser = {"kind": "electrolyser", "rating_mw": 2, "efficiency": 0.5, "commitment": {"min_output_share": 0.2}}
    prices = [29] * 6 + [31] * 12 + [121] * 3 + [119] * 3
    results = run(alone(prices, hub(hydrogen, electrolyser, {"kind": "fuel_cell", "rating_mw": 1, "efficiency": 0.5})))
    audit(results)
    assert power_mw(results, "unit") == pytest.approx([-2] * 6 + [0] * 12 + [1] * 3 + [0] * 3, abs=1e-6)
    # 6 MWh of hydrogen are made and 6 used, so its sales and its stock cancel.
    assert tally(results, "cost").sum() == pytest.approx(0, abs=1e-4)


def test_heat_comes_from_the_cheapest_of_heat_pump_boiler_and_chp(run):
    # A MWh of heat costs price/3 from the pump, 40 from the boiler, and (90 - price)·0.8 from the CHP.
    converters = [
        {"kind": "boiler", "rating_mw": 2, "efficiency": 0.9, "fuel_price": 36},
        {"kind": "heat_pump", "rating_mw": 0.3, "efficiency": 3},
        {"kind": "chp", "rating_mw": 0.4, "efficiency": 0.4, "heat_efficiency": 0.5, "fuel_price": 36},
    ]
    results = run(alone([30] * 12 + [150] * 12, hub({"heat": {"demand_mw": 1.2}}, *converters)))
    assert power_mw(results, "unit") == pytest.approx([-0.3] * 12 + [0.4] * 12, abs=1e-6)
    assert tally(results)["boiler"] == pytest.approx(12 * 0.3 + 12 * 0.7)
    assert "heat_unserved" not in tally(results)


def test_a_boiler_makes_up_for_the_error_in_the_forecast_of_heat(run):
    converters = [{"kind": "boiler", "rating_mw": 2, "fuel_price": 36}, {"kind": "heat_pump", "rating_mw": 0.1}]
    plant = hub({"heat": {"demand_mw": 1, "demand_profile": "cold"}}, *converters)
    results = run(alone(30, plant, profiles={"cold": {"series": 1, "forecast": {"error_share": 0.2}}}))
    assert tally(results)["heat_made"] == pytest.approx(24)
    assert not {"heat_unserved", "heat_vented"} & set(tally(results).index)


@pytest.mark.slow
@pytest.mark.parametrize(("price", "chosen"), [(239, "early"), (241, "usual")])
def test_a_profile_is_chosen_up_to_its_worth_and_paid_once(price, chosen, run):
    # Moving 0.5 MW for 12 h from 80 to 40 is worth 240.
    choices = [{"name": "usual", "demand_mw": [0.5, 1]}, {"name": "early", "demand_mw": [1, 0.5], "price": price}]
    results = run(alone([40, 80], {"kind": "profile_demand", "choices": choices, "band_share": 0}))
    assert tally(results, "cost").to_dict() == {f"profile_{chosen}": price * (chosen == "early")}
    assert power_mw(results, "unit")[0] == (-1 if chosen == "early" else -0.5)


def test_a_bidders_trial_prices_do_not_choose_the_profile(run):
    choices = [{"name": "usual", "demand_mw": [0.5, 1]}, {"name": "early", "demand_mw": [1, 0.5], "price": 300}]
    demand = {"kind": "profile_demand", "choices": choices, "band_share": 0}
    results = run(alone([40, 80], demand, **{"vpps.plant.bidding": "price_curve"}))
    assert "profile_usual" in tally(results)


@pytest.mark.slow
def test_a_demand_uses_its_band_only_after_the_day_ahead_auction_and_keeps_its_ramp_and_energy(run):
    demand = {"kind": "profile_demand", "choices": [{"name": "flat", "demand_mw": [1]}], "ramp_mw_per_hour": 0.1}
    results = run(alone([40, 80], demand))
    audit(results)
    taken_mw = -power_mw(results, "unit")
    assert results.trades.query("agent == 'plant' and market == 'day_ahead'").volume_mwh.tolist() == [-1] * 24
    assert taken_mw.sum() == pytest.approx(24)
    assert np.abs(np.diff(taken_mw)).max() <= 0.1 + 1e-6
    assert (taken_mw.min(), taken_mw.max()) == pytest.approx((0.9, 1.1))


def test_a_load_is_shed_only_above_its_cost(run):
    load = {"kind": "curtailable_load", "peak_mw": 1, "profile": "flat", "curtailable_share": 0.4}
    results = run(alone([499, 501], load))
    assert power_mw(results, "unit") == pytest.approx([-1] * 12 + [-0.6] * 12)
    assert tally(results, "cost")["load_curtailed"] == pytest.approx(0.4 * 12 * 500)


@pytest.mark.parametrize(
    ("asset", "cause"),
    [
        (hub({"hydrogen": {"capacity_mwh": 5}}, {"kind": "turbine", "rating_mw": 1}), "'hydrogen' has no source"),
        (hub({"steam": {}}, {"kind": "heat_pump", "rating_mw": 1}), "needs the carrier 'heat'"),
        (hub({"hydrogen": {"buy_price": 1, "sell_price": 2}}), "cannot be above"),
        (solar_thermal(field_mw=1, efficiency_curve=[[0.5, 0.3], [0.9, 0.4]]), "must rise to 1"),
    ],
)
def test_an_impossible_plant_is_named_before_the_run(asset, cause):
    with pytest.raises(fm.InputError, match=rf"assets\.0.*{cause}"):
        alone(50, asset, profiles=SUN)


QUARTER_HOURS = {"step_minutes": 15, "planning__real_time_minutes": 30}


def test_a_start_takes_all_its_heat_where_one_interval_cannot_give_it(run):
    # 1.5 MW of heat needs half an hour for the start, and then gives 0.45 MW for 7.5 hours.
    results = run(alone(50, solar_thermal(field_mw=1.5, start_heat_mwh=0.75), profiles=SUN, **QUARTER_HOURS))
    assert power_mw(results, "unit") == pytest.approx([0] * 34 + [0.45] * 30 + [0] * 32, abs=1e-6)
    assert results.trades.query("agent == 'plant' and market == 'imbalance'").volume_mwh.abs().max() < 1e-6


def test_a_demand_that_plans_again_inside_a_period_still_takes_its_energy(run):
    demand = {"kind": "profile_demand", "choices": [{"name": "flat", "demand_mw": [1]}]}
    passing = [{"kind": "cloud", "at": at, "minutes": 60, "share": 0.5, "assets": ["pv"]} for at in ("03:30", "15:15")]
    assets = [{"name": "unit", "bus": 1, **demand}, {"kind": "pv", "name": "pv", "bus": 1, "rating_mw": 0.1}]
    results = run(alone([80, 40], demand, events=passing, vpps__plant__assets=assets, **QUARTER_HOURS))
    assert -power_mw(results, "unit") == pytest.approx([0.9] * 48 + [1.1] * 48, abs=1e-6)
    assert "lost_load" not in tally(results)


def test_a_demand_that_has_lost_its_band_trades_back_to_its_profile(run):
    # It has sold 0.1 MW until noon and bought as much after it, and loses its band from the start.
    demand = {"kind": "profile_demand", "choices": [{"name": "flat", "demand_mw": [1]}]}
    results = run(alone([80, 40], demand, events=[{"kind": "unit_loss", "at": "00:00", "assets": ["unit"]}]))
    trades = results.trades.query("agent == 'plant'")
    assert trades.query("market == 'real_time'").volume_mwh.tolist() == pytest.approx([-0.1] * 12 + [0.1] * 12)
    assert trades.query("market == 'imbalance'").volume_mwh.abs().max() < 1e-6


def test_a_lost_capacitor_bank_gives_no_reactive_power(run):
    bank = {"kind": "capacitor_bank", "rating_mvar": 0.1}
    loss = {"kind": "unit_loss", "at": "10:30", "minutes": 150, "assets": ["unit"]}
    paid = {"vpps.plant.services": [{"kind": "reactive_power", "price": 5}]}
    results = run(alone(50, bank, events=[loss], **paid))
    q_mvar = results.meter.query("asset == 'unit'").q_mvar.to_numpy()
    assert q_mvar[9:14] == pytest.approx([0.1, 0.05, 0, 0, 0.1], abs=1e-3)


def test_a_load_that_can_no_longer_be_shed_buys_its_energy(run):
    load = {"kind": "curtailable_load", "peak_mw": 1, "profile": "flat", "curtailable_share": 0.4}
    results = run(alone(600, load, events=[{"kind": "unit_loss", "at": "12:00", "assets": ["unit"]}]))
    trades = results.trades.query("agent == 'plant'").groupby("market").volume_mwh.sum()
    assert trades[["real_time", "imbalance"]].tolist() == pytest.approx([-0.4 * 12, 0], abs=1e-6)


def test_a_load_sells_only_the_reserve_that_it_has_throughout_a_period(run):
    load = {"kind": "curtailable_load", "peak_mw": 1, "profile": "halves", "reserve": True}
    reserves = {"products": [{"name": "up", "direction": "up", "need_mw": 5}], "activation_share": 0}
    results = run(alone(50, load, profiles={"halves": {"series": [0.2, 0.6] * 24}}, reserves=reserves, step_minutes=30))
    paid = results.ledger.query("payee == 'plant' and item.str.contains('capacity')").amount.sum()
    assert paid == pytest.approx(0.2 * 24 * 10)
