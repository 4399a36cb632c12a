"""A MATPOWER case as a pandapower network of exactly the same circuit.

The case is a `.m` or a `.mat` file. Buses keep the case's own numbers, and a line's index is its row in `mpc.branch`,
counted from 0. A branch below 1e-8 pu becomes a closed switch.
"""

import io
import struct
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from feedermarket.core import ceilings
from feedermarket.core.errors import InputError
from feedermarket.grid.io.matpower_script import MATRICES

_NEEDED_COLUMNS = {
    "bus": "number type p_mw q_mvar g_mw b_mvar area vm_pu va_degree kv",
    "gen": "bus p_mw q_mvar q_max q_min vm_pu base_mva status",
    "branch": "start end r_pu x_pu b_pu rating_mva rating_b rating_c ratio shift_degree status",
}
_PV, _REFERENCE, _ISOLATED = 2, 3, 4
_LOWEST_VOLTAGE = 12
"""Its column in `mpc.bus`, which follows that of the highest."""
_UNRATED = 99999.0
"""pandapower's own stand-in for no rating."""
_NO_IMPEDANCE_PU = 1e-8
"""Cases write a closed switch as a tiny reactance, on which a power flow would not converge."""
_COMPRESSED_ELEMENT = 15


def read_mat(content: bytes, origin: str) -> dict[str, Any]:
    """The one struct that holds a case, or the matrices saved one by one."""
    from scipy.io import loadmat

    try:
        _check_unpacked_size(content, origin)
        saved = loadmat(io.BytesIO(content), simplify_cells=True)
    except InputError:
        raise
    except NotImplementedError:
        raise InputError(f"{origin}: is in MATLAB's format 7.3; save it with -v7") from None
    except Exception as error:  # SciPy raises whatever its parts do
        raise InputError(f"{origin}: is a damaged MATLAB file: {error}") from error
    cases = {name: item for name, item in saved.items() if isinstance(item, dict) and "bus" in item}
    if len(cases) > 1:
        raise InputError(f"{origin}: holds several cases ({', '.join(cases)}); save one alone")
    case = next(iter(cases.values()), saved)
    try:
        matrices = {name: np.atleast_2d(np.array(case[name], float)) for name in MATRICES if name in case}
        return matrices | ({"baseMVA": float(case["baseMVA"])} if "baseMVA" in case else {})
    except (TypeError, ValueError):
        raise InputError(f"{origin}: its case holds something other than numbers") from None


def _check_unpacked_size(content: bytes, origin: str) -> None:
    place, size, order = 128, 0, "<" if content[126:128] == b"IM" else ">"
    while place + 8 <= len(content):
        kind, length = struct.unpack_from(f"{order}II", content, place)
        rest, stream = content[place + 8 : place + 8 + length], zlib.decompressobj()
        while kind == _COMPRESSED_ELEMENT and rest and not stream.eof:
            size += len(stream.decompress(rest, 1 << 22))
            rest = stream.unconsumed_tail
            ceilings.refuse_above(ceilings.UNPACKED_BYTES, size, origin, "bytes when unpacked")
        place += 8 + length


def to_pandapower(case: Mapping[str, Any], origin: str) -> Any:
    import pandapower

    buses, generators, branches = _tables(case, origin)
    net = pandapower.create_empty_network(sn_mva=case["baseMVA"])
    buses = buses.set_index(buses.number.astype(int)).assign(kv=lambda rows: rows.kv.where(rows.kv > 0, 1.0))
    pandapower.create_buses(
        net, len(buses), buses.kv.to_numpy(), buses.index.to_numpy(), in_service=(buses.type != _ISOLATED).to_numpy()
    )
    if case["bus"].shape[1] > _LOWEST_VOLTAGE:
        net.bus["max_vm_pu"], net.bus["min_vm_pu"] = (
            pd.Series(case["bus"][:, place], buses.index) for place in (_LOWEST_VOLTAGE - 1, _LOWEST_VOLTAGE)
        )
    loads = buses[(buses.p_mw != 0) | (buses.q_mvar != 0)]
    if len(loads):
        pandapower.create_loads(net, loads.index, loads.p_mw.to_numpy(), loads.q_mvar.to_numpy())
    for bus in buses[(buses.g_mw != 0) | (buses.b_mvar != 0)].itertuples():
        pandapower.create_shunt(net, bus.Index, -bus.b_mvar, bus.g_mw)
    _add_generators(net, buses, generators[generators.status > 0], origin)
    _add_branches(net, buses, branches)
    return net


def _tables(case: Mapping[str, Any], origin: str) -> list[pd.DataFrame]:
    tables = []
    for name, columns in _NEEDED_COLUMNS.items():
        names = columns.split()
        if name not in case or case[name].shape[1] < len(names):
            raise InputError(f"{origin}: a MATPOWER case needs `mpc.{name}`, with at least {len(names)} columns")
        table = pd.DataFrame(case[name][:, : len(names)], columns=names)
        blank = ~np.isfinite(
            table.drop(columns=["q_max", "q_min", "base_mva"], errors="ignore").filter(regex="^(?!rat.ng)")
        )
        if blank.any(axis=None):
            raise InputError(f"{origin}: row {blank.any(axis=1).argmax() + 1} of `mpc.{name}` has NaN or Inf")
        tables.append(table)
    buses, generators, branches = tables
    if not 0 < case.get("baseMVA", 0) < np.inf:
        raise InputError(f"{origin}: a MATPOWER case needs `mpc.baseMVA`, above zero")
    if "dcline" in case and case["dcline"][:, 2:3].any():
        raise InputError(f"{origin}: has a `dcline` in service, an element that is not modelled")
    odd = buses.number.duplicated() | (buses.number % 1 != 0) | (buses.number < 0)
    if odd.any():
        raise InputError(f"{origin}: bus {buses.number[odd].iloc[0]:g} appears twice, or is not a whole number")
    for name, numbers in (("gen", generators.bus), ("branch", branches.start), ("branch", branches.end)):
        unknown = numbers[~numbers.isin(buses.number)]
        if len(unknown):
            raise InputError(f"{origin}: row {unknown.index[0] + 1} of `mpc.{name}` names no bus: {unknown.iloc[0]:g}")
    return tables


def _add_generators(net: Any, buses: pd.DataFrame, generators: pd.DataFrame, origin: str) -> None:
    import pandapower

    kinds = buses.type[generators.bus.astype(int)].to_numpy()
    if not (kinds == _REFERENCE).any():
        raise InputError(f"{origin}: has no generator in service at a reference bus (type 3)")
    for row in generators[kinds == _REFERENCE].drop_duplicates("bus").itertuples():
        pandapower.create_ext_grid(net, int(row.bus), row.vm_pu, buses.va_degree[int(row.bus)])
    holding = generators[kinds == _PV]
    for row in holding.assign(vm_pu=holding.groupby("bus").vm_pu.transform("last")).itertuples():
        least, most = (mvar if np.isfinite(mvar) else np.nan for mvar in (row.q_min, row.q_max))
        pandapower.create_gen(net, int(row.bus), row.p_mw, row.vm_pu, min_q_mvar=least, max_q_mvar=most)
    for row in generators[(kinds != _REFERENCE) & (kinds != _PV)].itertuples():
        pandapower.create_sgen(net, int(row.bus), row.p_mw, row.q_mvar)


def _add_branches(net: Any, buses: pd.DataFrame, branches: pd.DataFrame) -> None:
    """A branch is an ideal ratio at its start, and then a π section. Its index is its row's, counted from 0."""
    import pandapower

    rows = branches.astype({"start": int, "end": int}).assign(ratio=branches.ratio.where(branches.ratio != 0, 1.0))
    rows = rows.assign(start_kv=buses.kv[rows.start].to_numpy(), end_kv=buses.kv[rows.end].to_numpy())
    rows["rated"] = (rows.rating_mva > 0) & np.isfinite(rows.rating_mva)
    transforms = (rows.ratio != 1) | (rows.shift_degree != 0) | (rows.start_kv != rows.end_kv)
    joins = ~transforms & (np.hypot(rows.r_pu, rows.x_pu) < _NO_IMPEDANCE_PU) & (rows.b_pu == 0)
    for row in rows[joins].itertuples():
        pandapower.create_switch(net, row.start, row.end, "b", closed=row.status > 0)
    if len(lines := rows[~transforms & ~joins]):
        base_ohm = lines.end_kv**2 / net.sn_mva
        pandapower.create_lines_from_parameters(
            net,
            lines.start.to_numpy(),
            lines.end.to_numpy(),
            length_km=1.0,
            r_ohm_per_km=(lines.r_pu * base_ohm).to_numpy(),
            x_ohm_per_km=(lines.x_pu * base_ohm).to_numpy(),
            c_nf_per_km=(1e9 * lines.b_pu / base_ohm / (2 * np.pi * net.f_hz)).to_numpy(),
            max_i_ka=np.where(lines.rated, lines.rating_mva / (np.sqrt(3) * lines.end_kv), _UNRATED),
            in_service=(lines.status > 0).to_numpy(),
            index=lines.index.to_numpy(),
        )
    for row in rows[transforms].itertuples():
        rating_mva = row.rating_mva if row.rated else _UNRATED
        percent = 100 * rating_mva / net.sn_mva
        pandapower.create_transformer_from_parameters(
            net,
            row.start,
            row.end,
            sn_mva=rating_mva,
            vn_hv_kv=row.start_kv * row.ratio,
            vn_lv_kv=row.end_kv,
            vkr_percent=row.r_pu * percent,
            vk_percent=np.copysign(np.hypot(row.r_pu, row.x_pu), row.x_pu) * percent,
            pfe_kw=0.0,
            i0_percent=0.0,
            shift_degree=row.shift_degree,
            in_service=row.status > 0,
            index=row.Index,
        )
        if row.b_pu and row.status > 0:  # pandapower's transformers cannot be capacitive
            pandapower.create_shunt(net, row.start, -row.b_pu / 2 * net.sn_mva / row.ratio**2)
            pandapower.create_shunt(net, row.end, -row.b_pu / 2 * net.sn_mva)
