"""A scenario's YAML as plain data that can be changed by dotted keys, and that remembers its lines."""

import copy
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from feedermarket.core.errors import InputError, suggest

Place = tuple[str | int, ...]


def parse_yaml(text: str, origin: str, keep_lines: bool = False) -> Any:
    try:
        return YAML(typ="rt" if keep_lines else "safe", pure=True).load(text)
    except MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{origin}{line}: is not valid YAML: {error.problem}") from None
    except (YAMLError, ValueError) as error:
        raise InputError(f"{origin}: is not valid YAML: {error}") from None


def to_yaml(data: Any) -> str:
    writer, text = YAML(typ="safe", pure=True), io.StringIO()
    writer.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    writer.width = 120
    writer.dump(data, text)
    return text.getvalue()


def merged(base: Any, changes: Any) -> Any:
    """`changes` laid over `base`. Mappings merge key by key; anything else is replaced."""
    if not (isinstance(base, Mapping) and isinstance(changes, Mapping)):
        return changes
    return {**base, **{key: merged(base.get(key), value) for key, value in changes.items()}}


class Document:
    def __init__(self, data: dict[str, Any], origin: str, folder: Path, text: str = "") -> None:
        self.data, self.origin, self.folder, self._text = data, origin, folder, text
        self._changed: list[Place] = []

    @staticmethod
    def read(path: Path) -> "Document":
        try:
            text = path.read_text("utf-8-sig")
        except (OSError, UnicodeDecodeError) as error:
            raise InputError(f"{path}: cannot be read as UTF-8 text: {error}") from None
        data = parse_yaml(text, str(path))
        if not isinstance(data, dict):
            raise InputError(f"{path}: a scenario is a mapping of keys, starting with `format: 1`")
        return Document(data, str(path), path.parent, text)

    def set(self, key: str, value: Any) -> None:
        """Set a dotted key. In a list, a part is an index, an item's `name`, or `*` for every item."""
        self.data = self._with(self.data, (), key.split("."), value, key)

    def describe(self, place: Place) -> str:
        """The file, the line and the key of a place."""
        key = ".".join(map(str, place))
        if any(place[: len(changed)] == changed[: len(place)] for changed in self._changed if place):
            return f"{self.origin}, {key} (as overridden)"
        node, line = parse_yaml(self._text, self.origin, keep_lines=True), None
        for part in place:
            try:
                line = node.lc.data[part][0] + 1
                node = node[part]
            except (AttributeError, KeyError, IndexError, TypeError):
                break
        return ", ".join(filter(None, (self.origin, line and f"line {line}", key)))

    def _with(self, node: Any, place: Place, parts: Sequence[str], value: Any, key: str) -> Any:
        """A changed copy, so that a block that YAML uses in two places changes in only one."""
        if not parts:
            self._changed.append(place)
            return copy.deepcopy(value)
        part, rest = parts[0], parts[1:]
        if isinstance(node, list | tuple):
            names = [str(item.get("name", "")) if isinstance(item, Mapping) else "" for item in node]
            chosen = [index for index, name in enumerate(names) if part in ("*", name, str(index))]
            if not chosen and part != "*":
                raise InputError(
                    f"{self.origin}, {key}: the list has no item '{part}'; {suggest(part, filter(None, names))}"
                )
            return [
                self._with(item, (*place, i), rest, value, key) if i in chosen else item for i, item in enumerate(node)
            ]
        mapping: dict[Any, Any] = dict(node) if isinstance(node, Mapping) else _expanded(node, part)
        name = next((known for known in mapping if str(known) == part), part)
        return {**mapping, name: self._with(mapping.get(name), (*place, name), rest, value, key)}


def _expanded(short_form: Any, next_key: str) -> dict[str, Any]:
    """The mapping that a bare name or path stands for, when a key is set beneath it."""
    if not isinstance(short_form, str) or next_key in ("constant", "daily"):
        return {}
    return {"file" if "." in short_form and ":" not in short_form else "kind": short_form}
