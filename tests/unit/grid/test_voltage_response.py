import numpy as np
import pandapower as pp
import pytest
from audit import audit
from cases import certain, published
from pydantic import ValidationError
from scipy.optimize import brentq

import feedermarket as fm
from feedermarket.grid.settings import open_network
from feedermarket.grid.voltage_response import Injections, InverterSettings
from feedermarket.results.access import by_connection

OHMS = 0.5 + 0.2j
"""From the source at 400 V to the first home, and again to the second."""


@pytest.fixture
def street(tmp_path):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 0.4)
    pp.create_ext_grid(net, 0, 1.04)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 1.0, OHMS.real, OHMS.imag, 0.0, 1.0)
    pp.to_json(net, str(tmp_path / "street.json"))
    return str(tmp_path / "street.json")


def by_the_standard(preset, volts, nominal_volts, available):
    """P and Q as shares of the rating, and the P that volt-watt alone would leave."""
    if preset == "as4777":
        q, cap = np.interp(volts, [207, 220, 240, 258], [0.44, 0, 0, -0.6]), np.interp(volts, [253, 260], [1, 0.2])
    else:
        q = np.interp(volts / nominal_volts, [0.92, 0.98, 1.02, 1.08], [0.44, 0, 0, -0.44])
        cap = np.interp(volts / nominal_volts, [1.06, 1.1], [1, 0.2])
    return np.minimum(np.minimum(available, cap), np.sqrt(1 - q**2)), q, np.minimum(available, cap)


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["as4777", "ieee1547"])
@pytest.mark.parametrize("rating_kw", [5, 30, 100])
def test_one_inverter_settles_where_its_curves_meet_the_line(street, preset, rating_kw):
    def miss_volts(volts):
        p, q, _ = by_the_standard(preset, volts, 400 / 3**0.5, 1.0)
        return abs(volts - OHMS * (p - 1j * q) * 1000 * rating_kw / 3 / volts) - 1.04 * 400 / 3**0.5

    volts, rating = brentq(miss_volts, 200, 300), np.array([rating_kw / 1000])
    p, q, capped = by_the_standard(preset, volts, 400 / 3**0.5, 1.0)
    injections = Injections(np.array([1]), np.zeros(1), rating, None, InverterSettings(preset=preset), rating)
    state, response = injections.solve(open_network(street).build())
    assert state.injection_mva[1] == pytest.approx((p + 1j * q) * rating[0], rel=1e-6)
    assert [*response.volt_watt_mw, *response.volt_var_mw] == pytest.approx(rating * [1 - capped, capped - p], abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("emergency", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_far_owner_loses_more_and_each_loss_is_counted(street, run, emergency):
    def home(name, bus):
        return {
            "name": name,
            "assets": [{"kind": "pv", "name": name, "bus": bus, "rating_mw": 0.015, "profile": "flat"}],
        }

    keys = {"network": {"source": street, "vmax_pu": 1.1}, "dso__emergency_curtailment": emergency}
    results = run(certain(50, [home("near", 1), home("far", 2)], dso__inverters="as4777", **keys))
    audit(results)
    rows = results.meter.merge(results.buses)
    p, q, _ = by_the_standard("as4777", rows.vm_pu * 400 / 3**0.5, None, 1.0)
    assert rows.q_mvar.to_numpy() == pytest.approx(0.015 * q, abs=1e-8)
    owners = by_connection(results).set_index("agent")
    by_curves = owners.volt_var_curtailed_mwh + owners.volt_watt_curtailed_mwh
    assert by_curves.to_dict() == pytest.approx(
        rows.assign(mw=0.015 * (1 - p)).groupby("agent").mw.sum().to_dict(), abs=1e-7
    )
    assert by_curves.sum() + results.metrics["emergency_curtailed_mwh"] == pytest.approx(owners.curtailed_mwh.sum())
    assert results.metrics["volt_watt_curtailed_mwh"] == pytest.approx(owners.volt_watt_curtailed_mwh.sum())
    assert by_curves["far"] > by_curves["near"] > 0
    assert (results.metrics["max_voltage_pu"] < 1.1001) == emergency


@pytest.mark.parametrize("preset", ["as4777", "ieee1547"])
def test_every_home_of_an_unbalanced_street_ends_on_its_curves(preset):
    model = open_network(str(published("networks/lv28/step152.dss"))).build()
    random, terminals = np.random.default_rng(0), model.terminals.of(np.array(model.sites.customer_numbers))
    for most_mw in (0.005, 0.01, 0.02):
        rating_mva, available = most_mw * random.uniform(0.3, 1, len(terminals)), random.uniform(0.6, 1, len(terminals))
        curves = InverterSettings(preset=preset)
        state, _ = Injections(terminals, 0 * available, available * rating_mva, None, curves, rating_mva).solve(model)
        volts = model.tables(state)["customers"]["volts"]
        p, q, _ = by_the_standard(preset, volts, model.base_volts, available)
        assert state.injection_mva[terminals] / rating_mva == pytest.approx(p + 1j * q, abs=1e-6)
    assert (p < available).any()


def test_a_preset_can_be_changed_and_survives_being_stored(tmp_path):
    scenario = certain(50, [], dso__inverters={"preset": "as4777", "volt_var": []})
    (tmp_path / "stored.yaml").write_text(scenario.to_yaml())
    curves = fm.load(tmp_path / "stored.yaml").dso.inverters
    assert np.ravel(curves.respond(np.array([256.5 / 240]), np.array([240.0]), np.ones(1))) == pytest.approx(
        [0, 0.6, 1]
    )


def test_bad_curves_are_refused():
    with pytest.raises(ValidationError, match="as4777"):
        InverterSettings.model_validate("as477")
    with pytest.raises(ValidationError, match="rising voltages"):
        InverterSettings(volt_watt=[(1.1, 0.2), (1.06, 1)])
    with pytest.raises(fm.InputError, match="cannot follow both"):
        certain(50, [], dso__inverters="ieee1547", dso__reactive_control=True)
