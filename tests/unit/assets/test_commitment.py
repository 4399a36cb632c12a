import itertools
from datetime import date

import numpy as np
import pyomo.environ as pyo
import pytest
from audit import audit
from cases import NO_SPREADS, certain, power_mw

from feedermarket.assets.asset import Frame, Outlook, Site
from feedermarket.assets.generator import Generator, GeneratorSettings
from feedermarket.optimize.program import Program
from feedermarket.series.timegrid import TimeGrid

ENGINE = {"kind": "generator", "name": "engine", "bus": 1, "rating_mw": 1, "marginal_cost": 100}


def day(prices, asset, **changes):
    return certain(prices, [{"name": "vpp", "assets": [asset]}], market__spreads=NO_SPREADS, **changes)


def costs(results):
    return results.costs.groupby("item").cost.sum().to_dict()


@pytest.mark.parametrize("seed", range(12))
def test_the_commitment_is_the_best_of_all_on_off_sequences(seed, solver):
    draw = np.random.default_rng(seed)
    price, (up, down), was_on = draw.uniform(40, 160, 8), draw.integers(1, 4, 2).tolist(), bool(seed % 2)
    rule = {"min_output_share": 0.4, "min_up_hours": up, "min_down_hours": down, "initially_on": was_on}
    rule |= {"start_cost": 15, "stop_cost": 4, "running_cost": 3}
    grid = TimeGrid(date(2025, 1, 1), 1, "UTC", 60)
    engine, model = (
        Generator(GeneratorSettings(**ENGINE, commitment=rule), Site("", grid, None, 0)),
        pyo.ConcreteModel(),
    )
    engine.formulate(model, Frame(8, 1.0))
    program = Program(model, solver)
    view = program.view()
    engine.prepare(view, Outlook(0, grid.horizon(0, 8), price))
    view.power.cost[:] -= price

    def cost(on):
        runs = [(state, len(list(run))) for state, run in itertools.groupby([was_on] * 9 + list(on))]
        if any(length < (up if state else down) for state, length in runs[:-1]):
            return np.inf
        hourly = np.minimum(100 - price, 0.4 * (100 - price)) + 3
        return hourly @ on + sum(15 if state else 4 for state, _ in runs[1:])

    assert program.solve().objective == pytest.approx(min(map(cost, itertools.product([0, 1], repeat=8))), abs=0.02)


@pytest.mark.slow
def test_a_unit_rides_through_a_dip_that_is_shorter_than_its_down_time(run):
    prices = [50] * 8 + [150] * 3 + [90] + [150] * 3 + [50] * 9
    rule = {"min_output_share": 0.4, "min_down_hours": 2, "start_cost": 5, "running_cost": 1}
    results = run(day(prices, ENGINE | {"commitment": rule}))
    assert power_mw(results, "engine") == pytest.approx([0] * 8 + [1, 1, 1, 0.4, 1, 1, 1] + [0] * 9)
    assert costs(results) == pytest.approx({"fuel": 640, "start": 5, "running": 7})
    audit(results)


@pytest.mark.slow
def test_minimum_times_hold_in_delivery_under_wrong_forecasts(run):
    rule = {"min_output_share": 0.5, "min_up_hours": 3, "min_down_hours": 2, "fast_start": True}
    engine = ENGINE | {"commitment": rule, "ramp_mw_per_minute": 0.004}
    results = run(day(100, engine, days=2, prices__derived={"real_time_share": 0.6}, planning__replan_minutes=60))
    output_mw = power_mw(results, "engine")
    runs = [(on, len(list(run))) for on, run in itertools.groupby(output_mw > 1e-6)][1:-1]
    assert len(runs) > 2
    assert all(length >= (3 if on else 2) for on, length in runs)
    assert output_mw[output_mw > 1e-6].min() >= 0.5 - 1e-9
    assert np.diff(np.maximum(output_mw, 0.5)).max() <= 0.24 + 1e-9
    assert results.metrics["solver_failures"] == 0


@pytest.mark.slow
def test_take_or_pay_pays_for_curtailed_energy_and_leaves_welfare_alone(run):
    wind = {"kind": "wind", "name": "wind", "bus": 1, "rating_mw": 0.5, "profile": "flat", "take_or_pay_price": 70}
    results = run(day([30] * 20 + [-10] * 4, wind))
    assert power_mw(results, "wind") == pytest.approx([0.5] * 20 + [0] * 4)
    assert results.ledger.query("payee == 'vpp/wind'").amount.sum() == pytest.approx(24 * 0.5 * 70)
    assert results.metrics["welfare"] == pytest.approx(20 * 0.5 * 30, rel=1e-3)
    audit(results)


def test_demand_response_gives_up_the_smooth_part_and_then_the_whole_block(run):
    load = {"kind": "demand_response", "name": "load", "bus": 1, "peak_mw": 1, "profile": "flat", "cut_mw": 0.3}
    results = run(day([100] * 8 + [155] * 8 + [200] * 8, load))
    assert power_mw(results, "load") == pytest.approx([-1] * 8 + [-0.8] * 8 + [-0.5] * 8)
    assert costs(results) == pytest.approx({"load_reduced": 16 * 0.2 * 150, "load_cut": 8 * 0.3 * 160})
    audit(results)


@pytest.mark.parametrize(("wear_cost", "cycles"), [(20, True), (45, False)])
@pytest.mark.slow
def test_a_battery_cycles_only_where_the_spread_covers_its_wear(wear_cost, cycles, run):
    battery = {"kind": "battery", "name": "battery", "bus": 1, "power_mw": 1, "capacity_mwh": 1, "initial_soc": 0}
    # A MWh discharged at 100 was bought for 52 / 0.95² = 57.6.
    results = run(day([52] * 20 + [100] + [52] * 3, battery | {"wear_cost": wear_cost}))
    assert power_mw(results, "battery").max() == pytest.approx(0.95 * cycles)
    assert costs(results).get("wear", 0) == pytest.approx(0.95 * wear_cost * cycles)
