"""With everything known, a store sells its best plan a day ahead and then keeps to it, whoever owns it."""

import numpy as np
import pytest
from cases import certain, power_mw
from scipy.optimize import linprog

PRICES = np.array(
    [60, 52, 47, 41, 44, 58, 83, 121, 133, 97, 71, 49, 22, 13, 19, 38, 66, 104, 158, 171, 139, 108, 60, 40]
)
BATTERY = {"kind": "battery", "name": "store", "bus": 1, "power_mw": 0.1, "capacity_mwh": 0.25, "wear_cost": 3}
SHIFTABLE = {"kind": "shiftable_load", "name": "store", "bus": 1, "peak_mw": 1, "profile": "flat"}
MORNING_SESSION = {"name": "late", "market": "intraday", "gate": "07:30", "days_ahead": 0, "delivery_from": "09:00"}
HOME = {"kind": "load", "name": "home", "bus": 1, "peak_mw": 0.2, "profile": "flat"}


def known(prices, owner, *assets, **overrides):
    member = {"name": "member", "kind": "microgrid", "margin_rule": "fixed", "assets": list(assets)}
    vpp = {"name": "vpp", "assets": list(assets)} if owner == "vpp" else {"name": "vpp", "members": [member]}
    keys = {"prices__forecast": {"method": "perfect"}, "incentives__scheme": "pass_through"}
    return certain(list(map(float, prices)), [vpp], **keys | overrides)


def traded_later_mwh(results):
    return results.trades.query("agent == 'vpp' and market != 'day_ahead'").volume_mwh.abs().sum()


def best_profit(last_mwh):
    """SciPy's plan for `BATTERY`, trading at 1% and at least 0.5 from the price."""
    spread, so_far = np.maximum(0.01 * PRICES, 0.5), np.tril(np.ones((24, 24)))
    gain = np.hstack([0.95 * so_far, -so_far / 0.95])
    cost = np.concatenate([PRICES + spread, 3 + spread - PRICES])
    return -linprog(cost, np.vstack([gain, -gain]), np.full(48, 0.125), gain[-1:], [last_mwh - 0.125], (0, 0.1)).fun


@pytest.mark.slow
@pytest.mark.parametrize(
    ("owner", "keys"),
    [
        ("member", {}),
        ("vpp", {"step_minutes": 30, "planning__replan_minutes": 90}),
        ("member", {"step_minutes": 30, "market__sessions__1": MORNING_SESSION | {"product_minutes": 60}}),
    ],
    ids=["member", "replanning_inside_a_period", "gate_inside_a_period"],
)
def test_a_battery_earns_what_a_linear_program_does(run, owner, keys):
    results = run(known(PRICES, owner, BATTERY, **keys))
    profit = results.metrics["vpp_cash"] - results.metrics["device_cost"]
    if owner == "member":
        profit += results.members.payment.sum()
    assert profit == pytest.approx(best_profit(results.meter.query("asset == 'store'").energy_mwh.iloc[-1]), abs=0.01)
    assert traded_later_mwh(results) < 1e-4


def test_what_a_member_plans_against_retail_is_traded_a_day_ahead(run):
    # Its energy is worth the retail price, which is 40 above what the auction pays.
    results = run(known(PRICES, "member", BATTERY, HOME, incentives__members_plan_against="retail"))
    sold_mwh = results.trades.query("agent == 'vpp' and market == 'day_ahead'").volume_mwh.to_numpy()
    assert np.ptp(sold_mwh) == pytest.approx(0.2)
    assert sold_mwh == pytest.approx(results.member_periods.award_mwh.to_numpy(), abs=1e-6)


def test_a_shiftable_load_keeps_its_award_up_to_midnight(run):
    # It may owe 0.3 MW for each hour left, so it moves 0.3 MWh from 22:00 to the last hour.
    prices = [100] * 21 + [200, 180, 105]
    results = run(known(prices, "member", SHIFTABLE | {"shift_hours": 1}))
    assert results.metrics["tracking_error_mwh"] == pytest.approx(0, abs=1e-6)
    assert results.meter.query("asset == 'store'").energy_mwh.iloc[20:].tolist() == pytest.approx(
        [0.3, 0, -0.3, 0], abs=1e-3
    )


def test_a_shiftable_load_is_made_up_where_the_clocks_skip_midnight(run):
    results = run(known([50] * 20 + [200] * 4, "vpp", SHIFTABLE, start="2025-09-06", timezone="America/Santiago"))
    assert "lost_load" not in set(results.costs["item"])
    assert power_mw(results, "store")[20:].sum() == pytest.approx(-4 + 0.6)
