"""How agents behave under the central benchmark."""

from collections.abc import Callable

from feedermarket.scenarios.schema import Scenario
from feedermarket.strategies.bidding.storage_orders import StorageOrderBidding
from feedermarket.strategies.scheduling.expected_value import ExpectedValue

_AT_COST = ("storage_orders", "marginal_cost")


def behaviour(scenario: Scenario, warn: Callable[[str], None]) -> Scenario:
    """Under `integrated` nobody has interests of their own. Any other scenario is returned as it is."""
    if scenario.dso.access != "integrated":
        return scenario
    no_margins = {"lower_margin": 0.0, "upper_margin": 0.0, "baseline_inflation": 0.0}
    central = {"bidding": StorageOrderBidding(), "scheduling": ExpectedValue()}
    vpps = tuple(
        vpp.model_copy(update={**central, "members": tuple(each.model_copy(update=no_margins) for each in vpp.members)})
        for vpp in scenario.vpps
    )
    truthful = {"scheme": "pass_through", "members_plan_against": "scheme", "restating": True, "last_gate": "real_time"}
    truthful["offers"] = "limits"
    members = [member for vpp in scenario.vpps for member in vpp.members]
    if (
        any(vpp.bidding.kind not in _AT_COST or vpp.scheduling != central["scheduling"] for vpp in scenario.vpps)
        or any(member.lower_margin or member.upper_margin for member in members)
        or (members and (scenario.incentives.scheme, scenario.incentives.last_gate) != ("pass_through", "real_time"))
    ):
        warn(
            "under the access 'integrated', VPPs plan on expected values and bid at cost, "
            "and members get `pass_through` and keep no margins, and talk to their VPP until real time"
        )
    if members and scenario.incentives.offers == "ranges":
        warn("under the access 'integrated', members offer their true limits and not `ranges`")
    return scenario.model_copy(update={"vpps": vpps, "incentives": scenario.incentives.model_copy(update=truthful)})
