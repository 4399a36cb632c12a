from typing import Annotated

import typer

from feedermarket.cli import options
from feedermarket.cli.app import app
from feedermarket.cli.output import print_table, progress_bar
from feedermarket.core.errors import InputError


@app.command()
@options.with_overrides
def scorecard(
    overrides: options.Overrides,
    scenario: options.Scenario = "three_vpps",
    schemes: Annotated[str | None, typer.Option(metavar="A,B,C", help="The schemes to score. By default all.")] = None,
    member: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A member that tries lying. By default each in turn.")
    ] = None,
    gaming: Annotated[bool, typer.Option(help="Re-run with members lying: two runs a member and scheme.")] = True,
    overstate: Annotated[float, typer.Option(help="What a member that overstates multiplies its offers by.")] = 1.5,
    withhold: Annotated[float, typer.Option(help="What a member that withholds multiplies its offers by.")] = 0.5,
    seeds: Annotated[int, typer.Option(help="How many seeds to run each case with.")] = 1,
    jobs: options.JobsOrCores = None,
    out: options.Out = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the scorecard in --out.")] = False,
    plugins: options.Plugins = False,
) -> None:
    """Score incentive schemes: would members stay, do they keep their schedules, and can they game the VPP?"""
    from loky import cpu_count

    from feedermarket.studies.scorecard import scorecard as score

    if member and not gaming:
        raise InputError("--member and --no-gaming contradict each other")
    with progress_bar("Scoring") as progress:
        card = score(
            scenario,
            None if schemes is None else [name.strip() for name in schemes.split(",")],
            seeds,
            gaming=(member or None) if gaming else (),
            overstate=overstate,
            withhold=withhold,
            overrides=overrides,
            out=out,
            overwrite=overwrite,
            jobs=cpu_count() if jobs is None else jobs,
            plugins=plugins,
            progress=progress,
        )
    for table in card.shown():
        print_table(list(table), table.to_numpy())
        print()
    if seeds > 1:
        print(f"Means over {seeds} seeds, with 95% intervals.")
    print(f"Results: {card.folder}")
