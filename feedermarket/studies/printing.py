"""The figures and tables of any folder that has a report, as files for a paper."""

import warnings
from collections.abc import Sequence
from pathlib import Path

from feedermarket.core.errors import InputError, RunWarning, suggest
from feedermarket.results.folder import read_results
from feedermarket.results.printing import files
from feedermarket.results.report.document import Page
from feedermarket.results.report.page import run_page
from feedermarket.simulation.runner import Progress
from feedermarket.studies.papers.reproduction import is_reproduction, read_reproduction
from feedermarket.studies.report import study_page
from feedermarket.studies.responses.study import MARKER, stored_page
from feedermarket.studies.study import is_study, read_study


def write_figures(
    folder: str | Path,
    out: str | Path | None = None,
    *,
    format: str = "pdf",
    only: str | Sequence[str] = (),
    width_cm: float = files.USUAL_WIDTH_CM,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> list[Path]:
    """Write the figures of a run, a study or a reproduced paper as `pdf`, `svg` or `png`, and its tables as LaTeX.

    The format `tex` writes the tables alone, and needs no browser. `out` is by default `figures` inside the folder.
    """
    if format not in files.FORMATS:
        raise InputError(f"unknown format '{format}'; {suggest(format, files.FORMATS)}")
    if not files.LEAST_WIDTH_CM <= width_cm <= files.MOST_WIDTH_CM:
        span = f"{files.LEAST_WIDTH_CM:g} to {files.MOST_WIDTH_CM:g}"
        raise InputError(f"width: must be from {span} centimetres, and is {width_cm:g}")
    page, names = page_in(Path(folder)), [only] if isinstance(only, str) else list(only)
    out = Path(folder) / "figures" if out is None else Path(out)
    written = files.write_printables(page, out, format, names, width_cm, overwrite, progress)
    for warning in page.warnings:  # the report opens with them, and a figure on its own does not show them
        warnings.warn(warning, RunWarning, stacklevel=2)
    return written


def page_in(folder: Path) -> Page:
    """The report of a folder, drawn anew from its tables."""
    if is_reproduction(folder):
        return read_reproduction(folder).page()
    if is_study(folder):
        return study_page(read_study(folder))
    if (folder / MARKER).is_file():
        return stored_page(folder)
    if not (folder / "summary.json").is_file():
        raise InputError(f"{folder}: is not the folder of a run, of a study that has a report, or of a paper")
    return run_page(read_results(folder))
