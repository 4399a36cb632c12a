"""Any use inside the envelopes is safe, by pandapower's power flow."""

import numpy as np
import pandapower as pp
import pytest

from feedermarket.grid.controls.converters import SoftOpenPointSettings
from feedermarket.grid.envelopes.allocator import EnvelopeAllocator
from feedermarket.grid.envelopes.fairness import RULES
from feedermarket.grid.io.from_pandapower import from_pandapower
from feedermarket.grid.io.loading import read_network
from feedermarket.grid.limits import Limits
from feedermarket.grid.model import own_injection_mva
from feedermarket.grid.powerflow.balanced import BalancedModel

# By network: the scale of its own loads, and the largest request in MW.
NETWORKS = {
    "case33bw": (0.3, 2.0),
    "create_cigre_network_mv": (0.4, 5.0),
    "create_cigre_network_lv": (0.3, 0.2),
    "mv_oberrhein": (0.5, 8.0),
}
CONTROLS = ("active", "reactive", "soft_open_point")


def prepared(name, meshed):
    net = read_network(f"pandapower:{name}")
    net.load["scaling"] *= NETWORKS[name][0]
    net.switch["closed"] |= meshed
    net.line["in_service"] |= meshed
    net.line["max_i_ka"] = net.line.max_i_ka.clip(upper=0.4 if name != "case33bw" else 0.12)
    return BalancedModel(from_pandapower(net))


def worst_uses(flow, name, rule, control, random, tries=200):
    """Draw requests and allocate. Of many corners and inner points, return the injections nearest to each limit."""
    network, count = flow.network, int(random.integers(3, 13))
    buses = random.choice(network.buses, count)
    requests = NETWORKS[name][1] * random.uniform(0.05, 1, (2, count)) * (random.random((2, count)) < 0.8)
    ends = random.choice(network.net.load.bus.unique(), 2, replace=False).tolist()
    link = SoftOpenPointSettings(from_bus=ends[0], to_bus=ends[1], rating_mva=NETWORKS[name][1] / 2)
    allocator = EnvelopeAllocator(
        flow,
        Limits(),
        RULES.get(rule),
        power_factor=0.7 if control == "reactive" else 1.0,
        soft_open_points=[link] * (control == "soft_open_point"),
    )
    base, nodes, rating = own_injection_mva(network), network.terminals.of(buses), 1.1 * requests.max(0) + 1e-3
    granted = allocator.allocate(base, nodes, *requests, random.uniform(0.5, 2, count), rating)
    assert not granted.already_broken
    ends_mva = np.array([granted.export_mw, -granted.import_mw]) * (1 + 1j * granted.controls.mvar_per_mw)
    assert (np.abs(ends_mva) <= rating * (1 + 1e-4)).all()
    assert (np.abs(ends_mva.real) <= requests).all()
    assert granted.export_mw.any() or not requests[0].any()
    devices = allocator.converters.terminal_mva(granted.controls.setpoints)
    assert (np.abs(devices) <= link.rating_mva * (1 + 1e-6)).all()

    leaning = random.random((tries, 1))
    shares = np.where(random.random((tries, count)) < leaning, 1.0, -1.0)
    shares[::3] *= random.random((len(shares[::3]), count))
    shares[1::3] *= random.random((len(shares[1::3]), count)) < 0.8
    uses = np.maximum(shares, 0) * ends_mva[0] + np.maximum(-shares, 0) * ends_mva[1]
    idle = base + allocator.converters.injection_mva(granted.controls.setpoints)
    states = flow.solve_many(np.array([idle + network.terminals.sum(nodes, use) for use in uses]))
    voltages = np.abs([state.voltage_pu[network.bus_nodes] for state in states])
    loadings = np.array([state.loading_percent.max() for state in states])
    picks = sorted({voltages.max(1).argmax(), voltages.min(1).argmin(), loadings.argmax(), 0})
    return np.append(buses, allocator.converters.buses), [np.append(uses[pick], devices) for pick in picks]


@pytest.mark.parametrize(("seed", "rule"), [(10, "max_export"), (13, "proportional"), (25, "max_min"), (133, "equal")])
def test_an_export_that_absorbs_enough_to_lower_the_voltage_is_found(seed, rule):
    name = "create_cigre_network_lv"
    flow = prepared(name, meshed=False)
    replay(flow.network.net, *worst_uses(flow, name, rule, "reactive", np.random.default_rng(seed), 150))


def replay(net, buses, uses):
    added = pp.create_sgens(net, buses, p_mw=0.0)
    for use in uses:
        net.sgen.loc[added, ["p_mw", "q_mvar"]] = np.column_stack([use.real, use.imag])
        pp.runpp(net, numba=False, calculate_voltage_angles=True)
        assert net.res_bus.vm_pu.between(0.95 - 1e-3, 1.05 + 1e-3).all()
        assert max([*net.res_line.loading_percent, *net.res_trafo.loading_percent]) <= 100.5
    net.sgen = net.sgen.drop(added)


@pytest.mark.slow
@pytest.mark.parametrize("meshed", [False, True])
@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.parametrize("turns", [1, pytest.param(7, marks=pytest.mark.slow)])
def test_corners_and_inner_points_keep_every_limit(name, meshed, turns):
    flow, seed = prepared(name, meshed), 2 * list(NETWORKS).index(name) + meshed
    random, rules = np.random.default_rng([seed, turns]), RULES.names()
    for turn in range(turns):
        rule, control = rules[(seed + turn) % len(rules)], CONTROLS[(seed + turn) % len(CONTROLS)]
        replay(flow.network.net, *worst_uses(flow, name, rule, control, random))
