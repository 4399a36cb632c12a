import json
import subprocess
import sys

import pandas as pd
import pytest
from cases import HOURLY, write_series

import feedermarket as fm

QUICK = ["--days", 1, *(f"--set={key}={json.dumps(value)}" for key, value in HOURLY.items())]


def test_help_imports_no_numerical_library():
    code = "import sys, feedermarket.cli; print({'numpy', 'pandas', 'pyomo', 'pydantic'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "set()"


@pytest.mark.slow
def test_init_check_and_run_with_own_prices(command, tmp_path):
    assert "three_vpps" in command("examples")[1]
    assert command("init", "three_vpps", "mine")[0] == 0
    assert command("init", "three_vpps", "mine")[0] == 2
    assert command("check", "mine/scenario.yaml")[0] == 0
    write_series(tmp_path / "prices.csv", "2025-06-08 22:00", range(24))
    with pytest.warns(fm.RunWarning):
        code, out, _ = command("run", "mine/scenario.yaml", "--prices", "prices.csv", *QUICK)
    assert code == 0
    assert "Welfare" in out
    folder = tmp_path / "runs" / "three_vpps-1"
    prices = pd.read_parquet(folder / "prices.parquet").query("market == 'day_ahead' and location == 'upstream'")
    assert prices.price.tolist() == list(range(24))
    assert pd.read_parquet(folder / "taps.parquet").empty
    assert "Voltages" in (folder / "report.html").read_text("utf-8")
    assert len(fm.read_results(folder).summary["warnings"]) == 2

    code, _, error = command("run", "--out", folder, *QUICK)
    assert code == 2
    assert "--overwrite" in error
    assert command("run", "--out", folder, "--overwrite", *QUICK)[0] == 0


def test_every_error_in_a_scenario_is_listed_with_its_line(command, tmp_path):
    (tmp_path / "bad.yaml").write_text(
        """format: 1
start: 2025-01-01
network: {source: "pandapower:case33bw"}
incentives:
  schema: retail
vpps:
  - name: tso
    assets:
      - {kind: pv, name: a, bus: 99, rating_mw: -1, profile: pv_9}
      - {kind: batery, name: a, bus: 1}
planning: {period_minutes: 7}
"""
    )
    code, out, error = command("check", "bad.yaml")
    assert (code, out) == (2, "")
    for expected in (
        "line 5, incentives.schema: unknown key; did you mean 'scheme'?",
        "line 7, vpps.0.name: 'tso' is already",
        "line 9, vpps.0.assets.0.bus: bus 99 is not in the network",
        "line 9, vpps.0.assets.0.rating_mw: Input should be greater",
        "line 9, vpps.0.assets.0.profile: unknown profile 'pv_9'",
        "line 10, vpps.0.assets.1: unknown asset kind 'batery'; did you mean 'battery'?",
        "line 10, vpps.0.assets.1.name: 'a' is already",
        "line 11, planning.period_minutes: must be a whole number",
    ):
        assert f"bad.yaml, {expected}" in error


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "three_vps"], "did you mean 'three_vpps'?"),
        (["run", "--set", "dso.rule=equall"], "did you mean 'equal'?"),
        (["run", "--set", "dso.rule"], "KEY=VALUE"),
        (["run", "--set", "dso.rule=my_rules:mine"], "--plugins"),
        (["run", "--prices", "none.csv"], "there is no file"),
        (["run", "--start", "2025-02-30"], "start"),
        (["run", "--solver", "nonesuch"], "not installed"),
        (["compare", "--vary", "dso.rule=equal,fair"], "unknown fairness rule 'fair'"),
        (["powerflow", "pandapower:case33"], "did you mean"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(command, tmp_path, arguments, cause):
    code, _, error = command(*arguments)
    assert code == 2
    assert cause in error
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_compare_gives_one_row_a_run_in_order(command, tmp_path):
    assert command("compare", "--vary", "dso.rule=equal,max_export", "--jobs", 2, "--out", "study", *QUICK)[0] == 0
    table = pd.read_csv(tmp_path / "study" / "comparison.csv")
    assert table["dso.rule"].tolist() == ["equal", "max_export"]
    alone = fm.run(fm.load("three_vpps", HOURLY | {"days": 1, "dso.rule": "max_export"}), tmp_path / "alone")
    assert table.welfare[1] == pytest.approx(alone.metrics["welfare"], abs=1e-9)


def test_overrides_reach_into_lists_and_variants_come_first():
    source = fm.load().model_dump(mode="json") | {"variants": {"big": {"vpps.*.assets.solar_park.rating_mw": 9}}}
    scenario = fm.load(source, {"variant": "big", "vpps.town.assets.0.rating_mw": 1})
    assert [vpp.assets[0].rating_mw for vpp in scenario.vpps] == [9, 9, 1]
