"""Who got how much of the network, and whether it stayed safe. Large tables are read a day at a time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from feedermarket.grid.envelopes.fairness import fairness_indices
from feedermarket.results.folder import Results
from feedermarket.results.tables import empty_table
from feedermarket.settlement.ledger import DSO

_KEYS = ["time", "agent", "bus"]
_GRANTS = [f"{stage}_{side}" for side in ("export", "import") for stage in ("requested", "granted")]
_GRANT_NAMES = {"jain_index": "grant_jain_index", "gini_index": "grant_gini_index", "worst_share": "worst_grant_share"}
_GRANTED_SHARE = 0.999
"""A request that gets less than this share counts as refused. Grants are found by iteration."""
_VOLTAGE_TOLERANCE_PU = 1e-4
_LOADING_TOLERANCE_PERCENT = 0.1


def by_connection(results: Results, daily: bool = False) -> pd.DataFrame:
    """One row for each agent and bus with controllable devices; with `daily`, for each day too.

    `share` is the part of the available PV and wind that was produced. `net_revenue` is the metered energy at the
    upstream real-time price, less the devices' real costs, so it does not depend on how a design settles.
    """
    table = pd.concat(
        [_revenues(results), renewable_energy(results), granted_energy(results), inverter_energy(results)]
    )
    table = table.merge(results.assets[["party", "agent"]].drop_duplicates())
    return _totals(table, ["time"] * daily + ["party", "agent", "bus"])


def by_vpp(results: Results, daily: bool = False) -> pd.DataFrame:
    """The same for each VPP with its members. `cash` is what the VPP itself received less what it paid."""
    keys = ["time"] * daily + ["vpp"]
    connections = by_connection(results, daily).drop(columns=["agent", "bus", "share"]).rename(columns={"party": "vpp"})
    accounts = results.accounts
    cash = accounts[keys].assign(cash=accounts.members + accounts.pooling + accounts.own_assets)
    return _totals(pd.concat([connections, cash]), keys)


def over_time(results: Results) -> pd.DataFrame:
    """One row an interval: the worst violations and, where there are envelopes, the grants and their fairness."""
    table = violation_sizes(results)
    for day in _in_force(results):
        totals = day.groupby("time")[[f"{name}_mw" for name in _GRANTS]].sum()
        indices = {time: grant_indices(rows, "mw") for time, rows in day.groupby("time")}
        part = totals.join(pd.DataFrame(list(indices.values()), totals.index))
        table.loc[part.index, list(part)] = part
    return table.reset_index()


def violations(results: Results) -> pd.DataFrame:
    """One row for each unbroken spell past a limit: `element, start, minutes`, and the `worst` excess in its `unit`."""
    step = pd.Timedelta(minutes=results.settings["step_minutes"])
    parts = [day[day.excess > 0].assign(unit=unit) for unit, day in _excesses(results)]
    table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True).astype({"element": str})
    table["element"] = table.element.where(table.unit != "pu", "bus_" + table.element)
    table = table.sort_values(["element", "time", "excess"]).drop_duplicates(["element", "time"], keep="last")
    spell = (table.groupby("element").time.diff() != step).cumsum()
    spells = table.groupby(spell).agg(
        element=("element", "first"),
        start=("time", "first"),
        minutes=("time", "size"),
        worst=("excess", "max"),
        unit=("unit", "first"),
    )
    spells["minutes"] *= results.settings["step_minutes"]
    return spells.sort_values(["start", "element"], ignore_index=True)


def violation_sizes(results: Results) -> pd.DataFrame:
    """Indexed by time: the largest excess of any voltage, and of any loading."""
    parts: dict[str, list[pd.Series]] = {"pu": [], "percent": []}
    for unit, day in _excesses(results):
        parts[unit].append(day.groupby("time").excess.max())
    return pd.DataFrame(
        {"voltage_violation_pu": pd.concat(parts["pu"]), "overload_percent": pd.concat(parts["percent"])}
    )


def renewable_energy(results: Results) -> pd.DataFrame:
    """By day and connection."""
    assets = results.assets
    costs = results.costs.merge(assets.loc[assets.kind.isin(["pv", "wind"]), ["agent", "asset", "bus"]])
    return costs[_KEYS].assign(
        available_mwh=costs.energy_mwh * costs["item"].isin(["generated", "curtailed"]),
        curtailed_mwh=costs.energy_mwh * (costs["item"] == "curtailed"),
    )


def granted_energy(results: Results) -> pd.DataFrame:
    """By day and connection, from the envelopes in force. A limit above the request counts as the request."""
    hours, parts = results.settings["step_minutes"] / 60, []
    for day in _in_force(results):
        energies = {f"{name}_mwh": day[f"{name}_mw"] * hours for name in _GRANTS}
        parts.append(day[_KEYS].assign(time=day.time.min(), **energies).groupby(_KEYS, as_index=False).sum())
    return pd.concat(parts) if parts else results.table("envelopes", _KEYS)


def inverter_energy(results: Results) -> pd.DataFrame:
    """By day and connection: the export that each curve of `dso.inverters` has curtailed."""
    hours, parts = results.settings["step_minutes"] / 60, []
    for day in results.days("inverters") if "inverters" in results.table_names() else ():
        energies = {f"{curve}_curtailed_mwh": day[f"{curve}_mw"] * hours for curve in ("volt_var", "volt_watt")}
        start = day.time.dt.tz_convert(results.settings["timezone"]).dt.normalize().dt.tz_convert("UTC")
        parts.append(day[_KEYS].assign(time=start, **energies).groupby(_KEYS, as_index=False).sum())
    return pd.concat(parts) if parts else empty_table("envelopes")[_KEYS]


def unused_shares(results: Results) -> dict[str, float]:
    """By direction, Σ (limit - use) / Σ limit over the intervals in which a request was refused, if there are any."""
    totals_mw = {"export": np.zeros(2), "import": np.zeros(2)}
    if "envelope_use" not in results.table_names():
        return {}
    for day, used in zip(_in_force(results), filter(len, results.days("envelope_use")), strict=False):
        rows = day.merge(used, on=_KEYS)
        for (side, total_mw), sign in zip(totals_mw.items(), (1, -1), strict=True):
            is_refused = day[f"{side}_mw"] < _GRANTED_SHARE * day[f"requested_{side}_mw"]
            bound = rows[rows.time.isin(day.time[is_refused])]
            limit_mw = bound[f"{side}_mw"]
            total_mw += (limit_mw - (sign * bound.p_mw).clip(0)).clip(0).sum(), limit_mw.sum()
    return {f"unused_{side}_share": float(mw[0] / mw[1]) for side, mw in totals_mw.items() if mw[1] > 0}


def grant_indices(rows: pd.DataFrame, unit: str) -> dict[str, float]:
    """Over the shares of their export requests that the connections were granted."""
    granted, requested = (rows[f"{stage}_export_{unit}"].to_numpy() for stage in ("granted", "requested"))
    return {_GRANT_NAMES[name]: value for name, value in fairness_indices(granted, requested).items()}


def _totals(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    totals = table.groupby(keys, as_index=False).sum(numeric_only=True)
    totals["share"] = 1 - totals.curtailed_mwh / totals.available_mwh.where(totals.available_mwh > 0)
    return totals


def _revenues(results: Results) -> pd.DataFrame:
    assets, hours = results.assets, results.settings["step_minutes"] / 60
    assets = assets.loc[~assets.kind.isin(["load", "passive"]) & (assets.party != DSO), ["agent", "asset", "bus"]]
    prices = results.days("prices", ["time", "market", "location", "price"])
    upstream = pd.concat(day[(day.market == "real_time") & (day.location == "upstream")] for day in prices)
    price = upstream.groupby("time").price.last()
    costs = results.costs.merge(assets)
    parts = [costs[_KEYS].assign(injected_mwh=0.0, net_revenue=-costs.cost)]
    for day in results.days("meter", ["time", "agent", "asset", "p_mw"]):
        rows = day.merge(assets)
        energy_mwh = rows.p_mw * hours
        values = {"injected_mwh": energy_mwh, "net_revenue": energy_mwh * price.reindex(rows.time).to_numpy()}
        parts.append(rows[_KEYS].assign(time=rows.time.min(), **values).groupby(_KEYS, as_index=False).sum())
    return pd.concat(parts)


def _in_force(results: Results) -> Iterator[pd.DataFrame]:
    for day in results.days("envelopes"):
        if len(day):
            day = day.sort_values("issued", kind="stable").drop_duplicates(_KEYS, keep="last")
            yield day.assign(
                granted_export_mw=np.minimum(day.export_mw, day.requested_export_mw),
                granted_import_mw=np.minimum(day.import_mw, day.requested_import_mw),
            )


def _excesses(results: Results) -> Iterator[tuple[str, pd.DataFrame]]:
    """The columns `time, element, excess`, with the unit. An excess within the tolerance counts as none."""
    limits = results.settings["network"]
    own = results.table("limits").set_index("element") if "limits" in results.table_names() else None

    def limit(key: str, side: str, elements: pd.Series, prefix: str = "") -> pd.Series | float:
        return limits[key] if own is None else (prefix + elements.astype(str)).map(own[side]).fillna(limits[key])

    for day in results.days("buses"):
        lowest, highest = limit("vmin_pu", "lowest", day.bus, "bus_"), limit("vmax_pu", "highest", day.bus, "bus_")
        excess = np.maximum(day.vm_pu - highest, lowest - day.vm_pu)
        element = day.bus_name + "." + day.phase.astype(str) if "phase" in day else day.bus
        yield "pu", day[["time"]].assign(element=element, excess=excess.where(excess > _VOLTAGE_TOLERANCE_PU, 0.0))
    for day in results.days("branches"):
        excess = day.loading_percent - limit("max_loading_percent", "highest", day.branch)
        excess = excess.where(excess > _LOADING_TOLERANCE_PERCENT, 0.0)
        yield "percent", day[["time"]].assign(element=day.branch, excess=excess)
