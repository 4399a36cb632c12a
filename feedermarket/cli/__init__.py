"""The command line. Commands import what they need when they run, so that `--help` stays instant."""

import pkgutil
import sys
import warnings
from importlib import import_module

from feedermarket.cli import commands
from feedermarket.cli.app import app
from feedermarket.core.errors import InputError
from feedermarket.core.garbage import rare_collections, skip_last_collection

for _command in pkgutil.iter_modules(commands.__path__):
    import_module(f"{commands.__name__}.{_command.name}")


def main() -> None:
    skip_last_collection()
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    try:
        with rare_collections():
            app(prog_name="feedermarket")
    except (InputError, OSError) as error:
        for problem in error.problems if isinstance(error, InputError) else (str(error),):
            print(f"error: {problem}", file=sys.stderr)
        for note in getattr(error, "__notes__", ()):
            print(note, file=sys.stderr)
        sys.exit(2)
