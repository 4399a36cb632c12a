"""Cooperative games with known answers, and the rules that split a VPP's imbalance cost."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from member_days import member_day, outlook_of, pool_of, settle
from scipy.optimize import linprog

from feedermarket.incentives.games import coalitions, nucleolus, sampled_shapley, shapley
from feedermarket.incentives.scheme import SCHEMES, IncentiveSettings


def gloves(group):
    """Player 0 has a left glove, and the others a right one each."""
    return float(0 in group and len(group) > 1)


def airport(lengths):
    return lambda group: -max(lengths[player] for player in group)


def bankruptcy(estate, claims=(100, 200, 300)):
    return lambda group: max(estate - sum(claim for i, claim in enumerate(claims) if i not in group), 0)


def vote(quota, weights):
    return lambda group: float(sum(weights[player] for player in group) >= quota)


def by_table(worths, players):
    return dict(zip(coalitions(players), worths, strict=True)).__getitem__


@pytest.mark.parametrize(
    ("worth", "expected"),
    [
        (gloves, [4 / 6, 1 / 6, 1 / 6]),  # the left glove completes a pair in the four orders where it is not first
        (airport([6, 12, 24]), [-2, -2 - 3, -2 - 3 - 12]),  # each stretch of runway is split among its users
        (vote(12, [4, 4, 4, 2, 2, 1]), [14 / 60] * 3 + [9 / 60] * 2 + [0]),  # the EEC's council of 1958
    ],
)
def test_shapley_values_of_textbook_games(worth, expected):
    assert shapley(worth, len(expected)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("worth", "expected"),
    [
        (gloves, [1, 0, 0]),  # the core's only point
        (bankruptcy(100), [100 / 3] * 3),  # the Talmud's three divisions (Aumann and Maschler, 1985)
        (bankruptcy(200), [50, 75, 75]),
        (bankruptcy(300), [50, 100, 150]),
        # Player 0 saves as much as it costs the others, 6 / 2. Then player 1 does the same with 12 - 3.
        (airport([6, 12, 24]), [-3, -4.5, -16.5]),
        (vote(3, [2, 1, 1, 1]), [0.4, 0.2, 0.2, 0.2]),  # the core is empty
        (by_table([0, 0, 0, 10, 0, 0, 2], 3), [1, 1, 0]),  # nobody gets less than alone
        (by_table([3, 1, 2], 2), [2, 0]),  # unless the whole is worth too little
        (by_table([0, 0, 0], 2), [0, 0]),
        (by_table([7], 1), [7]),
    ],
)
def test_the_nucleolus_of_textbook_games(worth, expected):
    assert nucleolus(worth, len(expected)) == pytest.approx(expected, abs=1e-7)


GAMES = st.lists(st.integers(0, 20), min_size=14, max_size=14).map(lambda worths: [*worths, 90])


@pytest.mark.slow
@given(GAMES)
def test_shapley_is_the_mean_over_every_order(worths):
    worth, total = by_table(worths, 4), np.zeros(4)
    for order in permutations(range(4)):
        total[list(order)] += np.diff([0, *(worth(frozenset(order[: n + 1])) for n in range(4))])
    assert shapley(worth, 4) == pytest.approx(total / 24)


@given(GAMES)
def test_no_transfer_between_players_improves_on_the_nucleolus(worths):
    worth = by_table(worths, 4)
    best = nucleolus(worth, 4)

    def excesses(shares):
        return sorted((round(worth(group) - shares[list(group)].sum(), 5) for group in coalitions(4)), reverse=True)

    assert best.sum() == pytest.approx(90)
    for move in {*permutations([1, -1, 0, 0]), *permutations([1, 1, -1, -1]), *permutations([2, -1, -1, 0])}:
        other = best + 0.01 * np.array(move)
        assert (other < worths[:4]).any() or excesses(best) < excesses(other)


def test_sampled_shapley_lies_within_its_error_bars():
    lengths = np.arange(1.0, 21)
    exact = -np.cumsum(1 / np.arange(20, 0, -1))
    estimate, error = sampled_shapley(airport(lengths), 20, 400, np.random.default_rng(1))
    assert estimate.sum() == pytest.approx(-20)
    assert 0.5 < np.sqrt(np.mean(((estimate - exact) / error) ** 2)) < 1.5


def scheme(name, **keys):
    return SCHEMES.get(name)(IncentiveSettings(scheme=name, **keys))


def test_those_who_caused_the_net_imbalance_pay_for_it():
    days = [member_day(0, error, member=str(error)) for error in (-3, -1, 2)]
    # The net is 2 MWh short, at a spread of 25. The two who were short split it 3 to 1.
    rule = scheme("cost_causation")
    assert [statement.total for statement in settle(rule, *days)] == pytest.approx([-337.5, -112.5, 200])
    # With its own assets 4 short, the VPP caused half of a net 6.
    assert pool_of(days, own_mwh=-4).caused() == pytest.approx([56.25, 18.75, 0, 75])
    for _ in range(60):
        settle(rule, *days)
    told = [rule.terms(day.member, outlook_of(day)).deviation_buy[0] for day in days]
    assert told == pytest.approx([112.5, 112.5, 100], abs=1e-3)


def test_a_group_alone_dispatches_its_spare_moves():
    days = [member_day(0, -2, surprise=-0.5, member="short"), member_day(0, 0, member="battery")]
    pool = pool_of(days, spare=[(1, 0, 1.0, 10.0), (1, 0, 1.0, 5.0), (1, 0, -1.0, 1.0), (0, 0, 1.0, 30.0)])
    assert pool.cost(frozenset({0})) == pytest.approx(2 * 25)  # its own move costs more than the spread
    assert pool.cost(frozenset({0, 1})) == pytest.approx(1 * 5 + 0.5 * 10 + 0.5 * 25)
    assert pool.cost(frozenset({0, 2})) == pool.bill == pytest.approx(0.5 * 25)


@pytest.mark.parametrize("seed", range(5))
def test_a_groups_cost_is_the_optimum_of_its_linear_program(seed):
    draw = np.random.default_rng(seed)
    errors, period, move, cost = (
        draw.normal(size=(2, 4)),
        draw.integers(0, 4, 30),
        draw.normal(0, 0.4, 30),
        draw.uniform(0, 40, 30),
    )
    owner = draw.integers(0, 3, 30)
    days = [member_day(np.zeros(4), error, surprise=0) for error in (*errors, np.ones(4))]
    pool = pool_of(days, spare=list(zip(owner, period, move, cost, strict=True)))
    balance = np.hstack([(period == np.arange(4)[:, None]) * move, np.eye(4), -np.eye(4)])
    bounds = [(0, int(member < 2)) for member in owner] + [(0, None)] * 8
    best = linprog([*(cost * np.abs(move)), *[25] * 8], A_eq=balance, b_eq=-errors.sum(0), bounds=bounds)
    assert pool.cost(frozenset({0, 1})) == pytest.approx(best.fun)


ERRORS = st.lists(st.integers(-20, 20).map(lambda tenths: tenths / 10), min_size=3, max_size=3).map(np.array)


@pytest.mark.parametrize("name", ["cost_causation", "shapley", "nucleolus"])
@settings(max_examples=25)
@given(twins=ERRORS, surprise=ERRORS, other=ERRORS, own=ERRORS, price=st.sampled_from([-80, 0, 100]))
def test_shares_add_up_and_identical_members_get_the_same(name, twins, surprise, other, own, price):
    days = [member_day(np.zeros(3), twins, surprise=surprise, price=price, member=member) for member in "ab"]
    days.append(member_day(np.zeros(3), other, price=price))
    cost = scheme(name).settle(days, pool_of(days, own, [(0, 1, 0.5, 3.0), (1, 1, 0.5, 3.0)])).shares.cost
    assert cost.sum() == pytest.approx(25 * np.abs(2 * surprise + other + own).sum(), abs=1e-6)
    assert cost[0] == pytest.approx(cost[1], abs=1e-6)


def test_shapley_is_sampled_above_the_stated_size():
    days = [member_day(0, error, member=str(error)) for error in (-3, -1, 2, 1.5)]
    exact = scheme("shapley").settle(days, pool_of(days, -1)).shares
    sampled = scheme("shapley", exact_shapley_members=3).settle(days, pool_of(days, -1)).shares
    assert exact.standard_error == 0 < sampled.standard_error.min()
    assert (np.abs(sampled.cost - exact.cost) < 4 * sampled.standard_error).all()
    assert sampled.cost.sum() == pytest.approx(1.5 * 25)
