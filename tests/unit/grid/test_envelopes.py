import itertools

import numpy as np
import pandapower as pp
import pytest

from feedermarket import InputError
from feedermarket.grid.envelopes.allocator import EnvelopeAllocator
from feedermarket.grid.envelopes.fairness import RULES, Headroom, fairness_indices
from feedermarket.grid.formulations.ac import AcFormulation
from feedermarket.grid.io.from_pandapower import from_pandapower
from feedermarket.grid.io.loading import read_network
from feedermarket.grid.limits import Limits
from feedermarket.grid.model import own_injection_mva
from feedermarket.grid.powerflow.balanced import BalancedModel

BUSES = np.array([5, 9, 13, 17, 21, 24, 28, 32])
EXPORT_MW = np.array([1, 1, 0.5, 0.2, 2, 2, 1, 1])
IMPORT_MW = np.array([0.5, 0.5, 0.25, 0.05, 1, 1, 0.5, 0.5])


@pytest.fixture(scope="module")
def feeder():
    return BalancedModel(from_pandapower(read_network("pandapower:case33bw")))


@pytest.fixture(scope="module")
def mesh():
    net = read_network("pandapower:case33bw")
    net.line["in_service"] = True
    net.line["max_i_ka"] = np.where(net.line.index < 3, 0.4, 0.04)
    return BalancedModel(from_pandapower(net))


def allocate(flow, rule, load_scale, rating_mva=np.inf, **options):
    network = flow.network
    base, nodes = load_scale * own_injection_mva(network), network.terminals.of(BUSES)
    allocator = EnvelopeAllocator(flow, Limits(), RULES.get(rule) if isinstance(rule, str) else rule, **options)
    allocation = allocator.allocate(base, nodes, EXPORT_MW, IMPORT_MW, rating_mva=rating_mva)
    return allocation, lambda use_mw: flow.solve(base + network.terminals.sum(nodes, use_mw))


@pytest.mark.parametrize(
    ("rule", "export_mw", "import_mw"),
    [
        ("max_export", 7.3531, 3.1107),
        ("equal", 3.788, 1.1854),
        ("equal_strict", 1.6, 0.4),
        ("proportional", 5.6735, 1.8193),
        ("equal_curtailment", 6.3447, 2.3415),
        ("nash", 7.0327, 2.8092),
    ],
)
def test_totals_match_a_nonlinear_solver(feeder, rule, export_mw, import_mw):
    allocation, _ = allocate(feeder, rule, 0.3)
    assert allocation.export_mw.sum() == pytest.approx(export_mw, rel=1e-3)
    assert allocation.import_mw.sum() == pytest.approx(import_mw, rel=1e-3)


def test_each_nash_grant_matches_a_nonlinear_solver(feeder):
    allocation, _ = allocate(feeder, "nash", 0.3)
    assert allocation.export_mw == pytest.approx([0.8415, 0.4049, 0.2786, 0.1974, 2, 2, 0.7043, 0.6059], abs=1e-3)


@pytest.mark.parametrize(
    ("rule", "alpha", "weight", "expected"),
    [
        ("max_export", 1, [1, 1, 1], [3, 0, 2]),
        ("max_export", 1, [1, 3, 1], [0, 1.5, 2]),
        ("equal", 1, [1, 1, 1], [1, 1, 1]),
        ("equal", 1, [4, 1, 8], [2, 0.5, 2]),
        ("equal_strict", 1, [4, 1, 8], [1, 0.25, 2]),
        ("proportional", 1, [1, 1, 1], [1.5, 0.75, 0.75]),
        ("proportional", 1, [2, 1, 1], [2, 0.5, 0.5]),
        ("equal_curtailment", 1, [1, 1, 1], [7 / 3, 1 / 3, 1 / 3]),
        ("equal_curtailment", 1, [1, 2, 1], [1.5, 0.75, 0]),
        ("max_min", 1, [1, 1, 1], [1.5, 0.75, 2]),
        ("max_min", 1, [2, 1, 1], [2, 0.5, 2]),
        ("nash", 1, [1, 1, 1], [1.5, 0.75, 2]),
        ("nash", 1, [2, 1, 1], [2, 0.5, 2]),
        ("nash", 0.5, [1, 1, 1], [2, 0.5, 2]),
        ("nash", 2, [1, 1, 1], [3 / (1 + 2**0.5), 3 / (2 + 2**0.5), 2]),
    ],
)
def test_rules_by_hand(rule, alpha, weight, expected):
    """Requests of 4, 2 and 2 under one limit: first + 2·second ≤ 3."""
    usage, room = np.array([[1.0, 2, 0]]), np.array([3.0])
    headroom = Headroom(np.array([4.0, 2, 2]), usage, room, np.ones(3), np.array(weight, float), alpha)
    assert RULES.get(rule)(headroom) == pytest.approx(expected, abs=1e-3)


def test_fairness_indices_by_hand():
    indices = fairness_indices(np.array([2.0, 1, 0, 0]), np.array([2.0, 2, 4, 0]))
    assert indices == pytest.approx({"jain_index": 0.6, "gini_index": 4 / 9, "worst_share": 0})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case33bw", "mv_oberrhein"])
def test_gradients_match_finite_differences(name):
    network = from_pandapower(read_network(f"pandapower:{name}"))
    grid, base, node = (
        AcFormulation(BalancedModel(network), Limits()),
        own_injection_mva(network),
        network.bus_nodes[[17]],
    )
    state = grid.model.solve(base)
    rows = np.flatnonzero(np.abs(grid.stress_of(state)) > 0.05)
    gradient, of_export = grid.gradients(rows, [state], np.zeros(len(rows), int))
    for nudge in (1e-4, 1e-4j):
        nudged = grid.model.solve(base + network.terminals.sum(node, nudge))
        change = (grid.stress_of(nudged) - grid.stress_of(state))[rows]
        assert (gradient[:, node[0]] * np.conj(nudge)).real == pytest.approx(change, abs=1e-8)
        assert (of_export[node[0]] * np.conj(nudge)).real == pytest.approx(nudged.export_mw - state.export_mw, abs=1e-8)


@pytest.mark.parametrize("rule", RULES.names())
def test_every_corner_is_safe_on_a_mesh(mesh, rule):
    allocation, solve = allocate(mesh, rule, 0.3)
    corners = itertools.product(*zip(allocation.export_mw, -allocation.import_mw, strict=True))
    highest = max(solve(np.array(corner)).loading_percent.max() for corner in corners)
    assert highest < 100.1
    assert highest > 99 or rule == "equal_strict"


@pytest.mark.parametrize("rule", RULES.names())
def test_a_limit_that_load_alone_breaks_is_named_and_not_made_worse(feeder, rule):
    allocation, _ = allocate(feeder, rule, 1.0)
    assert "the lower voltage limit at bus 17" in allocation.already_broken
    assert allocation.import_mw == pytest.approx(0, abs=1e-4)
    assert allocation.export_mw.sum() > 1


def test_a_rule_that_overdraws_is_scaled_back_and_one_that_returns_nonsense_is_refused(feeder):
    allocation, _ = allocate(feeder, lambda headroom: headroom.request_mw, 0.3)
    assert allocation.export_mw.sum() == pytest.approx(5.6735, rel=1e-3)
    with pytest.raises(InputError, match="8 finite grants"):
        allocate(feeder, lambda headroom: np.array([np.nan]), 0.3)


@pytest.mark.parametrize(
    ("rule", "safety", "export_mw", "import_mw"),
    [
        ("equal", "any_use", 1.5, 1.5),
        ("proportional", "any_use", 2.0, 1.0),
        ("equal_curtailment", "any_use", 2.5, 0.5),
        ("nash", "any_use", 1.5, 1.5),
        ("equal", "all_at_limit", 4.0, 2.0),
    ],
)
def test_exports_and_imports_share_a_limit_that_both_load(rule, safety, export_mw, import_mw):
    """In a triangle of like lines, the far one carries a third of the two buses' difference, and may carry 1 MW."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 10.0)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 0, 1], [1, 2, 2], 1.0, 0.001, 0.001, 0.0, [1, 1, 0.1 / np.sqrt(3)])
    allocator = EnvelopeAllocator(BalancedModel(from_pandapower(net)), Limits(), RULES.get(rule), safety=safety)
    granted = allocator.allocate(np.zeros(3, complex), np.array([1, 2]), np.full(2, 4.0), np.full(2, 2.0))
    assert [*granted.export_mw, *granted.import_mw] == pytest.approx([export_mw] * 2 + [import_mw] * 2, abs=2e-3)
