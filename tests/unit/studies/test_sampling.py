from datetime import date

import numpy as np
import pytest
from cases import write_series
from one_line import PRICES, SUN, behind_a_line, device

import feedermarket as fm
from feedermarket.studies.assumptions import ASSUMPTIONS, unforeseen_gains
from feedermarket.studies.cases import plan_study
from feedermarket.studies.definition import define
from feedermarket.studies.inputs import inputs_of
from feedermarket.studies.preview import preview

PV = {"a": [device("pv", rating_mw=3, profile="sun")]}
RULES = {"dso.rule": ["equal", "proportional"]}


def plan(scenario, days, vary=RULES, overrides=None, **options):
    return plan_study(define(scenario, vary, None, overrides, None, days, **options), plugins=False)


@pytest.fixture
def ten_days(tmp_path):
    """Prices for 1 to 10 March, but for one hour of the 6th."""
    prices = np.tile(PRICES, 10).astype(float)
    prices[5 * 24 + 3] = np.nan
    return {"prices.day_ahead": write_series(tmp_path / "prices.csv", "2024-03-01", prices)}


def test_designs_share_their_days_and_days_have_their_own_seeds(tmp_path):
    scenario = behind_a_line(tmp_path, PV)
    cases, more = plan(scenario, 4).cases(), plan(scenario, 9).cases()
    places = [(case.start, case.scenario.seed) for case in cases]
    assert places[:4] == places[4:]
    assert len({seed for _, seed in places}) == 4
    days = [date.fromisoformat(start).toordinal() for start, _ in places[:4]]
    assert np.diff([*days, days[0] + 365]).max() < 365 / 2 + 1
    assert {(case.scenario.days, case.scenario.warm_up_days) for case in cases} == {(2, 1)}
    assert {case.fingerprint for case in cases} < {case.fingerprint for case in more}


def test_every_design_gets_the_warm_up_of_the_scheme_that_learns(tmp_path):
    member = {"name": "m", "kind": "microgrid", "assets": PV["a"]}
    scenario = behind_a_line(tmp_path, {"a": {"members": [member]}})
    schemes = {"incentives.scheme": ["pass_through", "pricing_function"]}
    assert {case.scenario.warm_up_days for case in plan(scenario, 1, schemes).cases()} == {4}
    assert {case.scenario.days for case in plan(scenario, 1, schemes, warm_up_days=0).cases()} == {1}


def test_days_come_from_the_data_whatever_the_scenarios_own_dates(tmp_path, ten_days):
    scenario = behind_a_line(tmp_path, PV)
    assert [day.day for day in plan(scenario, 7, overrides=ten_days).sample.days] == [2, 3, 4, 5, 8, 9, 10]
    with pytest.raises(fm.InputError, match="8 days are asked for, and the data has 7"):
        plan(scenario, 8, overrides=ten_days)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--sample-days", 366], "the data has 365"),
        (["--sample-days", 0], "at least 1"),
        (["--sample-days", 2, "--days", 3], "each sample is one day"),
        (["--sample-days", 2, "--vary", "start=2025-01-01,2025-02-01"], "the same days"),
        (["--warm-up", 2], "needs --sample-days"),
        (["--stress", "--vary", "dso.rule=equal,nash"], "nothing to vary"),
        (["--stress", "--set", "dso.voltage_margin_pu=0.01"], "nothing to rank"),
        (["--stress-only", "spread", "--vary", "dso.rule=equal,nash"], "did you mean 'spreads'"),
        (["--set", "warm_up_days=1"], "fewer than `days`"),
    ],
)
def test_bad_input_is_refused_before_any_run(command, tmp_path, arguments, cause):
    (tmp_path / "case.yaml").write_text(behind_a_line(tmp_path, PV).to_yaml())
    code, _, error = command("compare", "case.yaml", *arguments)
    assert (code, cause in error, (tmp_path / "runs").exists()) == (2, True, False)


def test_closing_the_gap_brings_forward_spreads_to_the_real_time_one():
    european, nem = (fm.load("two_villages", {"market.design": name}) for name in ("european", "nem"))
    halfway = {"day_ahead.share": 0.045, "day_ahead.minimum": 2.25, "intraday.share": 0.06, "intraday.minimum": 3}
    gap = ASSUMPTIONS["spread_gap"]
    assert gap.scaled(european, 0.5) == pytest.approx({f"market.spreads.{key}": each for key, each in halfway.items()})
    assert not gap.scaled(nem, 0.5)


def test_a_stress_scales_the_errors_that_profiles_bring_themselves(tmp_path):
    scenario = behind_a_line(tmp_path, PV, forecasts__method="noisy")
    doubled = fm.load(scenario, ASSUMPTIONS["forecast_error"].scaled(scenario, 2.0))
    signals = [fm.Simulation(each).context.profiles["sun"] for each in (scenario, doubled)]
    errors = [signal.forecast(-12, signal.grid.day_horizon(0)) - SUN for signal in signals]
    assert np.abs(errors[0]).max() > 0.01
    np.testing.assert_allclose(errors[1], 2 * errors[0], atol=1e-12)


@pytest.mark.parametrize(
    ("keys", "gains"),
    [
        ({}, ["day_ahead_gain", "intraday_gain"]),
        ({"prices__derived__real_time_correlation_hours": 2}, ["day_ahead_gain"]),
        ({"prices__real_time": 80}, []),
        ({"prices__forecast__method": "noisy"}, []),
    ],
)
def test_only_gains_that_nobody_could_foresee_are_luck(tmp_path, keys, gains):
    assert unforeseen_gains(behind_a_line(tmp_path, PV, **{"prices__forecast__method": "history"} | keys)) == gains


def test_derived_prices_beside_real_ones_are_called_synthetic(ten_days):
    overrides = ten_days | {"format": 2, "start": "2024-03-03", "days": 1}
    rows = {name: rest for name, *rest in inputs_of([fm.load("three_vpps", overrides)])}
    assert rows["Day-ahead prices"] == ["data", "prices.csv"]
    assert [rows[name][0] for name in ("Intraday prices", "Real-time prices", "Spreads")] == [
        "assumed",
        "fitted",
        "assumed",
    ]
    assert all(rows[name][1].startswith("Synthetic") for name in ("Intraday prices", "Real-time prices"))


def test_the_preview_by_hand(tmp_path, ten_days):
    scenario = behind_a_line(
        tmp_path, {"a": [*PV["a"], device("load", peak_mw=0.5, profile="flat", power_factor=1)]}, 2
    )
    table = preview(scenario, ten_days, sample_days=7)
    assert [day.day for day in table.date] == [1, 2, 3, 4, 5, 7, 8, 9, 10]
    assert [day.day for day in table.date[~table.sampled]] == [1, 7]
    expected = [3 * SUN.sum(), 12, PRICES.mean(), 26, 165, (3 * SUN - 0.5 > 2).sum(), 0]
    np.testing.assert_allclose(table.iloc[:, 1:8], [expected] * 9)
