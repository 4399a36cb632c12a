"""A purchase of reserve works out asks only where they can change its outcome."""

import pytest
from cases import certain
from sites import BATTERY, ENGINE

import feedermarket as fm
from feedermarket.services.reserves.provider import ReserveProvider


def first_hours(need_mw):
    assets = [ENGINE | {"marginal_cost": 45, "reserve": True}, BATTERY | {"reserve": True}]
    product = {"name": "up", "direction": "up", "need_mw": need_mw, "upstream_price": 12}
    reserves = {"products": [product], "gate": None, "repeat_minutes": 60}
    simulation = fm.Simulation(certain(50, [{"name": "site", "assets": assets}], reserves=reserves))
    for _ in range(3):
        simulation.step()
    purchase, hours = simulation.tso.balancing.purchase, simulation.time_grid.horizon(0, 3)
    return purchase.local_mw.over(hours), purchase.price.over(hours), simulation.context.record.counts["solves"]


@pytest.mark.slow
@pytest.mark.parametrize(("need_mw", "is_shorter"), [(10, True), (0.5, False)], ids=["upstream", "local price"])
def test_the_outcome_is_that_of_the_priced_lots(need_mw, is_shorter, monkeypatch):
    held_mw, price, solves = first_hours(need_mw)
    monkeypatch.setattr(ReserveProvider, "unsplit_offer", lambda *_: None)
    priced_mw, priced_price, priced_solves = first_hours(need_mw)
    assert priced_mw.min() > 0
    assert held_mw == pytest.approx(priced_mw, abs=1e-6)
    assert price == pytest.approx(priced_price)
    assert (solves < priced_solves) == is_shorter
