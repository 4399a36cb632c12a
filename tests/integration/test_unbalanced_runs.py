"""Whole runs on unbalanced networks. The audit replays each in OpenDSS, or in pandapower."""

import numpy as np
import pandapower as pp
import pytest
from audit import assert_same_tables, audit
from cases import HOURLY, published, stop_after
from opendss import OpenDss, street, written
from scipy.optimize import minimize

import feedermarket as fm
from feedermarket.core.errors import InputError
from feedermarket.grid.envelopes.fairness import RULES
from feedermarket.results.access import violations
from feedermarket.results.report.street import street_views
from feedermarket.results.report.timeline import Timeline

pytest.importorskip("dss")

ROOFS = [
    {"kind": "pv", "name": f"pv{n}", "customer": f"Home{n}", "rating_mw": 0.03, "profile": "pv_1"} for n in (1, 4, 5, 6)
]
BATTERIES = [
    {"kind": "battery", "name": "single", "bus": "p3", "phase": 2, "power_mw": 0.005, "capacity_mwh": 0.01},
    {"kind": "battery", "name": "triple", "bus": "P2", "power_mw": 0.006, "capacity_mwh": 0.01},
]


def scenario(source, assets=(*ROOFS, *BATTERIES), **overrides):
    network = {"source": str(source), "vmin_volts": 216, "vmax_volts": 253}
    data = {"format": 1, "start": "2025-06-10", "network": network, "forecasts": {"method": "perfect"}}
    changes = {key.replace("__", "."): value for key, value in overrides.items()}
    return fm.load(data | {"vpps": [{"name": "street", "assets": list(assets)}]}, HOURLY | changes)


@pytest.fixture
def source(tmp_path):
    return written(tmp_path, street())


@pytest.mark.slow
def test_the_street_is_past_its_limit_unless_the_dso_curtails_and_it_cuts_no_more_than_needed(run, source):
    free = run(scenario(source, dso__access="none", dso__emergency_curtailment=False))
    assert free.customers.volts.max() > 258
    spells, too_high = (
        violations(free).query("element == 'bus_p4.1'"),
        free.customers.query("customer == 'home4' and volts > 253.023"),
    )
    assert spells.minutes.sum() == 60 * len(too_high) > 0
    held = run(scenario(source, dso__access="none"))
    audit(held)
    is_cut = held.interface.set_index("time").curtailed_mw > 0
    assert held.buses.groupby("time").vm_pu.max()[is_cut].to_numpy() * 230 == pytest.approx(253, abs=0.01)

    places = held.meter.query("agent == 'street'").drop_duplicates("asset").set_index("asset")
    assert places.loc["pv5", ["customer", "bus_name", "phase"]].tolist() == ["home5", "p5", 2]
    assert places.loc["single", ["bus_name", "phase"]].tolist() == ["p3", 2]
    assert places.loc["triple", ["customer", "phase"]].isna().all()

    peak = free.customers.loc[free.customers.volts.idxmax()]
    views = street_views(Timeline(free), peak.time)
    dots = next(trace for trace in views["Along the street"].data if trace.name == f"phase {peak.phase}")
    at = list(dots.text).index(peak.customer)
    assert (dots.x[at], dots.y[at]) == pytest.approx((90 * int(peak.customer[-1]), peak.volts))
    assert len(views["Map"].frames) == 24
    marker = next(trace.marker for trace in views["Map"].data if trace.text is not None)
    assert (marker.cmin, marker.cmax, max(marker.color)) == pytest.approx((216, 253, peak.volts))


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"dso__access": "envelopes"},
        {"dso__access": "nodal_prices"},
        *(
            pytest.param({"dso__access": name}, marks=pytest.mark.slow)
            for name in ("static", "flexibility_market", "integrated")
        ),
        *(pytest.param({"dso__rule": name}, marks=pytest.mark.slow) for name in RULES.names()),
        pytest.param({"dso__reactive_control": True}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_every_regime_and_rule_keeps_each_customer_inside_the_limits(run, source, keys):
    results = run(scenario(source, dso__emergency_curtailment=False, **keys))
    audit(results)
    assert results.customers.volts.between(216, 253.05).all()
    assert results.metrics["curtailed_mwh"] > 0
    assert results.metrics["export_mwh"] > 0
    assert results.metrics["max_loading_percent"] <= 100.05


@pytest.mark.slow
def test_nodal_prices_export_as_much_as_a_nonlinear_solver_finds_in_opendss(run, source):
    peer = OpenDss(source).solve("BatchEdit Load..* kw=1e-9 kvar=0")

    def solved(export_kw):
        edits = [f"Edit Load.{roof['customer']} kw={-kw} kvar=0" for roof, kw in zip(ROOFS, export_kw, strict=True)]
        return peer.solve(*edits)

    def room(export_kw):
        volts = np.concatenate([*solved(export_kw).customer_volts().values()])
        return np.concatenate([253 - volts, volts - 216, 100 - np.array([*peer.loading_percent().values()])])

    limits = {"bounds": [(1e-6, 30)] * 4, "constraints": {"type": "ineq", "fun": room}, "options": {"eps": 1e-2}}
    best = minimize(lambda export_kw: -1000 * solved(export_kw).export_mw, np.ones(4), method="SLSQP", **limits)
    assert best.success
    assert best.x.min() < 25
    keys = {"dso__voltage_margin_pu": 0, "dso__loading_margin_percent": 0, "network__load_scale": 0}
    keys |= {"dso__access": "nodal_prices", "prices": {"day_ahead": 80}}
    results = run(scenario(source, [roof | {"profile": "flat"} for roof in ROOFS], **keys))
    assert 1000 * results.interface.export_mw.to_numpy() == pytest.approx(-best.fun, rel=2e-3)


def test_inverters_that_follow_their_voltage_are_replayed(run, source):
    """Volt-watt leaves 20% at 260 V."""
    results = run(
        scenario(source, ROOFS, dso__access="none", dso__emergency_curtailment=False, dso__inverters="as4777")
    )
    audit(results)
    roofs = results.meter.query("agent == 'street'").merge(results.customers)
    assert (roofs.p_mw <= 0.03 * np.interp(roofs.volts, [253, 260], [1, 0.2]) + 1e-5).all()
    mvar = 0.03 * np.interp(roofs.volts, [207, 220, 240, 258], [0.44, 0, 0, -0.6])
    is_on = roofs.p_mw > 0
    assert roofs.q_mvar[is_on].to_numpy() == pytest.approx(mvar[is_on], abs=1e-5)
    assert roofs.q_mvar.min() < -0.005


def test_a_limit_on_unbalance_binds(run, source):
    keys = {"dso__access": "none", "network__vmax_volts": 290, "network__vmin_volts": 190}
    results = run(scenario(source, ROOFS[:2], network__max_unbalance_percent=1.5, **keys))
    assert results.unbalance.unbalance_percent.max() == pytest.approx(1.5, abs=1e-3)


@pytest.mark.slow
def test_shapes_regulators_and_an_outage_survive_a_stop(run, tmp_path):
    more = """
        New LoadShape.use npts=48 minterval=30 mult=[{}]
        BatchEdit Load..* daily=use
        New PVSystem.own phases=1 bus1=p2.2.4 kv=0.23 kva=3 pmpp=3
        New RegControl.r transformer=tx winding=2 vreg=236 band=2 ptratio=1 ctprim=50 r=6
    """.format(" ".join(map(str, np.arange(48) / 12)))
    outage = {"kind": "line_outage", "line": 4, "day": "2025-06-11", "at": "10:00", "minutes": 120}
    keys = {"days": 2, "events": [outage], "timezone": "Australia/Sydney", "dso__access": "none"}
    loaded = scenario(written(tmp_path, street(more=more)), ROOFS, **keys)
    whole = run(loaded)
    audit(whole)
    first_home = whole.meter.query("agent == 'retailer' and customer == 'home1'").p_mw.to_numpy()
    assert first_home == pytest.approx(np.tile(-0.0003 * (2 * np.arange(24) + 0.5) / 12, 2))
    assert whole.taps.position.nunique() > 2
    assert whole.customers.groupby("customer").size().tolist() == [48, 48, 48, 48, 46, 46]
    stop_after(loaded, tmp_path / "stopped", 1)
    assert (tmp_path / "stopped" / "checkpoint").is_dir()
    assert_same_tables(whole, fm.run(tmp_path / "stopped" / "scenario.yaml", tmp_path / "stopped", resume=True))


def test_a_table_of_assets_names_customers_buses_and_phases(source, tmp_path):
    table = written(tmp_path, "kind,customer,bus,phase,rating_kw\npv,HOME2,,,5\npv,,p2,b,5\npv,,p2,,5\n", "roofs.csv")
    loaded = scenario(source, [{"table": table, "defaults": {"profile": "pv_1"}}])
    named = loaded.network.sites().table(asset.bus for asset in loaded.vpps[0].assets)
    assert named.nodes.tolist() == ["2.4", "2.4", "1.4 2.4 3.4"]
    moved = fm.load(loaded, {"vpps.street.assets.pv_2.phase": 3})
    assert moved.network.sites().table([moved.vpps[0].assets[1].bus]).nodes[0] == "3.4"


@pytest.mark.parametrize(
    ("place", "cause"),
    [
        ({"customer": "hom3"}, "no customer 'hom3'; did you mean 'home3'"),
        ({"customer": "home3", "phase": 1}, "customer home3 has no phase 1; it has 3"),
        ({"customer": "home3", "bus": "p2"}, "customer home3 is at bus p3, not p2"),
        ({"bus": "p2", "phase": 4}, "bus p2 has no phase 4; it has 1, 2, 3"),
        ({"bus": "p2", "phase": "red"}, "unknown phase 'red'"),
        ({"bus": 2}, "no bus '2'"),
        ({"phase": 2}, "needs a `customer`, or a `bus`"),
    ],
)
def test_a_place_that_does_not_exist_is_named_before_the_run(source, place, cause):
    with pytest.raises(InputError, match=f"assets.0: .*{cause}"):
        scenario(source, [{"kind": "pv", "name": "pv", "rating_mw": 0.005, "profile": "pv_1", **place}])


def test_each_network_refuses_what_only_the_other_kind_has(source):
    with pytest.raises(InputError, match="`vmin_volts` needs an unbalanced network"):
        scenario("pandapower:case33bw", [])
    with pytest.raises(InputError, match="`customer` needs an unbalanced network"):
        scenario(source, ROOFS, network={"source": "pandapower:case33bw"})
    with pytest.raises(InputError, match="only regulators move taps"):
        scenario(source, dso__tap_changers=[0])
    with pytest.raises(InputError, match=r"dso\.power_flow.*balanced"):
        scenario(source, dso__access="nodal_prices", dso__power_flow="dc")


@pytest.mark.slow
def test_the_european_test_feeder_runs(run):
    loads = pp.networks.ieee_european_lv_asymmetric().asymmetric_load
    roofs = [ROOFS[0] | {"name": name, "customer": name} for name in loads.name[::4]]
    roofs.append({"kind": "pv", "name": "school", "bus": 300, "phase": "c", "rating_mw": 0.02, "profile": "pv_1"})
    results = run(scenario("pandapower:ieee_european_lv_asymmetric", roofs, network__vmax_volts=258))
    audit(results)
    assert 253 < results.customers.volts.max() < 258


@pytest.mark.slow
def test_a_day_on_lv28_follows_its_shapes(run):
    folder = published("networks/lv28")
    roofs = [ROOFS[0] | {"name": f"pv{n}", "customer": f"hv_f0_lv28_f0_c{n}"} for n in (2, 18, 23, 28)]
    results = run(scenario(folder / "Master.txt", roofs))
    audit(results)
    assert results.customers.customer.nunique() == 114
    assert any("invcontrol" in warning for warning in results.summary["warnings"])
    assert results.metrics["curtailed_mwh"] > 0


@pytest.mark.slow
def test_limits_at_the_meter_keep_a_street_safe_and_an_idle_engine_takes_nothing_from_it(run, source):
    load = {"kind": "load", "name": "oven", "customer": "Home4", "peak_mw": 0.004, "profile": "flat"}
    engine = {"kind": "generator", "name": "engine", "customer": "Home2", "rating_mw": 0.03, "marginal_cost": 5000}
    keys = {"dso__requests": "plan", "dso__limit": "site", "prices__day_ahead": 50}
    alone, beside = (run(scenario(source, [*ROOFS, load, *more], **keys)) for more in ([], [engine]))
    audit(beside)
    assert beside.metrics["emergency_curtailed_mwh"] == beside.metrics["violation_hours"] == 0
    assert alone.metrics["curtailed_mwh"] > 0
    assert beside.metrics["curtailed_mwh"] == pytest.approx(alone.metrics["curtailed_mwh"], rel=0.01)
