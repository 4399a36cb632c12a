"""The few figures that sum up a run, and how any metric is named and written."""

import math
from collections.abc import Container

from feedermarket.results.folder import Results
from feedermarket.results.units import units_of

HEADLINE = {
    "intervals": ("Delivery intervals", "{:,.0f}"),
    "welfare": ("Welfare", "{:z,.2f} {currency}"),
    "export_mwh": ("Exported", "{:z,.2f} MWh"),
    "import_mwh": ("Imported", "{:z,.2f} MWh"),
    "losses_mwh": ("Losses", "{:z,.2f} MWh"),
    "curtailed_mwh": ("PV and wind curtailed", "{:z,.2f} MWh"),
    "emergency_curtailed_mwh": ("Emergency curtailment", "{:z,.2f} MWh"),
    "unserved_mwh": ("Unserved energy", "{:z,.3f} MWh"),
    "tracking_error_mwh": ("Members' tracking error", "{:z,.2f} MWh"),
    "min_voltage_pu": ("Lowest voltage", "{:.4f} pu"),
    "max_voltage_pu": ("Highest voltage", "{:.4f} pu"),
    "max_loading_percent": ("Highest loading", "{:.1f} %"),
    "homes_that_lose": ("Homes that lose", "{:,.0f}"),
    "jain_index": ("Jain's fairness index", "{:.3f}"),
    "unused_export_share": ("Export grants unused while a limit bound", "{:.1%}"),
    "unused_import_share": ("Import grants unused while a limit bound", "{:.1%}"),
    "solver_failures": ("Solver failures", "{:,.0f}"),
}
_UNITS = {"mwh": "MWh", "mw": "MW", "pu": "pu", "percent": "%", "s": "s", "ms": "ms", "hours": "h", "minutes": "min"}
_FROM_0_TO_1 = frozenset({"index", "share", "score"})
_MONEY = frozenset(
    {"welfare", "cost", "balance", "cash", "gain", "margin", "value", "surplus", "savings", "revenue", "rent"}
    | {"penalty", "penalties", "transfers", "payment", "payments", "profit", "charges"}
)
_CAPITALS = frozenset({"vpp", "dmo", "dso", "tso", "ev", "dr", "pv"})


def headline(results: Results, without: Container[str] = ()) -> list[tuple[str, str]]:
    """Labels, and values with their units."""
    metrics, currency, units = results.metrics, results.summary["currency"], units_of(results)
    return [
        (label, units.relabelled(name, text).format(units.scale_of(name) * metrics[name], currency=currency))
        for name, (label, text) in HEADLINE.items()
        if name in metrics and name not in without
    ]


def describe(metric: str, currency: str) -> tuple[str, str]:
    """A metric's label and its unit, both read from its name. The unit is empty for a count, or if unknown."""
    words = metric.split("_")
    if len(words) > 1 and words[-1] in _UNITS:
        unit = _UNITS[words.pop()]
    elif words[-1] == "price":
        unit = f"{currency}/MWh"
    else:
        unit = "0 to 1" if _FROM_0_TO_1 & set(words) else currency if _MONEY & set(words) else ""
    label = " ".join(word.upper() if word in _CAPITALS else word for word in words)
    return HEADLINE[metric][0] if metric in HEADLINE else label[:1].upper() + label[1:], unit


def number(value: float, decimals: int | None = None, signed: bool = False) -> str:
    """By default with two decimals, or four below ten, or none for a whole number. A dash where there is no value."""
    if math.isnan(value):
        return "-"
    if decimals is None:
        decimals = 0 if value == round(value) else 4 if abs(value) < 10 else 2
    rounded = round(value, decimals) + 0.0  # never "-0.00"
    return f"{rounded:{'+' if signed and rounded else ''},.{decimals}f}"
