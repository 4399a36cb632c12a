"""The day of `energy_and_reserve` with 2,000 vehicles beside the same day with 200, each in a process of its own.

python benchmarks/ev_day.py [vehicles]
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import feedermarket as fm

FLEET_BUSES = range(2, 33, 2)


def day(vehicles):
    """Seconds, the peak memory in MB, and the metrics."""
    fleets = len(FLEET_BUSES)
    sizes = {
        f"vpps.vpp.members.cars_{bus}.assets.cars.vehicles": (vehicles + i) // fleets
        for i, bus in enumerate(FLEET_BUSES)
    }
    scenario = fm.load("energy_and_reserve", sizes)
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        metrics = fm.run(scenario, Path(folder) / "run", report=False).metrics
        seconds = time.perf_counter() - began
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, metrics


if __name__ == "__main__":
    most, times_s = int(sys.argv[1]) if sys.argv[1:] else 2000, []
    for vehicles in (200, most):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            seconds, memory_mb, metrics = pool.apply(day, (vehicles,))
        assert metrics["solver_failures"] == 0
        times_s.append(seconds)
        print(f"{vehicles} vehicles: {seconds:.1f} s, {memory_mb:.0f} MB, {metrics['unserved_mwh']:.4f} MWh unserved")
    print(f"{most / 200:.1f} times the vehicles take {times_s[1] / times_s[0]:.1f} times as long")
