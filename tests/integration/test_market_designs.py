"""Designs, imbalance prices, tariffs and bidding strategies, on cases small enough to work by hand."""

import numpy as np
import pandas as pd
import pytest
from audit import assert_same_tables, audit
from cases import HOURLY, NO_SPREADS, certain, power_mw

import feedermarket as fm

ENGINE = {"kind": "generator", "name": "engine", "bus": 1, "rating_mw": 4, "marginal_cost": 20}
LOAD = {"kind": "load", "name": "load", "bus": 1, "peak_mw": 1, "profile": "shape", "power_factor": 1}
BATTERY = {"kind": "battery", "name": "battery", "bus": 1, "power_mw": 1, "capacity_mwh": 1, "initial_soc": 0}
BATTERY |= {"charge_efficiency": 1, "discharge_efficiency": 1, "wear_cost": 5}
DAY_AHEAD_ONLY = HOURLY["market"]["sessions"][:1]
DESIGNS = ["european", "iberian", "two_settlement", "nem"]


def by_hour(default, **values):
    return [values.get(f"h{hour}", default) for hour in range(24)]


def owner(*assets, **keys):
    return [{"name": "vpp", "assets": list(assets), **keys}]


def with_member(*assets):
    return [{"name": "vpp", "members": [{"name": "member", "kind": "microgrid", "assets": list(assets)}]}]


def sold_mwh(results, market):
    """By hour of the first day."""
    trades = results.trades.query("agent == 'vpp' and market == @market")
    return np.bincount(trades.time.dt.hour, trades.volume_mwh, 24)


def local_price(results, market):
    return results.prices.query("market == @market and location == 'feeder'").price.to_numpy()


def paid(results, payer, item):
    return results.ledger.query("payer == @payer and payee == 'dso' and item == @item").amount.sum()


# Designs


@pytest.mark.parametrize(("start", "hours"), [("2025-03-30", 23), ("2025-06-09", 24), ("2025-10-26", 25)])
def test_iberian_horizons_recede_on_days_of_any_length(start, hours):
    scenario = fm.load("three_vpps", {"market.design": "iberian", "start": start, "days": 1})
    products = [session.products(scenario.time_grid(), 0).periods for session in scenario.market.sessions]
    assert products == [hours, hours, hours, 20, 17, 13, 9, 3]


@pytest.mark.slow
@pytest.mark.parametrize(("design", "start"), list(zip(DESIGNS, ["2025-03-30", "2025-10-26"] * 2, strict=True)))
def test_every_preset_passes_the_audit_over_a_clock_change(run, design, start):
    scenario = fm.load("three_vpps", {"market.design": design, "start": start, "days": 1})
    results = run(scenario)
    audit(results)
    energy = results.prices[results.prices.market.isin(["day_ahead", "intraday"])]
    assert set(energy.session) == {session.name for session in scenario.market.sessions}


def test_a_users_design_can_begin_the_evening_before(run):
    late = {"name": "late", "market": "intraday", "gate": "18:00", "product_minutes": 180}
    late |= {"delivery_from": "21:00", "begins_day_before": True}
    results = run(certain(100, owner(ENGINE), days=2, market__sessions=[late], market__settlement_minutes=120))
    assert len(local_price(results, "intraday")) == 8 + 9
    minutes = results.trades.groupby("market").minutes.first()
    assert (minutes.intraday, minutes.imbalance) == (180, 120)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"market.imbalance": {"price": 50}}, "give `price` with `pricing: single`"),
        ({"market.imbalance": {"short": 50, "long": 60}}, "`long` is above `short`"),
        ({"market.tariff": {"import_price": 5, "export_price": -6}}, "less than 0"),
        ({"market.tariff": {"peak_minutes": 7}}, "peak_minutes"),
        ({"market.continuous": {"opens": "09:00"}}, "before the day-ahead gate"),
        ({"market.continuous": {"lead_minutes": 7}}, "lead_minutes"),
        ({"market.continuous": {"every_minutes": 480}}, "`ahead_hours` must cover"),
        ({"market.sessions.ida3.begins_day_before": True}, "gate must not be later"),
        ({"vpps.0.bidding": "exclusive_group", "dso.access": "integrated"}, "sends blocks"),
        ({"market.sessions.ida3.name": "continuous"}, "cannot be named"),
    ],
)
def test_an_incoherent_design_is_refused(keys, cause):
    sessions = fm.load("three_vpps").market.model_dump(mode="json")["sessions"] if "ida3" in str(keys) else None
    with pytest.raises(fm.InputError, match=cause):
        fm.load("three_vpps", ({"market.sessions": sessions} if sessions else {}) | keys)


def test_pay_as_bid_pays_the_ask_and_gives_the_rest_to_the_dso(run):
    results = run(certain(100, owner(ENGINE), market__pricing="pay_as_bid"))
    audit(results)
    assert set(results.trades.query("agent == 'vpp' and market == 'day_ahead'").price) == {20}
    assert paid(results, "dmo", "pay_as_bid_surplus") == pytest.approx(24 * 4 * (99 - 20))


@pytest.mark.slow
@pytest.mark.parametrize(("slope", "volume_mw", "price"), [(10, 4, 99 - 40), (30, 79 / 30, 20)])
def test_a_large_seller_moves_the_upstream_price(run, slope, volume_mw, price):
    results = run(certain(100, owner(ENGINE), market__upstream_slope_per_mw=slope))
    assert sold_mwh(results, "day_ahead") == pytest.approx(volume_mw, rel=0.025)
    assert local_price(results, "day_ahead") == pytest.approx(price, abs=1)
    evening = results.prices.query("session == 'evening' and location == 'upstream'").price
    assert evening.to_numpy() == pytest.approx(100 - slope * sold_mwh(results, "day_ahead"))


@pytest.mark.parametrize(
    ("imbalance", "short", "long"),
    [
        ({}, [150, 55], [90, 25]),
        ({"pricing": "single"}, [150, 25], [150, 25]),
        ({"pricing": "single", "price": [300, -50]}, [300, -50], [300, -50]),
        ({"short": [200, 70], "long": 10}, [200, 70], [10, 10]),
    ],
)
def test_imbalance_prices(run, imbalance, short, long):
    """Real time is at 120 and then at 40, after a day-ahead price of 100. The spread is 25%, and at least 15."""
    spreads = {"real_time": NO_SPREADS["real_time"]}
    keys = {"prices__real_time": [120, 40], "market__imbalance": imbalance, "market__spreads": spreads}
    keys |= {"forecasts": {}, "start": "2025-06-09"}
    results = run(certain(100, owner({"kind": "wind", "name": "wind", "bus": 1, "rating_mw": 2}), **keys))
    trades = results.trades.query("agent == 'vpp' and market == 'imbalance' and abs(volume_mwh) > 1e-6")
    half = (trades.time.dt.hour >= 12).to_numpy(int)
    assert len(set(zip(half, trades.volume_mwh > 0, strict=True))) == 4
    expected = np.where(trades.volume_mwh < 0, np.array(short)[half], np.array(long)[half])
    assert trades.price.to_numpy() == pytest.approx(expected, abs=0.01)


# Tariffs


@pytest.mark.parametrize(("payer", "vpps"), [("vpp", owner), ("member", with_member)])
def test_a_battery_dodges_the_dear_hour_of_a_time_of_use_tariff(run, payer, vpps):
    tariff = {"import_price": by_hour(60, h3=30, h18=200), "export_price": 2}
    results = run(certain(50, vpps(LOAD, BATTERY), profiles={"shape": {"series": 1}}, market__tariff=tariff))
    assert power_mw(results, "battery") == pytest.approx(by_hour(0, h3=-1, h18=1), abs=1e-3)
    assert paid(results, payer, "network_energy") == pytest.approx(22 * 60 + 2 * 30)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("payer", "vpps", "billing_period", "bills"), [("vpp", owner, "month", 1), ("member", with_member, "day", 2)]
)
def test_a_battery_shaves_the_peak_as_far_as_it_can(run, payer, vpps, billing_period, bills):
    """1 MWh off two hours at 2 MW leaves 1.5 MW. No price on the way is worth a higher peak."""
    keys = {"profiles": {"shape": {"series": by_hour(1, h18=2, h19=2)}}, "days": 2}
    keys["prices__real_time"] = by_hour(50, h3=10, h10=-50, h17=150, h18=200, h19=-20)
    tariff = {"peak_price_per_mw": 1000, "billing_period": billing_period}
    results = run(certain(by_hour(50, h3=10), vpps(LOAD, BATTERY), market__tariff=tariff, **keys))
    assert -(power_mw(results, "battery") + power_mw(results, "load")).min() == pytest.approx(1.5, abs=1e-3)
    assert paid(results, payer, "network_peak") == pytest.approx(1500 * bills, rel=1e-3)


def test_an_export_tariff_enters_the_ask_only_for_what_leaves_the_bus(run):
    """At a price of 25, an engine that costs 20 covers the load behind its meter, but does not export at 20 + 10."""
    keys = {"profiles": {"shape": {"series": 1}}, "market__tariff": {"export_price": 10}}
    forecast = {"prices__forecast": {"series": 100}, "market__spreads": NO_SPREADS}
    results = run(certain(by_hour(25, h12=35), owner(LOAD, ENGINE), **keys, **forecast))
    assert sold_mwh(results, "day_ahead") == pytest.approx(by_hour(0, h12=3))
    assert power_mw(results, "engine") == pytest.approx(by_hour(1, h12=4))
    assert paid(results, "vpp", "network_energy") == pytest.approx(30)


def test_the_retailer_pays_the_tariff_for_its_customers(run):
    results = run(certain(50, [], network__load_scale=0.3, market__tariff={"import_price": 10}))
    assert paid(results, "retailer", "network_energy") == pytest.approx(-10 * results.meter.p_mw.sum())


# Bidding


def surprised(forecast, truth, vpps):
    return certain(truth, vpps, prices__forecast={"series": forecast}, market__sessions=DAY_AHEAD_ONLY)


@pytest.mark.parametrize(
    ("bidding", "expected_mwh"),
    [
        ("self_schedule", by_hour(0)),
        ("marginal_cost", by_hour(0, h6=4, h7=4)),
        ("price_curve", by_hour(0, h7=4)),
    ],
)
def test_only_a_curve_answers_a_price_that_was_not_expected(run, bidding, expected_mwh):
    """The engine costs 110. The price curve knows it from a plan at 120, so it sells at 130 but not at 115."""
    vpps = owner(ENGINE | {"marginal_cost": 110}, bidding=bidding)
    results = run(surprised(100, by_hour(100, h6=115, h7=130), vpps))
    assert sold_mwh(results, "day_ahead") == pytest.approx(expected_mwh)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bidding", "hours"), [("self_schedule", {"h3": -1, "h17": 1}), ("exclusive_group", {"h4": -1, "h18": 1})]
)
def test_an_exclusive_group_follows_prices_that_come_an_hour_late(run, bidding, hours):
    results = run(
        surprised(by_hour(100, h3=40, h17=200), by_hour(100, h4=40, h18=200), owner(BATTERY, bidding=bidding))
    )
    assert sold_mwh(results, "day_ahead") == pytest.approx(by_hour(0, **hours))


def test_a_battery_trades_out_of_an_award_that_it_cannot_deliver(run):
    """Its bid to charge at 03:00 fails and its offer at 17:00 is taken, so it has sold what it does not hold."""
    results = run(surprised(by_hour(100, h3=40, h17=200), by_hour(100, h3=500, h17=200), owner(BATTERY)))
    assert sold_mwh(results, "day_ahead") == pytest.approx(by_hour(0, h17=1))
    assert sold_mwh(results, "real_time")[:18].sum() == pytest.approx(-1)
    assert sold_mwh(results, "imbalance") == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("pricing", "best"), [("pay_as_bid", 0.7), ("uniform", 0.0)])
def test_the_markup_that_earns_most_is_learned(run, pricing, best):
    """Asks of 20, 90 and 110 against a bid of 99: only under pay-as-bid does a higher ask earn more."""
    bidding = {"kind": "markup", "markups": [0, 0.7, 0.9], "exploration": 0}
    keys = {"days": 4, "market__pricing": pricing, "market__sessions": DAY_AHEAD_ONLY, "prices__forecast__series": 100}
    trials = run(certain(100, owner(ENGINE, bidding=bidding), **keys)).table("markups")
    assert trials.markup.tolist() == [0, 0.7, 0.9, best]
    margins = [0, 70, 0] if pricing == "pay_as_bid" else [79, 79, 0]
    assert trials.reward[:3].tolist() == pytest.approx(96 * (pd.Series(margins) - 80))


@pytest.mark.slow
def test_everything_at_once_passes_the_audit_and_resumes(run, tmp_path):
    keys = {"start": "2025-10-25", "days": 2, "market.upstream_slope_per_mw": 3, "market.imbalance.pricing": "single"}
    keys["market.continuous"] = {"product_minutes": 60, "lead_minutes": 60, "every_minutes": 60, "ahead_hours": 2}
    keys["market.tariff"] = {"import_price": [20, 60], "peak_price_per_mw": 900, "billing_period": "month"}
    keys["market.sessions.evening.pricing"] = "pay_as_bid"
    keys["market.spreads.intraday"] = {"share": 0.07, "minimum": 1}  # wide enough for an order to rest for a round
    keys |= {f"vpps.{n}.bidding": kind for n, kind in enumerate(["markup", "exclusive_group", "price_curve"])}
    scenario = fm.load("three_vpps", HOURLY | keys)

    def stop(done, total):
        if done > 30:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fm.run(scenario, tmp_path / "out", report=False, progress=stop)
    steps = []
    results = fm.run(scenario, tmp_path / "out", resume=True, report=False, progress=lambda done, _: steps.append(done))
    assert steps[0] == 25
    audit(results)
    assert_same_tables(results, run(scenario))
    fills = results.table("continuous_trades")
    assert 0 < ((fills.buyer != "tso") & (fills.seller != "tso")).sum() < len(fills)
    assert fills.price.abs().max() < 500
