import numpy as np
import pytest
from cases import power_mw
from one_line import PRICES, behind_a_line, device

GENERATOR = device("generator", rating_mw=2, marginal_cost=60)
BATTERY = device("battery", power_mw=1, capacity_mwh=2)


def run_with(run, folder, assets, overrides=None, **bidding):
    owner = {"assets": assets, "bidding": {"kind": "shifted", **bidding}}
    return run(behind_a_line(folder, {"a": owner}, spreads=True, **overrides or {}))


@pytest.mark.slow
@pytest.mark.parametrize("beside", [[], [BATTERY | {"wear_cost": 1000}]], ids=["plain orders", "storage orders"])
def test_a_generator_runs_only_where_the_price_covers_its_markup(run, tmp_path, beside):
    results = run_with(run, tmp_path, [GENERATOR, *beside], markup=0.5)
    ask = 60 + 0.5 * PRICES.mean()
    assert power_mw(results, "generator") == pytest.approx(2.0 * (ask < PRICES), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("base", ["storage_orders", "markup"])
def test_what_is_withheld_is_sold_in_no_later_market(run, tmp_path, base):
    results = run_with(run, tmp_path, [GENERATOR, BATTERY], withheld_share=0.5, base=base)
    sold_mw = power_mw(results, "generator") + power_mw(results, "battery")
    assert sold_mw.max() == pytest.approx(0.5 * (2 + 1))
    assert sold_mw[np.argmax(PRICES)] >= 1 - 1e-6


def test_withholding_acts_where_there_is_only_real_time(run, tmp_path):
    results = run_with(run, tmp_path, [GENERATOR, BATTERY], {"market__sessions": []}, withheld_share=0.5)
    assert (power_mw(results, "generator") + power_mw(results, "battery")).max() == pytest.approx(1.5)


def test_blocks_say_that_they_withhold_nothing(run, tmp_path):
    results = run_with(run, tmp_path, [GENERATOR, BATTERY], withheld_share=0.5, markup=0.1, base="exclusive_group")
    assert "a: withholds nothing where it bids blocks" in results.summary["warnings"]


def test_a_store_buys_nothing_once_the_wedge_is_wider_than_the_days_spread(run, tmp_path):
    assert np.ptp(PRICES) < 2 * PRICES.mean()
    assert power_mw(run_with(run, tmp_path, [BATTERY], markup=1.0), "battery").min() > -1e-6
