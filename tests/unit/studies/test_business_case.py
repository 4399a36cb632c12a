"""Investment figures, flexibility maps and break-even prices."""

import itertools
import json
import math

import numpy as np
import pandas as pd
import pytest
from cases import NO_SPREADS, certain

import feedermarket as fm
from feedermarket.assets.hub.carriers import ConverterSettings
from feedermarket.assets.hub.flexibility import flexibility_at, net_flexibility_mw, operating_region
from feedermarket.studies.investment import equivalent_annual_cost, net_present_value, payback_years

# Naughton (2022), Table 6.2: capital, yearly cost, life and equivalent annual cost
COMPONENTS = {
    "battery": (28_734_000, 300_000, 20, 3_012_000),
    "electrolyser": (42_000_000, 1_620_000, 20, 5_585_000),
    "turbine": (12_500_000, 126_000, 40, 1_064_000),
    "fuel_cell": (10_545_000, 290_000, 20, 1_285_000),
    "store": (11_945_000, 255_000, 40, 1_151_000),
}
# Table 6.8: yearly revenue, net present value and payback
CASES = {
    "battery": (10_630_463, 80_707_072, 3.20),
    "electrolyser store": (8_167_473, 12_721_257, 13.55),
    "electrolyser store fuel_cell": (9_669_348, 15_014_878, 13.60),
    "electrolyser store turbine": (9_039_243, 8_121_955, 15.98),
    "electrolyser store fuel_cell turbine": (10_368_671, 8_588_670, 16.26),
    "electrolyser store fuel_cell turbine battery": (19_657_388, 75_081_266, 8.40),
    "electrolyser store fuel_cell battery": (19_143_685, 83_473_934, 7.34),
}
KNOWN = {"market__spreads": NO_SPREADS, "prices__forecast": {"method": "perfect"}}


def test_the_published_investment_figures():
    for capital, yearly_cost, life_years, expected in COMPONENTS.values():
        assert equivalent_annual_cost(capital, yearly_cost, life_years, 0.07) == pytest.approx(expected, abs=500)
    for names, (revenue, value, years) in CASES.items():
        capital, yearly_cost = np.sum([COMPONENTS[name][:2] for name in names.split()], axis=0)
        assert net_present_value(capital, revenue - yearly_cost, 20, 0.07) == pytest.approx(value, rel=1e-3)
        assert payback_years(capital, revenue - yearly_cost, 0.07) == pytest.approx(years, abs=0.01)


def test_payback_at_the_edges():
    assert [payback_years(100, income, 0.1) for income in (10, 0, -5)] == [math.inf] * 3
    assert (payback_years(100, 25, 0), payback_years(0, 1, 0.1), net_present_value(100, 25, 6, 0)) == (4, 0, 50)


@pytest.mark.slow
def test_a_study_weighs_its_days_and_reports_a_payback_that_never_comes(command, tmp_path):
    engine = {"kind": "generator", "name": "engine", "bus": 1, "rating_mw": 1, "marginal_cost": 60}
    assets = [
        engine,
        engine | {"name": "peaker", "marginal_cost": 500},
        {"kind": "load", "name": "homes", "bus": 1, "peak_mw": 1},
    ]
    (tmp_path / "site.yaml").write_text(certain(100, [{"name": "site", "assets": assets}], **KNOWN).to_yaml())
    restart = {"kind": "restart", "provider": "engine", "power_mw": 1, "yearly_fee": 5000}
    study = {
        "format": 1,
        "scenario": "site.yaml",
        "discount_rate": 0,
        "years": 10,
        "components": {
            name: {
                "capital": 1e6,
                "yearly_cost": 1000,
                "life_years": life,
                "without": {f"vpps.site.assets.{name}.rating_mw": 0},
            }
            for name, life in (("engine", 8), ("peaker", 20))
        },
        "portfolios": {"engine": ["engine"], "peaker": ["peaker"]},
        "service_sets": {"restart": {"vpps.site.services": [restart]}},
        "periods": [{"start": "2025-03-03"}, {"start": "2025-03-09", "weight": 3, "set": {"prices.day_ahead": 50}}],
    }
    (tmp_path / "study.yaml").write_text(json.dumps(study))
    code, printed, _ = command("business-case", "study.yaml", "--out", "case")
    assert code == 0 and "never" in printed

    # The engine earns 40 an hour on one day in four. It is bought again for 2 of its 8 years.
    values = pd.read_csv(tmp_path / "case" / "business_case.csv", index_col="portfolio", keep_default_na=False)
    stack = (
        pd.read_csv(tmp_path / "case" / "revenue.csv").query("portfolio == 'engine'").set_index("item").yearly_revenue
    )
    assert stack.to_dict() == pytest.approx({"energy": 219_000, "fuel": -131_400, "restart": 5000}, rel=1e-4)
    assert values.net_present_value["engine"] == pytest.approx(10 * 91_600 - 1.25e6, abs=100)
    assert values.payback_years.tolist() == ["10.92", "never"]
    assert values.left_out.tolist() == ["", "restart"]

    code, _, error = command("business-case", "study.yaml", "--out", "case")
    assert code == 2 and "already holds business_case.csv; choose another folder" in error

    (tmp_path / "study.yaml").write_text(json.dumps(study | {"portfolios": {"big": ["engin"]}}))
    code, _, error = command("business-case", "study.yaml")
    assert code == 2 and "did you mean 'engine'" in error


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_later_key_wins_and_a_component_that_the_scenario_lacks_is_named(tmp_path, jobs):
    """The engine earns 100 - 60 in each hour of a year."""
    engine = {"kind": "generator", "name": "engine", "bus": 1, "rating_mw": 1, "marginal_cost": 60}
    assets = [
        engine,
        engine | {"name": "absent", "rating_mw": 0},
        {"kind": "load", "name": "homes", "bus": 1, "peak_mw": 1},
    ]
    (tmp_path / "site.yaml").write_text(certain(100, [{"name": "site", "assets": assets}], **KNOWN).to_yaml())
    cost, rating = "vpps.site.assets.engine.marginal_cost", "vpps.site.assets.{}.rating_mw"
    study = {
        "format": 1,
        "scenario": str(tmp_path / "site.yaml"),
        "set": {
            cost: 90,
            "vpps.site.assets.engine": engine | {"marginal_cost": 90},
            "dso.access": "none",
            "dso.reactive_control": True,
        },
        "service_sets": {"cheap": {cost: 60}},
        "components": {
            name: {"capital": 1, "life_years": 1, "without": {rating.format(name): 0}} for name in ("engine", "absent")
        },
        "portfolios": {"both": ["engine", "absent"]},
    }
    with pytest.warns(fm.RunWarning) as caught:
        found = fm.business_case(study, tmp_path / "case", jobs=jobs)
    assert found.values.yearly_revenue.item() == pytest.approx(40 * 8760, rel=1e-4)
    assert [str(each.message) for each in caught if each.category is fm.RunWarning] == [
        "components.absent: `without` changes nothing in the scenario, so it earns nothing",
        "`dso.reactive_control` has no effect under the access 'none'",
    ]


def converter(kind, rating_mw, least_share, efficiency):
    rule = {"min_output_share": least_share}
    return ConverterSettings(kind=kind, name=kind, rating_mw=rating_mw, efficiency=efficiency, commitment=rule)


TURBINE, ELECTROLYSER, FUEL_CELL = HYDROGEN = (
    converter("turbine", 10, 0.2, 0.4),
    converter("electrolyser", 30, 0.15, 0.75),
    converter("fuel_cell", 5, 0.1, 0.5),
)


def test_the_published_flexibility_of_each_set_of_converters():
    sets = [running for size in range(4) for running in itertools.combinations(HYDROGEN, size)]
    published_mw = [0, 8, 25.5, 4.5, 33.5, 12.5, 30, 38]  # Naughton (2022), Table 5.3
    assert [net_flexibility_mw(running) for running in sets] == pytest.approx(published_mw)
    assert [np.ptp(operating_region(running, "hydrogen")[:, 0]) for running in sets] == pytest.approx(published_mw)


def test_a_region_and_its_internal_flexibility_by_hand():
    corners = operating_region([ELECTROLYSER, FUEL_CELL], "hydrogen")
    assert sorted(corners.tolist()) == [[-29.5, 21.5], [-25, 12.5], [-4, 2.375], [0.5, -6.625]]
    # With hydrogen unchanged, 3 MW more from the cell takes 8 MW more into the electrolyser, and 1.5 less takes 4 less.
    moves = flexibility_at([ELECTROLYSER, FUEL_CELL], np.array([15.0, 2.0]))
    assert (moves.internal_up_mw, moves.internal_down_mw) == pytest.approx((2.5, 5))
    assert (moves.upward_mw, moves.downward_mw) == pytest.approx((13.5, 16.5))


def test_the_pq_map_of_an_inverter_and_a_hub(command, tmp_path):
    pv = {"kind": "pv", "name": "pv", "bus": 1, "rating_mw": 0.8, "profile": "flat"}
    cells = {"kind": "electrolyser", "name": "cells", "rating_mw": 1, "commitment": {"min_output_share": 0.2}}
    hub = {
        "kind": "energy_hub",
        "name": "hub",
        "bus": 1,
        "carriers": {"hydrogen": {"sell_price": 100}},
        "converters": [cells],
    }
    vpp = {"name": "site", "assets": [pv, hub], "reactive": {"pv": {"max_mvar": 0.6, "rating_mva": 1}}}
    (tmp_path / "site.yaml").write_text(certain(50, [vpp], **KNOWN).to_yaml())
    code, printed, _ = command("flexibility", "site.yaml", "--at", "02:00", "--json", "--html", "maps.html")
    maps = json.loads(printed)
    assert code == 0 and (tmp_path / "maps.html").is_file()
    assert maps["dispatch"] == pytest.approx({"p_mw": -0.2, "q_mvar": 0, "upward_mw": 0.8, "downward_mw": 0.8})
    assert {(0.6, 0.6), (0.6, -0.6), (-1, 0.6), (-1, -0.6)} <= {(each["p_mw"], each["q_mvar"]) for each in maps["pq"]}
    assert (maps["hubs"][0]["external_up_mw"], maps["hubs"][0]["internal_up_mw"]) == pytest.approx((0.8, 0))


def test_break_even_prices_are_the_worth_of_the_energy_moved():
    shapes = {"usual": [0.5, 1], "early": [1, 0.5], "late": [0.25, 1.25]}
    choices = [{"name": name, "demand_mw": shape, "price": 7 * (name != "usual")} for name, shape in shapes.items()]
    vpp = {"name": "site", "assets": [{"kind": "profile_demand", "name": "works", "bus": 1, "choices": choices}]}
    table = fm.break_even_prices(certain([40, 80], [vpp], **KNOWN))
    assert table.break_even_price.tolist() == pytest.approx([240, -120], abs=0.01)
