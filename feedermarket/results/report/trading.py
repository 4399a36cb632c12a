"""Prices, and positions from the day-ahead auction to the meter."""

import pandas as pd

from feedermarket.markets.design import CONTINUOUS
from feedermarket.results.report.style import INK, MUTED, SERIES, Figure, series_colour, spoken, translucent
from feedermarket.results.report.timeline import Timeline
from feedermarket.settlement.ledger import DSO

_ENERGY_MARKETS = ("day_ahead", "intraday", "real_time")
_DASHES = ("dot", "dash", "longdash", "dashdot", "longdashdot")


def price_views(timeline: Timeline) -> dict[str, Figure]:
    """By the name of the view. Where buses have their own prices, the feeder's is their plain mean."""

    def by_session(rows: pd.DataFrame) -> pd.DataFrame:
        keys = ["time", "market", "session", rows.location.eq("upstream").rename("upstream")]
        return rows.groupby(keys, sort=False).price.agg(["mean", "min", "max"]).reset_index().set_index("time")

    table = timeline.gather("prices", None, by_session)
    if table.empty:
        return {}
    design = timeline.results.settings["market"]
    minutes = {(each["market"], each["name"]): each["product_minutes"] for each in design["sessions"]}
    if design.get("continuous"):  # it has a price only where something was traded
        minutes["intraday", CONTINUOUS] = design["continuous"]["product_minutes"]
    groups = table.groupby(["market", "session", "upstream"], sort=False)
    sessions = {
        key: pd.DataFrame({name: timeline.held(rows[name], minutes.get(key[:2])) for name in ("mean", "min", "max")})
        for key, rows in sorted(groups, key=lambda group: group[0][1] == CONTINUOUS)
    }
    latest: dict[tuple[str, bool], pd.DataFrame] = {}
    for (market, _, upstream), prices in sessions.items():  # sessions come in the order of their gates
        latest[market, upstream] = prices.fillna(latest.get((market, upstream), prices))
    unit = f"Price ({timeline.currency}/MWh)"
    colours = {market: SERIES[index] for index, market in enumerate(_ENERGY_MARKETS) if (market, False) in latest}
    widths = {"day_ahead": 2.2, "intraday": 1.4, "real_time": 1.0}
    lines = [timeline.line(spoken(m), latest[m, False]["mean"], colours[m], width=widths[m]) for m in colours]
    views = {"energy": timeline.figure([line | {"zorder": -index} for index, line in enumerate(lines)], unit)}
    for market, colour in colours.items():
        local, traces = latest[market, False], []
        if (local["max"] - local["min"]).max() > 1e-6:
            traces += timeline.band("range over buses", local["min"], local["max"], colour)
        if (market, True) in latest:
            traces.append(timeline.line("upstream", latest[market, True]["mean"], INK, dash="dot"))
        views[market] = timeline.figure([*traces, timeline.line("feeder", local["mean"], colour)], unit)
    for market in dict.fromkeys(market for market, _, _ in sessions):
        own = {session: prices for (m, session, upstream), prices in sessions.items() if m == market and not upstream}
        if market not in _ENERGY_MARKETS or 1 < len(own) <= len(SERIES):
            traces = [timeline.line(name, own[name]["mean"], series_colour(i)) for i, name in enumerate(own)]
            title = f"Price ({timeline.currency}/MW/h)" if market.startswith("reserve") else unit
            views[f"{market}_sessions" if market in _ENERGY_MARKETS else market] = timeline.figure(traces, title)
    return views


def parties(timeline: Timeline) -> list[str]:
    return [party for party in timeline.assets.party.unique() if party != DSO]


def members(timeline: Timeline) -> list[str]:
    return list(timeline.assets[~timeline.assets.agent.isin(timeline.homes)].query("agent != party").agent.unique())


def party_positions(timeline: Timeline, names: list[str]) -> dict[str, pd.DataFrame]:
    """For each party, in MW by interval: its position after each market, and its meter."""

    def traded(rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows[rows.agent.isin(names) & (rows.market != "imbalance")]
        return rows.groupby(["time", "agent", "market", "minutes"]).volume_mwh.sum().reset_index().set_index("time")

    def metered(rows: pd.DataFrame) -> pd.DataFrame:
        party = rows.agent.map(timeline.assets.drop_duplicates("agent").set_index("agent").party)
        return rows.groupby(["time", party.where(party.isin(names))]).p_mw.sum().unstack()

    trades = timeline.gather("trades", ["time", "agent", "market", "minutes", "volume_mwh"], traded)
    meter_mw = timeline.gather("meter", ["time", "agent", "p_mw"], metered).reindex(timeline.times, columns=names)
    sold_mw: dict[str, dict[str, pd.Series]] = {name: {} for name in names}
    for (agent, market, minutes), rows in trades.groupby(["agent", "market", "minutes"]) if len(trades) else ():
        power_mw = timeline.held(rows.volume_mwh * 60 / minutes, minutes).fillna(0.0)
        sold_mw[agent][market] = sold_mw[agent].get(market, 0.0) + power_mw
    positions = {}
    for name, by_market in sold_mw.items():
        order = sorted(
            by_market, key=lambda m: _ENERGY_MARKETS.index(m) if m in _ENERGY_MARKETS else len(by_market) + 3
        )
        stages = pd.DataFrame({f"after {spoken(market)}": by_market[market] for market in order}, timeline.times)
        positions[name] = stages.cumsum(axis=1).assign(meter=meter_mw[name])
    return positions


def member_positions(timeline: Timeline, names: list[str]) -> dict[str, pd.DataFrame]:
    """For each member, in MW by settlement period: its award, that with its VPP's instructions, and its meter."""
    columns = ["time", "agent", "award_mwh", "instructed_mwh", "meter_mwh"]
    table = timeline.gather("member_periods", columns, lambda rows: rows[rows.agent.isin(names)].set_index("time"))
    minutes, positions = timeline.results.settings["market"]["settlement_minutes"], {}
    for name, rows in table.groupby("agent") if len(table) else ():
        stages = {"award": rows.award_mwh, "instructed": rows.award_mwh + rows.instructed_mwh, "meter": rows.meter_mwh}
        positions[name] = pd.DataFrame({key: timeline.held(mwh * 60 / minutes, minutes) for key, mwh in stages.items()})
    return positions


def position_views(timeline: Timeline, names: list[str]) -> dict[str, Figure]:
    own, inside = [name for name in names if name in parties(timeline)], set(members(timeline))
    positions = party_positions(timeline, own) if own else {}
    positions |= member_positions(timeline, [name for name in names if name in inside]) if inside & set(names) else {}
    views = {}
    for name in timeline.colours.ordered(positions):
        stages, colour = positions[name], timeline.colours[name]
        meter = timeline.line("meter", stages.pop("meter"), colour, width=1.2)
        traces = [meter | {"fill": "tozeroy", "fillcolor": translucent(colour, 0.25), "legendrank": 2000}]
        for index, (stage, power_mw) in enumerate(stages.items()):
            trace = timeline.line(stage, power_mw, MUTED if index else INK, width=1.1, dash=_DASHES[(index - 1) % 5])
            trace["line"] |= {} if index else {"dash": "solid", "width": 1.4}
            traces.append(trace | ({"visible": "legendonly"} if index > 1 else {}))
        views[name] = timeline.power_figure(traces, "Sold or injected", name)
    return views
