import json
import shutil

import mesa
import numpy as np
import pandas as pd
import pytest
from cases import write_series
from study_cases import FORMULA, small_scenario

import feedermarket as fm
from feedermarket.grid.envelopes.fairness import RULES
from feedermarket.simulation.collecting import MesaModel
from feedermarket.studies.cases import plan_study
from feedermarket.studies.definition import define

TWO_RULES = {"dso.rule": ["proportional", "equal"]}


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return small_scenario(tmp_path_factory.mktemp("inputs"))


@pytest.fixture(scope="module")
def study(scenario, tmp_path_factory):
    return fm.read_study(fm.compare(scenario, TWO_RULES, 2, out=tmp_path_factory.mktemp("study"), report=False))


@pytest.fixture
def copy(study, tmp_path):
    return shutil.copytree(study.folder, tmp_path / "study")


@pytest.mark.slow
def test_rows_come_in_order_and_designs_share_the_weather(study):
    table = pd.read_csv(study.folder / "comparison.csv")
    assert table[["dso.rule", "seed"]].to_numpy().tolist() == [[r, s] for r in TWO_RULES["dso.rule"] for s in (0, 1)]
    runs = [study.results[name] for name in table.run]
    assert len({tuple(run.meter.query("asset == 'homes'").p_mw) for run in runs}) == 1
    forecast_mw = [run.envelopes.query("agent == 'near'").requested_export_mw.tolist() for run in runs]
    assert forecast_mw[0] == forecast_mw[2] != forecast_mw[1] == forecast_mw[3]


def test_the_agents_gains_add_up_to_the_difference_in_welfare(study):
    welfare, gains = study.comparison.welfare, study.gains().query("`dso.rule` == 'equal'")
    by_hand = (welfare[2] - welfare[0] + welfare[3] - welfare[1]) / 2
    assert abs(by_hand) > 1
    assert study.differences().query("metric == 'welfare'")["mean"].tolist() == pytest.approx([0, by_hand])
    assert gains["mean"].sum() == pytest.approx(by_hand)
    assert FORMULA in gains.agent.tolist()


@pytest.mark.slow
def test_a_restart_runs_only_what_is_missing(scenario, study, copy):
    (copy / "run-0002").rename(copy / ".run-0002.part")  # as a kill leaves it
    progress = []
    vary = {"dso.rule": ["max_export", "proportional", "equal"]}
    table = fm.compare(scenario, vary, [0, 1], out=copy, report=False, progress=lambda *p: progress.append(p))
    assert progress == [(3, 6), (4, 6), (5, 6), (6, 6)]
    assert table.welfare[2:].tolist() == study.comparison.welfare.tolist()
    assert table.run[[2, 4, 5]].tolist() == ["run-0001", "run-0003", "run-0004"]
    assert not list(copy.glob(".*"))


@pytest.mark.slow
def test_finished_runs_are_neither_reused_nor_lost_when_an_input_changes(scenario, copy, tmp_path):
    moved = {"prices.day_ahead.file": str(shutil.copy(scenario.parent / "prices.csv", tmp_path))}
    before = pd.read_csv(copy / "comparison.csv")
    assert fm.compare(scenario, TWO_RULES, 2, overrides=moved, out=copy, report=False).run_s.equals(before.run_s)
    write_series(tmp_path / "prices.csv", "2025-06-01", [50] * 480)
    with pytest.raises(fm.InputError, match="--overwrite"):
        fm.compare(scenario, TWO_RULES, 2, overrides=moved, out=copy)
    assert pd.read_csv(copy / "comparison.csv").equals(before)
    assert len(fm.compare(scenario, overrides=moved, out=copy, overwrite=True, report=False)) == 1
    assert [path.name for path in copy.glob("run-*")] == ["run-0001"]


def test_a_folder_takes_one_study_at_a_time(scenario, copy):
    def start_another(done, total):
        fm.compare(scenario, TWO_RULES, 2, out=copy)

    with pytest.raises(fm.InputError, match="is writing to it"):
        fm.compare(scenario, TWO_RULES, 2, out=copy, progress=start_another)


@pytest.mark.slow
def test_a_failed_run_is_a_marked_row_and_is_tried_again(scenario, command, tmp_path, monkeypatch):
    monkeypatch.setitem(RULES.lent, "broken", lambda headroom: 1 / 0)
    arguments = "compare", scenario, "--vary", "dso.rule=broken,equal", "--jobs", 1, "--out", "study"
    with pytest.warns(fm.RunWarning, match="1 of 2 runs failed"):
        assert command(*arguments)[0] == 1
    table = pd.read_csv(tmp_path / "study" / "comparison.csv")
    assert table.status.tolist() == ["failed", "ok"]
    assert table.error[0] == "ZeroDivisionError: division by zero"
    assert table.welfare.isna().tolist() == [True, False]
    assert "ZeroDivisionError" in (tmp_path / "study" / "report.html").read_text("utf-8")
    monkeypatch.setitem(RULES.lent, "broken", lambda headroom: 0 * headroom.request_mw)
    assert command(*arguments)[0] == 0
    assert not list((tmp_path / "study").glob("*.error.txt"))


@pytest.mark.slow
def test_a_study_can_be_a_file_with_paths_from_its_own_folder(scenario, command, tmp_path):
    (tmp_path / "work").mkdir()
    write_series(tmp_path / "work" / "flat.csv", "2025-06-01", [77] * 480)
    (tmp_path / "work" / "limits.yaml").write_text(
        f"""format: 1
scenario: {scenario}
set: {{prices.day_ahead: flat.csv}}
vary:
  tso.export_limit_mw: [0.5, null]
seeds: [7]
baseline: {{tso.export_limit_mw: null}}
"""
    )
    code, out, _ = command("compare", "work/limits.yaml", "--jobs", 1)
    study = fm.read_study(tmp_path / "runs" / "limits-1")
    assert (code, study.comparison.seed.tolist()) == (0, [7, 7])
    assert "baseline" in out.splitlines()[2]
    assert set(study.results["run-0001"].prices.query("market == 'day_ahead' and location == 'upstream'").price) == {77}
    assert command("export", study.folder, "all.xlsx")[0] == 0
    assert FORMULA in pd.read_excel(tmp_path / "all.xlsx", "gains").agent.tolist()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--vary", "dso.rules=equal"], "did you mean 'rule'?"),
        (["--vary", "days=1,0"], "days"),
        (["--vary", "dso.rule="], "at least one value"),
        (["--vary", "dso.rule=equal,equal"], "given twice"),
        (["--vary", "days=1", "--vary", "days=2"], "given twice"),
        (["--vary", "dso.rule=equal", "--baseline", "dso.rule=nash"], "is never 'nash'"),
        (["--seeds", 0], "at least 1"),
        (["--seeds", 10**9], "the limit is"),
        (["--jobs", 0], "at least 1"),
        (["--jobs", 2, "--scheduler", "unused"], "not both"),
        (["--resume", "--out", "nowhere"], "holds no study"),
    ],
)
def test_bad_input_is_refused_before_any_run(scenario, command, tmp_path, arguments, cause):
    code, _, error = command("compare", scenario, *arguments)
    assert code == 2
    assert cause in error
    assert not list(tmp_path.iterdir())


def test_a_fixed_market_key_holds_under_every_varied_preset():
    definition = define(
        "three_vpps", {"market.design": ["european", "nem"]}, 1, {"market.settlement_minutes": 15}, None
    )
    assert [each.market.settlement_minutes for each in plan_study(definition, plugins=False).scenarios] == [15, 15]


def test_errors_in_a_study_file_have_their_lines(command, tmp_path):
    (tmp_path / "study.yaml").write_text("format: 1\nvary:\n  dso.rule: equal\nseed: 3\n")
    error = command("compare", "study.yaml")[2]
    assert "study.yaml, line 3, vary.dso.rule: Input should be a valid list" in error
    assert "study.yaml, line 4, seed: unknown key; did you mean 'seeds'?" in error


@pytest.mark.slow
def test_a_damaged_list_of_runs_cannot_point_outside_its_folder(copy):
    manifest = json.loads((copy / "study.json").read_text())
    manifest["runs"][0]["run"] = "../elsewhere"
    (copy / "study.json").write_text(json.dumps(manifest))
    with pytest.raises(fm.InputError, match="damaged"):
        fm.read_study(copy)


def test_mesas_batch_run_gives_the_same_figures(scenario, study):
    parameters = {"scenario": str(scenario), "dso.rule": "equal", "seed": [1]}
    rows = pd.DataFrame(mesa.batch_run(MesaModel, parameters, data_collection_period=1, display_progress=False))
    last = rows[rows.Step == 24].set_index("name")
    assert last.welfare.iloc[0] == pytest.approx(study.comparison.welfare[3])
    assert last.surplus[FORMULA] == pytest.approx(study.surpluses[FORMULA]["run-0004"])
    interface, collected = study.results["run-0004"].interface, rows.drop_duplicates("Step")[1:]
    np.testing.assert_allclose(collected.export_mw, interface.export_mw)
    assert collected.time_utc.tolist() == interface.time.tolist()


@pytest.mark.slow
def test_a_later_version_reads_a_study_but_adds_no_runs(scenario, tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        for module in ("studies.cases", "results.writer"):
            earlier.setattr(f"feedermarket.{module}.__version__", "0.0.1")
        fm.compare(scenario, out=tmp_path, report=False)
    with pytest.raises(fm.InputError, match=r"holds runs of feedermarket 0\.0\.1"):
        fm.compare(scenario, seeds=2, out=tmp_path, report=False)
    assert fm.read_study(tmp_path).comparison.status.tolist() == ["ok"]
