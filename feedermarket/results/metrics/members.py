"""How members and their VPPs fared."""

import pandas as pd

from feedermarket.incentives.scheme import SCHEMES
from feedermarket.results.folder import Results
from feedermarket.results.households import has_homes
from feedermarket.results.measuring import METRICS
from feedermarket.results.metrics.money import balances


def member_totals(results: Results) -> pd.DataFrame:
    """By member, over the run. surplus = all money received - real costs of its devices + gain in stored energy"""
    days = results.members.groupby("agent", sort=False)
    totals = days[["payment", "market_value", "penalty", "tracking_error_mwh"]].sum()
    device_cost = results.table("costs", ["agent", "cost"]).groupby("agent").cost.sum()
    at_retail = [name for name in SCHEMES.names() if not SCHEMES.get(name).has_members]
    return totals.assign(
        vpp=days.vpp.first(),
        kind=days.kind.first(),
        surplus=balances(results).reindex(totals.index, fill_value=0.0)
        - device_cost.reindex(totals.index, fill_value=0.0),
        transfer=totals.payment - totals.market_value,
        left=~days.in_vpp.last().astype(bool) & (results.settings["incentives"]["scheme"] not in at_retail),
    )


def leaving_gains(results: Results) -> pd.Series:
    """By VPP and group: what the group lost against market prices, less the imbalance cost that it would have alone."""
    gains = [
        (day.cost_inside - day.cost_alone).groupby([day.vpp, day.members]).sum() for day in results.days("coalitions")
    ]
    return pd.concat(gains).groupby(level=[0, 1]).sum()


@METRICS.register("members")
def members(results: Results) -> dict[str, float]:
    table, accounts, tables = results.members, results.accounts, results.table_names()
    if table.empty:
        return {}
    if has_homes(results):
        accounts = accounts[accounts.vpp.isin(table.vpp)]
    totals, margin, own_share = member_totals(results), accounts.members.sum() + accounts.pooling.sum(), 0.0
    if "imbalance_shares" in tables:
        own = results.imbalance_shares.query("agent == vpp")
        own_share = (own.cost_alone - own.cost_share).sum()
    metrics = {
        "tracking_error_mwh": totals.tracking_error_mwh.sum(),
        "member_penalties": totals.penalty.sum(),
        "member_transfers": totals.transfer.sum(),
        "member_surplus": totals.surplus.sum(),
        "member_gain_over_retail_bill": (table.payment - table.retail_payment).sum(),
        "members_left": totals.left.sum(),
        "largest_leaving_gain": leaving_gains(results).max() if "coalitions" in tables else 0.0,
        "vpp_margin": margin,
        "vpp_margin_on_members": accounts.members.sum(),
        "vpp_pooling_gain": accounts.pooling.sum(),
        "budget_balance": margin - own_share,
    }
    if "forecast_effort" in table:
        metrics["forecast_effort"] = table.forecast_effort.mean()
    metrics |= {name: table[name].sum() for name in ("range_used_mwh", "range_undeliverable_mwh") if name in table}
    for kind, group in totals.groupby("kind"):
        metrics[f"{kind}_cost"] = -group.surplus.sum()
        metrics[f"{kind}_tracking_error_mwh"] = group.tracking_error_mwh.sum()
        metrics[f"{kind}_penalty"] = group.penalty.sum()
    return metrics
