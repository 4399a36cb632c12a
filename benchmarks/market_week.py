"""A week of hourly day-ahead market with 300 generators of ten owners, as a whole process beside ASSUME 0.6.

python benchmarks/market_week.py PYTHON [DAYS ...]

PYTHON is the interpreter of a separate environment with `assume-framework==0.6.0`. The fleet is synthetic. Both write
their results to disk. feedermarket also runs real-time auctions, power flows and settlement, which it cannot omit.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

HERE, START = Path(__file__).resolve().parent, "2025-03-03"
RUN = "import feedermarket as fm; fm.run(fm.load('scenario.yaml'), 'ours', report=False)"
LIBRARIES = "import highspy, mesa, pandapower.networks, power_grid_model, pyomo.environ; pandapower.networks.case33bw()"


def synthetic_fleet(days):
    draw = np.random.default_rng(0)
    owners = {
        f"owner{owner}": [(f"unit{owner}_{n}", draw.uniform(1, 9), draw.uniform(5, 200)) for n in range(30)]
        for owner in range(10)
    }
    demand_mw = 800 - 400 * np.cos(np.arange(24) * np.pi / 12)
    return {"start": START, "days": days, "owners": owners, "demand_mw": demand_mw.tolist()}


def as_scenario(fleet):
    """Everything sits at the substation, with no losses and no trade upstream."""
    vpps = [
        {
            "name": owner,
            "assets": [
                {"kind": "generator", "name": name, "bus": 0, "rating_mw": rating_mw, "marginal_cost": cost}
                for name, rating_mw, cost in units
            ],
        }
        for owner, units in fleet["owners"].items()
    ]
    peak_mw = max(fleet["demand_mw"])
    town = {"kind": "load", "name": "town", "bus": 0, "peak_mw": peak_mw, "profile": "demand"}
    return {
        "format": 1,
        "start": START,
        "days": fleet["days"],
        "step_minutes": 60,
        "network": {"source": "pandapower:case33bw", "load_scale": 0},
        "profiles": {"demand": {"series": [each / peak_mw for each in fleet["demand_mw"]]}},
        "forecasts": {"method": "perfect"},
        "market": {"design": "two_settlement", "settlement_minutes": 60},
        "tso": {"export_limit_mw": 0, "import_limit_mw": 0},
        "dso": {"access": "none", "envelope_minutes": 60},
        "planning": {"period_minutes": 60, "real_time_minutes": 60, "replan_minutes": 1440},
        "vpps": [*vpps, {"name": "town", "assets": [town]}],
    }


def cost_of(command, folder, environment=None):
    """The seconds and the peak megabytes of a process."""
    began = time.perf_counter()
    with (folder / "log.txt").open("w+") as log:
        process = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        log.seek(0)
        assert status == 0, log.read()
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def race(python, days):
    fleet = synthetic_fleet(days)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "fleet.json").write_text(json.dumps(fleet))
        (folder / "scenario.yaml").write_text(json.dumps(as_scenario(fleet)))
        ours_s, ours_mb = cost_of([sys.executable, "-c", RUN], folder, os.environ | {"PYTHONPATH": str(HERE.parent)})
        peer_s, peer_mb = cost_of([python, HERE / "assume_week_side.py"], folder)
        ours = pd.read_parquet(folder / "ours/prices.parquet").query("market == 'day_ahead' and location == 'feeder'")
        peer = pd.read_csv(next((folder / "assume").rglob("market_meta.csv"))).sort_values("product_start")
    np.testing.assert_allclose(ours.price, peer.price, rtol=1e-4)  # ASSUME writes five digits
    print(
        f"{days} days, {len(ours)} equal prices: {ours_s:.1f} s and {ours_mb:.0f} MB; "
        f"ASSUME {peer_s:.1f} s and {peer_mb:.0f} MB: {peer_s / ours_s:.1f} times"
    )


if __name__ == "__main__":
    for days in map(int, sys.argv[2:] or (7, 28)):
        race(Path(sys.argv[1]).absolute(), days)
    with tempfile.TemporaryDirectory() as name:
        floor_s, floor_mb = cost_of([sys.executable, "-c", LIBRARIES], Path(name))
    print(
        f"importing the libraries and reading the network, with nothing of ours: {floor_s:.1f} s and {floor_mb:.0f} MB"
    )
