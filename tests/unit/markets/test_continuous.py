import math

import numpy as np
import pytest
from audit import audit
from cases import certain

import feedermarket as fm
from feedermarket.markets.continuous import ContinuousBook, LimitOrder

HOURLY_BOOK = {"product_minutes": 60, "lead_minutes": 60}


def ask(name, price, volume_mwh, participant=None):
    return LimitOrder(name, participant or name, 1, True, price, volume_mwh)


def bid(name, price, volume_mwh, participant=None):
    return LimitOrder(name, participant or name, 1, False, price, volume_mwh)


@pytest.fixture
def book():
    book = ContinuousBook()
    book.open(1, gate=100)
    for order in (ask("first", 50, 2), ask("second", 50, 2), ask("cheap", 48, 1), ask("dear", 60, 9)):
        assert book.submit(order, 0) == []
    return book


def asks(book):
    return [(order.id, order.volume_mwh) for order in book.queue(1, is_sell=True)]


def test_price_comes_first_then_time_and_the_resting_order_sets_the_price(book):
    fills = book.submit(bid("b", 55, 4), 1)
    assert [(f.seller, f.price, f.volume_mwh) for f in fills] == [("cheap", 48, 1), ("first", 50, 2), ("second", 50, 1)]
    assert asks(book) == [("second", 1), ("dear", 9)]
    assert [fill.volume_mwh for fill in book.submit(bid("more", 55, 3), 2)] == [1]
    assert [(fill.price, fill.volume_mwh) for fill in book.amend("dear", 3, price=40)] == [(55, 2)]


def test_only_less_volume_keeps_an_order_its_place(book):
    book.amend("first", 1, volume_mwh=1)
    assert asks(book)[1:3] == [("first", 1), ("second", 2)]
    book.amend("first", 2, volume_mwh=3)
    book.cancel("cheap")
    assert asks(book)[:2] == [("second", 2), ("first", 3)]


def test_nobody_trades_with_themselves(book):
    assert [fill.seller for fill in book.submit(bid("b", 50, 1, participant="cheap"), 1)] == ["first"]
    assert "cheap" not in book


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda book: book.submit(bid("x", 55, -1), 1), "'x' has the volume -1"),
        (lambda book: book.submit(bid("x", 55, math.nan), 1), "'x' has the volume nan"),
        (lambda book: book.submit(bid("x", 1e5, 1), 1), "'x' has the price 100000, outside"),
        (lambda book: book.submit(bid("x", 55, 1), 101), "'x' arrived at 101, after the gate"),
        (lambda book: book.submit(LimitOrder("x", "x", 2, True, 1, 1), 1), "'x' is for product 2"),
        (lambda book: book.submit(ask("first", 55, 1), 1), "'first' has the id"),
        (lambda book: book.amend("first", 1, price=math.inf), "'first' has the price inf"),
        (lambda book: book.amend("first", 101, volume_mwh=1), "'first' arrived at 101"),
        (lambda book: book.cancel("x"), "'x' is not in the book"),
    ],
)
def test_a_refusal_names_the_order_and_leaves_the_book(book, action, cause):
    before = book.resting()
    with pytest.raises(fm.InputError, match=cause):
        action(book)
    assert book.resting() == before


def test_random_orders_conserve_volume_and_never_leave_the_book_crossed():
    draw, book, open_mwh = np.random.default_rng(0), ContinuousBook(), 0.0
    book.open(1, gate=0)
    for number in range(500):
        order = draw.choice([ask, bid])(str(number), int(draw.integers(40, 60)), int(draw.integers(1, 9)))
        open_mwh += order.volume_mwh - 2 * sum(fill.volume_mwh for fill in book.submit(order, 0))
        sells, buys = book.queue(1, True), book.queue(1, False)
        assert sum(each.volume_mwh for each in book.resting()) == open_mwh
        assert not (sells and buys) or buys[0].price < sells[0].price


@pytest.mark.slow
def test_two_parties_meet_inside_the_spread_and_the_rest_goes_upstream(run):
    """With no auction, 2 MW is offered and 0.5 MW wanted. The TSO bids 96, and real time is expected to give 92."""
    engine = {"kind": "generator", "name": "engine", "bus": 1, "rating_mw": 2, "marginal_cost": 20}
    load = {"kind": "load", "name": "load", "bus": 2, "peak_mw": 0.5, "profile": "flat"}
    vpps = [{"name": "seller", "assets": [engine]}, {"name": "buyer", "assets": [load]}]
    keys = {"market__sessions": [], "market__continuous": HOURLY_BOOK, "profiles": {"flat": {"series": 1}}}
    results = run(certain(100, vpps, **keys))
    audit(results)
    fills = results.table("continuous_trades").query("seller == 'seller'")
    by_buyer = fills.groupby("buyer").volume_mwh.sum()
    assert (by_buyer.buyer, by_buyer.tso) == pytest.approx((12, 36), abs=0.05)
    assert set(fills.price[fills.buyer == "buyer"]) == {100}
    assert set(fills.price[fills.buyer == "tso"]) == {96}
    assert ((fills.time - fills.traded).dt.total_seconds() >= 3600).all()


@pytest.mark.slow
def test_parties_trade_as_their_forecasts_move(run):
    def volumes_mwh(**keys):
        pv = {"kind": "pv", "name": "pv", "bus": 1, "rating_mw": 3}
        results = run(certain(100, [{"name": "vpp", "assets": [pv]}], start="2025-06-09", **keys))
        return results.trades.query("agent == 'vpp'").set_index("session").volume_mwh.abs().groupby(level=0).sum()

    uncertain = {"forecasts": {}}
    without, with_book = volumes_mwh(**uncertain), volumes_mwh(**uncertain, market__continuous=HOURLY_BOOK)
    # Each MWh traded early, at half the spread, must spare half a MWh in real time.
    assert without.real_time - with_book.real_time > with_book.continuous / 2 > 0
    assert "continuous" not in volumes_mwh(market__continuous=HOURLY_BOOK)
