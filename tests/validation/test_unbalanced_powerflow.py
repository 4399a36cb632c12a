"""The unbalanced power flow against OpenDSS and pandapower, and its derivatives against differences."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from cases import published
from opendss import CONSTANT_POWER, OpenDss, street, written

from feedermarket.grid.io.unbalanced import read_opendss
from feedermarket.grid.model import own_injection_mva
from feedermarket.grid.settings import open_network
from feedermarket.grid.unbalanced import engine
from feedermarket.grid.unbalanced.snapshot import snapshot

pytest.importorskip("dss")

FEEDER = """
New Circuit.feeder bus1=grid basekv=12.47 pu={pu}
New Transformer.reg buses=[grid head] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1 %loadloss=0.01
New RegControl.reg transformer=reg winding=2 vreg=123 band=2 ptratio=60 ctprim=200 r=2 x=4 {control}
New LineCode.abc nphases=3 r1=0.4 x1=0.5 r0=0.9 x0=1.6 c1=9 c0=4 units=km normamps=230
New Line.main bus1=head bus2=mid linecode=abc length=6
New Transformer.boost phases=1 buses=[mid.1 boosted.1] kvs=[7.2 7.2] kvas=[900 900] xhl=0.1 %loadloss=0.01
New RegControl.boost transformer=boost winding=2 vreg=121 band=1.5 ptratio=60 delay=45
New Line.single phases=1 bus1=boosted.1 bus2=pole.1 r1=0.8 x1=0.6 length=3 units=km normamps=100
New Line.two phases=2 bus1=mid.3.2 bus2=fork.3.2 r1=0.5 x1=0.5 r0=1 x0=1.4 length=2 units=km normamps=100
New Transformer.centre phases=1 windings=3 buses=[pole.1.0 house.1.0 house.0.2] kvs=[7.2 0.12 0.12] kvas=[50 50 50]
~ xhl=2 xht=2 xlt=1.3 %rs=[0.6 1.2 1.2] %noloadloss=0.2 %imag=0.5
New Transformer.floating buses=[mid plant] conns=[delta delta] kvs=[12.47 0.48] kvas=[500 500] xhl=4 ppm=100
New Capacitor.bank bus1=mid kv=12.47 kvar=300
New Capacitor.switched bus1=fork.2.3 phases=1 conn=delta kv=12.47 kvar=100
New Load.lights phases=1 bus1=house.1 kv=0.12 kw=9 pf=0.97
New Load.split phases=2 bus1=house.1.2 kv=0.208 kw=12 pf=0.9
New Load.cooker phases=1 bus1=house.1.2 kv=0.24 kw=11 pf=1
New Load.motor bus1=plant conn=delta kv=0.48 kw=320 pf=0.85
New Load.farm phases=1 bus1=pole.1 kv=7.2 kw=420 pf=0.9 model=5
New Load.between phases=1 bus1=fork.2.3 conn=delta kv=12.47 kw=500 pf=0.9 model=2
New Load.town bus1=mid kv=12.47 kw=1500 pf=0.93 status=fixed
New Generator.mill bus1=mid kv=12.47 kw=200 pf=0.98
New PVSystem.roof phases=1 bus1=house.1.2 kv=0.24 kva=8 pmpp=9 irradiance=0.95 pf=-0.95
New Storage.store bus1=mid kv=12.47 kwrated=100 kwhrated=400 %stored=50 state=charging
{more}
"""
OPEN_DELTAS = """
New Transformer.ab phases=1 buses=(plant.1.2 held.1.2) conns="delta delta" kvs=".48 .48" kvas="200 200" xhl=1 ppm=100
New Transformer.cb like=ab buses=(plant.3.2 held.3.2)
New RegControl.ab transformer=ab winding=2 vreg=123 band=2 ptratio=4 ctprim=300 r=-0.2 x=3
New RegControl.cb like=ab transformer=cb r=2.5 x=2
New Line.jumper phases=1 bus1=plant.2 held.2 r1=1e-3 r0=1e-3 x1=0 x0=0 c1=0 c0=0
New Load.pump bus1=held conn=delta kv=0.48 kw=90 model=4
New Transformer.lighting phases=1 windings=3 buses=[mid.1 shop.1.0 shop.0.2] kvs=[7.2 .12 .12] kvas=[25 25 25]
~ xhl=2 xht=2 xlt=1.4
New Transformer.power phases=1 buses=[mid.3 shop.3.1] kvs=[7.2 .24] kvas=[10 10] xhl=1.4
New Line.quad phases=4 bus1=shop.1.2.3.0 bench.1.2.3.0 length=0.05
New Load.lamp 1 bench.2.0 .12 kva=4 pf=.9
New Load.lathe bus1=bench conn=delta kv=0.24 kva=12 pf=0.8
New Line.spare bus1=mid bus2=head enabled=no
"""


def assert_as_in_opendss(path, constant_power=False):
    edits = [f"BatchEdit Load..* {CONSTANT_POWER}"] * constant_power
    peer, ours = OpenDss(path).solve(*edits), snapshot(read_opendss(path), constant_power)
    assert ours.customers.volts.to_numpy() == pytest.approx(np.concatenate([*peer.customer_volts().values()]), rel=1e-7)
    assert ours.export_mw == pytest.approx(peer.export_mw, abs=1e-6)
    assert ours.branches.set_index("branch").loading_percent.to_dict() == pytest.approx(
        peer.loading_percent(), abs=0.02
    )
    return ours


@pytest.mark.parametrize(
    ("folder", "master", "case"),
    [
        ("four_wire", "Master.dss", "as_shipped"),
        ("ieee13", "IEEE13Nodeckt.dss", "as_shipped"),
        ("lv28", "step152.dss", "step152"),
    ],
)
def test_published_networks_match_opendss(command, folder, master, case):
    folder = published(f"networks/{folder}")
    answer = json.loads(command("powerflow", folder / master, "--json")[1])
    ours, theirs = (
        pd.DataFrame(answer["customers"]),
        pd.read_csv(folder / f"reference/{case}_customers.csv", dtype={"load": str}),
    )
    assert ours.customer.tolist() == theirs.load.tolist()
    assert ours.volts.to_numpy() == pytest.approx(theirs.volts.to_numpy(), abs=1e-5)
    nodes = pd.read_csv(folder / f"reference/{case}_nodes.csv", dtype={"bus": str}).merge(
        pd.DataFrame(answer["nodes"]), how="left"
    )
    assert nodes.volts.to_numpy() == pytest.approx(nodes.volts_to_earth.to_numpy(), abs=1e-5)
    if (taps := folder / f"reference/{case}_taps.csv").exists():
        assert [row["tap_pu"] for row in answer["taps"]] == pytest.approx(pd.read_csv(taps).tap.tolist())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pu", "control", "more"),
    [
        (1.0, "", ""),
        pytest.param(1.0, "", OPEN_DELTAS, id="open deltas"),
        (1.04, "ptphase=max", "Set LoadMult=0.2 GenMult=3"),
        (0.97, "bus=mid ptphase=min", ""),
        (1.0, "vlimit=124", ""),
        (0.88, "ptphase=2 maxtapchange=2", ""),
        (1.0, "", "Solve\nSet ControlMode=off LoadMult=0.5"),
        (1.0, "", "New CapControl.c element=Line.main capacitor=bank type=voltage on=100 off=110 ptratio=60"),
    ],
)
def test_regulators_centre_taps_deltas_and_generators_match_opendss(tmp_path, pu, control, more):
    assert_as_in_opendss(written(tmp_path, FEEDER.format(pu=pu, control=control, more=more)))


@pytest.mark.parametrize("rated_volts", [205, 232, 262, 500])
def test_every_load_model_matches_opendss_above_inside_and_below_its_band(tmp_path, rated_volts):
    loads = [
        f"New Load.m{model} phases=1 bus1=p2.{model % 3 + 1}.4 kv={rated_volts / 1000} kw=2 pf=0.8 model={model} "
        "cvrwatts=0.7 cvrvars=3 zipv=[0.2 0.3 0.5 0.6 0.1 0.3 0.4]"
        for model in range(1, 9)
    ]
    path = written(tmp_path, street(2, "\n".join([*loads, "Load.home1.rneut=3"])))
    modelled, constant = assert_as_in_opendss(path), assert_as_in_opendss(path, constant_power=True)
    assert modelled.export_mw != pytest.approx(constant.export_mw, rel=1e-4)


def test_shapes_of_loads_and_pv_systems_give_the_powers_of_a_day_in_opendss(tmp_path):
    more = """
        New LoadShape.use npts=4 interval=6 mult=[0.2 1.5 0.7 3] qmult=[1 -1 2 0.5]
        New LoadShape.sun npts=4 interval=6 mult=[0.05 0.5 1 0.3]
        New XYCurve.efficiency npts=3 xarray=[0.1 0.4 1] yarray=[0.86 0.93 0.97]
        New XYCurve.heat npts=2 xarray=[25 75] yarray=[1 0.8]
        New PVSystem.big phases=1 bus1=p1.1.4 kv=.23 kva=5 pmpp=7 pf=0.95 effcurve=efficiency
        ~ p-tcurve=heat temperature=40
        New PVSystem.vars bus1=p2.1.2.3.4 kv=.4 kva=6 pmpp=6 kvar=-1 %cutin=0 %cutout=0 irradiance=0.9
        New PVSystem.watts phases=1 bus1=p1.2.4 kv=.23 kva=5 pmpp=4.5 pf=-0.8 wattpriority=yes
        New PVSystem.factor like=watts phases=1 bus1=p1.3.4 pf=-0.8 wattpriority=no pfpriority=yes
        New PVSystem.capped phases=1 bus1=p2.1.4 kv=.23 kva=5 pmpp=3 pf=0.9 kvarmax=0.5
        New PVSystem.asleep phases=1 bus1=p2.2.4 kv=.23 kva=5 pmpp=5 kvar=1 varfollowinverter=yes
        New PVSystem.batched phases=1 bus1=p2.3.4 kv=.23 kva=5 pmpp=5 pf=0.9
        BatchEdit PVSystem.batch.* kvar=-2
        BatchEdit PVSystem..* daily=sun vmaxpu=2
        BatchEdit Load..* daily=use
    """
    path = written(tmp_path, street(2, more))
    peer, devices = OpenDss(path), read_opendss(path).circuit.devices
    assert not read_opendss(path).notes
    peer.run("Set Mode=daily StepSize=6h Number=1")
    for step in range(4):
        peer.solve()
        for device in devices:
            peer.circuit.SetActiveElement(device.name if "." in device.name else f"load.{device.name}")
            theirs = -np.asarray(peer.circuit.ActiveCktElement.Powers).view(complex).sum()
            assert 1000 * sum(mva * shape.values[step] for mva, shape in device.shaped) == pytest.approx(
                theirs, abs=1e-5
            )


def small_asymmetric_network():
    net = pp.create_empty_network(sn_mva=3)
    mv, *lv = (
        pp.create_bus(net, kv, index=index)
        for index, kv in ((5, 20), (7, 0.4), (8, 0.4), (2, 0.4), (11, 0.4), (12, 0.4))
    )
    pp.create_ext_grid(net, mv, vm_pu=1.02, s_sc_max_mva=50, rx_max=0.2, x0x_max=1, r0x0_max=0.1)
    zero = {"vk0_percent": 4, "vkr0_percent": 1, "mag0_percent": 100, "mag0_rx": 0, "si0_hv_partial": 0.9}
    pp.create_transformer_from_parameters(net, mv, lv[0], 0.25, 20, 0.4, 1, 4, 0, 0, 150, vector_group="Dyn", **zero)
    for first, second in ((0, 1), (2, 3), (3, 4)):
        zero = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 100}
        pp.create_line_from_parameters(net, lv[first], lv[second], 0.2, 0.2, 0.08, 200, 0.25, **zero)
    pp.create_switch(net, lv[1], lv[2], "b")
    net.line.loc[2, "in_service"] = False
    pp.create_asymmetric_load(net, lv[3], p_a_mw=0.012, p_c_mw=0.003, q_a_mvar=0.002)
    pp.create_asymmetric_load(net, lv[2], p_b_mw=0.008, type="delta")
    pp.create_asymmetric_sgen(net, lv[3], p_b_mw=0.005, scaling=0.5)
    pp.create_load(net, lv[1], p_mw=0.02, q_mvar=0.005)
    return net


@pytest.mark.parametrize("is_small", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_asymmetric_networks_match_pandapower(command, tmp_path, is_small):
    source = str(tmp_path / "net.json") if is_small else "pandapower:ieee_european_lv_asymmetric"
    net = small_asymmetric_network() if is_small else pp.networks.ieee_european_lv_asymmetric()
    pp.to_json(net, str(tmp_path / "net.json"))
    answer = json.loads(command("powerflow", source, "--json")[1])
    pp.runpp_3ph(net, numba=False)
    ours = pd.DataFrame(answer["nodes"]).pivot(index="bus", columns="node", values="volts")
    theirs = net.res_bus_3ph.filter(like="vm_").mul(1000 * net.bus.vn_kv / np.sqrt(3), axis=0).dropna()
    assert ours.loc[theirs.index].to_numpy() == pytest.approx(theirs.to_numpy(), rel=1e-5)
    loading = {row["branch"]: row["loading_percent"] for row in answer["branches"]}
    assert loading["line_0"] == pytest.approx(net.res_line_3ph.loading_percent[0], rel=1e-3)
    assert loading["trafo_0"] == pytest.approx(net.res_trafo_3ph.loading_percent[0], rel=1e-3)
    # pandapower stops while its import is still 0.03% short of its own loads and losses.
    assert answer["export_mw"] == pytest.approx(-net.res_ext_grid_3ph.filter(regex="^p_").sum().sum(), rel=1e-3)


def test_an_asymmetric_network_with_only_some_zero_sequence_data_is_refused(command, tmp_path):
    net = pp.networks.case33bw()
    net.line["r0_ohm_per_km"] = 1.0
    pp.create_asymmetric_load(net, 17, p_a_mw=0.1)
    pp.to_json(net, str(tmp_path / "net.json"))
    code, _, error = command("powerflow", "net.json")
    assert code == 2
    assert "zero-sequence data" in " ".join(error.split())


@pytest.mark.parametrize("dense_legs", [0, 1000])
def test_derivatives_match_differences(tmp_path, monkeypatch, dense_legs):
    monkeypatch.setattr(engine, "_DENSE_LEGS", dense_legs)
    more = "New Load.shop bus1=p3.1.2.3.4 kv=0.4 kw=9\nNew Load.welder phases=1 bus1=p2.1.2 conn=delta kv=0.4 kw=5"
    model = open_network(written(tmp_path, street(4, more)), max_unbalance_percent=2).build()
    base_mva, every = 2 * own_injection_mva(model), np.arange(model.terminals.count)
    state = model.solve(base_mva)

    def watched(state):
        return np.concatenate([state.voltage_pu, state.current_pu[0], [state.export_mw]])

    count = len(watched(state)) - 1
    weights = np.exp(1j * np.arange(count))
    gradient = model.gradients([state], np.zeros(count, int), np.arange(count), weights)
    for direction in (1, 1j):
        ahead, behind = (model.solve_many(base_mva + step * direction * np.eye(len(every))) for step in (1e-5, -1e-5))
        slopes = np.array([watched(a) - watched(b) for a, b in zip(ahead, behind, strict=True)]).T / 2e-5
        change = model.sensitivity(state, every, direction)
        assert np.vstack([change.voltage_pu, change.current_pu[0], change.export_mw]) == pytest.approx(slopes, abs=2e-3)
        expected = (np.append(weights, 1)[:, None] * slopes).real
        assert (gradient * np.conj(direction)).real == pytest.approx(expected, abs=2e-3)


def test_unbalance_is_the_ratio_of_the_sequence_voltages_in_opendss(tmp_path):
    path = written(tmp_path, street(4, "Load.home4.kw=8"))
    model, peer = open_network(path, max_unbalance_percent=2, max_loading_percent=80).build(), OpenDss(path).solve()
    state = model.solve(own_injection_mva(model))
    table = model.tables(state)["unbalance"]
    for bus, percent in zip(table["bus_name"], table["unbalance_percent"], strict=True):
        _, positive, negative = peer.circuit.Buses(bus).SeqVoltages
        assert percent == pytest.approx(100 * negative / positive, rel=1e-5)
    assert state.loading_percent[-4:] == pytest.approx(80 * table["unbalance_percent"] / 2)


def test_a_bus_without_earth_takes_power_between_its_phases(tmp_path):
    sites = read_opendss(written(tmp_path, FEEDER.format(pu=1, control="", more="")))
    table = sites.table([sites.locate(bus=name) for name in ("plant", "mid", "house")])
    assert table.nodes.tolist() == ["1.2 2.3 3.1", "1.0 2.0 3.0", "1.0 2.0"]
    assert table.nominal_volts.to_numpy() == pytest.approx([480, 7200, 120], rel=1e-3)
