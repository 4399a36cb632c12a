"""Rules that hold in every run."""

import numpy as np
import pandas as pd
import pytest
from audit import audit
from cases import HOURLY, certain, write_series

import feedermarket as fm
from feedermarket.agents.dmo import Dmo
from feedermarket.information.messages import Auction
from feedermarket.markets.auction import clear
from feedermarket.markets.orders import Orders
from feedermarket.problems.portfolio import PortfolioProblem
from feedermarket.series.builtin import BUILTIN
from feedermarket.strategies.site_offers import linked_orders


@pytest.mark.slow
def test_the_truth_after_a_gate_changes_no_bid_at_it(run, tmp_path, monkeypatch):
    def bids(later_factor):
        """The truth changes from 13:00 on the first day, after the second day's day-ahead gate."""
        hour = np.arange(-72, 120)
        factor = np.where(hour >= 13, later_factor, 1.0)
        shape = (0.3 + 0.2 * np.sin(hour * np.pi / 12)) * factor
        profile = write_series(tmp_path / f"shape{later_factor}.csv", "2025-06-06", shape)
        price = (80 + 40 * np.cos(hour / 3)) * np.where(hour >= 24, later_factor, 1.0)
        keys = {
            "timezone": "UTC",
            "days": 2,
            "forecasts.method": "persistence",
            "profiles": {name: {"series": profile} for name in BUILTIN},
            "prices.day_ahead": write_series(tmp_path / f"price{later_factor}.csv", "2025-06-06", price),
        }
        seen, simulation = {}, fm.Simulation(fm.load("three_vpps", HOURLY | keys))
        for party in simulation.parties:

            def spy(auction, party=party, bid=party.bid):
                orders = bid(auction)
                seen[auction.now, auction.session, party.name] = (orders.price.tolist(), orders.volume_mwh.tolist())
                return orders

            monkeypatch.setattr(party, "bid", spy)
        for _ in range(23):
            simulation.step()
        return seen

    first, second = bids(1.0), bids(1.5)
    assert (12, "day_ahead", "ridge") in first
    assert all(first[key] == second[key] for key in first if key[0] < 12 or key[1] == "day_ahead")
    assert first[22, "evening", "ridge"] != second[22, "evening", "ridge"]


def at_quotes(quotes):
    side, period = np.indices(quotes.shape).reshape(2, -1)
    return Orders(period, 0 * period, side == 0, quotes.ravel(), np.full(quotes.size, 100.0))


@pytest.mark.slow
def test_any_use_of_an_offer_is_deliverable_under_perfect_forecasts():
    exact = dict.fromkeys(["daily_spread_minutes", "declaration_error_minutes", "need_spread_share"], 0)
    keys = {"forecasts.method": "perfect", "dso.access": "none", "days": 1}
    keys |= {f"vpps.{vpp}.members.1.assets.0.habits": exact for vpp in ("ridge", "valley", "town")}
    generator = np.random.default_rng(0)
    for _ in range(3):
        simulation = fm.Simulation(fm.load("three_vpps", HOURLY | keys))
        grid, horizon = simulation.time_grid, simulation.context.planning_horizon(-12)
        for vpp in simulation.vpps:
            offers = vpp.membership.call_for_offers(Auction("day_ahead", "test", -12, grid.day_horizon(0)), horizon)
            for member, offer in zip(vpp.members, offers, strict=True):
                portfolio, quotes = member.portfolio, generator.uniform(0, 200, 48) + np.array([[0.1], [-0.1]])
                nothing, context = np.zeros((1, 48)), simulation.context
                orders = Orders.join([linked_orders([offer.sites], nothing, context), at_quotes(quotes)])
                sales = clear(orders, 48).linked
                used_mw = offer.sites.controllable_mw(sales.site_mwh)
                assert np.abs(used_mw - offer.sites.planned_mw).max() > 1e-3
                for step in range(24):
                    stores_mw = sales.store_mwh[:, step]
                    roofs_mw = [used_mw[0, step] - stores_mw.sum()] * (member.kind == "microgrid")
                    portfolio.dispatch(np.append(roofs_mw, stores_mw))
                    portfolio.use(step)
                    metered_mw = portfolio.deliver(step, np.zeros(1))
                    assert metered_mw == pytest.approx((used_mw + offer.sites.fixed_mw)[:, step], abs=1e-7)
                assert (
                    sum(asset.tally[item][0] for asset in portfolio.assets for item in ("unserved_ev", "lost_load"))
                    < 1e-7
                )


@pytest.mark.slow
def test_an_extra_agent_changes_nobody_elses_draws(run):
    fleet = {"kind": "ev_fleet", "name": "cars", "bus": 1, "vehicles": 3}
    vpps = [{"name": name, "assets": [fleet]} for name in ("new", "old")]
    alone, joined = (run(certain(50, each, network__load_scale=0.3)) for each in (vpps[1:], vpps))
    driven = [results.costs.query("item == 'driven'").set_index("agent").energy_mwh for results in (alone, joined)]
    assert driven[0]["old"] == driven[1]["old"] != driven[1]["new"]


def test_a_solver_failure_keeps_the_last_plan_and_is_counted(run, monkeypatch):
    solve = PortfolioProblem.solve

    def failing(problem, task, surroundings):
        return None if task.outlook.real_time and task.outlook.now == 5 else solve(problem, task, surroundings)

    monkeypatch.setattr(PortfolioProblem, "solve", failing)
    engine = {"kind": "generator", "name": "engine", "bus": 1, "rating_mw": 1, "marginal_cost": 10}
    results = run(certain(100, [{"name": "vpp", "assets": [engine]}]))
    assert results.metrics["solver_failures"] == 1
    assert results.meter.query("asset == 'engine'").p_mw.to_numpy() == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["pass_through", "pricing_function"])
def test_a_vpp_keeps_exactly_the_penalties_and_members_adapt_their_margins(run, scheme):
    incentives = {"scheme": scheme, "margin_rule": "step", "restating": False}
    results = run(fm.load("three_vpps", HOURLY | {"days": 4, "incentives": incentives}))
    audit(results)
    members = results.members
    penalties, margins = members.groupby("day").penalty.sum(), members.groupby("day").lower_margin.sum()
    assert results.accounts.groupby("time").members.sum().to_numpy() == pytest.approx(penalties.to_numpy(), abs=1e-8)
    penalized = scheme == "pricing_function"
    assert (penalties > 1e-9).tolist() == [False, False, penalized, penalized]
    # Errors cost the imbalance spread under both schemes, so margins widen once the first day is settled.
    assert (margins > 0).tolist() == [False, True, True, True]
    assert margins.is_monotonic_increasing


@pytest.mark.slow
def test_the_back_ends_agree_on_a_whole_day(run):
    keys = HOURLY | {"days": 1}
    highs, glpk = (run(fm.load("three_vpps", keys | {"solver": name})) for name in ("highs", "glpk"))
    audit(glpk)
    assert glpk.reserves.held_mw.to_numpy() == pytest.approx(highs.reserves.held_mw.to_numpy(), abs=1e-6)
    assert glpk.reserves.price.to_numpy() == pytest.approx(highs.reserves.price.to_numpy(), abs=1e-6)
    turnover = highs.ledger.query("payee == 'dmo'").amount.sum()
    assert glpk.metrics["welfare"] == pytest.approx(highs.metrics["welfare"], abs=0.002 * turnover)


@pytest.mark.slow
def test_a_design_without_forward_auctions_trades_in_real_time_alone(run):
    results = run(fm.load("three_vpps", HOURLY | {"days": 1, "market.sessions": []}))
    audit(results)
    assert set(results.trades.market) == {"real_time", "reserve_activation", "imbalance"}


def test_mesa_owns_the_agents_and_a_step_is_one_interval():
    simulation = fm.Simulation(certain(50, []))
    assert len(simulation.agents_by_type[Dmo]) == 1
    simulation.run_model()
    assert simulation.steps == 24
    assert pd.Series(simulation.record.take(24)["interface"]["step"]).tolist() == list(range(24))
