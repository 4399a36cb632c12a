"""The example scenarios and market presets that come with the package."""

import shutil
from pathlib import Path
from typing import Any

from feedermarket.core.errors import InputError, suggest
from feedermarket.scenarios.document import Document

_EXAMPLES = Path(__file__).parent / "examples"
_PRESETS = Path(__file__).parent / "presets"


def examples() -> dict[str, str]:
    """Each bundled scenario's name and description."""
    return {name: Document.read(path).data["description"] for name, path in example_paths().items()}


def example_paths() -> dict[str, Path]:
    return {path.parent.name: path for path in sorted(_EXAMPLES.glob("*/scenario.yaml"))}


def copy_example(name: str, folder: Path) -> Path:
    """Copy an example with its data into a new or empty folder. Returns the scenario's file."""
    paths = example_paths()
    if name not in paths:
        raise InputError(f"there is no example '{name}'; {suggest(name, paths)}")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: is not an empty folder, so nothing was copied")
    shutil.copytree(paths[name].parent, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
    return folder / paths[name].name


def market_preset(design: Any) -> dict[str, Any]:
    paths = {path.stem: path for path in _PRESETS.glob("*.yaml")}
    if not isinstance(design, str) or design not in paths:
        raise InputError(f"unknown market design '{design}'; {suggest(str(design), paths)}")
    return Document.read(paths[design]).data
