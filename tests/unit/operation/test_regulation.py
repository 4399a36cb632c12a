import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from audit import assert_same_tables, audit
from cases import HOURLY, certain, power_mw, published

import feedermarket as fm
from feedermarket.core.errors import InputError
from feedermarket.grid.formulations.redispatch import Redispatcher
from feedermarket.grid.io.from_pandapower import from_pandapower
from feedermarket.grid.limits import Limits
from feedermarket.grid.model import own_injection_mva
from feedermarket.grid.powerflow.balanced import BalancedModel
from feedermarket.markets.regulation import RegulationSettings, lag
from feedermarket.services.reserves.regulator import SlowUnits

SHORT_DAY = {"step_minutes": 30, "market.settlement_minutes": 30, "planning.real_time_minutes": 30}
SHORT_DAY |= {"reserves.regulation.windows": [{"start": "12:00", "end": "12:30"}], "dso.access": "none"}


def regulation(variant="normal", **settings):
    """The example on half-hour intervals, so that the paper's ten minutes have one baseline."""
    changes = {f"reserves.regulation.{key}": value for key, value in settings.items()}
    return fm.load("regulation", SHORT_DAY | changes | {"variant": variant})


def by_second(results, column):
    units = results.regulation_units
    return (units[column] - units.baseline_mw).groupby([units.second, units.asset]).sum().unstack()


def assert_adds_up_to_the_meter(results):
    means = results.regulation_units.groupby(["time", "agent", "asset"]).p_mw.mean()
    meter = results.meter.set_index(["time", "agent", "asset"]).p_mw
    assert means.to_numpy() == pytest.approx(meter[means.index].to_numpy(), abs=1e-9)


def test_a_unit_that_makes_60_percent_in_60_seconds_makes_78_in_100():
    def made(lag_s, seconds):
        value = np.zeros(1)
        for _ in range(seconds // 4):
            value = lag(value, np.ones(1), lag_s, 4)[0]
        return value[0]

    assert (made(65.48, 60), made(65.48, 100), made(100, 100)) == pytest.approx((0.60, 0.783, 0.632), abs=5e-4)


@pytest.mark.parametrize("lag_s", [5, 30, 65, 70, 300])
def test_only_units_slower_than_the_rule_are_called_slow(lag_s):
    setpoints_mw = np.abs(np.cumsum(np.random.default_rng(0).normal(0, 0.3, 400)))
    slow, output_mw = SlowUnits(RegulationSettings(), 1), np.zeros(1)
    for tick, setpoint_mw in enumerate(np.append(np.full(20, 2.0), setpoints_mw)):
        slow.judge(4.0 * tick, setpoint_mw, output_mw)
        slow.watch(4.0 * tick, output_mw, np.array([setpoint_mw]))
        output_mw = lag(output_mw, np.array([setpoint_mw]), lag_s, 4)[0]
    assert slow.is_slow[0] == (lag_s > 65.5)


@pytest.mark.slow
def test_wind_moves_first_and_the_ticks_add_up_to_the_meter(run):
    results = run(regulation(network="dc"))
    setpoint_mw = by_second(results, "setpoint_mw")
    assert results.regulation_units.groupby("asset").baseline_mw.mean().to_numpy() == pytest.approx([33, 34.1, 10.3])
    assert setpoint_mw.loc[[20, 60, 136, 300]].to_numpy() == pytest.approx(
        np.array([[0, 0, 4], [0, 0, -3], [1.5, 1.5, 5], [-1, -1, -5]])
    )
    # The mean of 4·(1 - exp(-t/65.48)) from 36 to 40 s after the step.
    assert by_second(results, "p_mw").wind[56] == pytest.approx(1.7608, abs=1e-4)
    assert not results.regulation_units.slow.any()
    assert_adds_up_to_the_meter(results)
    audit(results)


@pytest.mark.slow
def test_after_a_cloud_wind_makes_up_what_it_can_and_the_rest_is_charged(run):
    results = run(regulation(variant="heavy_cloud", network="dc"))
    setpoint_mw, ticks = by_second(results, "setpoint_mw"), results.regulation.set_index("second")
    # The plants fall from 33 and 34.1 to 80% of 38 and 39.1, which loses 5.42 MW.
    assert setpoint_mw.loc[100].to_numpy() == pytest.approx([-2.6, -2.82, 5.42 - 3])
    assert (setpoint_mw.wind[200], ticks.unmet_mw[200]) == pytest.approx((5, 8 + 5.42 - 5))
    charged_mwh = (ticks.error_mw - 0.02 * 15).clip(lower=0).sum() * 4 / 3600
    charges = results.ledger.query("item == 'reserve_non_delivery' and payer == 'rvpp' and payee == 'tso'")
    assert charges.amount.sum() == pytest.approx(200 * charged_mwh)
    assert charged_mwh > 0.1
    assert results.costs.query("asset == 'pv_5' and item == 'curtailed'").energy_mwh.sum() < 24 * 5
    assert_adds_up_to_the_meter(results)
    audit(results)


def test_a_slow_unit_is_replaced_after_60_seconds_and_tried_again_when_the_signal_turns(run):
    results = run(regulation(variant="slow_unit", network="dc"))
    setpoint_mw = by_second(results, "setpoint_mw")
    assert setpoint_mw.wind[[20, 76, 80, 236, 240, 296, 300]].to_numpy() == pytest.approx([5, 5, 0, 0, -5, -5, 0])
    assert setpoint_mw.sum(axis=1)[[80, 300]].to_numpy() == pytest.approx([5, -5])


@pytest.mark.parametrize(("trigger", "seconds"), [("event", [0, 20]), ("periodic", [0, 900]), ("both", [0, 20, 900])])
@pytest.mark.slow
def test_a_redispatch_runs_on_its_trigger(trigger, seconds, run):
    steps_mw = {20: 4, 100: 4.005}
    results = run(regulation(trigger=trigger, redispatch_seconds=900, signal={"steps_mw": steps_mw}))
    assert results.regulation.query("redispatched").second.tolist() == seconds


@pytest.mark.slow
def test_a_signal_beyond_the_capacity_sold_is_clipped_and_counted(run):
    results = run(regulation(signal={"steps_mw": {0: 40, 100: -16, 200: 15}}))
    assert results.metrics["regulation_clipped_ticks"] == 50
    assert results.regulation.signal_mw.abs().to_numpy() == pytest.approx(15)
    assert "clipped" in str(results.summary["warnings"])


@pytest.mark.slow
def test_a_battery_pays_losses_and_wear_for_cycling_that_its_meter_does_not_show(run):
    battery = {"kind": "battery", "name": "battery", "bus": 1, "power_mw": 1, "capacity_mwh": 4, "wear_cost": 10}
    signal = {"steps_mw": {0: 1, 1800: -1}}
    settings = {"windows": [{"end": "01:00"}], "tick_seconds": 60, "network": "dc", "signal": signal}
    reserves = {"preset": "afrr", "activation_share": 0, "regulation": settings}
    results = run(
        certain(50, [{"name": "vpp", "assets": [battery | {"reserve": {"lag_seconds": 1e-6}}]}], reserves=reserves)
    )
    first = results.meter.query("asset == 'battery'").iloc[0]
    assert (first.p_mw, first.energy_mwh) == pytest.approx((0, 2 - 0.5 / 0.95 + 0.5 * 0.95), abs=1e-6)
    assert results.costs.query("item == 'wear'").cost.sum() == pytest.approx(5)
    assert results.metrics["regulation_score"] == pytest.approx(1, abs=1e-3)
    audit(results)


@pytest.mark.slow
def test_regulating_down_is_not_taken_for_failing_another_products_call_up(run):
    engine = {"kind": "generator", "name": "engine", "bus": 1, "rating_mw": 3, "marginal_cost": 48}
    settings = {"windows": [{"end": "01:00"}], "tick_seconds": 60, "network": "dc", "signal": {"steps_mw": {0: -1}}}
    manual = {"name": "manual", "direction": "up", "need_mw": 0.5, "duration_minutes": 60}
    reserves = {"preset": "afrr", "products": [manual], "call_share": [1] + [0] * 23, "regulation": settings}
    results = run(certain(50, [{"name": "vpp", "assets": [engine]}], reserves=reserves))
    assert results.reserve_calls.delivered_mw.tolist() == pytest.approx([0.5])
    assert results.regulation.delivered_mw.iloc[-1] == pytest.approx(-1, abs=0.01)


@pytest.mark.slow
def test_sellers_and_members_share_a_seeded_signal_under_the_dsos_curtailment(run):
    battery = {"kind": "battery", "name": "battery", "bus": 17, "power_mw": 1.5, "capacity_mwh": 6}
    member = {"name": "site", "kind": "microgrid", "sells_reserve": True, "assets": [battery | {"bus": 16}]}
    windows = [{"start": "02:00", "end": "04:00"}]
    settings = {
        "windows": windows,
        "tick_seconds": 60,
        "network": "dc",
        "signal": {"deviation_share": 1, "correlation_seconds": 9000},
    }
    products = [{"name": name, "need_mw": 9} for name in ("afrr_up", "afrr_down")]
    reserves = {"preset": "afrr", "products": products, "activation_share": 0, "regulation": settings}
    results = run(certain(50, [{"name": "vpp", "assets": [battery], "members": [member]}], reserves=reserves))
    shared_mw = results.regulation.groupby(["time", "second"]).signal_mw.sum()
    assert shared_mw.to_numpy() == pytest.approx(results.regulation_signal.signal_mw.to_numpy())
    assert set(results.regulation.agent) == {"vpp", "site"}
    assert results.metrics["emergency_curtailed_mwh"] > 0
    assert_adds_up_to_the_meter(results)
    audit(results)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "limit", "export_error_mw", "tolerance"),
    [
        ("dc", "line", 0.2, 6),
        ("linear_ac", "line", 0.02, 3),
        ("ac", "line", 1e-5, 1e-3),
        ("linear_ac", "voltage", 0.02, 3e-3),
        ("ac", "voltage", 1e-5, 1e-6),
    ],
)
def test_a_network_limit_moves_the_signal_to_a_dearer_unit(model, limit, export_error_mw, tolerance, solver):
    """The cheap unit at the far end runs up to the limit, by pandapower's own power flow."""
    net = pandapower.networks.case33bw()
    net.load["scaling"] = 0.3
    if limit == "line":
        net.line.loc[15, "max_i_ka"] = 0.5 / (np.sqrt(3) * 12.66)
    network = from_pandapower(net)
    redispatcher = Redispatcher(
        BalancedModel(network), Limits(), network.terminals.of(np.array([17, 1])), model, solver
    )
    moves = redispatcher.solve(own_injection_mva(network), 2.0, np.zeros(2), np.full(2, 2.0), np.array([26.0, 45]), 50)
    pp.runpp(net, numba=False)
    before_mw = net.res_ext_grid.p_mw.sum()
    pp.create_sgens(net, [17, 1], moves.move_mw)
    pp.runpp(net, numba=False)
    assert before_mw - net.res_ext_grid.p_mw.sum() == pytest.approx(2, abs=export_error_mw)
    reached, bound = (net.res_line.loading_percent[15], 100) if limit == "line" else (net.res_bus.vm_pu.max(), 1.05)
    assert reached == pytest.approx(bound, abs=tolerance)


@pytest.mark.parametrize(
    ("line", "access", "first_bus"), [(15, "envelopes", 16), (15, "none", 16), (0, "envelopes", 1)]
)
@pytest.mark.slow
def test_an_outage_sheds_the_buses_that_it_cuts_off(line, access, first_bus, run):
    assets = [
        {"kind": "wind", "name": "wind", "bus": 17, "rating_mw": 0.2, "profile": "flat"},
        {"kind": "load", "name": "load", "bus": 16, "peak_mw": 0.05, "profile": "flat"},
    ]
    events = [{"kind": "line_outage", "at": "10:00", "minutes": 120, "line": line}]
    network = {"source": "pandapower:case33bw", "load_scale": 0.3, "load_profile": "flat"}
    results = run(certain(50, [{"name": "vpp", "assets": assets}], network=network, events=events, dso__access=access))
    assert power_mw(results, "wind")[9:13] == pytest.approx([0.2, 0, 0, 0.2])
    assert power_mw(results, "load")[9:13] == pytest.approx([-0.05, 0, 0, -0.05])
    lost_mwh = 2 * (0.05 + 0.3 * (0.06 + 0.09 if line else 3.715))
    assert (results.shed.load_mw.sum(), results.metrics["unserved_mwh"]) == pytest.approx((lost_mwh, lost_mwh))
    assert results.metrics["device_cost"] == pytest.approx(3000 * lost_mwh)
    assert f"cut off and shed: {first_bus}, {first_bus + 1}" in str(results.summary["warnings"])
    audit(results)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"events": [{"kind": "cloud", "at": "12:00", "assets": ["pv5"], "share": 0.1}]}, "no asset 'pv5'"),
        ({"events": [{"kind": "cloud", "at": "12:00", "assets": ["pv_5"]}]}, "takes `assets` and `share`"),
        ({"events": [{"kind": "line_outage", "at": "12:01", "line": 1}]}, "must begin and end with"),
        ({"events": [{"kind": "line_outage", "at": "12:00", "line": 99}]}, "no line 99"),
        (
            {"events": [{"kind": "unit_loss", "at": "12:00", "day": "2025-06-11", "assets": ["wind"]}]},
            "outside the run",
        ),
        ({"reserves.regulation.tick_seconds": 7}, "must divide"),
        ({"reserves.regulation.windows": [{}, {"start": "12:00"}]}, "must not overlap"),
        ({"reserves.products.*.regulates": False}, "regulates: true"),
    ],
)
def test_bad_events_and_windows_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        fm.load("regulation", changes)


def pjm_signal():
    file = str(published("devices/pjm_regulation_2s.csv"))
    return {"series": {"file": file, "timezone": "America/New_York", "date_order": "month_first"}}


def test_a_window_that_the_signals_file_does_not_cover_is_refused():
    with pytest.raises(InputError, match="has no value in the interval from 2025-06-09T10:00Z"):
        fm.load(
            "regulation", HOURLY | {"reserves.regulation": {"windows": [{"start": "12:00"}], "signal": pjm_signal()}}
        )


@pytest.mark.slow
def test_eight_hours_of_pjms_signal(run):
    settings = {"windows": [{"start": "16:00", "end": "24:00"}], "signal": pjm_signal()}
    changes = {"start": "2017-08-01", "timezone": "America/New_York", "reserves.regulation": settings}
    results = run(fm.load("regulation", changes))
    shares = np.loadtxt(published("devices/pjm_regulation_2s.csv"), delimiter=",", skiprows=1, usecols=1)
    assert results.regulation.signal_mw.to_numpy() == pytest.approx(15 * shares[:-1:2])
    assert results.metrics["regulation_score"] > 0.85
    assert_adds_up_to_the_meter(results)
    audit(results)


@pytest.mark.slow
def test_a_run_with_regulation_and_events_resumes_as_if_unbroken(run, tmp_path):
    events = [
        {"kind": "cloud", "at": "23:10:20", "minutes": 80, "assets": ["pv_5"], "share": 0.3},
        {"kind": "line_outage", "at": "23:00", "minutes": 120, "line": 7},
    ]
    windows = [{"start": "23:00"}, {"end": "01:00"}]
    settings = {"windows": windows, "tick_seconds": 30, "network": "ac"}
    changes = {"days": 2, "events": events, "reserves.regulation": settings, "reserves.repeat_minutes": 240}
    scenario = fm.load("regulation", HOURLY | changes)

    def interrupt(done, total):
        if done == 30:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fm.run(scenario, tmp_path / "broken", report=False, progress=interrupt)
    resumed = fm.run(scenario, tmp_path / "broken", report=False, resume=True)
    assert "checkpoints" not in str(resumed.summary["warnings"])
    assert_same_tables(resumed, run(scenario))
    audit(resumed)
