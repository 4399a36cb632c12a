"""Write the networks of the examples `regulation` and `energy_and_reserve`.

python tools/make_reserve_networks.py
"""

import json
from pathlib import Path

import pandapower as pp
import pandapower.networks

EXAMPLES = Path(__file__).parents[1] / "feedermarket" / "scenarios" / "examples"

# From the data set of Oladimeji and others (2025): from, to, r and x, per unit on 100 MVA.
SEVEN_BUS_LINES = [
    (1, 4, 0.012, 0.05),
    (4, 3, 0.012, 0.0721),
    (4, 6, 0.012, 0.0721),
    (4, 2, 0.012, 0.0721),
    (4, 5, 0.01, 0.05),
    (5, 6, 0.01, 0.03),
    (2, 5, 0.016, 0.048),
    (5, 7, 0.012, 0.0721),
]


def seven_buses():
    """The voltage, the ratings and the load at bus 4 are stand-ins."""
    net, volts_kv = pp.create_empty_network(sn_mva=100), 132.0
    pp.create_buses(net, 7, volts_kv, index=list(range(1, 8)))
    pp.create_ext_grid(net, 1)
    pp.create_load(net, 4, p_mw=20, q_mvar=4)
    ohms = volts_kv**2 / 100
    for start, end, r_pu, x_pu in SEVEN_BUS_LINES:
        pp.create_line_from_parameters(net, start, end, 1.0, r_pu * ohms, x_pu * ohms, 0.0, max_i_ka=0.44)
    return net


def thirty_three_buses():
    """The lines of Baran and Wu (1989) at 30 kV, a stand-in that carries twice their load and 2,000 vehicles."""
    net = pandapower.networks.case33bw()
    net.bus["vn_kv"] = 30.0
    net.load, net.poly_cost = net.load.iloc[:0], net.poly_cost.iloc[:0]
    return net


def write(net, example):
    """Empty tables and the library of standard types are left out, since pandapower fills them in."""
    document = json.loads(pp.to_json(net))
    unused = {name for name, table in net.items() if getattr(table, "empty", False)} | {"std_types"}
    document["_object"] = {name: value for name, value in document["_object"].items() if name not in unused}
    (EXAMPLES / example / "network.json").write_text(json.dumps(document, indent=1) + "\n")


if __name__ == "__main__":
    write(seven_buses(), "regulation")
    write(thirty_three_buses(), "energy_and_reserve")
