"""The options that every command on a scenario shares."""

from pathlib import Path
from typing import Annotated, Any

import typer

from feedermarket.core.errors import InputError

Scenario = Annotated[str, typer.Argument(help="A YAML file, or an example's name.")]
Out = Annotated[Path | None, typer.Option(help="The folder for the results. By default a new one under runs/.")]
Set = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key.")]
Start = Annotated[str | None, typer.Option(metavar="DATE", help="The first market day.")]
Days = Annotated[int | None, typer.Option(help="How many days to simulate.")]
Seed = Annotated[int | None, typer.Option(help="The seed of every random stream.")]
Prices = Annotated[Path | None, typer.Option(metavar="FILE", help="Upstream day-ahead prices.")]
PriceColumn = Annotated[str | None, typer.Option(metavar="NAME", help="The column of --prices, or its beginning.")]
Solver = Annotated[str | None, typer.Option(metavar="NAME", help="highs, glpk, or any solver that Pyomo knows.")]
Plugins = Annotated[bool, typer.Option("--plugins", help="Allow the scenario to run code that it names.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Network = Annotated[str, typer.Argument(help="A pandapower or MATPOWER file, pandapower:NAME or simbench:CODE.")]


def split_assignment(text: str, option: str) -> tuple[str, str]:
    key, sign, value = text.partition("=")
    if not (key.strip() and sign):
        raise InputError(f"{option} {text}: needs the form KEY=VALUE")
    return key.strip(), value


def overrides(
    changes: list[str] | None,
    start: str | None = None,
    days: int | None = None,
    seed: int | None = None,
    prices: Path | None = None,
    price_column: str | None = None,
    solver: str | None = None,
) -> dict[str, Any]:
    """The options as dotted scenario keys. `--set` comes last, so that it can refine `--prices`."""
    from feedermarket.scenarios.document import parse_yaml

    if price_column is not None and prices is None:
        raise InputError("--price-column needs --prices")
    day_ahead = None if prices is None else {"file": str(prices.resolve()), "column": price_column}
    given = {"start": start, "days": days, "seed": seed, "solver": solver, "prices.day_ahead": day_ahead}
    keys: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    for change in changes or ():
        key, value = split_assignment(change, "--set")
        keys[key] = parse_yaml(value, f"--set {change}")
    return keys
