import sys
from typing import Annotated

import typer

import feedermarket
from feedermarket.cli import options
from feedermarket.cli.app import app
from feedermarket.cli.output import print_table, progress_bar


@app.command()
def run(
    scenario: Annotated[
        str | None, typer.Argument(help="A YAML file, or an example's name.", show_default="three_vpps")
    ] = None,
    out: options.Out = None,
    changes: options.Set = None,
    start: options.Start = None,
    days: options.Days = None,
    seed: options.Seed = None,
    prices: options.Prices = None,
    price_column: options.PriceColumn = None,
    solver: options.Solver = None,
    plugins: options.Plugins = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the results that --out holds.")] = False,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the run in --out from its last day.")] = False,
) -> None:
    """Simulate a scenario, and write its tables and report."""
    from feedermarket.results.headline import headline

    keys = options.overrides(changes, start, days, seed, prices, price_column, solver)
    if scenario is None and resume and not keys and out is not None and (out / "scenario.yaml").is_file():
        scenario = str(out / "scenario.yaml")
    try:
        loaded = feedermarket.load(scenario or "three_vpps", keys, plugins=plugins)
    except feedermarket.InputError as error:
        if prices is not None and str(prices.resolve()) in str(error):
            error.add_note(
                "For --prices, `column` is --price-column, and any other setting is --set prices.day_ahead.NAME=VALUE"
            )
        raise
    try:
        with progress_bar("Simulating") as progress:
            results = feedermarket.run(loaded, out, overwrite=overwrite, resume=resume, progress=progress)
    except KeyboardInterrupt as stop:
        print("Stopped.", *getattr(stop, "__notes__", ()), file=sys.stderr)
        raise typer.Exit(130) from None
    print_table(None, [*headline(results), *([("Prices", "synthetic")] if results.summary["synthetic_prices"] else [])])
    print(f"\nResults: {results.folder}\nReport:  {results.folder / 'report.html'}")
