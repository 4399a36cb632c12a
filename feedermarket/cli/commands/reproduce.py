from pathlib import Path
from typing import Annotated

import typer

import feedermarket
from feedermarket.cli import options
from feedermarket.cli.app import app
from feedermarket.cli.output import print_table, progress_bar, saying_when_stopped


@app.command()
def reproduce(
    paper: Annotated[str | None, typer.Argument(help="A paper's name. Without one, the papers are listed.")] = None,
    out: options.Out = None,
    jobs: options.JobsOrCores = None,
    quick: Annotated[bool, typer.Option("--quick", help="Shorten the runs, for a first look.")] = False,
    part: Annotated[str | None, typer.Option(metavar="NAME", help="One chapter or section of a long work.")] = None,
    prices: Annotated[Path | None, typer.Option(metavar="FILE", help="Your copy of the paper's real prices.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the paper that --out holds.")] = False,
) -> None:
    """Run a paper's cases, and write its main tables and figures. Runs that --out already holds are kept."""
    from loky import cpu_count

    if paper is None:
        print_table(None, feedermarket.papers().items(), align=False)
        return
    with saying_when_stopped(), progress_bar("Reproducing") as progress:
        jobs = cpu_count() if jobs is None else jobs
        found = feedermarket.reproduce(
            paper, out, jobs=jobs, quick=quick, part=part, prices=prices, overwrite=overwrite, progress=progress
        )
    print_table(None, [(name, each.caption.split(". ")[0]) for name, each in found.exhibits.items()], align=False)
    print("\nQuick form: for a first look only." * quick)
    print(f"Results: {found.folder}\nReport:  {found.folder / 'report.html'}")
