"""Laws that hold for any good agents, against a linear program that shares no code with them."""

import numpy as np
import pandas as pd
import pytest
from audit import audit
from cases import published
from one_line import PRICES, SESSIONS, behind_a_line, device
from scipy import sparse
from scipy.optimize import linprog
from small_feeders import Feeder, best_cash, drawn, missed_share, scenario

import feedermarket as fm

BATTERY = device("battery", power_mw=1, capacity_mwh=3, wear_cost=10)
PV = device("pv", rating_mw=3, profile="sun")
TWO_BATTERIES = Feeder([0], [1.0], [BATTERY | {"name": name} for name in ("first", "second")], PRICES, days=2)
DAY_AHEAD_SPREAD, REAL_TIME_SPREAD = (0.01, 0.5), (0.08, 4.0)
slow = pytest.mark.slow


@pytest.fixture
def run(tmp_path_factory):
    def run_one(make, *arguments, **overrides):
        folder = tmp_path_factory.mktemp("law")
        return fm.run(make(folder, *arguments, **overrides), folder / "run", report=False)

    return run_one


@slow
@pytest.mark.parametrize("gates", [4, pytest.param(1, marks=slow), 0])
def test_nodal_prices_bring_two_batteries_behind_one_line_to_the_optimum_at_one_price(run, gates):
    results = run(scenario, TWO_BATTERIES, [1, 2], dso__access="nodal_prices", market__sessions=SESSIONS[:gates])
    audit(results)
    assert missed_share(TWO_BATTERIES, results) == pytest.approx(0, abs=1e-3)
    trades = results.trades.query("agent.str.startswith('vpp') and abs(volume_mwh) > 1e-3")
    assert trades.groupby("time").price.agg(np.ptp).max() < 0.1
    assert set(trades.market) == {"day_ahead" if gates else "real_time"}


@slow
def test_four_days_of_two_batteries_give_the_linear_programs_welfare(run):
    feeder = Feeder([0], [1.0], TWO_BATTERIES.devices, PRICES, days=4)
    results = run(scenario, feeder, [1, 2], dso__access="nodal_prices")
    assert missed_share(feeder, results) == pytest.approx(0, abs=1e-3)
    assert results.metrics["welfare"] == pytest.approx(2148, abs=1)


@slow
def test_no_regime_beats_the_benchmark(run):
    regimes = "integrated", "static", "envelopes", "nodal_prices", "flexibility_market"
    best, *others = (run(scenario, TWO_BATTERIES, [1, 2], True, dso__access=name) for name in regimes)
    assert missed_share(TWO_BATTERIES, best, DAY_AHEAD_SPREAD) == pytest.approx(0, abs=1e-3)
    assert max(each.metrics["welfare"] for each in others) <= 1.001 * best.metrics["welfare"]


@slow
def test_it_does_not_matter_who_owns_a_battery(run):
    results = run(scenario, TWO_BATTERIES, [-1, -2], dso__access="nodal_prices")
    assert missed_share(TWO_BATTERIES, results) == pytest.approx(0, abs=1e-3)


@slow
@pytest.mark.parametrize(
    "keys", [{"dso__rule": "max_export"}, pytest.param({"dso__access": "nodal_prices"}, marks=slow)]
)
def test_the_order_of_the_list_changes_nothing(run, keys):
    owners = {"a": [PV, BATTERY], "b": [PV | {"rating_mw": 2}]}
    first, second = (run(behind_a_line, dict(order(owners.items())), 2.5, **keys) for order in (list, reversed))
    assert first.metrics["welfare"] == pytest.approx(second.metrics["welfare"], rel=1e-6)
    if "dso__rule" in keys:
        meters = [each.meter.set_index(["time", "agent", "asset"]).p_mw.sort_index() for each in (first, second)]
        pd.testing.assert_series_equal(*meters, atol=1e-6)


def test_with_no_day_ahead_market_yesterdays_noise_is_not_forecast_for_today(tmp_path):
    keys = {"days": 2, "market__sessions": [], "prices__forecast": {}, "prices__derived": {}}
    simulation = fm.Simulation(behind_a_line(tmp_path, {"a": [PV]}, dso__access="none", **keys))
    for _ in range(24):
        simulation.step()
    expected = simulation.dmo.context.forecaster.expected("real_time", simulation.time_grid.day_horizon(1))
    assert expected[12:] == pytest.approx(PRICES[12:], abs=0.01)


@slow
def test_a_pre_dispatch_takes_an_owner_whose_stores_cannot_be_stated_as_orders(run):
    restart = {"kind": "restart", "provider": "battery", "power_mw": 0.5, "yearly_fee": 0}
    results = run(behind_a_line, {"a": {"assets": [BATTERY], "services": [restart]}}, spreads=True, market__sessions=[])
    audit(results)
    assert results.metrics["welfare"] > 0


@slow
@pytest.mark.parametrize("owner", ["vpp", pytest.param("member", marks=slow)])
def test_two_batteries_behind_one_limit_weigh_their_peak_charges(run, owner):
    """Each plans for a peak of its own, but the line carries 0.5 MW, so together they should pay for no more."""
    members = [{"name": name, "kind": "microgrid", "assets": [BATTERY]} for name in "ab"]
    owners = {"a": [BATTERY], "b": [BATTERY]} if owner == "vpp" else {"vpp": {"members": members}}
    results = run(behind_a_line, owners, 0.5, dso__access="nodal_prices", market__tariff={"peak_price_per_mw": 100})
    audit(results)
    peaks_mw = results.network_charges.query("agent in ('a', 'b')").peak_mw
    cash = results.metrics["welfare"] - results.metrics["stored_energy_value"] - 100 * peaks_mw.sum()

    # The two act as one battery of twice the size. The columns are charge, discharge and the peak.
    each, ones = np.eye(24), np.ones((24, 1))
    gain = np.hstack([0.95 * np.tri(24), -np.tri(24) / 0.95, 0 * ones])
    last_mwh = results.meter.query("asset == 'battery'").groupby("agent").energy_mwh.last().sum()
    limits = np.vstack([gain, -gain, np.hstack([each, 0 * each, -ones])]), np.repeat([3, 3, 0], 24)
    best = linprog(np.concatenate([PRICES, 10 - PRICES, [100]]), *limits, gain[-1:], last_mwh - 3, (0, 0.5))
    assert cash == pytest.approx(-best.fun, rel=5e-3)


def test_a_shiftable_load_reaches_the_optimum(run):
    pumps = device("shiftable_load", peak_mw=1, profile="flat", power_factor=1)
    feeder = Feeder([0], [300], [pumps], PRICES, days=2)
    assert best_cash(feeder) == pytest.approx(-3444.0, abs=0.01)
    assert run(scenario, feeder, [1], dso__access="none").metrics["welfare"] == pytest.approx(-3444.0, abs=0.05)


@slow
@pytest.mark.parametrize(("money", "size"), [(0.01, 1), (1, 0.001)])
def test_units_do_not_matter(run, money, size):
    def welfare(money, size):
        battery = device("battery", power_mw=size, capacity_mwh=3 * size, wear_cost=10 * money)
        owners = {"a": [battery, PV | {"rating_mw": 3 * size}], "b": [battery]}
        keys = {"days": 2, "dso__access": "nodal_prices", "prices__day_ahead": (money * PRICES).tolist()}
        return run(behind_a_line, owners, size, **keys).metrics["welfare"] / (money * size)

    assert welfare(money, size) == pytest.approx(welfare(1, 1), rel=0.005)


@slow
@pytest.mark.parametrize(
    "keys",
    [{"market__pricing": "pay_as_bid"}, {"market__sessions": [], "market__continuous": {"product_minutes": 60}}],
    ids=["pay_as_bid", "continuous"],
)
def test_a_market_that_takes_no_storage_orders_still_gets_the_stores_plan(run, keys):
    feeder = Feeder([0], [300], [BATTERY], PRICES, days=1)
    if "market__continuous" in keys:
        keys["market__continuous"] |= {"lead_minutes": 60}
    results = run(scenario, feeder, [1], dso__access="none", **keys)
    audit(results)
    assert missed_share(feeder, results) == pytest.approx(0, abs=0.01)


@slow
@pytest.mark.parametrize("access", ["nodal_prices", "integrated"])
@pytest.mark.parametrize(("seed", "gates", "spreads"), [(seed, (4, 1, 0)[seed % 3], seed > 2) for seed in range(6)])
def test_random_feeders_reach_the_optimum(run, seed, gates, spreads, access):
    feeder, draw = drawn(seed), np.random.default_rng(seed)
    owners = (draw.integers(1, 3, 6) * draw.choice([-1, 1], 6)).tolist()
    results = run(scenario, feeder, owners, spreads, dso__access=access, market__sessions=SESSIONS[:gates])
    spread = (0.0, 0.0) if not spreads else DAY_AHEAD_SPREAD if gates else REAL_TIME_SPREAD
    assert -0.005 < missed_share(feeder, results, spread) < 0.02
    if access == "integrated" and gates:
        rival = ("envelopes", "static", "flexibility_market")[seed % 3 + (seed > 2)]
        other = run(scenario, feeder, owners, spreads, dso__access=rival, market__sessions=SESSIONS[:gates])
        assert other.metrics["welfare"] <= results.metrics["welfare"] + 0.005 * abs(results.metrics["welfare"])


@slow
def test_a_battery_that_knows_victorias_five_minute_prices_earns_the_optimum(run):
    path, days = published("prices/PRICE_AND_DEMAND_202402_VIC1.csv"), 3
    keys = {"start": "2024-02-12", "days": days, "timezone": "Australia/Brisbane", "step_minutes": 5}
    keys |= {"prices__day_ahead": {"file": str(path), "column": "RRP"}, "dso__access": "none"}
    keys |= {"planning": {}, "market__design": "nem", "market__sessions": [], "market__settlement_minutes": 5}
    results = run(behind_a_line, {"a": [BATTERY]}, **keys)

    table = pd.read_csv(path)
    price = table.RRP[table.SETTLEMENTDATE > "2024/02/12 00:00:00"].to_numpy()[: 288 * days]
    count, each = len(price), sparse.eye_array(len(price))
    balance = sparse.hstack([-0.95 * each, each / 0.95, each - sparse.eye_array(count, k=-1)])
    last_mwh = results.meter.query("asset == 'battery'").energy_mwh.iloc[-1]
    bounds = [(0, 1 / 12)] * 2 * count + [(0, 3)] * (count - 1) + [(last_mwh, last_mwh)]
    costs = np.concatenate([price, 10 - price, 0 * price])
    best = -linprog(costs, A_eq=balance, b_eq=1.5 * np.eye(1, count)[0], bounds=bounds).fun
    assert 0.99 * best < results.metrics["vpp_cash"] - results.metrics["device_cost"] <= best + 0.01
