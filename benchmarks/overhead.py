"""`three_vpps` beside its own time in solvers and kernels, beside a negative price, and beside another release.

python benchmarks/overhead.py [--release FOLDER]

FOLDER holds the source of 0.2.0. Times are the CPU's, without imports and without the report.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress

import highspy
from power_grid_model import PowerGridModel

import feedermarket as fm

inside_s = Counter()


def clock(holder, name, part):
    method = getattr(holder, name)

    def call(*arguments, **keywords):
        began = time.process_time()
        try:
            return method(*arguments, **keywords)
        finally:
            inside_s[part] += time.process_time() - began

    setattr(holder, name, call)


def run_s(scenario):
    inside_s.clear()
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        fm.run(scenario, folder, report=False)
        return time.process_time() - began


def measure(overrides):
    """Prints the seconds a day in all, and by part. A short run first loads the compiled kernels."""
    run_s(fm.load("three_vpps", {"days": 1, "vpps": [fm.load("three_vpps").model_dump(mode="json")["vpps"][0]]}))
    clock(highspy.Highs, "run", "HiGHS")
    clock(PowerGridModel, "calculate_power_flow", "power flow")
    with suppress(ImportError):
        from feedermarket.optimize import piecewise

        for kernel in ("solve_stores", "price_moves", "mean_slopes"):
            clock(piecewise, kernel, "kernels")
    scenario = fm.load("three_vpps", overrides)
    seconds = {"all": run_s(scenario), **inside_s}
    print(json.dumps({part: each / scenario.days for part, each in seconds.items()}))


def day_s(label, overrides, source=None):
    command = [sys.executable, "-W", "ignore", __file__, "--measure", json.dumps(overrides)]
    environment = os.environ | ({"PYTHONPATH": source} if source else {})
    parts_s = json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)
    whole_s = parts_s.pop("all")
    parts = ", ".join(f"{part} {each:.2f} s" for part, each in parts_s.items())
    print(f"{label}: {whole_s:.1f} s a day, of which {parts}: {whole_s / sum(parts_s.values()):.1f} times", flush=True)
    return whole_s


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--release", help="a folder that holds the source of 0.2.0")
    parser.add_argument("--measure", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure is not None:
        measure(options.measure)
        sys.exit()
    ours_s = day_s("Four days", {})
    if options.release:
        print(f"{day_s('The same in 0.2.0', {}, options.release) / ours_s:.2f} times as fast as that")
    ordinary_s = day_s("One day", {"days": 1})
    print(f"{day_s('At -400', {'days': 1, 'prices.day_ahead': -400}) / ordinary_s:.1f} times as long as that")
