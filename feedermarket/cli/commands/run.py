from typing import Annotated

import typer

import feedermarket
from feedermarket.cli import options
from feedermarket.cli.app import app
from feedermarket.cli.output import print_table, progress_bar


@app.command()
def run(
    scenario: options.Scenario = "three_vpps",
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
) -> None:
    """Simulate a scenario, and write its tables and report."""
    from feedermarket.results.headline import headline

    keys = options.overrides(changes, start, days, seed, prices, price_column, solver)
    loaded = feedermarket.load(scenario, keys, plugins=plugins)
    with progress_bar("Simulating") as progress:
        results = feedermarket.run(loaded, out, overwrite=overwrite, progress=progress)
    print_table(None, [*headline(results), *([("Prices", "synthetic")] if results.summary["synthetic_prices"] else [])])
    print(f"\nResults: {results.folder}\nReport:  {results.folder / 'report.html'}")
