"""The peer of `battery_resolve.py`. It runs in PyPSA's own environment, with JSON in and out."""

import json
import logging
import sys
import time
from pathlib import Path

import numpy as np
import pypsa


def solve(price, net_load_mw, start_mwh, hours, efficiency):
    network = pypsa.Network()
    network.set_snapshots(range(len(price)))
    network.snapshot_weightings = network.snapshot_weightings * hours
    network.add("Bus", "site")
    network.add("Load", "net_load", bus="site", p_set=net_load_mw)
    network.add("Generator", "bought", bus="site", p_nom=5, marginal_cost=price + 10)
    network.add("Generator", "sold", bus="site", p_nom=5, p_min_pu=-1, p_max_pu=0, marginal_cost=price)
    losses = {"efficiency_store": efficiency, "efficiency_dispatch": efficiency}
    network.add(
        "StorageUnit", "battery", bus="site", p_nom=0.5, max_hours=4, state_of_charge_initial=start_mwh, **losses
    )
    network.optimize(solver_name="highs", solver_options={"output_flag": False, "threads": 1})
    return float(network.objective)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    exchange = Path(sys.argv[1])
    case = json.loads(exchange.read_text())
    price, net_load_mw, steps = np.array(case["price"]), np.array(case["net_load_mw"]), case["steps"]
    costs, times_s = [], []
    for first, start_mwh in enumerate(case["starts_mwh"]):
        began, window = time.perf_counter(), slice(first, first + steps)
        costs.append(solve(price[window], net_load_mw[window], start_mwh, case["hours"], case["efficiency"]))
        times_s.append(time.perf_counter() - began)
    exchange.write_text(json.dumps({"costs": costs, "solve_s": np.mean(times_s[1:]), "version": pypsa.__version__}))
