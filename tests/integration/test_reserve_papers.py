"""The exhibits of Soares and others (2017) and of Oladimeji and others (2025), in their quick forms."""

import numpy as np
import pytest

import feedermarket as fm

pytestmark = pytest.mark.slow


def test_soares_tables_meet_the_load_and_the_need_for_reserve(tmp_path):
    exhibits = fm.reproduce("soares_2017", tmp_path, quick=True).exhibits
    planned, metered = (exhibits[name].content.set_index("Resource") for name in ("Table 3", "Table 4"))
    for stage, share in (("DA", 1e-3), ("HA", 1e-6)):  # a day ahead, reserve is bought on a forecast an hour older
        reserve = planned.filter(like=f"{stage} R")
        demand_mw = planned.loc["Consumers' demand", f"{stage} energy"]
        need_mw = demand_mw * np.array([0.05, 0.05, 0.07, 0.07])
        assert reserve.loc["All resources"].to_numpy() == pytest.approx(need_mw, rel=share)
    for reserve in (planned.filter(like=" R"), metered.drop(columns="Energy")):
        assert reserve.iloc[:-1].sum().to_numpy() == pytest.approx(reserve.loc["All resources"].to_numpy(), abs=1e-6)
    assert metered.Energy["Consumers' demand"] == pytest.approx(6.740, abs=1e-3)
    assert metered.Energy[:"Demand cut"].sum() == pytest.approx(metered.Energy["Storage charge":].sum(), abs=1e-6)
    assert planned.loc["CHP", "DA RD"] == pytest.approx(0.05 * 1.150, abs=1e-4)


def test_oladimejis_cost_of_regulation_is_that_of_the_merit_order(tmp_path):
    exhibits = fm.reproduce("oladimeji_2025", tmp_path, quick=True).exhibits
    costs, losses = exhibits["Table 2"].content.set_index("Case"), exhibits["Table 3"].content
    # Wind at 12 takes up to 5 MW of each step, and PV at 13 the rest. The units also cover the losses, of under 1%.
    steps_mw, seconds = np.array([4, 3, 8, 7]), np.array([40, 76, 164, 160])
    by_hand = (12 * steps_mw + np.maximum(steps_mw - 5, 0)) @ seconds / (steps_mw @ seconds)
    undisturbed = costs.loc["No disturbance"]
    assert undisturbed.Normal * (1 - undisturbed["Penalty (%)"] / 100) == pytest.approx(by_hand, rel=0.01)
    assert (costs.Disturbed > costs.Normal).tolist() == [False, True, True, True]
    assert losses["Model (kW)"].to_numpy() == pytest.approx(losses["Power flow (kW)"].to_numpy(), rel=0.02)
