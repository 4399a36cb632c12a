"""Sets of reserve products. Fixed needs, upstream prices and shortfall prices are stand-ins for a study to replace."""

from typing import Any


def _product(
    name: str, direction: str, response_seconds: float, duration_minutes: float, **keys: Any
) -> dict[str, Any]:
    timing = {"response_seconds": response_seconds, "duration_minutes": duration_minutes}
    return {"name": name, "direction": direction, **timing, **keys}


PRESETS: dict[str, dict[str, Any]] = {
    # Soares and others (2017). Needs and prices are theirs; they state no response times.
    "one_down_three_up": {
        "products": [
            _product("down", "down", 300, 60, need_load_share=0.05, upstream_price=115),
            _product("up_1", "up", 300, 60, need_load_share=0.05, upstream_price=115),
            _product("up_2", "up", 600, 60, need_load_share=0.07, upstream_price=126),
            _product("up_3", "up", 1800, 60, need_load_share=0.07, upstream_price=136),
        ],
        "repeat_minutes": 60,
        "repeat_lead_minutes": 60,
    },
    # Automatic frequency restoration reserve, fully there within five minutes.
    "afrr": {
        "products": [
            _product(f"afrr_{direction}", direction, 300, 15, need_mw=1.0, upstream_price=15, regulates=True)
            for direction in ("up", "down")
        ],
    },
    # Australia's six contingency services, each kept up until the next takes over, and bought every five minutes.
    "contingency": {
        "products": [
            _product(f"{verb}_{speed}", direction, seconds, minutes, need_mw=100.0, upstream_price=5)
            | {"shares_headroom": True, "shortfall_price": 17_500}
            for verb, direction in (("raise", "up"), ("lower", "down"))
            for speed, seconds, minutes in (("fast", 6, 1), ("slow", 60, 5), ("delayed", 300, 10))
        ],
        "gate": None,
        "repeat_minutes": 5,
        "activation_share": 0.0,
    },
}
