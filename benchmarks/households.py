"""Days with many homes, at five-minute intervals and with the report, each in a process of its own.

python benchmarks/households.py [--release FOLDER] [COUNT...]    300 and 3,000 homes, beside a day of three_vpps
python benchmarks/households.py --year                           a year of suburb
python benchmarks/households.py --simbench                       a home at every low-voltage load of a SimBench grid

With `--release`, three_vpps runs from the source of 0.2.0 in that folder. The homes and their tariff are stand-ins.
"""

import argparse
import json
import os
import subprocess
import sys

RUN = """
import json, resource, sys, tempfile, time
import feedermarket as fm
with tempfile.TemporaryDirectory() as folder:
    fm.run(fm.load(*json.loads(sys.argv[1])), folder)
print(time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""
HOMES = {
    "behaviour": dict.fromkeys(("unmanaged", "own_pv_first", "tariff", "dispatched"), 0.25),
    "pv": {"share": 0.6},
    **{kind: {"share": 0.3} for kind in ("battery", "ev", "hot_water")},
    "heat_pump": {"share": 0.15},
    "tariff": {
        "import_price_per_kwh": {"07:00": 0.2, "23:00": 0.1},
        "export_price_per_kwh": 0.06,
        "network_price_per_kwh": 0.08,
    },
}


def with_homes(network, **section):
    vpps = [{"name": "street", "households": HOMES | section}]
    return {"format": 2, "start": "2025-06-10", "timezone": "Europe/Berlin", "network": network, "vpps": vpps}


def measure(label, scenario, overrides=None, source=None):
    """The process's CPU time, imports included."""
    command = [sys.executable, "-W", "ignore", "-c", RUN, json.dumps([scenario, overrides])]
    environment = os.environ | ({"PYTHONPATH": source} if source else {})
    answer = subprocess.run(command, cwd=source, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    seconds, megabytes = map(float, answer.stdout.split()[-2:])
    print(f"{label}: {seconds:.1f} s, {megabytes:.0f} MB", flush=True)
    return seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("counts", nargs="*", type=int, default=[300, 3000])
    parser.add_argument("--release", help="a folder that holds the source of 0.2.0")
    parser.add_argument("--year", action="store_true")
    parser.add_argument("--simbench", action="store_true")
    parser.add_argument("--access", default="none", help="for --simbench, whose envelopes would take hours")
    parser.add_argument("--step-minutes", type=int, default=5, help="for --year and --simbench")
    options = parser.parse_args()
    if options.year:
        measure(
            "A year of suburb", "suburb", {"start": "2025-01-01", "days": 365, "step_minutes": options.step_minutes}
        )
    elif options.simbench:
        grid = {"source": "simbench:1-MVLV-rural-all-2-sw", "vmin_pu": 0.9, "vmax_pu": 1.1}
        keys = {"dso.access": options.access, "step_minutes": options.step_minutes}
        measure("A home at every low-voltage load", with_homes(grid), keys)
    else:
        feeder = {"source": "pandapower:case33bw", "load_scale": 0.2}
        peer = measure("A day of three_vpps", "three_vpps", {"days": 1}, options.release)
        times = [measure(f"{count:,} homes", with_homes(feeder, count=count)) for count in options.counts]
        for count, seconds in zip(options.counts, times, strict=True):
            print(f"{count:,} homes take {seconds / peer:.1f} × three_vpps, {seconds / times[0]:.1f} × the first")
