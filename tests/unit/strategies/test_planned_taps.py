"""Taps that a VPP plans over the horizon."""

import itertools
from functools import cache

import numpy as np
import pandapower as pp
import pytest
from audit import assert_same_tables, audit
from cases import power_mw
from scipy.optimize import brentq
from sites import ENGINE, FAR_PV, site

import feedermarket as fm
from feedermarket.grid.controls.taps import plan_positions
from feedermarket.optimize.builder import Builder

SUN, LOAD_MW, PV_MW = [0, 0, 1, 1, 0, 0], [0, 0, 0, 0, 0, 1.7], 4.0
"""For six blocks of four hours. The taps may move one step as a block begins."""


def long_feeder():
    net = pp.create_empty_network()
    high, low, far = (pp.create_bus(net, volts_kv) for volts_kv in (110, 20, 20))
    pp.create_ext_grid(net, high, vm_pu=1.02)
    pp.create_transformer(net, high, low, "25 MVA 110/20 kV", tap_pos=0)
    pp.create_line(net, low, far, 30, "NA2XS2Y 1x95 RM/25 12/20 kV")
    return net


@pytest.fixture
def sunny_site(tmp_path):
    pp.to_json(long_feeder(), tmp_path / "net.json")
    pv = FAR_PV | {"bus": 2, "rating_mw": PV_MW, "profile": "sun"}
    load = {"kind": "load", "name": "load", "bus": 2, "peak_mw": 1, "profile": "use", "power_factor": 1}
    profiles = {"sun": {"series": np.repeat(SUN, 4).tolist()}, "use": {"series": np.repeat(LOAD_MW, 4).tolist()}}
    network = {"tap_minutes": 240, "taps": "planned", "tap_rounds": 5, "voltage_margin_pu": 0}

    def scenario(overrides=None):
        keys = {"network.source": str(tmp_path / "net.json"), "profiles": profiles}
        return fm.load(site([pv, load], overrides=keys, network=network), overrides)

    return scenario


def best_by_enumeration():
    """By pandapower: the most PV energy over every schedule of taps that keeps the voltages, and its schedules."""
    net = long_feeder()
    unit = pp.create_sgen(net, 2, 0.0)

    @cache
    def voltages_pu(position, p_mw):
        net.trafo.loc[0, "tap_pos"], net.sgen.loc[unit, "p_mw"] = position, p_mw
        pp.runpp(net, numba=False)
        return net.res_bus.vm_pu.min(), net.res_bus.vm_pu.max()

    @cache
    def most_mw(position, sun, load_mw):
        lowest, highest = voltages_pu(position, -load_mw)
        if highest > 1.05 or lowest < 0.95:
            return -np.inf
        if voltages_pu(position, sun * PV_MW - load_mw)[1] <= 1.05:
            return sun * PV_MW
        return brentq(lambda p_mw: voltages_pu(position, p_mw)[1] - 1.05, 0, PV_MW, xtol=1e-4)

    schedules = [np.cumsum([0, *moves]).tolist() for moves in itertools.product((-1, 0, 1), repeat=5)]
    energies = np.array([4 * sum(map(most_mw, schedule, SUN, LOAD_MW)) for schedule in schedules])
    return energies.max(), list(itertools.compress(schedules, energies > energies.max() - 1e-3))


def positions(results):
    return results.taps.set_index("time").position.reindex(results.interface.time, fill_value=0).to_numpy()


@pytest.mark.parametrize("seed", range(8))
def test_positions_are_the_best_of_all_schedules(seed):
    generator, level = np.random.default_rng(seed), 1 + 0.015 * np.arange(-2, 3)
    voltage_pu, most_steps = generator.uniform(0.94, 1.07, (2, 5)), generator.integers(0, 3, 5)

    def merit(schedule):
        moved_pu = voltage_pu * level[list(schedule)]
        beyond_pu = np.array([0.95 - moved_pu.min(0), moved_pu.max(0) - 1.05])
        excess, near = (np.maximum(beyond_pu + band, 0).sum().round(9) for band in (0, 0.01))
        return excess, near, np.abs(np.diff(schedule)).sum()

    every = [(2, *rest) for rest in itertools.product(range(5), repeat=4)]
    allowed = [each for each in every if (np.abs(np.diff(each)) <= most_steps[1:]).all()]
    found = tuple(plan_positions(voltage_pu, level, np.array([[0.95] * 2, [1.05] * 2]), 0.01, 2, most_steps))
    assert found in allowed
    assert merit(found) == min(map(merit, allowed))


@pytest.mark.slow
def test_planned_taps_export_as_much_as_the_best_schedule_and_more_than_taps_that_wait(sunny_site, run):
    best_mwh, best_schedules = best_by_enumeration()
    planned, present = run(sunny_site()), run(sunny_site({"vpps.0.network.taps": "present"}))
    audit(planned)
    assert positions(planned)[::4].tolist() in best_schedules
    assert power_mw(planned, "pv").sum() == pytest.approx(best_mwh, rel=0.03)
    assert planned.buses.vm_pu.between(0.95, 1.05).all()
    assert power_mw(present, "pv").sum() < 0.9 * best_mwh


@pytest.mark.slow
@pytest.mark.parametrize(("flow", "kind"), [("cone", "three_level"), ("linear_ac", "robust"), ("dc", "scenarios")])
def test_planned_taps_combine_with_each_flow_model_and_strategy(flow, kind, sunny_site, run):
    scheduling = {"kind": kind, "samples": 10, "scenarios": 2}
    results = run(sunny_site({"vpps.0.network.flow": flow, "vpps.0.scheduling": scheduling}))
    audit(results)
    assert positions(results)[8] == 2
    assert results.buses.vm_pu.between(0.95, 1.05 + 1e-6).all()


@pytest.mark.slow
def test_a_run_with_planned_taps_resumes_as_if_unbroken(sunny_site, run, tmp_path):
    scenario = sunny_site({"days": 2, "vpps.0.network.tap_rounds": 1})

    def interrupt(done, total):
        if done == 30:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fm.run(scenario, tmp_path / "broken", report=False, progress=interrupt)
    assert_same_tables(run(scenario), fm.run(scenario, tmp_path / "broken", report=False, resume=True))


@pytest.mark.slow
def test_a_broken_limit_overrules_the_plan(sunny_site, run):
    heavy = {"series": [0] * 4 + [3.5] * 20}
    keys = {"profiles.use": heavy, "profiles.sun.series": 0, "vpps.0.network.tap_minutes": 60}
    scenario = sunny_site(keys | {"planning.replan_minutes": 720})
    simulation = fm.Simulation(scenario)
    simulation.step()
    network = simulation.vpps[0].services.network
    network._tap_plan._positions[:] = 0  # as if the load had not been foreseen
    for _ in range(10):
        simulation.step()
    assert simulation.dso.switchgear.tap_position(0) < 0
    assert np.abs(simulation.grid_state.voltage_pu).min() > 0.95


def test_a_transformer_that_the_dso_moves_is_left_to_it(sunny_site):
    simulation = fm.Simulation(sunny_site({"dso.access": "envelopes", "dso.tap_changers": [0]}))
    simulation.step()
    horizon = simulation.context.planning_horizon(1)
    assert simulation.vpps[0].services.network._tap_plan.over(horizon).shape == (0, horizon.periods)


def test_blocks_for_some_periods_keep_their_periods():
    lp = Builder()
    with lp.in_periods(np.array([3, 5])):
        lp.constraints("some", (2, 2), [(1.0, lp.variables("some", (2, 2)))])
    lp.variables("all", 2)
    assembled = lp.finish()
    assert (assembled.row_periods.tolist(), assembled.column_periods.tolist()) == ([3, 5, 3, 5], [3, 5, 3, 5, 0, 1])


def test_planned_taps_that_may_not_move_are_warned_of():
    with pytest.warns(fm.RunWarning, match="`taps: planned` has no effect without `tap_minutes`"):
        fm.Simulation(site([ENGINE], network={"taps": "planned"}))
