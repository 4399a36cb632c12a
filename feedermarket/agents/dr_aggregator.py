"""The DR aggregator: loads that can be shifted or cut."""

from feedermarket.agents.member import Member


class DrAggregator(Member):
    """A DR aggregator moves or cuts load. Its lower margin holds back a share of what it can put off, and its upper
    margin a share of what it can bring forward.
    """

    kind = "dr_aggregator"
    named_for = ("shiftable_load", "curtailable_load", "demand_response", "profile_demand", "energy_hub")
