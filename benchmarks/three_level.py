"""The middle and low levels at the thesis's size, compiled once, beside the same problems rebuilt for each solve.

python benchmarks/three_level.py        (--small for a quick trial)

26 buses, six reserve products and three scenarios: 48 half hours at the middle level, and 6 five-minute intervals at
the low one. The peer builds and compiles its Pyomo model anew each time, and calls the same solver.
"""

import copy
import sys
import time
import warnings
from dataclasses import replace

import numpy as np

import feedermarket as fm


def timed(planner, tasks, rebuild):
    """Each task's cost, and the mean time of one solve. A copy of a scheduler leaves its compiled problems behind."""
    costs, began = [], time.perf_counter()
    for task in tasks:
        costs.append((copy.copy(planner) if rebuild else planner).plan(task).cost)
    return costs, (time.perf_counter() - began) / len(tasks)


def main(small):
    warnings.simplefilter("ignore", fm.RunWarning)
    keys = {"vpps.vpp.scheduling.commitment": "expected_value", "vpps.vpp.scheduling.relative_gap": 0.01}
    simulation = fm.Simulation(fm.load("hydrogen_vpp", keys if small else {"variant": "thesis", **keys}))
    simulation.step()
    vpp, context = simulation.vpps[0], simulation.context
    planner, middle, low = vpp.scheduler, [], []
    for now in range(1, 2 if small else 4):
        middle.append(planner.middle_task(vpp.reserve_task(now, context.planning_horizon(now))))
    for now in range(1, 3 if small else 13):
        task = vpp.reserve_task(now, context.real_time_horizon(now))
        low.append(replace(task, outlook=replace(task.outlook, real_time=True)))
    for level, tasks in (("middle", middle), ("low", low)):
        (costs, ours_s), (peer_costs, peer_s) = (timed(planner, tasks, rebuild) for rebuild in (False, True))
        np.testing.assert_allclose(costs, peer_costs, rtol=1e-5, atol=0.01)
        print(f"{level} level: compiled {ours_s:.2f} s, rebuilt {peer_s:.2f} s: {peer_s / ours_s:.1f} times")


if __name__ == "__main__":
    main("--small" in sys.argv)
