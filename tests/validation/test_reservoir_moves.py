"""What a plant with a reservoir asks for a move in real time."""

import pytest
from one_line import SESSIONS, behind_a_line, device

from feedermarket.simulation.model import Simulation


@pytest.mark.parametrize(("price", "move_mw", "plans_value", "beyond"), [(30, 10, 38, 1.05), (70, -10, 42, 0.95)])
def test_a_move_is_priced_beyond_the_kink_in_the_value_of_water(tmp_path, price, move_mw, plans_value, beyond):
    """Water is worth 40 ± 5%. A plan that ends with more values it at 38, and one that ends with less at 42.

    Real time has the same band around that plan, so taking more water costs 5% more, and leaving some is worth 5% less.
    """
    hydro = device("hydro", rating_mw=10, marginal_cost=10, inflow_mw=5, reservoir_mwh=2000, water_value=40)
    keys = {"prices__day_ahead": price, "dso__access": "none", "market__sessions": SESSIONS[:1]}
    simulation = Simulation(behind_a_line(tmp_path, {"vpp": [hydro]}, spreads=True, **keys))
    simulation.step()
    steps = simulation.vpps[0].real_time_schedule.steps
    assert steps.move_mw == pytest.approx([move_mw])
    assert steps.price == pytest.approx([10 + beyond * plans_value], abs=0.05)
