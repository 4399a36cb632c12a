"""How members and their VPPs fared."""

from feedermarket.results.folder import Results
from feedermarket.results.measuring import METRICS


@METRICS.register("members")
def members(results: Results) -> dict[str, float]:
    table, accounts = results.members, results.accounts
    if table.empty:
        return {}
    return {
        "tracking_error_mwh": table.tracking_error_mwh.sum(),
        "member_penalties": table.penalty.sum(),
        "member_gain_over_retail_bill": (table.payment - table.retail_payment).sum(),
        "vpp_margin_on_members": accounts.members.sum(),
        "vpp_pooling_gain": accounts.pooling.sum(),
    }
