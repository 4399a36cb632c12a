"""A pandapower network with asymmetric loads as a circuit of three phases, from pandapower's own sequence networks.

It needs zero-sequence data for its lines, transformers and grid connections. A customer has its load's name if every
load has a different one, and is otherwise `asymmetric_load_3` or `load_3`. Its phases are those on which it has power.
"""

import copy
import warnings
from typing import Any

import numpy as np
import pandas as pd

from feedermarket.core.arrays import Array
from feedermarket.core.errors import InputError
from feedermarket.grid.unbalanced.circuit import EARTH, NEGLIGIBLE_CHARGING, Circuit, Device, Element, Source

_DEVICES = {"asymmetric_load": "load", "load": "load", "asymmetric_sgen": "sgen", "sgen": "sgen", "storage": "storage"}
_NOT_MODELLED = (
    *("gen", "trafo3w", "impedance", "ward", "xward", "motor"),
    *("dcline", "line_dc", "svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar"),
)
_UNUSED_LIMITS = (
    *(("bus", "min_vm_pu"), ("bus", "max_vm_pu"), ("switch", "in_ka")),
    *(("line", "max_loading_percent"), ("trafo", "max_loading_percent")),
)
_TO_PHASES = np.exp(-2j * np.pi / 3 * np.outer(np.arange(3), np.arange(3)))
"""By phase and sequence: zero, positive, negative."""
_STIFF_VA = 1e14
"""pandapower holds the positive sequence at a grid connection, which is a source of this short-circuit power."""


def to_circuit(net: Any, origin: str) -> Circuit:
    from pandapower.pypower import idx_bus

    solved = _solved_without_load(net, origin)
    cases = [_energized(solved[f"_ppc{sequence}"]) for sequence in range(3)]
    case, lookups = cases[1], solved._pd2ppc_lookups
    count, base_va = len(case["bus"]), 1e6 * float(case["baseMVA"])
    volts = 1e3 * case["bus"][:, idx_bus.BASE_KV].real / np.sqrt(3)
    nodes = {int(bus): int(lookups["bus"][bus]) for bus in net.bus.index[net.bus.in_service]}
    nodes = {bus: node for bus, node in nodes.items() if 0 <= node < count}
    first_buses = {node: bus for bus, node in reversed(nodes.items())}
    elements, shunts_pu = _branches(net, cases, lookups["branch"], volts, base_va)
    grids = net.ext_grid[net.ext_grid.in_service & net.ext_grid.bus.isin(list(nodes))].drop_duplicates("bus")
    sources = []
    for index, grid in grids.iterrows():
        node = nodes[grid.bus]
        own_pu = np.array([shunts_pu[0, node], _STIFF_VA / 3 / base_va, shunts_pu[2, node]])
        shunts_pu[[0, 2], node] = 0
        element = _shunt(f"ext_grid_{index}", node, own_pu * base_va / volts[node] ** 2)
        held_volts = volts[node] * grid.vm_pu * np.exp(1j * np.radians(grid.va_degree)) * _TO_PHASES[:, 1]
        sources.append(Source(element, element.admittance @ held_volts))
    elements += [
        _shunt(f"shunt_{node}", node, shunts_pu[:, node] * base_va / volts[node] ** 2)
        for node in np.flatnonzero(shunts_pu.any(0)).tolist()
    ]
    notes = [
        f"{origin}: `{table}.{column}` is not used as a limit on an unbalanced network"
        for table, column in _UNUSED_LIMITS
        if column in net[table] and net[table][column].notna().any()
    ]
    return Circuit(
        origin=origin,
        bus_names=tuple(str(first_buses.get(node, f"open_end_{node}")) for node in range(count)),
        conductor_buses=np.arange(count).repeat(3),
        conductor_phases=np.tile([1, 2, 3], count),
        elements=tuple(elements),
        sources=tuple(sources),
        devices=_devices(net, nodes, volts, origin, notes),
        voltage_levels=tuple(np.unique(volts).tolist()),
        other_bus_names={str(bus): node for bus, node in nodes.items() if first_buses[node] != bus},
        notes=tuple(notes),
        net=net,
    )


def _solved_without_load(net: Any, origin: str) -> Any:
    import pandapower

    for element in _NOT_MODELLED:
        if element in net and len(net[element]) and net[element].in_service.any():
            raise InputError(f"{origin}: has asymmetric loads, and a `{element}`, which is not modelled with them")
    unloaded = copy.deepcopy(net)
    for element in _DEVICES:
        unloaded[element]["in_service"] = False
    try:
        with warnings.catch_warnings(action="ignore"):
            pandapower.runpp_3ph(unloaded, numba=False)
        if not np.isfinite(unloaded.res_bus_3ph.vm_a_pu).any():
            raise ValueError("some of its data is empty")
    except Exception as error:  # pandapower raises whatever its parts do
        cause = " ".join(str(error).split())
        raise InputError(
            f"{origin}: has asymmetric loads, so it needs the zero-sequence data of pandapower's `runpp_3ph` for its "
            f"lines, transformers and grid connections: {cause}"
        ) from None
    return unloaded


def _energized(case: Any) -> dict[str, Any]:
    """pandapower puts the nodes that are cut off last."""
    from pandapower.pypower import idx_bus

    is_on, nodes = case["internal"]["branch_is"], case["bus"]
    nodes = nodes[nodes[:, idx_bus.BUS_TYPE] != idx_bus.NONE]
    return {"baseMVA": case["baseMVA"], "bus": nodes, "branch": case["branch"][is_on], "branch_is": is_on}


def _in_phases(by_sequence: Array) -> Array:
    """From admittances by sequence, end and end to one matrix over the ends' phases."""
    ends = by_sequence.shape[-1]
    phases: Array = np.einsum("ps,sab,qs->apbq", _TO_PHASES, by_sequence, _TO_PHASES.conj() / 3)
    return phases.reshape(3 * ends, 3 * ends)


def _shunt(name: str, node: int, siemens: Array) -> Element:
    return Element(name, (node,), 3 * node + np.arange(3), _in_phases(siemens.reshape(3, 1, 1)))


def _branches(
    net: Any, cases: list[Any], spans: dict[str, tuple[int, int]], volts: Array, base_va: float
) -> tuple[list[Element], Array]:
    """Also the per-unit admittance to earth by sequence and node."""
    from pandapower.pypower import idx_brch, idx_bus
    from pandapower.pypower.makeYbus import makeYbus

    ends = cases[1]["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(int)
    each, per_unit = np.arange(len(ends)), np.zeros((len(ends), 3, 2, 2), complex)
    for sequence, case in enumerate(cases):
        for near, matrix in enumerate(makeYbus(case["baseMVA"], case["bus"], case["branch"])[1:]):
            for far in range(2):
                per_unit[:, sequence, near, far] = np.asarray(matrix.tocsr()[each, ends[:, far]]).ravel()
    shunts = np.array(
        [(case["bus"][:, idx_bus.GS] + 1j * case["bus"][:, idx_bus.BS]) / case["baseMVA"] for case in cases]
    )
    labels = [("switch_branch", place) for place in range(len(cases[1]["branch_is"]))]
    for kind in {"line", "trafo"} & set(spans):
        labels[slice(*spans[kind])] = [(kind, int(index)) for index in net[kind].index]
    lines, trafos = net.line, net.trafo
    line_amps = (1e3 * lines.max_i_ka * lines.df * lines.parallel).to_numpy(float)
    trafo_mva = (trafos.sn_mva * trafos.df * trafos.parallel).to_numpy(float)
    trafo_amps = 1e3 * trafo_mva[:, None] / (np.sqrt(3) * trafos[["vn_hv_kv", "vn_lv_kv"]].to_numpy(float))
    amps = {("line", index): (each, each) for index, each in zip(lines.index, line_amps, strict=True)}
    amps |= {("trafo", index): tuple(each) for index, each in zip(trafos.index, trafo_amps, strict=True)}
    elements, lengths_km = [], lines.length_km.to_dict()
    for place, nodes, own_pu in zip(np.flatnonzero(cases[1]["branch_is"]), ends, per_unit, strict=True):
        (kind, index), conductors = labels[place], (3 * nodes[:, None] + np.arange(3)).ravel()
        admittance, by_end = (
            _in_phases(own_pu * base_va / np.outer(*[volts[nodes]] * 2)),
            amps.get((kind, index), (0, 0)),
        )
        charging_amps = np.abs(admittance[:3, :3] + admittance[:3, 3:]).sum(1).max() * volts[nodes[0]]
        pins = range(6 if kind == "trafo" or charging_amps > NEGLIGIBLE_CHARGING * by_end[0] else 3)
        rated_amps = {pin: float(by_end[pin // 3]) for pin in pins if 0 < by_end[pin // 3] < np.inf}
        paths = tuple(zip(conductors[:3].tolist(), conductors[3:].tolist(), strict=True))
        name, length_km = f"{kind}_{index}", lengths_km[index] if kind == "line" else 0.0
        elements.append(
            Element(name, tuple(nodes.tolist()), conductors, admittance, paths, rated_amps, length_km, index)
        )
    return elements, shunts


def _devices(net: Any, nodes: dict[int, int], volts: Array, origin: str, notes: list[str]) -> tuple[Device, ...]:
    """A customer has the load's name if all have one of their own, and only the phases on which it has power."""
    names = pd.concat([net[table]["name"][net[table].in_service] for table in ("asymmetric_load", "load")])
    has_names = names.notna().all() and names.astype(str).str.lower().is_unique
    devices = []
    for table, element in _DEVICES.items():
        for index, row in net[table][net[table].in_service].iterrows():
            if row.bus not in nodes:
                notes.append(f"{origin}: {table} {index} is cut off from the grid, and is left out")
                continue
            if np.nan_to_num(row.filter(like="const_").to_numpy(float)).any():
                notes.append(f"{origin}: {table} {index} depends on voltage, but is run at constant power")
            parts = [f"{phase}_" for phase in "abc"] if table.startswith("asymmetric") else [""] * 3
            power_mva = np.array([complex(row[f"p_{part}mw"], np.nan_to_num(row[f"q_{part}mvar"])) for part in parts])
            power_mva *= row.scaling * (1 if element == "sgen" else -1) / (1 if parts[0] else 3)
            if not np.isfinite(power_mva).all():
                raise InputError(f"{origin}: {table} {index} has no power or no `scaling`")
            node, is_delta = nodes[row.bus], row.get("type") == "delta"
            phases = np.flatnonzero(power_mva) if power_mva.any() else np.arange(3)
            legs = tuple((3 * node + k, 3 * node + (k + 1) % 3 if is_delta else EARTH) for k in phases.tolist())
            name = str(row["name"]).lower() if has_names and element == "load" else f"{table}_{index}"
            devices.append(
                Device(name, element, node, legs, power_mva[phases], volts[node] * (3**0.5 if is_delta else 1))
            )
    return tuple(devices)
