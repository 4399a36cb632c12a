"""Homes that an aggregator dispatches: behind a shared limit against one program of them all, and after a last gate."""

import numpy as np
import pytest
from audit import audit
from homes import power_kw, with_homes
from one_line import PRICES, SUN
from scipy.optimize import linprog

import feedermarket as fm
from feedermarket.information.messages import Envelope

LINE_KW, DAYS = 9.0, 2
OUTDOORS_C = 4 + 6 * np.sin((np.arange(24) - 9) * np.pi / 12)
CAR = {"ev_kw": 7, "ev_kwh": 50, "ev_daily_kwh": 18.4, "ev_leaves_hour": 8, "ev_returns_hour": 18}
HOMES = {
    "roof": {"annual_kwh": 4380, "pv_kw": 10, "battery_kwh": 20, "battery_kw": 8},
    "roof_and_car": {"annual_kwh": 8760, "pv_kw": 8, "battery_kwh": 10, "battery_kw": 5, **CAR},
    "car": {"annual_kwh": 4380, **CAR},
    "pump": {"annual_kwh": 4380, "heat_pump_kw": 4, "heat_pump_inertia_hours": 40},
}
SECTION = {
    "power_factor": 1,
    "battery": {"efficiency": 0.95, "wear_per_kwh": 0.01, "initial_soc": 0.5},
    "ev": {"efficiency": 0.92},
    "heat_pump": {"outdoor_temperature_c": OUTDOORS_C.tolist(), "comfort_c": [20, 22]},
    "tariff": {"import_price_per_kwh": 0.2, "network_price_per_kwh": 0.02},
}


def least_street_cost(closing_kwh):
    """Wholesale, network charges and wear, with each store as full at the end as it is given. In kW and per kWh."""
    hours = np.arange(24 * DAYS)
    price, sun, outdoors_c = (np.tile(each, DAYS) for each in (PRICES / 1000, SUN, OUTDOORS_C))
    bounds, costs, equations = [], [], []

    def variable(low, high, cost=0.0):
        bounds.extend(zip(low + 0 * hours, high + 0 * hours, strict=True))
        costs.extend(cost + 0 * hours)
        return len(costs) - len(hours) + hours

    def store(name, opening, floor, ceiling, flows, use=0.0, kept=1.0):
        energy = variable(floor, ceiling)
        bounds[energy[-1]] = (closing_kwh[name] - 1e-6, ceiling)
        for t in hours:
            terms = {flow[t]: -(gain + 0 * hours)[t] for flow, gain in flows} | {energy[t]: 1}
            equations.append(
                (terms | ({energy[t - 1]: -kept} if t else {}), kept * opening * (t == 0) - (use + 0 * hours)[t])
            )

    line = {variable(-LINE_KW, LINE_KW, price)[0]: -1}
    for name, home in HOMES.items():
        imported, exported = variable(0, 99, 0.02), variable(0, 99)
        meter = {imported[0]: 1, exported[0]: -1, variable(0, home.get("pv_kw", 0) * sun)[0]: 1}
        line |= {imported[0]: 1, exported[0]: -1}
        if size := home.get("battery_kwh"):
            charge, discharge = variable(0, home["battery_kw"]), variable(0, home["battery_kw"], 0.01)
            store((name, "battery"), size / 2, 0, size, [(charge, 0.95), (discharge, -1 / 0.95)])
            meter |= {charge[0]: -1, discharge[0]: 1}
        if "ev_kw" in home:
            is_away = (hours % 24 >= 8) & (hours % 24 < 18)
            charge = variable(0, 7 * ~is_away)
            store((name, "ev"), 50, 50 * (hours % 24 == 7), 50, [(charge, 0.92)], 1.84 * is_away)
            meter |= {charge[0]: -1}
        if "heat_pump_kw" in home:
            # At -12 °C its 4 kW hold 21 °C, of which 3 K are free. Plans keep a tenth of the band of 2 K in hand.
            kw_per_k, charge = 4 * (0.45 * 318.15 / 57) / 30, variable(0, 4)
            size, cop = kw_per_k * 40 * 2, 0.45 * 318.15 / (45 - outdoors_c)
            lost = kw_per_k * (17 - outdoors_c)
            store((name, "heat_pump"), size / 2, size / 10, size, [(charge, cop)], lost, np.exp(-1 / 40))
            meter |= {charge[0]: -1}
        equations.extend(({first + t: sign for first, sign in meter.items()}, home["annual_kwh"] / 8760) for t in hours)
    equations.extend(({first + t: sign for first, sign in line.items()}, 0) for t in hours)
    matrix = np.zeros((len(equations), len(costs)))
    for row, (terms, _) in zip(matrix, equations, strict=True):
        row[list(terms)] = list(terms.values())
    solved = linprog(costs, A_eq=matrix, b_eq=[side for _, side in equations], bounds=bounds)
    assert solved.status == 0, solved.message
    return solved.fun


def street_costs(results):
    """The run's, and the program's."""
    bought_kw, bills = -1000 * results.interface.export_mw.to_numpy(), results.bills
    assert np.abs(bought_kw).max() == pytest.approx(LINE_KW, rel=0.002)
    cost = bought_kw.reshape(24 * DAYS, -1).mean(1) @ np.tile(PRICES / 1000, DAYS)
    closing_kwh = 1000 * results.meter.groupby(["agent", "asset"]).energy_mwh.last()
    return cost + bills.network.sum() + bills.device_cost.sum(), least_street_cost(closing_kwh)


def on_the_line(folder, section=None, **keys):
    return with_homes(folder, HOMES, SECTION | (section or {}), LINE_KW / 1000, days=DAYS, **keys)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("access", "keys"),
    [
        ("nodal_prices", {}),
        slow("nodal_prices", {"market.sessions": []}),
        slow("nodal_prices", {"incentives.last_gate": "day_ahead"}),
        slow("nodal_prices", {"step_minutes": 30, "planning.period_minutes": 30}),
        slow("integrated", {}),
        slow("integrated", {"market.sessions": []}),
    ],
)
def test_homes_share_a_line_as_one_program_of_them_all_does(run, tmp_path, access, keys):
    results = run(on_the_line(tmp_path, dso__access=access, **keys))
    cost, least = street_costs(results)
    assert cost == pytest.approx(least, abs=0.01)
    assert results.metrics["emergency_curtailed_mwh"] + results.metrics["imbalance_mwh"] < 1e-5
    audit(results)


@pytest.mark.slow
def test_too_many_stores_bid_for_single_products_with_a_warning(run, tmp_path):
    results = run(on_the_line(tmp_path, {"most_storage_orders": 4}, dso__access="nodal_prices"))
    assert any("have 5 stores" in warning for warning in results.summary["warnings"])
    cost, least = street_costs(results)
    assert cost > least + 1


def with_surprises(folder, home, **keys):
    section = {"variation": 0.5, "battery": {"initial_soc": 0.5, "efficiency": 1, "wear_per_kwh": 0.002}}
    return with_homes(folder, {"one": home}, section, spreads=True, forecasts={}, **keys)


@pytest.mark.slow
def test_after_the_last_gate_an_aggregator_sees_only_meters(run, tmp_path):
    """It bids the award, plus the last miss times the slope of each miss on the one before. The home pays for each."""
    results = run(with_surprises(tmp_path, {"annual_kwh": 8760}, incentives__last_gate="day_ahead"))
    trades, times = results.trades.query("agent == 'street' and session != 'settlement'"), results.interface.time
    award_kw, held_kw = (
        1000 * rows.groupby("time").volume_mwh.sum().reindex(times).to_numpy()
        for rows in (trades.query("market == 'day_ahead'"), trades)
    )
    miss_kw = power_kw(results, "one") - award_kw
    assert np.abs(miss_kw).mean() > 0.1
    for t in range(2, 24):
        weighted_kw = np.exp(np.arange(t - 1) / 168) * miss_kw[: t - 1]
        slope = np.clip(weighted_kw @ miss_kw[1:t] / (weighted_kw @ miss_kw[: t - 1]), 0, 1)
        assert held_kw[t] == pytest.approx(award_kw[t] + slope * miss_kw[t - 1], abs=1e-6)
    spread = results.settings["market"]["spreads"]["imbalance"]
    prices = results.prices.query("location == 'feeder'")
    day_ahead, real_time = (prices.price[prices.market == market].to_numpy() for market in ("day_ahead", "real_time"))
    gap = np.maximum(spread["share"] * real_time, spread["minimum"])
    paid = -award_kw @ day_ahead - miss_kw @ real_time + np.abs(miss_kw) @ gap
    assert results.bills.aggregator[0] == pytest.approx(paid / 1000)
    audit(results)


@pytest.mark.slow
@pytest.mark.parametrize("gate", ["day_ahead", "intraday"])
def test_after_the_last_gate_a_battery_tracks_only_if_that_is_paid(run, tmp_path, gate):
    """At a flat price, making up for a surprise costs its wear, which is less than the spread on imbalance."""
    home, flat = {"annual_kwh": 8760, "battery_kwh": 40, "battery_kw": 10}, {"prices.day_ahead": [80] * 24}
    paid, unpaid = (
        run(with_surprises(tmp_path, home, incentives={"scheme": scheme, "last_gate": gate}, **flat)).metrics[
            "imbalance_mwh"
        ]
        for scheme in ("pass_through", "fixed_fee")
    )
    assert paid < 0.6 * unpaid


def test_after_the_last_gate_what_an_envelope_refuses_is_no_deviation(tmp_path):
    """The home has sold all its sun. Then its limit falls to 2 kW, and its position follows without an imbalance."""
    keys = {"incentives.last_gate": "day_ahead", "dso.access": "none"}
    simulation = fm.Simulation(with_homes(tmp_path, {"one": {"annual_kwh": 0, "pv_kw": 4}}, spreads=True, **keys))
    simulation.step()
    supplier, rest = simulation.households[0], simulation.time_grid.horizon(1, 24)
    request = supplier.homes.request(1, rest, 0.5)
    supplier.homes.accept(Envelope(request, rest, np.full((1, 23), 0.002), request.import_mw))
    assert 1000 * supplier.homes.dispatcher.position_mw(rest)[0] == pytest.approx(4 * SUN[1:])
    for _ in range(20):
        simulation.step()
    day = simulation.time_grid.horizon(0, 20)
    assert 1000 * supplier.homes.dispatcher.position_mw(day)[0] == pytest.approx(np.minimum(4 * SUN[:20], 2))
    assert supplier.imbalance_mwh(day) == pytest.approx(0, abs=1e-9)
