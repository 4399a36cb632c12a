import json
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from books import LINK_COLUMNS, assert_valid, best_by_enumeration, book, random_book
from cases import published

from feedermarket import InputError, RunWarning
from feedermarket.markets.auction import Rules, clear
from feedermarket.markets.book import clear_book
from feedermarket.markets.book_files import read_links, read_orders
from feedermarket.markets.orders import NONE, Blocks, Orders

NAN = float("nan")


def sell(name, price, volume_mwh, *terms, period=1, zone="z"):
    return name, period, zone, "sell", price, volume_mwh, *terms


def buy(name, price, volume_mwh, *terms, period=1, zone="z"):
    return name, period, zone, "buy", price, volume_mwh, *terms


def links(*rows):
    return pd.DataFrame([(1, *row) for row in rows], columns=LINK_COLUMNS)


DUSTY = [sell("s1", 10, 0.3), sell("s2", 1000, 5), buy("b1", 3000, 0.1), buy("b2", 3000, 0.2)]
PARADOX = [sell("k", 30, 10, 1), sell("s", 40, 5), buy("b1", 50, 8), buy("b2", 20, 4)]
GROUP = [sell("k1", 20, 10, 1, "", "g"), sell("k2", 20, 10, 1, "", "g", period=2)]
BY_HAND = {
    "a partly served buyer sets the price": ([sell("s", 20, 10), buy("b", 100, 15)], [10, 10], [100], 800),
    "the middle of a range": (DUSTY, [0.3, 0, 0.1, 0.2], [505], 897),
    "curves that do not cross": ([sell("s", 80, 10), buy("b", 30, 10)], [0, 0], [NAN], 0),
    "one side only": ([sell("s", 80, 10)], [0], [NAN], 0),
    "ties": ([sell("s1", 30, 10), sell("s2", 30, 30), buy("b", 50, 20)], [5, 15, 20], [30], 400),
    "a bid that meets an ask trades in full": ([sell("s", 30, 10), buy("b", 30, 8)], [8, 8], [30], 0),
    "negative prices": ([sell("s1", -50, 10), sell("s2", -10, 10), buy("b", 0, 15)], [10, 5, 15], [-10], 550),
    "no volume": ([sell("s0", 5, 0), sell("s", 20, 10), buy("b", 90, 4)], [0, 4, 4], [20], 280),
    "a huge order beside small ones": (
        [sell("s", 20, 0.001), sell("big", 900, 1e12), buy("b", 90, 0.003)],
        [0.001, 0, 0.001],
        [90],
        0.07,
    ),
    "an empty book": ([], [], [], 0),
    "a block is never accepted at a loss": (PARADOX, [0, 5, 5, 0], [50], 50),
    "a block is cut back and sets the price": ([sell("k", 30, 10, 0.5), *PARADOX[1:]], [8, 0, 8, 0], [30], 160),
    "a child carries its parent": (
        [sell("p", 60, 10, 1), sell("c", 45, 30, 1, "p"), buy("b", 50, 100)],
        [10, 30, 40],
        [50],
        50,
    ),
    "a parent does not carry its child": (
        [sell("p", 10, 10, 1), sell("c", 45, 5, 1, "p"), buy("b", 200, 15, 1), buy("low", 40, 1), sell("s", 41, 9)],
        [10, 0, 15, 0, 5],
        [41],
        2695,
    ),
    "one block of a group": (
        [*GROUP, buy("b1", 50, 20), buy("b2", 70, 20, period=2)],
        [0, 10, 0, 10],
        [NAN, 70],
        500,
    ),
    # Together they push the price to 10, where only `large` loses. Dropping it leaves 182, and dropping `small` 875.
    "dropping the worst loser is not the best": (
        [sell("large", 12.5, 10, 1), sell("small", 9, 2, 1), buy("b1", 100, 10), buy("b2", 10, 5)],
        [10, 0, 10, 0],
        [56.25],
        875,
    ),
    "blocks alone set an even price": (
        [sell("k", 30, 10, 1), sell("k", 30, 20, 1, period=2), buy("m", 50, 10, 1), buy("m", 50, 20, 1, period=2)],
        [10, 20, 10, 20],
        [40, 40],
        600,
    ),
}


@pytest.mark.parametrize(("rows", "accepted_mwh", "prices", "welfare"), BY_HAND.values(), ids=BY_HAND)
def test_books_worked_by_hand(rows, accepted_mwh, prices, welfare, solver):
    result = clear_book(book(*rows), rules=Rules(solver=solver))
    assert result.orders.accepted_mwh.tolist() == pytest.approx(accepted_mwh, abs=1e-12)
    assert result.prices.price.tolist() == pytest.approx(prices, nan_ok=True)
    assert (result.welfare, result.gap) == pytest.approx((welfare, 0))


@pytest.mark.parametrize("others", [[], [sell("k", 2000, 1, 1)]], ids=["sorted", "solved"])
@pytest.mark.parametrize(("rule", "price"), [("lowest", 10), ("highest", 1000)])
def test_rounding_dust_does_not_set_the_price(rule, price, others):
    result = clear_book(book(*DUSTY, *others), rules=Rules(rule))
    assert result.prices.price.tolist() == [price]
    assert result.orders.accepted_mwh.tolist()[:4] == [0.3, 0, 0.1, 0.2]


def test_dust_from_a_long_sum_does_not_set_the_price():
    count = 100_000
    is_sell, price = np.arange(count + 2) > 0, np.concatenate([[3000.0, 1000.0], np.full(count, 10.0)])
    volume_mwh = np.concatenate([[0.1 * count, 5.0], np.full(count, 0.1)])
    nothing = np.zeros(count + 2, int)
    assert clear(Orders(nothing, nothing, is_sell, price, volume_mwh), 1).prices.item() == 505


def test_a_full_link_splits_the_price_and_earns_rent():
    orders = book(sell("sa", 10, 100, zone="a"), sell("sb", 60, 100, zone="b"), buy("b", 100, 50, zone="b"))
    result = clear_book(orders, links(("a", "b", -20, 20)))
    assert result.orders.accepted_mwh.tolist() == [20, 30, 50]
    assert (result.prices.price.tolist(), result.flows.flow_mwh.tolist()) == ([10, 60], [20])
    assert (result.welfare, result.operator_surplus) == (3000, 1000)
    assert clear_book(orders).prices.price.tolist() == pytest.approx([NAN, 60], nan_ok=True)


@pytest.mark.parametrize(("limit_mwh", "accepted_mwh"), [(1e9, [15, 5, 20]), (8, [8, 12, 20])])
def test_ties_share_across_zones_as_far_as_links_allow(limit_mwh, accepted_mwh):
    orders = book(sell("sa", 30, 60, zone="a"), sell("sb", 30, 20, zone="b"), buy("b", 50, 20, zone="b"))
    result = clear_book(orders, links(("a", "b", -limit_mwh, limit_mwh)))
    assert result.orders.accepted_mwh.tolist() == pytest.approx(accepted_mwh)
    assert result.prices.price.tolist() == [30, 30]


def test_nothing_flows_in_circles_and_a_zone_of_transit_has_a_price():
    orders = book(sell("s", 10, 9, zone="a"), buy("b", 50, 5, zone="b"))
    result = clear_book(orders, links(("a", "b", -99, 99), ("b", "c", -99, 99), ("c", "a", -99, 99)))
    assert (result.flows.flow_mwh.tolist(), result.prices.price.tolist()) == ([5, 0, 0], [10, 10, 10])


def test_a_block_that_needs_a_price_above_the_cap_is_rejected():
    # Period 2 clears at 0, so the block at 60 needs 120 in period 1, where only blocks trade.
    legs = [sell("k", 60, 10, 1), sell("k", 60, 10, 1, period=2)]
    taker = [buy("m", 100, 10, 1), buy("m", 100, 10, 1, period=2)]
    orders = book(*legs, *taker, sell("s", 0, 5, period=2), buy("b", 0, 9, period=2))
    assert clear_book(orders, rules=Rules("lowest", price_cap=150)).prices.price.tolist() == pytest.approx([120, 0])
    assert clear_book(orders, rules=Rules(price_cap=110)).welfare == 0


def test_pay_as_bid_settles_each_order_at_its_own_price():
    orders = book(sell("s1", 10, 5), sell("s2", 30, 10), buy("b", 50, 4), buy("any", 9999, 4))
    result = clear_book(orders, rules=Rules(pricing="pay_as_bid"))
    assert result.orders.payment.tolist() == pytest.approx([50, 90, -200, -120])
    assert clear_book(orders).orders.payment.tolist() == pytest.approx([150, 90, -120, -120])


def test_a_time_limit_gives_a_valid_result_and_its_gap():
    rows, *_, best = BY_HAND["dropping the worst loser is not the best"]
    result = clear_book(book(*rows), rules=Rules(time_limit_s=0))
    assert_valid(book(*rows), links(), result)
    assert result.welfare < best <= result.welfare + result.gap


def test_joined_books_keep_their_blocks_apart():
    one = np.zeros(2, int)
    family = Orders(one, one, one == 0, one + 1.0, one + 1.0, Blocks(np.arange(2), one + 1.0, np.array([NONE, 0]), one))
    blocks = Orders.join([family, Orders.signed(one, one, one + 5.0, one - 1.0), family]).blocks
    assert blocks.of_order.tolist() == [0, 1, NONE, NONE, 2, 3]
    assert (blocks.parent.tolist(), blocks.group.tolist()) == ([NONE, 0, NONE, 2], [0, 0, 1, 1])


def check_against_enumeration(seed, solver="highs"):
    orders, network = random_book(seed)
    rules = Rules(("midpoint", "lowest", "highest")[seed % 3], solver=solver)
    result = clear_book(orders, network, rules)
    assert_valid(orders, network, result)
    assert (result.welfare, result.gap) == pytest.approx((best_by_enumeration(orders, network), 0), abs=1e-6)
    shuffled = clear_book(orders.sample(frac=1, random_state=seed), network.sample(frac=1, random_state=seed), rules)
    assert shuffled.prices.equals(result.prices)
    by_id = [each.orders.set_index(["id", "period"]).sort_index() for each in (result, shuffled)]
    assert by_id[0].equals(by_id[1])


@pytest.mark.parametrize("seed", range(20))
def test_random_books_match_enumeration_in_any_order(seed):
    check_against_enumeration(seed, "glpk" if seed % 5 == 0 else "highs")


@pytest.mark.parametrize("seed", [6, 29, 38, 43, 47])  # books whose first valid choice is not the best
def test_a_book_in_watts_and_cents_matches_enumeration(seed):
    orders, network = random_book(seed)
    small = orders.assign(price=orders.price * 1e-3, volume_mwh=orders.volume_mwh * 1e-5)
    result = clear_book(small, network.assign(min_mwh=network.min_mwh * 1e-5, max_mwh=network.max_mwh * 1e-5))
    assert result.welfare * 1e8 == pytest.approx(best_by_enumeration(orders, network), abs=1e-6)


@pytest.mark.slow
def test_many_more_random_books_match_enumeration():
    for seed in range(20, 200):
        check_against_enumeration(seed)


@pytest.mark.parametrize("seed", range(10))
def test_sorting_and_solving_agree(seed):
    orders, _ = random_book(seed)
    plain = orders[orders.min_ratio.isna()]
    closed = pd.DataFrame([(0, "a", "b", 0, 0)], columns=LINK_COLUMNS)
    by_sorting, by_solving = clear_book(plain), clear_book(plain, closed)
    pd.testing.assert_frame_equal(by_sorting.orders, by_solving.orders)


@pytest.mark.slow
@pytest.mark.parametrize("day", ["2025-04-01", "2025-04-06"])
def test_italy_clears_at_the_published_prices(day):
    stem = published("auctions") / f"italy_{day}"
    network = read_links(f"{stem}_links.csv")
    decided = clear_book(read_orders(f"{stem}_orders.csv.gz"), network)
    prices = pd.read_csv(f"{stem}_published_prices.csv").merge(decided.prices, on=["period", "zone"])
    assert len(prices) == 168
    assert prices.price_y.to_numpy() == pytest.approx(prices.price_x.to_numpy(), abs=0.005)

    orders = read_orders(f"{stem}_orders_with_blocks.csv.gz")
    result = clear_book(orders, network)
    assert_valid(orders, network, result)
    accepted = pd.read_csv(f"{stem}_published_accepted_blocks.csv").id
    kept = orders[orders.min_ratio.isna() | orders.id.isin(accepted)]
    as_published = clear_book(kept, network)
    assert (as_published.orders.accepted_mwh == kept.volume_mwh.to_numpy())[kept.min_ratio.notna().to_numpy()].all()
    assert result.gap == 0
    assert result.welfare >= as_published.welfare - 0.01


def test_omie_hour_gives_the_published_price_under_lowest():
    orders = read_orders(published("auctions/omie_2009-01-02_hour1_matched.csv"))
    lowest, highest = (clear_book(orders, rules=Rules(rule)) for rule in ("lowest", "highest"))
    assert (lowest.prices.price.item(), highest.prices.price.item()) == (53.69, 80)
    assert lowest.orders.accepted_mwh.sum() / 2 == pytest.approx(25312.1)


BAD_ORDERS = {
    "negative volume -1": [sell("x", 10, -1)],
    "volume that is missing or not a finite": [sell("x", 10, np.inf)],
    "price that is missing or not a finite": [sell("x", NAN, 1)],
    "price 10000, outside the floor of -9999 and the cap of 9999": [sell("x", 10000, 1)],
    "side 'hold'": [("x", 1, "z", "hold", 10, 1)],
    "whole number": [sell("x", 10, 1, period=1.5)],
    "no zone": [sell("x", 10, 1, zone="")],
    "`min_ratio` that is not between": [sell("x", 10, 1, 1.5)],
    "twice for period 1": [sell("x", 10, 1), sell("x", 10, 1)],
    "disagree on `price`": [sell("x", 10, 1, 1), sell("x", 11, 1, 1, period=2)],
    "disagree on `side`": [sell("x", 10, 1, 1), buy("x", 10, 1, 1, period=2)],
    "disagree on `min_ratio`": [sell("x", 10, 1, 1), sell("x", 10, 1, period=2)],
    "unknown parent 'nobody'": [sell("x", 10, 1, 1, "nobody")],
    "needs a `min_ratio`": [sell("x", 10, 1, 1, "good")],
    "circular parent 'x'": [sell("x", 10, 1, 1, "x")],
    "circular parent 'y'": [sell("x", 10, 1, 1, "y"), sell("y", 10, 1, 1, "x"), sell("leaf", 10, 1, 1, "x")],
}


@pytest.mark.parametrize(("cause", "rows"), BAD_ORDERS.items(), ids=BAD_ORDERS)
def test_a_bad_order_is_refused_with_its_id_and_the_reason(cause, rows):
    with pytest.raises(InputError, match=f"order 'x' .*{cause}") as refusal:
        clear_book(book(buy("good", 50, 1), *rows))
    assert not any(f"order '{name}'" in str(refusal.value) for name in ("good", "leaf"))


def test_a_late_order_is_refused():
    orders = book(buy("b", 50, 1), sell("x", 10, 1)).assign(submitted=["2025-06-08T10:00Z", "2025-06-08T10:00:01Z"])
    with pytest.raises(InputError, match=r"^row 1: order 'x' arrived at .* after the gate"):
        clear_book(orders, gate=datetime.fromisoformat("2025-06-08T12:00+02:00"))


def test_bad_links_are_refused_and_doubtful_zones_reported():
    orders = book(sell("s", 10, 9, zone="a"), buy("b", 50, 5, zone="b"))
    for row, cause in ((("a", "b", 2, 1), "above"), (("a", "a", 0, 1), "itself"), (("a", "b", 6, 7), "force flows")):
        with pytest.raises(InputError, match=cause):
            clear_book(orders, links(row))
    with pytest.warns(RunWarning, match="'B' has no orders"):
        clear_book(orders, links(("a", "B", 0, 9)))
    with pytest.warns(RunWarning, match="differ only in letter case"):
        clear_book(orders.assign(zone=["a", "A"]))


def test_the_command_prints_json_and_names_a_bad_line(command, tmp_path):
    header = "id,period,side,price,volume_mwh\n"
    (tmp_path / "book.csv").write_text(f"{header}007,1,sell,20,10\nb,1,Buy,100,10\nidle,2,buy,5,1\n")
    code, out, _ = command("clear", "book.csv", "--json", "--price-rule", "lowest")
    answer = json.loads(out)
    assert (code, answer["welfare"], answer["flows"]) == (0, 800, [])
    assert [row["price"] for row in answer["prices"]] == [20, None]
    assert [(row["id"], row["accepted_mwh"]) for row in answer["orders"]] == [("007", 10), ("b", 10), ("idle", 0)]
    assert "Welfare 800.00; 2 of 3 orders accepted." in command("clear", "book.csv")[1]
    for volume in ("-1", "inf", "nan", "lots"):
        (tmp_path / "book.csv").write_text(f"{header}s,1,sell,20,10\nb,1,buy,100,{volume}\n")
        code, out, error = command("clear", "book.csv")
        assert (code, out) == (2, "")
        assert "book.csv, line 3: order 'b'" in error


@pytest.mark.parametrize("nothing", ["NA", "-", "null"])
@pytest.mark.parametrize("column", ["group", "parent"])
def test_a_word_for_no_value_names_no_group_or_parent(tmp_path, column, nothing):
    rows = [f"{row},{nothing}" for row in ("a,1,sell,20,10", "b,1,buy,100,10")]
    (tmp_path / "orders.csv").write_text("\n".join([f"id,period,side,price,volume_mwh,{column}", *rows]))
    assert clear_book(read_orders(tmp_path / "orders.csv")).welfare == 800


@pytest.mark.parametrize(("names", "doubt"), [("aBC", "only in letter case"), ("xyz", "leads nowhere")])
def test_a_ring_of_links_that_misses_the_orders_zones_is_reported(names, doubt):
    ring = links(*((names[index - 1], name, -5, 5) for index, name in enumerate(names)))
    with pytest.warns(RunWarning, match=doubt):
        clear_book(book(sell("s", 10, 5, zone="a"), buy("d", 50, 5, zone="b")), ring)


def test_a_row_of_units_under_the_links_header_is_left_out(tmp_path):
    (tmp_path / "links.csv").write_text("period,from_zone,to_zone,min_mwh,max_mwh\n-,,,MWh,MWh\n1,a,b,-2,3\n")
    assert read_links(tmp_path / "links.csv").to_numpy().tolist() == [[1, "a", "b", -2, 3]]
