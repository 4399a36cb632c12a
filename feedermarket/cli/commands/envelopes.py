import json
import math
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from feedermarket.cli import options
from feedermarket.cli.app import app
from feedermarket.cli.output import print_table
from feedermarket.core.errors import InputError, RunWarning


@app.command()
def envelopes(
    network: options.Network,
    requests: Annotated[Path, typer.Argument(help="A table of id, bus, export_mw, import_mw [, weight, rating_mva].")],
    rule: Annotated[str, typer.Option(metavar="NAME", help="The fairness rule.")] = "proportional",
    vmin: Annotated[float, typer.Option(metavar="PU", help="The lowest voltage.")] = 0.95,
    vmax: Annotated[float, typer.Option(metavar="PU", help="The highest voltage.")] = 1.05,
    max_loading: Annotated[float, typer.Option(metavar="PERCENT", help="For lines and transformers.")] = 100.0,
    load_scale: Annotated[float, typer.Option(metavar="X", help="Multiplies the network's own loads.")] = 1.0,
    reactive: Annotated[bool, typer.Option("--reactive", help="Tie reactive power to the active power.")] = False,
    power_factor: Annotated[float, typer.Option(metavar="X", help="The lowest, with --reactive.")] = 0.8,
    alpha: Annotated[float, typer.Option(metavar="X", help="The nash rule's aversion to inequality.")] = 1.0,
    as_json: options.Json = False,
    plugins: Annotated[bool, typer.Option("--plugins", help="Allow a rule named as module:function.")] = False,
) -> None:
    """Share a network among requests, so that any use inside the envelopes is safe."""
    checks = {
        "--vmin and --vmax must be positive, with --vmin the lower": 0 < vmin < vmax < math.inf,
        "--max-loading must be positive": 0 < max_loading < math.inf,
        "--load-scale must not be negative": 0 <= load_scale < math.inf,
        "--power-factor must be from 0.1 to 1": 0.1 <= power_factor <= 1,
        "--alpha must be from 0.1 to 10": 0.1 <= alpha <= 10,
        f"--rule {rule} names outside code, which runs only with --plugins": plugins or ":" not in rule,
    }
    if not all(checks.values()):
        raise InputError(*(problem for problem, holds in checks.items() if not holds))
    import sys

    from feedermarket.grid.limits import Limits
    from feedermarket.studies.sharing import share_network

    if ":" in rule:
        sys.path.append(str(Path.cwd()))
    shared = share_network(
        network,
        requests,
        rule,
        Limits(vmin, vmax, max_loading),
        load_scale=load_scale,
        power_factor=power_factor if reactive else 1.0,
        alpha=alpha,
    )
    broken = shared.already_broken
    if broken:
        named = "; ".join(broken[:3]) + (f"; and {len(broken) - 3} more" if len(broken) > 3 else "")
        message = f"the network's own customers already break {named}. Nothing is granted that makes this worse"
        warnings.warn(message, RunWarning, stacklevel=1)
    if as_json:
        answer: dict[str, Any] = {"envelopes": shared.envelopes.to_dict("records"), "metrics": shared.metrics}
        print(json.dumps(answer | {"already_broken": broken}))
        return
    rows = shared.envelopes.itertuples(index=False)
    print_table(list(shared.envelopes), [(*row[:2], *(f"{value:.4f}" for value in row[2:])) for row in rows])
    print()
    print_table(None, [(name, f"{value:.4f}".removesuffix(".0000")) for name, value in shared.metrics.items()])
