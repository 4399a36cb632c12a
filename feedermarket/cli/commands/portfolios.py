import json
from pathlib import Path
from typing import Annotated

import typer

import feedermarket
from feedermarket.cli import options
from feedermarket.cli.app import app
from feedermarket.cli.output import print_table, progress_bar
from feedermarket.core.errors import InputError


@app.command("business-case")
def business_case(
    study: Annotated[Path, typer.Argument(help="A YAML file with components, portfolios and sets of services.")],
    out: options.Out = None,
    jobs: options.Jobs = 1,
    plugins: options.Plugins = False,
) -> None:
    """Work out what portfolios of new assets earn, their net present value and their payback."""
    from feedermarket.studies.business_case import business_case, payback_text

    with progress_bar("Simulating") as progress:
        found = business_case(study, out, jobs=jobs, plugins=plugins, progress=progress)
    money = ["yearly_revenue", "equivalent_annual_cost", "net_present_value"]
    shown = found.values[["portfolio", "services", *money, "payback_years", "left_out"]].copy()
    shown[money], shown["payback_years"] = shown[money].map("{:,.0f}".format), shown.payback_years.map(payback_text)
    print_table(list(shown), shown.to_numpy())
    print(f"\nResults: {found.folder}")


@app.command("break-even")
@options.with_overrides
def break_even(
    overrides: options.Overrides,
    scenario: options.Scenario = "iberian_vpp",
    plugins: options.Plugins = False,
) -> None:
    """Find the price of each demand profile above which its VPP returns to the default."""
    table = feedermarket.break_even_prices(feedermarket.load(scenario, overrides, plugins=plugins))
    print_table(list(table), table.round(0).to_numpy())


@app.command()
@options.with_overrides
def flexibility(
    overrides: options.Overrides,
    scenario: options.Scenario = "hydrogen_vpp",
    at: Annotated[str, typer.Option(metavar="HH:MM", help="The local time at which the interval starts.")] = "12:00",
    day: Annotated[int, typer.Option(help="The day of the run, from 0.")] = 0,
    vpp: Annotated[str | None, typer.Option(help="Its name, where there are several.")] = None,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the maps in a new file.")] = None,
    as_json: options.Json = False,
    plugins: options.Plugins = False,
) -> None:
    """Map a VPP's flexibility in one interval: in active and reactive power, and in power and each carrier."""
    from feedermarket.studies.flexibility_page import write_flexibility_page

    if html is not None and html.exists():
        raise InputError(f"{html}: already exists")
    loaded = feedermarket.load(scenario, overrides, plugins=plugins)
    maps = feedermarket.flexibility_maps(loaded, at, vpp, day)
    if html is not None:
        write_flexibility_page(maps, html)
    if as_json:
        tables = {name: getattr(maps, name).to_dict("records") for name in ("pq", "regions", "hubs")}
        print(json.dumps({"time": maps.time.isoformat(), "dispatch": maps.dispatch, **tables}))
        return
    print_table(None, [(name, f"{value:.2f}") for name, value in maps.dispatch.items()])
    for table in (maps.pq, maps.regions[["hub", "running", "net_mw"]].drop_duplicates(), maps.hubs):
        if len(table):
            print()
            print_table(list(table), table.round(2).to_numpy())
