import numpy as np
import pytest
from cases import stop_after
from one_line import SUN, behind_a_line, device

import feedermarket as fm
from feedermarket.grid.envelopes.fairness import RULES
from feedermarket.incentives.scheme import SCHEMES, Scheme, Settlement
from feedermarket.incentives.statements import statement_at


def part_of_the_room(headroom, share: float = 1.0):
    return share * headroom.furthest_along(np.array([0 * headroom.request_mw, headroom.request_mw]))


class Commission(Scheme):
    def __init__(self, settings, per_mwh=3.0):
        super().__init__(settings)
        self.per_mwh = per_mwh

    def terms(self, member, outlook):
        return outlook.terms_with(1.0)

    def settle(self, days, pool):
        return Settlement([statement_at(d, d.wholesale - self.per_mwh, d.imbalance.of(d.deviation_mwh)) for d in days])


@pytest.fixture
def scenario(tmp_path, monkeypatch):
    monkeypatch.setitem(RULES.lent, "part", part_of_the_room)
    monkeypatch.setitem(SCHEMES.lent, "commission", Commission)
    member = {"name": "m", "kind": "microgrid", "assets": [device("pv", rating_mw=1, profile="sun")]}
    return behind_a_line(tmp_path, {"a": {"members": [member]}}, incentives__scheme="commission")


@pytest.mark.slow
def test_a_schemes_setting_can_be_swept(scenario, tmp_path):
    table = fm.compare(
        scenario, {"incentives.scheme.per_mwh": [1, 5]}, out=tmp_path / "s", report=False, hindsight=False
    )
    assert table.vpp_margin.tolist() == pytest.approx([SUN.sum(), 5 * SUN.sum()])


@pytest.mark.slow
def test_a_rules_setting_acts_and_survives_a_checkpoint(tmp_path):
    rule = {"kind": f"{__name__}:part_of_the_room", "share": 0.5}
    scenario = behind_a_line(tmp_path, {"a": [device("pv", rating_mw=3, profile="flat")]}, 1, dso__rule=rule, days=2)
    stop_after(scenario, tmp_path / "run", 1)
    results = fm.run(scenario, tmp_path / "run", resume=True, report=False)
    np.testing.assert_allclose(results.interface.export_mw, 0.5, rtol=1e-3)


def test_settings_stay_with_their_name_in_a_resolved_scenario(scenario, tmp_path):
    (tmp_path / "resolved.yaml").write_text(fm.load(scenario, {"dso.rule": {"kind": "part", "share": 0.5}}).to_yaml())
    kept, replaced = (fm.load(tmp_path / "resolved.yaml", keys).dso for keys in ({}, {"dso.rule": "equal"}))
    assert [(each.rule, each.rule_settings) for each in (kept, replaced)] == [("part", {"share": 0.5}), ("equal", {})]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"incentives.scheme.per_mw": 1}, "did you mean 'per_mwh'"),
        ({"incentives.scheme.per_mwh": "much"}, "per_mwh.*valid number"),
        ({"dso.rule.share": 1}, "'proportional' takes no settings"),
        ({"dso.rule": {"share": 1}}, "no `kind`"),
    ],
)
def test_a_wrong_setting_is_refused(scenario, keys, cause):
    with pytest.raises(fm.InputError, match=cause):
        fm.load(scenario, keys)
