"""Moving tap changers by one step when a voltage behind them nears a limit, after Naughton (2022)."""

import networkx as nx
import numpy as np
import pandas as pd

from feedermarket.core.arrays import Array
from feedermarket.grid.limits import Limits
from feedermarket.grid.network import Network


def tap_changers(network: Network) -> list[int]:
    """The energized transformers that have a range of taps."""
    trafos = network.net.trafo
    settings = trafos[["tap_pos", "tap_min", "tap_max", "tap_step_percent"]].apply(pd.to_numeric)
    able = settings.notna().all(axis=1) & (settings.tap_step_percent != 0) & (settings.tap_min < settings.tap_max)
    return [int(index) for index in trafos.index[able] if f"trafo_{index}" in network.branch_names]


def next_taps(network: Network, voltage_pu: Array, limits: Limits, band_pu: float) -> dict[int, int]:
    """New positions by transformer. One stays where the voltages behind it are near both limits, or neither."""
    moves = {}
    for trafo in tap_changers(network):
        row, behind_pu = network.net.trafo.loc[trafo], voltage_pu[_low_side(network, trafo)]
        rise = int(behind_pu.min() < limits.vmin_pu + band_pu) - int(behind_pu.max() > limits.vmax_pu - band_pu)
        position = int(row.tap_pos) + rise * int(np.sign(row.tap_step_percent)) * (1 if row.tap_side == "lv" else -1)
        if rise and row.tap_min <= position <= row.tap_max:
            moves[trafo] = position
    return moves


def _low_side(network: Network, trafo: int) -> Array:
    """The nodes that lines join to the transformer's low side."""
    lines = ~np.char.startswith(network.branch_names.astype(str), "trafo_")
    graph = nx.Graph(zip(network.from_nodes[lines].tolist(), network.to_nodes[lines].tolist(), strict=True))
    node = int(network.to_nodes[network.branch_names == f"trafo_{trafo}"][0])
    graph.add_node(node)
    return np.array(sorted(nx.node_connected_component(graph, node)))
