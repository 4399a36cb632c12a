"""The paper's days and strategies, and what a run's scenario says of its units and sessions."""

from typing import Any

import pandas as pd

from feedermarket.results.folder import Results

DAYS = ("clear", "cloudy")
STRATEGIES = {"no_coordination": "(a) No coordination", "default_profiles": "(b) VPP", "vpp": "(c) VPP, three profiles"}
RUNNING_MW = 1e-6
"""A unit with more output is on."""


def case_name(day: str, strategy: str) -> str:
    return f"{day}_{strategy}"


def sessions(case: Results) -> list[str]:
    return [session["name"] for session in case.settings["market"]["sessions"]]


def session_label(session: str) -> str:
    return "Day-ahead" if session == "day_ahead" else session.upper()


def units(case: Results) -> dict[str, dict[str, Any]]:
    return {asset["name"]: asset for vpp in case.settings["vpps"] for asset in vpp["assets"]}


def of_owners(case: Results, table: str) -> pd.DataFrame:
    """The rows of the VPP, or of the units where each trades by itself."""
    rows = case.table(table)
    return rows[rows.agent.isin([vpp["name"] for vpp in case.settings["vpps"]])]


def day_ahead_price(case: Results) -> pd.Series:
    """By time."""
    return case.prices.query("market == 'day_ahead'").groupby("time").price.first()
