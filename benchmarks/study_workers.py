"""One study on two workers, beside the same study on one.

python benchmarks/study_workers.py [SEEDS]        (needs two idle cores; more seeds dilute the start-up of the workers)
"""

import sys
import tempfile
import time

import pandas as pd

import feedermarket as fm

VARY = {"dso.rule": ["proportional", "equal"]}


def timed(jobs, seeds):
    """The table, and the time from the call to its return, with the workers' start-up counted."""
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        table = fm.compare("three_vpps", VARY, seeds, overrides={"days": 1}, out=out, jobs=jobs, report=False)
        return table, time.perf_counter() - began


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 3
    fm.load("three_vpps"), fm.compare  # imports that either way pays before it begins
    (one, one_s), (two, two_s) = timed(1, seeds), timed(2, seeds)
    assert set(one.status) == {"ok"}
    figures = [name for name in one if not name.endswith("_s")]
    pd.testing.assert_frame_equal(one[figures], two[figures], check_exact=True)
    print(f"{len(one)} runs: one worker {one_s:.1f} s, two workers {two_s:.1f} s: {one_s / two_s:.2f} times")
    print(f"inside the runs: {one.run_s.sum():.1f} s on one worker, {two.run_s.sum():.1f} s summed over two")
