import numpy as np
import pandapower as pp
import pytest
from audit import audit
from cases import certain

import feedermarket as fm
from feedermarket.grid.formulations.dc import DcFormulation
from feedermarket.grid.io.from_pandapower import from_pandapower
from feedermarket.grid.io.loading import read_network
from feedermarket.grid.limits import Limits
from feedermarket.grid.model import own_injection_mva
from feedermarket.grid.powerflow.balanced import BalancedModel


@pytest.mark.slow
@pytest.mark.parametrize("name", ["create_cigre_network_mv", "mv_oberrhein"])
def test_dc_flows_match_pandapower_on_a_mesh(name):
    net = read_network(f"pandapower:{name}")
    net.switch["closed"] = True
    net.trafo["pfe_kw"] = net.trafo["i0_percent"] = 0.0
    network = from_pandapower(net)
    flow, injection_mw = DcFormulation(BalancedModel(network), Limits()), own_injection_mva(network).real
    pp.rundcpp(net)
    flows_mw = flow.flows_mw(injection_mw)
    assert flows_mw[: len(net.line)] == pytest.approx(net.res_line.p_from_mw.to_numpy(), abs=1e-8)
    driven_mw = flow.ptdf(np.arange(network.node_count)) @ injection_mw
    assert flow.flows_mw(0 * injection_mw) + driven_mw == pytest.approx(flows_mw)


@pytest.mark.slow
def test_taps_lines_and_reactive_setpoints_reach_the_power_flow_and_the_tables(run, monkeypatch):
    step = fm.Simulation.step

    def meddle(simulation):
        if simulation.interval == 3:
            simulation.dso.switchgear.set(lines={32: True})
            simulation.portfolios[0].setpoint_mvar[0] = -0.2
        if simulation.interval == 20:
            simulation.dso.switchgear.set(lines={32: False})
        step(simulation)

    monkeypatch.setattr(fm.Simulation, "step", meddle)
    unit = {"kind": "generator", "name": "unit", "bus": 17, "rating_mw": 0.5, "marginal_cost": 0}
    results = run(certain(50, [{"name": "one", "assets": [unit]}]))
    audit(results)
    assert results.switching.time.dt.hour.tolist() == list(range(3, 20))
    assert results.meter.query("asset == 'unit'").q_mvar.tolist() == [0] * 3 + [-0.2] * 21
