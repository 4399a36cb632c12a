from pathlib import Path
from typing import Annotated

import typer

import feedermarket
from feedermarket.cli.app import app
from feedermarket.cli.output import print_table, progress_bar


@app.command()
def figures(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run, a study or a reproduced paper.")],
    file_format: Annotated[str, typer.Option("--format", help="pdf, svg or png; or tex for the tables alone.")] = "pdf",
    out: Annotated[Path | None, typer.Option(help="The folder for the files. By default DIR/figures.")] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this figure or table, or this group of figures.")
    ] = None,
    width: Annotated[float, typer.Option(metavar="CM", help="The width on paper. Letters are 8 pt at any.")] = 16.0,
    listed: Annotated[bool, typer.Option("--list", help="Print the names, and write nothing.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")] = False,
) -> None:
    """Write a report's figures as PDF, SVG or PNG, and its tables as LaTeX, with their captions."""
    from feedermarket.results.printing.files import printables
    from feedermarket.studies.printing import page_in

    if listed:
        rows = [(each.name, each.caption.split(". ")[0]) for each in printables(page_in(folder))]
        print_table(None, rows, align=False)
        return
    with progress_bar("Drawing") as progress:
        written = feedermarket.write_figures(
            folder, out, format=file_format, only=only or (), width_cm=width, overwrite=overwrite, progress=progress
        )
    print(*written, sep="\n")
