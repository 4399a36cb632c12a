"""A study's report."""

import math
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from feedermarket.results.headline import HEADLINE, describe, number
from feedermarket.results.report.document import Link, Page, Plot, Section, Table
from feedermarket.results.report.page import facts, run_warnings
from feedermarket.studies import figures
from feedermarket.studies.figures import design_name, titled
from feedermarket.studies.study import REPORT_ERROR, Study

_KINDS = ("microgrid", "ev_aggregator", "dr_aggregator")
SCORECARD = (
    *("member_transfers", "vpp_margin", "vpp_margin_on_members", "budget_balance", "largest_leaving_gain"),
    *("member_gain_over_retail_bill", "member_penalties", "members_left", "tracking_error_mwh"),
    *(f"{kind}_{measure}" for measure in ("tracking_error_mwh", "cost") for kind in _KINDS),
)
_IN_BRIEF = ("curtailed_mwh", "max_voltage_pu", "jain_index", "tracking_error_mwh")
_FAIRNESS = ("jain_index", "gini_index", "worst_share", "grant_jain_index", "grant_gini_index", "worst_grant_share")
_MOST_VIEWS = 40


def write_study_report(study: Study) -> Path:
    runs = list(study.results.values())
    shared = [set(facts(results)) for results in runs]
    page = Page(
        title=study.manifest["name"],
        description=study.manifest["description"] or f"Varied: {', '.join(study.keys) or 'the seed alone'}.",
        facts=[
            _counted(len(study.designs), "design"),
            _counted(study.comparison.seed.nunique(), "seed"),
            *(fact for fact in (facts(runs[0]) if runs else ()) if all(fact in each for each in shared)),
        ],
        warnings=_warnings(study),
        sections=[part(study) for part in (_side_by_side, _fairness, _winners, _scorecard, _runs)],
        versions=runs[0].summary["versions"] if runs else {},
    )
    return page.write(study.folder / "report.html")


def summary_table(study: Study) -> pd.DataFrame:
    """A row for each design, as text: its finished seeds, its welfare against the baseline, and a few means."""
    means, differences = study.means(), study.differences()
    welfare, change = means[means.metric == "welfare"], differences[differences.metric == "welfare"]
    table = _design_columns(study)
    table["Seeds"] = welfare.seeds.tolist()
    table[titled(study, "welfare")] = [number(value, 2) for value in welfare["mean"]]
    if len(study.designs) > 1:
        table["Against baseline"] = _against_baseline(study, change, 2)
    for metric in (name for name in _IN_BRIEF if name in study.comparison):
        values = means["mean"][means.metric == metric]
        table[titled(study, metric)] = [number(value, _decimals(values)) for value in values]
    return table


def scorecard_table(study: Study) -> pd.DataFrame:
    """A column for each design, as text. It is empty unless there are members and the designs' incentives differ."""
    incentives = [results.settings["incentives"] for results in study.results.values()]
    if "member_surplus" not in study.comparison or all(each == incentives[0] for each in incentives):
        return pd.DataFrame()
    metrics = [name for name in SCORECARD if name in study.comparison]
    changes = _by_metric(study, study.differences(), ("welfare", "member_surplus"), paired=True, suffix=", change")
    return pd.concat([changes, _by_metric(study, study.means(), metrics)], ignore_index=True)


def _side_by_side(study: Study) -> Section:
    differences, means = study.differences(), study.means()
    moved = differences.metric[differences["mean"].abs() > 1e-9].unique()
    metrics = [name for name in moved if describe(name, "money")[1] not in ("", "s", "ms")]
    metrics = list(dict.fromkeys(["welfare", *(name for name in HEADLINE if name in metrics), *metrics]))
    views = {
        describe(name, study.currency)[0]: figures.draw_differences(study, differences, name)
        for name in (metrics[:_MOST_VIEWS] if len(study.designs) > 1 else ())
    }
    explanation = (
        f"Each design is measured against the baseline ({design_name(study.baseline())}) on the same weather. "
        "Seeds redraw forecast errors and whatever is synthetic, but not the days themselves. "
        "Whiskers and ± are 95% intervals of the mean over seeds; one that spans zero leaves the "
        "sign in doubt. Welfare leaves out the value of serving load, so only its differences have a meaning."
    )
    every = means.metric.unique()
    parts: list[Plot | Table] = [
        Table("designs", summary_table(study), text_columns=max(len(study.keys), 1)),
        Plot(views, "Metric"),
        Table("means", _by_metric(study, means, every), means, folded="Every metric's mean"),
    ]
    if len(study.designs) > 1:
        shown = _by_metric(study, differences, every, paired=True)
        parts.append(Table("differences", shown, differences, folded="Every metric against the baseline"))
    return Section("Designs side by side", explanation, parts)


def _fairness(study: Study) -> Section:
    measures = [name for name in _FAIRNESS if name in study.comparison and len(study.designs) > 1]
    views = {describe(name, "")[0]: figures.efficiency_and_fairness(study, name) for name in measures}
    explanation = (
        "Welfare against the baseline, and how evenly the connections fared: in the share of their PV and wind that "
        "they produced or, for the measures of grants, in the share of their requests that they got. Fairer is a "
        "higher Jain's index or worst share, and a lower Gini index."
    )
    return Section("Efficiency against fairness", explanation, [Plot(views, "Measure")])


def _winners(study: Study) -> Section:
    others = [index for index, design in enumerate(study.designs) if design != study.baseline()]
    if not others or not study.results:
        return Section("Winners and losers", "", [])
    gains, agents = study.gains(), study.surpluses.columns
    views = {design_name(study.designs[i]): figures.draw_gains(study, gains, i) for i in others[:_MOST_VIEWS]}
    rows = [[agent, *_against_baseline(study, gains[gains.agent == agent], 2)] for agent in agents]
    shown = pd.DataFrame(rows, columns=[f"Agent ({study.currency})", *map(design_name, study.designs)])
    explanation = (
        "Each agent's surplus against the baseline: money received, less money paid and real costs, plus the gain in "
        "stored energy. The changes add up to the change in welfare. A VPP's bar leaves out its members."
    )
    if len(agents) > figures.MOST_AGENTS:
        explanation += f" The figure has the {figures.MOST_AGENTS} largest changes."
    return Section(
        "Winners and losers", explanation, [Plot(views, "Design"), Table("gains", shown, gains, 1, "All agents")]
    )


def _scorecard(study: Study) -> Section:
    explanation = (
        "The change in welfare is the real saving, and the rest of the members' gain is a transfer. With retail as the "
        "baseline, the change in member surplus is their gain from joining the VPP."
    )
    return Section("Incentive scorecard", explanation, [Table("scorecard", scorecard_table(study))])


def _runs(study: Study) -> Section:
    table = study.comparison
    shown = table[[*study.keys, "seed"]].astype(str)
    has_report = [(study.folder / name / "report.html").is_file() for name in table.run]
    shown["Run"] = [Link(n, f"{n}/report.html") if has else n for n, has in zip(table.run, has_report, strict=True)]
    shown["Status"] = (table.status + ": " + table.error).str.removesuffix(": ")
    shown[titled(study, "welfare")] = [number(value, 2) for value in table.welfare]
    explanation = "The rows of comparison.csv. A link opens that run's own report, if its folder is beside this file."
    return Section("Runs", explanation, [Table("comparison", shown, table, len(shown.columns) - 1, "Show the table")])


def _warnings(study: Study) -> list[str]:
    table, found = study.comparison, []
    for (status, error), rows in table[table.status != "ok"].groupby(["status", "error"], sort=False):
        cause = f"failed ({error})" if status == "failed" else "did not finish"
        found.append(f"{_counted(len(rows), 'run')} of {len(table)} {cause}. Means leave them out: {_some(rows.run)}.")
    if table.seed.nunique() == 1:
        found.append("One seed gives no intervals, so a difference may be chance.")
    references, runs_by_warning = defaultdict(set), defaultdict(list)
    for name, results in study.results.items():
        references[results.summary["seed"]].add(round(results.summary["reference_price"], 6))
        for warning in run_warnings(results):
            runs_by_warning[warning].append(name)
        if (results.folder / REPORT_ERROR).exists():
            runs_by_warning[f"A run's own report could not be written; see {REPORT_ERROR}."].append(name)
    if any(len(prices) > 1 for prices in references.values()):
        found.append("The designs value stored energy at different prices. Set prices.reference to compare welfare.")
    for key in ("currency", "versions"):
        if len({str(results.summary[key]) for results in study.results.values()}) > 1:
            found.append(f"The runs differ in their {key}; see each one's summary.json.")
    for warning, names in runs_by_warning.items():
        found.append(f"{warning} ({'every run' if len(names) == len(study.results) else _some(names)})")
    return found


def _design_columns(study: Study) -> pd.DataFrame:
    return pd.DataFrame(study.designs).astype(str) if study.keys else pd.DataFrame({"Design": [design_name({})]})


def _by_metric(
    study: Study, estimates: pd.DataFrame, metrics: Iterable[str], paired: bool = False, suffix: str = ""
) -> pd.DataFrame:
    """As text, with a row for each metric and a column for each design."""
    rows, by_metric = [], estimates.groupby("metric")
    for metric in metrics:
        own = by_metric.get_group(metric)
        decimals = 2 if describe(metric, "money")[1] == "money" else _decimals(own["mean"])
        cells = _against_baseline(study, own, decimals) if paired else _with_intervals(own, decimals)
        rows.append([titled(study, metric, suffix), *cells])
    return pd.DataFrame(rows, columns=["Metric", *map(design_name, study.designs)])


def _against_baseline(study: Study, differences: pd.DataFrame, decimals: int) -> list[str]:
    cells = _with_intervals(differences, decimals, signed=True)
    cells[study.designs.index(study.baseline())] = "baseline"
    return cells


def _with_intervals(estimates: pd.DataFrame, decimals: int, signed: bool = False) -> list[str]:
    return [
        number(mean, decimals, signed) + ("" if math.isnan(high) else f" ± {number(high - mean, decimals)}")
        for mean, high in zip(estimates["mean"], estimates.high, strict=True)
    ]


def _decimals(values: pd.Series) -> int:
    return 0 if (values.dropna() % 1 == 0).all() else 4 if values.abs().max() < 10 else 2


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _some(names: Iterable[str]) -> str:
    listed = list(names)
    return ", ".join(listed[:4]) + (f" and {len(listed) - 4} more" if len(listed) > 4 else "")
