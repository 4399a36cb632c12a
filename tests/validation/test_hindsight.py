"""The hindsight bound against independent optima, and against runs, which must never beat it."""

import numpy as np
import pytest
from one_line import PRICES, SUN, behind_a_line, device
from scipy.optimize import linprog

import feedermarket as fm
from feedermarket.assets.asset import ASSETS
from feedermarket.assets.renewable import PvSettings, Renewable
from feedermarket.studies.hindsight import bound
from feedermarket.studies.hindsight.bound import NoBoundError, hindsight_of

BATTERY = device("battery", power_mw=1, capacity_mwh=3, wear_cost=10)
ON_AND_OFF = {"min_output_share": 0.3, "start_cost": 20}
HYDROGEN = {"capacity_mwh": 2, "demand_mw": 0.05, "sell_price": 60, "sell_limit_mw": 0.1, "buy_price": 200}
CONVERTERS = [{"kind": kind, "name": kind, "rating_mw": 0.4} for kind in ("electrolyser", "fuel_cell")]
CHOICES = [{"name": "flat", "demand_mw": [0.2]}, {"name": "night", "demand_mw": [0.35, 0.05], "price": 5}]
DEVICES = {
    "pv": {"rating_mw": 2},
    "wind": {"rating_mw": 1.5, "marginal_cost": 3},
    "load": {"peak_mw": 0.3},
    "battery": {"power_mw": 0.6, "capacity_mwh": 1.5, "wear_cost": 5},
    "generator": {"rating_mw": 0.8, "marginal_cost": 90, "commitment": ON_AND_OFF},
    "ev_fleet": {"vehicles": 4},
    "shiftable_load": {"peak_mw": 0.4},
    "curtailable_load": {"peak_mw": 0.3, "curtailment_cost": 120},
    "demand_response": {"peak_mw": 0.4, "cut_mw": 0.05, "reduction_cost": 100},
    "profile_demand": {"choices": CHOICES},
    "solar_thermal": {"rating_mw": 0.5, "field_mw": 3, "capacity_mwh": 4, "loss_share_per_hour": 0.01},
    "energy_hub": {"carriers": {"hydrogen": HYDROGEN}, "converters": CONVERTERS},
    "hydro": {"rating_mw": 0.5, "inflow_mw": 0.1, "reservoir_mwh": 2},
    "synchronous_condenser": {"rating_mvar": 0.2, "losses_mw": 0.01},
    "capacitor_bank": {"rating_mvar": 0.1},
}


def test_two_batteries_behind_a_line_against_a_program_written_here(tmp_path, run):
    scenario = behind_a_line(tmp_path, {"a": [BATTERY], "b": [BATTERY]}, 1.0)
    sums = np.tril(np.ones((24, 24)))
    stored = np.hstack([0.95 * sums, -sums / 0.95])
    cost = np.concatenate([PRICES, 10 - PRICES]) - PRICES.mean() * stored[-1]
    best = -linprog(cost, np.vstack([stored, -stored]), np.full(48, 3.0), bounds=(0, 1)).fun
    found = hindsight_of(scenario, run(scenario))
    assert (found.optimum, found.idle, found.trading_gain) == pytest.approx((best, 0, 0), abs=0.02)


@pytest.mark.slow
def test_a_static_limit_gets_its_share_of_what_the_line_could_carry(tmp_path):
    pv = {"a": [device("pv", rating_mw=3, profile="sun")]}
    scenario = behind_a_line(tmp_path, pv, 2.0, dso__access="static", dso__connections=[{"agent": "a"}])
    table = fm.compare(scenario, {"dso.connections.0.export_limit_mw": [0.5, 1.5]}, out=tmp_path / "s", report=False)
    best, *got = (np.minimum(3 * SUN, limit_mw) @ PRICES for limit_mw in (2, 0.5, 1.5))
    assert table.hindsight_welfare.tolist() == pytest.approx([best] * 2, rel=1e-4)
    assert table.hindsight_share.tolist() == pytest.approx(np.array(got) / best, rel=1e-4)
    assert table.curtailed_value.tolist() == pytest.approx(3 * SUN @ PRICES - np.array(got))


def test_every_built_in_kind_is_tried_below():
    built_in = {name for name in ASSETS.names() if ASSETS.get(name).__module__.startswith("feedermarket.")}
    assert built_in == {*DEVICES, "ev_sessions"}  # which makes the same fleet as ev_fleet


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_no_run_beats_hindsight_and_the_parts_add_up(tmp_path, run, monkeypatch, seed):
    monkeypatch.setattr(bound, "WINDOW_DAYS", 1)
    random, kinds = np.random.default_rng(seed), list(DEVICES)
    chosen = [kinds[(2 * seed + step) % len(kinds)] for step in (0, 1, 5, 9)]
    owners = {name: [device(kind, **DEVICES[kind]) for kind in chosen[side::2]] for side, name in enumerate("ab")}
    changes = {
        "seed": seed,
        "days": 1 + (seed % 2),
        "warm_up_days": int(seed % 4 == 3),
        "prices": {"day_ahead": (PRICES - random.choice([0, 60])).tolist()},
        "forecasts__method": "noisy",
        "dso__access": ["envelopes", "none", "nodal_prices", "flexibility_market", "static"][seed % 5],
        "dso__emergency_curtailment": seed % 5 != 1,
        "market__imbalance__pricing": str(random.choice(["single", "dual"])),
    }
    if seed % 3 == 0:
        changes["reserves__products"] = [{"name": "up", "direction": "up", "need_mw": 0.2, "upstream_price": 12}]
    if seed % 3 == 1:
        changes["market__sessions"] = []
    scenario = behind_a_line(tmp_path, owners, 1.2, spreads=bool(seed % 4), **changes)
    results = run(scenario)
    found, metrics = hindsight_of(scenario, results), results.metrics
    assert metrics["welfare"] <= found.optimum + found.trading_gain + 1e-6
    parts = sum(value for name, value in metrics.items() if name.startswith("welfare_part_"))
    assert parts == pytest.approx(metrics["welfare"], abs=1e-6)


@pytest.mark.slow
def test_homes_that_know_the_prices_come_close_to_hindsight_and_do_not_beat_it(tmp_path, run):
    (tmp_path / "homes.csv").write_text(
        "home,bus,pv_kw,battery_kwh,battery_kw,ev_kw,heat_pump_kw,hot_water_kw,behaviour\n"
        "a,1,5,10,5,,,,dispatched\nb,1,,,,7,3,2,dispatched\n"
    )
    homes = {"street": {"households": {"table": str(tmp_path / "homes.csv")}}}
    scenario = behind_a_line(tmp_path, homes, start="2025-01-10", days=2)
    results = run(scenario)
    found = hindsight_of(scenario, results)
    assert found.idle < results.metrics["welfare"] <= found.optimum + 1e-6
    assert (results.metrics["welfare"] - found.idle) / (found.optimum - found.idle) > 0.8


def test_a_kind_of_ones_own_is_named_and_gives_no_bound(tmp_path, run, monkeypatch):
    class Tracker(Renewable):
        pass

    class TrackerSettings(PvSettings):
        def create(self, site):
            return [Tracker(self, site)]

    monkeypatch.setitem(ASSETS.lent, "tracker", TrackerSettings)
    scenario = behind_a_line(tmp_path, {"a": [device("tracker", rating_mw=1)]})
    with pytest.raises(NoBoundError, match="the kind tracker"):
        hindsight_of(scenario, run(scenario))
