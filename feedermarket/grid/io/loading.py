"""Where a network comes from: a pandapower or MATPOWER file, `pandapower:NAME`, or `simbench:CODE`.

`NAME` is any network of `pandapower.networks` that needs no arguments. pandapower's JSON and Excel files are read as
plain tables, so their controllers are left out, with a warning. Pickles are refused.
"""

import copy
import inspect
import logging
import warnings
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from feedermarket.core.errors import InputError, suggest
from feedermarket.core.files import decode, digest, is_workbook, unpack
from feedermarket.core.garbage import rare_collections
from feedermarket.grid.io import matpower, pandapower_files
from feedermarket.grid.io.matpower_script import read_script

_FORMS = (
    "a network is a pandapower file (JSON, Excel), a MATPOWER file (.m, .mat), an OpenDSS master file, "
    "pandapower:NAME or simbench:CODE"
)


def is_named_network(source: str) -> bool:
    return source.startswith(("pandapower:", "simbench:"))


def read_network(source: str) -> Any:
    """A pandapower network that the caller may change."""
    return copy.deepcopy(_read(source)[0])


def is_asymmetric(source: str) -> bool:
    """Whether a pandapower network has loads or generators that differ by phase, and some zero-sequence data."""
    net = _read(source)[0]
    stated = (net.line.get("r0_ohm_per_km"), net.trafo.get("vk0_percent"), net.ext_grid.get("x0x_max"))
    is_uneven = any(name in net and net[name].in_service.any() for name in ("asymmetric_load", "asymmetric_sgen"))
    return is_uneven and any(values is not None and values.notna().any() for values in stated)


def read_profile_tables(source: str) -> Mapping[str, Any]:
    """The tables of profiles that come with a SimBench network, which the caller must not change."""
    return _read(source)[1]


def _read(source: str) -> tuple[Any, Mapping[str, Any]]:
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    if not is_named_network(source) and not Path(source).is_file():
        raise InputError(f"{source}: there is no such file; {_FORMS}")
    return _read_once(source, "" if is_named_network(source) else digest(Path(source)))


@lru_cache(maxsize=4)
@rare_collections()
def _read_once(source: str, content_digest: str) -> tuple[Any, Mapping[str, Any]]:
    library, _, name = source.partition(":")
    net = _from_file(Path(source)) if content_digest else {"pandapower": _bundled, "simbench": _simbench}[library](name)
    profiles = net.pop("profiles", None)
    return net, profiles if isinstance(profiles, Mapping) else {}


def _from_file(path: Path) -> Any:
    """The format is told by the content."""
    if path.suffix.lower() in (".p", ".pkl", ".pickle"):
        raise InputError(f"{path}: a pickle can run code, so it is never opened; save the network as JSON")
    parts, origin = unpack(path), str(path)
    if len(parts) != 1:
        raise InputError(f"{path}: holds {len(parts)} files, and a network is one")
    content = parts[0][1]
    if is_workbook(content):
        return pandapower_files.from_excel(content, origin)
    if content.startswith(b"MATLAB"):
        return matpower.to_pandapower(matpower.read_mat(content, origin), origin)
    text = decode(content, origin)[0]
    if text.lstrip().startswith(("{", "[", '"')) or path.suffix.lower() == ".json":
        return pandapower_files.from_json(text, origin)
    if "baseMVA" in text or path.suffix.lower() == ".m":
        return matpower.to_pandapower(read_script(text, origin), origin)
    raise InputError(f"{path}: is in no known format; {_FORMS}")


def _bundled(name: str) -> Any:
    import pandapower.networks

    makers = {
        known: maker
        for known, maker in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if maker.__module__.startswith("pandapower.networks")
    }
    if name not in makers:
        raise InputError(f"pandapower:{name}: pandapower has no such network; {suggest(name, makers)}")
    try:
        net = makers[name]()
    except TypeError as error:
        raise InputError(f"pandapower:{name}: needs arguments; make it in Python and save it as JSON") from error
    if not isinstance(net, pandapower.pandapowerNet):
        raise InputError(f"pandapower:{name}: is not a network")
    return net


def _simbench(code: str) -> Any:
    try:
        import simbench
    except ImportError:
        raise InputError(f"simbench:{code}: needs an extra; pip install 'feedermarket[simbench]'") from None
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        raise InputError(
            f"simbench:{code}: SimBench has no such code; {suggest(code, [c for c in codes if len(c) < 24])}"
        )
    with warnings.catch_warnings(action="ignore"):
        return simbench.get_simbench_net(code)
