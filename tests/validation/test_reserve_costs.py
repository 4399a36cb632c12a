"""Reserve that is bought before the energy auction, against hand calculations and a linear program."""

import numpy as np
import pytest
from one_line import PRICES, behind_a_line, device
from scipy.optimize import linprog

import feedermarket as fm

UP = {"name": "up", "direction": "up", "need_mw": 0.5, "upstream_price": 12, "duration_minutes": 60}
NO_UPSTREAM = {"upstream_limit_mw": 0}
ENGINE = device("generator", "engine", rating_mw=1, marginal_cost=80)
BATTERY = device(
    "battery",
    power_mw=1,
    capacity_mwh=3,
    wear_cost=10,
    min_soc=0,
    max_soc=1,
    charge_efficiency=1,
    discharge_efficiency=1,
)


def purchase(folder, owners, product, **overrides):
    """The first day's holdings by seller, and its prices."""
    reserves = {"products": [UP | product], "activation_share": 0}
    simulation = fm.Simulation(behind_a_line(folder, owners, dso__access="none", reserves=reserves, **overrides))
    while simulation.advance().kind != "day_ahead":
        pass
    day = simulation.time_grid.day_horizon(0)
    held_mw = {vpp.name: vpp.reserve_provider.sold_mw.over(day)[0] for vpp in simulation.vpps}
    return held_mw, simulation.tso.balancing.purchase.price.over(day)[0]


def battery_cost(reserve_mw):
    """Over the 48 hours that it plans for, from half full, with what is left worth the median price."""
    hours, price, held_mw = np.eye(48), np.tile(PRICES, 2), np.append(reserve_mw, np.zeros(24))
    net, gain = np.hstack([-hours, hours]), np.tri(48) @ np.hstack([hours, -hours])
    before = np.vstack([0 * gain[:1], gain[:-1]])
    return linprog(
        np.repeat([0, 10], 48) - price @ net - np.median(price) * gain[-1],
        np.vstack([net, gain, -gain, -before]),
        np.concatenate([1 - held_mw, np.full(48, 1.5), 1.5 - held_mw, 1.5 - held_mw]),
        bounds=(0, 1),
    ).fun


@pytest.mark.parametrize("rating_mw", [1, 0.5])
def test_an_engine_asks_the_margin_that_it_gives_up_in_each_hour(tmp_path, rating_mw):
    held_mw, price = purchase(tmp_path, {"a": [ENGINE | {"rating_mw": rating_mw}]}, NO_UPSTREAM)
    assert held_mw["a"] == pytest.approx(0.5)
    assert price == pytest.approx(np.maximum(PRICES - 80, 0), abs=0.05)


def test_each_hour_goes_to_whoever_gives_up_least(tmp_path):
    owners = {"a": [ENGINE], "b": [ENGINE | {"marginal_cost": 110}]}
    held_mw, price = purchase(tmp_path, owners, {"upstream_price": 30})
    assert price == pytest.approx(np.clip(PRICES - 110, 0, 30), abs=0.05)
    assert held_mw["b"][PRICES > 80] == pytest.approx(0.5 * (PRICES < 140)[PRICES > 80])
    assert held_mw["a"][PRICES > 80] == pytest.approx(0)


@pytest.mark.slow
def test_a_machine_that_must_start_to_hold_reserve_is_paid_for_it(tmp_path):
    """Holding 0.5 MW for a day takes a start at 60, and 0.3 MW that loses 10 an MWh."""
    engine = ENGINE | {"commitment": {"min_output_share": 0.3, "start_cost": 60}}
    held_mw, price = purchase(tmp_path, {"a": [engine]}, NO_UPSTREAM, prices__day_ahead=70)
    assert held_mw["a"] == pytest.approx(0.5)
    assert price @ held_mw["a"] == pytest.approx(60 + 24 * 0.3 * 10, rel=0.01)


def test_a_battery_asks_no_less_than_it_loses_and_no_more_than_its_marginal_cost(tmp_path):
    held_mw, price = purchase(tmp_path, {"a": [BATTERY]}, NO_UPSTREAM | {"need_mw": 0.3, "upstream_price": 0})
    need_mw, nudge_mw = np.full(24, 0.3), 1e-3
    assert held_mw["a"] == pytest.approx(need_mw)
    cost = battery_cost(need_mw)
    less, more = (
        np.array([battery_cost(need_mw + sign * nudge_mw * hour) - cost for hour in np.eye(24)]) / (sign * nudge_mw)
        for sign in (-1, 1)
    )
    assert (less - 0.1 <= price).all()
    assert (price <= more + 0.1).all()
    assert price @ need_mw >= cost - battery_cost(0 * need_mw) - 0.1


def test_energy_that_a_store_keeps_back_for_several_hours_is_one_cost_that_they_share(tmp_path, solver):
    """Energy costs 20 until noon, 100 until 20:00 and then 60. Without reserve the store is empty from 20:00.

    A MWh for 21:00 to 23:00 can be bought and sold again at 60, so those two hours share the wear of 10. For the hour
    before, it must be kept from a sale at 100 less wear, and not bought at 60: 30 more. For the last hour, it is not
    sold at 60 less wear, and saves buying at 20: also 30.
    """
    product = {"need_mw": [0] * 20 + [0.5] * 4, "upstream_price": 50}
    prices = [20] * 12 + [100] * 8 + [60] * 4
    held_mw, price = purchase(tmp_path, {"a": [BATTERY]}, product, prices__day_ahead=prices, solver=solver)
    assert held_mw["a"] == pytest.approx(product["need_mw"])
    assert price[20:] == pytest.approx([30, 5, 5, 30], abs=0.05)


def test_sellers_whose_reserve_costs_nothing_share_the_award(tmp_path, solver):
    idle = ENGINE | {"marginal_cost": 900}
    owners = {"a": [idle], "b": [idle | {"rating_mw": 0.25}, idle | {"name": "second"}]}
    held_mw, price = purchase(tmp_path, owners, {}, solver=solver)
    assert np.array([held_mw["a"], held_mw["b"]]) == pytest.approx(0.25)
    assert price == pytest.approx(0)


@pytest.mark.slow
def test_units_fill_in_order_and_sellers_a_hair_apart_share_a_call(tmp_path, run, solver):
    """Idle engines hold all 0.5 MW for nothing, half for each seller. Then half of it is called."""
    idle = ENGINE | {"marginal_cost": 200}
    owners = {"a": [idle, idle | {"name": "spare"}], "b": [idle | {"marginal_cost": 200.0001}]}
    keys = {"reserves": {"products": [UP], "call_share": 0.5}, "planning__record_schedules": True, "solver": solver}
    units = run(behind_a_line(tmp_path, owners, dso__access="none", **keys)).reserve_units
    means = units.groupby(["market", "agent", "asset"])[["held_mw", "called_mw", "p_mw"]].mean()
    assert means.held_mw["day_ahead"].to_numpy() == pytest.approx([0.25, 0, 0.25])
    assert means.loc["real_time"].to_numpy() == pytest.approx(np.outer([1, 0, 1], [0.25, 0.125, 0.125]))
