"""Every command and Python block of the manual runs, page by page, in an empty folder.

The README runs as it is written, but on two sampled days, and the tutorial has a test of its own. The other pages are
shortened, all in the same way:

- A study has one seed, one sampled day and one process, and the last value of each list that it varies unless it is
  stressed. A business case has its last portfolio, set of services and period.
- A scenario is validated as it is given. It then runs for one day, with no iteration after the first, and with each
  key of `COARSE` at least as long as there. One that needs its short intervals keeps them. A VPP that plans at three
  levels does so on its forecast alone.
"""

import json
import re
import shutil
import zipfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest
from manual import DOCS, ROOT, TUTORIAL, blocks, steps, words

import feedermarket as fm
from feedermarket.cli import options
from feedermarket.core.registry import REGISTRIES
from feedermarket.scenarios import loading
from feedermarket.scenarios.document import Document
from feedermarket.studies import business_case

NOT_RUN = {
    "--scheduler tcp://127.0.0.1:8786": "needs a Dask cluster on that port; test_workers.py starts one on a free port",
    '--scheduler "$address"': "needs SLURM",
    "SLURMCluster(": "needs SLURM",
    "import PPO": "needs Stable-Baselines3, and so PyTorch",
}
PLANS = {"period_minutes": 60, "real_time_minutes": 60, "replan_minutes": 720, "envelope_minutes": 60}
COARSE = PLANS | {f"{name}_minutes": 60 for name in ("step", "product", "settlement", "repeat", "tap")}


def write_stand_ins(page):
    """Synthetic stand-ins for the files and runs that a page expects its reader to have."""
    text = page.read_text("utf-8")
    for name, content in {
        "orders.csv": "id,period,zone,side,price,volume_mwh\na,1,north,sell,20,5\nb,1,south,buy,60,3\n",
        "links.csv": "period,from_zone,to_zone,min_mwh,max_mwh\n1,north,south,-2,2\n",
        "requests.csv": "id,bus,export_mw,import_mw\nfar,17,3,0.1\nnear,5,2,0.1\n",
        "series.csv": "time,price\n2025-06-09T00:00Z,40\n2025-06-09T01:00Z,55\n",
        "study.yaml": "format: 1\nstart: 2025-06-09\nnetwork: {source: 'pandapower:case33bw', load_scale: 0.3}\n",
    }.items():
        Path(name).write_text(content, "utf-8")
    for block in blocks(page, "yaml"):
        if study := re.search(r"^name: (\w+)$.*^vary:", block, re.MULTILINE | re.DOTALL):
            Path(f"{study[1]}.yaml").write_text(shortened_code(block), "utf-8")
    for name in re.findall(r"PUBLIC_DVD_DISPATCHPRICE_\d+\.zip", text):
        write_dispatch_prices(name)
    if page.name == "fitted-prices.md":
        hours = pd.date_range("2025-06-01", periods=24 * 20, freq="h", tz="UTC").rename("time")
        prices = pd.Series(80.0, hours, name="price")
        prices.to_csv("day_ahead.csv")
        (prices + 40 * np.random.default_rng(0).standard_t(3, len(hours))).to_csv("imbalance.csv")
    if page.name == "reports.md":
        fm.run(fm.load("three_vpps", {"start": "2025-06-10"}), report=False)
        fm.compare("study.yaml", {"dso.rule": ["proportional", "equal"]}, out="runs/rules", report=False)


def write_dispatch_prices(path):
    """In the layout of AEMO's table."""
    reserves = [f"{side}{speed}RRP" for side in ("RAISE", "LOWER") for speed in ("6SEC", "60SEC", "5MIN")]
    lines = ["C,SETP.WORLD,DVD_DISPATCHPRICE,AEMO,PUBLIC"]
    lines.append(",".join(["I,DISPATCH,PRICE,1,SETTLEMENTDATE,RUNNO,REGIONID,INTERVENTION,RRP", *reserves]))
    for end in pd.date_range("2020-01-20 00:05", "2020-02-03", freq="5min"):
        lines.append(f'D,DISPATCH,PRICE,1,"{end:%Y/%m/%d %H:%M:%S}",1,SA1,0,{40 + 3 * end.hour}' + ",2" * len(reserves))
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("PUBLIC_DVD_DISPATCHPRICE.CSV", "\n".join([*lines, 'C,"END OF REPORT"\n']))


def shortened_code(text):
    text = re.sub(r'(seeds=|jobs=|sample_days=|seeds: |sample_days: |"seed": range\()\d+', r"\g<1>1", text)
    return re.sub(r'(\w\.\w+"?: \[)[^]]*, ', r"\1", text)


def shortened_words(arguments):
    for option, word in zip(["", *arguments], arguments, strict=False):
        if option == "--vary" and not any(each.startswith("--stress") for each in arguments):
            ((key, values),) = options.varied([word]).items()
            word = f"{key}={json.dumps(values[-1])}"
        yield "1" if option in ("--seeds", "--jobs", "--sample-days") else word
    if arguments[0] == "reproduce" and len(arguments) > 1 and "--quick" not in arguments:
        yield "--quick"


def coarser(value, least):
    if isinstance(value, dict):
        return {k: max(v, least[k]) if k in least and v else coarser(v, least) for k, v in value.items()}
    return [coarser(each, least) for each in value] if isinstance(value, list) else value


@pytest.fixture
def short(monkeypatch):
    validate, read = loading._validate, business_case.read_business_case

    def short_scenario(document, context, checks):
        data = validate(document, context, checks).model_dump(mode="json") | {"days": 1, "warm_up_days": 0}
        data["incentives"]["max_iterations"] = 1
        for scheduling in (vpp["scheduling"] for vpp in data["vpps"] if vpp["scheduling"]["kind"] == "three_level"):
            scheduling |= {"commitment": "expected_value", "scenario_deviations": 0}
        try:
            return validate(Document(coarser(data, COARSE), document.origin, document.folder), context, checks)
        except fm.InputError:
            return validate(Document(coarser(data, PLANS), document.origin, document.folder), context, checks)

    def short_business_case(source):
        whole = read(source)
        last = {name: dict([*getattr(whole, name).items()][-1:]) for name in ("portfolios", "service_sets")}
        return whole.model_copy(update=last | {"periods": whole.periods[-1:]})

    monkeypatch.setattr(loading, "_validate", short_scenario)
    monkeypatch.setattr(business_case, "read_business_case", short_business_case)
    monkeypatch.setattr("loky.cpu_count", lambda: 1)


@pytest.fixture
def follow(command, monkeypatch, tmp_path):
    """Do a page's steps. A command that the page has already given is not run again."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(go.Figure, "show", lambda figure: figure.to_json())
    for registry in list(REGISTRIES.values()):  # what a page registers must not reach other tests
        registry.names()
        monkeypatch.setattr(registry, "_entries", dict(registry._entries))

    def do(page, for_words=list, for_code=str):
        names, done = {}, []
        for kind, text in steps(page):
            if any(mark in text for mark in NOT_RUN):
                continue
            if kind == "python":
                exec(for_code(text), names)
            elif (line := words(text))[0] == "cp":
                shutil.copy(*line[1:])
            elif line not in done:
                code, _, errors = command(*for_words(line[1:]))
                assert code == 0, f"{text}\n{errors}"
                done.append(line)
        assert {status for path in Path().rglob("comparison.csv") for status in pd.read_csv(path).status} <= {"ok"}

    return do


def test_whatever_is_excused_is_still_in_the_manual_once():
    texts = [text for page in DOCS for _, text in steps(page)]
    assert {mark: sum(mark in text for text in texts) for mark in NOT_RUN} == dict.fromkeys(NOT_RUN, 1)


@pytest.mark.slow
def test_the_readme_runs(follow):
    def on_two_days(arguments):
        return ["2" if flag == "--sample-days" else word for flag, word in pairwise(["", *arguments])]

    follow(ROOT / "README.md", on_two_days)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in DOCS if any(steps(page)) and page != TUTORIAL], ids=lambda page: page.name
)
def test_a_page_runs_when_shortened(page, short, follow):
    write_stand_ins(page)
    follow(page, shortened_words, shortened_code)
