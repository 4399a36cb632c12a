"""A run of `three_vpps` beside its own time inside HiGHS and power-grid-model: python benchmarks/overhead.py"""

import tempfile
import time
from collections import Counter

import highspy
from power_grid_model import PowerGridModel

import feedermarket as fm

inside_s = Counter()


def clocked(method):
    def call(*arguments, **keywords):
        began = time.perf_counter()
        try:
            return method(*arguments, **keywords)
        finally:
            inside_s[method.__name__] += time.perf_counter() - began

    return call


if __name__ == "__main__":
    highspy.Highs.run = clocked(highspy.Highs.run)
    PowerGridModel.calculate_power_flow = clocked(PowerGridModel.calculate_power_flow)
    scenario = fm.load("three_vpps")
    with tempfile.TemporaryDirectory() as folder:
        run_s = fm.run(scenario, folder, report=False).metrics["run_s"]
    print(
        f"{run_s / scenario.days:.1f} s a day; {run_s:.1f} s in all, of which HiGHS {inside_s['run']:.1f} s and "
        f"power flow {inside_s['calculate_power_flow']:.1f} s: {run_s / inside_s.total():.1f} times"
    )
