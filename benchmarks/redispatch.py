"""One redispatch of 31 units on 33 buses with linearized AC, beside the published program built anew for SciPy.

Then each network model on the example `regulation` with 7, 13 and 34 buses. Every signal meets other loads.

python benchmarks/redispatch.py [signals]
"""

import sys
import time

import numpy as np
import pandapower.networks
from scipy.optimize import linprog

import feedermarket as fm
from feedermarket.grid.formulations.redispatch import Redispatcher
from feedermarket.grid.io.from_pandapower import from_pandapower
from feedermarket.grid.limits import Limits
from feedermarket.grid.model import own_injection_mva
from feedermarket.grid.powerflow.balanced import BalancedModel

UNITS, UNMET_COST, LIMITS = 31, 50.0, Limits(0.95, 1.02)


def published(network, nodes, base_mva, signal_mw, room_mw, cost):
    """The least cost, with every bus's log voltage and angle as variables, in two passes."""
    count, admittance = network.node_count, network.base_mva / network.series_impedance_pu
    incidence = np.eye(count)[network.from_nodes] - np.eye(count)[network.to_nodes]
    laplacian, at_nodes = (incidence.T * admittance) @ incidence, np.eye(count)[:, nodes]

    def losses_mva(injection_mva):
        state = np.append(0, np.linalg.solve(laplacian[1:, 1:], injection_mva[1:].conj()))
        return np.abs(incidence).T @ (admittance.conj() * np.abs(incidence @ state) ** 2) / 2

    move_mw, export_mw = np.zeros(UNITS), (base_mva - losses_mva(base_mva)).real.sum()
    conductance, susceptance, unmet = laplacian.real, laplacian.imag, np.eye(count, 1)
    active = np.hstack([conductance, -susceptance, -at_nodes, at_nodes, -unmet, unmet])
    reactive = np.hstack([-susceptance, -conductance, np.zeros((count, 2 * UNITS + 2))])[1:]
    voltages = [(0, 0)] + [(np.log(LIMITS.vmin_pu), np.log(LIMITS.vmax_pu))] * (count - 1)
    bounds = voltages + [(0, 0)] + [(None, None)] * (count - 1) + [(0, most) for most in room_mw] * 2 + [(0, None)] * 2
    for _ in range(2):
        net_mva = base_mva - losses_mva(base_mva + at_nodes @ move_mw) - unmet[:, 0] * (export_mw + signal_mw)
        costs = np.concatenate([np.zeros(2 * count), cost, cost, [UNMET_COST] * 2])
        found = linprog(costs, None, None, np.vstack([active, reactive]), [*net_mva.real, *net_mva.imag[1:]], bounds)
        move_mw = np.subtract(*found.x[2 * count : -2].reshape(2, UNITS))
    return found.fun


def main(signals):
    net, draw = pandapower.networks.case33bw(), np.random.default_rng(0)
    net.load["scaling"] = 0.3
    network = from_pandapower(net)
    nodes, usual_mva = network.terminals.of(np.arange(2, 2 + UNITS)), own_injection_mva(network)
    room_mw, cost = draw.uniform(0.05, 0.2, UNITS), 25 + draw.uniform(10, 22, UNITS)
    redispatcher, times_s, bound = Redispatcher(BalancedModel(network), LIMITS, nodes), [], 0
    for signal_mw in draw.uniform(-1, 1, signals) * room_mw.sum():
        base_mva, began = usual_mva * draw.uniform(0.9, 1.1), time.perf_counter()
        moves = redispatcher.solve(base_mva, signal_mw, -room_mw, room_mw, cost, UNMET_COST)
        ours = time.perf_counter()
        peer_cost = published(network, nodes, base_mva, signal_mw, room_mw, cost)
        times_s.append((ours - began, time.perf_counter() - ours))
        np.testing.assert_allclose(
            cost @ np.abs(moves.move_mw) + UNMET_COST * abs(moves.unmet_mw), peer_cost, 1e-5, 1e-4
        )
        bound += abs(moves.unmet_mw) > 1e-6
    for label, (ours_ms, peer_ms) in zip(
        ("median", "99th percentile"), 1000 * np.percentile(times_s, [50, 99], 0), strict=True
    ):
        print(f"{label}: {ours_ms:.2f} ms, built anew for SciPy {peer_ms:.1f} ms: {peer_ms / ours_ms:.1f} times")
    print(f"{bound} of {signals} signals could not be met in full")


def by_size(signals):
    for variant in ("normal", "feeder_13", "feeder_34"):
        scenario = fm.load("regulation", {"variant": variant})
        model, units = scenario.network.build(), [each for each in scenario.vpps[0].assets if each.kind != "load"]
        nodes, draw = model.terminals.of(np.array([unit.bus for unit in units])), np.random.default_rng(0)
        room_mw = np.array([unit.reserve.limit_mw for unit in units])
        cost = 25 + np.array([unit.reserve.regulation_cost for unit in units])
        bases_mva = draw.uniform(0.3, 0.7, (signals, 1)) * own_injection_mva(model)
        bases_mva += draw.uniform(1, 2, (signals, 1)) * model.terminals.sum(nodes, room_mw)
        signals_mw = draw.uniform(-1, 1, signals) * room_mw.sum()
        for network in ("dc", "linear_ac", "ac")[variant != "normal" :]:
            redispatcher, times_s = Redispatcher(model, scenario.network.limits, nodes, network), []
            for base_mva, signal_mw in zip(bases_mva, signals_mw, strict=True):
                began = time.process_time()
                assert redispatcher.solve(base_mva, signal_mw, -room_mw, room_mw, cost, UNMET_COST).solved
                times_s.append(time.process_time() - began)
            median_ms, worst_ms = 1000 * np.percentile(times_s, [50, 100])
            print(f"{variant}, {len(units)} units, {network}: median {median_ms:.2f} ms, worst {worst_ms:.1f} ms")


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    main(count)
    by_size(count)
