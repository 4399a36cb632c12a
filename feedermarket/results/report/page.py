"""A run's report."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from feedermarket.core.kilo import kilo_twin
from feedermarket.results.folder import Results
from feedermarket.results.headline import describe, headline, number
from feedermarket.results.report import membership, operation, payments, pricing, reserves, street, trading
from feedermarket.results.report.document import Page, Plot, Section, Table
from feedermarket.results.report.households import homes_section
from feedermarket.results.report.network import network_map, stress
from feedermarket.results.report.style import Figure, spoken
from feedermarket.results.report.timeline import MOST_AGENTS, Timeline


def write_report(results: Results) -> Path:
    """Write `report.html` into the run's folder. A run that was cut short shows its finished days."""
    return run_page(results).write(results.folder / "report.html")


def run_page(results: Results) -> Page:
    timeline, settings, summary = Timeline(results), results.settings, results.summary
    worst = operation.extremes(timeline)
    parts = (
        homes_section,
        _prices,
        _positions,
        _money,
        lambda line: _network(line, worst),
        _envelopes,
        _members,
        _pricing,
        _reserves,
        _regulation,
        _metrics,
    )
    return Page(
        title=summary["scenario"],
        description=settings["description"],
        facts=[*facts(results), f"seed {summary['seed']}"],
        warnings=run_warnings(results),
        cards=headline(results, without=("intervals", "solver_failures")),
        sections=[part(timeline) for part in parts],
        versions=summary["versions"],
    )


def facts(results: Results) -> list[str]:
    settings = results.settings
    has_members = any(vpp.get("members") for vpp in settings["vpps"])
    return [
        f"{settings['days']} day{'s' * (settings['days'] > 1)} from {settings['start']}",
        *([f"metrics after {settings['warm_up_days']} of warm-up"] if settings.get("warm_up_days") else []),
        f"{settings['step_minutes']}-minute intervals",
        f"market: {settings['market']['design']}",
        f"access: {settings['dso']['access']}",
        *([f"rule: {settings['dso']['rule']}"] if settings["dso"]["access"] == "envelopes" else []),
        *([f"scheme: {settings['incentives']['scheme']}"] if has_members else []),
        *(["synthetic prices"] if results.summary["synthetic_prices"] else []),
        *(["synthetic later prices"] if not results.summary["synthetic_prices"] and _derives_prices(settings) else []),
    ]


def _derives_prices(settings: Mapping[str, Any]) -> bool:
    prices = settings["prices"]
    return any(prices[market] is None and prices["derived"][f"{market}_share"] for market in ("intraday", "real_time"))


def run_warnings(results: Results) -> list[str]:
    """The run's own warnings, and what its metrics show that a reader must not miss."""
    summary, metrics, limits = results.summary, results.metrics, results.settings["network"]
    found = [f"{warning}." for warning in summary["warnings"]]
    if not summary["complete"]:
        return [f"The run stopped after {summary['days_done']} of {results.settings['days']} days.", *found]
    checks = {
        "Some solves failed, and their agents kept the last plan.": metrics["solver_failures"] > 0,
        f"A voltage fell below {limits['vmin_pu']:g} pu.": metrics["min_voltage_pu"] < limits["vmin_pu"] - 1e-3,
        f"A voltage rose above {limits['vmax_pu']:g} pu.": metrics["max_voltage_pu"] > limits["vmax_pu"] + 1e-3,
        "A branch was loaded beyond its limit.": metrics["max_loading_percent"] > limits["max_loading_percent"] + 0.5,
        "A limit was broken, of which the network file states some.": "limits" in results.table_names()
        and metrics["violation_hours"] > 0,
        "At times inflexible load alone was forecast to break a limit or its margin.": metrics["base_case_violations"],
    }
    return [*found, *(message for message, applies in checks.items() if applies)]


def _spoken(views: Mapping[str, Figure], caption: str) -> Plot:
    return Plot({spoken(name).capitalize(): figure for name, figure in views.items()}, caption=caption)


def _cut(count: int, noun: str) -> str:
    return f" Of {count} {noun}, the {MOST_AGENTS} largest are shown." if count > MOST_AGENTS else ""


def _prices(timeline: Timeline) -> Section:
    caption = (
        "The feeder's clearing prices, or their mean where each bus has its own. Intraday is the last session that "
        "traded each period."
    )
    explanation = f"{caption} Drag to zoom, and click a legend's entry to hide or show it."
    return Section("Prices", explanation, [_spoken(trading.price_views(timeline), caption)])


def _positions(timeline: Timeline) -> Section:
    parties, members = trading.parties(timeline), trading.members(timeline)
    views = trading.position_views(timeline, [*timeline.largest(parties, "party"), *timeline.largest(members)])
    explanation = (
        "What each agent had sold after each market, and what its meter showed. The gap between the last position and "
        "the meter is imbalance; click a grey entry of the legend to see the later positions. A VPP's figures include "
        "its members. Below, all injections by kind of device."
    )
    explanation += _cut(len(parties), "market parties") + _cut(len(members), "members")
    caption = "What the agent had sold or been awarded at each stage, and what its meter showed."
    by_kind = Plot({"": operation.dispatch(timeline)}, name="dispatch", caption="All injections by kind of device.")
    return Section("Positions", explanation, [Plot(views, "Agent", caption=caption), by_kind])


def _money(timeline: Timeline) -> Section:
    paid = payments.paid(timeline)
    shown = paid.assign(item=paid["item"].map(spoken), amount=paid.amount.map("{:,.2f}".format))
    shown.columns = ["Payer", "Payee", "Item", f"Net amount ({timeline.currency})"]
    captions = {
        "Net payments": "Net payments over the run, from left to right.",
        "Surplus by agent": "Surplus is money received, less money paid and real costs, plus the gain in stored "
        "energy; the agents' surpluses add up to welfare. The value of serving load is left out, so buyers are below "
        "zero.",
    }
    views = {"Net payments": payments.flows(timeline, paid), "Surplus by agent": payments.surpluses(timeline)}
    table = Table("payments", shown, paid, 3, "Payments by item", caption="Net payments over the run, by item.")
    return Section("Who paid whom", " ".join(captions.values()), [Plot(views, name="money", caption=captions), table])


def _network(timeline: Timeline, worst: pd.DataFrame) -> Section:
    explanation = (
        "The day on which the network came nearest to a limit, opened at that moment. Buses are coloured by voltage, "
        "from the lower limit to the upper, and large ones have agents' devices. Below, the extremes over the run."
    )
    peak = stress(timeline, worst).idxmax()
    if street.is_unbalanced(timeline):
        explanation = (
            "The day on which the network came nearest to a limit, opened at that moment: the voltage of each customer "
            "by phase, and a map with the loading of each line's fullest conductor. Below, the extremes over the run."
        )
    drawn = street.street_views(timeline, peak) if street.is_unbalanced(timeline) else {"": network_map(timeline, peak)}
    volts = street.common_volts(timeline) if street.is_unbalanced(timeline) else None
    views = {"Voltages": operation.voltages(timeline, worst, volts), "Loading": operation.loading(timeline, worst)}
    nearest = "The network when it came nearest to a limit."
    extremes = Plot(views, caption="The extremes over the whole network.")
    return Section("Network", explanation, [Plot(drawn, caption=nearest), extremes])


def _envelopes(timeline: Timeline) -> Section:
    agents = timeline.assets[
        timeline.assets.kind.ne("passive") & ~timeline.assets.agent.isin(timeline.homes)
    ].agent.unique()
    views = operation.envelope_views(timeline, timeline.largest(agents))
    metrics, at_meter = timeline.results.metrics, timeline.results.settings["dso"].get("limit") == "site"
    explanation = (
        "The envelopes in force at delivery, against what was requested and "
        f"{'the net flow at the meter' if at_meter else 'what controllable devices used'}. An agent's buses are summed."
    )
    for side in ("export", "import"):
        if (share := metrics.get(f"unused_{side}_share")) is not None:
            explanation += f" While {side}s were being refused, {share:.1%} of the {side} limits went unused."
    explanation += _cut(len(agents), "agents")
    return Section("Envelopes", explanation, [Plot({name or "(all)": view for name, view in views.items()}, "Agent")])


def _members(timeline: Timeline) -> Section:
    members = trading.members(timeline)
    explanation = (
        "By day or iteration, how far each member's internal price stood from wholesale, the margins that it held "
        "back, and how well it tracked its schedule. Below, its price through the run." + _cut(len(members), "members")
    )
    by_day = _spoken(membership.daily_views(timeline), "By member." + _cut(len(members), "members"))
    views = membership.internal_price_views(timeline, timeline.largest(members))
    prices = Plot(views, "Member", "internal_price", "The member's internal price, and the wholesale price.")
    return Section("Members", explanation, [by_day, prices])


def _pricing(timeline: Timeline) -> Section:
    views = pricing.function_views(timeline, timeline.largest(trading.members(timeline)))
    explanation = (
        "The price that a member would have been given for each size of award, up to the far end of its range. Errors "
        "on one day move a later day's price from wholesale toward retail. Shown for the hour in which they weighed "
        f"most, on up to {pricing.MOST_DAYS} days across the run; later days are darker."
    )
    return Section("Pricing functions", explanation, [Plot(views, "Member")])


def _reserves(timeline: Timeline) -> Section:
    calls = reserves.local_calls(timeline)
    totals = reserves.delivery(timeline, calls)
    units, called = timeline.units, "What the TSO called inside the feeder, and what was delivered."
    rows = [
        (*row[:2], *(number(units.scale * mwh, 2 if units.is_kilo else 4) for mwh in row[2:4]), number(row[4], 1))
        for row in totals.to_numpy()
    ]
    titles = ["Product", "Agent", f"Called ({units.energy})", f"Delivered ({units.energy})", "Delivered (%)"]
    explanation = "Who held each product; then what the TSO called inside the feeder, and what was delivered."
    parts: list[Plot | Table] = [
        Plot(reserves.held_views(timeline), "Product", "reserve_held", "Who held the product, under the TSO's need."),
        Plot(reserves.delivery_views(timeline, calls), "Product", "reserve_called", called),
        Table("reserve_delivery", pd.DataFrame(rows, columns=titles), totals, 2, caption=called),
    ]
    return Section("Reserves", explanation, parts)


def _regulation(timeline: Timeline) -> Section:
    explanation = (
        "The TSO's signal, the response that the sellers owed, and what they delivered, tick by tick. Shown for up to "
        "an hour around the interval with the largest error."
    )
    return Section("Regulation", explanation, [Plot({"": reserves.regulation(timeline)})])


def _metrics(timeline: Timeline) -> Section:
    metrics, units = timeline.results.metrics, timeline.units
    rows = [
        (
            name if units.scale_of(name) == 1 else kilo_twin(name),
            units.relabelled(name, describe(name, timeline.currency)[1]),
            number(units.scale_of(name) * value),
        )
        for name, value in metrics.items()
    ]
    data = pd.DataFrame(metrics.items(), columns=["metric", "value"])
    table = Table("metrics", pd.DataFrame(rows, columns=["Metric", "Unit", "Value"]), data, 2, "Show the table")
    return Section("Metrics", "Every metric of the run, from summary.json.", [table])
