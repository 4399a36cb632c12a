from pathlib import Path
from typing import Annotated

import typer

import feedermarket
from feedermarket.cli.app import app


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of results.")]) -> None:
    """Write the report again from the tables."""
    from feedermarket.results.report.page import write_report

    print(write_report(feedermarket.read_results(folder)))
