"""What the VPPs earn, and how their plans stood up to the checks on them."""

from feedermarket.results.folder import Results
from feedermarket.results.measuring import METRICS


@METRICS.register("portfolios")
def portfolios(results: Results) -> dict[str, float]:
    """vpp_profit = the VPPs' cash - the real costs of their own assets, with the gain in stored energy"""
    accounts, costs, tables = results.accounts, results.table("costs", ["agent", "cost"]), results.table_names()
    cash = accounts[["members", "pooling", "own_assets"]].to_numpy().sum()
    metrics = {"vpp_profit": cash - costs.cost[costs.agent.isin(accounts.vpp)].sum()}
    if "ac_checks" in tables:
        metrics["relinearized_intervals"] = (results.table("ac_checks", ["relinearizations"]) > 0).sum().sum()
    if "robust_plans" in tables:
        plans = results.table("robust_plans")
        metrics["robust_fallbacks"] = plans.fell_back.sum()
        if plans.feasible_share.notna().any():
            metrics["robust_feasible_share"] = plans.feasible_share.min()
    return metrics
