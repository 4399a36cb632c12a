"""The EV aggregator: vehicles at their chargers, each of which must be full when it leaves."""

from feedermarket.agents.member import Member


class EvAggregator(Member):
    """An EV aggregator charges vehicles. Its margins are shares of each vehicle's stay: the lower one brings the
    deadline forward, and the upper one delays the expected arrival.
    """

    kind = "ev_aggregator"
    named_for = ("ev_fleet", "ev_sessions")
