from pathlib import Path
from typing import Annotated

import typer

import feedermarket
from feedermarket.cli import options
from feedermarket.cli.app import app
from feedermarket.cli.output import print_table


@app.command()
def examples() -> None:
    """List the bundled scenarios."""
    print_table(None, feedermarket.examples().items(), align=False)


@app.command()
def init(
    example: Annotated[str, typer.Argument(help="An example's name.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
) -> None:
    """Copy an example, with its data, to edit."""
    from feedermarket.scenarios.bundled import copy_example

    print(copy_example(example, folder))


@app.command()
@options.with_overrides
def check(overrides: options.Overrides, scenario: options.Scenario, plugins: options.Plugins = False) -> None:
    """Validate a scenario and its input files without running it."""
    loaded = feedermarket.load(scenario, overrides, plugins=plugins)
    feedermarket.Simulation(loaded)
    members = sum(len(vpp.members) for vpp in loaded.vpps)
    print(
        f"{scenario} is valid. VPPs: {len(loaded.vpps)}, members: {members}, days: {loaded.days} from {loaded.start}."
    )
