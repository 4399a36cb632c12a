"""The tables of their own that some kinds of study have, all worked out from the study's folder."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from feedermarket.core.kilo import kilo_twin
from feedermarket.results.access import by_vpp
from feedermarket.results.headline import number
from feedermarket.results.metrics.members import member_totals
from feedermarket.results.units import Units
from feedermarket.studies.runs import Runs
from feedermarket.studies.statistics import design_name, interval

HONEST = "honest"
_OPEN_SHARE = 0.01
"""Of a member's flexibility's value: a trick that gains more is one to which the scheme is open."""
_MEASURES = ["welfare", "export_mwh", "curtailed_mwh", "jain_index", "gini_index", "worst_share", "violation_hours"]
_FROM_ONE_RUN = ["vpp_margin", "budget_balance", "tracking_error_mwh", "largest_leaving_gain", "members_left"]


@dataclass(frozen=True)
class Kind:
    heading: str
    explanation: str
    tables: Callable[[Runs], dict[str, pd.DataFrame]]
    """By the name of their files. A row is one run, or one member in one run."""


def _fairness(study: Runs) -> dict[str, pd.DataFrame]:
    """`welfare_lost` is measured against `integrated` in the same combination."""
    table = _with_revenues(study)
    table["welfare_lost"] = -_less_reference(study, table[["welfare"]]).welfare
    figures = [name for name in table if name in _MEASURES or str(name).startswith("revenue_")]
    figures.sort(key=lambda name: _MEASURES.index(name) if name in _MEASURES else len(_MEASURES))
    return {"fairness": table[[*study.places(), "welfare_lost", *figures, "run"]]}


def _inflation(study: Runs) -> dict[str, pd.DataFrame]:
    """The changes from honest requests."""
    table, own = _with_revenues(study), f"revenue_{study.pairs[0].agents[0]}"
    levels = {
        "own_gain": table[own],
        "others_loss": -table.filter(regex="^revenue_").drop(columns=own).sum(axis=1),
        "welfare_loss": -table.welfare,
        "extra_curtailed_mwh": table.curtailed_mwh,
    }
    changes = study.places().join(_less_reference(study, pd.DataFrame(levels))).assign(run=table.run)
    return {"inflation": changes[changes.factor != 1].reset_index(drop=True)}


def _with_revenues(study: Runs) -> pd.DataFrame:
    """The runs, each with its folder and its VPPs' net revenues."""
    runs = study.comparison
    revenues = [by_vpp(study.results[run].after_warm_up()).set_index("vpp").net_revenue for run in runs.run]
    table = runs.join(pd.DataFrame(revenues, runs.index).add_prefix("revenue_"))
    return table.assign(run=[str(study.folder / run) for run in runs.run])


def _reference_rows(study: Runs) -> list[int]:
    """For each run, the row of the run that it is judged against; its own if there is none."""
    against = {pair.design: pair.against for pair in study.pairs}
    places = list(zip(study.design_of_run, study.comparison.seed, strict=True))
    rows = {place: row for row, place in enumerate(places)}
    return [rows[against.get(design, design), seed] for design, seed in places]


def _less_reference(study: Runs, levels: pd.DataFrame) -> pd.DataFrame:
    return levels - levels.iloc[_reference_rows(study)].to_numpy()


def _scorecard(study: Runs) -> dict[str, pd.DataFrame]:
    """gain over retail = the change in transfers + the change in what operating the devices earns at market prices

    A scheme's gain from a trick is that of the member who gains most on average over the runs.
    """
    runs, reference = study.comparison, _reference_rows(study)
    honest = runs.index[runs.conduct == HONEST]
    totals = {row: member_totals(study.results[runs.run[row]].after_warm_up()) for row in honest}
    own = pd.concat(totals, names=["row", "agent"])
    retail = pd.concat({row: totals[reference[row]] for row in honest}, names=["row", "agent"])
    gain, transfer_gain = own.surplus - retail.surplus, own.transfer - retail.transfer
    members = own[["vpp", "kind", "surplus", "tracking_error_mwh", "penalty", "left"]].assign(
        gain_over_retail=gain, operating_gain=gain - transfer_gain, transfer_gain=transfer_gain
    )
    tricks = study.about(0)["tricks"]
    members[tricks] = np.nan
    for row in runs.index.difference(honest):
        about = study.about(study.design_of_run[row])
        member = about["agents"][0]
        with_trick, without = study.surpluses[member].iloc[[row, reference[row]]]
        members.loc[(reference[row], member), about["trick"]] = with_trick - without
    members["flexibility_value"] = [
        study.hindsight.get(runs.run[row], {}).get("flexibility", {}).get(agent, np.nan) for row, agent in members.index
    ]
    by_run = members.groupby("row")
    schemes = runs.loc[honest, _FROM_ONE_RUN].assign(
        real_savings=_less_reference(study, runs[["welfare"]]).welfare,
        member_gain=by_run.gain_over_retail.sum(),
        member_operating_gain=by_run.operating_gain.sum(),
        member_transfer_gain=by_run.transfer_gain.sum(),
        smallest_member_gain=by_run.gain_over_retail.min(),
        **dict.fromkeys(tricks, np.nan),
    )
    for trick in tricks:
        gains = members[trick].unstack("agent")
        for _, same in gains.groupby(study.design_of_run):
            if same.notna().any(axis=None):
                schemes.loc[same.index, trick] = same[same.mean().idxmax()]
    designs = study.design_of_run[members.index.get_level_values("row")].to_numpy()
    open_to = {design: _open_to(same, tricks) for design, same in members.groupby(designs)}
    schemes["open_to"] = study.design_of_run[schemes.index].map(open_to)
    places = study.places().drop(columns="conduct")
    by_member = members.reset_index("agent")
    return {
        "scorecard": places.join(schemes, how="right").reset_index(drop=True),
        "scorecard_members": pd.concat([places.loc[by_member.index], by_member], axis=1).reset_index(drop=True),
    }


def _open_to(members: pd.DataFrame, tricks: Sequence[str]) -> str:
    """Of one scheme's runs. Where a member's flexibility has no known value, any gain beyond rounding counts."""
    means = members.groupby("agent")[[*tricks, "flexibility_value", "surplus"]].mean()
    least = _OPEN_SHARE * means.flexibility_value.fillna(0.0) + 1e-6 * means.surplus.abs()
    found = [trick.removesuffix("_gain") for trick in tricks if (means[trick] > least).any()]
    return ", ".join(found) or ("none" if means[list(tricks)].notna().any(axis=None) else "not tried")


KINDS = {
    "fairness": Kind(
        "The price of fairness",
        "Welfare lost is measured against the central optimum, `integrated`. A VPP's revenue is its metered energy at "
        "the real-time price, less its devices' costs.",
        _fairness,
    ),
    "inflation": Kind(
        "Asking for too much",
        "The changes from honest requests under the same rule. Gains and losses are in metered energy at the real-time "
        "price, less the devices' costs.",
        _inflation,
    ),
    "scorecard": Kind(
        "Schemes and members",
        "Real savings are welfare less that at retail. Members' gain over retail is split into operating their devices "
        "better and transfers. A gain from a trick is that of the member who gains most by it. "
        "A scheme is open to a trick that gains some member more than 1% of its flexibility's value.",
        _scorecard,
    ),
}
OWN_FILES = ("fairness.csv", "inflation.csv", "scorecard.csv", "scorecard_members.csv")


def shown(tables: Mapping[str, pd.DataFrame], by_day: bool, units: Units | None = None) -> dict[str, pd.DataFrame]:
    """As text, with a column for each design: the means, with 95% intervals where there are several runs."""
    texts = {}
    for name, table in tables.items():
        places, title = list(table.columns[: list(table).index("seed") + 1]), "figure"
        places += ["start"] * ("start" in table and "start" not in places)
        keys = places[: places.index("seed")]
        if name == "scorecard_members":
            rows = table.pivot(index=places, columns="agent", values="gain_over_retail")
            figures, title = rows.reindex(pd.MultiIndex.from_frame(table[places].drop_duplicates())), "gain over retail"
        else:
            figures = table.set_index(places).select_dtypes("number")
            for own in [own for own in figures if units and units.scale_of(own) != 1 and "revenue_" not in own]:
                figures = figures.assign(**{own: 1000 * figures[own]}).rename(columns={own: kilo_twin(own)})
        texts[name] = _as_text(title, figures, keys, "start" if by_day else "seed")
        if "open_to" in table:
            verdicts = table.groupby(keys, sort=False, dropna=False).open_to.first()
            texts[name].loc[len(texts[name])] = ["open_to", *verdicts]
    return texts


def _as_text(title: str, figures: pd.DataFrame, keys: Sequence[str], sample: str) -> pd.DataFrame:
    def cell(mean: float, half: float, decimals: int) -> str:
        return "" if np.isnan(mean) else number(mean, decimals) + ("" if np.isnan(half) else f" ± {half:,.{decimals}f}")

    decimals = [3 if str(name).endswith(("_index", "_share", "_mwh")) else 2 for name in figures]
    columns = {title: list(figures)}
    for values, runs in figures.groupby(list(keys), sort=False, dropna=False):
        each = interval(runs.groupby(sample).mean())
        name = design_name(dict(zip(keys, values, strict=True)))
        columns[name] = list(map(cell, each["mean"], each.high - each["mean"], decimals))
    return pd.DataFrame(columns)
