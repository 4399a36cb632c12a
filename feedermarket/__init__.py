"""Simulate electricity markets on distribution networks.

The names below load on first use, so that importing the package stays instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from feedermarket.compat.paths import install as _install_released_paths
from feedermarket.core.garbage import rare_collections as _rare_collections

if TYPE_CHECKING:
    from feedermarket.core.errors import InputError, RunWarning
    from feedermarket.markets.book import clear_book
    from feedermarket.results.folder import Results, read_results
    from feedermarket.results.households import home_totals, who_gains
    from feedermarket.scenarios.bundled import examples
    from feedermarket.scenarios.loading import load
    from feedermarket.scenarios.schema import Scenario
    from feedermarket.simulation.model import Simulation
    from feedermarket.simulation.runner import run
    from feedermarket.studies.break_even import break_even_prices
    from feedermarket.studies.business_case import business_case
    from feedermarket.studies.comparison import compare
    from feedermarket.studies.flexibility import flexibility_maps
    from feedermarket.studies.papers.reproduction import papers, read_reproduction, reproduce
    from feedermarket.studies.printing import write_figures
    from feedermarket.studies.responses.study import best_responses
    from feedermarket.studies.scorecard import scorecard
    from feedermarket.studies.study import Study, read_study

__version__ = "0.4.0"
__all__ = [
    "InputError",
    "Results",
    "RunWarning",
    "Scenario",
    "Simulation",
    "Study",
    "best_responses",
    "break_even_prices",
    "business_case",
    "clear_book",
    "compare",
    "examples",
    "flexibility_maps",
    "home_totals",
    "load",
    "papers",
    "read_reproduction",
    "read_results",
    "read_study",
    "reproduce",
    "run",
    "scorecard",
    "who_gains",
    "write_figures",
]

_HOMES = {
    "InputError": "core.errors",
    "Results": "results.folder",
    "RunWarning": "core.errors",
    "Scenario": "scenarios.schema",
    "Simulation": "simulation.model",
    "Study": "studies.study",
    "clear_book": "markets.book",
    "best_responses": "studies.responses.study",
    "break_even_prices": "studies.break_even",
    "business_case": "studies.business_case",
    "flexibility_maps": "studies.flexibility",
    "compare": "studies.comparison",
    "examples": "scenarios.bundled",
    "home_totals": "results.households",
    "who_gains": "results.households",
    "load": "scenarios.loading",
    "read_results": "results.folder",
    "read_study": "studies.study",
    "papers": "studies.papers.reproduction",
    "read_reproduction": "studies.papers.reproduction",
    "reproduce": "studies.papers.reproduction",
    "run": "simulation.runner",
    "scorecard": "studies.scorecard",
    "write_figures": "studies.printing",
}

_install_released_paths()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'feedermarket' has no attribute {name!r}")
    with _rare_collections():
        return getattr(import_module(f"feedermarket.{_HOMES[name]}"), name)
