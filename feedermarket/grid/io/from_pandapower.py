"""A pandapower network as per-unit nodes and branches. What it states is used, warned of or refused.

- Lines, shunts, meshes and several grid connections are as in pandapower. A `gen` with `slack` is a grid connection.
- A two-winding transformer may have an uneven leakage split, and a tap changer by step or by
  `trafo_characteristic_table`.
- A three-winding transformer is three branches, such as `trafo3w_0_hv`, each with its winding's rating. Its taps stay
  where they are.
- An impedance may differ by direction, and has no rating.
- A switch between buses that has an `in_ka` or a `z_ohm` is a branch, such as `switch_3`. The `in_ka` of a switch on a
  line or a transformer limits that end, and so counts in that branch's loading.
- A load with `const_z` or `const_i` parts follows its voltage at delivery and in `powerflow`, but forecasts take it at
  1 pu. The dependence applies to that load alone, whereas pandapower applies it to everything at the bus.
- Asymmetric loads and generators without zero-sequence data have their phases summed, with a warning.
- Wards, motors, DC lines, static var compensators and other converters are refused.

A `gen`, or MATPOWER's bus type 2, holds its voltage inside `min_q_mvar` and `max_q_mvar`. Its capability curve is not
used, with a warning. At a reactive limit it lets the voltage go, and it leaves the limit again if the voltage passes
its set-point. pandapower's `enforce_q_lims` keeps it at the limit, so the two can differ, by 0.0005 pu on
`case24_ieee_rts`. `case300` and `iceland` have no solution inside their limits in either tool. Cone flow and the
`linear_ac` redispatch of regulation cannot describe such a generator, and are refused.
"""

import copy
from typing import Any

import numpy as np
import pandas as pd

from feedermarket.core.arrays import Array
from feedermarket.core.errors import InputError
from feedermarket.grid.network import INJECTING, Generators, Network, column

_NOT_MODELLED = (
    *("ward", "xward", "motor", "dcline", "line_dc"),
    *("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar"),
)
_TAP_COLUMNS = ("tap_min", "tap_max", "tap_pos", "tap_side")
_STEP_COLUMNS = ("tap_neutral", "tap_step_percent", "tap_changer_type")
"""Without any of these, pandapower ignores the position of a tap changer that has no table."""
_SWITCH_DROP_PU = 1e-7
"""A rated switch without an impedance gets this drop at its rating, so that its current is known."""
_WINDINGS = ("hv", "mv", "lv")


def from_pandapower(net: Any) -> Network:
    """Take pandapower's own per-unit branches, so that both describe exactly the same circuit."""
    from pandapower.pypower import idx_brch as branch_column
    from pandapower.pypower import idx_bus as bus_column

    net, notes = _with_phases_summed(net)
    _refuse_unmodelled(net)
    unloaded = _solved_without_load(net)
    case, lookups = unloaded._ppc["internal"], unloaded._pd2ppc_lookups
    if "branch" not in case or not len(case["branch"]):
        raise InputError("the network has no energized line or transformer")
    nodes, branches, base_mva = case["bus"].real, case["branch"].real, float(case["baseMVA"])

    def pair(real: str, imaginary: str) -> Array:
        values: Array = branches[:, getattr(branch_column, real)] + 1j * branches[:, getattr(branch_column, imaginary)]
        return values

    ends, live = branches[:, [branch_column.F_BUS, branch_column.T_BUS]].astype(int).T, case["branch_is"]
    names, rated_ka, stated_percent = _branch_ratings(unloaded, lookups["branch"], len(live))
    buses = np.sort(unloaded.res_bus.index[unloaded.res_bus.vm_pu.notna()].to_numpy(int))
    tap = np.where(branches[:, branch_column.TAP] == 0, 1.0, branches[:, branch_column.TAP])
    return Network(
        net=net,
        base_mva=base_mva,
        buses=buses,
        bus_nodes=lookups["bus"][buses],
        base_volts=1000 * nodes[:, bus_column.BASE_KV] / np.sqrt(3),
        slack_nodes=np.asarray(case["ref"]),
        start_pu=case["V"],
        shunt_pu=(nodes[:, bus_column.GS] + 1j * nodes[:, bus_column.BS]) / base_mva,
        generators=_generators(net, buses, lookups["bus"], case["ref"], base_mva),
        branch_names=names[live],
        from_nodes=ends[0],
        to_nodes=ends[1],
        series_impedance_pu=pair("BR_R", "BR_X"),
        backward_extra_pu=pair("BR_R_ASYM", "BR_X_ASYM"),
        charging_pu=pair("BR_G", "BR_B"),
        to_end_extra_pu=pair("BR_G_ASYM", "BR_B_ASYM") / 2,
        ratio=tap * np.exp(1j * np.radians(branches[:, branch_column.SHIFT])),
        rated_current_pu=rated_ka[:, live] * np.sqrt(3) * nodes[ends, bus_column.BASE_KV] / base_mva,
        stated_loading_percent=stated_percent[live],
        notes=(*notes, *_unused(net)),
    )


def energized_network(net: Any) -> Network:
    """The network of a copy with lines switched out, which this may change.

    A power flow needs a branch. So where none is left, the first lines that are out stay as stubs that carry nothing.
    """
    import pandapower

    try:
        return from_pandapower(net)
    except InputError:
        connections = _connection_buses(net)
        for line in net.line[~net.line.in_service].itertuples():
            for near, far in ((line.from_bus, line.to_bus), (line.to_bus, line.from_bus)):
                if near in connections:
                    net.line.loc[line.Index, ["in_service", "c_nf_per_km", "g_us_per_km"]] = True, 0.0, 0.0
                    pandapower.create_switch(net, far, line.Index, "l", closed=False)
        return from_pandapower(net)


def tap_ratios(net: Any, trafo: int) -> pd.Series:
    """By each position that a transformer can take: the voltage of its tapped winding, as a share of the rated one."""
    if trafo not in net.trafo.index or not net.trafo.in_service[trafo]:
        raise InputError(f"the network has no transformer {trafo} in service")
    row = net.trafo.loc[trafo]
    is_tabular = bool(column(net.trafo, "tap_dependency_table")[trafo] == 1)
    for name in _TAP_COLUMNS + _STEP_COLUMNS * (not is_tabular):
        if pd.isna(row.get(name)) or (name == "tap_step_percent" and not row[name]):
            raise InputError(f"transformer {trafo} has no tap changer, since it has no `{name}`")
    positions = np.arange(int(row.tap_min), int(row.tap_max) + 1)
    if not is_tabular:
        return pd.Series(1 + (positions - row.tap_neutral) * row.tap_step_percent / 100, positions)
    ratios = _tap_table(net, row).reindex(positions)
    if ratios.isna().any():
        raise InputError(f"transformer {trafo} has no row in `trafo_characteristic_table` for {ratios.isna().idxmax()}")
    return ratios


def _tap_table(net: Any, trafo: Any) -> pd.Series:
    table = net.get("trafo_characteristic_table")
    if table is None or not len(table) or pd.isna(trafo.id_characteristic_table):
        return pd.Series(dtype=float)
    return table[table.id_characteristic == trafo.id_characteristic_table].groupby("step").voltage_ratio.last()


def _solved_without_load(net: Any) -> Any:
    import pandapower

    unloaded = copy.deepcopy(net)
    for element in ("load", "sgen", "storage"):
        unloaded[element]["in_service"] = False
    unloaded.gen["p_mw"], switches = 0.0, unloaded.switch
    rated = (switches.et == "b") & (column(switches, "in_ka") > 0) & ~(column(switches, "z_ohm") > 0)
    if rated.any():
        phase_kv = unloaded.bus.vn_kv[switches.bus[rated]].to_numpy() / np.sqrt(3)
        switches.loc[rated, "z_ohm"] = _SWITCH_DROP_PU * phase_kv / switches.in_ka[rated]
    # Only the circuit is wanted, and one with generators may have no solution without its load.
    tolerance_mva = np.inf if net.gen.in_service.any() or rated.any() else 1e-8
    try:
        pandapower.runpp(unloaded, numba=False, calculate_voltage_angles=True, tolerance_mva=tolerance_mva)
    except Exception as error:  # pandapower raises whatever its parts do
        raise InputError(f"the network has no power flow even without load: {error}") from error
    return unloaded


def _generators(net: Any, buses: Array, node_of_bus: Array, slack_nodes: Array, base_mva: float) -> Generators:
    """Those at one node act as one. At a grid connection they have no voltage to hold."""
    rows = net.gen[net.gen.in_service & net.gen.bus.isin(buses)]
    limits = {"least": column(rows, "min_q_mvar").fillna(-np.inf), "most": column(rows, "max_q_mvar").fillna(np.inf)}
    for index in rows.index[limits["least"] > limits["most"]]:
        raise InputError(f"gen {index} has its `min_q_mvar` above its `max_q_mvar`")
    rows = rows.assign(node=node_of_bus[rows.bus.to_numpy(int)], **limits)
    by_node = rows[~rows.node.isin(slack_nodes)].groupby("node")
    least_pu, most_pu = (np.bincount(by_node.ngroup(), by_node.obj[key]) / base_mva for key in limits)
    one = by_node[["bus", "vm_pu"]].first()
    return Generators(one.index.to_numpy(int), one.bus.to_numpy(int), one.vm_pu.to_numpy(float), least_pu, most_pu)


def _branch_ratings(net: Any, spans: dict[str, tuple[int, int]], count: int) -> tuple[Array, Array, Array]:
    """Names, rated currents by end, and stated loading limits. A branch's switch rates the end at which it stands."""
    names, rated_ka, stated_percent = np.empty(count, object), np.full((2, count), np.inf), np.full(count, np.nan)
    for element, span in spans.items():
        rows, where = net[element], slice(*span)
        rows = rows[net._impedance_bb_switches] if element == "switch" else rows
        windings = [f"_{side}" for side in _WINDINGS] if element == "trafo3w" else [""]
        names[where] = [f"{element}_{index}{winding}" for winding in windings for index in rows.index]
        stated_percent[where] = np.tile(column(rows, "max_loading_percent"), len(windings))
        if element == "line":
            rated_ka[:, where] = (rows.max_i_ka * rows.df * rows.parallel).to_numpy(float)
        elif element == "switch":
            rated_ka[:, where] = column(rows, "in_ka").to_numpy()
        elif element == "trafo":
            rating_mva = (rows.sn_mva * rows.df * rows.parallel).to_numpy(float)
            rated_ka[:, where] = rating_mva / (np.sqrt(3) * rows[["vn_hv_kv", "vn_lv_kv"]].to_numpy(float).T)
        elif element == "trafo3w":  # a branch to the star point, and two from it, each rated at its outer end
            outer_ka = np.concatenate([rows[f"sn_{s}_mva"] / (np.sqrt(3) * rows[f"vn_{s}_kv"]) for s in _WINDINGS])
            rated_ka[np.repeat([0, 1, 1], len(rows)), np.arange(*span)] = outer_ka
    rated_ka = np.where(rated_ka > 0, rated_ka, np.inf)
    for switch in net.switch[(column(net.switch, "in_ka") > 0) & (net.switch.et != "b")].itertuples():
        element = {"l": "line", "t": "trafo", "t3": "trafo3w"}[switch.et]
        row, branch = net[element].loc[switch.element], spans[element][0] + net[element].index.get_loc(switch.element)
        if element == "trafo3w":
            branch += len(net.trafo3w) * [row[f"{side}_bus"] for side in _WINDINGS].index(switch.bus)
        end = int(switch.bus != row["from_bus" if element == "line" else "hv_bus"])
        rated_ka[end, branch] = min(rated_ka[end, branch], switch.in_ka)
    return names, rated_ka, np.where(stated_percent > 0, stated_percent, np.nan)


def _with_phases_summed(net: Any) -> tuple[Any, list[str]]:
    """Loads and generators that differ by phase become balanced ones, as in pandapower's own balanced power flow."""
    import pandapower

    notes = []
    for element, create in (("load", pandapower.create_loads), ("sgen", pandapower.create_sgens)):
        if len(uneven := net[name := f"asymmetric_{element}"].query("in_service")):
            net = copy.deepcopy(net)
            p_mw, q_mvar = (uneven.filter(regex=key).sum(axis=1).to_numpy() for key in ("^p_._mw$", "^q_._mvar$"))
            create(net, uneven.bus.to_numpy(), p_mw, q_mvar, scaling=uneven.scaling.to_numpy())
            net[name] = uneven.iloc[:0]
            notes.append(f"the phases of each `{name}` are summed, since the network has no zero-sequence data")
    return net, notes


def _unused(net: Any) -> list[str]:
    notes = []
    for element in ("trafo", "trafo3w"):
        rows = net[element][net[element].in_service & (column(net[element], "tap_dependency_table") != 1)]
        is_moved = (column(rows, "tap_pos") - column(rows, "tap_neutral")).abs() > 0
        for index in rows.index[is_moved & rows.reindex(columns=["tap_changer_type"]).isna().all(axis=1)][:1]:
            notes.append(f"the `tap_pos` of {element} {index} has no effect, since it has no `tap_changer_type`")
    for index in net.gen.index[net.gen.in_service & (column(net.gen, "reactive_capability_curve") == 1)][:1]:
        notes.append(f"the capability curve of gen {index} is not used; its `min_q_mvar` and `max_q_mvar` are")
    return notes


def _connection_buses(net: Any) -> set[int]:
    return {*net.ext_grid.bus[net.ext_grid.in_service], *net.gen.bus[net.gen.in_service & net.gen.slack]}


def _refuse_unmodelled(net: Any) -> None:
    problems = [
        f"the network has a `{element}` in service (index {net[element].index[net[element].in_service][0]}), "
        "an element that is not modelled"
        for element in _NOT_MODELLED
        if element in net and len(net[element]) and net[element].in_service.any()
    ]
    for element in INJECTING:
        needed = ["p_mw", "scaling", *["vm_pu"] * (element == "gen")]
        blank = net[element][needed].isna().any(axis=1) & net[element].in_service
        if blank.any():
            problems.append(f"{element} {net[element].index[blank][0]} has no `{'` or no `'.join(needed)}`")
    for element in ("trafo", "trafo3w"):
        rows = net[element][net[element].in_service & (column(net[element], "tap_dependency_table") == 1)]
        problems += [
            f"{element} {index} has no row in `trafo_characteristic_table` for its `tap_pos`"
            for index, row in rows.iterrows()
            if row.tap_pos not in _tap_table(net, row).index
        ]
    if not _connection_buses(net):
        problems.append("the network has no `ext_grid` in service")
    if problems:
        raise InputError(*problems)
