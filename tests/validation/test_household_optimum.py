"""Homes against their own linear programs, against members, and against bills worked by hand."""

import numpy as np
import pandas as pd
import pytest
from audit import audit
from homes import TIME_OF_USE, drawn, least_cost, power_kw, with_homes
from one_line import PRICES, SUN, behind_a_line

import feedermarket as fm
from feedermarket.households.stores import units_in


def lost_shares(scenario, results, limits_kw=(np.inf, np.inf), peak_price=0.0):
    """By home: what its program saves beyond the run, as a share of all that the program saves.

    The program knows the whole day, and must end it with as much in each store as the run did.
    """
    simulation = fm.Simulation(scenario)
    plant, steps = simulation.households[0].homes.plant, simulation.time_grid.day_horizon(0)
    hour = simulation.time_grid.clock_minutes(steps.starts) / 60
    buy = np.select([hour < 7, hour < 17, hour < 21, hour < 23], [0.12, 0.25, 0.40, 0.25], 0.12)
    load_kw, pv_kw = (1000 * each for each in plant.truth_mw(steps.starts))
    closing_kwh = 1000 * results.meter.groupby(["agent", "asset"]).energy_mwh.last()
    stores = [[] for _ in plant.names]
    for kind in units_in(np.arange(len(plant.names)), plant.stores):
        scales = {"mw": 1000, "mwh": 1000, "price": 1e-3, "cost": 1e-3}
        fields = {
            key: np.broadcast_to(values, (len(kind.rows), steps.periods)) * scales.get(key.rpartition("_")[2], 1)
            for key, values in vars(kind.planning_range(steps)).items()
        }
        for unit, home in enumerate(kind.rows):
            ends = {
                "opening": 1000 * kind.energy_mwh[unit],
                "closing": closing_kwh[plant.names[home], kind.stores.kind],
            }
            stores[home].append({key: values[unit] for key, values in fields.items()} | ends)
    best = [
        least_cost(load_kw[home], pv_kw[home], buy, 0.05 + 0 * buy, own, steps.period_hours, limits_kw, peak_price)
        for home, own in enumerate(stores)
    ]
    bills = results.bills
    lost = (bills.total + bills.device_cost - best).to_numpy()
    assert lost.min() > -1e-5
    has_stores = np.array([len(own) > 0 for own in stores])
    assert lost[~has_stores] == pytest.approx(0, abs=1e-5)
    return pd.Series(lost / np.maximum(np.abs(bills.gain.to_numpy()) + lost, 1e-9), plant.names)[has_stores]


def on_tariff(count, minutes, tariff=TIME_OF_USE, **overrides):
    keys = {"step_minutes": minutes, "forecasts.method": "perfect", "dso.access": "none", "market.design": "nem"}
    return fm.load(drawn(count=count, behaviour="tariff", tariff=tariff), keys | overrides)


@pytest.mark.slow
@pytest.mark.parametrize("start", ["2025-04-10", "2025-01-15"])
def test_each_homes_savings_are_near_those_of_its_own_program(run, start):
    lost = lost_shares(scenario := on_tariff(75, 15, start=start), run(scenario))
    assert lost.max() < 0.02
    assert lost.mean() < 0.005


@pytest.mark.slow
def test_homes_plan_inside_an_envelope_as_their_programs_do(run):
    limit = {"agent": "street", "export_limit_kw": 0.5, "import_limit_kw": 7}
    scenario = on_tariff(30, 60, **{"dso.access": "static", "dso.connections": [limit], "start": "2025-06-10"})
    lost = lost_shares(scenario, results := run(scenario), (0.5, 7))
    assert results.bills.curtailed_kwh.sum() > 1
    assert lost.mean() < 0.005


@pytest.mark.slow
def test_homes_shave_their_peaks_as_their_programs_do(run):
    tariff = TIME_OF_USE | {"peak_price_per_kw": 0.3, "peak_minutes": 60, "billing_period": "day"}
    lost = lost_shares(scenario := on_tariff(12, 60, tariff), run(scenario), peak_price=0.3)
    assert lost.mean() < 0.015


@pytest.mark.slow
def test_ten_homes_fare_as_ten_members_do(run, tmp_path):
    sizes = [(3 + index, 5 + index) for index in range(10)]
    homes = {
        f"h{pv}": {"annual_kwh": 4380, "pv_kw": pv, "battery_kwh": kwh, "battery_kw": kwh / 2} for pv, kwh in sizes
    }
    section = {"battery": {"initial_soc": 0.5, "efficiency": 0.95, "wear_per_kwh": 0.01}}
    battery = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95, "wear_cost": 10, "initial_soc": 0.5}
    members = [
        {
            "name": f"h{pv}",
            "kind": "microgrid",
            "assets": [
                {"name": "load", "kind": "load", "bus": 1, "peak_kw": 0.5, "profile": "flat"},
                {"name": "pv", "kind": "pv", "bus": 1, "rating_kw": pv, "profile": "sun"},
                {
                    "name": "battery",
                    "kind": "battery",
                    "bus": 1,
                    "power_kw": kwh / 2,
                    "capacity_kwh": kwh,
                    "min_soc": 0,
                    "max_soc": 1,
                }
                | battery,
            ],
        }
        for pv, kwh in sizes
    ]
    as_homes = run(with_homes(tmp_path, homes, section, spreads=True))
    as_members = run(behind_a_line(tmp_path, {"street": {"members": members}}, spreads=True))
    assert as_homes.metrics["welfare"] == pytest.approx(as_members.metrics["welfare"], rel=0.005)
    paid = as_members.members.set_index("agent").payment
    assert (-as_homes.bills.set_index("home").total).to_dict() == pytest.approx(paid.to_dict(), rel=0.005)


@pytest.mark.slow
def test_a_bill_worked_by_hand(run, tmp_path):
    """A flat 1 kW with 4 kW of PV. From 07:00 to 17:00 the sun's shares add up to 6.92, and each is a quarter or more.

    Imports are 6 kWh at night and 0.6 at 06:00, 0.2 at 17:00, 0.8 at 18:00, 2 until 21:00, 2 until 23:00 and 1 more.
    """
    tariff = TIME_OF_USE | {
        "network_price_per_kwh": 0.1,
        "standing_charge_per_day": 0.5,
        "peak_price_per_kw": 2.0,
        "tax_per_kwh": 0.02,
        "tax_share": 0.2,
    }
    home = {"annual_kwh": 8760, "pv_kw": 4, "behaviour": "unmanaged"}
    results = run(with_homes(tmp_path, {"one": home}, {"tariff": tariff}))
    energy, imported, exported = 7.6 * 0.12 + 3 * 0.40 + 2 * 0.25, 12.6, 4 * 6.92 - 10
    before_tax = energy + 0.1 * imported + 0.5 + 2.0
    tax = 0.02 * imported + 0.2 * (before_tax + 0.02 * imported)
    expected = {"import_kwh": imported, "export_kwh": exported, "energy": energy, "feed_in": -0.05 * exported}
    expected |= {"network": 1.26, "standing": 0.5, "peak": 2.0, "tax": tax, "aggregator": 0.0, "gain": 0.0}
    assert results.bills.iloc[0][list(expected)].to_dict() == pytest.approx(expected, abs=1e-5)
    assert results.bills.total[0] == pytest.approx(7.0648, abs=1e-5)
    paid = results.ledger.query("payer == 'one'").groupby("payee").amount.sum()
    assert paid.to_dict() == pytest.approx({"street": energy + 0.5, "dso": 3.26, "government": tax})
    audit(results)


def test_a_dynamic_tariff_follows_the_day_ahead_price(run, tmp_path):
    tariff = {"import_price_per_kwh": 0.1, "export_price_per_kwh": -0.01, "dynamic": "both"}
    results = run(
        with_homes(tmp_path, {"one": {"annual_kwh": 8760, "pv_kw": 4}}, {"tariff": tariff, "behaviour": "tariff"})
    )
    net_kwh = 4 * SUN - 1
    assert results.bills.total[0] == pytest.approx(-net_kwh @ (PRICES / 1000 + np.where(net_kwh < 0, 0.1, -0.01)))


@pytest.mark.slow
@pytest.mark.parametrize("pv_kw", [2, 4])
def test_net_metering_bills_only_the_balance_of_a_billing_period(run, tmp_path, pv_kw):
    tariff = {"import_price_per_kwh": 0.3, "export_price_per_kwh": 0.05, "net_metering": True}
    home = {"annual_kwh": 8760, "pv_kw": pv_kw, "battery_kwh": 10}
    section = {"tariff": tariff, "behaviour": "tariff", "battery": {"initial_soc": 0}}
    results = run(with_homes(tmp_path, {"one": home}, section, days=2))
    balance_kwh = 2 * (24 - pv_kw * SUN.sum())
    assert results.bills.total.sum() == pytest.approx(balance_kwh * (0.3 if balance_kwh > 0 else 0.05))
    assert power_kw(results, "one", "battery") == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
def test_a_monthly_peak_is_paid_once_in_each_month(run, tmp_path):
    tariff = {"import_price_per_kwh": 0, "peak_price_per_kw": 5}
    section = {"tariff": tariff, "behaviour": "unmanaged"}
    results = run(with_homes(tmp_path, {"one": {"annual_kwh": 17520}}, section, start="2025-06-29", days=3))
    assert results.bills.total.tolist() == pytest.approx([10, 0, 10])


@pytest.mark.slow
def test_each_behaviour_by_hand(run, tmp_path):
    """A car that uses 9.2 kWh, so 10 from the meter, is away from 08:00 to 18:00. The battery holds 4 kWh."""
    car = {"annual_kwh": 0, "ev_kw": 4, "ev_daily_kwh": 9.2, "ev_leaves_hour": 8, "ev_returns_hour": 18}
    roof = {"annual_kwh": 8760, "pv_kw": 4, "battery_kwh": 4, "battery_kw": 2}
    homes = {
        "at_once": car | {"behaviour": "unmanaged"},
        "at_night": car | {"behaviour": "tariff"},
        "cheapest": car | {"behaviour": "dispatched"},
        "idle": roof | {"behaviour": "unmanaged"},
        "own_first": roof | {"behaviour": "own_pv_first"},
    }
    section = {"tariff": TIME_OF_USE, "battery": {"efficiency": 1, "initial_soc": 0}}
    results = run(with_homes(tmp_path, homes, section, days=2))

    def hours(home, asset):
        return pd.Series(power_kw(results, home, asset)).round(6).loc[lambda kw: kw != 0].loc[:35].to_dict()

    assert hours("at_once", "ev") == {18: -4, 19: -4, 20: -2}
    assert hours("at_night", "ev") == {23: -4, 24: -4, 25: -2}
    assert hours("cheapest", "ev") == {26: -4, 27: -4, 28: -2}
    assert hours("idle", "battery") == {}
    first_day = {hour: kw for hour, kw in hours("own_first", "battery").items() if hour < 24}
    assert first_day == {8: -0.8, 9: -1.6, 10: -1.6, 17: 0.2, 18: 0.8, 19: 1, 20: 1, 21: 1}
    audit(results)


def test_stored_energy_is_worth_what_it_saves_the_home_the_next_day(run, tmp_path):
    """A flat 1 kW with 8 kW of PV and an empty battery of 20 kWh. Imports cost 0.30 and exports earn 0.05.

    Filled by the sun, the battery gives 0.6 kWh at 18:00 and 5 more by midnight. Of the 14.4 that are left, 6.2 save
    imports until 07:00. The others only make room for less of the next day's sun, which is then exported.

    A home that plans sells those 8.2 kWh from 18:00 to 23:00, when exports earn 0.08. A limit of 0.5 kW lets it sell
    only 2.5 then. So it ends the day fuller, but loses 0.03 on each of the other 5.7, beside what is curtailed.
    """
    roof = {"annual_kwh": 8760, "pv_kw": 8, "battery_kwh": 20, "battery_kw": 5}
    homes = {"own_first": roof | {"behaviour": "own_pv_first"}, "plans": roof | {"behaviour": "tariff"}}
    battery = {"efficiency": 1, "initial_soc": 0, "wear_per_kwh": 0}
    tariff = {"import_price_per_kwh": 0.3, "export_price_per_kwh": {"18:00": 0.08, "23:00": 0.05}}
    section = {"tariff": tariff, "battery": battery}
    limit = {"dso.access": "static", "dso.connections": [{"agent": "street", "export_limit_kw": 0.5}]}
    free, limited = (run(with_homes(tmp_path, homes, section, **keys)) for keys in ({}, limit))
    assert free.bills.stored_value[0] == pytest.approx(6.2 * 0.3 + 8.2 * 0.05, abs=1e-3)
    closing_kwh = [1000 * each.meter.query("agent == 'plans'").energy_mwh.dropna().iloc[-1] for each in (free, limited)]
    assert closing_kwh[1] > closing_kwh[0] + 5
    totals = fm.home_totals(limited, baseline=free)
    assert totals.curtailed_kwh.min() > 10
    assert totals.gain.to_numpy() == pytest.approx(-0.05 * totals.curtailed_kwh.to_numpy() - [0, 0.03 * 5.7], abs=1e-3)


def test_a_car_that_waits_for_the_night_owes_the_night_price(run, tmp_path):
    """It needs 10 kWh from the meter each day. At once they cost 0.40; after 23:00 they cost 0.12, on whichever day."""
    car = {"annual_kwh": 0, "ev_kw": 4, "ev_daily_kwh": 9.2, "ev_leaves_hour": 8, "ev_returns_hour": 18}
    bills = run(with_homes(tmp_path, {"one": car}, {"tariff": TIME_OF_USE, "behaviour": "tariff"}, days=2)).bills
    assert bills.stored_value.tolist() == pytest.approx([-6 * 0.12, 0], abs=1e-3)
    assert bills.gain.tolist() == pytest.approx([10 * (0.40 - 0.12)] * 2, abs=1e-3)


@pytest.mark.slow
def test_a_heat_pump_takes_the_buildings_loss_over_its_efficiency(run, tmp_path):
    """At -12 °C the pump runs in full. Its COP is 0.45·318.15 / (45 - outdoors), and 21 °C needs 18 °C of heating."""
    home = {"one": {"annual_kwh": 0, "heat_pump_kw": 3, "behaviour": "unmanaged"}}
    for outdoors, expected_kw in ((-12, 3.0), (3, 3 * 15 / 30 * 42 / 57), (25, 0.0)):
        results = run(with_homes(tmp_path, home, {"heat_pump": {"outdoor_temperature_c": outdoors}}))
        assert -power_kw(results, "one") == pytest.approx(expected_kw, rel=0.002, abs=1e-9)
    results = run(with_homes(tmp_path, home, {"heat_pump": {"outdoor_temperature_c": -30}}))
    assert results.metrics["unserved_mwh"] > 0
    assert results.bills.device_cost[0] == pytest.approx(results.bills.unserved_kwh[0])
