"""A study's report."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from feedermarket.core.errors import InputError
from feedermarket.results.folder import Results
from feedermarket.results.headline import HEADLINE, describe, number
from feedermarket.results.households import home_totals, loses
from feedermarket.results.metrics.welfare_parts import PREFIX
from feedermarket.results.report.document import Link, Page, Plot, Section, Table
from feedermarket.results.report.households import gain_tables, gain_views, home_map
from feedermarket.results.report.page import facts, run_warnings
from feedermarket.results.report.style import Figure
from feedermarket.studies import figures, kinds, verdict_figures
from feedermarket.studies.assumptions import ASSUMPTIONS
from feedermarket.studies.runs import REPORT_ERROR
from feedermarket.studies.statistics import design_name
from feedermarket.studies.study import Study
from feedermarket.studies.summary import (
    against_baseline,
    by_metric,
    pair_name,
    parts_table,
    scorecard_table,
    summary_table,
    titled,
)

__all__ = ["scorecard_table", "write_study_report"]
_FAIRNESS = ("jain_index", "gini_index", "worst_share", "grant_jain_index", "grant_gini_index", "worst_grant_share")
_MOST_VIEWS, _MOST_HOME_DESIGNS = 40, 8


def write_study_report(study: Study) -> Path:
    return study_page(study).write(study.folder / "report.html")


def study_page(study: Study) -> Page:
    runs = list(study.first_runs.values())
    parts = (
        _verdicts,
        _waterfall,
        _own,
        _stress,
        _hindsight,
        _inputs,
        _side_by_side,
        _fairness,
        _homes,
        _winners,
        _scorecard,
    )
    return Page(
        title=study.manifest["name"],
        description=study.manifest["description"] or f"Varied: {', '.join(study.keys) or 'the seed alone'}.",
        facts=_facts(study),
        warnings=_warnings(study),
        sections=[part(study) for part in (*parts, _runs)],
        versions=runs[0].summary["versions"] if runs else {},
    )


def _facts(study: Study) -> list[str]:
    by_design, seeds = [facts(results) for results in study.first_runs.values()], study.comparison.seed.nunique()
    shared = [fact for fact in (by_design[0] if by_design else ()) if all(fact in each for each in by_design)]
    if (sampling := study.sampling) is None:
        return [_counted(len(study.designs), "design"), _counted(seeds, "seed"), *shared]
    return [
        _counted(len(study.designs), "design"),
        f"{sampling['days']} of {sampling['available']} days, {sampling['first']} to {sampling['last']}",
        f"{_counted(sampling['warm_up_days'], 'day')} of warm-up",
        f"{_counted(seeds // sampling['days'], 'seed')} a day",
        *(fact for fact in shared[1:] if "warm-up" not in fact),
    ]


def _verdicts(study: Study) -> Section:
    verdicts = study.verdicts()
    shown = pd.DataFrame({"Verdict": verdicts.verdict, "In words": verdicts.sentence})
    explanation = (
        "A difference holds if its interval lies on one side of zero and no assumption that was varied turns it. "
        + ("Intervals cover the weather of the days sampled from" if study.sampling else "Intervals cover only seeds")
        + (
            ", and are widened so that all of a kind are right together 95% of the time."
            if len(shown) > 1
            else ", at 95%."
        )
    )
    return Section("Verdicts", explanation, [Table("verdicts", shown, verdicts, 2, prose=True)])


def _waterfall(study: Study) -> Section:
    pairs = [pair for pair in study.pairs if not pair.agents] or study.pairs
    views = {pair_name(study, pair): verdict_figures.draw_waterfall(study, pair) for pair in pairs[:_MOST_VIEWS]}
    explanation = (
        "From the baseline's welfare to a design's, part by part. Whiskers and ± are 95% intervals of each part alone. "
        "What curtailment and losses were worth at day-ahead prices is already missing from the energy."
    )
    if any(study.price_luck(pair) for pair in pairs):
        explanation += (
            " Where two designs trade at different times, what their trades gained over the synthetic real-time "
            "price is luck, and is left out of the timing."
        )
    return Section("Why welfare differs", explanation, [Plot(views, "Design"), Table("parts", parts_table(study))])


def _own(study: Study) -> Section:
    if not study.own_tables:
        return Section("", "", [])
    kind, texts = kinds.KINDS[study.manifest["kind"]], kinds.shown(study.own_tables, bool(study.sampling), study.units)
    return Section(kind.heading, kind.explanation, [Table(n, t, study.own_tables[n]) for n, t in texts.items()])


def _stress(study: Study) -> Section:
    stressed = [each for each in study.evidence if each.stressed]
    views = {pair_name(study, each.pair): verdict_figures.draw_stress(study, each) for each in stressed[:_MOST_VIEWS]}
    table = study.stress()
    shown = table.map(lambda cell: number(cell) if isinstance(cell, float) else cell)
    explanation = (
        "The same difference with one assumption at a time multiplied by a factor, on the same days and seeds. A "
        "ranking turns where a line crosses zero. Between the points nothing was run."
    )
    parts: list[Plot | Table] = [
        Plot(views, "Design"),
        Table("stress", shown, table, len(study.keys) + 1, "The figures"),
    ]
    return Section("Other assumptions", explanation, parts)


def _hindsight(study: Study) -> Section:
    notes = dict.fromkeys(note for each in study.hindsight.values() for note in each.get("notes", ()))
    explanation = (
        "How far each design gets from idle devices to hindsight: one program that knows the true weather and prices, "
        "trades at the real-time price without spreads, and has no losses, reserve, ramps or least outputs. So "
        "100% is seldom within reach. All designs are credited with the same luck in their earlier trades."
    )
    return Section(
        "Against hindsight", " ".join([explanation, *notes]), [Plot({"": verdict_figures.against_hindsight(study)})]
    )


def _inputs(study: Study) -> Section:
    inputs = study.inputs()
    varied = dict.fromkeys(ASSUMPTIONS[name].words for (name, _), _ in study.stressed if name in ASSUMPTIONS)
    explanation = "A result is no better than what was assumed. "
    explanation += (
        f"This study varied {', '.join(varied)}." if varied else "This study varied none of it; --stress does."
    )
    shown = inputs.set_axis(["Input", "Origin", "What it is"], axis=1)
    return Section("Data and assumptions", explanation, [Table("inputs", shown, inputs, 3, prose=True)])


def _side_by_side(study: Study) -> Section:
    differences, means = study.differences(), study.means()
    moved = differences.metric[differences["mean"].abs() > 1e-9].unique()
    metrics = [name for name in moved if describe(name, "money")[1] not in ("", "s", "ms") and PREFIX not in name]
    metrics = list(dict.fromkeys(["welfare", *(name for name in HEADLINE if name in metrics), *metrics]))
    views = {
        describe(name, study.currency)[0]: figures.draw_differences(study, differences, name)
        for name in (metrics[:_MOST_VIEWS] if len(study.designs) > 1 else ())
    }
    explanation = (
        f"Each design is measured against the baseline ({design_name(study.baseline())}) on the same weather. "
        f"Whiskers and ± are 95% intervals of the mean over {'the sampled days' if study.sampling else 'seeds'}, "
        "each on its own. Only the first table leaves out luck with prices. "
        "An axis spans at least 1% of the figure, so that noise looks "
        "small. Welfare leaves out the value of serving load, so only its differences have a meaning."
    )
    every, against = means.metric.unique(), f"against the baseline ({design_name(study.baseline())})"
    intervals = f"with 95% intervals over {'the sampled days' if study.sampling else 'seeds'}."
    change = f"Each design {against} on the same weather, {intervals}{_luck_note(study)}"
    in_brief = f"The designs' means, and their welfare {against}, {intervals}"
    parts: list[Plot | Table] = [
        Table("designs", summary_table(study), text_columns=max(len(study.keys), 1), caption=in_brief),
        Plot(views, "Metric", "side_by_side", change),
        Table(
            "means", by_metric(study, means, every), means, folded="Every metric's mean", caption=f"Means, {intervals}"
        ),
    ]
    if len(study.designs) > 1:
        shown = by_metric(study, differences, every, paired=True)
        parts.append(
            Table("differences", shown, differences, folded="Every metric against the baseline", caption=change)
        )
    return Section("Designs side by side", explanation, parts)


def _fairness(study: Study) -> Section:
    measures = [name for name in _FAIRNESS if name in study.comparison and len(study.designs) > 1]
    views = {describe(name, "")[0]: figures.efficiency_and_fairness(study, name) for name in measures}
    explanation = (
        "Welfare against the baseline, and how evenly the connections fared: in the share of their PV and wind that "
        "they produced or, for the measures of grants, in the share of their requests that they got. Fairer is a "
        "higher Jain's index or worst share, and a lower Gini index."
    )
    return Section("Efficiency against fairness", explanation + _luck_note(study), [Plot(views, "Measure")])


def _homes(study: Study) -> Section:
    """Each design against its baseline, as the mean over the days and seeds on which both finished."""
    runs = study.comparison[study.comparison.status == "ok"].assign(design=study.design_of_run)
    if "homes" not in runs:
        return Section("Homes", "", [])
    runs, views, tables, counts = runs[runs.homes > 0], dict[str, Figure](), list[Table](), []
    for index, pair in enumerate(study.pairs[:_MOST_HOME_DESIGNS]):
        both = runs[runs.design == pair.design].merge(runs[runs.design == pair.against], on="seed")
        try:
            each = [
                home_totals(study.results[a], study.results[b]) for a, b in zip(both.run_x, both.run_y, strict=True)
            ]
        except InputError:
            continue  # the designs have other homes
        if each:
            means = pd.concat([one.loc[:, "total":"days"] for one in each]).groupby(level=0, sort=False).mean()
            totals, name = each[0].assign(**means), pair_name(study, pair)
            views |= {f"{name}: {view}": drawn for view, drawn in gain_views(totals, study.currency).items()}
            views[f"{name}: Map"] = home_map(study.results[both.run_x[0]], totals, study.currency)
            worst, groups = gain_tables(totals, study.currency, f"homes_{index + 1}")
            for table, words in ((worst, "the worst off"), (groups, "who gains")):
                caption = f"Under {name}, against the baseline design: {words}."
                tables.append(replace(table, folded=f"{name}: {words}", caption=caption))
            counts.append(f"Under {name}, {loses(totals).sum()} of {len(totals)} homes lose.")
    explanation = (
        "Each home's gain against the baseline design: its bill, wear, unserved energy and what is left in its stores, "
        "as a mean over the runs. Every home is in every figure."
    )
    return Section("Homes", " ".join([explanation, *counts]), [Plot(views, caption=explanation), *tables])


def _winners(study: Study) -> Section:
    others = [index for index, design in enumerate(study.designs) if design != study.baseline()]
    if not others or not study.results:
        return Section("Winners and losers", "", [])
    gains, agents = study.gains(), study.surpluses.columns
    views = {design_name(study.designs[i]): figures.draw_gains(study, gains, i) for i in others[:_MOST_VIEWS]}
    rows = [[agent, *against_baseline(study, own, 2)] for agent, own in gains.groupby("agent", sort=False)]
    shown = pd.DataFrame(rows, columns=[f"Agent ({study.currency})", *map(design_name, study.designs)])
    explanation = (
        "Each agent's surplus against the baseline: money received, less money paid and real costs, plus the gain in "
        "stored energy. The changes add up to the change in welfare. A VPP's bar leaves out its members."
    )
    explanation += _luck_note(study)
    if len(agents) > figures.MOST_AGENTS:
        explanation += f" The figure has the largest gains and the largest losses, {figures.MOST_AGENTS} in all."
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
    shown = study.places().astype(str)
    has_report = [(study.folder / name / "report.html").is_file() for name in table.run]
    shown["Run"] = [Link(n, f"{n}/report.html") if has else n for n, has in zip(table.run, has_report, strict=True)]
    shown["Status"] = (table.status + ": " + table.error).str.removesuffix(": ")
    shown[titled(study, "welfare")] = [number(value, 2) for value in table.welfare]
    explanation = "The rows of comparison.csv. A link opens that run's own report, if its folder is beside this file."
    return Section(
        "Runs",
        explanation,
        [Table("comparison", shown, table, len(shown.columns) - 1, "Show the table", caption="The study's runs.")],
    )


def _warnings(study: Study) -> list[str]:
    table, found = study.comparison, []
    for (status, error), rows in table[table.status != "ok"].groupby(["status", "error"], sort=False):
        cause = f"failed ({error})" if status == "failed" else "did not finish"
        found.append(f"{_counted(len(rows), 'run')} of {len(table)} {cause}. Means leave them out: {_some(rows.run)}.")
    if table.seed.nunique() == 1:
        found.append("One seed gives no intervals, so a difference may be chance.")
    if study.sampling and not study.sampling["whole_year"]:
        found.append("The data does not cover every month, so the results are not scaled to a year.")
    for part in study.rounds:
        if len(failed := part.comparison.run[part.comparison.status != "ok"]):
            found.append(f"In stress/{part.folder.name}, these runs failed and are left out: {_some(failed)}.")
    lacking = dict.fromkeys(each["lacking"] for each in study.hindsight.values() if "lacking" in each)
    found += [f"Some runs have no hindsight bound: {cause}." for cause in lacking]
    references, runs_by_warning = defaultdict(set), defaultdict(list)
    design_of = dict(zip(table.run, study.design_of_run, strict=True))
    for name, results in study.results.items():
        alike = Results(results.folder, results.summary)
        alike.settings = study.first_runs[design_of[name]].settings  # they are slow to parse, and differ only in dates
        references[results.summary["seed"]].add(round(results.summary["reference_price"], 6))
        for warning in run_warnings(alike):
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


def _luck_note(study: Study) -> str:
    has_luck = any(study.price_luck(pair) for pair in study.pairs)
    return " Unlike the verdict, this includes luck with prices." * has_luck


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _some(names: Iterable[str]) -> str:
    listed = list(names)
    return ", ".join(listed[:4]) + (f" and {len(listed) - 4} more" if len(listed) > 4 else "")
