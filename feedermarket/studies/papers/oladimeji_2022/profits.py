"""Profit by market, session and unit, and what a demand's profile is worth: Figure 7 and Table 2."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from feedermarket.results.folder import Results
from feedermarket.results.report.style import figure, spoken
from feedermarket.results.surplus import surplus
from feedermarket.studies.papers.oladimeji_2022.names import (
    RUNNING_MW,
    STRATEGIES,
    case_name,
    day_ahead_price,
    of_owners,
    session_label,
    sessions,
    units,
)
from feedermarket.studies.papers.one_day import over_seeds
from feedermarket.studies.papers.paper import CaseRuns, Exhibit

_AFTER = "After the last session"


def plan_value(case: Results, plan: pd.DataFrame) -> pd.Series:
    """By unit, for an hourly day: the gain in stored energy as welfare values it, less running and start costs."""
    stored = case.costs.query("item == 'stored'").set_index("asset")
    closing_mwh, value = case.meter.groupby("asset").energy_mwh.last(), {}
    for name, unit in units(case).items():
        rows = plan[plan.asset == name].sort_values("time")
        starts = (np.diff(1 * (rows.p_mw > RUNNING_MW), prepend=0) > 0).sum()
        start_cost = (unit.get("commitment") or {}).get("start_cost", 0.0)
        value[name] = -unit.get("marginal_cost", 0.0) * rows.p_mw.sum() - start_cost * starts
        if name in stored.index and (gained_mwh := stored.energy_mwh[name]):
            planned_mwh = rows.energy_mwh.iloc[-1] - (closing_mwh[name] - gained_mwh)
            value[name] -= stored.cost[name] * planned_mwh / gained_mwh
    return pd.Series(value)


def session_profits(case: Results) -> pd.Series:
    """A session's trades, plus the change that it makes to the value of the day's plan, as in the paper's (1) and (4).

    The last entry is the rest of the owners' profit: real time, imbalance, and the costs of leaving the plan.
    """
    trades, plans, names = of_owners(case, "trades"), case.schedules, sessions(case)
    earned = (trades.volume_mwh * trades.price).groupby(trades.session).sum().reindex(names, fill_value=0.0)
    plans = plans.iloc[plans.session.map(names.index).argsort(kind="stable")]
    values = [
        plan_value(case, plans[plans.session.isin(names[:count])].drop_duplicates(["time", "asset"], keep="last")).sum()
        for count in range(1, len(names) + 1)
    ]
    profits = (earned + np.diff(values, prepend=0.0)).rename(session_label)
    return pd.concat([profits, pd.Series({_AFTER: _profit(case) - profits.sum()})])


def by_market(runs: CaseRuns, days: list[str]) -> Iterator[Exhibit]:
    profits = pd.DataFrame(
        {
            (day, label): session_profits(runs[case_name(day, name)])
            for day in days
            for name, label in STRATEGIES.items()
        }
    )
    markets = pd.DataFrame({"day-ahead": profits.iloc[0], "intraday": profits.iloc[1:-1].sum()})
    currency, labels = _currency(runs), [f"{day.capitalize()}, {market}" for day in days for market in markets]
    bars = [
        {"type": "bar", "name": label, "x": labels, "y": markets.xs(label, level=1).to_numpy().ravel()}
        for label in STRATEGIES.values()
    ]
    method = (
        "A session's profit is what its trades earn, less the change in planned running costs, plus the change in the "
        "value of the heat and water planned for midnight."
    )
    caption = f"Profit by market, for the first seed. {method} The paper shows (a) and (b)."
    yield Exhibit("Figure 7", caption, figure(bars, "", f"Profit ({currency})"))
    totals = pd.DataFrame({"All intraday": markets.intraday, _AFTER: profits.iloc[-1], "Total": profits.sum()})
    table = pd.concat([profits.iloc[:-1], totals.T])
    table.columns = pd.Index([f"{day.capitalize()} {label[:3]}" for day, label in table.columns])
    caption = (
        f"The profits of Figure 7 by session, in {currency}, for {', '.join(STRATEGIES.values())}. {method} The paper "
        "settles nothing after the last session. Network losses are left out, as they are there."
    )
    yield Exhibit("Sessions", caption, table.rename_axis("Session").reset_index(), decimals=0)


def by_unit(runs: CaseRuns, days: list[str]) -> Exhibit:
    table = {}
    for day in days:
        for name, label in STRATEGIES.items():
            case = runs[case_name(day, name)]
            plan = case.schedules.query("market == 'day_ahead'")
            earned = (plan.p_mw * plan.time.map(day_ahead_price(case))).groupby(plan.asset, sort=False).sum()
            table[f"{day.capitalize()} {label[:3]}"] = (earned + plan_value(case, plan))[list(units(case))]
    caption = f"The day-ahead profit of Figure 7 by unit, in {_currency(runs)}. A demand's is negative."
    return Exhibit("Section 5.4", caption, pd.DataFrame(table).rename(spoken).rename_axis("Unit").reset_index(), "", 0)


def break_even(case: Results, day: str) -> Exhibit:
    """While no limit binds, a profile is worth what it saves at the day-ahead prices."""
    price, items, rows = day_ahead_price(case).to_numpy(), case.costs, []
    for name, unit in units(case).items():
        choices = unit.get("choices", ())
        bills = [price @ np.repeat(each["demand_mw"], len(price) // len(each["demand_mw"])) for each in choices]
        taken = set(items.loc[items.asset == name, "item"])
        for choice, bill in zip(choices[1:], bills[1:], strict=True):
            is_chosen = f"profile_{choice['name']}" in taken
            rows.append([name, choice["name"], "yes" if is_chosen else "no", bills[0] - bill])
    columns = [
        "Demand",
        "Profile",
        "Chosen when free",
        f"Break-even price ({case.settings['prices']['currency']} a day)",
    ]
    caption = (
        f"The price of each profile above which the VPP prefers the default, on the {day} day: what the profile saves "
        "at day-ahead prices. One with a negative price is worse than the default even when it is free."
    )
    return Exhibit("Table 2", caption, pd.DataFrame(rows, columns=columns), decimals=0)


def baselines(runs: CaseRuns, days: list[str]) -> Exhibit:
    rows = []
    for day in days:
        together = runs.seeds(case_name(day, "vpp"))
        rows.append({"Day": day, "Measure": "The VPP's profit", **over_seeds(map(_profit, together))})
        for baseline in ("alone", "passive"):
            pairs = list(zip(together, runs.seeds(case_name(day, baseline)), strict=False))
            for name, measure in (("Profit", _profit), ("Welfare", lambda case: case.metrics["welfare"])):
                gains = (measure(vpp) - measure(other) for vpp, other in pairs)
                rows.append({"Day": day, "Measure": f"{name} over {baseline}", **over_seeds(gains)})
    caption = (
        f"Not in the paper: case (c) against two baselines, seed by seed, in {_currency(runs)}. Alone, each "
        "unit optimizes and chooses its profile by itself. A passive unit runs as its resource comes."
    )
    return Exhibit("Baselines", caption, pd.DataFrame(rows), decimals=0)


def _profit(case: Results) -> float:
    """Before network losses. The paper has none, and here only a VPP that runs the network pays for them."""
    owners, losses = [vpp["name"] for vpp in case.settings["vpps"]], case.ledger.query("item == 'losses'")
    paid = losses.amount[losses.payer.isin(owners)].sum() - losses.amount[losses.payee.isin(owners)].sum()
    return float(surplus(case)[owners].sum() + paid)


def _currency(runs: CaseRuns) -> str:
    return str(next(iter(runs.by_case.values()))[0].settings["prices"]["currency"])
