"""Who paid whom, and what each agent was left with."""

import pandas as pd

from feedermarket.results.report.style import Figure, figure, rows_axis, shortened, text, translucent
from feedermarket.results.report.timeline import Timeline
from feedermarket.results.surplus import surplus

MOST_ROWS = 24
_OTHERS, _HOMES = "all others", "all homes"


def paid(timeline: Timeline) -> pd.DataFrame:
    """`payer, payee, item, amount`, with payments for one item in opposite directions set against each other."""
    keys = ["payer", "payee", "item"]

    def summed(rows: pd.DataFrame) -> pd.DataFrame:
        sides = {side: rows[side].mask(rows[side].isin(timeline.homes), _HOMES) for side in ("payer", "payee")}
        return rows.assign(**sides).groupby(keys, as_index=False).amount.sum()

    gross = timeline.gather("ledger", None, summed)
    return _netted(gross, ["item"]) if len(gross) else pd.DataFrame(columns=[*keys, "amount"])


def flows(timeline: Timeline, payments: pd.DataFrame) -> Figure:
    if payments.empty:
        return figure()
    turnover = pd.concat([payments.groupby(side).amount.sum() for side in ("payer", "payee")]).groupby(level=0).sum()
    named = turnover.nlargest(MOST_ROWS).index
    sides = {side: payments[side].where(payments[side].isin(named), _OTHERS) for side in ("payer", "payee")}
    net = _netted(payments.assign(**sides), [])
    # Payers stand on the left and payees on the right, since money goes round in circles.
    totals = {side: net.groupby(side).amount.sum() for side in ("payer", "payee")}
    nodes = [(side, agent) for side, by_agent in totals.items() for agent in timeline.colours.ordered(by_agent)]
    decimals = 2 if net.amount.max() < 100 else 0
    sankey = {
        "type": "sankey",
        "valueformat": ",.2f",
        "valuesuffix": f" {text(timeline.currency)}",
        "node": {
            "label": [f"{shortened(agent, 16)}: {totals[side][agent]:,.{decimals}f}" for side, agent in nodes],
            "color": [timeline.colours[agent] for _, agent in nodes],
            "pad": 16,
            "thickness": 12,
            "line": {"width": 0},
        },
        "link": {
            "source": [nodes.index(("payer", agent)) for agent in net.payer],
            "target": [nodes.index(("payee", agent)) for agent in net.payee],
            "value": net.amount.tolist(),
            "color": [translucent(timeline.colours[agent], 0.28) for agent in net.payee],
        },
    }
    heads = [
        {"text": text(f"{verb} ({timeline.currency})"), "x": x, "y": 1, "yanchor": "bottom", "showarrow": False}
        | {"yshift": 6}
        for verb, x in (("Paid", 0), ("Received", 1))
    ]
    height = 280 + 20 * max(map(len, totals.values()))
    return figure([sankey], height=height, annotations=heads, margin={"l": 4, "b": 16})


def surpluses(timeline: Timeline) -> Figure:
    by_agent = surplus(timeline.results)
    by_agent = by_agent.groupby(by_agent.index.where(~by_agent.index.isin(timeline.homes), _HOMES)).sum()
    agents = timeline.colours.ordered(by_agent.abs().nlargest(MOST_ROWS))
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": by_agent[agents].tolist(),
        "marker": {"color": [timeline.colours[agent] for agent in agents]},
        "customdata": [text(agent) for agent in agents],
        "hovertemplate": "%{customdata}: %{x:,.2f}<extra></extra>",
    }
    axis = rows_axis(map(shortened, agents))
    return figure([bars] if agents else [], f"Surplus ({timeline.currency})", yaxis=axis, height=90 + 24 * len(agents))


def _netted(payments: pd.DataFrame, apart: list[str]) -> pd.DataFrame:
    net = _turned(payments, payments.payer > payments.payee).groupby(["payer", "payee", *apart]).amount.sum()
    net = _turned(net.reset_index(), net.to_numpy() < 0)
    return net[(net.amount > 1e-6) & (net.payer != net.payee)].sort_values("amount", ascending=False, ignore_index=True)


def _turned(payments: pd.DataFrame, turn: pd.Series) -> pd.DataFrame:
    """The same payments, with some entered the other way round."""
    payer, payee, amount = payments.payer, payments.payee, payments.amount
    return payments.assign(
        payer=payer.mask(turn, payee), payee=payee.mask(turn, payer), amount=amount.mask(turn, -amount)
    )
