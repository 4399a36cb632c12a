"""Plugins written for 0.2.0, and a run and a study that it stored. Never write those files again."""

import functools
import inspect
import json
import runpy
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from audit import audit
from cases import certain
from feedermarket.agents.bidder import BIDDING
from feedermarket.grid.fairness import RULES

import feedermarket as fm
from feedermarket.core.errors import InputError
from feedermarket.results.measuring import METRICS

STORED = Path(__file__).parents[1] / "stored" / "release_0.2.0"
ATTRIBUTES = json.loads((STORED / "plugin" / "attributes.json").read_text("utf-8"))
"""For each function of the plugin, what it may read from its arguments."""


def keep_to_this_test(patch, registry):
    registry.names()
    patch.setattr(registry, "_entries", dict(registry._entries))


def note_arguments(patch, module, name, handed):
    *owners, last = name.split(".")
    owner = functools.reduce(getattr, owners, module)
    function = getattr(owner, last)

    @functools.wraps(function)
    def noting(*arguments, **keywords):
        if name not in handed:
            handed[name] = inspect.signature(function).bind(*arguments, **keywords).arguments
        return function(*arguments, **keywords)

    patch.setattr(owner, last, noting)


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    """A day with every plugin of the release's docs/extending.md."""
    folder, handed = shutil.copytree(STORED / "plugin", tmp_path_factory.mktemp("release") / "plugin"), {}
    with pytest.MonkeyPatch.context() as patch:
        keep_to_this_test(patch, METRICS)
        patch.delitem(sys.modules, "my_rules", raising=False)
        fm.load(folder / "scenario.yaml", plugins=True)
        for name in ATTRIBUTES:
            note_arguments(patch, sys.modules["my_rules"], name, handed)
        results = fm.run(fm.load(folder / "scenario.yaml", plugins=True), folder / "run", report=False)
        del sys.modules["my_rules"]
    return SimpleNamespace(results=results, handed=handed)


@pytest.mark.slow
@pytest.mark.parametrize("function", ATTRIBUTES)
def test_a_plugin_is_still_called_and_finds_its_attributes(plugin, function):
    for path in ATTRIBUTES[function]:
        argument, *names = path.split(".")
        thing = plugin.handed[function][argument]
        for name in names:
            thing = thing[int(name)] if name.isdigit() else getattr(thing, name)


@pytest.mark.slow
def test_the_manuals_plugins_still_have_their_effects(plugin):
    results = plugin.results
    audit(results)
    assert results.metrics["peak_export_mw"] == results.interface.export_mw.max() > 0
    assert results.metrics["member_penalties"] == pytest.approx(3 * results.member_periods.award_mwh.abs().sum())
    prices = results.prices.query("location == 'feeder'")
    assert (prices.query("market == 'day_ahead'").price % 1 == 0).all()
    price = prices.query("market == 'real_time'").price.to_numpy()
    power_mw = results.meter.query("asset == 'hydrogen'").p_mw.to_numpy()
    assert set(power_mw[price < 59].round(6)) == {-0.2}
    assert set(power_mw[price > 61].round(6)) == {0}
    envelopes = results.envelopes.query("requested_export_mw > 0")
    granted = (envelopes.export_mw / envelopes.requested_export_mw).groupby(envelopes.agent).min()
    assert granted["hill"] < 0.9 < 0.99 < granted["farm"]


def test_the_notebooks_plugins_still_register_and_run(monkeypatch, run):
    for registry in (RULES, BIDDING):
        keep_to_this_test(monkeypatch, registry)
    runpy.run_path(str(STORED / "plugin" / "notebook.py"))
    changes = {"days": 1, "dso.rule": "smallest_first", "vpps.hill.bidding": {"kind": "ask_more", "per_mwh": 500}}
    results = run(fm.load(STORED / "run" / "scenario.yaml", changes | {"vpps.hill.members": []}))
    audit(results)
    sold = "agent == 'hill' and market == 'day_ahead' and volume_mwh > 1e-6"
    assert len(fm.read_results(STORED / "run").trades.query(sold)) > 5
    assert results.trades.query(sold).empty


def test_the_modules_that_the_manuals_prose_names_still_serve():
    from feedermarket.agents.bidder import price_size
    from feedermarket.agents.bidding.self_schedule import SelfSchedule
    from feedermarket.markets.incentives.games import nucleolus, sampled_shapley, shapley

    assert callable(sampled_shapley)
    for solution in (shapley, nucleolus):
        assert solution(lambda players: 3.0 * (0 in players) + 2.0 * (len(players) == 2), 2) == pytest.approx([4, 1])
    assert BIDDING.get("self_schedule") is SelfSchedule
    assert price_size(np.array([-80.0, 0.0])).tolist() == [80, 10.0]


def test_a_released_contract_still_finds_an_assets_block_and_switch():
    from feedermarket.agents.services.contract import block_of, switch_of

    engine = {"kind": "generator", "name": "engine", "bus": 3, "rating_mw": 1, "marginal_cost": 50, "commitment": {}}
    sun = {"kind": "pv", "name": "sun", "bus": 3, "rating_mw": 1}
    vpp = fm.Simulation(certain([50], [{"name": "vpp", "assets": [engine, sun]}])).vpps[0]
    problem = vpp.scheduler.problem(vpp.reserve_task(0, vpp.context.planning_horizon(0)))
    engine, sun = vpp.portfolio.controllable
    assert switch_of(problem, engine) is block_of(problem, engine).on
    assert switch_of(problem, sun) is None


def assert_whole(results, folder):
    """Against the files themselves, read by pandas alone."""
    for path in folder.glob("*.parquet"):
        parts = [path] if path.is_file() else sorted(path.iterdir())
        stored = pd.concat(map(pd.read_parquet, parts), ignore_index=True)
        pd.testing.assert_frame_equal(results.table(path.stem)[list(stored)], stored, check_exact=True, obj=path.stem)
    assert results.metrics.items() >= json.loads((folder / "summary.json").read_text("utf-8"))["metrics"].items()


def test_the_stored_run_opens_whole_and_its_scenario_runs_again(tmp_path, run, command):
    stored = fm.read_results(shutil.copytree(STORED / "run", tmp_path / "run"))
    assert_whole(stored, STORED / "run")
    audit(stored)
    assert command("report", "run")[0] == 0
    again = run(fm.load(stored.folder / "scenario.yaml", {"days": 1}))
    audit(again)
    upstream = "location == 'upstream' and market == 'day_ahead'"
    assert again.prices.query(upstream).price.tolist() == stored.prices.query(upstream).price.tolist()[:24]


@pytest.mark.slow
def test_resuming_the_stored_run_returns_it_unless_the_scenario_has_changed(tmp_path):
    folder = shutil.copytree(STORED / "run", tmp_path / "run")
    assert_whole(fm.run(fm.load(folder / "scenario.yaml"), folder, resume=True, report=False), STORED / "run")
    with pytest.raises(InputError, match="`seed` has changed"):
        fm.run(fm.load(folder / "scenario.yaml", {"seed": 99}), folder, resume=True, report=False)


@pytest.mark.slow
def test_the_stored_study_opens_whole(tmp_path, command):
    study = fm.read_study(shutil.copytree(STORED / "study", tmp_path / "study"))
    assert len(study.results) == 4
    for name, results in study.results.items():
        assert_whole(results, STORED / "study" / name)
    tables = study.tables()
    for path in (STORED / "study_tables").iterdir():
        stored = pd.read_parquet(path)
        pd.testing.assert_frame_equal(tables[path.stem][list(stored)], stored, obj=path.stem)
    assert command("report", "study")[0] == 0
    assert "equal" in (tmp_path / "study" / "report.html").read_text("utf-8")
