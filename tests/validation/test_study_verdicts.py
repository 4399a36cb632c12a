"""Whole studies whose right verdicts are known."""

import numpy as np
import pandas as pd
import pytest
from one_line import PRICES, behind_a_line, device

import feedermarket as fm
from feedermarket.series.builtin import builtin_profile
from feedermarket.series.timegrid import TimeGrid
from feedermarket.studies.sampling import draw_sample
from feedermarket.studies.statistics import estimate

LINE = "network.line_ratings_mva.0"


def gains_by_date(rating_mw, profile):
    """What a line of 2 MVA lets a plant sell beyond one of 1 MVA, on each day of 2025."""
    grid = TimeGrid(pd.Timestamp("2025-01-01").date(), 365, "UTC", 60)
    power_mw = rating_mw * builtin_profile(profile, grid)[grid.span(grid.horizon(0, grid.steps))].reshape(365, 24)
    return pd.Series((power_mw.clip(max=2) - power_mw.clip(max=1)) @ PRICES, pd.date_range("2025", periods=365).date)


@pytest.mark.slow
@pytest.mark.parametrize(("rating_mw", "profile"), [(6, "pv_1"), (6, "wind_1"), (3, "pv_1")])
@pytest.mark.parametrize("count", [8, 24])
def test_intervals_from_sampled_days_cover_the_years_difference(tmp_path, rating_mw, profile, count):
    """The next test shows that runs give these daily gains."""
    scenario, gains = behind_a_line(tmp_path, {}), gains_by_date(rating_mw, profile)
    samples = (draw_sample([scenario.model_copy(update={"seed": seed})], count) for seed in range(200))
    intervals = [estimate(gains[sample.days], 0.95) for sample in samples]
    covered = np.mean([each.low <= gains.mean() <= each.high for each in intervals])
    assert covered >= (0.85 if count * (gains > 0).mean() < 4 else 0.92)  # few congested days among the sampled
    assert np.mean([each.mean for each in intervals]) == pytest.approx(gains.mean(), rel=0.1)


@pytest.mark.slow
def test_a_doubled_line_holds_and_an_identical_design_is_unclear(tmp_path, command):
    scenario = behind_a_line(tmp_path, {"a": [device("wind", rating_mw=30, profile="wind_1")]})
    (tmp_path / "case.yaml").write_text(scenario.to_yaml())
    options = "--vary", f"{LINE}=1,2", "--sample-days", 8, "--warm-up", 0  # enough for each of 60 draws
    code, printed, _ = command("compare", "case.yaml", *options, "--jobs", 1, "--out", "study", "--no-hindsight")
    verdicts, runs = (pd.read_csv(tmp_path / "study" / f"{name}.csv") for name in ("verdicts", "comparison"))
    assert (code, verdicts.verdict.tolist()) == (0, ["holds"])
    assert "This holds over 8 sampled days" in " ".join(printed.split())
    welfare = runs.pivot(index="start", columns=LINE, values="welfare")
    expected = gains_by_date(30, "wind_1")[pd.to_datetime(welfare.index).date]
    np.testing.assert_allclose(welfare[2] - welfare[1], expected, atol=0.5)
    rules = {"dso.rule": ["equal", "proportional"]}  # the same for one plant
    same = fm.compare(scenario, rules, sample_days=2, warm_up_days=0, out=tmp_path / "same", hindsight=False)
    assert fm.read_study(same).verdicts().verdict.tolist() == ["unclear"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "market", "value", "runs"),
    [("spreads", "real_time", 3.75, (12, 16)), ("spread_gap", "day_ahead", 2, (6, 8))],
)
def test_a_market_without_forward_auctions_wins_until_the_spreads_eat_its_gain(tmp_path, name, market, value, runs):
    """A load of 1 MW pays 1 a MWh of spread ahead. In real time it pays 5, on a price 3 lower.

    The two are equal at 3/4 of both spreads, or with a spread of 2 ahead, which is 3/4 of the gap.
    """
    load = {"a": [device("load", peak_mw=1, profile="flat", power_factor=1)]}
    spreads = {"day_ahead": {"share": 0, "minimum": 1}, "real_time": {"share": 0, "minimum": 5}}
    keys = {"market": {"spreads": spreads}, "prices__real_time": (PRICES - 3).tolist()}
    arguments = behind_a_line(tmp_path, load, spreads=True, **keys), {"market.design": ["european", "nem"]}, 2
    options = {"stress": [name], "out": tmp_path / "study", "hindsight": False}
    study = fm.read_study(fm.compare(*arguments, **options))
    (row,) = study.verdicts().itertuples()
    assert (row.verdict, row.assumption, row.turning_key) == ("depends", name, f"market.spreads.{market}.minimum")
    assert (row.difference, row.turning_factor, row.turning_value) == pytest.approx((-24, 0.75, value), abs=0.01)
    assert "the ranking turns at 0.75" in (study.folder / "report.html").read_text("utf-8")
    progress = []
    fm.compare(*arguments, **options, report=False, progress=lambda *each: progress.append(each))
    assert progress == [(4, runs[0]), (runs[0], runs[0]), (runs[1], runs[1])]  # a restart runs nothing again
