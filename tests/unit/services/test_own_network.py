"""A VPP that runs the network, and its services."""

import numpy as np
import pandapower as pp
import pytest
from audit import audit
from cases import NO_SPREADS, certain, power_mw
from scipy.optimize import brentq
from sites import BATTERY, CONDENSER, ENGINE, FAR_PV, site

import feedermarket as fm

NO_MARGINS = {"voltage_margin_pu": 0, "loading_margin_percent": 0}


def most_export_mw(q_mvar=0.0):
    """By pandapower: the injection at bus 17 of the empty 33-bus feeder that gives 1.05 pu."""
    net = pp.networks.case33bw()
    net.load["scaling"], unit = 0.0, pp.create_sgen(net, 17, 0.0, q_mvar)

    def excess_pu(p_mw):
        net.sgen.loc[unit, "p_mw"] = p_mw
        pp.runpp(net, numba=False)
        return net.res_bus.vm_pu.max() - 1.05

    return brentq(excess_pu, 0.5, 3, xtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("flow", ["dc", "cone"])
def test_whatever_the_flow_model_a_dispatch_ends_at_the_true_voltage_limit(flow, run):
    results = run(site([FAR_PV], network={"flow": flow, **NO_MARGINS}, overrides={"network.line_rating_mva": 10}))
    audit(results)
    assert results.buses.vm_pu.max() <= 1.05 + 1e-6
    assert power_mw(results, "pv") == pytest.approx(most_export_mw(), rel=2e-3)
    # DC flow knows no voltage, and the cones invent losses to hide it.
    assert (results.ac_checks.relinearizations > 0).all()
    assert (results.ac_checks.voltage_gap_pu > 0.01).all()


@pytest.mark.slow
def test_reactive_power_lets_more_through_and_the_vpp_pays_for_the_losses(run):
    results = run(site([FAR_PV], network={"flow": "cone", **NO_MARGINS}, reactive={"pv": {"max_mvar": 0.4}}))
    assert power_mw(results, "pv") == pytest.approx(most_export_mw(-0.4), rel=2e-3)
    paid = results.ledger.query("item == 'losses' and payer == 'site' and payee == 'dso'").amount.sum()
    assert paid == pytest.approx(50 * results.interface.losses_mw.sum(), rel=1e-3)


@pytest.mark.slow
def test_the_cones_are_exact_where_no_upper_voltage_limit_binds(run):
    overrides = {"network.source": "pandapower:create_cigre_network_mv", "network.load_scale": 0.3}
    results = run(site([BATTERY | {"bus": 5}], [30, 90], overrides, network={"flow": "cone"}))
    assert results.ac_checks.voltage_gap_pu.max() < 1e-5
    assert results.ac_checks.export_gap_mw.abs().max() < 1e-3


@pytest.mark.slow
def test_a_tap_moves_down_the_voltages_behind_it(run, tmp_path):
    net = pp.create_empty_network()
    high, low, far = (pp.create_bus(net, volts_kv) for volts_kv in (110, 20, 20))
    pp.create_ext_grid(net, high, vm_pu=1.03)
    pp.create_transformer(net, high, low, "25 MVA 110/20 kV", tap_pos=0)
    pp.create_line(net, low, far, 30, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.to_json(net, tmp_path / "net.json")
    overrides = {"network.source": str(tmp_path / "net.json")}
    results = run(site([FAR_PV | {"bus": 2}], overrides=overrides, network={"tap_minutes": 60}))
    audit(results)
    assert power_mw(results, "pv")[0] < 1
    assert power_mw(results, "pv")[-1] == pytest.approx(3)
    assert results.taps.position.tolist()[:3] == [1, 2, 3]
    assert results.buses.vm_pu.max() < 1.05


@pytest.mark.slow
def test_fast_response_keeps_a_share_of_pv_output_free_and_earns_its_fee(run):
    service = {"kind": "fast_frequency_response", "providers": ["battery"], "pv_share": 0.5, "yearly_fee": 8760}
    pv = FAR_PV | {"bus": 1, "rating_mw": 1.2}
    results = run(site([pv, BATTERY], [20] * 20 + [300] * 2 + [20] * 2, services=[service]))
    audit(results)
    assert power_mw(results, "battery").max() == pytest.approx(1 - 0.5 * 1.2)
    assert results.services.provided.to_numpy() == pytest.approx(0.6)
    assert results.ledger.query("item == 'fast_frequency_response'").amount.sum() == pytest.approx(24)


def test_inertia_comes_from_the_condenser_until_the_generator_runs_anyway(run):
    service = {"kind": "inertia", "required_mws": 3, "sources_mws": {"engine": 4, "condenser": 3}}
    engine = ENGINE | {"commitment": {"min_output_share": 0.5}}
    results = run(site([engine, CONDENSER], [50, 150], services=[service]))
    assert results.services.provided.tolist() == [3] * 12 + [4] * 12
    assert power_mw(results, "condenser").tolist() == [-0.01] * 12 + [0] * 12


@pytest.mark.slow
def test_reactive_power_follows_its_price_and_a_bank_follows_the_voltage(run):
    bank = {"kind": "capacitor_bank", "name": "bank", "bus": 17, "rating_mvar": 0.4, "steps": 2}
    results = run(site([CONDENSER, bank], services=[{"kind": "reactive_power", "price": [-2, 0, 2]}]))
    audit(results)
    q_mvar = results.meter.pivot(index="time", columns="asset", values="q_mvar")
    assert q_mvar.condenser.tolist() == pytest.approx([-0.5] * 8 + [0] * 8 + [0.5] * 8)
    assert q_mvar.bank.iloc[:16].eq(0).all()
    assert q_mvar.bank.iloc[-1] == pytest.approx(0.4 * results.buses.query("bus == 17").vm_pu.iloc[-1] ** 2, rel=1e-6)
    assert results.services.payment.sum() == pytest.approx(16 + 2 * q_mvar.bank.sum())


def test_a_restart_contract_keeps_its_energy_in_store(run):
    service = {"kind": "restart", "provider": "battery", "power_mw": 0.95, "yearly_fee": 876}
    results = run(site([BATTERY], [20, 300, 20], services=[service]))
    assert results.meter.query("asset == 'battery'").energy_mwh.min() == pytest.approx(1.0)
    assert results.services.payment.sum() == pytest.approx(2.4)


@pytest.mark.slow
def test_energy_that_would_be_curtailed_is_bought_at_the_contracts_price(run):
    converter = {"kind": "electrolyser", "name": "cells", "rating_mw": 1, "efficiency": 0.5}
    hub = {"kind": "energy_hub", "name": "hub", "bus": 1, "carriers": {"hydrogen": {"sell_price": 80}}}
    service = {"kind": "curtailed_energy", "seller": "farm", "buyers": ["hub"], "price": 30}
    vpps = [
        {"name": "farm", "assets": [FAR_PV | {"bus": 1, "rating_mw": 1.6}]},
        {"name": "plant", "assets": [hub | {"converters": [converter]}], "services": [service]},
    ]
    results = run(certain(100, vpps, tso__export_limit_mw=1, market__spreads=NO_SPREADS))
    audit(results)
    assert results.services.provided.to_numpy() == pytest.approx(0.6, abs=2e-3)
    cash = results.accounts.set_index("vpp").own_assets
    assert -cash["plant"] / -power_mw(results, "hub").sum() == pytest.approx(30, rel=0.01)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"services": [{"kind": "inertia", "required_mws": 9, "sources_mws": {"engine": 4}}]}, "have 4 MWs"),
        ({"services": [{"kind": "inertia", "required_mws": 1, "sources_mws": {"engin": 4}}]}, "did you mean 'engine'"),
        ({"services": [{"kind": "restart", "provider": "engine", "power_mw": 2}]}, "can start with 1 MW"),
        ({"services": [{"kind": "fast_frequency_response", "providers": ["engine"]}]}, "responds fast enough"),
        ({"services": [{"kind": "reactive_power", "price": 1}]}, "no condenser"),
        ({"services": [{"kind": "voltage_support"}]}, "needs the VPP's `network`"),
        ({"network": {"tap_minutes": 30}}, "no transformer with a range of taps"),
        ({"scheduling": {"kind": "three_level", "middle_hours": 30}}, "must not be more than"),
    ],
)
def test_what_a_portfolio_cannot_do_is_named_before_the_run(keys, cause):
    with pytest.raises(fm.InputError, match=rf"vpps\.0\..*{cause}"):
        site([ENGINE], **keys)


def test_cone_flow_on_a_mesh_is_refused_with_the_loop():
    with pytest.raises(fm.InputError, match=r"network\.flow.*radial network, but line_\d+, .* form a loop"):
        fm.load("iberian_vpp", {"vpps.vpp.network.flow": "cone"})


def test_a_binding_plan_does_not_answer_a_spike_that_rebidding_catches(run):
    spike = {"prices.real_time": [50] * 15 + [3000] + [50] * 8, "prices.forecast": {"method": "history"}}
    sold_mw = []
    for binding in (False, True):
        scheduling = {"kind": "three_level", "binding": binding, "commitment": "expected_value"}
        results = run(site([ENGINE], 50, spike, scheduling=scheduling))
        sold_mw.append(power_mw(results, "engine")[15])
    assert np.array(sold_mw) == pytest.approx([1, 0])
