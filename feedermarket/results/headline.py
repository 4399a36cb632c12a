"""The few figures that sum up a run."""

from feedermarket.results.folder import Results

HEADLINE = {
    "intervals": ("Delivery intervals", "{:,.0f}"),
    "welfare": ("Welfare", "{:,.2f} {currency}"),
    "export_mwh": ("Exported", "{:,.2f} MWh"),
    "import_mwh": ("Imported", "{:,.2f} MWh"),
    "losses_mwh": ("Losses", "{:,.2f} MWh"),
    "curtailed_mwh": ("PV and wind curtailed", "{:,.2f} MWh"),
    "emergency_curtailed_mwh": ("Emergency curtailment", "{:,.2f} MWh"),
    "unserved_mwh": ("Unserved energy", "{:,.3f} MWh"),
    "tracking_error_mwh": ("Members' tracking error", "{:,.2f} MWh"),
    "min_voltage_pu": ("Lowest voltage", "{:.4f} pu"),
    "max_voltage_pu": ("Highest voltage", "{:.4f} pu"),
    "max_loading_percent": ("Highest loading", "{:.1f} %"),
    "solver_failures": ("Solver failures", "{:,.0f}"),
}


def headline(results: Results) -> list[tuple[str, str]]:
    """Labels, and values with their units."""
    metrics, currency = results.metrics, results.summary["currency"]
    return [
        (label, text.format(metrics[name], currency=currency))
        for name, (label, text) in HEADLINE.items()
        if name in metrics
    ]
