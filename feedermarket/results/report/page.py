"""A run's report."""

import json
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment
from plotly.offline import get_plotlyjs

from feedermarket.results.folder import Results
from feedermarket.results.headline import headline
from feedermarket.results.report.figures import FIGURES


def write_report(results: Results) -> Path:
    notes = [results.settings["description"], *(f"Warning: {warning}." for warning in results.summary["warnings"])]
    if results.summary["synthetic_prices"]:
        notes.append("The prices are synthetic.")
    figures = {heading: make(results) for heading, make in FIGURES.items()}
    return write_page(results.folder / "report.html", results.summary["scenario"], notes, headline(results), figures)


def write_page(
    path: Path, title: str, notes: Sequence[str], rows: Sequence[Sequence[str]], figures: Mapping[str, Any]
) -> Path:
    template = Environment(autoescape=True).from_string((files(__package__) / "page.html").read_text("utf-8"))
    drawn = [
        (heading, json.loads(figure.to_json()) | {"config": {"responsive": True, "displaylogo": False}})
        for heading, figure in figures.items()
        if figure.data
    ]
    path.write_text(
        template.render(title=title, notes=notes, rows=rows, figures=drawn, plotly_js=get_plotlyjs()), "utf-8"
    )
    return path
