import numpy as np
import pandas as pd
import pytest
from homes import drawn, power_kw, with_homes

import feedermarket as fm
from feedermarket.scenarios.memory import LIMIT_VARIABLE


def homes_of(data, **overrides):
    return fm.Simulation(fm.load(data, overrides)).households[0]


def with_table(folder, text, **section):
    (folder / "homes.csv").write_text(text)
    return drawn() | {"vpps": [{"name": "street", "households": {"table": str(folder / "homes.csv"), **section}}]}


def test_shares_are_met_to_the_home_and_batteries_go_with_pv():
    shares = {"pv": {"share": 0.6, "kw": [4, 8]}, "battery": {"share": 0.25}}
    population = homes_of(drawn(count=200, behaviour={"unmanaged": 0.3, "tariff": 0.7}, **shares)).population
    pv_kw, battery_kwh = population.sizes["pv_kw"], population.sizes["battery_kwh"]
    assert ((pv_kw > 0).sum(), (battery_kwh > 0).sum(), (population.behaviour == "unmanaged").sum()) == (120, 50, 60)
    assert (pv_kw[battery_kwh > 0] >= 4).all()
    assert pv_kw.max() <= 8
    assert population.sizes["battery_kw"] == pytest.approx(battery_kwh / 2)
    assert set(np.bincount(population.buses)[1:]) == {6, 7}


def test_a_homes_load_does_not_depend_on_its_neighbours_and_the_street_not_on_the_seed():
    few, many, reseeded = homes_of(drawn(count=3)), homes_of(drawn(count=9)), homes_of(drawn(count=3), seed=1)
    loads = [each.homes.plant.loads.truth_mw(np.arange(24))[:3] for each in (few, many, reseeded)]
    assert (loads[0] == loads[1]).all()
    assert (loads[0] != loads[2]).all()
    assert (few.population.sizes["annual_kwh"] == reseeded.population.sizes["annual_kwh"]).all()


def test_loads_differ_add_up_to_the_year_and_are_forecast_without_bias():
    supplier = homes_of(drawn(count=150, annual_kwh=3650), start="2025-01-01", days=365)
    loads, grid = supplier.homes.plant.loads, supplier.context.time_grid
    truth_mw = loads.truth_mw(np.arange(grid.steps))
    assert 1000 * truth_mw.sum(1) == pytest.approx(3650, rel=0.04)
    assert np.corrcoef(truth_mw)[0, 1:].max() < 0.7
    ahead = np.hstack([loads.forecast_mw(24 * day - 12, grid.day_horizon(day)) for day in range(60)])
    errors = np.log(ahead / truth_mw[:, : ahead.shape[1]])
    assert ahead.sum() == pytest.approx(truth_mw[:, : ahead.shape[1]].sum(), rel=0.02)
    assert errors.std() == pytest.approx(np.hypot(0.5, 0.08), rel=0.05)
    assert errors.mean(0).std() == pytest.approx(np.hypot(0.5 / 150**0.5, 0.08), rel=0.2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("home,bus\na,1\nb,2\nA,3", "line 4: the home 'A' is also on line 2"),
        ("home,bus\na,1\nb,99", "line 3: bus 99 is not in the network"),
        ("home,customer\na,x", "line 2: `customer` needs an unbalanced network"),
        ("home,bus,pv_kw\na,1,5\nb,1,5000", "line 3: `pv_kw` is 5000, which looks like W"),
        ("home,bus,annual_kwh\na,1,3.5", "line 2: `annual_kwh` is 3.5, which looks like MWh"),
        ("home,bus,battery_kwh\na,1,-5", "line 2: `battery_kwh` is -5"),
        ("home,bus,battery_kw\na,1,5", "line 2: has `battery_kw` but no `battery_kwh`"),
        ("home,bus,pv_mw\na,1,0.005", "'pv_mw' would be ignored; give it as `pv_kw`"),
        ("home,bus,batery_kwh\na,1,5", "did you mean 'battery_kwh'"),
        ("home,bus,behaviour\na,1,tarif", "line 2: unknown behaviour 'tarif'; did you mean 'tariff'"),
        ("home,bus,tariff\na,1,night", "line 2: unknown tariff 'night'"),
        ("home,bus,ev_kw,ev_leaves_hour\na,1,7,22", "line 2: its car must leave before it returns"),
        ("home,bus\na,1\nb,2\nTotal,3", "line 4: is a row of totals"),
        ("home,bus\n,1", "line 2: `home` is empty"),
        ("home,bus\ndso,1", "'dso' has the name of another home, an agent or an operator"),
        ("home,pv_kw\na,1", "no column `bus` or `customer`"),
    ],
)
def test_a_fault_in_the_table_is_named_with_its_line(tmp_path, text, message):
    with pytest.raises(fm.InputError, match=message):
        fm.load(with_table(tmp_path, text))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vpps.street.households.pv.kw": 5000}, "as drawn: `pv_kw` is 5000"),
        ({"vpps.street.households.behaviour": {"tariff": 0.5}}, "add up to 0.5"),
        ({"households": {"behaviour": "dispatched"}}, "needs an aggregator"),
        ({"incentives.scheme": "nucleolus", "vpps.street.households.count": 13}, "takes at most 12"),
        ({"dso.connections": [{"agent": "nobody", "weight": 2}]}, "no VPP, member or home 'nobody'"),
    ],
)
def test_a_fault_in_the_section_is_refused(changes, message):
    with pytest.raises(fm.InputError, match=message):
        fm.load(drawn(), changes)


def test_a_tariff_in_cents_is_warned_of():
    with pytest.warns(fm.RunWarning, match="not in cents"):
        homes_of(drawn(tariff={"import_price_per_kwh": 30}))


def test_a_warm_up_that_would_hide_a_peak_charge_is_warned_of():
    with pytest.warns(fm.RunWarning, match="lack most of the peak charge"):
        homes_of(drawn(tariff={"import_price_per_kwh": 0.3, "peak_price_per_kw": 5}), days=2, warm_up_days=1)


def test_what_cannot_fit_in_memory_is_refused_with_the_estimate(monkeypatch):
    monkeypatch.setenv(LIMIT_VARIABLE, "2")
    load = {"name": "load", "kind": "load", "bus": 1, "peak_kw": 1}
    members = [{"name": f"home_{index}", "kind": "microgrid", "assets": [load]} for index in range(2000)]
    with pytest.raises(fm.InputError, match=r"2,000 members .* needs about \d+\.\d GB .* has 2.0 GB; .*`households`"):
        fm.load(drawn() | {"step_minutes": 5, "vpps": [{"name": "street", "members": members}]})
    fm.load(drawn(count=2000), {"step_minutes": 5})
    with pytest.raises(fm.InputError, match="20,000 homes a run needs about"):
        fm.load(drawn(count=20_000), {"step_minutes": 5})


@pytest.mark.slow
@pytest.mark.parametrize("is_long", [False, True])
def test_smart_meter_readings_replace_the_model(run, tmp_path, is_long):
    times = pd.date_range("2025-06-10", periods=48, freq="30min", tz="UTC", name="time")
    kwh = pd.DataFrame({"101": np.arange(48)[::-1] / 100, "B": 0.25, "stranger": 9.0}, times)
    table = kwh.melt(var_name="home", value_name="kwh", ignore_index=False) if is_long else kwh
    table.to_csv(tmp_path / "meters.csv")
    homes = {"101": {}, "b": {}, "unread": {"annual_kwh": 8760}}
    section = {"readings": {"file": str(tmp_path / "meters.csv"), "unit": "kWh"}, "behaviour": "unmanaged"}
    results = run(with_homes(tmp_path, homes, section))
    assert -power_kw(results, "101") == pytest.approx((93 - 4 * np.arange(24)) / 100, rel=1e-6)
    assert results.bills.import_kwh.tolist() == pytest.approx([11.28, 12, 24], rel=1e-6)
    assert any("no readings for 1 homes, first 'unread'" in warning for warning in results.summary["warnings"])


@pytest.mark.parametrize(
    ("column", "value", "keys", "message"),
    [
        ("a", 0.3, {}, "set `unit`"),
        ("a", 300, {"unit": "kWh"}, "too much for a home"),
        ("a", -1, {"unit": "kW"}, "'a' is negative at 2025-06-10T00:00Z"),
        ("z", 1, {"unit": "kW"}, "names none of the homes"),
        ("a", 1, {"unit": "kW", "shift_days": 9}, "has no values from .* the home 'a'"),
    ],
)
def test_readings_that_cannot_be_right_are_refused(tmp_path, column, value, keys, message):
    times = pd.date_range("2025-06-10", periods=24, freq="h", tz="UTC", name="time")
    pd.DataFrame({column: value}, times).to_csv(tmp_path / "meters.csv")
    with pytest.raises(fm.InputError, match=message):
        with_homes(tmp_path, {"a": {}}, {"readings": {"file": str(tmp_path / "meters.csv"), **keys}})
