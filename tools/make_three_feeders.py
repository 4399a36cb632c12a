"""Write the stand-in networks of the example `three_feeders`: python tools/make_three_feeders.py"""

import json
from pathlib import Path

import pandapower as pp

FOLDER = Path(__file__).parents[1] / "feedermarket/scenarios/examples/three_feeders"
FEEDERS = {"A": (range(3, 19), 1.0), "C": (range(19, 23), 1.0), "B": (range(23, 34), 2.5)}
"""The buses along each feeder, and the length of its sections in km."""
OVERHEAD = {"r_ohm_per_km": 0.6, "x_ohm_per_km": 0.37, "c_nf_per_km": 0.0, "max_i_ka": 0.21}


def network(looped: bool) -> pp.pandapowerNet:
    net = pp.create_empty_network("three_feeders", add_stdtypes=False)
    for bus in range(34):
        pp.create_bus(net, 66.0 if bus < 2 else 22.0, index=bus)
    pp.create_ext_grid(net, 0, vm_pu=1.01)
    pp.create_line_from_parameters(net, 0, 1, 35.0, **OVERHEAD, name="supply")
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_min": -4, "tap_max": 4, "tap_step_percent": 1.25}
    pp.create_transformer_from_parameters(net, 1, 2, 4.0, 66, 22, 0.7, 7.0, 0, 0, **taps, tap_changer_type="Ratio")
    for name, (buses, length_km) in FEEDERS.items():
        for before, bus in zip((2, *buses), buses, strict=False):
            pp.create_line_from_parameters(net, before, bus, length_km, **OVERHEAD, name=name)
    pp.create_line_from_parameters(net, 18, 33, 2.0, **OVERHEAD, name="tie", in_service=looped)
    for bus in range(25, 34, 2):
        pp.create_sgen(net, bus, p_mw=0.25, name="uncontrolled PV")
    return net


for name in ("radial", "looped"):
    document = json.loads(pp.to_json(network(name == "looped")))
    tables = document["_object"]
    empty = [
        key for key, table in tables.items() if isinstance(table, dict) and '"data":[]' in str(table.get("_object"))
    ]
    document["_object"] = {key: table for key, table in tables.items() if key not in empty}
    (FOLDER / f"{name}.json").write_text(json.dumps(document, indent=1) + "\n")
