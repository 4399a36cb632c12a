"""A pandapower network as per-unit nodes and branches.

A bus is pandapower's. A node is an electrical point: closed switches join buses into one, and open ones add one.
"""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from feedermarket.core.arrays import Array
from feedermarket.core.errors import InputError

INJECTING = ("load", "sgen", "storage")
_NOT_MODELLED = (
    *("gen", "trafo3w", "impedance", "ward", "xward", "motor", "asymmetric_load", "asymmetric_sgen"),
    *("dcline", "line_dc", "svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar"),
)


@dataclass(frozen=True, eq=False)
class Network:
    net: Any
    """The pandapower network that this was made from."""
    base_mva: float
    buses: Array
    """The energized buses, in ascending order."""
    bus_nodes: Array
    slack_nodes: Array
    slack_voltage_pu: Array
    shunt_pu: Array
    """The admittance to earth at each node."""
    branch_names: Array
    from_nodes: Array
    to_nodes: Array
    series_impedance_pu: Array
    charging_pu: Array
    """Each branch's whole shunt admittance, half at each end."""
    ratio: Array
    """The complex turns ratio at the from end."""
    rated_current_pu: Array
    """Two rows: the from end and the to end. Infinite where a branch has no rating."""

    @property
    def node_count(self) -> int:
        return len(self.shunt_pu)

    def nodes_of(self, buses: Array) -> Array:
        places = self.buses.searchsorted(buses)
        is_unknown = self.buses.take(places, mode="clip") != buses
        if np.count_nonzero(is_unknown):
            bus = np.asarray(buses)[is_unknown].min()
            cause = "is cut off from the grid" if bus in self.net.bus.index else "is not in the network"
            raise InputError(f"bus {bus} {cause}")
        nodes: Array = self.bus_nodes[places]
        return nodes

    def at_nodes(self, nodes: Array, power_mva: Array) -> Array:
        """Sum complex injections by node."""
        total = np.zeros(self.node_count, complex)
        np.add.at(total, nodes, power_mva)
        return total

    def customers(self) -> pd.DataFrame:
        """The network's own loads, static generators and storage on energized buses, with injection positive."""
        tables = []
        for element in INJECTING:
            rows = self.net[element]
            rows = rows[rows.in_service & rows.bus.isin(self.buses)]
            sign = 1 if element == "sgen" else -1
            power_mva = sign * rows.scaling * (rows.p_mw + 1j * rows.q_mvar.fillna(0.0))
            tables.append(
                pd.DataFrame({"element": element, "bus": rows.bus.astype(int), "power_mva": power_mva.astype(complex)})
            )
        return pd.concat(tables)

    def own_injection_mva(self) -> Array:
        """What the network's own customers inject at each node."""
        customers = self.customers()
        return self.at_nodes(self.nodes_of(customers.bus.to_numpy()), customers.power_mva.to_numpy())


def from_pandapower(net: Any) -> Network:
    """Take pandapower's own per-unit branches, so that both describe exactly the same circuit."""
    import pandapower
    from pandapower.pypower import idx_brch as branch_column
    from pandapower.pypower import idx_bus as bus_column

    _refuse_unmodelled(net)
    unloaded = copy.deepcopy(net)
    for element in INJECTING:
        unloaded[element]["in_service"] = False
    try:
        pandapower.runpp(unloaded, numba=False, calculate_voltage_angles=True)
    except Exception as error:  # pandapower raises whatever its parts do
        raise InputError(f"the network has no power flow even without load: {error}") from error
    case, lookups = unloaded._ppc["internal"], unloaded._pd2ppc_lookups
    if "branch" not in case or not len(case["branch"]):
        raise InputError("the network has no energized line or transformer")
    nodes, branches, base_mva = case["bus"].real, case["branch"].real, float(case["baseMVA"])
    ends = branches[:, [branch_column.F_BUS, branch_column.T_BUS]].astype(int).T
    names, rated_ka = _branch_ratings(net, lookups["branch"], len(case["branch_is"]))
    buses = np.sort(unloaded.res_bus.index[unloaded.res_bus.vm_pu.notna()].to_numpy(int))
    tap = np.where(branches[:, branch_column.TAP] == 0, 1.0, branches[:, branch_column.TAP])
    return Network(
        net=net,
        base_mva=base_mva,
        buses=buses,
        bus_nodes=lookups["bus"][buses],
        slack_nodes=np.asarray(case["ref"]),
        slack_voltage_pu=case["V"][case["ref"]],
        shunt_pu=(nodes[:, bus_column.GS] + 1j * nodes[:, bus_column.BS]) / base_mva,
        branch_names=names[case["branch_is"]],
        from_nodes=ends[0],
        to_nodes=ends[1],
        series_impedance_pu=branches[:, branch_column.BR_R] + 1j * branches[:, branch_column.BR_X],
        charging_pu=branches[:, branch_column.BR_G] + 1j * branches[:, branch_column.BR_B],
        ratio=tap * np.exp(1j * np.radians(branches[:, branch_column.SHIFT])),
        rated_current_pu=rated_ka[:, case["branch_is"]] * np.sqrt(3) * nodes[ends, bus_column.BASE_KV] / base_mva,
    )


def _branch_ratings(net: Any, spans: dict[str, tuple[int, int]], count: int) -> tuple[Array, Array]:
    names = np.array([f"switch_branch_{index}" for index in range(count)], object)
    rated_ka = np.full((2, count), np.inf)
    for element in {"line", "trafo"} & set(spans):
        rows, where = net[element], slice(*spans[element])
        names[where] = [f"{element}_{index}" for index in rows.index]
        if element == "line":
            rated_ka[:, where] = (rows.max_i_ka * rows.df * rows.parallel).to_numpy(float)
        else:
            rating_mva = (rows.sn_mva * rows.df * rows.parallel).to_numpy(float)
            rated_ka[:, where] = rating_mva / (np.sqrt(3) * rows[["vn_hv_kv", "vn_lv_kv"]].to_numpy(float).T)
    return names, np.where(rated_ka > 0, rated_ka, np.inf)


def _refuse_unmodelled(net: Any) -> None:
    problems = [
        f"the network has a `{element}` in service (index {net[element].index[net[element].in_service][0]}), "
        "an element that is not modelled"
        for element in _NOT_MODELLED
        if element in net and len(net[element]) and net[element].in_service.any()
    ]
    depends_on_voltage = net.load.filter(like="const_").fillna(0).ne(0).any(axis=1) & net.load.in_service
    if depends_on_voltage.any():
        problems.append(f"load {net.load.index[depends_on_voltage][0]} depends on voltage, which is not modelled")
    for element in INJECTING:
        blank = net[element][["p_mw", "scaling"]].isna().any(axis=1) & net[element].in_service
        if blank.any():
            problems.append(f"{element} {net[element].index[blank][0]} has no `p_mw` or no `scaling`")
    if not net.ext_grid.in_service.any():
        problems.append("the network has no `ext_grid` in service")
    if problems:
        raise InputError(*problems)
