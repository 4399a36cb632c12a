"""Energy communities: the published formulas by hand, their balance on random streets, and whole runs."""

import numpy as np
import pytest
from audit import audit
from one_line import behind_a_line, device
from scipy.optimize import linprog

from feedermarket.incentives import community
from feedermarket.incentives.community import Meters

RULES = {
    "mid_market_rate": community.mid_market_rate,
    "supply_demand_ratio": community.supply_demand_ratio,
    "bill_sharing": community.bill_sharing,
    "local_auction": community.double_auction,
}


def prices_of(rule, meters):
    """What each pays for an imported MWh, and gets for an exported one."""
    savings = rule(meters).savings(meters)
    return meters.buy_price - savings[0], meters.sell_price + savings[1]


@pytest.mark.parametrize(
    ("scheme", "short", "long"),
    [
        ("mid_market_rate", ((1 * 200 + 3 * 300) / 4, 200), (200, (2 * 200 + 6 * 100) / 8)),
        ("supply_demand_ratio", (0.25 * 200 + 0.75 * 300, 300 * 100 / (200 * 0.25 + 100)), (100, 100)),
        ("bill_sharing", ((3 * 300 + 1 * 100) / 4, 100), (100, 100)),
        ("local_auction", (300, 300), (100, 100)),
    ],
)
def test_prices_by_hand_where_the_street_is_short_and_where_it_is_long(scheme, short, long):
    """Retail is 300 to buy and 100 to sell. First 4 MWh are wanted and 1 offered, and then 2 and 8."""
    net_mwh = np.array([[-3.0, -1.5], [-1.0, -0.5], [1.0, 8.0]])
    buy, sell = prices_of(RULES[scheme], Meters(net_mwh, np.full((3, 2), 300.0), np.full((3, 2), 100.0)))
    assert pytest.approx(np.array([short, long])) == np.array([buy[0], sell[2]]).T
    assert buy[1] == pytest.approx(buy[0])


def test_supply_and_demand_ratio_halfway():
    meters = Meters(np.array([[-2.0], [1.0]]), np.full((2, 1), 300.0), np.full((2, 1), 100.0))
    buy, sell = prices_of(community.supply_demand_ratio, meters)
    assert (buy[0, 0], sell[1, 0]) == pytest.approx((225, 150))


def street(seed):
    """Some have one tariff and some several, with negative feed-in prices, idle meters and one-sided periods."""
    draw, shape = np.random.default_rng(seed), (7, 30)
    net_mwh = draw.normal(draw.normal(size=shape[1]), 1, shape) * (draw.random(shape) < 0.8)
    spread = 60 * (seed % 2)
    sell = draw.normal(40, 50, shape[1]) + spread * draw.integers(-1, 2, (shape[0], 1))
    return Meters(net_mwh, sell + draw.uniform(0, 200, shape[1]), sell, 30.0 * (seed % 3))


@pytest.mark.parametrize("scheme", RULES)
def test_prices_balance_and_stay_between_the_two_retail_prices(scheme):
    for seed in range(12):
        meters = street(seed)
        (buy, sell), (imported, exported) = prices_of(RULES[scheme], meters), meters.flows_mwh
        bought, sold = RULES[scheme](meters).matched_mwh(meters)
        assert bought.sum(0) == pytest.approx(sold.sum(0), abs=1e-9)
        assert bought.any()
        outside = (imported - bought) * meters.buy_price - (exported - sold) * meters.sell_price + meters.fee * bought
        assert (imported * buy - exported * sell).sum(0) == pytest.approx(outside.sum(0), abs=1e-8)
        assert (buy <= meters.buy_price + 1e-9).all()
        assert (sell >= meters.sell_price - 1e-9).all()
        assert (buy >= meters.sell_price.min(0) - 1e-9).all()
        assert (sell <= meters.buy_price.max(0) + 1e-9).all()


@pytest.mark.parametrize("seed", [1, 3, 5])
def test_the_auction_saves_as_much_as_any_matching_could(seed):
    meters = street(seed)
    saved = (community.double_auction(meters).savings(meters) * meters.flows_mwh).sum()
    signs = np.array([1.0, -1.0])[:, None, None] * np.ones(meters.flows_mwh.shape)
    balance = np.tile(np.eye(30), 14) * signs.ravel()
    bounds = [(0, mwh) for mwh in meters.flows_mwh.ravel()]
    assert saved == pytest.approx(-linprog(-(signs * meters.limits).ravel(), None, None, balance, [0] * 30, bounds).fun)


def village(folder, scheme, *more, **keys):
    """A farm exports 10 kW all day, a workshop takes 25 kW, and one home 15 kW. Retail is 300 and 100."""
    (folder / "homes.csv").write_text("home,bus,annual_kwh\nhall,1,131400\n")
    farm = {"name": "farm", "kind": "microgrid", "assets": [device("pv", rating_mw=0.01, profile="flat"), *more]}
    shop = {"name": "shop", "kind": "microgrid", "assets": [device("load", peak_mw=0.025, profile="flat")]}
    homes = {"table": str(folder / "homes.csv"), "variation": 0, "load_profile": "flat"}
    retail = {"flat_buy_price": 300, "flat_sell_price": 100}
    owners = {"village": {"members": [farm, shop], "households": homes}}
    return behind_a_line(folder, owners, dso__access="none", incentives={"scheme": scheme, "retail": retail}, **keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "fee", "local"), [("mid_market_rate", 0, 200), ("local_auction", 40, 260), ("local_auction", 250, None)]
)
def test_members_and_homes_share_one_community(tmp_path, run, scheme, fee, local):
    """The farm's 10 kW cover a quarter of the others' imports, unless the fee is wider than the retail margin."""
    results = run(village(tmp_path, scheme, incentives__community_fee=fee))
    buy, sell = (300, 100) if local is None else ((local + fee + 3 * 300) / 4, local)
    payments = results.members.set_index("agent").payment / 24
    assert payments[["farm", "shop"]].tolist() == pytest.approx([0.01 * sell, -0.025 * buy], rel=1e-3)
    assert results.bills.total[0] / 24 == pytest.approx(0.015 * buy, rel=1e-3)
    ledger = results.ledger
    paid = ledger.amount[ledger.payer == "hall"].sum() - ledger.amount[ledger.payee == "hall"].sum()
    assert paid == pytest.approx(results.bills.total[0])
    fees = ledger.query("item == 'community_fee' and payee == 'dso'").amount.sum()
    assert fees == results.metrics["community_fee"] == pytest.approx(0 if local is None else 24 * 0.01 * fee)
    assert results.community.buy_price.to_numpy() == pytest.approx(buy, rel=1e-3)
    audit(results)


@pytest.mark.slow
def test_a_member_and_a_home_learn_to_keep_their_sun_for_the_hours_when_neighbours_buy(tmp_path, run):
    """At a flat feed-in price a battery earns nothing. It does once the night has paid 200, and noon under 130."""
    store = {"power_mw": 0.005, "capacity_mwh": 0.01, "initial_soc": 0, "min_soc": 0, "max_soc": 1, "wear_cost": 10}
    (tmp_path / "roofs.csv").write_text("home,bus,annual_kwh,pv_kw,battery_kwh\nhall,1,0,50,10\n")
    homes = {"table": str(tmp_path / "roofs.csv"), "behaviour": "tariff", "variation": 0, "pv": {"profile": "sun"}}
    devices = device("pv", "roof", rating_mw=0.05, profile="sun"), device("battery", **store)
    keys = {"vpps__village__households": homes | {"battery": {"initial_soc": 0}}, "days": 2}
    meter = run(village(tmp_path, "mid_market_rate", *devices, **keys)).meter.query("asset == 'battery'")
    discharged_kwh = 1000 * meter.p_mw.clip(lower=0).groupby([meter.agent, meter.time.dt.day]).sum().unstack()
    assert discharged_kwh[10].tolist() == pytest.approx([0, 0], abs=1e-6)
    assert (discharged_kwh[11] > 1).all()
