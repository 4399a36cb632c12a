import json

import numpy as np
import pandapower as pp
import pytest

from feedermarket import InputError
from feedermarket.grid.io.from_pandapower import from_pandapower
from feedermarket.grid.io.loading import read_network
from feedermarket.grid.model import DivergedError, own_injection_mva
from feedermarket.grid.powerflow.balanced import BalancedModel


def test_the_published_solution_of_the_33_bus_feeder(command):
    code, out, _ = command("powerflow", "pandapower:case33bw", "--json")
    flow = json.loads(out)
    assert code == 0
    assert flow["losses_mw"] == pytest.approx(0.20268, abs=5e-6)
    assert min(bus["vm_pu"] for bus in flow["buses"]) == pytest.approx(0.9131, abs=5e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["create_cigre_network_mv", "create_cigre_network_lv", "mv_oberrhein"])
@pytest.mark.parametrize("meshed", [False, True])
def test_voltages_and_loadings_match_pandapower(name, meshed):
    net = read_network(f"pandapower:{name}")
    net.switch["closed"] |= meshed
    pp.create_shunt(net, net.load.bus.iloc[-1], q_mvar=-0.02, p_mw=0.001)
    network = from_pandapower(net)
    state = BalancedModel(network).solve(own_injection_mva(network))
    pp.runpp(net, numba=False, tolerance_mva=1e-10, calculate_voltage_angles=True)
    assert np.abs(state.voltage_pu[network.bus_nodes]) == pytest.approx(net.res_bus.vm_pu[network.buses], abs=1e-8)
    assert state.export_mw == pytest.approx(-net.res_ext_grid.p_mw.sum(), abs=1e-7)
    for branch, loading in zip(network.branch_names, state.loading_percent, strict=True):
        element, index = branch.split("_")
        assert loading == pytest.approx(net[f"res_{element}"].loading_percent[int(index)], abs=1e-5)


@pytest.mark.parametrize("name", ["case33bw", "mv_oberrhein"])
def test_sensitivities_match_finite_differences(name):
    network = from_pandapower(read_network(f"pandapower:{name}"))
    flow, base, node = BalancedModel(network), own_injection_mva(network), network.bus_nodes[[17]]
    state, nudged = flow.solve(base), flow.solve(base + network.terminals.sum(node, 1e-4))
    sensitivity = flow.sensitivity(state, node)
    assert sensitivity.voltage_pu[:, 0] == pytest.approx((nudged.voltage_pu - state.voltage_pu) / 1e-4, abs=1e-5)
    assert sensitivity.export_mw[0] == pytest.approx((nudged.export_mw - state.export_mw) / 1e-4, abs=1e-4)


def test_a_load_that_the_network_cannot_carry_diverges():
    network = from_pandapower(read_network("pandapower:case33bw"))
    with pytest.raises(DivergedError):
        BalancedModel(network).solve(10 * own_injection_mva(network))


def test_an_element_that_is_not_modelled_is_refused_by_name():
    net = read_network("pandapower:case33bw")
    pp.create_ward(net, 3, 0.1, 0, 0, 0)
    with pytest.raises(InputError, match="`ward`"):
        from_pandapower(net)
