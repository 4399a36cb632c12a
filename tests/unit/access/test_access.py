"""Network access in a run. Most cases have two plants behind one weak line, so that the answers are known by hand."""

import numpy as np
import pandapower as pp
import pytest
from audit import assert_same_tables, audit
from cases import HOURLY, NO_SPREADS, certain, power_mw, write_series

import feedermarket as fm
from feedermarket.results.access import by_connection, by_vpp, over_time, violations
from feedermarket.studies.access import compare_fairness, inflate_requests


@pytest.fixture(scope="module")
def weak_line(tmp_path_factory):
    """Bus 1 has a line of 1 MVA to the grid, and almost no losses."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 1e-3, 1e-3, 0, 1 / (20 * 3**0.5))
    path = tmp_path_factory.mktemp("network") / "weak_line.json"
    pp.to_json(net, str(path))
    return str(path)


@pytest.fixture
def two_plants(weak_line):
    """1.5 MW of PV, and a 0.5 MW engine that costs 30, at a price of 50."""

    def make(access, more=(), profile="flat", prices=50, **overrides):
        solar = {"kind": "pv", "name": "solar", "bus": 1, "rating_mw": 1.5, "profile": profile}
        engine = {"kind": "generator", "name": "engine", "bus": 1, "rating_mw": 0.5, "marginal_cost": 30}
        vpps = [{"name": "sun", "assets": [solar, *more]}, {"name": "gas", "assets": [engine]}]
        basics = {"network__source": weak_line, "market__spreads": NO_SPREADS, "dso__loading_margin_percent": 0}
        return certain(prices, vpps, dso__access=access, **basics, **overrides)

    return make


def paid(results, payer, payee, item):
    rows = results.ledger.query("item == @item and payer == @payer and payee == @payee")
    return rows.amount.sum() / 24


@pytest.mark.slow
@pytest.mark.parametrize(
    ("access", "settings", "solar_mw", "engine_mw"),
    [
        ("envelopes", {"dso__rule": "equal", "dso__weights": "size"}, 0.75, 0.25),
        ("envelopes", {"dso__rule": "nash", "dso__weights": "emissions"}, 8 / 9, 1 / 9),
        ("envelopes", {"dso__rule": "equal", "dso__connections": [{"agent": "sun", "weight": 4}]}, 0.8, 0.2),
        ("static", {"dso__connections": [{"agent": "gas", "export_limit_mw": 0.1}]}, 0.9, 0.1),
    ],
)
def test_weights_and_stated_limits(two_plants, run, access, settings, solar_mw, engine_mw):
    results = run(two_plants(access, **settings))
    assert power_mw(results, "solar") == pytest.approx(solar_mw, abs=1e-3)
    assert power_mw(results, "engine") == pytest.approx(engine_mw, abs=1e-3)


def test_memory_makes_max_export_take_turns_and_the_measures_add_up(two_plants, run):
    results = run(two_plants("envelopes", dso__rule="max_export", dso__memory=5))
    connections = by_connection(results).set_index("agent")
    assert (connections.granted_export_mwh / connections.requested_export_mwh).tolist() == pytest.approx(
        [0.5] * 2, abs=0.03
    )
    assert over_time(results).worst_grant_share.max() < 0.34
    assert results.metrics["grant_jain_index"] > 0.99
    assert results.metrics["refused_export_mwh"] == pytest.approx(24, abs=0.01)
    assert connections.curtailed_mwh["sun"] == pytest.approx(36 - connections.injected_mwh["sun"])
    assert by_vpp(results).net_revenue.tolist() == pytest.approx(connections.injected_mwh * [20, 50])


def test_violations_are_measured_where_nothing_prevents_them(two_plants, run):
    results = run(two_plants("none", dso__emergency_curtailment=False))
    (spell,) = violations(results).itertuples()
    assert (spell.element, spell.minutes, spell.worst) == ("line_0", 1440, pytest.approx(100, abs=0.01))
    assert results.metrics["violation_hours"] == 24


@pytest.mark.slow
@pytest.mark.parametrize("power_flow", ["ac", pytest.param("dc", marks=pytest.mark.slow)])
def test_the_price_behind_a_full_line_falls_to_the_marginal_plant_and_the_dso_keeps_the_rent(
    two_plants, run, power_flow
):
    results = run(two_plants("nodal_prices", dso__power_flow=power_flow))
    audit(results)
    behind = results.table("nodal_prices").query("market == 'day_ahead' and bus == 1")
    parts = behind[["price", "energy", "losses", "congestion", "voltage"]].to_numpy()
    assert parts == pytest.approx(np.tile([0, 50, 0, -50, 0], (24, 1)), abs=0.01)
    assert paid(results, "dmo", "dso", "network_surplus") == pytest.approx(50, abs=0.05)
    assert power_mw(results, "solar") == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
def test_redispatch_takes_the_dearest_plant_first_and_leaves_each_as_well_off(two_plants, run):
    results = run(two_plants("flexibility_market"))
    audit(results)
    assert power_mw(results, "engine") == pytest.approx(0, abs=1e-6)
    assert paid(results, "dso", "gas", "redispatch") == pytest.approx(0.5 * 20, abs=0.05)
    assert paid(results, "dso", "sun", "redispatch") == pytest.approx(0.5 * 50, abs=0.05)
    assert results.metrics["emergency_curtailed_mwh"] < 1e-3


def test_the_central_plan_stores_what_the_line_cannot_carry(two_plants, run, tmp_path):
    """Sun from 10:00 to 14:00 is 2 MWh too much. Stored, it later replaces the engine or sells at 50."""
    sun = write_series(tmp_path / "sun.csv", "2025-02-20", np.tile(np.isin(np.arange(24), range(10, 14)), 20) * 1.0)
    store = {"kind": "battery", "name": "store", "bus": 1, "power_mw": 0.5, "capacity_mwh": 2, "wear_cost": 1}
    store |= {"charge_efficiency": 1, "discharge_efficiency": 1, "initial_soc": 1}
    profiles = {"sun": {"series": {"file": sun}}}
    results = run(two_plants("integrated", [store], "sun", profiles=profiles))
    audit(results)
    assert results.metrics["curtailed_mwh"] == pytest.approx(0, abs=0.01)
    assert power_mw(results, "store")[10:14] == pytest.approx(-0.5, abs=0.005)
    assert power_mw(results, "engine").sum() == pytest.approx(10, abs=0.01)


def test_a_firm_envelope_that_is_cut_is_paid_for(two_plants, run, monkeypatch):
    step = fm.Simulation.step

    def derate(simulation):
        if simulation.interval == 12:
            simulation.dso.access._rating_mva[0] = 0.5
        step(simulation)

    monkeypatch.setattr(fm.Simulation, "step", derate)
    results = run(two_plants("envelopes", dso__firm=True))
    assert power_mw(results, "solar") == pytest.approx([0.75] * 12 + [0.5] * 12, abs=1e-3)
    assert results.metrics["firm_access_cost"] == pytest.approx(12 * 0.25 * 50, abs=0.1)


@pytest.mark.slow
def test_inflating_a_request_pays_under_proportional_and_not_under_equal(two_plants, tmp_path):
    """Asking for 1.5 MW in place of 0.5 lifts the engine from 0.25 MW to 0.5, at a margin of 20."""
    table = inflate_requests(two_plants("envelopes"), "gas", [3], ["proportional", "equal"], out=tmp_path / "study")
    assert table.own_gain.tolist() == pytest.approx([24 * 0.25 * 20, 0], abs=0.2)
    assert table.others_loss.tolist() == pytest.approx([24 * 0.25 * 50, 0], abs=0.5)


@pytest.mark.slow
def test_the_welfare_lost_is_the_fuel_that_the_central_optimum_saves(two_plants, tmp_path):
    table = compare_fairness(two_plants("envelopes"), rules=["equal"], out=tmp_path / "study")
    assert table.rule.tolist() == ["equal", "integrated"]
    assert table.welfare_lost.tolist() == pytest.approx([24 * 0.5 * 30, 0], abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dso.tap_changers": [3]}, "no transformer 3"),
        ({"dso.request_factors": {"blu": 2}}, "did you mean 'blue'"),
        ({"dso.soft_open_points": [{"from_bus": 18, "to_bus": 99, "rating_mva": 1}]}, "bus 99 is not in the network"),
        ({"dso.access": "flexibility_market", "market.pricing": "pay_as_bid"}, "`pay_as_bid` cannot be combined"),
        ({"dso.power_flow": "dc", "dso.reactive_control": True}, "needs `power_flow: ac`"),
    ],
)
def test_bad_settings_are_refused_by_name(changes, message):
    with pytest.raises(fm.InputError, match=message):
        fm.load("three_feeders", changes)


def test_a_power_flow_that_diverges_is_reported_with_its_interval(run):
    with pytest.raises(fm.InputError, match="diverges at 2025-03-03T00:00Z"):
        run(certain(50, [], network__load_scale=10, network__load_profile="flat", dso__access="nodal_prices"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "access",
    ["envelopes", *(pytest.param(name, marks=pytest.mark.slow) for name in ("nodal_prices", "flexibility_market"))],
)
@pytest.mark.parametrize(
    "control",
    [
        {"dso.reactive_control": True, "variant": "soft_open_point"},
        pytest.param({"dso.tap_changers": [0]}, marks=pytest.mark.slow),
    ],
)
def test_controls_fill_the_transformer_and_reach_the_meter(run, access, control):
    results = run(fm.load("three_feeders", {"dso.access": access, **control}))
    audit(results)
    assert results.metrics["max_loading_percent"] == pytest.approx(99.9, abs=0.3)
    assert results.metrics["violation_hours"] == results.metrics["emergency_curtailed_mwh"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("access", ["envelopes", "integrated"])
def test_a_resumed_run_equals_an_unbroken_one(access, tmp_path):
    link = {"from_bus": 17, "to_bus": 21, "rating_mva": 0.2}
    dso = {"dso.access": access, "dso.memory": 2, "dso.firm": True, "dso.soft_open_points": [link]}
    scenario = fm.load("three_vpps", HOURLY | dso | {"days": 2})
    whole = fm.run(scenario, tmp_path / "whole", report=False)
    audit(whole)

    def interrupt(done, total):
        if done == 30:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fm.run(scenario, tmp_path / "broken", report=False, progress=interrupt)
    assert_same_tables(whole, fm.run(scenario, tmp_path / "broken", report=False, resume=True))
    assert not [warning for warning in whole.summary["warnings"] if "checkpoint" in warning]


@pytest.mark.slow
def test_findings_of_the_thesis_on_the_stand_in_network(tmp_path):
    vary = {"dso.reactive_control": [False, True]}
    table = compare_fairness("three_feeders", vary, ["max_export", "equal_strict"], out=tmp_path / "study")
    active, reactive = (table.iloc[rows].set_index("rule") for rows in (slice(3), slice(3, 6)))
    assert active.worst_share["max_export"] == pytest.approx(0, abs=1e-3)
    assert reactive.export_mwh["max_export"] > 1.3 * active.export_mwh["max_export"]
    assert (table.welfare_lost >= 0).all()


@pytest.mark.slow
def test_five_minutes_of_revenue_in_the_thesis(run):
    """Table 4.10: blue's 1 MW of solar, and orange's 0.5 MW of solar with 1 MW of diesel."""
    revenue = by_vpp(run(fm.load("three_feeders", {"variant": "looped", "dso.rule": "max_export"}))).set_index("vpp")
    assert (revenue.net_revenue[["blue", "orange"]] / 288).tolist() == pytest.approx([41.67, 30.83], abs=0.005)


def test_a_member_that_spans_two_prices_is_told_which_it_gets(two_plants):
    homes = [{"kind": "load", "name": f"home_{bus}", "bus": bus, "peak_mw": 0.1} for bus in (0, 1)]
    member = {"vpps__0__members": [{"name": "spread", "kind": "microgrid", "assets": homes}]}
    with pytest.warns(fm.RunWarning, match="spread has devices at buses with different prices.*bus 0"):
        fm.Simulation(two_plants("nodal_prices", **member))
    assert not any("spread" in text for text in fm.Simulation(two_plants("envelopes", **member)).record.warnings)
