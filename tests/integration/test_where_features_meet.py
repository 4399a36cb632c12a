"""Two features at once, worked by hand: nothing is sold twice, and only what is there is paid or counted on."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from cases import NO_SPREADS, certain
from sites import BATTERY, ENGINE, FAR_PV, FEE, site

import feedermarket as fm
from feedermarket.strategies.scheduling.scenarios import Scenarios

PV = FAR_PV | {"bus": 1, "rating_mw": 1}
IDLE_STORE = BATTERY | {"initial_soc": 1, "charge_efficiency": 1, "discharge_efficiency": 1, "wear_cost": 100}
FAST = {"kind": "fast_frequency_response", "providers": ["battery"], "pv_share": 0.5, **FEE}
HUB = {
    "kind": "energy_hub",
    "name": "hub",
    "bus": 1,
    "carriers": {"hydrogen": {"sell_price": 80}},
    "converters": [{"kind": "electrolyser", "name": "cells", "rating_mw": 1, "efficiency": 0.5}],
    "reserve": False,
}


def up_reserve(need_mw, call_share=0, **keys):
    product = {"name": "up", "direction": "up", "need_mw": need_mw, "duration_minutes": 60, "upstream_price": 100}
    return {"reserves": {"products": [product | keys], "call_share": call_share}}


def event(kind, **keys):
    return {"events": [{"kind": kind, "at": "01:00", "minutes": 120, **keys}]}


def first_hours(scenario):
    """The tables of the first four hours, of a scenario or of a simulation that has not begun."""
    simulation = scenario if isinstance(scenario, fm.Simulation) else fm.Simulation(scenario)
    for _ in range(4):
        simulation.step()
    return {name: pd.DataFrame(columns) for name, columns in simulation.record.take(4).items()}


def column(tables, table, name, where="step >= 0"):
    values = tables[table].query(where)[name].to_numpy()
    assert len(values) >= 4
    return values


def test_reserve_that_is_called_is_not_taken_from_fast_response_a_second_time():
    """Of 1 MW, the call takes the 0.5 that are reserve. The other 0.5 are still ready."""
    reserves = up_reserve(0.5, call_share=1, upstream_limit_mw=0)
    tables = first_hours(site([PV, IDLE_STORE | {"capacity_mwh": 40}], overrides=reserves, services=[FAST]))
    assert column(tables, "meter", "p_mw", "asset == 'battery'") == pytest.approx(0.5)
    assert column(tables, "services", "provided") == pytest.approx(0.5)


def test_fast_response_stays_inside_the_envelope():
    """A full battery that may export 0.2 MW covers half of 0.4 MW of PV."""
    access = {"dso.access": "static", "dso.connections": [{"bus": 2, "export_limit_mw": 0.2}]}
    tables = first_hours(site([PV, IDLE_STORE | {"bus": 2}], overrides=access, services=[FAST]))
    assert column(tables, "services", "provided") == pytest.approx(0.2)
    assert column(tables, "meter", "p_mw", "asset == 'pv'") == pytest.approx(0.4)


@pytest.mark.parametrize("kind", ["battery", "hydro"])
def test_energy_that_is_kept_for_a_restart_backs_no_reserve(kind):
    """Of 1 MWh, 0.6 are kept. The rest lasts 0.4 MW for an hour."""
    hydro = {"kind": "hydro", "bus": 1, "rating_mw": 1, "inflow_mw": 0, "reservoir_mwh": 1, "initial_soc": 1}
    store = (hydro if kind == "hydro" else IDLE_STORE | {"capacity_mwh": 1}) | {"name": "store"}
    restart = {"kind": "restart", "provider": "store", "power_mw": 0.6, **FEE}
    tables = first_hours(site([store], overrides=up_reserve(1), services=[restart]))
    assert column(tables, "reserve_trades", "change_mw", "agent == 'site'") == pytest.approx(0.4)
    assert column(tables, "services", "payment") == pytest.approx(1)


def buying_from(farms, overrides):
    contracts = [{"kind": "curtailed_energy", "seller": farm["name"], "buyers": ["hub"]} for farm in farms]
    vpps = [{"name": "plant", "assets": [HUB], "services": contracts}, *farms]
    return first_hours(certain(100, vpps, tso__export_limit_mw=1, market__spreads=NO_SPREADS, **overrides))


def test_reserve_that_fills_the_interface_adds_to_the_curtailed_energy():
    """Beside 0.3 MW of reserve the auctions may export 0.7, so 0.9 of 1.6 MW would be lost."""
    farm = {"name": "farm", "assets": [PV | {"rating_mw": 1.6}, ENGINE | {"marginal_cost": 200}]}
    assert column(buying_from([farm], up_reserve(0.3)), "services", "provided") == pytest.approx(0.9, abs=2e-3)


def test_two_contracts_for_curtailed_energy_do_not_both_count_one_intake():
    """Two farms have 1.6 MW for an interface of 1."""
    farms = [{"name": name, "assets": [PV | {"rating_mw": 0.8}]} for name in ("east", "west")]
    services = buying_from(farms, {})["services"]
    assert services.groupby("step").provided.sum().to_numpy() == pytest.approx(0.6, abs=2e-3)


def test_losses_that_are_in_the_nodal_price_are_not_repaid_as_well():
    tables = first_hours(site([FAR_PV | {"rating_mw": 0.5}], overrides={"dso.access": "nodal_prices"}, network={}))
    assert (column(tables, "nodal_prices", "losses", "bus == 17") < -1).all()
    assert "losses" not in set(tables["ledger"]["item"])


@pytest.mark.parametrize(
    ("neighbour", "changes", "helping"),
    [
        (FAR_PV | {"rating_mw": 0.5}, event("unit_loss", assets=["neighbour"]), [True, False, False, True]),
        (ENGINE | {"commitment": {"min_output_share": 0.5}}, {}, [False] * 4),
    ],
    ids=["lost", "off"],
)
def test_a_device_that_does_not_run_gives_the_dso_no_reactive_power(neighbour, changes, helping):
    access = {"dso.access": "nodal_prices", "dso.reactive_control": True}
    tables = first_hours(site([FAR_PV, neighbour | {"name": "neighbour", "bus": 16}], 50, access | changes))
    assert (np.abs(column(tables, "meter", "q_mvar", "asset == 'neighbour'")) > 1e-9).tolist() == helping
    assert tables["buses"].vm_pu.max() < 1.0475


def test_an_inverter_whose_reactive_power_is_sold_does_not_undo_it_for_the_dso():
    access = {"dso.access": "nodal_prices", "dso.reactive_control": True}
    keys = {"services": [{"kind": "reactive_power", "price": 10}], "reactive": {"pv": {"max_mvar": 0.1}}}
    with pytest.warns(fm.RunWarning) as caught:
        tables = first_hours(site([FAR_PV], overrides=access, **keys))
    assert column(tables, "services", "payment") == pytest.approx(1)
    assert column(tables, "meter", "q_mvar", "asset == 'pv'") == pytest.approx(0.1)
    assert any("site at bus 17 gives the DSO no reactive power" in str(each.message) for each in caught)


def firm_cuts_mwh(scenario, most_mw):
    """In the first four hours, where the DSO grants less in the end than it did a day ahead."""
    simulation = fm.Simulation(scenario)
    access = simulation.dso.access
    grant = access.grant

    def lowered(horizon, is_present, *rest):
        return np.minimum(grant(horizon, is_present, *rest), most_mw if is_present else np.inf)

    access.grant = lowered
    cuts = first_hours(simulation).get("firm_cuts")
    return np.zeros(4) if cuts is None else np.bincount(cuts.step, cuts.export_mwh, 4)


FIRM = {"dso.access": "envelopes", "dso.firm": True}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("asset", "changes", "cuts_mwh"),
    [
        (ENGINE, {}, [0, 0, 0, 0]),
        (ENGINE | {"marginal_cost": 30}, {}, [0.8, 0.8, 0.8, 0.8]),
        (PV, event("unit_loss", assets=["pv"]), [0.8, 0, 0, 0.8]),
        (PV, event("cloud", assets=["pv"], share=0.5), [0.8, 0.3, 0.3, 0.8]),
        (PV, event("line_outage", line=0), [0.8, 1, 1, 0.8]),
    ],
    ids=["idle", "running", "lost", "cloud", "outage"],
)
def test_a_firm_cut_is_what_the_owner_meant_and_was_able_to_export(asset, changes, cuts_mwh):
    """An envelope of 1 MW is cut to 0.2."""
    assert firm_cuts_mwh(site([asset], overrides=FIRM | changes), 0.2) == pytest.approx(cuts_mwh)


def test_two_contracts_that_count_on_one_battery_are_named():
    with pytest.warns(fm.RunWarning, match="2 contracts for fast_frequency_response each count on all of 'battery'"):
        fm.Simulation(site([PV, IDLE_STORE], services=[FAST, FAST]))


def test_firm_access_without_envelopes_is_named_as_idle():
    with pytest.warns(fm.RunWarning, match="`dso.firm` has no effect"):
        fm.Simulation(site([PV], overrides={"dso.firm": True}))


def test_a_unit_that_has_failed_leaves_its_share_of_the_network_to_the_others():
    """Two plants of 1 MW share a line of 1 MVA."""
    access = {"dso.access": "envelopes", "network.line_rating_mva": 1, "dso.loading_margin_percent": 0}
    vpps = [{"name": name, "assets": [PV | {"name": name}]} for name in ("east", "west")]
    tables = first_hours(certain(50, vpps, **access, **event("unit_loss", assets=["west"])))
    assert column(tables, "meter", "p_mw", "asset == 'east'") == pytest.approx([0.5, 1, 1, 0.5], abs=2e-3)


@pytest.mark.slow
def test_three_levels_put_more_water_and_passive_sun_with_less_load(tmp_path, monkeypatch):
    net = pp.networks.case33bw()
    pp.create_sgen(net, 5, 0.1)
    pp.to_json(net, str(tmp_path / "network.json"))
    hydro = {"kind": "hydro", "name": "river", "bus": 1, "rating_mw": 1, "inflow_mw": 0.5, "inflow_profile": "wind_2"}
    network = {"source": str(tmp_path / "network.json"), "load_scale": 0.1, "generation_profile": "pv_2"}
    scheduling = {"kind": "three_level", "commitment": "expected_value"}
    overrides = {"network": network, "forecasts": {"error_share": 0.1}}
    simulation = fm.Simulation(site([hydro], overrides=overrides, scheduling=scheduling, network={"flow": "dc"}))
    three, signs = Scenarios.three, {}

    def noting(*arguments, **keys):
        _, good, bad = scenarios = three(*arguments, **keys)
        for name, values in good.profiles.items():
            signs.setdefault(name, np.sign((values - bad.profiles[name]).sum()))
        return scenarios

    monkeypatch.setattr(Scenarios, "three", noting)
    simulation.step()
    assert signs == {"wind_2": 1, "pv_2": 1, "rural": -1}


@pytest.mark.slow
def test_contracts_are_checked_for_a_vpp_whose_assets_follow_simbenchs_profiles():
    pytest.importorskip("simbench")
    scenario = fm.load("simbench_mv")
    profile = next(name for name in scenario.network.years() if "PV" in name)
    bus = scenario.vpps[0].assets[0].bus
    assets = [PV | {"bus": bus, "profile": profile}, ENGINE | {"bus": bus}]
    restart = {"kind": "restart", "provider": "engine", "power_mw": 2}
    with pytest.raises(fm.InputError, match="can start with 1 MW"):
        fm.load("simbench_mv", {"vpps": [{"name": "site", "assets": assets, "services": [restart]}]})
