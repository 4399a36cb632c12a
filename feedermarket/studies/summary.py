"""A study's main tables as text, for the terminal and the report."""

import math
from collections.abc import Iterable

import pandas as pd

from feedermarket.results.headline import describe, number
from feedermarket.results.metrics.welfare_parts import PARTS, PREFIX
from feedermarket.studies.runs import Pair
from feedermarket.studies.statistics import design_name, interval
from feedermarket.studies.study import Study

_KINDS = ("microgrid", "ev_aggregator", "dr_aggregator")
SCORECARD = (
    *("member_transfers", "vpp_margin", "vpp_margin_on_members", "budget_balance", "largest_leaving_gain"),
    *("member_gain_over_retail_bill", "member_penalties", "members_left", "forecast_effort", "tracking_error_mwh"),
    *(f"{kind}_{measure}" for measure in ("tracking_error_mwh", "cost") for kind in _KINDS),
)
_IN_BRIEF = ("curtailed_mwh", "max_voltage_pu", "jain_index", "tracking_error_mwh")
_BESIDE = {"curtailed_value": "Beside them: worth of curtailment", "losses_value": "Beside them: worth of losses"}
MOST_PAIRS = 8


def titled(study: Study, metric: str, suffix: str = "") -> str:
    label, unit = describe(metric, study.currency)
    return f"{label}{suffix} ({study.units.relabelled(metric, unit)})" if unit else f"{label}{suffix}"


def estimates_of(study: Study, estimates: pd.DataFrame, metric: str) -> pd.DataFrame:
    """One metric's rows, in the unit that `titled` names."""
    rows, scale = estimates[estimates.metric == metric], study.units.scale_of(metric)
    return rows if scale == 1 else rows.assign(**{name: scale * rows[name] for name in ("mean", "low", "high")})


def summary_table(study: Study) -> pd.DataFrame:
    """A row for each design: its finished samples, its welfare against the baseline, and a few means."""
    means = study.means()
    welfare = means[means.metric == "welfare"]
    table = _design_columns(study)
    table["Days" if study.sampling else "Seeds"] = welfare.seeds.tolist()
    table[titled(study, "welfare", " a day" if study.sampling else "")] = [number(x, 2) for x in welfare["mean"]]
    if len(study.designs) > 1:
        pairs = [Pair(index, study.designs.index(study.baseline())) for index in range(len(study.designs))]
        change = interval(pd.DataFrame({pair.design: study.paired(pair) for pair in pairs}))
        table["Against baseline"] = against_baseline(study, change, 2)
        if any(luck := [study.price_luck(pair) for pair in pairs]):
            table["Luck left out"] = [number(each, 2, signed=True) for each in luck]
    if (shares := study.shares_of_hindsight()).notna().any():
        table["Share of hindsight"] = ["-" if math.isnan(share) else f"{share:.1%}" for share in shares]
    for metric in (name for name in _IN_BRIEF if name in study.comparison):
        values = estimates_of(study, means, metric)["mean"]
        table[titled(study, metric)] = [number(value, _decimals(values)) for value in values]
    return table


def parts_of(study: Study, pair: Pair) -> pd.DataFrame:
    """The difference in each part of welfare, in their total, and in the two figures beside them, by their titles.

    Luck with prices is left out of the timing, as it is in the verdict. Empty for a study of 0.2.0.
    """
    names = {PREFIX + name: title for name, title in PARTS.items()} | {"welfare": "Welfare"} | _BESIDE
    if not set(names) <= set(study.comparison):
        return pd.DataFrame(columns=["mean", "high"])
    differences = study.paired_metrics(pair, list(names))
    luck = differences.welfare - study.paired(Pair(pair.design, pair.against))
    for name in (PREFIX + "timing", "welfare"):
        differences[name] -= luck
    return interval(differences).rename(index=names)


def parts_table(study: Study) -> pd.DataFrame:
    """A column for each design. A part that no design changes is left out."""
    pairs = [pair for pair in study.pairs if not pair.agents][:MOST_PAIRS]
    parts = {pair_name(study, pair): parts_of(study, pair) for pair in pairs}
    table = pd.DataFrame({name: _with_intervals(each, 2, signed=True) for name, each in parts.items()})
    if table.empty:
        return table
    titles = next(iter(parts.values())).index
    table.insert(0, f"Change in {study.currency}{' a day' if study.sampling else ''}", titles)
    moves = pd.DataFrame({name: each["mean"] for name, each in parts.items()}).abs().max(axis=1) >= 0.005
    return table[moves.to_numpy() | (titles == "Welfare")]


def pair_name(study: Study, pair: Pair) -> str:
    return design_name(study.designs[pair.design])


def scorecard_table(study: Study) -> pd.DataFrame:
    """A column for each design, as text. It is empty unless there are members and the designs' incentives differ."""
    if "member_surplus" not in study.comparison:
        return pd.DataFrame()
    incentives = [results.settings["incentives"] for results in study.first_runs.values()]
    if all(each == incentives[0] for each in incentives):
        return pd.DataFrame()
    metrics = [name for name in SCORECARD if name in study.comparison]
    changes = by_metric(study, study.differences(), ("welfare", "member_surplus"), paired=True, suffix=", change")
    return pd.concat([changes, by_metric(study, study.means(), metrics)], ignore_index=True)


def _design_columns(study: Study) -> pd.DataFrame:
    return pd.DataFrame(study.designs).astype(str) if study.keys else pd.DataFrame({"Design": [design_name({})]})


def by_metric(
    study: Study, estimates: pd.DataFrame, metrics: Iterable[str], paired: bool = False, suffix: str = ""
) -> pd.DataFrame:
    """As text, with a row for each metric and a column for each design."""
    rows = []
    for metric in metrics:
        own = estimates_of(study, estimates, metric)
        decimals = 2 if describe(metric, "money")[1] == "money" else _decimals(own["mean"])
        cells = against_baseline(study, own, decimals) if paired else _with_intervals(own, decimals)
        rows.append([titled(study, metric, suffix), *cells])
    return pd.DataFrame(rows, columns=["Metric", *map(design_name, study.designs)])


def against_baseline(study: Study, differences: pd.DataFrame, decimals: int) -> list[str]:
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
