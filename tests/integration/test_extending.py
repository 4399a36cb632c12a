"""The examples of docs/extending.md, as they stand there."""

import re
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from audit import audit

import feedermarket as fm
from feedermarket.grid.envelopes.fairness import Headroom
from feedermarket.results.measuring import METRICS

PAGE = (Path(__file__).parents[2] / "docs" / "extending.md").read_text("utf-8")


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("extending")
    for name, language in (("my_rules.py", "python"), ("scenario.yaml", "yaml")):
        (folder / name).write_text("\n".join(re.findall(f"```{language}\n(.*?)```", PAGE, re.DOTALL)), "utf-8")
    METRICS.names()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(METRICS, "_entries", dict(METRICS._entries))  # other tests must not get the page's metric
        scenario = fm.load(folder / "scenario.yaml", plugins=True)
        results = fm.run(scenario, folder / "run")
    yield SimpleNamespace(scenario=scenario, results=results, module=sys.modules["my_rules"])
    del sys.modules["my_rules"]


@pytest.mark.slow
def test_all_the_examples_together_pass_the_audit(example):
    audit(example.results)
    assert example.results.metrics["peak_export_mw"] == example.results.interface.export_mw.max() > 0


def test_the_rule_serves_the_smallest_first(example):
    headroom = Headroom(np.array([3.0, 1.0, 2.0]), np.ones((1, 3)), np.array([2.5]), np.ones(3))
    assert example.module.smallest_first(headroom) == pytest.approx([0, 1, 1.5])
    envelopes = example.results.envelopes.query("requested_export_mw > 0")
    granted = (envelopes.export_mw / envelopes.requested_export_mw).groupby(envelopes.agent).min()
    assert granted["farm"] == pytest.approx(1, abs=0.01)
    assert granted["hill"] < 0.9


def test_the_scheme_keeps_its_commission_and_prices_are_whole(example):
    results = example.results
    assert results.metrics["member_penalties"] == pytest.approx(3 * results.member_periods.award_mwh.abs().sum())
    assert (results.prices.query("market == 'day_ahead' and location == 'feeder'").price % 1 == 0).all()


def test_the_electrolyser_runs_while_power_is_worth_less_than_hydrogen(example):
    price = example.results.prices.query("market == 'real_time' and location == 'feeder'").price.to_numpy()
    power_mw = example.results.meter.query("asset == 'hydrogen'").p_mw.to_numpy()
    assert set(power_mw[price < 59].round(6)) == {-0.2}
    assert set(power_mw[price > 61].round(6)) == {0}
    assert example.results.costs.query("item == 'hydrogen'").cost.sum() == pytest.approx(60 * power_mw.sum())


def test_the_wary_plan_sells_its_share_of_the_first_envelope(example):
    results = example.results
    first = results.envelopes.drop_duplicates(["time", "agent", "bus"]).query("agent == 'hill' and bus == 17")
    sold_mwh = results.trades.query("agent == 'hill' and market == 'day_ahead'").set_index("time").volume_mwh
    own_mwh = sold_mwh - results.member_periods.set_index("time").award_mwh
    price = results.prices.query("market == 'day_ahead' and location == 'feeder'").set_index("time").price
    plant_mwh = own_mwh + 0.2 * (price < 60)
    assert (plant_mwh / first.set_index("time").export_mw).loc[plant_mwh > 0.5].max() == pytest.approx(0.9, abs=1e-3)


@pytest.mark.slow
def test_a_markup_above_the_price_sells_nothing_of_the_plant_day_ahead(example, run):
    changes = {"vpps.hill.bidding.per_mwh": 500, "vpps.hill.members": []}
    sold = "agent == 'hill' and market == 'day_ahead' and volume_mwh > 1e-6"
    assert len(example.results.trades.query(sold)) > 5
    assert run(fm.load(example.scenario, changes)).trades.query(sold).empty
