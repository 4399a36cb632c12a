from pathlib import Path
from typing import Annotated

import typer

import feedermarket
from feedermarket.cli.app import app
from feedermarket.core.errors import InputError, suggest

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run, a study or a reproduced paper.")]


@app.command()
def report(folder: Folder) -> None:
    """Write the report again from the tables."""
    from feedermarket.results.report.page import write_report
    from feedermarket.studies.papers.reproduction import is_reproduction
    from feedermarket.studies.report import write_study_report
    from feedermarket.studies.study import is_study

    if is_reproduction(folder):
        print(feedermarket.read_reproduction(folder).write_report())
    elif is_study(folder):
        print(write_study_report(feedermarket.read_study(folder)))
    else:
        print(write_report(feedermarket.read_results(folder)))


@app.command()
def export(
    folder: Folder,
    out: Annotated[Path, typer.Argument(help="FILE.xlsx, FILE.csv for one table, or a folder for CSV files.")],
    names: Annotated[list[str] | None, typer.Option("--table", metavar="NAME", help="Only these tables.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")] = False,
) -> None:
    """Write the tables of a run, a study or a reproduced paper as CSV or xlsx."""
    from feedermarket.results.export import export_tables
    from feedermarket.studies.papers.reproduction import is_reproduction
    from feedermarket.studies.study import is_study

    if is_reproduction(folder):
        tables = feedermarket.read_reproduction(folder).tables()
    elif is_study(folder):
        tables = feedermarket.read_study(folder).tables()
    else:
        results = feedermarket.read_results(folder)
        tables = {name: results.days(name) for name in results.table_names()}
    for name in names or ():
        if name not in tables:
            raise InputError(f"{folder}: there is no table '{name}'; {suggest(name, tables)}")
    for path in export_tables({name: tables[name] for name in names or tables}, out, overwrite):
        print(path)
