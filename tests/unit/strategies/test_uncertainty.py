"""Scenarios, their reduction, and planning on them."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from audit import audit
from cases import HOURLY, certain, power_mw
from scipy import stats

import feedermarket as fm
from feedermarket.optimize.builder import Builder
from feedermarket.optimize.restriction import measuring_equations
from feedermarket.series.timegrid import Horizon
from feedermarket.series.uncertainty import UncertaintySettings, narrowing, normal_paths, reduce_scenarios
from feedermarket.strategies.scheduling.robust import feasible_in


@pytest.mark.parametrize(("nature", "law"), [("wind", stats.weibull_min(2)), ("sun", stats.beta(4, 2))])
def test_shocks_have_the_quantiles_of_their_distribution(nature, law):
    shares = np.array([0.001, 0.1, 0.5, 0.9, 0.999])
    shocks = UncertaintySettings().shocks(nature, stats.norm.ppf(shares))
    assert shocks == pytest.approx((law.ppf(shares) - law.mean()) / law.std(), abs=1e-4)


def test_paths_keep_their_correlation_and_narrow_toward_the_present():
    horizon = Horizon(10, 6, 1, 1.0)
    paths = normal_paths(np.random.default_rng(0), 20_000, horizon, 0.8)
    assert paths.std(0) == pytest.approx(1, abs=0.02)
    assert np.corrcoef(paths[:, 1], paths[:, 3])[0, 1] == pytest.approx(0.64, abs=0.02)
    assert narrowing(10, horizon, 0.8)[:2] == pytest.approx([0.6, np.sqrt(1 - 0.8**4)])


def test_reduction_keeps_one_scenario_of_each_cluster_with_its_weight():
    kept, probabilities = reduce_scenarios(np.array([[0.0], [1], [2], [3], [4], [100], [101], [102]]), 2)
    assert kept[1] == 6 and kept[0] < 5
    assert probabilities.tolist() == [5 / 8, 3 / 8]
    assert reduce_scenarios(np.zeros((4, 2)), 3)[1].tolist() == [1.0]


def day_ahead_plan(scenario):
    simulation = fm.Simulation(scenario)
    vpp, now = simulation.vpps[0], -12
    task = vpp.reserve_task(now, simulation.context.planning_horizon(now))
    return vpp.scheduler, task, vpp.scheduler.plan(task)


def wind_farm(**scheduling):
    wind = {"kind": "wind", "name": "wind", "bus": 1, "rating_mw": 2, "profile": "breeze"}
    return certain(
        50,
        [{"name": "farm", "assets": [wind], "scheduling": {"kind": "scenarios", **scheduling}}],
        profiles={"breeze": {"series": 0.4, "forecast": {"error_share": 0.3}}},
        market__spreads={"day_ahead": {"share": 0, "minimum": 0.01}, "real_time": {"share": 0, "minimum": 20}},
    )


def farm_costs(planner, task, bid_mw):
    """Each scenario's cost and probability for a bid, from the settlement rule alone."""
    futures = planner.scenarios(planner.brief(task, None)).reduced(300, 7)
    over_mw = np.array([2 * future.profiles["breeze"] for future in futures]) - bid_mw
    costs = -(49.99 * bid_mw + 50 * over_mw - 20 * np.abs(over_mw)).sum(1)
    return costs, np.array([future.probability for future in futures]), over_mw


def test_the_bid_is_the_newsvendors_median_and_cvar_gives_up_mean_for_the_tail():
    plain = {"scenarios": 7, "uncertainty": {"price_error_share": 0}}
    planner, task, plan = day_ahead_plan(wind_farm(**plain))
    costs, probabilities, over_mw = farm_costs(planner, task, plan.injection_mw[0])
    assert (probabilities @ (over_mw > 1e-6)).max() <= 0.501
    assert (probabilities @ (over_mw < -1e-6)).max() <= 0.501
    assert plan.cost == pytest.approx(probabilities @ costs, abs=0.2)
    assert plan.trade_cost == pytest.approx(-49.99 * plan.injection_mw[0])

    careful = day_ahead_plan(wind_farm(**plain, cvar_weight=0.9, cvar_confidence=0.99))[2]
    careful_costs = farm_costs(planner, task, careful.injection_mw[0])[0]
    assert careful.cost == pytest.approx(0.1 * probabilities @ careful_costs + 0.9 * careful_costs.max(), abs=0.2)
    assert careful_costs.max() < costs.max() - 1
    assert probabilities @ careful_costs > probabilities @ costs


def behind_a_weak_line(kind, rating_mw=1.0, **scheduling):
    """A load that is forecast at 0.9 MW, behind a line of 1 MVA, with a dear generator that must be committed."""
    load = {"kind": "load", "name": "load", "bus": 1, "peak_mw": 0.9, "profile": "use", "power_factor": 1}
    rule = {"min_output_share": 0.05, "running_cost": 1}
    engine = {"kind": "generator", "name": "engine", "bus": 1, "rating_mw": rating_mw, "marginal_cost": 100}
    vpp = {
        "name": "site",
        "assets": [load, engine | {"commitment": rule}],
        "network": {"flow": "dc", "loading_margin_percent": 0},
        "scheduling": {"kind": kind, **scheduling},
    }
    profiles = {"use": {"series": 1, "forecast": {"method": "given", "series": 1, "error_share": 0.1}}}
    return certain(50, [vpp], profiles=profiles, network__line_ratings_mva={0: 1.0}, planning__horizon_hours=38)


def test_a_robust_commitment_holds_on_fresh_scenarios_where_the_expected_one_fails():
    planner, task, plan = day_ahead_plan(behind_a_weak_line("robust", fresh_samples=10_000))
    table = planner.context.record.take(1)["robust_plans"]
    assert plan.assets[0].details["on"].all()
    assert (table["fell_back"][0], table["feasible_share"][0]) == (False, 1.0)
    assert 0.98 < table["response_share"][0] < 1

    brief = planner.brief(task, plan.surroundings)
    futures, integer = planner.scenarios(brief), brief.problem.program.problem.integer
    fresh = futures.draw(8, "fresh")
    fresh[:, :4] = np.minimum(fresh[:, :4], 1.11)
    assert not day_ahead_plan(behind_a_weak_line("expected_value"))[2].assets[0].details["on"].any()
    all_off = replace(brief, decided=np.where(integer, 0.0, np.nan))
    fits = 0.9 * fresh[futures.names.index("use")].max(1) <= 1
    assert feasible_in(all_off, futures, fresh).tolist() == fits.tolist()
    assert 0 < fits.sum() < 8


def test_a_bound_that_an_error_removes_does_not_spoil_the_restriction():
    """With less load, a shiftable load's floor binds earlier, and the slack there loses its upper bound."""
    load = {"kind": "shiftable_load", "name": "cooling", "bus": 1, "peak_mw": 1, "profile": "commercial"}
    vpp = {"name": "vpp", "assets": [load], "scheduling": {"kind": "robust", "robust_samples": 50}}
    planner, _, _ = day_ahead_plan(certain(50, [vpp], forecasts={"error_share": 0.05}))
    assert planner.context.record.take(1)["robust_plans"]["fell_back"].tolist() == [False]


SUNNY_SITE = [
    {"kind": "pv", "name": "pv", "bus": 1, "rating_mw": 1},
    {"kind": "load", "name": "load", "bus": 1, "peak_mw": 0.5},
    {"kind": "battery", "name": "battery", "bus": 1, "power_mw": 0.5, "capacity_mwh": 1},
]


@pytest.mark.parametrize(
    "keys",
    [
        {"market": {"design": "nem", "settlement_minutes": 60}, "vpps.0.bidding": "storage_orders"},
        {"dso.access": "nodal_prices"},
        {"market.tariff": {"import_price": 30, "peak_price_per_mw": 100}},
    ],
    ids=["pre-dispatch", "nodal prices", "tariff"],
)
def test_an_equation_that_only_prices_a_flow_leaves_the_restriction_feasible(keys):
    vpp = {"name": "vpp", "assets": SUNNY_SITE, "scheduling": {"kind": "robust", "robust_samples": 50}}
    planner, _, _ = day_ahead_plan(certain([30, 90], [vpp], forecasts={}, **keys))
    assert planner._problem_terms()
    assert planner.context.record.take(1)["robust_plans"]["fell_back"].tolist() == [False]


def test_only_equations_that_endless_columns_restore_are_left_out_of_the_restriction():
    lp = Builder()
    flow, slack = lp.variables("flow", 4, 0, 1), lp.variables("slack", 1, 0)
    more, less, peak = lp.variables("more", 4, 0), lp.variables("less", 4, 0), lp.variables("peak", 1, 0)
    lp.constraints("net", 4, [(1.0, flow), (-1.0, more), (1.0, less)], 0, 0)
    lp.constraints("under_a_priced_peak", 1, [(1.0, more[1]), (-1.0, peak)], upper=0)
    lp.constraints("under_a_cap", 1, [(1.0, more[2])], upper=1)
    lp.constraints("under_a_limit_with_slack", 1, [(1.0, less[3]), (-1.0, slack)], upper=1)
    assert measuring_equations(lp.problem(), slack).tolist() == [0, 1]


@pytest.mark.parametrize("size", [1e-3, 1e3])
@pytest.mark.parametrize(("line_share", "fell_back"), [(1.001, False), (0.999, True)])
def test_whether_the_restriction_holds_does_not_depend_on_the_size(size, line_share, fell_back):
    load = {"kind": "curtailable_load", "name": "load", "bus": 1, "peak_mw": size, "profile": "flat"}
    vpp = {
        "name": "site",
        "assets": [load | {"power_factor": 1, "curtailable_share": 0.5}],
        "network": {"flow": "dc", "loading_margin_percent": 0},
        "scheduling": {"kind": "robust", "robust_samples": 2, "scenarios": 1},
    }
    scenario = certain(50, [vpp], network__line_ratings_mva={0: line_share * size / 2})
    planner, _, _ = day_ahead_plan(scenario)
    assert planner.context.record.take(1)["robust_plans"]["fell_back"].tolist() == [fell_back]


def test_a_pre_dispatch_leaves_the_commitments_standing(run):
    engine = {"kind": "generator", "name": "engine", "bus": 1, "rating_mw": 1, "marginal_cost": 60}
    assets = [SUNNY_SITE[2], engine | {"commitment": {"min_output_share": 0.5, "start_cost": 30}}]
    vpp = {"name": "vpp", "assets": assets, "bidding": "storage_orders", "scheduling": {"kind": "three_level"}}
    results = run(certain([30, 90], [vpp], market={"design": "nem", "settlement_minutes": 60}))
    assert results.robust_plans.time.nunique() == 1
    assert power_mw(results, "engine") == pytest.approx([0] * 12 + [1] * 12)


def test_a_restriction_with_no_solution_falls_back_to_scenarios():
    planner, _, plan = day_ahead_plan(behind_a_weak_line("robust", rating_mw=0.1))
    assert planner.context.record.take(1)["robust_plans"]["fell_back"].tolist() == [True]
    assert plan.assets[0].details["on"].any()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["scenarios", "robust", "three_level"])
def test_with_nothing_uncertain_every_strategy_finds_the_enumerated_optimum(kind, run):
    prices = [30, 90, 50, 95, 70, 20]
    engine = {"kind": "generator", "name": "engine", "bus": 1, "rating_mw": 1, "marginal_cost": 60}
    engine["commitment"] = {"min_output_share": 0.5, "start_cost": 30}
    scheduling = {"kind": kind, "scenarios": 2, "uncertainty": {"price_error_share": 0}}
    results = run(certain(prices, [{"name": "site", "assets": [engine], "scheduling": scheduling}]))
    audit(results)

    def profit(on):
        margins = [(price - 60) * (1 if price > 60 else 0.5) * 4 for price in prices]
        return np.dot(on, margins) - 30 * (np.diff(on, prepend=0) > 0).sum()

    best = max(itertools.product((0, 1), repeat=6), key=profit)
    assert (power_mw(results, "engine") > 0).tolist() == np.repeat(best, 4).astype(bool).tolist()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["scenarios", "robust", "three_level"])
def test_each_strategy_combines_with_members_envelopes_and_reserve(kind, run):
    scheduling = {"kind": kind, "scenarios": 3, "samples": 50}
    audit(run(fm.load("three_vpps", HOURLY | {"days": 1, "vpps.ridge.scheduling": scheduling})))


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"dso__access": "integrated"},
        {"dso__access": "nodal_prices"},
        {"solver": "glpk", "vpps__site__bidding": "exclusive_group"},
    ],
)
def test_three_levels_combine_with_other_access_bidding_and_solvers(keys, run):
    battery = {"kind": "battery", "name": "battery", "bus": 17, "power_mw": 0.2, "capacity_mwh": 0.5}
    scheduling = {"kind": "three_level", "commitment": "scenarios", "scenarios": 2, "samples": 20}
    vpp = {
        "name": "site",
        "assets": [battery, {"kind": "pv", "name": "pv", "bus": 17, "rating_mw": 1}],
        "scheduling": scheduling,
    }
    results = run(certain([30, 90], [vpp], forecasts={}, **keys))
    audit(results)
    assert power_mw(results, "battery")[:12].sum() < 0 < power_mw(results, "battery")[12:].sum()
