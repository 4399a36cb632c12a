"""Every benchmark in turn, on an otherwise idle machine.

python benchmarks/run_all.py [--assume PYTHON] [--pypsa PYTHON] [--release FOLDER]

ASSUME and PyPSA each run from an environment of their own. Rows whose peer is not given are left out.
"""

import argparse
import subprocess
import sys
from pathlib import Path

ALONE = ["power_flow", "low_voltage", "envelopes", "redispatch", "three_level", "coalitions", "reading"]
WHOLE_RUNS = ["overhead", "ev_day", "study_workers", "scaling", "large_network", "households", "environment"]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--assume", help="a Python that has assume-framework")
    parser.add_argument("--pypsa", help="a Python that has pypsa and highspy")
    parser.add_argument("--release", help="a folder that holds the source of 0.2.0")
    peers = parser.parse_args()
    benchmarks = {"battery_resolve": [peers.pypsa] if peers.pypsa else []}
    if peers.assume:
        benchmarks |= {"auction": [peers.assume], "market_week": [peers.assume]}
    benchmarks |= {name: [] for name in ALONE + WHOLE_RUNS}
    if peers.release:
        benchmarks |= {name: ["--release", peers.release] for name in ("overhead", "households")}
    failed = []
    for name, arguments in benchmarks.items():
        print(f"\n{name}", flush=True)
        if subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py"), *arguments]).returncode:
            failed.append(name)
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
