"""The exhibits of Lee and Won (2021) and Oladimeji and others (2022), against the runs' own books and other routes."""

import numpy as np
import pytest
from audit import audit

import feedermarket as fm
from feedermarket.studies.papers.lee_won_2021.schedules import differences
from feedermarket.studies.papers.oladimeji_2022.profits import plan_value
from feedermarket.studies.papers.paper import CaseRuns

pytestmark = pytest.mark.slow


def test_lee_and_wons_costs_differ_by_the_penalties_and_each_curve_passes_through_its_award(tmp_path):
    paper = fm.reproduce("lee_won_2021", tmp_path, quick=True)
    costs = paper.exhibits["Table 5"].content.set_index(["Cost", "Case"])
    members = ["Microgrid", "EV aggregator", "DR aggregator"]
    for market in ("Day-ahead", "After real time"):
        for passed, priced in (("Case 1", "Case 2"), ("Case 3-1", "Case 3-2")):
            rise = costs.loc[market, priced] - costs.loc[market, passed]
            assert rise["VPP's own profit"] > 1
            assert [rise[members].sum(), -rise["VPP"]] == pytest.approx([rise["VPP's own profit"]] * 2)
    case = paper.runs["case_3_2"]
    audit(case)
    paid = case.ledger.query("item == 'member_award'")
    net = paid.amount[paid.payer == "microgrid"].sum() - paid.amount[paid.payee == "microgrid"].sum()
    assert costs.loc[("Day-ahead", "Case 3-2"), "Microgrid"] == pytest.approx(net)

    fixed = paper.runs["case_2"]
    for passed, priced in ((paper.runs["case_1"], fixed), (paper.runs["case_3_1"], case)):
        assert passed.meter.p_mw.tolist() == pytest.approx(priced.meter.p_mw.tolist())
    errors_kwh = [1000 * each.metrics["microgrid_tracking_error_mwh"] / 24 for each in (fixed, case)]
    as_two_seeds = differences(CaseRuns({"case_2": [fixed, case], "case_3_2": [case, case]}, True)).content
    shown_kwh = as_two_seeds.set_index("Measure")["Microgrid (kWh)"]
    assert shown_kwh["Tracking error"].tolist() == pytest.approx([np.mean(errors_kwh), errors_kwh[1]])
    missed_kwh = [1000 * each.metrics["range_undeliverable_mwh"] / 24 for each in (fixed, case)]
    assert missed_kwh[0] != pytest.approx(missed_kwh[1], rel=0.01)
    assert shown_kwh["Undeliverable award"].tolist() == pytest.approx([np.mean(missed_kwh), missed_kwh[1]])

    by_iteration = case.pricing_iterations
    first, last = by_iteration.query("iteration == 1"), by_iteration.query("iteration == 2")
    assert first.internal_price.tolist() == first.wholesale_price.tolist()
    assert sorted(last.internal_price) == sorted(case.pricing_functions.internal_price)
    for number in ("Figure 14", "Figure 15"):
        *traces, _retail = paper.exhibits[number].content.data
        for curve, award in zip(traces[::2], traces[1::2], strict=True):
            assert np.interp(np.abs(award.x), np.abs(curve.x), curve.y) == pytest.approx(award.y, abs=0.5)


def test_the_iberian_profits_add_up_and_a_profiles_worth_is_the_planners(tmp_path):
    paper = fm.reproduce("oladimeji_2022", tmp_path, quick=True)
    case, profits = paper.runs["clear_vpp"], paper.exhibits["Sessions"].content.set_index("Session")
    assert plan_value(case, case.meter).sum() == pytest.approx(-case.costs.cost.sum())
    by_unit = paper.exhibits["Section 5.4"].content.set_index("Unit")
    assert by_unit.sum().tolist() == pytest.approx(profits.loc["Day-ahead"].tolist())

    worth = paper.exhibits["Table 2"].content.set_index("Demand").iloc[:, -1]
    gain = profits.loc["Day-ahead", "Clear (c)"] - profits.loc["Day-ahead", "Clear (b)"]
    assert gain == pytest.approx(worth.groupby("Demand").max().sum(), rel=0.01)
    # Each of the planner's two plans is solved to 0.01% of about 70,000.
    assert worth.tolist() == pytest.approx(fm.break_even_prices("iberian_vpp").break_even_price.tolist(), abs=15)
    alone, together = (
        paper.runs[f"clear_{name}"].metrics["welfare"] for name in ("no_coordination", "default_profiles")
    )
    assert together == pytest.approx(alone, rel=0.002)
