from datetime import date

import numpy as np
import pandas as pd
import pytest
from audit import audit
from cases import HOURLY, certain, power_mw, published, write_series
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import feedermarket as fm
from feedermarket.core.errors import InputError
from feedermarket.information.reserve_forecaster import ReserveForecaster
from feedermarket.markets.joint_clearing import JointMarket, LinkedOffers, clear_jointly
from feedermarket.markets.orders import Orders
from feedermarket.markets.reserves import ReserveProduct, ReserveSettings, buy_at_least_cost
from feedermarket.series.timegrid import TimeGrid

ENGINE = {"kind": "generator", "name": "engine", "bus": 1, "rating_mw": 1, "marginal_cost": 100}
BATTERY = {"kind": "battery", "name": "battery", "bus": 1, "power_mw": 1, "capacity_mwh": 4, "wear_cost": 5}
UP = {"name": "up", "direction": "up", "need_mw": 0.5, "upstream_price": 12, "duration_minutes": 60}


def vpp(*assets, **keys):
    return [{"name": "vpp", "assets": list(assets), **keys}]


def reserves(*products, **keys):
    return {"products": list(products), "activation_share": 0, **keys}


def held_mw(results, agent="vpp"):
    return results.reserves.query("agent == @agent").groupby("product").held_mw.mean().to_dict()


def paid(results, item, payee):
    ledger = results.ledger[results.ledger["item"] == item]
    return ledger.amount[ledger.payee == payee].sum() - ledger.amount[ledger.payer == payee].sum()


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 5)), max_size=5), *[st.integers(0, 12)] * 3)
def test_the_purchase_costs_what_a_linear_program_finds(offers, need_mw, upstream_mw, local_limit_mw):
    price, offered_mw = np.array(offers, float).reshape(-1, 2).T
    bought = buy_at_least_cost(need_mw, price, offered_mw, 15.0, upstream_mw, 25.0, local_limit_mw)
    cost, sizes = [*price, 15, 25], [(0, most) for most in (*offered_mw, upstream_mw, None)]
    best = linprog(cost, [[1] * len(price) + [0, 0]], [local_limit_mw], [[1] * len(cost)], [need_mw], sizes)
    assert np.dot(cost, [*bought.local_mw, bought.upstream_mw, bought.shortfall_mw]) == pytest.approx(
        best.fun, abs=1e-7
    )
    assert (price[bought.local_mw > 1e-9] <= bought.price).all()


def test_the_needs_and_the_biomass_of_soares_table_3(run):
    shares = {"down": 0.05, "up_1": 0.05, "up_2": 0.07, "up_3": 0.07}
    biomass = ENGINE | {"rating_mw": 0.375, "marginal_cost": 90, "reserve": {"limit_share": shares}}
    load = {"kind": "load", "name": "load", "bus": 1, "peak_mw": 6.740, "profile": "flat"}
    results = run(certain(120, vpp(biomass, load), reserves={"preset": "one_down_three_up", "activation_share": 0}))
    need_mw = results.reserve_needs.groupby("product").need_mw.mean().round(3)
    assert need_mw.to_dict() == {"down": 0.337, "up_1": 0.337, "up_2": 0.472, "up_3": 0.472}
    assert held_mw(results) == pytest.approx({"down": 0.019, "up_1": 0.019, "up_2": 0.026, "up_3": 0.026}, abs=5e-4)
    assert power_mw(results, "engine") == pytest.approx(0.304, abs=5e-4)


@pytest.mark.slow
def test_a_need_that_cannot_be_met_is_a_priced_and_reported_shortfall(run):
    product = UP | {"need_mw": 2, "upstream_limit_mw": 0.25, "shortfall_price": 500}
    results = run(certain(150, vpp(ENGINE), reserves=reserves(product)))
    # Energy would earn 48.5, which the upstream price of 12 does not beat but the shortfall price does.
    assert held_mw(results) == pytest.approx({"up": 1})
    assert results.metrics["reserve_shortfall_mwh"] == pytest.approx(0.75 * 24)
    assert paid(results, "reserve_shortfall", "upstream") == pytest.approx(0.75 * 24 * 500)
    assert paid(results, "reserve_capacity", "vpp") == pytest.approx(24 * 500)
    assert "'up' is not always met" in str(results.summary["warnings"])
    audit(results)


@pytest.mark.parametrize(("shares_headroom", "slow_mw"), [(True, 1), (False, 0)])
@pytest.mark.slow
def test_products_that_share_headroom_sell_the_same_megawatt(shares_headroom, slow_mw, run):
    common = UP | {"need_mw": 5, "shares_headroom": shares_headroom}
    products = [common | {"name": "fast", "upstream_price": 20}, common | {"name": "slow"}]
    results = run(certain(50, vpp(ENGINE), reserves=reserves(*products)))
    assert held_mw(results) == pytest.approx({"fast": 1, "slow": slow_mw})


def test_a_unit_holds_no_more_than_it_can_ramp_in_the_response_time(run):
    products = [UP | {"name": "fast", "response_seconds": 120, "upstream_price": 20}, UP | {"response_seconds": 600}]
    results = run(certain(50, vpp(ENGINE | {"ramp_mw_per_minute": 0.01}), reserves=reserves(*products)))
    assert held_mw(results) == pytest.approx({"fast": 0.02, "up": 0.08})


def test_products_are_called_in_their_order_and_units_by_cost(run):
    engines = [ENGINE | {"name": name, "rating_mw": 0.5, "marginal_cost": c} for name, c in (("a", 120), ("b", 130))]
    engines = [each | {"reserve": {"limit_mw": 0.25}} for each in engines]
    products = [UP | {"name": "late", "order": 2}, UP | {"name": "early", "order": 1}]
    results = run(certain(50, vpp(*engines), reserves=reserves(*products, call_share=0.6)))
    called_mw = results.reserve_calls.groupby("product").called_mw.mean()
    assert called_mw.to_dict() == pytest.approx({"early": 0.5, "late": 0.1})
    assert power_mw(results, "a") == pytest.approx(0.35)
    assert paid(results, "reserve_activation", "vpp") == pytest.approx(24 * (0.5 * 130 + 0.1 * 120))


@pytest.mark.slow
def test_a_repeated_purchase_trades_only_what_the_new_forecast_changes(run):
    load = {"kind": "load", "name": "load", "bus": 1, "peak_mw": 1, "profile": "demand"}
    product = {"name": "up", "direction": "up", "need_load_share": 0.1, "upstream_price": 12}
    profiles = {"demand": {"series": 1, "forecast": {"method": "noisy", "error_share": 0.2}}}
    results = run(certain(50, vpp(load), reserves=reserves(product, repeat_minutes=60), profiles=profiles))
    trades = results.reserve_trades.pivot(index="time", columns="session", values="change_mw")
    assert trades.sum(axis=1).to_numpy() == pytest.approx(results.reserve_needs.need_mw.to_numpy())
    assert (trades.sum(axis=1) - 0.1).abs().mean() < (trades.day_ahead - 0.1).abs().mean()
    assert paid(results, "reserve_capacity", "upstream") == pytest.approx(12 * trades.to_numpy().sum())


def test_sellers_do_not_foresee_a_spike_in_the_reserve_price(tmp_path):
    prices = np.full(24 * 8, 5.0)
    prices[24 * 7 + 13 :] = 9000
    product = ReserveProduct(**UP | {"upstream_price": write_series(tmp_path / "p.csv", "2025-02-24", prices)})
    grid = TimeGrid(date(2025, 3, 3), 1, "UTC", 60)
    board = ReserveForecaster([product], grid, False, print)
    board.publish(grid.horizon(0, 13))
    assert board.expected(grid.horizon(13, 24)) == pytest.approx(5)
    board.publish(grid.horizon(13, 14))
    assert board.expected(grid.horizon(14, 15)) == pytest.approx(5 + 8995 / np.e)


def test_joint_clearing_gives_the_textbook_prices(solver):
    """Two 100 MW units at 20 and 50 serve 150 MW. Only the cheap one can hold the 30 MW of reserve."""
    product = ReserveProduct(**UP | {"upstream_limit_mw": 0})
    market = JointMarket(
        [product], 1.0, np.array([[30.0]]), np.ones((1, 1)), np.array([[99.0], [0]]), np.full((2, 1), 50)
    )
    demand = Orders.signed(np.zeros(1, int), np.zeros(1, int), np.array([3000.0]), np.array([-150.0]))
    size, cost = np.full(2, 100.0), np.array([20.0, 50.0])
    linked = LinkedOffers(np.zeros(2, int), size, 0 * size, cost, np.array([[100.0, 0.0]]), np.zeros((1, 2)))
    clearing = clear_jointly(market, demand, linked, np.zeros((0, 1, 1)), np.zeros((0, 1, 1)), solver)
    assert clearing.linked_mw[0] == pytest.approx([30, 0])
    assert (clearing.energy_price[0], clearing.reserve_price[0, 0]) == pytest.approx((50, 30))


@pytest.mark.slow
@pytest.mark.parametrize(("clearing", "local_mw"), [("sequential", 0.5), ("co_optimized", 0)])
def test_co_optimizing_does_not_hold_back_a_unit_on_a_wrong_price_forecast(clearing, local_mw, run):
    settings = reserves(UP, clearing=clearing)
    results = run(certain(150, vpp(ENGINE), reserves=settings, prices__forecast={"series": 90}))
    assert held_mw(results) == pytest.approx({"up": local_mw})
    assert results.metrics["welfare"] == pytest.approx(24 * (48.5 * (1 - local_mw) - 12 * (0.5 - local_mw)), rel=0.07)


@pytest.mark.slow
def test_co_optimized_reserve_is_paid_the_energy_margin_that_it_gives_up(run):
    product = UP | {"upstream_limit_mw": 0, "need_mw": 1.5}
    battery = BATTERY | {"reserve": {"limit_mw": 1}}
    results = run(certain(150, vpp(ENGINE, battery), reserves=reserves(product, clearing="co_optimized")))
    assert results.prices.query("market == 'reserve'").price.to_numpy() == pytest.approx(150 * 0.99 - 100)
    assert held_mw(results) == pytest.approx({"up": 1.5})
    audit(results)


@pytest.mark.slow
def test_a_members_vehicles_sell_reserve_only_while_plugged_in(run):
    habits = dict.fromkeys(("habit_spread_minutes", "daily_spread_minutes", "declaration_error_minutes"), 0)
    fleet = {"kind": "ev_fleet", "name": "fleet", "bus": 1, "vehicles": 4, "reserve": True, "habits": habits}
    member = {"name": "cars", "kind": "ev_aggregator", "sells_reserve": True, "assets": [fleet]}
    settings = reserves(UP | {"need_mw": 0.02, "duration_minutes": 60}, call_share=[0] + [1] + [0] * 22)
    results = run(certain(50, vpp(members=[member]), reserves=settings))
    sold_mw = results.reserves.query("agent == 'cars'").held_mw.to_numpy()
    assert sold_mw[1] == pytest.approx(0.02)
    assert sold_mw[8:18] == pytest.approx(0)
    assert results.reserve_calls.query("agent == 'cars'").delivered_mw.sum() == pytest.approx(0.02)
    assert paid(results, "reserve_capacity", "cars") == pytest.approx(
        -paid(results, "reserve_capacity", "tso") - paid(results, "reserve_capacity", "upstream")
    )
    assert results.member_periods.instructed_mwh[1] >= 0.02 - 1e-9
    audit(results)


@pytest.mark.slow
def test_a_lost_unit_is_charged_for_the_call_that_it_misses_and_for_the_capacity(run):
    events = [{"kind": "unit_loss", "at": "10:30", "minutes": 150, "assets": ["engine"]}]
    settings = reserves(UP | {"need_mw": 1}, call_share=1)
    results = run(certain(50, vpp(ENGINE | {"rating_mw": 0.6}), reserves=settings, events=events))
    assert power_mw(results, "engine")[9:14] == pytest.approx([0.6, 0.3, 0, 0, 0.6])
    assert paid(results, "reserve_non_delivery", "tso") == pytest.approx(0.3 * 200)
    assert paid(results, "reserve_unavailable", "tso") == pytest.approx(2 * 0.6 * 2 * 12)
    audit(results)


def random_assets(draw):
    def some(low, high):
        return float(draw.uniform(low, high))

    bus = int(draw.choice([2, 17]))  # the far one has a tight envelope
    commitment = {"min_output_share": some(0, 0.5), "min_up_hours": 2, "start_cost": some(0, 20), "initially_on": True}
    still = dict.fromkeys(("daily_spread_minutes", "declaration_error_minutes", "need_spread_share"), 0)
    assets = [
        BATTERY | {"power_mw": some(0.2, 2), "capacity_mwh": some(0.2, 2), "initial_soc": some(0.1, 0.9)},
        ENGINE | {"marginal_cost": some(30, 120), "ramp_mw_per_minute": some(0.005, 0.05), "commitment": commitment},
        {"kind": "wind", "name": "wind", "rating_mw": some(0.5, 3), "reserve": True},
        {"kind": "demand_response", "name": "dr", "peak_mw": some(0.1, 0.3), "cut_mw": 0.02, "reserve": True},
        {"kind": "ev_fleet", "name": "cars", "vehicles": 3, "reserve": True, "habits": still},
    ]
    return [assets[index] | {"bus": bus} for index in draw.choice(5, draw.integers(1, 4), replace=False)]


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 30))])
def test_awarded_reserve_can_be_called_in_full_for_its_whole_duration(seed):
    """Devices and envelopes clip whatever would break a limit, so each set-point must reach the meter unchanged."""
    draw, sign, first = np.random.default_rng(seed), 1 - 2 * (seed % 2), 4
    steps, assets = int(draw.integers(1, 5)), random_assets(draw)
    products = [
        {"name": f"{way}_{i}", "direction": way, "need_mw": 5, "duration_minutes": 15 * steps, "upstream_price": price}
        for way in ("up", "down")
        for i, price in enumerate(draw.uniform(60, 120, (2, 24)).tolist())
    ]
    call = [0] * first + [sign] * steps + [0] * (96 - first - steps)
    changes = {"step_minutes": 15, "dso.access": "envelopes", "planning.real_time_minutes": 120, "seed": seed}
    scenario = certain(draw.uniform(20, 140, 24).tolist(), vpp(*assets), reserves=reserves(*products, call_share=call))
    simulation = fm.Simulation(fm.load(scenario, changes))
    portfolio, desk, sold_mw = simulation.vpps[0].portfolio, simulation.vpps[0].reserve_provider, []
    for step in range(first + steps):
        simulation.step()
        if step >= first:
            assert portfolio.delivered_mw == pytest.approx(portfolio.setpoint_mw, abs=1e-6)
            sold_mw.append(desk.sold_mw.at(step)[:2].sum() if sign > 0 else desk.sold_mw.at(step)[2:].sum())
    calls = pd.DataFrame(simulation.record.take(first + steps)["reserve_calls"]).query("agent == 'vpp'")
    by_step_mw = calls.groupby("step").delivered_mw.sum().reindex(range(first, first + steps), fill_value=0)
    assert by_step_mw.to_numpy() == pytest.approx(sold_mw, abs=1e-6)


@pytest.mark.parametrize(("preset", "count"), [("one_down_three_up", 4), ("afrr", 2), ("contingency", 6)])
def test_a_preset_is_the_same_once_resolved(preset, count):
    settings = ReserveSettings(preset=preset)
    assert len(settings.products) == count
    assert ReserveSettings.model_validate(settings.model_dump(mode="json")) == settings


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reserves": {"preset": "afr"}}, "did you mean 'afrr'"),
        ({"reserves.products.up.need_mw": -1}, "need_mw.*cannot be negative"),
        ({"reserves.repeat_minutes": 90}, "whole number of 60-minute"),
        ({"reserves.gate": None}, "needs `repeat_minutes`"),
        ({"reserves.call_share": 2}, "between -1 and 1"),
        ({"reserves.clearing": "co_optimized", "market.sessions": []}, "needs a day-ahead energy auction"),
        ({"vpps.town.assets.battery.reserve": {"limit_mw": {"upp": 1}}}, "did you mean 'up'"),
    ],
)
def test_bad_settings_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        fm.load("three_vpps", HOURLY | changes)


@pytest.mark.slow
def test_six_contingency_services_at_south_australias_real_prices(run):
    file = str(published("prices/PUBLIC_DVD_DISPATCHPRICE_202001010000.zip"))

    def series(column):
        return {"file": file, "column": column, "where": {"REGIONID": "SA1"}}

    products = [
        {"name": f"{verb}_{speed}", "upstream_price": series(f"{verb.upper()}{time}RRP")}
        for verb in ("raise", "lower")
        for speed, time in (("fast", "6SEC"), ("slow", "60SEC"), ("delayed", "5MIN"))
    ]
    scenario = {
        "format": 1,
        "start": "2020-01-31",
        "timezone": "Australia/Brisbane",
        "network": {"source": "pandapower:case33bw", "load_scale": 0},
        "dso": {"access": "none"},
        "market": {"design": "nem"},
        "prices": {"day_ahead": series("RRP"), "real_time": series("RRP")},
        "reserves": {"preset": "contingency", "products": products},
        "vpps": vpp(BATTERY),
    }
    results = run(fm.load(scenario))
    sold = results.reserves.query("agent == 'vpp'")
    assert sold.price.max() == pytest.approx(14_700)
    assert paid(results, "reserve_capacity", "vpp") == pytest.approx((sold.held_mw * sold.price).sum() / 12)
    assert results.metrics["reserve_unavailable_mwh"] < 1e-3 * sold.held_mw.sum() / 12
    audit(results)
