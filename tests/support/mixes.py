"""Small hourly scenarios on a six-bus feeder, drawn so that any two options that can meet do so."""

import itertools
import random

import pandapower as pp

from feedermarket.access.regime import ACCESS
from feedermarket.grid.envelopes.fairness import RULES
from feedermarket.incentives.scheme import SCHEMES
from feedermarket.strategies.bidder import BIDDING

FEE = {"yearly_fee": 8760}
FEW = {"samples": 20, "scenarios": 2}
ROBUST = FEW | {"robust_samples": 50}
COMMITTED = {"min_output_share": 0.3, "start_cost": 5, "min_up_hours": 2}
HUB = {
    "carriers": {"hydrogen": {"capacity_mwh": 2, "sell_price": 90}, "heat": {"demand_mw": 0.2, "capacity_mwh": 0.5}},
    "converters": [
        {"kind": "electrolyser", "name": "cells", "rating_mw": 0.3},
        {"kind": "heat_pump", "name": "pump", "rating_mw": 0.1},
    ],
}
PROFILES = [{"name": "usual", "demand_mw": [0.1, 0.3]}, {"name": "early", "demand_mw": [0.3, 0.1], "price": 1}]
DEVICES = {
    "load": {"peak_mw": 0.2},
    "battery": {"power_mw": 0.2, "capacity_mwh": 0.5, "wear_cost": 5},
    "pv": {"rating_mw": 0.5, "take_or_pay_price": 20, "reserve": True},
    "wind": {"rating_mw": 0.5, "reserve": True},
    "generator": {"rating_mw": 0.4, "marginal_cost": 70, "commitment": COMMITTED},
    "ev_fleet": {"vehicles": 3, "reserve": True},
    "shiftable_load": {"peak_mw": 0.3},
    "curtailable_load": {"peak_mw": 0.2, "curtailment_cost": 110, "reserve": True},
    "demand_response": {"peak_mw": 0.3, "reduction_cost": 90, "cut_mw": 0.03, "cut_cost": 100, "reserve": True},
    "profile_demand": {"choices": PROFILES},
    "energy_hub": HUB | {"reserve": True},
    "hydro": {"rating_mw": 0.3, "inflow_mw": 0.1, "reservoir_mwh": 1},
    "solar_thermal": {
        "rating_mw": 0.3,
        "field_mw": 1.5,
        "capacity_mwh": 1,
        "efficiency_curve": [[0.01, 0.4], [1, 0.4]],
    },
    "synchronous_condenser": {"rating_mvar": 0.2, "losses_mw": 0.005},
    "capacitor_bank": {"rating_mvar": 0.2},
}
BUNDLES = [
    ("battery", "pv", "load"),
    ("generator", "shiftable_load"),
    ("ev_fleet", "wind"),
    ("energy_hub", "capacitor_bank"),
    ("hydro", "profile_demand"),
    ("solar_thermal", "curtailable_load"),
    ("demand_response", "synchronous_condenser"),
]
"""The first of each is the one that an event takes out."""
NORTH = [
    {"kind": "pv", "name": "park", "bus": 3, "rating_mw": 5},
    {"kind": "battery", "name": "store", "bus": 3, "power_mw": 1, "capacity_mwh": 2, "wear_cost": 5},
    {"kind": "generator", "name": "engine", "bus": 4, "rating_mw": 0.5, "marginal_cost": 90},
]
SOUTH = {"name": "south", "assets": [{"kind": "pv", "name": "field", "bus": 5, "rating_mw": 3, "profile": "pv_2"}]}
DAY_AHEAD = {"name": "day_ahead", "market": "day_ahead", "gate": "12:00", "product_minutes": 60}
MORNING = DAY_AHEAD | {"name": "morning", "market": "intraday", "gate": "08:00", "days_ahead": 0}
PRODUCTS = [
    {"name": side, "direction": side, "need_mw": 0.4, "upstream_price": 25, "duration_minutes": 60, "regulates": True}
    for side in ("up", "down")
]
RESERVES = {"products": PRODUCTS, "activation_share": 0.6}
REGULATION = {"windows": [{"start": "10:00", "end": "12:00"}], "tick_seconds": 600}
REACTIVE = {"park": {"max_mvar": 0.5, "rating_mva": 5}}
HOMES = {"count": 4, "pv": {"share": 1, "kw": 6}, "battery": {"share": 0.5}}
EVENT = {"at": "11:00", "minutes": 180}


def named(key, names):
    return {name: {key: name} for name in names}


def serving(kind, **keys):
    return {"vpps.north.services": [{"kind": kind, **keys}]}


def devices(kinds, bus):
    return [{"kind": kind, "name": kind, "bus": bus, **DEVICES[kind]} for kind in kinds]


VOLTAGE = serving("voltage_support", **FEE) | {"vpps.north.reactive": REACTIVE}
OWN_NETWORK = ("voltage", "planned_taps")
OPTIONS = {
    "design": named("market.design", ["two_settlement", "nem"])
    | {"intraday": {"market.sessions": [DAY_AHEAD, MORNING | {"delivery_from": "10:00"}]}},
    "market": {
        "plain": {},
        "pay_as_bid": {"market.pricing": "pay_as_bid"},
        "continuous": {"market.continuous": {"product_minutes": 60, "lead_minutes": 60, "every_minutes": 360}},
        "slope": {"market.upstream_slope_per_mw": 3},
        "single_price": {"market.imbalance": {"pricing": "single"}},
        "tight_interface": {"tso.export_limit_mw": 1.5, "tso.import_limit_mw": 2.5},
    },
    "access": named("dso.access", ACCESS.names())
    | {"cost_based": {"dso.access": "flexibility_market", "dso.redispatch": "cost_based"}},
    "control": {
        "plain": {},
        "reactive": {"dso.reactive_control": True},
        "soft_open_point": {"dso.soft_open_points": [{"from_bus": 3, "to_bus": 4, "rating_mva": 0.5}]},
        "taps": {"dso.tap_changers": [0]},
        "dc": {"dso.power_flow": "dc"},
        "firm": {"dso.firm": True, "dso.memory": 2, "dso.weights": "size"},
    },
    "rule": named("dso.rule", RULES.names()),
    "scheme": named("incentives.scheme", SCHEMES.names()),
    "bidding": named("vpps.north.bidding", BIDDING.names()),
    "scheduling": {
        "expected_value": {},
        "scenarios": {"vpps.north.scheduling": {"kind": "scenarios", "cvar_weight": 0.3, **FEW}},
        "robust": {"vpps.north.scheduling": {"kind": "robust", **ROBUST}},
        "three_level": {"vpps.north.scheduling": {"kind": "three_level", "middle_hours": 16, **ROBUST}},
        "binding": {"vpps.north.scheduling": {"kind": "three_level", "middle_hours": 16, "binding": True, **ROBUST}},
    },
    "reserves": {
        "none": {},
        "sequential": {"reserves": RESERVES},
        "co_optimized": {"reserves": RESERVES | {"clearing": "co_optimized"}},
        "repeated": {"reserves": RESERVES | {"gate": None, "repeat_minutes": 60}},
        "regulation": {"reserves": RESERVES | {"regulation": REGULATION}},
    },
    "tariff": {
        "none": {},
        "tariff": {"market.tariff": {"import_price": [10, 40], "export_price": 3, "peak_price_per_mw": 50}},
        "dynamic": {"market.tariff": {"import_price": 10, "dynamic": {"price": 60, "credit_share": 0.5}}},
    },
    "event": {
        "none": {},
        "cloud": {"events": [{"kind": "cloud", "assets": ["park"], "share": 0.6, **EVENT}]},
        "unit_loss": {},
        "own_outage": {"events": [{"kind": "line_outage", "line": 0, **EVENT}]},
        "member_outage": {"events": [{"kind": "line_outage", "line": 2, **EVENT}]},
    },
    "service": {
        "none": {},
        "fast": serving("fast_frequency_response", providers=["store"], pv_share=0.1, **FEE),
        "inertia": serving("inertia", required_mws=2, sources_mws={"engine": 2}, **FEE),
        "restart": serving("restart", provider="store", power_mw=0.5, **FEE),
        "reactive": serving("reactive_power", price=[5, -5]) | {"vpps.north.reactive": REACTIVE},
        "curtailed": serving("curtailed_energy", seller="south", buyers=["store"]) | {"tso.export_limit_mw": 1.5},
        "voltage": VOLTAGE | {"vpps.north.network": {}},
        "planned_taps": VOLTAGE | {"vpps.north.network": {"taps": "planned", "tap_minutes": 60, "tap_rounds": 2}},
    },
    "own": {bundle[0]: {} for bundle in BUNDLES},
    "member": {bundle[0]: {} for bundle in BUNDLES} | {"none": {}},
    "forecasts": named("forecasts.method", ["noisy", "persistence"])
    | {"perfect": {"forecasts.method": "perfect", "prices.forecast.method": "perfect"}},
    "solver": named("solver", ["highs", "glpk"]),
    "calendar": {
        "june": {},
        "23_hours": {"start": "2025-03-30"},
        "25_hours": {"start": "2025-10-26"},
        "resumed": {"days": 2, "incentives.leave_after_days": 1},
    },
    "envelope": {
        "plan_at_site": {},
        "capability": {"dso.requests": "capability"},
        "devices": {"dso.limit": "devices"},
        "all_at_limit": {"dso.safety": "all_at_limit"},
        "curves": {"dso.inverters": "ieee1547"},
    },
    "last_gate": named("incentives.last_gate", ["real_time", "intraday", "day_ahead"])
    | {"no_restating": {"incentives.restating": False}},
    "offers": named("incentives.offers", ["limits", "ranges"]),
    "schedules": {"unrecorded": {}, "recorded": {"planning.record_schedules": True}},
    "homes": {"none": {}, "alone": {"households": HOMES}, "aggregated": {"vpps.north.households": HOMES}},
}
_BY_BUS = ("nodal_prices", "flexibility_market", "cost_based", "integrated")
REFUSED = {
    **{(("market", "pay_as_bid"), ("access", each)): "`pay_as_bid` cannot be combined" for each in _BY_BUS},
    **{(("market", "continuous"), ("access", each)): "needs each order at its bus" for each in _BY_BUS},
    **{(("access", each), ("bidding", "exclusive_group")): "sends blocks" for each in _BY_BUS},
    **{(("market", "continuous"), ("calendar", each)): "must divide every day" for each in ("23_hours", "25_hours")},
    **{(("access", f"{each}_envelopes"), ("control", "firm")): "room that is sold" for each in ("auctioned", "traded")},
    (("control", "reactive"), ("envelope", "curves")): "cannot follow both",
    (("design", "nem"), ("reserves", "co_optimized")): "needs a day-ahead energy auction",
    **{(("scheduling", "binding"), ("member", each[0])): "without members" for each in BUNDLES},
    **{(("service", own), ("member", each[0])): "has no members" for each in BUNDLES for own in OWN_NETWORK},
}
"""The pairs that do not combine, with some words of the refusal."""


def pairs_of(mix):
    return set(itertools.combinations([(factor, mix[factor]) for factor in OPTIONS if factor in mix], 2))


def covering_mixes(seed=0):
    """Each mix starts from a pair that has not met, and adds the options that bring the most new pairs."""
    generator, options = random.Random(seed), [(factor, name) for factor in OPTIONS for name in OPTIONS[factor]]
    unmet = {pair for pair in itertools.combinations(options, 2) if pair[0][0] != pair[1][0]} - set(REFUSED)
    while unmet:
        mix = dict(generator.choice(sorted(unmet)))
        for factor in generator.sample(list(OPTIONS), len(OPTIONS)):
            names = [mix[factor]] if factor in mix else generator.sample(list(OPTIONS[factor]), len(OPTIONS[factor]))
            pairs = {name: pairs_of(mix | {factor: name}) for name in names}
            allowed = [name for name in names if pairs[name].isdisjoint(REFUSED)]
            if not allowed:
                break
            mix[factor] = max(allowed, key=lambda name: len(pairs[name] & unmet))
        else:
            unmet -= pairs_of(mix)
            yield {factor: mix[factor] for factor in OPTIONS}


def write_feeder(path):
    """A transformer with taps feeds bus 1, and from there the arms 2, 3 and 4, 5. Lines 0 and 2 begin the arms."""
    net = pp.create_empty_network()
    pp.create_buses(net, 6, [110, 20, 20, 20, 20, 20])
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=0)
    pp.create_lines(net, [1, 2, 1, 4], [2, 3, 4, 5], 10, "48-AL1/8-ST1A 20.0")
    pp.create_loads(net, [2, 3, 4, 5], p_mw=0.3, q_mvar=0.05)
    pp.to_json(net, str(path))
    return str(path)


def scenario_of(mix, feeder):
    """A scenario and its overrides, for `fm.load`."""
    bundles = {bundle[0]: bundle for bundle in BUNDLES}
    north = {"name": "north", "assets": NORTH + devices(bundles[mix["own"]], 2)}
    lost = ["store", f"north/{mix['own']}"]
    if mix["member"] != "none":
        assets = devices(bundles[mix["member"]], 5)
        north["members"] = [{"name": "village", "kind": "microgrid", "assets": assets, "sells_reserve": True}]
        lost.append(f"village/{mix['member']}")
    scenario = {
        "format": 2,
        "start": "2025-06-09",
        "timezone": "Europe/Berlin",
        "step_minutes": 60,
        "network": {"source": feeder},
        "market": {"settlement_minutes": 60},
        "dso": {"envelope_minutes": 60},
        "planning": {"period_minutes": 60, "real_time_minutes": 120, "horizon_hours": 40, "replan_minutes": 720},
        "vpps": [north] if mix["service"] in OWN_NETWORK else [north, SOUTH],
        "events": [{"kind": "unit_loss", "assets": lost, **EVENT}] if mix["event"] == "unit_loss" else [],
    }
    return scenario, {key: value for factor, name in mix.items() for key, value in OPTIONS[factor][name].items()}
