"""The branch flow equations of a radial network, relaxed to second-order cones."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from feedermarket.core.arrays import Array
from feedermarket.core.errors import InputError
from feedermarket.grid.formulations.flow_models import Flows, Injections, OwnFeeder, add_excess
from feedermarket.grid.limits import VOLTAGE_SCALE
from feedermarket.grid.network import Network
from feedermarket.grid.powerflow.balanced import balanced_network
from feedermarket.optimize.builder import Builder, Terms, each_period

_LEAST_RESISTANCE_SHARE = 0.05
"""Current is priced as if r were at least this share of x, or the relaxation would invent it in transformers."""


def loop_of(network: Network) -> list[str]:
    """The branches of one loop, counting a path between two grid connections as one. Empty if there is none."""
    import networkx as nx

    node = np.arange(network.node_count)
    node[network.slack_nodes] = network.slack_nodes[0]
    graph = nx.MultiGraph()
    ends = (node[network.from_nodes].tolist(), node[network.to_nodes].tolist(), network.branch_names)
    graph.add_edges_from(zip(*ends, strict=True))
    try:
        return [edge[2] for edge in nx.find_cycle(graph)]
    except nx.NetworkXNoCycle:
        return []


class ConeModel:
    """On a radial network, the limits can instead be the branch flow equations, relaxed to cones.

        v_to = u - 2(r·P + x·Q) + |z|²·ℓ        P² + Q² ≤ u·ℓ        ℓ ≤ rating²

    On each branch, P and Q are the flow, z = r + jx is the impedance, v = |V|², ℓ = |I|², and u = v_from / |ratio|². At
    each node, what is injected leaves through the branches and the shunts. The cone is an equality in the AC equations.
    Only the price of losses pushes it there, so a solution must be checked by an AC power flow.
    """

    def __init__(self, feeder: OwnFeeder) -> None:
        self._network = network = balanced_network(feeder.flow, "cone flow", fixed_reactive_power=True)
        self._feeder, self._points = feeder, feeder.flow.monitors.points
        if len(network.from_nodes) > network.node_count - len(network.slack_nodes):
            raise InputError(f"cone flow needs a radial network, but {', '.join(loop_of(network))} form a loop")
        # Per unit on the feeder's own size keeps the cones well scaled.
        self._base_mva = feeder.size_mva / 4
        rebase = self._base_mva / network.base_mva
        self._impedance = network.series_impedance_pu * rebase
        count, shape = len(network.from_nodes), (len(network.from_nodes), network.node_count)
        starts, self._ends = (
            sparse.csr_array((np.ones(count), (np.arange(count), nodes)), shape=shape)
            for nodes in (network.from_nodes, network.to_nodes)
        )
        self._behind_ratio = sparse.diags_array(np.abs(network.ratio) ** -2.0) @ starts
        self._leaving = (starts - self._ends).T.tocsr()
        self._shunt = (
            network.uneven_shunt_pu + (self._behind_ratio + self._ends).T @ (network.charging_pu / 2)
        ) / rebase
        (from_pu, to_pu), most_percent = network.rated_current_pu, feeder.limits.most_percent(feeder.flow.monitors)
        self._rated = np.minimum(from_pu * np.abs(network.ratio), to_pu) / rebase * most_percent / 100
        self._free = network.free_nodes
        self._places = (np.arange(network.node_count)[:, None] == feeder.terminals) / self._base_mva
        self._carried = splu(self._leaving[self._free].tocsc()).solve(self._places[self._free])
        """The flow on each branch for each MW at a place, without losses."""
        self._repeated: dict[tuple[str, int], Any] = {}

    def _each(self, name: str, periods: int, matrix: Callable[[], Any]) -> Any:
        """A matrix, or a diagonal, for every period. It is made once, for all scenarios and solves."""
        if (name, periods) not in self._repeated:
            made = matrix()
            self._repeated[name, periods] = each_period(sparse.diags_array(made) if made.ndim == 1 else made, periods)
        return self._repeated[name, periods]

    def add(self, assembly: Builder, injections: Injections) -> Flows:
        network, (places, periods) = self._network, injections.active.shape
        shape, z = (len(self._impedance), periods), self._impedance

        lowest, highest = np.full((2, network.node_count, 1), [[[-np.inf]], [[np.inf]]])
        lowest[network.slack_nodes, 0] = highest[network.slack_nodes, 0] = np.abs(network.slack_voltage_pu) ** 2
        v = assembly.variables("v", (network.node_count, periods), lowest, highest)
        p, q = assembly.variables("p", shape), assembly.variables("q", shape)
        loss_mw = np.maximum(z.real, _LEAST_RESISTANCE_SHARE * np.abs(z.imag))[:, None] * self._base_mva
        current = assembly.variables("current", shape, cost=loss_mw * injections.loss_price * injections.hours)
        across = self._each("across", periods, lambda: self._ends - self._behind_ratio)
        drop = zip((2 * z.real, 2 * z.imag, -(np.abs(z) ** 2)), (p, q, current), strict=True)
        terms: Terms = [(across, v), *((factor.repeat(periods), columns) for factor, columns in drop)]
        assembly.constraints("voltage_drop", shape, terms, 0.0, 0.0)
        u = (self._each("behind_ratio", periods, lambda: self._behind_ratio), v)
        assembly.cones(
            shape, ([u, (1.0, current)], 0.0), ([(2.0, p)], 0.0), ([(2.0, q)], 0.0), ([u, (-1.0, current)], 0.0)
        )

        fixed, free = self._places @ injections.fixed_mva, self._free
        for flow, injected, part in ((p, injections.active, np.real), (q, injections.reactive, np.imag)):
            terms = list(zip(self._balance(part, places, periods), (flow, current, v, injected), strict=True))
            assembly.constraints("balance", (len(free), periods), terms, part(fixed[free]), part(fixed[free]))

        def export_mw(x: Array) -> float:
            losses = z.real @ x[current[:, 0]] + self._shunt.real @ x[v[:, 0]]
            return float(injections.first_mva(x).real.sum() - losses * self._base_mva)

        excess = self._add_limits(assembly, injections, v, p, q, current)
        return Flows(excess, lambda x, true_pu: np.sqrt(np.abs(x[v[:, 0]])) - true_pu, export_mw)

    def _balance(self, part: Callable[[Array], Array], places: int, periods: int) -> list[Any]:
        """What a node's balance of active or reactive power has of the flows, currents, voltages and injections."""
        free, name = self._free, part.__name__
        matrices = {
            "leaving": lambda: self._leaving[free],
            f"lost {name}": lambda: sparse.csr_array(self._ends.T @ sparse.diags_array(part(self._impedance)))[free],
            f"shunt {name}": lambda: sparse.diags_array(part(self._shunt.conj())).tocsr()[free],
            "injected": lambda: -self._places[free, :places],
        }
        return [self._each(key, periods, matrix) for key, matrix in matrices.items()]

    def _add_limits(
        self, assembly: Builder, injections: Injections, v: Array, p: Array, q: Array, current: Array
    ) -> Array:
        """With reserve called: ‖(P + the reserve on the branch, Q)‖ ≤ rating·(1 + u)/2, from √u ≈ (1 + u)/2."""
        feeder, (places, periods) = self._feeder, injections.active.shape
        limits, excess = feeder.limits, add_excess(assembly, injections)

        def relief(sizes: Array, kind: int) -> tuple[Any, Array]:
            return sizes.repeat(periods) / feeder.size_mva, np.tile(excess[kind], len(sizes))

        watched = v[self._points]
        for sign, limit_pu in zip((1.0, -1.0), limits.band_pu(feeder.flow.monitors)[::-1, :, None], strict=True):
            if np.isfinite(limit_pu).all():
                terms = [(sign, watched), relief(np.full(len(watched), -2 / VOLTAGE_SCALE), 0)]
                assembly.constraints("voltage_limit", watched.shape, terms, -np.inf, sign * limit_pu**2)
        busy = np.abs(np.abs(self._carried) @ feeder.reach_mva) > 0.85 * self._rated
        rated, shape = self._rated[busy], (int(busy.sum()), periods)
        assembly.constraints(
            "rating", shape, [(1.0, current[busy]), relief(-2 * rated**2, 1)], -np.inf, rated[:, None] ** 2
        )
        carried = self._each("carried", periods, lambda: self._carried[busy, :places])
        taken_back = self._each("taken_back", periods, lambda: -self._carried[busy, :places])
        half_rated = self._each("half_rated", periods, lambda: sparse.diags_array(rated / 2) @ self._behind_ratio[busy])
        rating = [(half_rated, v), relief(rated, 1)]
        for called in injections.called if busy.any() else ():
            flow: Terms = [(1.0, p[busy]), (carried, called), (taken_back, injections.active)]
            assembly.cones(shape, (rating, rated[:, None] / 2), (flow, 0.0), ([(1.0, q[busy])], 0.0))
        return excess
