"""When members talk to their VPP, restate, pay for forecasts and try tricks, against answers worked out by hand."""

import numpy as np
import pytest
from audit import audit
from one_line import behind_a_line, device

from feedermarket.results.metrics.members import member_totals

LOAD = device("load", peak_mw=1, profile="demand", power_factor=1)
BATTERY = device("battery", power_mw=0.5, capacity_mwh=2, wear_cost=2)
TOO_LOW = {"series": 1.0, "forecast": {"method": "given", "series": 0.9}}


def noisy(error_share=0.2, hours=4):
    return {"series": 1.0, "forecast": {"method": "noisy", "error_share": error_share, "correlation_hours": hours}}


@pytest.fixture
def member(run, tmp_path):
    """One member at the default spreads, which at a price of 100 are 4 intraday, 8 in real time and 25 as imbalance."""

    def simulate(demand, assets=(LOAD,), own=(), gate="day_ahead", scheme="pass_through", **keys):
        members = [{"name": "member", "kind": "microgrid", "assets": list(assets), **dict(own)}]
        keys = {"prices__day_ahead": 100, "dso__access": "none", "profiles__demand": demand} | keys
        keys |= {"incentives__last_gate": gate, "incentives__scheme": scheme}
        return run(behind_a_line(tmp_path, {"vpp": {"members": members}}, spreads=True, **keys))

    return simulate


def imbalance_mwh(results):
    """The VPP's, by hour: its meter less its trades."""
    trades = results.trades.query("agent == 'vpp' and market != 'imbalance'").groupby("time").volume_mwh.sum()
    return results.meter.query("agent == 'member'").groupby("time").p_mw.sum().sub(trades, fill_value=0).to_numpy()


def test_after_the_last_gate_the_vpp_learns_of_a_lasting_error_from_the_meter_alone(member):
    """It sees the first hour's miss after that hour, and that misses last after the second."""
    results = member(TOO_LOW)
    assert imbalance_mwh(results) == pytest.approx([-0.1, -0.1] + [0] * 22, abs=1e-9)
    assert (results.member_periods.instructed_mwh == 0).all()
    assert results.members.tracking_error_mwh.sum() == pytest.approx(2.4)
    audit(results)


@pytest.mark.slow
def test_a_member_is_not_moved_after_its_last_gate(member):
    """A dip that is known only intraday is not worth the imbalance spread, but is worth the intraday one."""
    dip, keys = [100] * 15 + [82] + [100] * 8, {"prices__forecast": {"method": "history"}}
    keys |= {"prices__intraday": dip, "prices__real_time": dip}
    early, late = (member(TOO_LOW, [BATTERY], gate=gate, **keys).member_periods for gate in ("day_ahead", "intraday"))
    assert (early.instructed_mwh == 0).all()
    assert (early.meter_mwh[15], late.meter_mwh[15], late.instructed_mwh[15]) == pytest.approx((0, -0.5, -0.5))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gate", "scheme", "surprise_mwh"),
    [("day_ahead", "fixed_fee", -0.5), ("day_ahead", "pass_through", 0), ("real_time", "fixed_fee", 0)],
)
def test_a_scheme_changes_the_vpps_real_imbalance_only_under_an_early_gate(member, gate, scheme, surprise_mwh):
    """Charging in a real-time dip pays unless the member bears the imbalance spread, and is no surprise if it talks."""
    results = member(TOO_LOW, [BATTERY], gate=gate, scheme=scheme, prices__real_time=[100] * 15 + [82] + [100] * 8)
    assert imbalance_mwh(results)[15] == pytest.approx(surprise_mwh, abs=1e-9)
    assert surprise_mwh or imbalance_mwh(results) == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "imbalance_share", "restates"),
    [("pass_through", 0.25, True), ("pass_through", 0.03, False), ("fixed_fee", 0.25, False)],
)
def test_a_member_restates_intraday_only_where_deviating_costs_more(member, scheme, imbalance_share, restates):
    spread = {"share": imbalance_share, "minimum": 0}
    results = member(noisy(hours=24), gate="intraday", scheme=scheme, market__spreads__imbalance=spread)
    assert (results.member_periods.instructed_mwh.abs().sum() > 1e-9) == restates


@pytest.mark.slow
def test_effort_follows_the_formula_and_is_a_real_cost(member):
    """Errors would cost K = 24·25·0.2·√(2/π) a day. With c = K/9, the least of c·e + K/(1 + e) is at e = 2."""
    error_cost, days = 24 * 25 * 0.2 * np.sqrt(2 / np.pi), 4
    demand, own = noisy(hours=0.1), {"forecast_effort_cost": error_cost / 9}
    bears, shielded = (member(demand, own=own, scheme=name, days=days) for name in ("pass_through", "fixed_fee"))
    effort = bears.members.forecast_effort.to_numpy()
    assert effort == pytest.approx(2, abs=0.12)
    assert (shielded.members.forecast_effort == 0).all()
    assert 25 * shielded.members.tracking_error_mwh.mean() == pytest.approx(error_cost, rel=0.15)
    assert bears.members.tracking_error_mwh.to_numpy() == pytest.approx(
        shielded.members.tracking_error_mwh.to_numpy() / (1 + effort)
    )
    assert bears.metrics["device_cost"] == pytest.approx(error_cost / 9 * effort.sum())
    audit(bears)


@pytest.mark.slow
def test_a_member_that_can_restate_pays_only_for_the_error_that_is_left(member):
    """On the third day, K has fallen by the share of the first day's error that was still there in real time."""
    error_cost = 24 * 25 * 0.2 * np.sqrt(2 / np.pi)
    late, early = (member(noisy(), gate=gate).metrics["tracking_error_mwh"] for gate in ("real_time", "day_ahead"))
    results = member(noisy(), own={"forecast_effort_cost": error_cost / 100}, gate="real_time", days=3)
    assert late < 0.9 * early
    assert 1 + results.members.forecast_effort.iloc[-1] == pytest.approx(10 * np.sqrt(late / early), rel=0.03)


def test_one_members_effort_does_not_improve_anothers_forecast(run, tmp_path):
    def errors_mwh(**own):
        members = [{"name": name, "kind": "microgrid", "assets": [LOAD]} for name in "ab"]
        keys = {"profiles__demand": noisy(), "incentives__last_gate": "day_ahead", "dso__access": "none"}
        vpp = {"members": [members[0] | own, members[1]]}
        return run(behind_a_line(tmp_path, {"vpp": vpp}, spreads=True, **keys)).members.tracking_error_mwh.tolist()

    (first, second), (first_before, second_before) = errors_mwh(forecast_effort_cost=1), errors_mwh()
    assert (first < first_before / 2, second) == (True, pytest.approx(second_before))


@pytest.mark.slow
@pytest.mark.parametrize("restating", [True, False])
def test_relabelling_a_deviation_gains_nothing_over_restating_it(member, restating):
    keys = {"gate": "real_time", "incentives__restating": restating}
    honest, lying = (member(noisy(), own={"relabels_deviations": lies}, **keys) for lies in (False, True))
    gain = (member_totals(lying).surplus - member_totals(honest).surplus).item()
    assert gain == pytest.approx(0, abs=1e-6) if restating else gain > 10
    assert lying.members.tracking_error_mwh.sum() == pytest.approx(lying.members.surprise_mwh.sum())


@pytest.mark.slow
@pytest.mark.parametrize(("gate", "share_paid"), [("real_time", 1), ("day_ahead", 0.75)])
def test_an_inflated_baseline_is_bought_ahead_and_sold_back_at_a_loss(member, gate, share_paid):
    honest, lying = (member({"series": 1.0}, own={"baseline_inflation": share}, gate=gate) for share in (0, 0.25))
    periods = lying.member_periods
    assert (periods.award_mwh.to_numpy(), periods.meter_mwh.to_numpy()) == (pytest.approx(-1.25), pytest.approx(-1))
    gain = (member_totals(lying).surplus - member_totals(honest).surplus).item()
    real_time = lying.prices.query("market == 'real_time' and location == 'feeder'").price
    assert gain == pytest.approx(0.25 * (share_paid * real_time - 101).sum())
    assert gain < -50
    audit(lying)


@pytest.mark.slow
def test_under_nodal_prices_a_member_gains_nothing_by_hiding_its_output_behind_a_full_line(run, tmp_path):
    """A neighbour's curtailed PV makes the bus's price zero, while the interface's is 100."""
    members = [{"name": "member", "kind": "microgrid", "assets": [LOAD], "baseline_inflation": 0.25}]
    owners = {"vpp": {"members": members}, "farm": [device("pv", rating_mw=3, profile="flat")]}
    keys = {"prices__day_ahead": 100, "profiles__demand": {"series": 1.0}, "incentives__last_gate": "day_ahead"}
    results = run(behind_a_line(tmp_path, owners, 1, dso__access="nodal_prices", **keys))
    periods = results.member_periods
    assert (periods.meter_mwh - periods.award_mwh).to_numpy() == pytest.approx(0.25)
    assert results.members.payment.sum() == pytest.approx(0, abs=1)
    assert results.accounts.query("vpp == 'vpp'").own_assets.sum() == pytest.approx(0, abs=1)
    audit(results)


@pytest.mark.slow
@pytest.mark.parametrize("peak_mw", [0.0005, 0.5])
def test_a_17_percent_error_is_17_percent_at_any_size(member, peak_mw):
    demand = {"series": 1.17, "forecast": {"method": "given", "series": 1.0}}
    results = member(demand, [LOAD | {"peak_mw": peak_mw}], scheme="pricing_function", days=3)
    assert results.members.error_rate.tolist() == pytest.approx([0.17] * 3)
    assert results.members.penalty.iloc[-1] == pytest.approx(0.17 * 40 * 24 * peak_mw)


def test_the_default_fee_is_a_twentieth_of_the_first_days_retail_margin(member):
    results = member({"series": 1.0}, [LOAD | {"peak_mw": 0.001}], scheme="fixed_fee")
    assert results.ledger.query("item == 'member_fee'").amount.sum() == pytest.approx(0.05 * 0.024 * 40)
