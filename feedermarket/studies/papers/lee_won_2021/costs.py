"""Who pays what: Tables 5 and 6, Figures 16 and 18, and the findings over seeds."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from feedermarket.incentives.scheme import RetailSettings
from feedermarket.results.folder import Results
from feedermarket.results.report.style import figure
from feedermarket.studies.papers.lee_won_2021.schedules import MEMBERS
from feedermarket.studies.papers.one_day import over_seeds
from feedermarket.studies.papers.paper import CaseRuns, Exhibit

WEIGHT, HIGHER_WEIGHTS = 0.2, (0.5, 0.9)
_CASES = {"no_vpp": "No VPP", "case_1": "Case 1", "case_2": "Case 2", "case_3_1": "Case 3-1", "case_3_2": "Case 3-2"}
_PRICED = ("case_2", "case_3_2")
_DAY_AHEAD, _IN_ALL = "Day-ahead", "After real time"
Measure = Callable[[Results], float]


def at_weight(case: str, weight: float) -> str:
    return case if weight == WEIGHT else f"{case}_weight_{weight}"


def market_costs(case: Results) -> pd.DataFrame:
    """By market and party. A member's day-ahead cost is its award at its internal price, or at retail with no VPP.

    The VPP's cost is what it pays in the markets, less what it keeps from its members, as in the paper.
    """
    periods, members = case.member_periods, case.members.set_index("agent")
    has_vpp, price = bool(members.in_vpp.all()), periods.internal_price.to_numpy()
    if not has_vpp:
        retail = RetailSettings(**case.settings["incentives"]["retail"])
        price = np.where(periods.award_mwh < 0, *retail.prices(periods.wholesale_price.to_numpy()))
    costs = pd.DataFrame(
        {_DAY_AHEAD: (periods.award_mwh * price).groupby(periods.agent).sum(), _IN_ALL: members.payment}
    )
    costs = -costs.loc[list(MEMBERS)].rename(MEMBERS).T
    trades, kept = case.trades.query("agent == 'vpp'"), case.metrics["vpp_margin_on_members"]
    earned = trades.volume_mwh * trades.price
    vpp = -np.array([earned[trades.market == "day_ahead"].sum(), earned.sum()]) - kept
    return costs.assign(**{"VPP": vpp if has_vpp else np.nan, "VPP's own profit": kept if has_vpp else np.nan})


def by_market(runs: CaseRuns) -> Iterator[Exhibit]:
    costs = {label: market_costs(runs[name]) for name, label in _CASES.items()}
    table = pd.concat(costs, names=["Case", "Cost"]).reset_index().sort_values("Cost", ascending=False, kind="stable")
    currency = runs["case_1"].settings["prices"]["currency"]
    caption = (
        f"Payments in {currency} for the first seed: for the day-ahead awards, and in all after real time. The VPP's "
        "cost is what it pays in the markets less its own profit, which is what it keeps from its members."
    )
    yield Exhibit("Table 5", caption, table[["Cost", "Case", *costs["Case 1"].columns]], decimals=2)
    bars = [
        {"type": "bar", "name": market, "x": rows.Case.tolist(), "y": rows.VPP.to_numpy()}
        for market, rows in table.dropna().groupby("Cost", sort=False)
    ]
    yield Exhibit("Figure 16", "The VPP's cost in Table 5.", figure(bars, "", f"Cost ({currency})"))


def by_weight(runs: CaseRuns) -> Iterator[Exhibit]:
    weights, currency = _weights(runs), runs["case_1"].settings["prices"]["currency"]
    seeds = min(len(runs.seeds(at_weight("case_2", weight))) for weight in weights)

    def means(case: str, metric: str) -> list[float]:
        by_weight = (runs.seeds(at_weight(case, weight))[:seeds] for weight in weights)
        return [float(np.mean([each.metrics[metric] for each in results])) for results in by_weight]

    parties = {f"{label}'s cost": f"{name}_penalty" for name, label in MEMBERS.items()}
    rows = [
        [party, _CASES[case], *means(case, metric)]
        for party, metric in (parties | {"VPP's profit": "vpp_margin_on_members"}).items()
        for case in _PRICED
    ]
    over = f"as the mean over {seeds} seed{'s' * (seeds > 1)}"
    caption = (
        f"What the pricing function adds, in {currency}, against the same case at wholesale prices, {over}. Real time "
        "buys above the day-ahead price, and sells below it, by the weight's share of that price."
    )
    table = pd.DataFrame(rows, columns=["Rise in", "Case", *(f"Weight {weight}" for weight in weights)])
    yield Exhibit("Table 6", caption, table, decimals=2)
    labels = [f"Weight {weight}" for weight in weights]
    bars = [{"type": "bar", "name": _CASES[case], "x": labels, "y": means(case, "microgrid_cost")} for case in _PRICED]
    caption = f"The microgrid's cost without and with adapting, {over}. It counts the change in stored energy."
    yield Exhibit("Figure 18", caption, figure(bars, "", f"Cost ({currency})"))


def findings(runs: CaseRuns) -> Exhibit:
    """Each row compares two cases seed by seed, or measures one."""
    rows = []

    def add(finding: str, offers: str, measure: Measure, case: str, against: str | None = None) -> None:
        values = np.array([measure(each) for each in runs.seeds(case)])
        if against is not None:
            values -= [measure(each) for each in runs.seeds(against)[: len(values)]]
        rows.append({"Finding": finding, "Offers": offers, **over_seeds(values)})

    error, promised = _metric("microgrid_tracking_error_mwh", 1000), _metric("range_undeliverable_mwh", 1000)
    for offers, suffix in (("ranges", ""), ("limits", "_limits")):
        fixed, adapting = (case + suffix for case in _PRICED)
        if fixed not in runs:
            continue
        for name, label in MEMBERS.items():
            add(f"{label}'s saving in case 2, against no VPP", offers, _metric(f"{name}_cost", -1), fixed, "no_vpp")
        add("Welfare in case 2, against no VPP", offers, _metric("welfare"), fixed, "no_vpp")
        add("VPP's own profit in case 3-2", offers, _metric("vpp_margin_on_members"), adapting)
        add("The same, as % of its cost at wholesale", offers, _profit_percent, adapting)
        for label, measure in (
            ("undeliverable award (kWh)", promised),
            ("tracking error (kWh)", error),
            ("penalty", _metric("microgrid_penalty")),
        ):
            add(f"Microgrid's {label} in case 2", offers, measure, fixed)
            add(f"Adapting changes its {label} by", offers, measure, adapting, fixed)
        add("Adapting changes welfare by", offers, _metric("welfare"), adapting, fixed)
        for weight in _weights(runs) if offers == "ranges" else (WEIGHT,):
            pair = at_weight(adapting, weight), at_weight(fixed, weight)
            add(
                f"Adapting changes the microgrid's cost, at weight {weight}, by",
                offers,
                _metric("microgrid_cost"),
                *pair,
            )
    caption = (
        f"Not in the paper: its findings over seeds, for one day, in {runs['case_1'].settings['prices']['currency']} "
        "unless stated. Ranges are the paper's offers. Limits are offers that can always be delivered."
    )
    return Exhibit("Findings", caption, pd.DataFrame(rows), decimals=1)


def _weights(runs: CaseRuns) -> list[float]:
    return [weight for weight in (WEIGHT, *HIGHER_WEIGHTS) if at_weight("case_2", weight) in runs]


def _metric(name: str, factor: float = 1.0) -> Measure:
    return lambda results: factor * results.metrics[name]


def _profit_percent(case: Results) -> float:
    cost, profit = market_costs(case).loc[_IN_ALL, ["VPP", "VPP's own profit"]]
    return float(100 * profit / (cost + profit))
