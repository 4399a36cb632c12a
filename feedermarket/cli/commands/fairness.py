from typing import Annotated, Any

import typer

from feedermarket.cli import options
from feedermarket.cli.app import app
from feedermarket.cli.output import print_table, progress_bar
from feedermarket.core.errors import InputError

Rules = Annotated[list[str] | None, typer.Option("--rule", metavar="NAME", help="A rule to try. By default all.")]
Jobs = Annotated[int, typer.Option(help="How many processes to use.")]


@app.command()
def fairness(
    scenario: options.Scenario = "three_feeders",
    vary: Annotated[list[str] | None, typer.Option(metavar="KEY=A,B,C", help="A key, and the values to try.")] = None,
    rules: Rules = None,
    jobs: Jobs = 1,
    out: options.Out = None,
    changes: options.Set = None,
    start: options.Start = None,
    days: options.Days = None,
    seed: options.Seed = None,
    plugins: options.Plugins = False,
) -> None:
    """Run envelopes under each fairness rule, and measure them against the central optimum."""
    from feedermarket.scenarios.document import parse_yaml
    from feedermarket.studies.access import compare_fairness

    lists = dict(options.split_assignment(text, "--vary") for text in vary or ())
    if len(lists) < len(vary or ()):
        raise InputError("--vary: a key is given twice")
    values = {key: parse_yaml(f"[{text}]", f"--vary {key}") for key, text in lists.items()}
    overrides = options.overrides(changes, start, days, seed)
    with progress_bar("Comparing") as progress:
        table = compare_fairness(
            scenario, values, rules, overrides=overrides, out=out, jobs=jobs, plugins=plugins, progress=progress
        )
    _print(table)


@app.command()
def inflation(
    scenario: options.Scenario,
    vpp: Annotated[str, typer.Argument(help="The VPP that asks for more than it has.")],
    factors: Annotated[list[float] | None, typer.Option("--factor", help="On its requests. By default 2.")] = None,
    rules: Rules = None,
    jobs: Jobs = 1,
    out: options.Out = None,
    changes: options.Set = None,
    start: options.Start = None,
    days: options.Days = None,
    seed: options.Seed = None,
    plugins: options.Plugins = False,
) -> None:
    """Measure what one VPP gains, and the others lose, when it inflates its requests under each rule."""
    from feedermarket.studies.access import inflate_requests

    overrides, factors = options.overrides(changes, start, days, seed), factors or [2.0]
    with progress_bar("Comparing") as progress:
        table = inflate_requests(
            scenario, vpp, factors, rules, overrides=overrides, out=out, jobs=jobs, plugins=plugins, progress=progress
        )
    _print(table)


def _print(table: Any) -> None:
    shown = table.drop(columns="run")
    cells = [[f"{cell:z.3f}" if isinstance(cell, float) else cell for cell in row] for row in shown.to_numpy(object)]
    print_table(list(shown), cells)
    print(f"\nResults: {table.attrs['folder']}")
