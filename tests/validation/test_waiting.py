"""Waiting for the last cheap auction, against a numerical optimum and against designs with fewer auctions."""

from statistics import NormalDist

import numpy as np
import pytest
from one_line import PRICES, SESSIONS, behind_a_line, device
from scipy.optimize import minimize_scalar
from scipy.stats import norm

import feedermarket as fm
from feedermarket.information.messages import Auction
from feedermarket.series.profiles import Profiles
from feedermarket.strategies.waiting import band_mw

WIND = device("wind", rating_mw=5)
FARM = WIND | {"profile": "gale"}
GALE = {"series": 0.5, "forecast": {"method": "noisy", "error_share": 0.2}}
NOISY = {"spreads": True, "forecasts__method": "noisy", "dso__access": "none"}
CONTINUOUS = {"product_minutes": 60, "lead_minutes": 60}


def band_at(folder, now, **overrides):
    simulation = fm.Simulation(behind_a_line(folder, {"a": [WIND]}, prices__day_ahead=100, **NOISY | overrides))
    day = simulation.time_grid.day_horizon(0)
    return band_mw(simulation.context, Auction("intraday", "any", now, day), day, np.full(24, 2.0))


def test_the_band_is_what_costs_least_to_leave_for_real_time(tmp_path):
    """A change of 10 MW, at spreads of 4 now and 8 later, with a revision of 2 MW to come."""
    revisions_mw = 2 * norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    best = minimize_scalar(lambda left: 4 * (10 - left) + 8 * np.abs(left + revisions_mw).mean(), bounds=(0, 10))
    assert band_at(tmp_path, -2)[:12] == pytest.approx(best.x, abs=1e-3)


@pytest.mark.parametrize(
    ("now", "overrides", "waiting_hours"),
    [
        (-9, {}, range(24)),
        (-2, {}, range(12, 24)),
        (10, {}, []),
        (10, {"market__continuous": CONTINUOUS}, range(12, 24)),
        (10, {"market__spreads__intraday": {"share": 0.1, "minimum": 0}}, range(24)),
        (-9, {"market__spreads__intraday": {"share": 0, "minimum": 0}}, []),
    ],
)
def test_all_waits_while_a_chance_that_is_no_dearer_is_to_come(tmp_path, now, overrides, waiting_hours):
    assert np.flatnonzero(np.isinf(band_at(tmp_path, now, **overrides))).tolist() == list(waiting_hours)


def test_the_stated_revision_is_that_of_the_forecasts(tmp_path):
    profile = {"series": 1, "forecast": {"method": "noisy", "error_share": 0.1}}
    scenario = behind_a_line(tmp_path, {"a": [WIND]}, days=200, profiles__demand=profile, prices__day_ahead=100)
    context = fm.Simulation(scenario).context
    signal, grid = context.profiles["demand"], context.time_grid
    hours = [grid.horizon(step, step + 1) for step in range(3, grid.steps)]
    revisions = [signal.forecast(h.first_step, h) - signal.forecast(h.first_step - 2, h) for h in hours]
    assert np.std(revisions) == pytest.approx(signal.revision_share(1, hours[0]), rel=0.05)


@pytest.mark.slow
def test_the_retailer_and_the_dso_trade_each_hour_in_its_last_auction_alone(tmp_path):
    network = {"source": "pandapower:case33bw"}
    scenario = behind_a_line(tmp_path, {"a": [WIND]}, days=3, network=network, **NOISY)
    trades = fm.run(scenario, tmp_path / "run", report=False).trades.query("market == 'intraday'")
    trades = trades[(trades.agent == "retailer") | ((trades.agent == "dso") & (trades.time.dt.day == 12))]
    assert set(trades.agent) >= {"retailer"}
    assert (trades.session == np.where(trades.time.dt.hour < 12, "ida2", "ida3")).all()


def wind_scenario(folder, owner, **overrides):
    return behind_a_line(folder, {"a": owner}, **NOISY | {"days": 2, "profiles__gale": GALE} | overrides)


def intraday_by_hand(scenario):
    """By hour of the run: what 5 MW of wind should sell intraday, and what that saves against real time alone."""
    grid = scenario.time_grid()
    wind = Profiles(grid, scenario.seed, scenario.profiles, scenario.forecasts, print)["gale"]
    sold_mw, saved = np.zeros((2, grid.steps))
    for step in range(grid.steps):
        midnight, price = step // 24 * 24, PRICES[step % 24]
        last_gate = midnight + (-2 if step % 24 < 12 else 10)
        first, last, final = (
            5 * wind.forecast(now, grid.horizon(step, step + 1))[0] for now in (midnight - 12, last_gate, step)
        )
        now, later = max(0.04 * price, 2), max(0.08 * price, 4)
        sigma = max(first, last) * wind.error_share * np.sqrt(np.exp(-1 / 2) - np.exp(-(step - last_gate + 1) / 2))
        band = sigma * NormalDist().inv_cdf((1 + now / later) / 2)
        sold_mw[step] = last - first - np.clip(last - first, -band, band)
        saved[step] = later * (abs(final - first) - abs(final - first - sold_mw[step])) - now * abs(sold_mw[step])
    return sold_mw, saved


@pytest.mark.slow
@pytest.mark.parametrize("owner", [[FARM], {"members": [{"name": "m", "kind": "microgrid", "assets": [FARM]}]}])
def test_wind_trades_what_lies_beyond_the_band_in_its_last_auction(tmp_path, owner):
    scenario = wind_scenario(tmp_path, owner)
    results = fm.run(scenario, tmp_path / "all", report=False)
    trades = results.trades.query("market == 'intraday' and agent == 'a'")
    sold_mw, saved = intraday_by_hand(scenario)
    by_hour = trades.groupby("time").volume_mwh.agg(["sum", lambda each: each.abs().sum()])
    by_hour = by_hour.reindex(results.interface.time, fill_value=0).to_numpy()
    assert np.abs(sold_mw).sum() > 0.1
    assert by_hour == pytest.approx(np.transpose([sold_mw, np.abs(sold_mw)]), abs=1e-6)
    alone = fm.run(wind_scenario(tmp_path, owner, market__sessions=SESSIONS[:1]), tmp_path / "one", report=False)
    assert results.metrics["welfare"] - alone.metrics["welfare"] == pytest.approx(saved.sum(), abs=0.01)


@pytest.mark.slow
def test_three_more_auctions_gain_in_the_mean(tmp_path):
    """Runs trade as the hand calculation does, which is cheap enough for the many days that so small a gain needs."""
    saved = intraday_by_hand(wind_scenario(tmp_path, [FARM], days=1000))[1].reshape(-1, 24).sum(1)
    assert saved.mean() > 2 * saved.std() / np.sqrt(len(saved))


def test_a_device_answers_a_new_price_at_once_while_the_wind_waits(tmp_path):
    engine = device("generator", "engine", rating_mw=1, marginal_cost=80)
    prices = {"prices__day_ahead": 50, "prices__intraday": 120, "prices__real_time": 120}
    results = fm.run(wind_scenario(tmp_path, [FARM, engine], days=1, **prices), tmp_path / "run", report=False)
    assert results.trades.query("session == 'ida1' and agent == 'a'").volume_mwh.tolist() == pytest.approx([1] * 24)


@pytest.mark.slow
@pytest.mark.parametrize(
    "reason",
    [
        {"prices__day_ahead": -20},
        {"dso__access": "static", "dso__connections": [{"agent": "a", "export_limit_mw": 0.1}]},
    ],
)
def test_a_change_in_wind_that_is_curtailed_anyway_is_not_traded(tmp_path, reason):
    scenario = wind_scenario(tmp_path, [FARM], days=1, **reason)
    trades = fm.run(scenario, tmp_path / "run", report=False).trades
    assert trades.query("market == 'intraday' and agent == 'a'").volume_mwh.abs().sum() == pytest.approx(0, abs=1e-6)


def test_a_chosen_profile_is_no_change_of_forecast(tmp_path):
    choices = [{"name": "late", "demand_mw": [1, 3]}, {"name": "early", "demand_mw": [3, 1]}]
    owners = {"a": [device("profile_demand", choices=choices, band_share=0), device("wind", rating_mw=0.01)]}
    scenario = behind_a_line(tmp_path, owners, spreads=True, forecasts__method="noisy", dso__access="none")
    trades = fm.run(scenario, tmp_path / "run", report=False).trades.query("agent == 'a'")
    assert trades.query("market == 'day_ahead'").volume_mwh.iloc[0] == pytest.approx(-3, abs=0.01)
    assert trades.query("market != 'day_ahead'").volume_mwh.abs().max() < 0.01
