"""Every method must work with every other, or be refused before the run."""

import itertools
import os
import random

import numpy as np
import pytest
from audit import assert_same_tables, audit
from cases import HOURLY, stop_after
from mixes import EVENT, OPTIONS, REFUSED, covering_mixes, scenario_of, write_feeder

import feedermarket as fm
from feedermarket.access.regime import ACCESS
from feedermarket.grid.envelopes.fairness import RULES
from feedermarket.incentives.scheme import SCHEMES
from feedermarket.strategies.bidder import BIDDING
from feedermarket.strategies.scheduler import SCHEDULING

CHOICES = {
    "dso.access": ACCESS.names(),
    "incentives.scheme": SCHEMES.names(),
    "dso.rule": RULES.names(),
    "market.design": ["two_settlement", "iberian", "nem"],
    "vpps.ridge.bidding": BIDDING.names(),
    "vpps.town.scheduling": SCHEDULING.names(),
}
COARSE = {key: value for key, value in HOURLY.items() if key != "market"} | {"days": 1, "market.settlement_minutes": 60}


def mixes():
    """All combinations would be thousands of runs. These take each value at least once, paired at random."""
    generator, count = random.Random(0), max(map(len, CHOICES.values()))
    columns = [generator.sample(list(itertools.islice(itertools.cycle(v), count)), count) for v in CHOICES.values()]
    return [dict(zip(CHOICES, row, strict=True)) for row in zip(*columns, strict=True)]


@pytest.mark.slow
@pytest.mark.parametrize("mix", mixes(), ids=lambda mix: "-".join(mix.values()))
def test_a_mix_of_methods_passes_the_audit(mix, run):
    if mix["vpps.ridge.bidding"] == "exclusive_group" and mix["dso.access"] in (
        "nodal_prices",
        "flexibility_market",
        "integrated",
    ):
        with pytest.raises(fm.InputError, match="sends blocks"):
            fm.load("three_vpps", COARSE | mix)
        return
    audit(run(fm.load("three_vpps", COARSE | mix)))


@pytest.fixture(scope="module")
def feeder(tmp_path_factory):
    return write_feeder(tmp_path_factory.mktemp("network") / "feeder.json")


def check_devices(results, mix):
    """No plant passes its rating, and one that is lost or cut off gives nothing."""
    meter = results.meter.merge(results.assets[["agent", "asset", "kind", "rating_mw"]])
    plants = meter[meter.kind.isin(["pv", "wind", "battery", "generator", "hydro", "solar_thermal"])]
    assert (plants.p_mw.abs() <= plants.rating_mw + 1e-7).all()
    park = plants[plants.asset == "park"]
    assert (np.hypot(park.p_mw, park.q_mvar) <= 1.01 * park.rating_mw).all()
    local = meter.time.dt.tz_convert(results.settings["timezone"])
    hours = local.dt.hour - int(EVENT["at"][:2])
    during = meter[(local.dt.date == local.dt.date.min()) & (hours >= 0) & (hours < EVENT["minutes"] / 60)]
    out = {"own_outage": "bus in (2, 3)", "member_outage": "bus in (4, 5)", "unit_loss": "asset == 'store'"}
    if mix["event"] in out:
        assert during.query(out[mix["event"]])[["p_mw", "q_mvar"]].abs().max(axis=None) < 1e-9


def check_payments(results, mix):
    """What is charged or paid for is what the meter shows."""
    meter, tables = results.meter, results.table_names()
    if mix["tariff"] != "none":
        billed_apart = ["dso", *(results.homes.home if "homes" in tables else ())]
        net_mw = meter[~meter.agent.isin(billed_apart)].groupby(["time", "agent", "bus"]).p_mw.sum()
        charged = results.network_charges[["import_mwh", "export_mwh"]].sum().tolist()
        assert charged == pytest.approx([-net_mw.clip(upper=0).sum(), net_mw.clip(lower=0).sum()])
    if mix["service"] == "reactive":
        own = meter.query("agent == 'north' and asset in ('park', 'capacitor_bank', 'synchronous_condenser')")
        assert results.services.provided.to_numpy() == pytest.approx(own.groupby("time").q_mvar.sum(), abs=1e-9)
    if "reserve_calls" in tables:
        assert results.reserve_calls.eval("-1e-9 <= delivered_mw <= called_mw + 1e-9").all()
    if mix["market"] == "tight_interface":
        sold_mw = results.trades.query("agent == 'tso' and market in ('day_ahead', 'intraday', 'real_time')")
        assert sold_mw.groupby("time").volume_mwh.sum().between(-1.5 - 1e-6, 2.5 + 1e-6).all()


def check_mix(mix, feeder, folder, more=None):
    data, overrides = scenario_of(mix, feeder)
    scenario = fm.load(data, overrides | (more or {}))
    results = fm.run(scenario, folder / "whole", report=True)
    assert (results.folder / "report.html").is_file()
    if mix["calendar"] == "resumed":
        stop_after(scenario, folder / "stopped", 1)
        assert_same_tables(results, fm.run(scenario, folder / "stopped", resume=True, report=False))
    audit(results)
    check_devices(results, mix)
    check_payments(results, mix)


_ASKED = os.environ.get("FEEDERMARKET_TEST_MIXES", "8")
PAIRWISE_MIXES = len(list(covering_mixes(seed=1))) if _ASKED == "all" else int(_ASKED)
"""How many of the covering set are run. With all of them, every pair of options meets."""


@pytest.fixture(scope="module")
def pairwise_mixes():
    return list(itertools.islice(covering_mixes(seed=1), PAIRWISE_MIXES))


@pytest.mark.slow
@pytest.mark.parametrize("index", range(PAIRWISE_MIXES))
def test_features_that_meet_pass_the_audit_and_give_a_report(index, pairwise_mixes, feeder, tmp_path, monkeypatch):
    if index >= len(pairwise_mixes):
        pytest.skip("every pair has met")
    monkeypatch.setattr("audit.REPLAYED_INTERVALS", 2)
    check_mix(pairwise_mixes[index], feeder, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("pair", REFUSED, ids=lambda pair: "-".join(name for _, name in pair))
def test_features_that_do_not_combine_are_refused_with_the_reason(pair, feeder):
    usual = {factor: next(iter(names)) for factor, names in OPTIONS.items()}
    with pytest.raises(fm.InputError, match=REFUSED[pair]):
        fm.load(*scenario_of(usual | dict(pair), feeder))


@pytest.mark.slow
def test_glpk_ends_its_search_where_a_price_curve_tries_negative_prices(feeder):
    """Each hour at a negative price adds a choice between charging and discharging. Without cuts it took minutes."""
    names = (
        "two_settlement single_price flexibility_market plain proportional fixed_fee price_curve expected_value "
        "co_optimized none member_outage restart hydro demand_response perfect glpk resumed plan_at_site real_time "
        "limits unrecorded none"
    )
    simulation = fm.Simulation(fm.load(*scenario_of(dict(zip(OPTIONS, names.split(), strict=True)), feeder)))
    for _ in range(13):
        simulation.step()
    assert simulation.record.counts["solver_failures"] == 0


PLAIN_MIX = {factor: next(iter(options)) for factor, options in OPTIONS.items()} | {"access": "envelopes"}
SITE_MIXES = [
    {"control": "firm", "event": "member_outage", "reserves": "regulation", "calendar": "resumed", "rule": "max_min"},
    {"control": "reactive", "event": "unit_loss", "reserves": "co_optimized", "service": "fast", "rule": "nash"},
    {"control": "taps", "design": "nem", "reserves": "repeated", "tariff": "tariff", "scheduling": "scenarios"},
    {"control": "soft_open_point", "event": "own_outage", "rule": "equal_strict", "forecasts": "persistence"},
    {"access": "static", "reserves": "regulation", "event": "cloud", "scheme": "retail", "calendar": "25_hours"},
]


@pytest.mark.slow
@pytest.mark.parametrize("changes", SITE_MIXES, ids=lambda changes: "-".join(changes.values()))
def test_limits_at_the_meter_shared_by_plan_meet_other_features(changes, feeder, tmp_path, monkeypatch):
    monkeypatch.setattr("audit.REPLAYED_INTERVALS", 2)
    check_mix(PLAIN_MIX | changes, feeder, tmp_path, {"dso.requests": "plan", "dso.limit": "site"})


FEW_HOMES = {"count": 6, "pv": {"share": 1}, "battery": {"share": 0.5}, "ev": {"share": 0.5}}
DESIGN_MIXES = [
    {"access": "traded_envelopes", "control": "reactive", "reserves": "sequential", "event": "own_outage"}
    | {"tariff": "dynamic", "scheme": "local_auction", "calendar": "25_hours"},
    {"access": "auctioned_envelopes", "control": "soft_open_point", "design": "nem", "scheduling": "scenarios"},
    {"access": "cost_based", "bidding": "foresee_redispatch", "scheme": "supply_demand_ratio", "calendar": "resumed"},
    {"access": "flexibility_market", "bidding": "foresee_redispatch", "tariff": "dynamic", "event": "member_outage"},
]


@pytest.mark.slow
@pytest.mark.parametrize("changes", DESIGN_MIXES, ids=lambda changes: changes["access"])
def test_further_designs_pass_the_audit_beside_homes_and_other_features(changes, feeder, tmp_path, monkeypatch):
    monkeypatch.setattr("audit.REPLAYED_INTERVALS", 2)
    more = {"format": 2, "vpps.north.households": FEW_HOMES}
    check_mix(PLAIN_MIX | changes, feeder, tmp_path, more)
