import itertools

import numpy as np
import pytest

from feedermarket.grid.envelopes import EnvelopeAllocator
from feedermarket.grid.fairness import RULES
from feedermarket.grid.limits import Limits
from feedermarket.grid.loading import read_network
from feedermarket.grid.network import from_pandapower
from feedermarket.grid.powerflow import PowerFlow

BUSES = np.array([5, 9, 13, 17, 21, 24, 28, 32])
EXPORT_MW = np.array([1, 1, 0.5, 0.2, 2, 2, 1, 1])
IMPORT_MW = np.array([0.5, 0.5, 0.25, 0.05, 1, 1, 0.5, 0.5])


def allocate(net, rule, load_scale):
    network = from_pandapower(net)
    flow, base, nodes = PowerFlow(network), load_scale * network.own_injection_mva(), network.nodes_of(BUSES)
    allocation = EnvelopeAllocator(flow, Limits(), RULES.get(rule)).allocate(base, nodes, EXPORT_MW, IMPORT_MW)
    return allocation, lambda use_mw: flow.solve(base + network.at_nodes(nodes, use_mw))


@pytest.mark.parametrize(
    ("rule", "export_mw", "import_mw"),
    [("max_export", 7.3531, 3.1107), ("equal", 3.788, 1.1854), ("proportional", 5.6735, 1.8193)],
)
def test_totals_match_a_nonlinear_solver(rule, export_mw, import_mw):
    allocation, _ = allocate(read_network("pandapower:case33bw"), rule, 0.3)
    assert allocation.export_mw.sum() == pytest.approx(export_mw, rel=1e-3)
    assert allocation.import_mw.sum() == pytest.approx(import_mw, rel=1e-3)


@pytest.mark.parametrize("rule", ["max_export", "equal", "proportional"])
def test_every_corner_is_safe_on_a_mesh(rule):
    net = read_network("pandapower:case33bw")
    net.line["in_service"] = True
    net.line["max_i_ka"] = np.where(net.line.index < 3, 0.4, 0.04)
    allocation, solve = allocate(net, rule, 0.3)
    corners = itertools.product(*zip(allocation.export_mw, -allocation.import_mw, strict=True))
    assert 99 < max(solve(np.array(corner)).loading_percent.max() for corner in corners) < 100.1


def test_a_limit_that_load_alone_breaks_is_named_and_not_made_worse():
    allocation, _ = allocate(read_network("pandapower:case33bw"), "proportional", 1.0)
    assert "the lower voltage limit at bus 17" in allocation.already_broken
    assert allocation.import_mw == pytest.approx(0, abs=1e-4)
    assert allocation.export_mw.sum() > 1
