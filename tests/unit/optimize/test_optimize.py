import itertools
import shutil

import numpy as np
import pyomo.environ as pyo
import pytest

from feedermarket import InputError
from feedermarket.optimize.program import Program

ROUTES = ["highs", "glpk", "appsi_highs"] + (["pyomo/glpk"] if shutil.which("glpsol") else [])


def two_plants(solver):
    model = pyo.ConcreteModel()
    model.unused = pyo.Var(bounds=(1, 2))
    model.output = pyo.Var(range(2), bounds=(0, 6))
    model.demand = pyo.Constraint(expr=model.output[0] + model.output[1] == 4)
    model.gap = pyo.Constraint(expr=(-9, model.output[0] - model.output[1], 9))
    model.cost = pyo.Objective(expr=10 * model.output[0] + 30 * model.output[1])
    return Program(model, solver)


@pytest.mark.parametrize("route", ROUTES)
def test_a_program_is_re_solved_from_arrays(route):
    program = two_plants(route)
    view = program.view()
    assert program.solve().objective == pytest.approx(40)
    assert view.demand.value == pytest.approx(10)
    view.demand.pin(8)
    assert program.solve().objective == pytest.approx(6 * 10 + 2 * 30)
    assert view.demand.value == pytest.approx(30)
    view.output.cost[0], view.gap.lower[...] = 50, -2
    program.solve()
    assert view.output.value == pytest.approx([3, 5])
    view.demand.pin(13)
    assert not program.solve().usable
    assert view.output.value == pytest.approx([3, 5])


def test_coefficients_can_be_replaced(solver):
    program = two_plants(solver)
    view = program.view()
    for extra, output in ((1.0, 2), (3.0, 1)):
        program.set_coefficients(view.demand, view.output, np.array([extra, 0.0]))
        program.solve()
        assert view.output.value == pytest.approx([output, 0])


def lossy_store(solver, prices):
    """A full 1 MWh store of 1 MW that keeps half of what it takes."""
    model, periods = pyo.ConcreteModel(), range(len(prices))
    model.charge, model.discharge = pyo.Var(periods, bounds=(0, 1)), pyo.Var(periods, bounds=(0, 1))
    model.level = pyo.Constraint(
        periods, rule=lambda m, t: (-1, sum(0.5 * m.charge[s] - m.discharge[s] for s in range(t + 1)), 0)
    )
    program = Program(model, solver)
    view = program.view()
    view.charge.cost[:], view.discharge.cost[:] = prices, np.negative(prices)
    return program, view


@pytest.mark.parametrize("route", ROUTES)
def test_either_or_pairs_match_enumeration(route):
    prices = np.array([-10.0, -30.0, -20.0, 5.0])
    program, view = lossy_store("highs", prices)
    costs = []
    for charging in itertools.product([0, 1], repeat=4):
        view.charge.upper[:], view.discharge.upper[:] = charging, 1 - np.array(charging)
        costs.append(program.solve().objective)
    program, view = lossy_store(route, prices)
    program.exclude(view.charge, view.discharge)
    # Empty it at a cost of 10, earn 30 and 20 for refilling, and sell for 5.
    assert program.solve().objective == pytest.approx(min(costs)) == pytest.approx(-45)
    assert np.minimum(view.charge.value, view.discharge.value) == pytest.approx(0)


def test_a_first_period_takes_one_direction_and_later_ones_may_take_turns(solver):
    program, view = lossy_store(solver, np.array([-10.0, -30.0]))
    program.exclude(view.charge, view.discharge)
    for _ in range(2):
        # Giving 0.5 MWh now costs 5, and makes room to take 1 MWh for 30. Both ways at once it would earn 30.
        assert program.solve(first_period_only=True).objective == pytest.approx(-25)
        assert view.discharge.value == pytest.approx([0.5, 0])
    view.charge.cost[:], view.discharge.cost[:] = [-90, -30], [90, 30]
    # It idles now. Then it takes for two thirds of the hour and gives for one third, which earns 10.
    assert program.solve(first_period_only=True).objective == pytest.approx(-10)
    assert view.charge.value == pytest.approx([0, 2 / 3])
    assert program.solve().objective == pytest.approx(0)


def test_a_pair_needs_no_index():
    model = pyo.ConcreteModel()
    model.charge, model.discharge = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    model.total = pyo.Constraint(expr=model.charge + model.discharge <= 2)
    model.cost = pyo.Objective(expr=-3 * model.charge - 2 * model.discharge)
    program = Program(model)
    program.exclude(program.view().charge, program.view().discharge)
    assert program.solve().objective == pytest.approx(-3)


def test_many_pairs_are_rounded_and_say_so(solver):
    program, view = lossy_store(solver, np.full(80, -10.0))
    program.exclude(view.charge, view.discharge)
    assert program.solve().usable
    assert program.rounded
    assert np.minimum(view.charge.value, view.discharge.value) == pytest.approx(0)


def test_an_unknown_solver_is_named():
    with pytest.raises(InputError, match="'nonesuch' is not installed"):
        two_plants("nonesuch")
