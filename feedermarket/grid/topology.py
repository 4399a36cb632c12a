"""Which nodes are which, and how branches join them."""

from typing import Any

import numpy as np
from scipy import sparse

from feedermarket.core.arrays import Array
from feedermarket.grid.network import Network


def free_nodes(network: Network) -> Array:
    """All but the grid connections."""
    return np.setdiff1d(np.arange(network.node_count), network.slack_nodes)


def limited_nodes(network: Network) -> Array:
    """Where the voltage limits hold: at buses, but not at grid connections. Empty in a blackout."""
    return np.setdiff1d(network.bus_nodes, network.slack_nodes)


def locate(network: Network, buses: Array) -> tuple[Array, Array]:
    """Each bus's node, and whether it is energized. One that is not gets a grid connection, where it loads nothing."""
    place = np.minimum(network.buses.searchsorted(buses), len(network.buses) - 1)
    energized = network.buses[place] == buses
    return np.where(energized, network.bus_nodes[place], network.slack_nodes[0]), energized


def incidence(network: Network) -> Any:
    """By branch and node: 1 at the from end, and -1 at the to end."""
    count = len(network.from_nodes)
    ends = (np.tile(np.arange(count), 2), np.concatenate([network.from_nodes, network.to_nodes]))
    return sparse.csc_array((np.repeat([1.0, -1.0], count), ends), shape=(count, network.node_count))


def nodes_behind(network: Network, trafo: int) -> Array:
    """The nodes that lines join to a transformer's low side."""
    from scipy.sparse.csgraph import connected_components

    lines = abs(incidence(network).tocsr()[~np.char.startswith(network.branch_names.astype(str), "trafo_")])
    islands = connected_components(lines.T @ lines)[1]
    return np.flatnonzero(islands == islands[network.to_nodes[network.branch_names == f"trafo_{trafo}"]])
