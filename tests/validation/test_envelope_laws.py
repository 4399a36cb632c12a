"""Envelopes shared by plan, and limits at the meter, against hand calculations."""

import numpy as np
import pytest
from audit import audit
from cases import power_mw
from one_line import PRICES, SUN, behind_a_line, device
from scipy.optimize import linprog

import feedermarket as fm

PV = device("pv", rating_mw=3, profile="sun")
IDLE_ENGINE = device("generator", "engine", rating_mw=3, marginal_cost=500)
HOUSE = device("load", "house", peak_mw=1, profile="flat", power_factor=1)
OTHER_RULES = ["max_export", "equal", "equal_strict", "equal_curtailment", "max_min", "nash"]


def largest_first(headroom):
    rank = (-headroom.request_mw).argsort(kind="stable").argsort()
    return headroom.furthest_along((rank < np.arange(len(rank) + 1)[:, None]) * headroom.request_mw)


@pytest.fixture
def run(tmp_path_factory):
    def run_behind_a_line(owners, line_mva=300, report=False, **overrides):
        folder = tmp_path_factory.mktemp("line")
        return fm.run(behind_a_line(folder, owners, line_mva, **overrides), folder / "run", report=report)

    return run_behind_a_line


@pytest.fixture
def cut_at_noon(monkeypatch):
    """From noon the DSO lets the PV give 1.5 MW, so that its site's limit falls from 2 MW to 0.5."""
    step = fm.Simulation.step

    def derate(simulation):
        if simulation.interval == 12:
            simulation.dso.access._rating_mva[0] = 1.5
        step(simulation)

    monkeypatch.setattr(fm.Simulation, "step", derate)


def in_force(results, agent):
    rows = results.envelopes.query("agent == @agent").sort_values("issued", kind="stable")
    return rows.drop_duplicates("time", keep="last").sort_values("time")


@pytest.mark.slow
@pytest.mark.parametrize(
    "rule",
    ["proportional", f"{__name__}:largest_first", *(pytest.param(r, marks=pytest.mark.slow) for r in OTHER_RULES)],
)
def test_an_engine_that_stays_idle_harms_nobody(run, rule):
    results = run({"a": [PV], "b": [IDLE_ENGINE]}, 2, dso__rule=rule)
    alone = np.minimum(3 * SUN, 2) @ PRICES
    assert alone == pytest.approx(1081, abs=0.5)
    assert results.metrics["welfare"] == pytest.approx(alone, rel=1e-3)
    assert results.metrics["unused_export_share"] == pytest.approx(0, abs=1e-3)


@pytest.mark.slow
def test_shared_by_capability_the_idle_engine_wastes_its_part(run):
    results = run({"a": [PV], "b": [IDLE_ENGINE]}, 2, dso__requests="capability", report=True)
    pv_mw = 2 * SUN / (SUN + 1)
    assert results.metrics["welfare"] == pytest.approx(pv_mw @ PRICES, rel=1e-3)
    assert results.metrics["unused_export_share"] == pytest.approx(1 - pv_mw.sum() / 48, abs=1e-3)
    assert f"{1 - pv_mw.sum() / 48:.1%} of the export limits went" in (results.folder / "report.html").read_text("utf8")


@pytest.mark.slow
def test_an_engine_shares_the_line_when_it_means_to_run_and_gets_what_is_left_otherwise(run):
    results = run({"a": [PV], "b": [IDLE_ENGINE | {"marginal_cost": 80}]}, 2)
    share = np.minimum(2 / np.maximum(3 * SUN + 3 * (PRICES > 80), 1e-9), 1)
    assert power_mw(results, "pv") == pytest.approx(3 * SUN * share, abs=2e-3)
    assert power_mw(results, "engine") == pytest.approx(3 * (PRICES > 80) * share, abs=2e-3)
    assert in_force(results, "b").export_mw.to_numpy() == pytest.approx(2 - 3 * SUN * share, abs=2e-3)
    audit(results)


@pytest.mark.slow
def test_reserve_that_is_held_counts_as_planned_use(run):
    up = {"name": "up", "direction": "up", "need_mw": 0.5, "upstream_price": 12}
    results = run({"a": [PV], "b": [IDLE_ENGINE]}, 2, reserves={"products": [up], "activation_share": 0})
    first = results.envelopes.query("agent == 'b'").sort_values(["issued", "time"]).head(24)
    assert first.requested_export_mw.to_numpy() == pytest.approx(0.5)
    assert first.export_mw.iloc[12] == pytest.approx(0.5 * 2 / 3.5, abs=2e-3)
    held_mw = results.reserves.query("agent == 'b'").held_mw.to_numpy()
    assert held_mw[12] == pytest.approx(0.5 * 2 / 3.5, abs=2e-3)
    assert (in_force(results, "b").requested_export_mw.to_numpy() >= held_mw - 1e-6).all()


@pytest.mark.slow
def test_an_idle_engine_takes_nothing_from_a_battery_that_must_turn_to_its_second_best_hours(run):
    battery = device("battery", power_mw=1, capacity_mwh=3, wear_cost=10)
    alone, beside = (run({"a": [battery]} | more, 0.5).metrics["welfare"] for more in ({}, {"b": [IDLE_ENGINE]}))
    assert beside == pytest.approx(alone, rel=1e-3)


@pytest.mark.slow
def test_a_battery_with_nothing_to_gain_asks_for_nothing(run):
    battery = device("battery", power_mw=2, capacity_mwh=4, wear_cost=0, charge_efficiency=1, discharge_efficiency=1)
    results = run({"a": [PV], "b": [battery]}, 2, prices__day_ahead=50)
    assert power_mw(results, "pv") == pytest.approx(np.minimum(3 * SUN, 2), abs=2e-3)


@pytest.mark.slow
def test_a_battery_soaks_up_the_pv_that_its_envelope_refuses(run):
    efficiencies = {"charge_efficiency": 1, "discharge_efficiency": 1}
    battery = device("battery", power_mw=1, capacity_mwh=3, wear_cost=10, min_soc=0, max_soc=1, **efficiencies)
    results = run({"a": [PV, battery], "b": [IDLE_ENGINE]}, 1.5)
    stored_mwh = results.meter.query("asset == 'battery'").energy_mwh.to_numpy()
    opening_mwh, hours = stored_mwh[0] + power_mw(results, "battery")[0], np.eye(24)
    # PV, charge and discharge by hour, ending as the run did.
    net, gain = np.hstack([hours, -hours, hours]), np.tri(24) @ np.hstack([0 * hours, hours, -hours])
    best = linprog(
        np.repeat([0, 0, 10], 24) - PRICES @ net,
        np.vstack([net, -net, gain, -gain]),
        np.repeat([1.5, 1.5, 3 - opening_mwh, opening_mwh], 24),
        gain[-1:],
        [stored_mwh[-1] - opening_mwh],
        [(0, mw) for mw in [*3 * SUN, *[1] * 48]],
    )
    battery_mw = power_mw(results, "battery")
    profit = (power_mw(results, "pv") + battery_mw) @ PRICES - 10 * battery_mw.clip(0).sum()
    assert profit == pytest.approx(-best.fun, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("limit", "used_kwh"), [("site", 28.25), ("devices", 0)])
def test_a_home_may_use_its_own_pv_under_an_export_limit_of_zero(run, limit, used_kwh):
    home = [PV | {"rating_mw": 0.005}, HOUSE | {"peak_mw": 0.003}]
    stated = [{"agent": "a", "export_limit_mw": 0}]
    results = run({"a": home}, dso__access="static", dso__connections=stated, dso__limit=limit)
    assert np.minimum(5 * SUN, 3).sum() == pytest.approx(28.25)
    assert 1000 * power_mw(results, "pv").sum() == pytest.approx(used_kwh, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("access", "rule"), [("envelopes", "equal"), ("envelopes", "nash"), ("static", "equal")])
def test_equal_limits_are_equal_at_the_meter(run, access, rule):
    flat = PV | {"profile": "flat"}
    results = run({"a": [flat, HOUSE], "b": [flat | {"name": "other"}]}, 2, dso__rule=rule, dso__access=access)
    assert in_force(results, "a").export_mw.to_numpy() == pytest.approx(1, abs=2e-3)
    assert power_mw(results, "pv") == pytest.approx(2, abs=2e-3)
    assert power_mw(results, "other") == pytest.approx(1, abs=2e-3)


@pytest.mark.slow
def test_inflexible_load_is_served_beyond_an_import_limit_and_a_battery_gives_way(run):
    battery, load_mw = device("battery", power_mw=1, capacity_mwh=3), 1.2 * SUN
    site = [battery, HOUSE | {"peak_mw": 1.2, "profile": "sun"}]
    results = run({"a": site}, dso__access="static", dso__connections=[{"agent": "a", "import_limit_mw": 0.5}])
    assert power_mw(results, "house") == pytest.approx(-load_mw)
    assert (-power_mw(results, "battery") <= np.maximum(0.5 - load_mw, 0) + 1e-9).all()
    assert power_mw(results, "battery").min() == pytest.approx(-0.5)


@pytest.mark.slow
def test_a_members_meter_holds_its_limit_whatever_its_load_turns_out_to_be(run):
    member = {"name": "home", "kind": "microgrid", "assets": [PV | {"profile": "flat"}, HOUSE | {"profile": "demand"}]}
    noisy = {"series": 1, "forecast": {"method": "noisy", "error_share": 0.2}}
    stated = [{"agent": "home", "export_limit_mw": 0.5}]
    results = run({"a": {"members": [member]}}, dso__access="static", dso__connections=stated, profiles__demand=noisy)
    assert results.meter.query("agent == 'home'").groupby("time").p_mw.sum().max() == pytest.approx(0.5)
    audit(results)


@pytest.mark.slow
def test_a_wrong_forecast_of_load_clips_nothing_on_a_free_network(run):
    noisy = {"series": 1, "forecast": {"method": "noisy", "error_share": 0.1}}
    results = run({"a": [PV, HOUSE | {"profile": "demand"}]}, profiles__demand=noisy, dso__request_quantile=0.9999)
    assert power_mw(results, "pv") == pytest.approx(3 * SUN)


def test_firm_access_pays_for_the_export_that_a_site_loses_and_not_for_its_own_use(run, cut_at_noon):
    results = run({"a": [PV | {"profile": "flat"}, HOUSE]}, dso__firm=True)
    assert power_mw(results, "pv") == pytest.approx([3] * 12 + [1.5] * 12)
    assert results.metrics["firm_access_cost"] == pytest.approx(1.5 * PRICES[12:].sum())


def test_a_member_is_not_blamed_for_the_export_that_a_refresh_takes_from_its_site(run, cut_at_noon):
    member = {"name": "home", "kind": "microgrid", "assets": [PV | {"profile": "flat"}, HOUSE]}
    results = run({"a": {"members": [member]}}, incentives__restating=False)
    assert power_mw(results, "pv") == pytest.approx([3] * 12 + [1.5] * 12)
    assert results.metrics["tracking_error_mwh"] == pytest.approx(0, abs=1e-9)
