"""The increase-decrease game of Hirth and Schlecht (2018), on two buses.

The north has 2 MW of wind, and 1 MW each at costs of 20, 30 and 70. It is joined by a line of 2.5 MW to the south,
where the price is 50. At cost the north sells 4 MW, and the DSO takes back the unit at 30 and half of that at 20, so
the north's local price is 20. Who foresees that offers the units at 30 and 70 just above 20. The north then sells 5 MW,
and the DSO takes back 2.5. The same plants run, and each of the two idle units earns 50 - 20 for doing nothing.
"""

import pytest
from audit import audit
from one_line import behind_a_line, device

from feedermarket.strategies.bidder import BIDDING, Bidder, BiddingSettings

UNITS = [
    device("generator", f"at_{cost}", rating_mw=2 if cost == 0 else 1, marginal_cost=cost) for cost in (0, 20, 30, 70)
]
GAMING = {"kind": "foresee_redispatch", "margin": 0.01}
BID = 20 + 0.01 * 50


@pytest.fixture
def north(tmp_path, run):
    def outcome(bidding="storage_orders", assets=UNITS, line_mva=2.5, **more):
        owners = {"north": {"assets": assets, "bidding": bidding}}
        keys = {"dso__access": "flexibility_market", "prices__day_ahead": 50, "market__design": "nem"}
        return run(behind_a_line(tmp_path, owners, line_mva, market__sessions=[], **keys | more))

    return outcome


def last_hour(results):
    """MW redispatched, what the DSO paid, and each unit's output."""
    calls, meter = (table[table.time == table.time.max()] for table in (results.redispatch, results.meter))
    outputs = meter.query("agent == 'north'").p_mw.tolist()
    return calls.query("agent == 'north'").volume_mwh.sum(), calls.payment.sum(), *outputs


@pytest.mark.slow
def test_foreseeing_redispatch_adds_to_it_and_earns_a_windfall_while_the_same_plants_run(north):
    honest, gamed = north(), north(GAMING)
    assert last_hour(honest) == pytest.approx((-1.5, 20 + 0.5 * 30, 2, 0.5, 0, 0), abs=0.02)
    assert last_hour(gamed) == pytest.approx((-2.5, 2 * (50 - BID) + 0.5 * 30, 2, 0.5, 0, 0), abs=0.02)
    windfall = 23 * (2 * (50 - BID) - 20)  # the first hour shows it the local price
    assert gamed.metrics["vpp_cash"] - honest.metrics["vpp_cash"] == pytest.approx(windfall, abs=0.5)
    assert gamed.metrics["redispatch_cost"] - honest.metrics["redispatch_cost"] == pytest.approx(windfall, abs=0.5)
    assert gamed.metrics["redispatch_mwh"] - honest.metrics["redispatch_mwh"] == pytest.approx(23, abs=0.01)
    assert gamed.metrics["welfare"] == pytest.approx(honest.metrics["welfare"], abs=0.1)
    audit(gamed)


def test_half_of_the_volume_earns_half_of_the_windfall(north):
    paid = 35 + (2 * (50 - BID) - 20) / 2
    assert last_hour(north(GAMING | {"share": 0.5})) == pytest.approx((-2, paid, 2, 0.5, 0, 0), abs=0.02)


@pytest.mark.slow
def test_behind_an_import_limit_cheap_plants_are_withheld_until_the_dso_pays_the_local_price(north):
    """4 MW of load and a line of 2.5 need the unit at 30 and half of that at 70. The first is then offered at 69.5."""
    assets = [device("load", peak_mw=4, profile="flat", power_factor=1), *UNITS[2:]]
    assert last_hour(north(assets=assets)) == pytest.approx((0.5, 0.5 * 20, -4, 1, 0.5), abs=0.03)
    assert last_hour(north(GAMING, assets)) == pytest.approx((1.5, 19.5 + 0.5 * 20, -4, 1, 0.5), abs=0.03)


def test_a_gamer_whose_own_bids_are_all_that_fills_the_line_stops(north):
    """From noon the sun is gone, and the 2 MW at 20 and 30 fit. It loses for one hour, and then bids at cost."""
    sun = device("pv", rating_mw=2, profile="sun")
    results = north(GAMING, [sun, *UNITS[1:]], profiles__sun__series=[1, 0])
    assert results.redispatch.time.dt.hour.max() == 12
    assert results.meter.query("asset == 'at_70'").p_mw.to_numpy()[13:] == pytest.approx(0)


class Underbidder(Bidder):
    def real_time_orders(self, desk, curve):
        orders = curve.orders(desk.context.market)
        orders.price[orders.price > 20] = BID
        return orders


class Underbidding(BiddingSettings):
    kind: str = "underbidding"

    def create(self):
        return Underbidder()


@pytest.mark.slow
def test_cost_based_redispatch_takes_the_windfall_away(north, monkeypatch):
    """The unit at 70 that was sold at 50 must hand back the 70 that it saves, so the game loses 20 an hour."""
    monkeypatch.setitem(BIDDING._entries, "underbidding", Underbidding)
    rational, stubborn = (north(each, dso__redispatch="cost_based") for each in (GAMING, "underbidding"))
    assert last_hour(rational) == pytest.approx((-1.5, 35, 2, 0.5, 0, 0), abs=0.02)
    assert last_hour(stubborn) == pytest.approx((-2.5, 35 - 20, 2, 0.5, 0, 0), abs=0.02)
    assert stubborn.metrics["vpp_cash"] - rational.metrics["vpp_cash"] == pytest.approx(-24 * 20, abs=0.5)
    audit(stubborn)
