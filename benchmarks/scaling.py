"""Ten times the days, the VPPs or the EVs of `three_vpps`, beside one day of it: python benchmarks/scaling.py

Each case runs in a process of its own, so that its peak memory is its own.
"""

import multiprocessing
import resource
import tempfile

import feedermarket as fm

FACTOR = 10


def shrunk(asset, factor):
    """The device at a fraction of its size, so that more of them load the network no more."""
    sizes = {key: value / factor for key, value in asset.items() if key.endswith(("_mw", "_mwh")) and value}
    habits = {"habits": shrunk(asset["habits"], factor)} if "habits" in asset else {}
    return asset | sizes | habits


def copy_of(agent, number):
    members = {"members": [copy_of(member, number) for member in agent["members"]]} if "members" in agent else {}
    assets = [shrunk(asset, FACTOR) for asset in agent["assets"]]
    return agent | {"name": f"{agent['name']}_{number}", "assets": assets} | members


def scenario_for(case):
    data = fm.load("three_vpps", {"days": FACTOR if case == "days" else 1}).model_dump(mode="json")
    if case == "VPPs":
        data["vpps"] = [copy_of(vpp, number) for vpp in data["vpps"] for number in range(FACTOR)]
    for member in (member for vpp in data["vpps"] for member in vpp["members"]):
        if case == "EVs" and member["kind"] == "ev_aggregator":
            member["assets"] = [
                shrunk(fleet, FACTOR) | {"vehicles": FACTOR * fleet["vehicles"]} for fleet in member["assets"]
            ]
    return fm.load(data)


def measure(case):
    with tempfile.TemporaryDirectory() as folder:
        metrics = fm.run(scenario_for(case), folder, report=False).metrics
    assert metrics["solver_failures"] == 0
    return metrics["run_s"], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


if __name__ == "__main__":
    cases = ["base", "days", "VPPs", "EVs"]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        (base_s, base_mb), *larger = pool.map(measure, cases, chunksize=1)
    print(f"one day: {base_s:.1f} s, {base_mb:.0f} MB")
    for case, (run_s, peak_mb) in zip(cases[1:], larger, strict=True):
        print(
            f"{FACTOR} times the {case}: {run_s / base_s:.1f} times the time, {peak_mb / base_mb:.2f} times the memory"
        )
