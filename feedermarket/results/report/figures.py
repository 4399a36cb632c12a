"""The figures of a run's report. Each returns a Plotly figure, which is empty where it does not apply.

`day` is one market day, such as "2025-06-10", to draw at full resolution.
"""

from collections.abc import Mapping
from typing import Any

from feedermarket.results.folder import Results
from feedermarket.results.report import membership, operation, payments, pricing, reserves, trading
from feedermarket.results.report.network import network_map, stress
from feedermarket.results.report.style import Figure, figure
from feedermarket.results.report.timeline import Day, Timeline, chosen


def prices(results: Results, view: str = "energy", *, day: Day = None) -> Figure:
    """`energy` has the feeder's price in each energy market. A market's name has it beside the upstream price."""
    return _one(trading.price_views(Timeline(results, day)), view, "view of the prices")


def position(results: Results, agent: str, *, day: Day = None) -> Figure:
    """A market party's position after each market, or a member's award and instructions, against its meter."""
    timeline = Timeline(results, day)
    chosen(agent, [*trading.parties(timeline), *trading.members(timeline)], "agent")
    return trading.position_views(timeline, [agent]).get(agent, figure())


def dispatch(results: Results, *, day: Day = None) -> Figure:
    """The injection of each kind of device."""
    return operation.dispatch(Timeline(results, day))


def who_paid_whom(results: Results, *, day: Day = None) -> Figure:
    """The net payments between each pair of agents."""
    timeline = Timeline(results, day)
    return payments.flows(timeline, payments.paid(timeline))


def surpluses(results: Results) -> Figure:
    """Each agent's surplus."""
    return payments.surpluses(Timeline(results))


def network(results: Results, *, day: Day = None) -> Figure:
    """By default the day on which the network came nearest to a limit."""
    timeline = Timeline(results, day)
    return network_map(timeline, stress(timeline, operation.extremes(timeline)).idxmax())


def voltages(results: Results, *, day: Day = None) -> Figure:
    """The lowest and the highest voltage over time."""
    timeline = Timeline(results, day)
    return operation.voltages(timeline, operation.extremes(timeline))


def loading(results: Results, *, day: Day = None) -> Figure:
    """The highest loading over time."""
    timeline = Timeline(results, day)
    return operation.loading(timeline, operation.extremes(timeline))


def envelopes(results: Results, agent: str | None = None, *, day: Day = None) -> Figure:
    """The envelopes in force, against what was requested and used. By default of all connections together."""
    timeline = Timeline(results, day)
    names = [] if agent is None else [chosen(agent, timeline.assets.agent.unique(), "agent")]
    return operation.envelope_views(timeline, names).get(agent, figure())


def members_by_day(results: Results, view: str = "price_gap") -> Figure:
    """`price_gap`, `lower_margin`, `upper_margin`, `tracking_error`, `penalty` or `gain_over_retail_bill`."""
    return _one(membership.daily_views(Timeline(results)), view, "view of the members")


def internal_price(results: Results, member: str, *, day: Day = None) -> Figure:
    """A member's internal price over time."""
    timeline = Timeline(results, day)
    chosen(member, trading.members(timeline), "member")
    return membership.internal_price_views(timeline, [member]).get(member, figure())


def pricing_function(results: Results, member: str, hour: int | None = None) -> Figure:
    """At one local hour, with a line for each of some days across the run."""
    timeline = Timeline(results)
    chosen(member, trading.members(timeline), "member")
    return pricing.function_views(timeline, [member], hour).get(member, figure())


def reserve_held(results: Results, product: str | None = None, *, day: Day = None) -> Figure:
    """Who held a product, by default the first."""
    return _one(reserves.held_views(Timeline(results, day)), product, "reserve product")


def reserve_delivery(results: Results, product: str | None = None, *, day: Day = None) -> Figure:
    """By default the first product that was called."""
    timeline = Timeline(results, day)
    return _one(reserves.delivery_views(timeline, reserves.local_calls(timeline)), product, "called reserve product")


def regulation(results: Results, *, day: Day = None) -> Figure:
    """Tick by tick, for up to an hour around the largest error."""
    return reserves.regulation(Timeline(results, day))


def _one(views: Mapping[str, Any], name: str | None, noun: str) -> Figure:
    if not views:
        return figure()
    return views[next(iter(views)) if name is None else chosen(name, views, noun)]
