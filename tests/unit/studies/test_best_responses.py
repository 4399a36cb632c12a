import pandas as pd
import pytest
from one_line import behind_a_line, device

import feedermarket as fm
from feedermarket.studies import task
from feedermarket.studies.responses.families import changes_for, choices_in, levels_of
from feedermarket.studies.responses.study import best_responses

PV = device("pv", rating_mw=2, profile="flat")
MEMBER = {"name": "m", "kind": "microgrid", "assets": [device("battery", power_mw=1, capacity_mwh=1)]}


@pytest.fixture
def crowded(tmp_path):
    """2 MW of PV each behind a line of 2 MVA, at a price of 50."""
    keys = {"prices__day_ahead": 50, "market__sessions": [], "dso__requests": "capability"}
    return behind_a_line(tmp_path, {"a": [PV], "b": [PV | {"name": "other"}]}, 2, **keys)


@pytest.mark.slow
def test_asking_for_too_much_pays_under_a_proportional_rule_and_not_under_an_equal_one(crowded, tmp_path, monkeypatch):
    arguments = {"families": {"requests": [3]}, "refinements": 0, "out": tmp_path / "study"}
    found = best_responses(crowded, {"dso.rule": ["proportional", "equal"]}, **arguments)
    # Asking for three times as much turns half of the line into three quarters.
    assert found.gains.gain.tolist() == pytest.approx([0.5 * 24 * 50] * 2 + [0, 0], rel=0.01)
    assert found.gains.others_change.tolist() == pytest.approx(-found.gains.gain, abs=3)
    assert found.gains.at_limit.tolist() == [True, True, False, False]
    assert found.outcomes.outcome.tolist() == ["settled", "settled"]
    assert found.outcomes.strategies.tolist() == ["a requests 3, b requests 3", "honest"]
    assert found.outcomes.gamed_welfare.tolist() == pytest.approx([2 * 24 * 50] * 2, rel=0.01)
    assert found.surpluses.groupby("dso.rule", sort=False).gamed.sum().tolist() == pytest.approx(
        found.outcomes.gamed_welfare
    )
    assert fm.read_results(found.outcomes.gamed_run[0]).settings["dso"]["request_factors"] == {"a": 3, "b": 3}
    assert pd.read_csv(found.folder / "rounds.csv", encoding="utf-8-sig").player.tolist() == ["a", "b"]
    pd.testing.assert_frame_equal(type(found).read(found.folder).gains, found.gains, check_dtype=False)
    fm.write_figures(found.folder, format="tex")
    assert "a requests 3, b requests 3" in (found.folder / "figures" / "outcomes.tex").read_text("utf-8")

    monkeypatch.setattr(task, "run", None)  # every run must be found again
    cut_short = best_responses(crowded, {"dso.rule": ["proportional", "equal"]}, rounds=1, **arguments)
    assert cut_short.outcomes.outcome.tolist() == ["unfinished", "settled"]
    assert cut_short.outcomes.gamed_welfare.isna().tolist() == [True, False]
    assert "No equilibrium: after 1 round" in (found.folder / "report.html").read_text("utf-8")
    with pytest.raises(fm.InputError, match="pass --overwrite"):
        best_responses(crowded, {"dso.rule": ["nash"]}, **arguments)


@pytest.mark.slow
def test_the_command_prints_gains_and_outcomes(crowded, command, tmp_path):
    (tmp_path / "crowded.yaml").write_text(crowded.to_yaml())
    options = ["--player", "a", "--family", "markup=2", "--refinements", 0, "--jobs", 1, "--out", "study"]
    code, printed, _ = command("best-responses", "crowded.yaml", *options)
    assert code == 0
    assert "Nobody gains by any strategy that was tried" in printed
    assert command("best-responses", "crowded.yaml", "--out", "elsewhere", "--resume")[0] == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"players": ["c"]}, "players: 'c' is no VPP"),
        ({"players": "ab"}, "players: needs a list"),
        ({"families": ["mark_up"]}, "there is no 'mark_up'"),
        ({"families": ["redispatch"]}, "'redispatch' is open to none"),
        ({"families": {"markup": [float("nan")]}}, "markup: needs a list of one or more numbers"),
        ({"families": {"withholding": [0.5, 2]}}, "withheld_share"),
        ({"overrides": {"dso.access": "integrated"}}, "no VPP or member has a strategy"),
        ({"rounds": 0}, "rounds: must be at least 1"),
        ({"tolerance": float("nan")}, "tolerance: must be a share"),
    ],
)
def test_a_study_that_cannot_be_is_refused_before_it_writes(crowded, tmp_path, arguments, message):
    with pytest.raises(fm.InputError, match=message):
        best_responses(crowded, out=tmp_path / "study", **arguments)
    assert not (tmp_path / "study").exists()


def test_a_folder_with_other_files_of_the_same_names_is_left_alone(crowded, tmp_path):
    (tmp_path / "gains.csv").write_text("mine")
    with pytest.raises(fm.InputError, match=r"already holds gains\.csv"):
        best_responses(crowded, out=tmp_path, overwrite=True)


def test_each_family_sets_its_keys(tmp_path):
    scenario = behind_a_line(tmp_path, {"a": {"assets": [PV], "members": [MEMBER]}}, dso__access="flexibility_market")
    choices = choices_in(scenario, ["a", "m"], levels_of(None))
    families = ["markup", "withholding", "redispatch", "withholding", "baseline"]
    assert [each.family for each in choices] == families
    vpp = fm.load(scenario, changes_for(scenario, choices, (0.1, 0.2, 0.3, 0.25, 0.5))).vpps[0]
    assert (vpp.bidding.markup, vpp.bidding.withheld_share, vpp.bidding.base.share) == (0.1, 0.2, 0.3)
    assert (vpp.members[0].declared_flexibility, vpp.members[0].baseline_inflation) == (0.75, 0.5)


@pytest.mark.slow
def test_workers_and_seeds_change_nothing_but_the_mean(crowded, tmp_path):
    arguments = {"players": ["a"], "families": {"requests": [3]}, "report": False}
    alone = best_responses(crowded, out=tmp_path / "alone", **arguments)
    shared = best_responses(crowded, seeds=2, jobs=2, out=tmp_path / "shared", **arguments)
    pd.testing.assert_frame_equal(alone.gains, shared.gains)
