"""JSON as tables.

A JSON file is a list of records, an object that holds such lists, or one record on each line. Each list is a sheet, and
a nested key is a column such as `car.id`. Errors count records in place of lines.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from feedermarket.core import ceilings
from feedermarket.core.errors import InputError
from feedermarket.series.io.sheets import Exact, Sheet, as_cell, make_sheet

_DESCRIBES_ALL = re.compile(r"units?|time_?zone", re.IGNORECASE)
_ACN_DATA = re.compile(r'\s*\{\s*"_meta":[^\[]{0,1000}"_items":\s*\[[^\[]{0,1000}"connectionTime"')
_SPACE = re.compile(r"\s*")


def json_sheets(text: str, origin: str, name: str) -> list[Sheet]:
    """One document, or one record a line."""
    ceilings.refuse_above(ceilings.TABLE_CELLS, text.count(",") + text.count("\n"), origin, "cells")
    ceilings.refuse_above(ceilings.TABLE_ROWS, text.count("{") + text.count("["), origin, "records")
    cut_off = bool(_ACN_DATA.match(text)) and text.rstrip().endswith("},")
    try:
        documents = list(_documents(text.rstrip()[:-1] + "]}" if cut_off else text))
        lists = list(_lists(documents[0] if len(documents) == 1 else documents, "", {}))
        return [
            replace(
                _sheet(records, f"{origin}, `{key}`" if len(lists) > 1 else origin, name or key, shared),
                cut_off=cut_off,
            )
            for key, records, shared in lists
        ]
    except json.JSONDecodeError as error:
        raise InputError(f"{origin}, line {error.lineno}: is damaged or incomplete JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{origin}: is JSON with too many levels of nesting") from None


def _documents(text: str) -> Iterator[Any]:
    decoder, at = json.JSONDecoder(parse_float=Exact, parse_int=Exact), 0
    while space := _SPACE.match(text, at):
        if space.end() == len(text):
            return
        document, at = decoder.raw_decode(text, space.end())
        yield document


def _lists(node: Any, key: str, shared: dict[str, Any]) -> Iterator[tuple[str, list[Any], dict[str, Any]]]:
    """Each list of records, with the unit and the zone that the objects around it state."""
    if isinstance(node, list) and node and all(isinstance(item, dict) for item in node):
        yield key, node, shared
    elif isinstance(node, dict):
        stated = {name: cell for name, cell in node.items() if _DESCRIBES_ALL.fullmatch(name) and isinstance(cell, str)}
        for name, child in node.items():
            yield from _lists(child, f"{key}.{name}" if key else name, shared | stated)


def _sheet(records: list[Any], origin: str, name: str, shared: dict[str, Any]) -> Sheet:
    flat = [dict(_cells(shared | record, "")) for record in records]
    header = list(dict.fromkeys(key for record in flat for key in record))
    ceilings.refuse_above(ceilings.TABLE_CELLS, len(header) * len(flat), origin, "cells")
    rows = [header, *([record.get(key, "") for key in header] for record in flat)]
    return make_sheet(origin, name, enumerate(rows), counts="record")


def _cells(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _cells(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            yield prefix + key, value if isinstance(value, Exact) else as_cell(value)
