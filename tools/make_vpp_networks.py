"""Write the stand-in networks of the examples `hydrogen_vpp` and `iberian_vpp`.

The published studies give the assets' buses but no lines, so every length, impedance and rating here is made up.
"""

import math
from pathlib import Path

import pandapower as pp

EXAMPLES = Path(__file__).parents[1] / "feedermarket" / "scenarios" / "examples"
TAPS = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_min": -8, "tap_max": 8, "tap_step_percent": 1.25}


def network(buses, grid_bus, lines, transformers=()):
    """Lines are (from, to, km, MVA) at 132 kV, and transformers are (high bus, low bus, low kV, MVA, has taps)."""
    net, low_kv = pp.create_empty_network(sn_mva=100), {row[1]: row[2] for row in transformers}
    for bus in range(1, buses + 1):
        pp.create_bus(net, low_kv.get(bus, 132), index=bus)
    pp.create_ext_grid(net, grid_bus, vm_pu=1.01)
    for start, end, length_km, rating_mva in lines:
        pp.create_line_from_parameters(net, start, end, length_km, 0.12, 0.4, 9.0, rating_mva / (132 * math.sqrt(3)))
    for high, low, volts_kv, rating_mva, has_taps in transformers:
        taps = TAPS | {"tap_changer_type": "Ratio"} if has_taps else {}
        pp.create_transformer_from_parameters(net, high, low, rating_mva, 132, volts_kv, 0.4, 9.0, 0.0, 0.0, **taps)
    return net


def remote_area():
    trunk = [(1, 2, 50, 150), (2, 3, 30, 100), (3, 4, 20, 100), (2, 5, 60, 120), (5, 6, 50, 110), (6, 7, 5, 110)]
    spurs = [(5, 10, 10, 100), (6, 18, 15, 100), (18, 19, 10, 100), (3, 21, 5, 100), (4, 23, 5, 100), (5, 25, 2, 100)]
    loads = [(4, 8, 33, 45), (3, 9, 66, 35), (5, 12, 33, 35), (7, 14, 33, 85)]
    plants = [(10, 11, 33, 85), (19, 20, 33, 80), (21, 22, 22, 38), (23, 24, 22, 38), (25, 26, 22, 75)]
    machines = [(7, 13, 11, 65), (7, 15, 11, 30), (7, 16, 11, 30), (7, 17, 11, 30)]
    transformers = [(*row, True) for row in loads] + [(*row, False) for row in plants + machines]
    return network(26, 1, trunk + spurs, transformers)


def meshed_area():
    ring = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 7), (7, 8), (8, 9), (9, 10), (10, 11), (11, 12), (12, 1)]
    return network(12, 5, [(start, end, 12, 120) for start, end in (*ring, (2, 5), (5, 10))])


if __name__ == "__main__":
    pp.to_json(remote_area(), str(EXAMPLES / "hydrogen_vpp" / "network.json"))
    pp.to_json(meshed_area(), str(EXAMPLES / "iberian_vpp" / "network.json"))
