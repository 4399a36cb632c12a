"""`feedermarket reproduce naughton_2022`, in its quick form."""

import pytest
from cases import published

import feedermarket as fm
from feedermarket.studies.papers.paper import PAPERS

PAPER = "naughton_2022"


def tables(part, tmp_path):
    found = fm.reproduce(PAPER, tmp_path / "out", quick=True, part=part)
    return {number: exhibit.content for number, exhibit in found.exhibits.items()}


@pytest.mark.slow
def test_binding_bids_earn_less_than_rebidding(tmp_path):
    totals = tables("4.2", tmp_path)["Table 4.4"].Total
    assert totals[0] > totals[1:].max()


@pytest.mark.slow
def test_five_minutes_of_revenue_are_those_of_table_4_10(tmp_path):
    found = tables("4.3", tmp_path)
    assert list(found) == ["Table 4.8", "Table 4.10"]
    revenue = found["Table 4.10"].set_index("VPP")["max export"]
    assert revenue[["blue", "orange"]].tolist() == pytest.approx([41.67, 30.83], abs=0.005)


@pytest.mark.slow
def test_the_hydrogen_plant_has_the_flexibility_of_table_5_3_and_gains_from_reserve(tmp_path):
    found = tables("5", tmp_path)
    assert sorted(found["Table 5.3"]["Flexibility (MW)"]) == pytest.approx([0, 4.5, 8, 12.5, 25.5, 30, 33.5, 38])
    energy_only, with_reserve = found["Section 5.2.3.3"].Total
    assert with_reserve > energy_only


@pytest.mark.slow
def test_the_business_case_has_the_values_of_tables_6_3_and_6_8(tmp_path):
    found = tables("6", tmp_path)
    costs = found["Table 6.3"]["Equivalent annual cost (million AUD)"]
    assert costs.tolist() == pytest.approx([3.012, 6.736, 8.021, 7.800, 9.085, 12.097, 11.033], abs=0.002)
    # At the prices of 2016, eleven hours cost less than the 0.7 · 90 that a MWh makes in hydrogen.
    assert found["Table 6.7"]["Energy price alone"][0] == pytest.approx(100 * 11 / 24)
    values = found["Table 6.8"][:7]
    published_values = [80.707, 12.721, 15.015, 8.122, 8.589, 75.081, 83.474]
    assert values["Net present value (million AUD)"].tolist() == pytest.approx(published_values, rel=1e-3)
    assert values["Payback (years)"].tolist() == ["3.20", "13.55", "13.60", "15.98", "16.26", "8.40", "7.34"]


@pytest.mark.slow
def test_the_cases_at_real_prices_read_the_readers_file():
    prices = published("prices/PUBLIC_DVD_DISPATCHPRICE_202001010000.zip")
    for case in PAPERS.get(PAPER).cases_at_prices(True, prices).values():
        scenario = fm.load(case.scenario, case.overrides)
        sources = [scenario.prices.day_ahead, *(each.upstream_price for each in scenario.reserves.products)]
        assert {source.file.name for source in sources} == {prices.name}


@pytest.mark.parametrize(
    ("paper", "options", "cause"),
    [
        (PAPER, {"part": "4"}, "has no part '4'; choose from 4.2, 4.3, 5, 6"),
        ("oladimeji_2022", {"part": "1"}, "it is one whole"),
        (PAPER, {"part": "6", "prices": "prices.zip"}, "part 6, takes no file of prices"),
        ("oladimeji_2022", {"prices": "prices.zip"}, "takes no file of prices"),
    ],
)
def test_a_part_or_prices_that_a_paper_lacks_are_refused(paper, options, cause, tmp_path):
    with pytest.raises(fm.InputError, match=cause):
        fm.reproduce(paper, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
