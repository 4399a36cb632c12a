"""Incentive schemes in whole runs."""

import numpy as np
import pandas as pd
import pytest
from audit import audit
from cases import HOURLY, certain, power_mw

import feedermarket as fm
from feedermarket.incentives.scheme import SCHEMES
from feedermarket.studies.scorecard import scorecard

LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1, "wear_cost": 1}
BATTERY = {"kind": "battery", "name": "battery", "bus": 1, "power_mw": 0.1, "capacity_mwh": 0.1, **LOSSLESS}
HOME = {"kind": "load", "name": "home", "bus": 1, "peak_mw": 0.1, "profile": "flat"}
ONE_SWING = [100] * 3 + [80] + [100] * 14 + [120] + [100] * 5


def microgrid(*assets, **settings):
    return [{"name": "vpp", "members": [{"name": "member", "kind": "microgrid", "assets": list(assets), **settings}]}]


def received(results, party):
    ledger = results.ledger
    return ledger.amount[ledger.payee == party].sum() - ledger.amount[ledger.payer == party].sum()


@pytest.mark.slow
def test_at_retail_a_member_pays_the_retailer_and_ignores_a_swing_inside_the_margins(run):
    roof = {"kind": "pv", "name": "roof", "bus": 1, "rating_mw": 0.1, "profile": "flat"}
    vpps = microgrid(BATTERY | {"initial_soc": 0}, roof, HOME)
    vpps[0]["members"].append({"name": "home", "kind": "microgrid", "assets": [HOME]})
    outside, inside = (run(certain(ONE_SWING, vpps, incentives__scheme=name)) for name in ("retail", "pass_through"))
    # Buying at 80 + 40 to sell at 120 - 30 loses money.
    assert power_mw(outside, "battery") == pytest.approx(0, abs=1e-9)
    assert power_mw(inside, "battery")[[3, 18]] == pytest.approx([-0.1, 0.1])
    assert received(outside, "home") == pytest.approx(-0.1 * (1.01 * sum(ONE_SWING) + 24 * 40))
    assert received(outside, "vpp") == pytest.approx(0, abs=1e-6)
    assert received(outside, "retailer") == pytest.approx(0.1 * 24 * 40)
    audit(outside)


@pytest.mark.slow
@pytest.mark.parametrize(("fee", "in_vpp"), [(95, [True] * 4), (97, [True, True, True, False])])
def test_a_member_leaves_when_the_fee_is_more_than_retail_would_cost_it(run, fee, in_vpp):
    """The retail margin on its 2.4 MWh is 96. After two days it gives notice, and it still holds the third's award."""
    incentives = {"scheme": "fixed_fee", "fee_per_day": fee, "leave_after_days": 2}
    results = run(certain(100, microgrid(HOME), days=4, incentives=incentives))
    assert results.members.in_vpp.tolist() == in_vpp
    assert results.members.payment.tolist() == pytest.approx([-2.4 * 101 - (fee if x else 96) for x in in_vpp])
    assert results.metrics["vpp_margin"] == pytest.approx(fee * sum(in_vpp))
    assert results.metrics["largest_leaving_gain"] == pytest.approx(fee * sum(in_vpp))
    assert results.metrics["members_left"] == in_vpp.count(False)


@pytest.mark.slow
def test_a_learner_gives_up_a_margin_that_only_costs_it_trades(run):
    vpps = microgrid(BATTERY, lower_margin=0.2, upper_margin=0.2)
    results = run(certain(ONE_SWING, vpps, days=3, incentives__scheme="pass_through"))
    assert results.members.upper_margin.tolist() == pytest.approx([0.2, 0.16, 0.12])


@pytest.mark.slow
def test_an_ev_aggregators_margins_keep_its_plan_from_both_ends_of_the_stay(run):
    spreads = ["habit_spread_minutes", "daily_spread_minutes", "declaration_error_minutes", "need_spread_share"]
    habits = {"arrival": "08:00", "departure": "18:00", "need_mwh": 0.02, **dict.fromkeys(spreads, 0)}
    car = {"kind": "ev_fleet", "name": "car", "bus": 1, "vehicles": 1, "habits": habits, "efficiency": 1}
    car |= {"charge_mw": 0.01, "discharge_mw": 0, "departure_slack_minutes": 0}
    vpps = microgrid(car, kind="ev_aggregator", lower_margin=0.3, upper_margin=0.2)
    # Prices fall toward both ends, so without margins it would charge at 08:00 and 17:00.
    results = run(certain([100 - abs(hour - 12.4) * 5 for hour in range(24)], vpps))
    assert np.flatnonzero(results.member_periods.award_mwh < -1e-6).tolist() == [10, 14]


@pytest.mark.slow
def test_an_overstated_offer_is_not_delivered_and_a_withheld_one_is_not_taken(run):
    """A member that plans against retail leaves the swing to the VPP, which can take only what is offered."""
    prices, vpps = [100] * 3 + [1] + [100] * 20, microgrid(BATTERY | {"initial_soc": 0, "capacity_mwh": 1})
    keys = {"prices__real_time": prices, "market__spreads": {"real_time": {"share": 0, "minimum": 20}}}
    for declared, taken_mwh, error_mwh in [(0.5, 0.05, 0), (2, 0.2, 0.1)]:
        vpps[0]["members"][0]["declared_flexibility"] = declared
        hour = run(certain(100, vpps, **keys)).member_periods.iloc[3]
        assert (hour.instructed_mwh, hour.meter_mwh) == pytest.approx((-taken_mwh, error_mwh - taken_mwh))


@pytest.mark.slow
def test_weather_alone_does_not_count_as_a_shrunken_range(run):
    roof = {"kind": "pv", "name": "roof", "bus": 1, "rating_mw": 1}
    keys = {"days": 3, "forecasts__method": "noisy", "incentives__margin_rule": "fixed"}
    results = run(certain(ONE_SWING, microgrid(BATTERY, roof), **keys))
    assert (results.pricing_functions.a == 0).all()
    assert (results.members.penalty > 0).tolist() == [False, False, True]
    assert results.accounts.members.tolist() == pytest.approx(results.members.penalty.tolist(), abs=1e-9)


@pytest.mark.slow
def test_a_repeated_day_is_the_same_day_and_its_update_acts_on_the_next_iteration(run):
    """The forecast is always 10% short of the load, so the rate is 1/9 and the penalty 40/9 on each awarded MWh."""
    demand = {"series": 1.0, "forecast": {"method": "given", "series": 0.9}}
    keys = {"profiles": {"demand": demand}, "incentives__repeat_day": True}
    results = run(certain(100, microgrid(HOME | {"profile": "demand"}), **keys))
    assert results.iterations.error_rate.tolist() == pytest.approx([1 / 9, 1 / 9])
    assert results.iterations.penalty.tolist() == pytest.approx([0, 24 * 0.09 * 40 / 9])
    assert (results.metrics["iterations"], results.metrics["converged"]) == (2, 1)
    assert results.metrics["member_penalties"] == pytest.approx(9.6)
    cut_short = run(certain(100, microgrid(HOME), days=2, incentives={"repeat_day": True, "max_iterations": 1}))
    assert (cut_short.metrics["converged"], len(cut_short.members)) == (0, 2)
    assert "did not settle" in cut_short.summary["warnings"][-1]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"incentives.retail.buy_margin": -1}, "buy_margin.*greater than or equal to 0"),
        ({"incentives.retail": {"flat_buy_price": 50, "flat_sell_price": 60}}, "negative retail margin"),
        ({"incentives.margin_step": 0}, "margin_step.*greater than 0"),
        ({"incentives.learning_step": -0.1}, "learning_step.*greater than 0"),
        ({"incentives.scheme": "nucleolus"}, "13 members, and the scheme 'nucleolus' takes at most 12"),
    ],
)
def test_bad_settings_are_refused_with_the_cause(keys, cause):
    members = [{"name": f"home_{number}", "kind": "microgrid", "assets": [HOME]} for number in range(13)]
    with pytest.raises(fm.InputError, match=cause):
        certain(100, [{"name": "vpp", "members": members}], **keys)


@pytest.mark.slow
def test_the_scorecard_keeps_transfers_and_real_savings_apart(tmp_path):
    scenario = certain(100, microgrid(HOME), incentives__fee_per_day=10)
    card = scorecard(scenario, ["fixed_fee"], out=tmp_path)
    expected = {"member_gain": 96 - 10, "member_transfer_gain": 96 - 10, "vpp_margin": 10, "largest_leaving_gain": 10}
    expected |= {"real_savings": 0, "member_operating_gain": 0, "overstating_gain": 0, "withholding_gain": 0}
    row = pd.read_csv(tmp_path / "scorecard.csv").set_index("scheme").loc["fixed_fee"]
    assert row[list(expected)].to_dict() == pytest.approx(expected, abs=1e-6)
    assert card.members.gain_over_retail.tolist() == pytest.approx([0, 86])
    with pytest.raises(fm.InputError, match="--overwrite"):
        scorecard(scenario, ["pass_through"], out=tmp_path)
    with pytest.raises(fm.InputError, match="did you mean 'member'"):
        scorecard(scenario, gaming=["membr"])


@pytest.mark.slow
@pytest.mark.parametrize(("restating", "open_to"), [(True, "none"), (False, "relabelling")])
def test_the_scorecard_names_the_tricks_that_pay(tmp_path, restating, open_to):
    """A member that may not restate gets the same by calling its deviation a move."""
    demand = {"series": 1.0, "forecast": {"method": "noisy", "error_share": 0.3, "correlation_hours": 24}}
    vpps = microgrid(BATTERY, HOME | {"profile": "demand"})
    scenario = certain(ONE_SWING, vpps, profiles={"demand": demand}, incentives__restating=restating)
    card = scorecard(scenario, ["pass_through"], out=tmp_path)
    # It starts half full: 0.05 MWh sold at 100, then 0.1 bought at 80 and sold at 120, less wear of 1.
    assert card.members.flexibility_value.iloc[-1] == pytest.approx(0.05 * 99 - 0.1 * 80 + 0.1 * 119 - 0.05 * 100)
    verdict = card.schemes.open_to.iloc[-1]
    assert open_to in verdict.split(", ")
    assert card.shown()[0].iloc[-1].tolist() == ["open_to", "not tried", verdict]


@pytest.mark.slow
def test_the_scorecard_command_measures_withholding_by_running_again(command, tmp_path):
    """At -100 in real time the member is paid 80 to take each MWh, which it values at about 100."""
    keys = {"prices__real_time": [100] * 23 + [-100], "market__spreads": {"real_time": {"share": 0, "minimum": 20}}}
    scenario = certain(100, microgrid(BATTERY | {"initial_soc": 0, "capacity_mwh": 1}), **keys)
    (tmp_path / "case.yaml").write_text(scenario.to_yaml())
    code, printed, _ = command("scorecard", "case.yaml", "--schemes", "pass_through", "--jobs", 1, "--out", "card")
    assert (code, "withholding_gain" in printed) == (0, True)
    row = pd.read_csv(tmp_path / "card" / "scorecard_members.csv").iloc[-1]
    assert row.withholding_gain == pytest.approx(-0.05 * (80 + 100))


@pytest.mark.slow
def test_every_scheme_passes_the_audit_at_negative_prices_and_changes_behaviour(run):
    keys = HOURLY | {"days": 3, "dso.access": "none", "prices.day_ahead": [60, 0, -40, -5, 150, 90]}
    keys["incentives.last_gate"] = "day_ahead"  # members who restate until real time track alike under every scheme
    errors_mwh = {}
    for name in ("retail", *(each for each in SCHEMES.names() if SCHEMES.get(each).has_members)):
        results = run(fm.load("three_vpps", keys | {"incentives.scheme": name}))
        audit(results)
        assert np.isfinite(results.members.select_dtypes("number")).all(axis=None)
        paid = results.members.groupby("agent").payment.sum()
        assert [received(results, member) for member in paid.index] == pytest.approx(paid.tolist())
        if name in ("retail", "cost_causation", "shapley", "nucleolus"):
            assert results.metrics["budget_balance"] == pytest.approx(0, abs=1e-6)
        errors_mwh[name] = results.metrics["tracking_error_mwh"]
    assert len({round(error, 4) for error in errors_mwh.values()}) == len(errors_mwh)
    assert errors_mwh["pricing_function"] < errors_mwh["pass_through"] < errors_mwh["fixed_fee"]


@pytest.mark.slow
def test_the_papers_cases(run):
    names = ("no_vpp", "case_1", "case_2", "case_3_1", "case_3_2")
    scenarios = [fm.load("pricing_function", {"variant": [name, "limits"]}) for name in names]
    retail, one, two, three_one, three_two = map(run, scenarios)
    for passed, priced in ((one, two), (three_one, three_two)):
        pd.testing.assert_frame_equal(passed.meter, priced.meter)
        assert passed.metrics["vpp_margin_on_members"] == pytest.approx(0, abs=1e-9)
        assert priced.metrics["vpp_margin_on_members"] == pytest.approx(priced.metrics["member_penalties"])
        assert priced.metrics["member_penalties"] > 1
    for kind in ("microgrid", "ev_aggregator", "dr_aggregator"):
        assert all(case.metrics[f"{kind}_cost"] < retail.metrics[f"{kind}_cost"] for case in (one, two, three_two))
    assert three_two.metrics["microgrid_tracking_error_mwh"] < two.metrics["microgrid_tracking_error_mwh"]
    assert (three_two.iterations.groupby("iteration").error_change.max() < 0.001).tolist()[-2:] == [False, True]


def test_a_network_tariff_does_not_drive_a_member_out(run):
    """The VPP saves it 96 a day. The tariff of 120 is due at retail too."""
    incentives = {"scheme": "pass_through", "leave_after_days": 1}
    results = run(certain(100, microgrid(HOME), days=3, incentives=incentives, market__tariff={"import_price": 50}))
    assert results.members.in_vpp.tolist() == [True] * 3
