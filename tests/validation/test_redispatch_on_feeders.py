"""Regulation on unbalanced feeders, against OpenDSS's own power flow and its own regulators."""

import numpy as np
import pytest
from audit import audit
from cases import HOURLY, published
from opendss import CONSTANT_POWER, OpenDss

import feedermarket as fm

pytest.importorskip("dss")

UP_THEN_DOWN = {"windows": [{"end": "01:00"}], "tick_seconds": 120, "signal": {"steps_mw": {0: 0.3, 1800: -0.38}}}
SETTLED_SECONDS = (1680, 3480)
TOLERANCE_MW = {"linear_ac": 1e-3, "ac": 1e-5}


def feeder(variant, model, **keys):
    regulation = {"variant": variant, "reserves.regulation": UP_THEN_DOWN | {"network": model}}
    return fm.load("regulation", HOURLY | regulation | {key.replace("__", "."): value for key, value in keys.items()})


def in_opendss(results, second, column):
    """The user's own file, with each unit as a constant power on each phase of its bus."""
    peer, sites = OpenDss(results.settings["network"]["source"]), results.sites.set_index("bus")
    peer.run(f"BatchEdit Load..* {CONSTANT_POWER}")
    peer.run(*(f"Edit {name} wdg=2 tap=1" for name in results.taps.name.unique()))  # a file's `Solve` has moved them
    meter = results.meter[results.meter.time == results.regulation.time[0]].set_index("asset")
    for unit in results.regulation_units.query("second == @second").itertuples():
        site = sites.loc[meter.bus[unit.asset]]
        legs = site.nodes.split()
        kva = -1000 * complex(getattr(unit, column), meter.q_mvar[unit.asset]) / len(legs)
        for leg, nodes in enumerate(legs):
            place = f"phases=1 bus1={site.bus_name}.{nodes} kv={site.nominal_volts / 1000}"
            peer.run(f"New Load.{unit.asset}_{leg} {place} kw={kva.real!r} kvar={kva.imag!r} {CONSTANT_POWER}")
    return peer.solve()


def assert_opendss_finds_the_signal_delivered(results, model):
    ticks, baseline_mw = results.regulation.set_index("second"), in_opendss(results, 0, "baseline_mw").export_mw
    for second in SETTLED_SECONDS:
        moved_mw, tick = in_opendss(results, second, "p_mw").export_mw - baseline_mw, ticks.loc[second]
        assert tick.delivered_mw == pytest.approx(moved_mw, abs=1e-6)
        assert tick.signal_mw - tick.unmet_mw == pytest.approx(moved_mw, abs=TOLERANCE_MW[model])
    assert ticks.unmet_mw[SETTLED_SECONDS[0]] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("model", ["linear_ac", pytest.param("ac", marks=pytest.mark.slow)])
def test_14_units_on_13_buses_share_the_signal_within_the_voltage_limit(model, run):
    results = run(feeder("feeder_13", model))
    assert_opendss_finds_the_signal_delivered(results, model)
    assert results.regulation_units.asset.nunique() == 14
    wind = results.regulation_units.query("second == 3480 and asset.str.startswith('wind')")
    assert (wind.baseline_mw - wind.setpoint_mw).sum() < 0.3, "the cheapest units hold 0.32 MW, and PV takes over"
    lowest_volts = np.concatenate(list(in_opendss(results, SETTLED_SECONDS[1], "p_mw").customer_volts().values())).min()
    assert lowest_volts / 3811 == pytest.approx(0.95, abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["linear_ac", "ac"])
def test_31_units_on_34_buses(model, run, monkeypatch):
    results = run(feeder("feeder_34", model))
    assert_opendss_finds_the_signal_delivered(results, model)
    assert results.regulation_units.asset.nunique() == 31
    monkeypatch.setattr("audit.REPLAYED_INTERVALS", 2)
    audit(results)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["linear_ac", "ac"])
def test_the_same_units_on_the_ieee_13_node_feeder(model, run):
    """Its file rates no line, and its main line carries more than OpenDSS's default of 400 A."""
    source = str(published("networks/ieee13/IEEE13Nodeckt.dss"))
    results = run(feeder("feeder_13", model, network__source=source, network__max_loading_percent=180))
    assert_opendss_finds_the_signal_delivered(results, model)


def test_dc_flow_is_refused_on_an_unbalanced_feeder():
    with pytest.raises(fm.InputError, match="DC flow needs a balanced network; use `linear_ac` or `ac`"):
        feeder("feeder_13", "dc")
