import errno
import json
import os
import random
import signal
import subprocess
import sys
import time
import zipfile
from collections import Counter, defaultdict

import numpy as np
import pandas as pd
import pytest
from audit import assert_same_tables
from cases import HOURLY, certain, stop_after, write_series

import feedermarket as fm
from feedermarket.core.randomness import stream
from feedermarket.core.registry import no_new_plugins
from feedermarket.grid.envelopes.fairness import RULES
from feedermarket.results.writer import claimed
from feedermarket.series.rolling import RollingSeries
from feedermarket.simulation.snapshot import Decoder, Encoder, UnstorableError

BATTERY = {"kind": "battery", "name": "battery", "bus": 5, "power_mw": 1, "capacity_mwh": 2}


def small(days=3, prices=(20, 90, 40, 120), **overrides):
    return certain(prices, [{"name": "vpp", "assets": [BATTERY]}], days=days, **overrides)


def resume(scenario, folder):
    steps = []
    results = fm.run(scenario, folder, resume=True, report=False, progress=lambda done, total: steps.append(done))
    return results, steps


def round_trip(thing):
    encoder = Encoder()
    nodes = json.loads(json.dumps(encoder.encode(thing)))
    return Decoder(bytes(encoder.small), encoder.large.__getitem__).decode(nodes)


@pytest.mark.slow
def test_a_run_stopped_twice_equals_an_unbroken_one(tmp_path, run):
    scenario = fm.load("three_vpps", HOURLY | {"days": 3})
    stop_after(scenario, tmp_path / "out", 1)
    assert len(fm.read_results(tmp_path / "out").interface) == 24
    stop_after(scenario, tmp_path / "out", 2)
    results, steps = resume(scenario, tmp_path / "out")
    assert steps == list(range(49, 73))
    assert_same_tables(results, run(scenario))
    assert not (tmp_path / "out/checkpoint").exists()
    assert resume(scenario, tmp_path / "out")[1] == []


@pytest.mark.slow
@pytest.mark.parametrize("file", ["scenario.yaml", "day-00001.parquet", "state.zip", "taps.parquet"])
def test_a_full_disk_leaves_whole_days_and_the_run_goes_on(file, tmp_path, run, monkeypatch):
    scenario, out, replace, seen = small(), tmp_path / "out", os.replace, []

    def full(source, target):
        seen.append(os.path.split(target)[1])
        if seen[-1] == file and seen.count(file) == (2 if file[0] == "d" or file == "state.zip" else 1):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    with monkeypatch.context() as patch, pytest.raises(OSError, match=f"{file}: No space left"):
        patch.setattr(os, "replace", full)
        fm.run(scenario, out, report=False)
    days = {"scenario.yaml": 0, "day-00001.parquet": 1, "state.zip": 2, "taps.parquet": 3}[file]
    assert len(fm.read_results(out).interface) == 24 * days
    assert all(len(list(table.iterdir())) <= days for table in out.glob("*.parquet") if table.is_dir())
    assert_same_tables(resume(scenario, out)[0], run(scenario))


@pytest.mark.parametrize("package", ["highspy", "clarabel", "glpk"])
def test_another_version_of_a_solver_is_refused(package, tmp_path):
    scenario, summary_file = small(days=2, solver="glpk"), tmp_path / "out/summary.json"
    stop_after(scenario, tmp_path / "out", 1)
    summary = json.loads(summary_file.read_text())
    installed, summary["versions"][package] = summary["versions"][package], "0.1"
    summary_file.write_text(json.dumps(summary))
    with pytest.raises(fm.InputError, match=f"began with {package} 0.1, not {installed}"):
        resume(scenario, tmp_path / "out")


@pytest.mark.slow
def test_a_changed_key_or_input_file_is_refused_and_a_moved_file_is_not(tmp_path):
    prices = write_series(tmp_path / "prices.csv", "2025-03-01", [30, 80] * 100)
    stop_after(small(prices=prices), tmp_path / "out", 1)
    with pytest.raises(fm.InputError, match="`seed` has changed from 0 to 1"):
        resume(small(prices=prices, seed=1), tmp_path / "out")
    moved = write_series(tmp_path / "moved.csv", "2025-03-01", [30, 80] * 100)
    write_series(tmp_path / "prices.csv", "2025-03-01", [30, 81] * 100)
    with pytest.raises(fm.InputError, match=r"file in `prices.day_ahead.file` has changed"):
        resume(small(prices=prices), tmp_path / "out")
    assert resume(small(prices=moved), tmp_path / "out")[1][0] == 25


@pytest.mark.slow
def test_the_command_resumes_from_the_folder_alone(tmp_path, command):
    stop_after(small(days=2), tmp_path / "out", 1)
    assert command("run", "--resume")[0] == 2
    with claimed(tmp_path / "out"):
        assert "another run is writing" in command("run", "--out", "out", "--resume")[2]
    assert command("run", "--out", "out", "--resume")[0] == 0
    assert len(fm.read_results(tmp_path / "out").interface) == 48


@pytest.mark.slow
def test_overwriting_keeps_the_users_own_files(tmp_path):
    fm.run(small(days=2), tmp_path, report=False)
    pd.DataFrame({"a": [1]}).to_parquet(tmp_path / "mine.parquet")
    assert len(fm.run(small(days=1), tmp_path, overwrite=True, report=False).interface) == 24
    assert (tmp_path / "mine.parquet").exists()


def test_a_checkpoint_imports_and_calls_nothing_that_it_names(tmp_path, monkeypatch):
    (tmp_path / "marker_module.py").write_text(f"open({str(tmp_path / 'marker')!r}, 'w').close()\nclass Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    stop_after(scenario := small(days=2), tmp_path / "out", 1)
    for node in (
        ["object", "marker_module:Thing", {}],
        ["code", "feedermarket.results.writer:write_whole"],
        ["code", "feedermarket.series.io.tables:Path"],
        ["rebuilt", "feedermarket.series.rolling:RollingSeries", []],
        ["array", "O", [1], [0], 0],
    ):
        with zipfile.ZipFile(tmp_path / "out/checkpoint/state.zip", "w") as archive:
            archive.writestr("state.json", json.dumps(node))
            archive.writestr("arrays", bytes(8))
        with pytest.raises(fm.InputError, match="cannot be used") as caught:
            resume(scenario, tmp_path / "out")
        assert isinstance(caught.value.__cause__, UnstorableError)
    with no_new_plugins(), pytest.raises(fm.InputError, match="not a plugin of this scenario"):
        RULES.get("marker_module:Thing")
    assert not (tmp_path / "marker").exists()


def test_a_snapshot_keeps_values_sharing_views_and_random_streams():
    tape, generator, whole = (
        RollingSeries(2),
        stream(1, "test"),
        np.asfortranarray(np.arange(40_000.0).reshape(200, 200) / 7),
    )
    tape.at(3)[:] = 0.1
    tape.me = tape
    frame = pd.DataFrame({"a": pd.array([1, None], "Int64"), "b": ["x", None], "c": [0.1, np.nan]}, [7, 3])
    plain = {(1, "a"): {2}, "n": Counter("aab"), "d": defaultdict(list, a=[1]), "z": 1j, "f": np.float32(0.1)}
    copy = round_trip([tape, tape, generator, whole, whole[3, ::-2], frame, plain])
    assert copy[0] is copy[1] is copy[0].me
    assert copy[0].at(3).tolist() == [0.1, 0.1]
    assert copy[2].random() == generator.random()
    assert (copy[3] == whole).all() and copy[3].strides == whole.strides
    copy[4][0] = -1
    assert copy[3][3, -1] == -1
    pd.testing.assert_frame_equal(copy[5], frame, check_exact=True)
    assert repr(copy[6]) == repr(plain)


PLUGIN = """
from feedermarket.assets.load import Load, LoadSettings

class Counting(Load):
    steps = frozenset()

    def fixed_mva(self, step):
        self.steps = self.steps | {step}
        if self.name == "awkward":
            self.habit = lambda: 0
        return -0.001 * (len(self.steps) - 1) + 0j

class Settings(LoadSettings):
    def create(self, site):
        return [Counting(self, site)]
"""


@pytest.mark.slow
def test_a_plugins_state_is_resumed_or_else_named(tmp_path, monkeypatch):
    (tmp_path / "counting_plugin.py").write_text(PLUGIN)
    monkeypatch.syspath_prepend(tmp_path)

    def with_plugin(name):
        asset = {"kind": "counting_plugin:Settings", "name": name, "bus": 3, "peak_mw": 0}
        return fm.load(small(days=2), {"vpps.0.assets": [BATTERY, asset]}, plugins=True)

    stop_after(with_plugin("counter"), tmp_path / "out", 1)
    results, steps = resume(with_plugin("counter"), tmp_path / "out")
    assert steps[0] == 25
    assert results.meter.query("asset == 'counter'").p_mw.tolist() == pytest.approx(-0.001 * np.arange(48))
    with pytest.warns(fm.RunWarning, match=r"no more checkpoints.*habit` holds"):
        assert fm.run(with_plugin("awkward"), tmp_path / "other", report=False).summary["complete"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_a_process_killed_at_random_moments_resumes_to_the_same_tables(tmp_path, run):
    scenario, out, moments = fm.load("three_vpps", HOURLY | {"days": 5}), tmp_path / "out", random.Random(8)
    (tmp_path / "study.yaml").write_text(scenario.to_yaml())
    arguments = [sys.executable, "-m", "feedermarket", "run", tmp_path / "study.yaml", "--out", out, "--resume"]
    for days, stop in ((1, signal.SIGKILL), (2, signal.SIGINT)):
        process = subprocess.Popen(
            arguments,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        reached = max(days, len(list(out.glob("meter.parquet/day-*"))))
        while process.poll() is None and not (out / f"meter.parquet/day-{reached:05d}.parquet").exists():
            time.sleep(0.01)
        time.sleep(moments.uniform(0, 0.3))
        process.send_signal(stop)
        errors = process.communicate()[1]
        stopped = fm.read_results(out)
        assert len(stopped.interface) == 24 * stopped.summary["days_done"] >= 24 * days
    assert process.returncode == 130 and "--resume" in errors and "Traceback" not in errors
    assert_same_tables(resume(scenario, out)[0], run(scenario))
