from typing import Annotated, Any

import typer

from feedermarket.cli import options
from feedermarket.cli.app import app
from feedermarket.cli.output import print_table, progress_bar

Rules = Annotated[list[str] | None, typer.Option("--rule", metavar="NAME", help="A rule to try. By default all.")]


@app.command()
@options.with_overrides
def fairness(
    overrides: options.Overrides,
    scenario: options.Scenario = "three_feeders",
    vary: options.Vary = None,
    rules: Rules = None,
    jobs: options.Jobs = 1,
    out: options.Out = None,
    plugins: options.Plugins = False,
) -> None:
    """Run envelopes under each fairness rule, and measure them against the central optimum."""
    from feedermarket.studies.access import compare_fairness

    values = options.varied(vary)
    with progress_bar("Comparing") as progress:
        table = compare_fairness(
            scenario, values, rules, overrides=overrides, out=out, jobs=jobs, plugins=plugins, progress=progress
        )
    _print(table)


@app.command()
@options.with_overrides
def inflation(
    overrides: options.Overrides,
    scenario: options.Scenario,
    vpp: Annotated[str, typer.Argument(help="The VPP that asks for more than it has.")],
    factors: Annotated[list[float] | None, typer.Option("--factor", help="On its requests. By default 2.")] = None,
    rules: Rules = None,
    jobs: options.Jobs = 1,
    out: options.Out = None,
    plugins: options.Plugins = False,
) -> None:
    """Measure what one VPP gains, and the others lose, when it inflates its requests under each rule."""
    from feedermarket.studies.access import inflate_requests

    factors = factors or [2.0]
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
