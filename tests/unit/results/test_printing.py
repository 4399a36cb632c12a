import asyncio
import re
import shutil
import socket
import struct
import subprocess
import sys
from xml.etree import ElementTree

import pandas as pd
import pytest
from cases import certain

import feedermarket as fm
from feedermarket.results.headline import headline
from feedermarket.results.printing import browser, files, latex
from feedermarket.results.report import figures
from feedermarket.results.report.document import Page, Plot, Section
from feedermarket.results.report.style import figure
from feedermarket.results.units import Units
from feedermarket.studies import figures as study_figures
from feedermarket.studies import kinds
from feedermarket.studies.summary import by_metric

AWKWARD = r"R&D 5% $1 #2 a_b {c} \input ~^ <|> [x] --y ± α é"
BARS = figure([{"type": "bar", "y": [1, 2]}])


def small_feeder():
    """A 5 kW engine that costs 50 runs in the twelve hours at 100, and so makes 60 kWh."""
    plant = {"kind": "generator", "name": "engine", "bus": 1, "rating_kw": 5, "marginal_cost": 50}
    spreads = {"day_ahead": {"share": 0, "minimum": 0.001}}
    return certain([10, 100], [{"name": "a&b", "assets": [plant]}], market__spreads=spreads)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return fm.run(small_feeder(), tmp_path_factory.mktemp("run"), report=False)


@pytest.fixture
def with_browser():
    if not pytest.importorskip("choreographer.browsers").Chromium.find_browser(skip_local=False):
        pytest.skip("there is no Chromium")


def test_a_small_feeder_is_shown_in_kilowatts(results):
    position = figures.position(results, "a&b")
    assert position.layout.yaxis.title.text == "Sold or injected (kW)"
    assert position.data[0].y[:-1] == pytest.approx([0] * 12 + [5] * 12, abs=1e-3)
    assert position.data[0].hovertemplate.endswith(" kW")
    assert dict(headline(results))["Exported"] == "60.00 kWh"
    assert Units(True).scale_of("cost_per_mwh") == 1


@pytest.mark.slow
def test_a_study_of_a_small_feeder_is_shown_in_kilowatt_hours(tmp_path):
    vary = {"vpps.a&b.assets.engine.rating_mw": [0.005, 0.007]}
    study = fm.read_study(fm.compare(small_feeder(), vary, out=tmp_path, hindsight=False, report=False))
    drawn = study_figures.side_by_side(study, "export_mwh")
    assert (drawn.layout.xaxis.title.text, drawn.data[0].x) == (
        "Exported, change (kWh)",
        pytest.approx([0, 24], abs=0.01),
    )
    assert by_metric(study, study.means(), ["export_mwh"]).iloc[0].tolist() == ["Exported (kWh)", "60.00", "84.00"]
    assert study.comparison.export_mwh.tolist() == pytest.approx([0.06, 0.084], abs=1e-5)
    assert tmp_path / "figures" / "designs.tex" in fm.write_figures(tmp_path, format="tex")


def test_a_studys_own_table_follows_its_units():
    table = pd.DataFrame({"rule": ["equal"], "seed": 0, "curtailed_mwh": 0.0123, "revenue_one_mw": 4.0})
    shown = kinds.shown({"fairness": table}, False, Units(True))["fairness"]
    assert shown.to_numpy().tolist() == [["curtailed_kwh", "12.30"], ["revenue_one_mw", "4.00"]]


def test_names_stay_text_in_latex():
    assert latex.escaped(AWKWARD) == (
        r"R\&D 5\% \$1 \#2 a\_b \{c\} \textbackslash{}input \textasciitilde{}\textasciicircum{} "
        r"\textless{}\textbar{}\textgreater{} {[}x{]} -{}-y $\pm$ $\alpha$ é"
    )


def test_a_table_has_booktabs_rules_and_true_minus_signs():
    text = latex.table_tex("t", "5%", pd.DataFrame({"Who": ["-a"], "Gain": ["-1.50 ± 0.20"]}), 1, 16)
    assert r"\caption{5\%}\label{tab:t}" in text
    rows = ["\\begin{tabular}{lr}", "\\toprule", r"Who & Gain \\", "\\midrule", r"-a & $-$1.50 $\pm$ 0.20 \\"]
    assert "\n".join([*rows, "\\bottomrule"]) in text


def wide_table(rows):
    return pd.DataFrame({"Name": [AWKWARD] * rows} | {f"Design {i}": f"{1000 + i}.00 ± 10.00" for i in range(12)})


def test_a_wide_table_goes_on_in_parts_and_loses_no_cell():
    text = latex.table_tex("t", "", wide_table(1), 1, 16)
    assert re.findall(r"(\d{4})\.00", text) == [str(1000 + i) for i in range(12)]
    assert text.count("Name &") == text.count("\\toprule") > 1


@pytest.mark.slow
def test_tables_compile_and_fit_the_page(tmp_path):
    if not shutil.which("pdflatex") or subprocess.run(["kpsewhich", "booktabs.sty"], check=False).returncode:
        pytest.skip("there is no pdflatex with booktabs")
    tables = [latex.table_tex(f"t{rows}", AWKWARD, wide_table(rows), 1, 16) for rows in (1, 50)]
    start = r"\documentclass{article}\usepackage{booktabs,array,longtable}\textwidth=16cm\begin{document}"
    (tmp_path / "a.tex").write_text("\n".join([start, *tables, r"\end{document}"]), "utf-8")
    ended = subprocess.run(["pdflatex", "-interaction=nonstopmode", "a.tex"], cwd=tmp_path, capture_output=True)
    assert (ended.returncode, b"Overfull" in ended.stdout) == (0, False)


def test_names_are_distinct_and_captions_keep_the_label_of_synthetic_data():
    views = dict.fromkeys(["../Müller", "Muller", "北", "南"], BARS) | {"empty": figure()}
    found = files.printables(Page("", "", ["synthetic prices"], [], [Section("My part", "Words.", [Plot(views)])]))
    assert [each.name for each in found] == [f"my_part-{end}" for end in ("muller", "muller-2", "unnamed", "unnamed-2")]
    assert found[1].caption == "My part: Muller. Words. With synthetic prices."


def test_print_has_no_controls(results):
    drawn = files.for_print(figures.network(results), 16)
    assert figures.network(results).layout.sliders
    assert not {"sliders", "updatemenus", "frames"} & {*drawn, *drawn["layout"]}


@pytest.mark.slow
def test_an_edited_file_is_not_replaced_unasked(results, command, tmp_path):
    line = ("figures", results.folder, "--format", "tex", "--out", "out")
    assert command(*line)[0] == command(*line)[0] == 0
    assert r"dmo & a\&b & day-ahead & 6.00 \\" in (tmp_path / "out" / "payments.tex").read_text("utf-8")
    (tmp_path / "out" / "payments.tex").write_text("mine")
    assert "payments.tex: exists" in command(*line)[2]
    assert (tmp_path / "out" / "payments.tex").read_text() == "mine"
    assert command(*line, "--overwrite")[0] == 0


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"format": "jpg"}, "unknown format"),
        ({"width_cm": 600}, "centimetres"),
        ({"width_cm": float("nan")}, "centimetres"),
        ({"only": "pricse"}, "did you mean 'prices'"),
    ],
)
def test_a_wrong_request_is_named(results, given, cause):
    with pytest.raises(fm.InputError, match=cause):
        fm.write_figures(results.folder, **given)


def test_what_is_missing_is_named(monkeypatch, tmp_path):
    pytest.importorskip("choreographer")
    monkeypatch.setattr("choreographer.browsers.Chromium.find_browser", lambda **_: None)
    with pytest.raises(fm.InputError, match="apt install chromium"):
        browser.render([], "pdf", print)
    monkeypatch.setitem(sys.modules, "choreographer.browsers", None)
    with pytest.raises(fm.InputError, match=re.escape("feedermarket[figures]")):
        browser.render([], "pdf", print)


@pytest.mark.slow
def test_each_format_has_the_width_that_was_asked_for(results, with_browser, tmp_path):
    """10.16 cm are 4 inches: 288 points, or 1,200 dots."""
    for kind in ("pdf", "svg", "png"):
        fm.write_figures(results.folder, tmp_path, format=kind, only="money-net_payments", width_cm=10.16)
    pdf, svg, png = ((tmp_path / f"money-net_payments.{kind}").read_bytes() for kind in ("pdf", "svg", "png"))
    (box,) = re.findall(rb"/MediaBox \[0 0 ([\d.]+)", pdf)
    assert float(box) == pytest.approx(288, abs=1)
    assert not re.search(rb"/Subtype /(Type3|Image)", pdf)  # publishers refuse the one, and the other blurs
    drawing = ElementTree.fromstring(svg)
    assert (drawing.get("width"), "a&b: 6.00" in drawing.itertext()) == ("288.00pt", True)
    assert struct.unpack(">I", png[16:20]) == (1200,)
    assert b"pHYs" + struct.pack(">II", 11811, 11811) in png


@pytest.mark.slow
def test_the_browser_reaches_no_server_and_works_inside_a_notebooks_loop(with_browser):
    with socket.create_server(("127.0.0.1", 0)) as server:
        drawn, kept = files.for_print(BARS, 16), {}
        drawn["layout"]["images"] = [{"source": f"http://127.0.0.1:{server.getsockname()[1]}/a.png", "sizex": 1}]
        drawn["layout"]["images"][0]["sizey"] = 1

        async def cell():
            browser.render([drawn], "svg", kept.__setitem__)

        asyncio.run(cell())
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    assert kept[0].startswith(b"<svg")
