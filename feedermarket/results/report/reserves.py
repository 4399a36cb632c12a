"""Reserve held, and reserve delivered."""

from feedermarket.results.report.style import Figure, translucent
from feedermarket.results.report.timeline import Timeline


def held_views(timeline: Timeline) -> dict[str, Figure]:
    """For each product, what each seller held, stacked."""
    table = timeline.gather(
        "reserves",
        ["time", "product", "agent", "held_mw"],
        lambda rows: rows.groupby(["time", "product", "agent"], sort=False).held_mw.last().reset_index([1, 2]),
    )
    views = {}
    for product, rows in table.groupby("product", sort=False) if len(table) else ():
        sellers = dict(list(rows.groupby("agent").held_mw))
        traces = [
            timeline.line(agent, timeline.held(sellers[agent]).fillna(0.0), timeline.colours[agent], width=0)
            | {"stackgroup": "held", "fillcolor": translucent(timeline.colours[agent], 0.85)}
            for agent in timeline.colours.ordered(sellers)
            if sellers[agent].any()
        ]
        views[product] = timeline.figure(traces, "Held (MW)")
    return views
