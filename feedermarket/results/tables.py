"""The tables that every run has, even when they are empty. A run may have further tables and columns."""

import pandas as pd

FORMAT = 1
_TIME, _TEXT, _WHOLE, _NUMBER = "datetime64[ns, UTC]", "string", "int64", "float64"


def _table(text: str = "", whole: str = "", numbers: str = "", times: str = "time") -> dict[str, str]:
    groups = ((times, _TIME), (text, _TEXT), (whole, _WHOLE), (numbers, _NUMBER))
    return {column: kind for columns, kind in groups for column in columns.split()}


TABLES = {
    "assets": _table(
        "agent party asset kind", "bus", "rating_mw capacity_mwh charge_efficiency discharge_efficiency", ""
    ),
    "meter": _table("agent asset", "bus", "p_mw q_mvar energy_mwh"),
    "interface": _table(numbers="export_mw losses_mw curtailed_mw"),
    "buses": _table(whole="bus", numbers="vm_pu"),
    "branches": _table("branch", numbers="loading_percent"),
    "taps": _table(whole="trafo position"),
    "switching": _table(whole="line") | {"in_service": "bool"},
    "envelopes": _table("agent", "bus", "export_mw import_mw requested_export_mw requested_import_mw", "time issued"),
    "prices": _table("market session location", numbers="price"),
    "trades": _table("market session agent", "minutes", "volume_mwh price"),
    "reserves": _table("product agent", numbers="held_mw price"),
    "ledger": _table("payer payee item", numbers="amount"),
    "costs": _table("agent asset item", numbers="energy_mwh cost"),
    "accounts": _table("vpp", numbers="members pooling own_assets"),
    "members": _table(
        "day vpp agent kind",
        numbers="award_mwh tracking_error_mwh internal_price wholesale_price lower_margin upper_margin "
        "payment penalty retail_payment market_value surprise_mwh error_rate error_cost expected_error_cost",
    )
    | {"in_vpp": "bool"},
    "member_periods": _table("vpp agent", numbers="award_mwh instructed_mwh meter_mwh internal_price wholesale_price"),
}


def empty_table(name: str) -> pd.DataFrame:
    return pd.DataFrame({column: pd.Series(dtype=kind) for column, kind in TABLES[name].items()})
