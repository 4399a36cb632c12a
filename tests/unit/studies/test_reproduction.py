import json

import pandas as pd
import pytest
from study_cases import FORMULA, SCRIPT, small_scenario

import feedermarket as fm
from feedermarket.results.report.style import figure
from feedermarket.studies.papers.paper import PAPERS, CaseStudy, Exhibit, Paper


def _exhibits(runs):
    rows = [(case, run.summary["seed"], run.settings["days"]) for case in runs.by_case for run in runs.seeds(case)]
    yield Exhibit("Table 3", SCRIPT, pd.DataFrame(rows, columns=["case", "seed", "days"]))
    prices = runs["base"].prices.price
    yield Exhibit("Figure 4.1", "Prices.", figure([{"type": "scatter", "y": prices}]), stand_in="Its own label.")


@pytest.fixture
def paper(tmp_path, monkeypatch):
    scenario = small_scenario(tmp_path)

    def cases(quick):
        return {"base": CaseStudy(scenario, {"days": 1 if quick else 2}, [7]), FORMULA: CaseStudy(scenario, seeds=[8])}

    monkeypatch.setitem(PAPERS._entries, "made_up", Paper("Nobody (2000)", "Made-up data.", cases, _exhibits))
    return "made_up"


@pytest.mark.slow
def test_a_paper_is_run_written_and_not_run_again(paper, command, tmp_path):
    assert "Nobody (2000)" in command("reproduce")[1]
    code, printed, _ = command("reproduce", paper, "--quick", "--jobs", 1, "--out", "out")
    assert (code, "Quick form" in printed) == (0, True)
    folder = tmp_path / "out"
    assert (folder / "table_3.csv").read_text() == "case,seed,days\nbase,7,1\n'=1+1,8,1\n"
    page = (folder / "report.html").read_text("utf-8")
    assert "Prices. Its own label. Made-up data. Quick form" in page
    assert SCRIPT not in page

    summary = folder / "runs" / "run-0001" / "summary.json"
    written = summary.stat().st_mtime_ns
    assert list(fm.reproduce(paper, folder, quick=True).exhibits) == ["Table 3", "Figure 4.1"]
    with pytest.raises(fm.InputError, match="holds the quick form of made_up"):
        fm.reproduce(paper, folder)
    assert summary.stat().st_mtime_ns == written
    assert fm.read_reproduction(folder).tables()["table_3"].seed.tolist() == [7, 8]
    fm.write_figures(folder, format="tex")
    assert "Made-up data. Quick form" in (folder / "figures" / "table_3.tex").read_text("utf-8")


def test_a_folder_with_other_files_is_left_alone(paper, tmp_path):
    with pytest.raises(fm.InputError, match="is not empty"):
        fm.reproduce(paper, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["made_op", "json:loads"])
def test_an_unknown_paper_is_refused(paper, name):
    with pytest.raises(fm.InputError, match=r"unknown paper.*made_up"):
        fm.reproduce(name)


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"format": 2}, "needs a newer"), ({"tables": ["../mine"]}, "is damaged"), ({"quick": "no"}, "is damaged")],
)
def test_a_damaged_record_is_named(tmp_path, change, cause):
    (tmp_path / "paper.json").write_text(json.dumps({"format": 1, "paper": "x", "quick": True, "tables": []} | change))
    with pytest.raises(fm.InputError, match=cause):
        fm.read_reproduction(tmp_path)
