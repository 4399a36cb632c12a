"""Envelopes that are auctioned or traded, against optima worked by hand and against SciPy."""

import numpy as np
import pandapower as pp
import pytest
from audit import audit
from mixes import write_feeder
from one_line import behind_a_line, device
from scipy.optimize import linprog

import feedermarket as fm
from feedermarket.access.bids import demand_for_access
from feedermarket.grid.envelopes.by_value import AccessBids, most_valuable, trade_payments

PLANTS = {
    name: [device("generator", rating_mw=1, marginal_cost=cost)]
    for name, cost in (("cheap", 10), ("middle", 20), ("dear", 40))
}


def profits(results):
    """For an hour: cash less fuel."""
    cash = results.accounts.set_index("vpp").own_assets
    return (cash.sub(results.costs.groupby("agent").cost.sum(), fill_value=0) / 24)[list(PLANTS)].tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("access", "outputs_mw", "expected", "revenue"),
    [
        ("envelopes", [0.5, 0.5, 0.5], [20, 15, 5], 0),
        ("traded_envelopes", [1, 0.5, 0], [40 - 15, 15, 15], 0),
        ("auctioned_envelopes", [1, 0.5, 0], [40 - 30, 0, 0], 45),
    ],
)
def test_three_plants_behind_a_line_for_half_of_them(tmp_path, run, access, outputs_mw, expected, revenue):
    """At a price of 50 their margins are 40, 30 and 10. The best use of 1.5 MW earns 55, and its last MW 30."""
    results = run(behind_a_line(tmp_path, PLANTS, 1.5, dso__access=access, prices__day_ahead=50))
    assert results.meter.groupby("agent").p_mw.mean()[list(PLANTS)].tolist() == pytest.approx(outputs_mw, abs=2e-3)
    assert profits(results) == pytest.approx(expected, abs=0.05)
    assert results.metrics["welfare"] / 24 == pytest.approx(sum(expected) + revenue, abs=0.05)
    assert results.metrics.get("access_revenue", 0) / 24 == pytest.approx(revenue, abs=0.05)
    assert results.metrics["violation_hours"] == 0
    audit(results)


@pytest.mark.slow
def test_imports_go_to_the_load_that_loses_most_without_them(tmp_path, run):
    """Two batteries can each charge 1 MW in the one cheap hour. The one that wears less gets the line's 1 MW."""
    battery = {"power_mw": 1, "capacity_mwh": 1, "initial_soc": 0, "min_soc": 0, "max_soc": 1}
    battery |= {"charge_efficiency": 1, "discharge_efficiency": 1}
    owners = {name: [device("battery", **battery, wear_cost=wear)] for name, wear in (("new", 5), ("old", 25))}
    prices = [100] * 3 + [10] + [100] * 20
    results = run(behind_a_line(tmp_path, owners, 1, dso__access="traded_envelopes", prices__day_ahead=prices))
    charged_mw = -results.meter[results.meter.time.dt.hour == 3].groupby("agent").p_mw.sum()
    assert charged_mw[["new", "old"]].tolist() == pytest.approx([1, 0], abs=5e-3)


@pytest.mark.slow
def test_under_a_voltage_limit_trade_comes_within_a_percent_of_an_optimal_power_flow(tmp_path, run):
    """The far plant has the larger margin, and yet the smaller one for each volt. The rule's shares earn less."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20.0, min_vm_pu=0.9, max_vm_pu=1.02)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], [2, 6], 1.0, 0.3, 0, 1.0)
    pp.to_json(net, str(tmp_path / "chain.json"))
    owners = {
        name: [device("generator", rating_mw=3, marginal_cost=cost) | {"bus": bus}]
        for name, bus, cost in (("near", 1, 30), ("far", 2, 10))
    }
    network = {"source": str(tmp_path / "chain.json"), "vmax_pu": 1.02}
    keys = {"network": network, "prices__day_ahead": 50, "dso__rule": "equal", "network__line_ratings_mva": {}}
    shared, traded = (
        run(behind_a_line(tmp_path, owners, dso__access=access, **keys)) for access in ("envelopes", "traded_envelopes")
    )
    for bus, margin in ((1, 20), (2, 40)):
        limits = {"min_p_mw": 0, "max_p_mw": 3, "min_q_mvar": 0, "max_q_mvar": 0}
        pp.create_poly_cost(net, pp.create_sgen(net, bus, 0, controllable=True, **limits), "sgen", -margin)
    pp.runopp(net, numba=False)
    own = [
        (each.accounts.set_index("vpp").own_assets - each.costs.groupby("agent").cost.sum()) / 24
        for each in (shared, traded)
    ]
    assert own[1].sum() == pytest.approx(-net.res_cost, rel=0.01)
    assert (own[1] >= own[0] - 0.01).all()
    assert own[0].sum() < 0.8 * own[1].sum()
    assert traded.buses.vm_pu.max() < 1.02 + 1e-4
    assert abs(traded.access_trades.payment.sum()) < 1e-9


@pytest.mark.parametrize("seed", range(20))
def test_trade_reaches_the_optimum_balances_and_leaves_nobody_below_their_first_share(seed):
    draw, count, limits = np.random.default_rng(seed), 6, 4
    usage, room = draw.random((2, limits, count)) * (draw.random((2, limits, count)) < 0.6), 1 + draw.random(limits)
    side, connection, _ = np.indices((2, count, 3)).reshape(3, -1)
    edges_mw = np.pad(draw.random((2, count, 3)).cumsum(-1), ((0, 0), (0, 0), (1, 0)))
    value = -np.sort(-100 * draw.random((2, count, 3))).ravel()
    bids = AccessBids(side, connection, edges_mw[..., :-1].ravel(), edges_mw[..., 1:].ravel(), value)
    most_mw = edges_mw[..., -1]
    first_mw = most_mw * (room / np.einsum("drn,dn->r", usage, most_mw)).min()

    grant_mw, price = most_valuable(bids, usage, room, 0 * first_mw, first_mw, most_mw)
    payments = trade_payments(bids, first_mw, grant_mw, price)

    best = linprog(-value, usage[side, :, connection].T, room, bounds=[(0, mw) for mw in np.diff(edges_mw).ravel()])
    assert bids.worth(grant_mw).sum() == pytest.approx(-best.fun, rel=1e-4)
    assert (np.einsum("drn,dn->r", usage, grant_mw) <= room + 1e-7).all()
    assert payments.sum() == pytest.approx(0, abs=1e-9)
    assert (bids.worth(grant_mw) - payments >= bids.worth(first_mw) - 1e-9).all()


def test_what_is_paid_for_room_that_nobody_held_goes_back_to_the_buyer():
    """The buyer takes 1 MW more at a price of 50, of which the seller gave up 0.2 MW. So it pays for only that."""
    bids = AccessBids(np.zeros(2, int), np.arange(2), np.zeros(2), np.full(2, 3.0), np.array([50.0, 10.0]))
    first_mw, grant_mw, price = (np.array([exports, [0, 0]]) for exports in ([1, 0.2], [2, 0.0], [50, 50.0]))
    assert trade_payments(bids, first_mw, grant_mw, price)[0].tolist() == pytest.approx([10, -10])


@pytest.mark.slow
def test_a_store_keeps_an_envelope_that_takes_almost_no_room_from_others(tmp_path, run):
    """Imports on one arm barely move the voltage on the other, whose plant is at its limit and the marginal bidder."""
    store = device("battery", power_mw=1, capacity_mwh=2, wear_cost=5, initial_soc=0, min_soc=0)
    owners = {
        "north": [device("generator", rating_mw=3, marginal_cost=0) | {"bus": 3}, store | {"bus": 3}],
        "south": [device("generator", rating_mw=2, marginal_cost=0) | {"bus": 5}],
    }
    keys = {"network": {"source": write_feeder(tmp_path / "arms.json")}, "prices__day_ahead": 50}
    results = run(behind_a_line(tmp_path, owners, dso__access="traded_envelopes", **keys))
    assert results.envelopes.query("agent == 'north'").import_mw.min() == pytest.approx(1, abs=0.01)
    assert results.metrics["violation_hours"] == 0


def test_a_bid_is_the_margin_of_each_step_beyond_what_the_site_takes_itself():
    """A battery could take 1 MW. Stopping that, then 2 MW of PV, then an engine at a loss, and 0.5 MW more sun."""
    found = demand_for_access(-1.0, np.array([1.0, 2.0, 1.0]), np.array([60.0, 48.0, -5.0]), 2.5, 1000.0)
    assert found.T.tolist() == [[0, 2, 48], [2, 2.5, 8]]


def test_room_that_is_sold_cannot_also_be_firm(tmp_path):
    with pytest.raises(fm.InputError, match="room that is sold"):
        behind_a_line(tmp_path, PLANTS, dso__access="traded_envelopes", dso__firm=True)
