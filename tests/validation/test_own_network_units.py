"""A VPP that runs the network keeps its limits in any currency."""

import pytest
from cases import certain

import feedermarket as fm


@pytest.mark.parametrize("currency", [1, 10_000])
def test_no_price_pays_for_overloading_a_line(currency):
    """A 2 MW engine behind 1 MVA earns 90 on each MWh. In the smaller currency that is 900,000."""
    engine = {"kind": "generator", "name": "engine", "bus": 1, "rating_mw": 2, "marginal_cost": 10 * currency}
    vpp = {"name": "site", "assets": [engine], "network": {"flow": "dc", "loading_margin_percent": 0}}
    keys = {"network__line_ratings_mva": {0: 1.0}, "market__price_cap": 9999 * currency}
    simulation = fm.Simulation(certain(100 * currency, [vpp], **keys))
    site, context = simulation.vpps[0], simulation.context
    plan = site.scheduler.plan(site.guide_task(0, context.planning_horizon(0)))
    assert plan.controllable_mw[0, :24] == pytest.approx(1, abs=1e-3)
