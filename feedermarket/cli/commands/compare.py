import os
from typing import Annotated

import typer

import feedermarket
from feedermarket.cli import options
from feedermarket.cli.app import app
from feedermarket.cli.output import print_table, progress_bar


@app.command()
def compare(
    scenario: options.Scenario = "three_vpps",
    vary: Annotated[list[str] | None, typer.Option(metavar="KEY=A,B,C", help="A key, and the values to try.")] = None,
    seeds: Annotated[int, typer.Option(help="How many seeds to run each design with.")] = 1,
    jobs: Annotated[int | None, typer.Option(help="How many processes to use. By default one a core.")] = None,
    out: options.Out = None,
    changes: options.Set = None,
    start: options.Start = None,
    days: options.Days = None,
    seed: options.Seed = None,
    prices: options.Prices = None,
    price_column: options.PriceColumn = None,
    solver: options.Solver = None,
    plugins: options.Plugins = False,
) -> None:
    """Run a scenario under every combination of some settings, on the same weather."""
    from feedermarket.scenarios.document import parse_yaml

    lists = dict(options.split_assignment(text, "--vary") for text in vary or ())
    with progress_bar("Comparing") as progress:
        table = feedermarket.compare(
            scenario,
            {key: parse_yaml(f"[{values}]", f"--vary {key}") for key, values in lists.items()},
            seeds,
            overrides=options.overrides(changes, start, days, seed, prices, price_column, solver),
            out=out,
            jobs=(os.cpu_count() or 1) if jobs is None else jobs,
            plugins=plugins,
            progress=progress,
        )
    shown = table[[*lists, "seed", "welfare", "curtailed_mwh", "max_voltage_pu"]].round(4).astype(str)
    print_table(list(shown), shown.to_numpy())
    print(f"\nResults: {table.attrs['folder']}")
