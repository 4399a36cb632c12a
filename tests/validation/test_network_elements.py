"""What a pandapower network states is used, or warned of."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from audit import audit
from cases import certain

import feedermarket as fm
from feedermarket.grid.envelopes.allocator import EnvelopeAllocator
from feedermarket.grid.envelopes.fairness import RULES
from feedermarket.grid.formulations.ac import AcFormulation
from feedermarket.grid.io.from_pandapower import from_pandapower
from feedermarket.grid.io.loading import read_network
from feedermarket.grid.limits import Limits
from feedermarket.grid.model import own_injection_mva
from feedermarket.grid.powerflow.balanced import BalancedModel
from feedermarket.grid.voltage_response import own_state
from feedermarket.results.access import violations


def line_of_three():
    """10 kV, and two lines of 0.2 + 0.1j ohm and 300 A."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 10.0)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 1.0, 0.2, 0.1, 0.0, 0.3)
    return net


def with_transformer(**keys):
    net = line_of_three()
    pp.create_load(net, pp.create_bus(net, 0.4), 0.3, 0.1)
    pp.create_transformer_from_parameters(net, 2, 3, 0.4, 10, 0.4, 1.2, 6, 2.0, 3.0, **keys)
    return net


def with_tap_table():
    taps = {"tap_side": "hv", "tap_min": -1, "tap_max": 1, "tap_pos": 1, "tap_changer_type": "Tabular"}
    net = with_transformer(**taps, tap_dependency_table=True, id_characteristic_table=0)
    steps = {"step": [-1, 0, 1], "voltage_ratio": [0.96, 1.0, 1.07], "vk_percent": [5.5, 6, 6.6], "vkr_percent": 1.2}
    net["trafo_characteristic_table"] = pd.DataFrame({"id_characteristic": 0, "angle_deg": 0.0, **steps})
    return net


def with_everything():
    net = with_transformer(leakage_resistance_ratio_hv=0.1, leakage_reactance_ratio_hv=0.2)
    medium, low, far = (pp.create_bus(net, kv) for kv in (6.0, 0.4, 6.0))
    windings = (10, 6, 0.4, 2, 1.5, 0.5, 6, 5, 7, 0.8, 0.9, 1.0, 2.0, 0.3)
    pp.create_transformer3w_from_parameters(net, 1, medium, low, *windings, shift_lv_degree=150)
    pp.create_impedance(net, medium, far, 0.01, 0.02, 1.0, rtf_pu=0.012, xtf_pu=0.025)
    pp.create_load(net, low, 0.3, 0.05, const_z_p_percent=40, const_i_p_percent=30, const_z_q_percent=100)
    pp.create_load(net, medium, 0.4, 0.1, const_i_q_percent=50)
    pp.create_gen(net, far, 0.5, 1.0, min_q_mvar=-0.3, max_q_mvar=0.3)
    pp.create_gen(net, 2, 0.2, 1.02, min_q_mvar=-0.1, max_q_mvar=0.1)
    return net


def saved(net, folder):
    pp.to_json(net, str(folder / "net.json"))
    return str(folder / "net.json")


@pytest.mark.parametrize(
    "make",
    [
        with_everything,
        with_tap_table,
        lambda: with_transformer(leakage_resistance_ratio_hv=0.0, leakage_reactance_ratio_hv=0.1),
        *(lambda name=name: read_network(f"pandapower:{name}") for name in ("case_ieee30", "example_simple")),
        pytest.param(lambda: read_network("pandapower:case1354pegase"), marks=pytest.mark.slow),
    ],
)
def test_voltages_loadings_and_reactive_power_match_pandapower(make):
    model = BalancedModel(from_pandapower(net := make()))
    state, tables = (state := own_state(model)), model.tables(state)
    pp.runpp(net, numba=False, enforce_q_lims=True, tolerance_mva=1e-9, max_iteration=100)
    assert tables["buses"]["vm_pu"] == pytest.approx(net.res_bus.vm_pu.dropna(), abs=1e-7)
    assert state.losses_mw == pytest.approx(-net.res_bus.p_mw.sum(), abs=1e-6)
    assert state.held_mvar == pytest.approx(net.res_gen.q_mvar.groupby(net.gen.bus).sum().to_dict(), abs=1e-5)
    elements = pd.Series(tables["branches"]["branch"]).str.replace("_.v$", "", regex=True)
    for name, percent in pd.Series(state.loading_percent).groupby(elements).max().filter(regex="line|trafo").items():
        element, index = name.split("_")
        assert percent == pytest.approx(net[f"res_{element}"].loading_percent[int(index)], abs=1e-4)


def test_a_generator_leaves_its_limit_once_it_can_hold_its_voltage():
    """At first the two pull against each other, beyond both limits. With the far one full, the near one holds."""
    net = line_of_three()
    pp.create_gen(net, 1, 0.0, 1.0, min_q_mvar=-1, max_q_mvar=1)
    pp.create_gen(net, 2, 0.0, 1.01, min_q_mvar=-0.5, max_q_mvar=0.5)
    state = own_state(BalancedModel(from_pandapower(net)))
    assert abs(state.voltage_pu[1]) == pytest.approx(1.0, abs=1e-10)
    assert state.held_mvar == pytest.approx({1: -0.5, 2: 0.5}, abs=0.002)


def test_derivatives_with_held_voltages_match_finite_differences():
    model = BalancedModel(from_pandapower(with_everything()))
    grid, base, terminals = AcFormulation(model, Limits()), own_injection_mva(model), model.terminals.of_bus[[3, 6]]
    state = model.solve(base)
    assert len(state.held_nodes) == 1
    rows = np.flatnonzero(np.abs(grid.stress_of(state)) > 0.01)
    gradient, of_export = grid.gradients(rows, [state], np.zeros(len(rows), int))
    for nudge in (1e-6, 1e-6j):
        slopes = grid.slopes(state, terminals, np.full(2, nudge))
        for column, terminal in enumerate(terminals):
            nudged = model.solve(base + model.terminals.sum(terminal, nudge))
            change, export_mw = (
                (grid.stress_of(nudged) - grid.stress_of(state))[rows],
                nudged.export_mw - state.export_mw,
            )
            assert (gradient[:, terminal] * np.conj(nudge)).real == pytest.approx(change, abs=1e-10)
            assert slopes.gradient[rows, column] == pytest.approx(change, abs=1e-10)
            assert [(of_export[terminal] * np.conj(nudge)).real, slopes.export_gradient[column]] == pytest.approx(
                [export_mw] * 2, abs=1e-10
            )


def test_envelopes_beside_a_generator_that_runs_out_of_reactive_power_end_at_a_limit():
    net = read_network("pandapower:case33bw")
    net.load["scaling"] = 0.3
    pp.create_gen(net, 14, 0.2, 1.0, min_q_mvar=-0.4, max_q_mvar=0.4)
    model, asked_mw = BalancedModel(from_pandapower(net)), np.full(2, 5.0)
    allocator = EnvelopeAllocator(model, Limits(), RULES.get("equal"))
    granted = allocator.allocate(own_injection_mva(model), model.terminals.of_bus[[12, 17]], asked_mw, asked_mw)
    added = pp.create_sgens(net, [12, 17], 0.0)
    for use_mw, extreme, limit_pu in ((granted.export_mw, np.max, 1.05), (-granted.import_mw, np.min, 0.95)):
        net.sgen.loc[added, "p_mw"] = use_mw
        pp.runpp(net, numba=False, enforce_q_lims=True)
        assert extreme(net.res_bus.vm_pu) == pytest.approx(limit_pu, abs=1e-4)


@pytest.mark.slow
def test_a_run_meters_what_generators_and_voltage_dependent_loads_really_do(run, tmp_path):
    profiles = {"load_scale": 1, "load_profile": "flat", "source": saved(net := with_everything(), tmp_path)}
    results = run(certain(50, [], network=profiles))
    audit(results)
    pp.runpp(net, numba=False, enforce_q_lims=True, max_iteration=100)
    metered = results.meter.groupby("bus")[["p_mw", "q_mvar"]].mean()
    assert metered.to_numpy() == pytest.approx(-net.res_bus.loc[metered.index, ["p_mw", "q_mvar"]].to_numpy(), abs=1e-5)


def test_a_tap_table_gives_the_range_and_each_position(tmp_path):
    model = BalancedModel(from_pandapower(read_network(saved(net := with_tap_table(), tmp_path))))
    assert model.tap_range(0) == range(-1, 2)
    net.trafo["tap_pos"] = -1
    pp.runpp(net, numba=False)
    assert np.abs(own_state(model.switched({0: -1}, {})).voltage_pu) == pytest.approx(net.res_bus.vm_pu, abs=1e-7)
    net.trafo["tap_pos"] = 2
    with pytest.raises(fm.InputError, match="trafo 0 has no row in `trafo_characteristic_table`"):
        from_pandapower(net)


@pytest.mark.parametrize("switch", [{"et": "b", "z_ohm": 0.01}, {"et": "b"}, {"et": "l"}])
def test_a_switch_of_50_amperes_at_10_kv_passes_0_87_mw(switch, command, tmp_path):
    net = line_of_three()
    bus = pp.create_bus(net, 10.0) if switch["et"] == "b" else 2
    pp.create_switch(net, 2, bus if switch["et"] == "b" else 1, in_ka=0.05, **switch)
    (tmp_path / "requests.csv").write_text(f"id,bus,export_mw,import_mw\npv,{bus},3,0\n")
    out = command("envelopes", saved(net, tmp_path), "requests.csv", "--json")[1]
    rise = 1 + 0.866 * 0.4 / 100
    assert json.loads(out)["envelopes"][0]["export_mw"] == pytest.approx(np.sqrt(3) * 10 * 0.05 * rise, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "key", "value", "element", "most_mw"),
    [("bus", "max_vm_pu", 1.01, "bus_2", 2.525), ("line", "max_loading_percent", 40, "line_1", 2.096)],
)
def test_a_files_own_limits_hold_in_format_2_and_are_warned_of_in_format_1(
    table, key, value, element, most_mw, run, tmp_path
):
    """By hand: 1.01·0.01·100 / 0.4 MW raise the voltage by 1%, and 120 A at 1.0083·10 kV carry 2.096 MW."""
    net = line_of_three()
    net[table].loc[net[table].index[-1], key] = value
    unit = {"kind": "generator", "name": "unit", "bus": 2, "rating_mw": 4, "marginal_cost": 0}
    keys = {"network__source": saved(net, tmp_path), "dso__voltage_margin_pu": 0, "dso__loading_margin_percent": 0}

    def run_with(**more):
        return run(certain(50, [{"name": "one", "assets": [unit], "bidding": "marginal_cost"}], **keys, **more))

    assert run_with(format=2, dso__access="envelopes").meter.p_mw.max() == pytest.approx(most_mw, rel=2e-3)
    unprotected = run_with(format=2, dso__emergency_curtailment=False)
    assert violations(unprotected).element.tolist() == [element]
    with pytest.warns(fm.RunWarning, match=f"tighter limits for {element}, which are not used"):
        assert run_with().meter.p_mw.max() == pytest.approx(4)


def test_a_wind_turbine_follows_wind_in_format_2_and_is_warned_of_in_format_1(tmp_path):
    net = line_of_three()
    for kind in ("WP", "PV", "CHP diesel", "wye"):
        pp.create_sgen(net, 2, 1.0, type=kind)
    new, old = (certain(50, [], network__source=saved(net, tmp_path), format=number).network for number in (2, 1))
    model = new.build()
    assert new.customers(model).profile.tolist() == ["wind_1", "pv_1", "flat", "pv_1"]
    assert set(old.customers(model).profile) == {"pv_1"}
    assert not new.notes(model)
    assert "sgen 0 and 1 more" in old.notes(model)[0]


def test_phases_are_summed_with_a_warning_where_there_is_no_zero_sequence_data(command, tmp_path):
    net = line_of_three()
    pp.create_asymmetric_load(net, 2, 0.1, 0.2, 0.05)
    with pytest.warns(fm.RunWarning, match="`asymmetric_load` are summed"):
        out = command("powerflow", saved(net, tmp_path), "--json")[1]
    pp.runpp(net, numba=False)
    assert [bus["vm_pu"] for bus in json.loads(out)["buses"]] == pytest.approx(net.res_bus.vm_pu, abs=1e-8)


def test_a_file_of_pandapower_1_is_called_too_old(command, tmp_path):
    old = {"parameters": {"parameter": {"version": 1.4}}, "bus": {"vn_kv": {"0": 10.0}}}
    (tmp_path / "old.json").write_text(json.dumps(old))
    code, _, err = command("powerflow", "old.json")
    assert code == 2
    assert "pandapower 1.4, which is too old" in err
