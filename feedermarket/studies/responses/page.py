"""Best responses in words, and as a page."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from feedermarket.results.headline import number
from feedermarket.results.report.document import Page, Plot, Section, Table
from feedermarket.results.report.style import Figure, figure, rows_axis, text
from feedermarket.studies.responses.tables import BestResponses
from feedermarket.studies.statistics import design_name


def outcome_table(found: BestResponses) -> pd.DataFrame:
    sentences = [_sentence(row) for row in found.outcomes.to_dict("records")]
    names = _designs(found, found.outcomes)
    return pd.DataFrame({"Design": names, "Outcome": found.outcomes.outcome, "In words": sentences})


def gain_table(found: BestResponses) -> pd.DataFrame:
    gains = found.gains
    levels = [f"{level:g}" + " (the last tried)" * end for level, end in zip(gains.level, gains.at_limit, strict=True)]
    money = {"Gain": gains.gain, "Others": gains.others_change, "Welfare": gains.welfare_change}
    table = {"Design": _designs(found, gains), "Player": gains.player, "Family": gains.family, "Best level": levels}
    return pd.DataFrame(table | {title: [number(each, 2) for each in column] for title, column in money.items()})


def page_of(found: BestResponses, name: str, currency: str, facts: Sequence[str], warnings: Sequence[str]) -> Page:
    def table(title: str, texts: int, folded: str = "", caption: str = "") -> Table:
        data = getattr(found, title)
        shown = data.map(lambda cell: number(cell, 2) if isinstance(cell, float) else cell)
        shown = shown.assign(**({"level": data.level} if "level" in data else {}))
        return Table(title, shown, data, texts, folded, caption=caption)

    keys = len(found.keys)
    sections = [
        Section(
            "Honest and gamed",
            "Rounds have settled when no player gains by changing any one of its strategies to a level that is "
            "searched. Other strategies, or another order of turns, may end elsewhere.",
            [Table("outcomes", outcome_table(found), found.outcomes, 3, prose=True)],
        ),
        Section(
            "What one player gains alone",
            f"The best level of each family while everything else is honest, and what it changes, in {currency}.",
            [Plot({"Gains": _draw_gains(found, currency)}), Table("gains", gain_table(found), found.gains, 4)],
        ),
        Section(
            "Round by round",
            "Welfare after each move, less that of honest play.",
            [
                Plot({"Welfare": _draw_rounds(found, currency)}),
                table("rounds", keys + 3, "The moves", "Each move, and welfare after it."),
            ],
        ),
        Section("Who wins", "Each agent's surplus. They add up to welfare.", [table("surpluses", keys + 1)]),
    ]
    return Page(name, "Best responses.", facts, warnings, sections)


def _sentence(row: dict[str, Any]) -> str:
    honest, rounds = number(row["honest_welfare"], 2), f"{row['rounds']} round{'s' * (row['rounds'] > 1)}"
    if row["outcome"] != "settled":
        how = "go round in a cycle" if row["outcome"] == "cycles" else "were still changing"
        span = f"between {number(row['lowest_welfare'], 2)} and {number(row['highest_welfare'], 2)}"
        return f"No equilibrium: after {rounds} the strategies {how}. Welfare moves {span}, against {honest} if honest."
    if row["strategies"] == "honest":
        return f"Nobody gains by any strategy that was tried. Welfare is {honest}."
    doubt = row["welfare_loss_high"] - row["welfare_loss"]
    change = number(abs(row["welfare_loss"]), 2) + ("" if pd.isna(doubt) else f" ± {number(doubt, 2)}")
    return (
        f"After {rounds}: {row['strategies']}. Welfare {'falls' if row['welfare_loss'] >= 0 else 'rises'} by {change}, "
        f"from {honest} to {number(row['gamed_welfare'], 2)}."
    )


def _designs(found: BestResponses, table: pd.DataFrame) -> list[str]:
    if not found.keys:
        return ["as given"] * len(table)
    return [design_name(labels) for labels in table[found.keys].to_dict("records")]


def _draw_gains(found: BestResponses, currency: str) -> Figure:
    gains = found.gains.assign(design=_designs(found, found.gains), row=found.gains.player + ": " + found.gains.family)
    rows = list(dict.fromkeys(gains.row[gains.gain > 0]))
    traces = [
        {"type": "bar", "orientation": "h", "name": text(design), "x": own.gain.tolist()}
        | {"y": [rows.index(row) for row in own.row]}
        for design, own in gains[gains.gain > 0].groupby("design", sort=False)
    ]
    height = 140 + 16 * len(rows) * (len(traces) + 1)
    return figure(traces, f"Gain ({currency})", yaxis=rows_axis(map(text, rows)), height=height, showlegend=True)


def _draw_rounds(found: BestResponses, currency: str) -> Figure:
    honest = dict(zip(_designs(found, found.outcomes), found.outcomes.honest_welfare, strict=True))
    traces = [
        {
            "type": "scatter",
            "mode": "lines+markers",
            "name": text(design),
            "y": [0, *(own.welfare - honest[design]).round(2)],
        }
        | {"text": ["honest", *(text(f"{m.player} {m.family} {m.level:g}") for m in own.itertuples())]}
        for design, own in found.rounds.assign(design=_designs(found, found.rounds)).groupby("design", sort=False)
    ]
    moves = {"dtick": 1} if len(found.rounds) < 10 else {}
    return figure(traces, "Moves", f"Change in welfare ({currency})", xaxis=moves, showlegend=True)
