"""Where a network comes from: a pandapower JSON file, or `pandapower:NAME`."""

import copy
import inspect
import logging
from functools import lru_cache
from pathlib import Path
from typing import Any

from feedermarket.core.errors import InputError, suggest


def is_named_network(source: str) -> bool:
    return source.startswith("pandapower:")


def read_network(source: str) -> Any:
    """A pandapower network that the caller may change."""
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    if is_named_network(source):
        return copy.deepcopy(_named_network(source.removeprefix("pandapower:")))
    path = Path(source)
    if not path.is_file():
        raise InputError(f"{source}: there is no such file; a network is a file or pandapower:NAME")
    import pandapower

    try:
        net = pandapower.from_json_string(path.read_text("utf-8-sig"), convert=True)
    except Exception as error:  # the loader raises whatever its parts do
        raise InputError(f"{source}: is not a pandapower JSON network: {error}") from error
    if not isinstance(net, pandapower.pandapowerNet):
        raise InputError(f"{source}: is JSON, but not a pandapower network")
    return net


@lru_cache(maxsize=4)
def _named_network(name: str) -> Any:
    import pandapower.networks

    makers = {
        known: maker
        for known, maker in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if maker.__module__.startswith("pandapower.networks")
    }
    if name not in makers:
        raise InputError(f"pandapower:{name}: pandapower has no such network; {suggest(name, makers)}")
    try:
        return makers[name]()
    except TypeError as error:
        raise InputError(f"pandapower:{name}: needs arguments; make it in Python and save it as JSON") from error
