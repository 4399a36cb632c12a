import base64
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from browser import chromium
from cases import HOURLY, certain
from study_cases import FORMULA, SCRIPT, small_scenario

import feedermarket as fm
from feedermarket.results.report import figures
from feedermarket.results.report.bus_labels import bus_labels
from feedermarket.results.report.layout import Drawing
from feedermarket.results.report.page import write_report
from feedermarket.studies import figures as study_figures

RESERVE = {"reserves.products": [{"name": "up", "direction": "up", "need_mw": 0.05, "upstream_price": 30}]}
SELLER = {"vpps.near.assets": [{"kind": "generator", "name": "near", "bus": 5, "rating_mw": 1, "marginal_cost": 50}]}

# Shows every view, and returns each one's labels, and the pairs of labels that overlap or leave their figure.
INSPECT = """(async () => {
  const views = [];
  for (const holder of document.querySelectorAll("figure")) {
    const chooser = holder.querySelector("select"), plot = holder.querySelector(".plot");
    for (let index = 0; index < Math.min(chooser?.length ?? 1, %d); index++) {
      if (index) { chooser.selectedIndex = index; await holder.show(); }
      const frame = plot.getBoundingClientRect();
      const labels = [...plot.querySelectorAll("svg text")]
        .map(node => [node.textContent, node.getBoundingClientRect(), node.getAttribute("transform") ?? ""])
        .filter(([words, box]) => words.trim() && box.width);
      const cut = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 2
        && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 3;
      // Plotly slants ticks to part them, and then their boxes overlap although the letters do not.
      const upright = labels.filter(([, , turn]) => Math.round(turn.match(/rotate\\(([^,]+)/)?.[1] ?? 0) %% 90 == 0);
      views.push({
        labels: labels.map(([words]) => words),
        titles: [...plot.querySelectorAll(".xtitle, .ytitle")].map(node => node.textContent),
        faults: [
          ...upright.flatMap(([a, p], i) => upright.slice(i + 1).filter(([, q]) => cut(p, q)).map(([b]) => [a, b])),
          ...labels.filter(([, box]) => box.left < frame.left - 2 || box.right > frame.right + 2).map(([a]) => [a]),
        ],
      });
    }
  }
  return views;
})()"""

# The colours of the network's buses, before and after the first step of its slider.
MIDNIGHT = """(async () => {
  const plot = [...document.querySelectorAll(".plot")].find(each => each.layout.sliders);
  const colours = () => [...plot.querySelectorAll(".cartesianlayer .point")].map(point => point.style.fill);
  const before = colours();
  await Plotly.animate(plot, ...plot.layout.sliders[0].steps[0].args);
  return [before, colours()];
})()"""


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return small_scenario(tmp_path_factory.mktemp("inputs"), **RESERVE, **SELLER)


@pytest.fixture(scope="module")
def results(scenario, tmp_path_factory):
    return fm.run(fm.load(scenario, {"days": 3}), tmp_path_factory.mktemp("run"))


def line(figure, name):
    """A step line's values, without the point that ends its last step."""
    return np.array(next(trace.y for trace in figure.data if trace.name == name))[:-1]


def test_positions_and_payments_of_a_plant_that_sells_one_megawatt_at_100(run):
    plant = {"kind": "generator", "name": "engine", "bus": 1, "rating_mw": 1, "marginal_cost": 50}
    spreads = {"day_ahead": {"share": 0, "minimum": 0.001}}
    results = run(certain([10, 100], [{"name": "vpp", "assets": [plant]}], market__spreads=spreads))
    position, half_day = figures.position(results, "vpp"), [0] * 12 + [1] * 12
    assert line(position, "after day-ahead") == pytest.approx(half_day, abs=1e-6)
    assert line(position, "meter") == pytest.approx(half_day, abs=1e-6)
    assert line(figures.prices(results, "day_ahead"), "upstream").tolist() == [10] * 12 + [100] * 12
    sankey = figures.who_paid_whom(results).data[0]
    links = zip(sankey.link.source, sankey.link.target, sankey.link.value, strict=True)
    paid = {tuple(sankey.node.label[node].partition(": ")[0] for node in ends): amount for *ends, amount in links}
    assert paid["dmo", "vpp"] == pytest.approx(1200, abs=0.1)
    assert "vpp: 1,200" in sankey.node.label
    assert position.layout.yaxis.title.text == "Sold or injected (MW)"
    assert figures.surpluses(results).data[0].x[0] == pytest.approx(600, abs=0.1)
    page = write_report(results).read_text("utf-8")
    assert "<h2>Prices</h2>" in page
    for heading in ("Envelopes", "Members", "Pricing functions", "Reserves"):
        assert f"<h2>{heading}</h2>" not in page


@pytest.mark.slow
def test_products_longer_than_an_interval_are_drawn_over_their_whole_length_on_a_25_hour_day(run):
    plant = {"kind": "generator", "name": "engine", "bus": 1, "rating_mw": 1, "marginal_cost": 50}
    changes = {"step_minutes": 30, "start": "2025-10-26", "timezone": "Europe/Berlin"}
    figure = figures.position(run(certain(100, [{"name": "vpp", "assets": [plant]}], **changes)), "vpp")
    assert line(figure, "after day-ahead") == pytest.approx([1] * 50, abs=1e-6)
    assert (figure.data[0].x0, figure.layout.xaxis.title.text) == ("2025-10-26T00:00:00", "Time (UTC+0200)")


@pytest.mark.slow
def test_a_continuous_market_has_a_price_only_where_it_traded(results, tmp_path):
    copy = fm.read_results(shutil.copytree(results.folder, tmp_path / "copy"))
    copy.settings["market"] |= {"sessions": [], "continuous": {"product_minutes": 60}}
    traded = {"market": "intraday", "session": "continuous", "location": "feeder", "price": [20.0, 30.0]}
    pd.DataFrame({"time": results.interface.time[[1, 4]], **traded}).to_parquet(
        copy.folder / "prices.parquet/day-00000.parquet"
    )
    drawn = line(figures.prices(copy, day="2025-06-09"), "intraday")
    np.testing.assert_array_equal(drawn[:6], [np.nan, 20, np.nan, np.nan, 30, np.nan])


def test_use_stays_inside_the_envelope_that_is_drawn(results):
    figure = figures.envelopes(results, SCRIPT, day="2025-06-10")
    meter = results.meter.query("asset == 'far'").p_mw[24:48].to_numpy()
    granted_mw = np.array(figure.data[1].y)[:-1]
    assert line(figure, "used") == pytest.approx(meter, abs=1e-6)
    assert (meter <= granted_mw + 1e-6).all()
    assert np.isclose(meter, granted_mw, atol=1e-6)[meter > 0.1].any()


def test_a_pricing_function_passes_through_the_price_that_was_paid(results):
    last_day = results.member_periods[-24:].reset_index()
    gap = last_day.internal_price - last_day.wholesale_price
    hour = int(gap.abs().idxmax())
    curve = figures.pricing_function(results, FORMULA, hour).data[-1]
    assert abs(gap[hour]) > 0.1
    assert np.interp(abs(last_day.award_mwh[hour]), np.abs(curve.x), curve.y) == pytest.approx(gap[hour], rel=0.05)


def test_the_network_opens_at_its_most_stressed_interval(results):
    buses = next(trace for trace in figures.network(results).data if trace.marker.colorscale)
    assert len(set(zip(buses.x, buses.y, strict=True))) == 33
    stress = max(results.metrics["max_voltage_pu"] - 1, 1 - results.metrics["min_voltage_pu"])
    assert np.abs(np.array(buses.marker.color) - 1).max() == pytest.approx(stress, abs=1e-6)


def test_a_small_networks_map_names_every_bus_at_its_marker(results):
    drawn = figures.network(results)
    buses = next(trace for trace in drawn.data if trace.marker.colorscale)
    places = {text.partition("<")[0]: (x, y) for text, x, y in zip(buses.text, buses.x, buses.y, strict=True)}
    assert {f"bus {label.text}": (label.x, label.y) for label in drawn.layout.annotations} == places


def test_a_large_networks_map_names_its_source_and_some_others():
    places = {bus: (bus * 1.0, 0.0) for bus in range(2000)}
    labels = bus_labels(Drawing(places, {}, [1234], True), {1234: "<b>"}, (), (0.45, 0.45))
    assert (labels[0]["text"], labels[0]["x"]) == ("&lt;b&gt;", 1234)
    assert 15 <= len(labels) <= 60  # 900 pixels, on two sides


def test_a_figure_of_something_unknown_is_refused(results):
    with pytest.raises(fm.InputError, match="did you mean 'near'"):
        figures.position(results, "naer")
    with pytest.raises(fm.InputError, match="covers 2025-06-09 to 2025-06-11"):
        figures.prices(results, day="2025-07-01")


def test_a_run_that_was_cut_short_has_a_report_that_says_so(results, command, tmp_path):
    folder = shutil.copytree(results.folder, tmp_path / "cut")
    for part in folder.glob("*.parquet/day-0000[12].parquet"):
        part.unlink()
    (folder / "summary.json").write_text(
        json.dumps(results.summary | {"complete": False, "days_done": 1, "metrics": {}})
    )
    assert command("report", folder)[0] == 0
    assert "stopped after 1 of 3 days" in (folder / "report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(("days", "points"), [(87, 87 * 24), (365, 365)])
def test_a_long_runs_report_stays_small(run, tmp_path, days, points):
    """One day of three_vpps, repeated. At 87 days its lines have the most points that they ever have."""
    day = run(fm.load("three_vpps", HOURLY | {"days": 1, "timezone": "UTC"}))
    for folder in [path for path in day.folder.glob("*.parquet") if path.is_dir()]:
        rows = day.table(folder.stem)
        shift = pd.to_timedelta(np.repeat(np.arange(days), len(rows)), "D")
        rows = pd.concat([rows] * days, ignore_index=True)
        rows = rows.assign(**{name: rows[name] + shift for name in rows.select_dtypes("datetimetz")})
        if folder.stem == "members":
            rows["day"] = rows.time.dt.strftime("%Y-%m-%d")
        rows.to_parquet(folder / "day-00000.parquet")
    assert write_report(day).stat().st_size < 15e6
    highest_pu = line(figures.voltages(day), "highest bus")
    assert len(highest_pu) == points
    assert highest_pu.max() == pytest.approx(day.metrics["max_voltage_pu"])


@pytest.mark.slow
def test_both_reports_open_offline_and_keep_names_as_text(results, scenario, tmp_path):
    with chromium(tmp_path / "profile") as browser:
        vary = {"incentives.scheme": ["retail", "pass_through"], "description": [SCRIPT]}
        study = fm.read_study(fm.compare(scenario, vary, 2, out=tmp_path / "study"))
        expected = {
            results.folder: {"Prices", "Positions", "Who paid whom", "Network", "Envelopes", "Members", "Reserves"},
            study.folder: {
                "Designs side by side",
                "Efficiency against fairness",
                "Winners and losers",
                "Incentive scorecard",
            },
        }
        for folder, headings in expected.items():
            for width, views_each in ((1200, 99), (390, 2)):
                browser.open(folder / "report.html", width)
                views = browser.evaluate(INSPECT % views_each)
                assert browser.errors() == []
                assert browser.requests() == [(folder / "report.html").as_uri()]
                assert [view["faults"] for view in views if view["faults"]] == []
                assert browser.evaluate("document.documentElement.scrollWidth") <= width
                titles = {title for view in views for title in view["titles"]}
                assert {title for title in titles if "(" not in title} <= {"Market day"}
                assert {SCRIPT, FORMULA} <= {label for view in views for label in view["labels"]}
            assert headings <= set(browser.evaluate("[...document.querySelectorAll('h2')].map(h => h.textContent)"))
            assert SCRIPT in browser.evaluate("[...document.querySelectorAll('td')].map(cell => cell.textContent)")
            if folder == results.folder:
                before, after = browser.evaluate(MIDNIGHT)
                assert before != after
        download = browser.evaluate("document.querySelector('[download=\"gains.csv\"]').href")
        assert f",'{FORMULA}," in base64.b64decode(download.partition(",")[2]).decode()
    in_run = figures.position(results, FORMULA).data[0].line.color
    bars = study_figures.winners_and_losers(study).data[0]
    assert bars.marker.color[bars.customdata.index(FORMULA)] == in_run
