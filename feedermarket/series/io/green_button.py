"""Green Button: a meter's readings as an Atom feed, after the standard NAESB REQ.21 (ESPI).

`column` is `delivered`, `received` or `net`, and `where` takes `usage_point` and `resolution`. Readings other than
energy by interval are named as `delivered demand` and `delivered register`. Energy becomes MW without `unit`, and gas
and water are left out. An extract of a published sample was tried, but no customer's download.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal, DecimalException
from xml.etree.ElementTree import Element

from feedermarket.core.errors import InputError
from feedermarket.series.io.channels import channel_sheet, span
from feedermarket.series.io.markup import line_of, text_of, whole_number
from feedermarket.series.io.sheets import Exact, Sheet

FORMAT = "Green Button"
_UNITS = {"72": "Wh", "38": "W"}
_FLOWS = {"": "delivered", "0": "delivered", "1": "delivered", "4": "net", "19": "received", "20": "total"}
_ELECTRICITY = ("", "0", "1", "2")
_ACCUMULATING = ("1", "2", "3", "9")
_KINDS = ("energy", "register", "demand")
"""Of those that a file has for one direction, the first gets the direction's plain name. Demand may be a peak."""
_LATEST_S = 7_300_000_000


@dataclass(frozen=True)
class _Entry:
    element: Element
    own: str
    up: str
    related: frozenset[str]


def is_green_button(root: Element) -> bool:
    return any(root.find(f".//{tag}") is not None for tag in ("IntervalReading", "UsagePoint"))


def green_button_sheet(root: Element, origin: str, name: str) -> Sheet:
    return channel_sheet(origin, name, FORMAT, ("usage_point", "resolution"), _rows(root, origin))


def _rows(root: Element, origin: str) -> Iterator[tuple[int, list[str]]]:
    meters, types = _entries(root, "MeterReading"), _entries(root, "ReadingType")
    blocks = [(block, _reading_type(block, meters, types, origin)) for block in _entries(root, "IntervalReading")]
    blocks = [(block, reading_type) for block, reading_type in blocks if _is_electricity(reading_type, origin)]
    measures = {_measure(reading_type) for _, reading_type in blocks}
    for block, reading_type in blocks:
        flow, kind = _measure(reading_type)
        is_best = kind == min((each for way, each in measures if way == flow), key=_KINDS.index)
        channel, unit = flow if is_best else f"{flow} {kind}", _UNITS[text_of(reading_type, "uom")]
        power_of_ten = whole_number(reading_type, "powerOfTenMultiplier", origin, default=0)
        usual_s = whole_number(reading_type, "intervalLength", origin, default=0)
        point = re.search(r"UsagePoint/([^/]+)", f"{block.own}/ {block.up}")
        for reading in block.element.iter("IntervalReading"):
            start_s = whole_number(reading, "timePeriod/start", origin)
            length_s = whole_number(reading, "timePeriod/duration", origin, default=usual_s or None)
            if not 0 < start_s <= start_s + length_s < _LATEST_S:
                raise InputError(f"{origin}, line {line_of(reading)}: the time is not in seconds since 1970")
            cells = [channel, unit, _scaled(text_of(reading, "value"), power_of_ten)]
            yield line_of(reading), [*span(start_s, length_s), *cells, point[1] if point else "", f"PT{length_s}S"]


def _is_electricity(reading_type: Element, origin: str) -> bool:
    if not (unit := text_of(reading_type, "uom")):
        raise InputError(f"{origin}, line {line_of(reading_type)}: the ReadingType states no unit (`uom`)")
    return unit in _UNITS and text_of(reading_type, "commodity") in _ELECTRICITY


def _measure(reading_type: Element) -> tuple[str, str]:
    """The direction, and one of `_KINDS`."""
    flow = text_of(reading_type, "flowDirection")
    kind = "register" if text_of(reading_type, "accumulationBehaviour") in _ACCUMULATING else "energy"
    return _FLOWS.get(flow, f"flow {flow}"), "demand" if _UNITS[text_of(reading_type, "uom")] == "W" else kind


def _scaled(value: str, power_of_ten: int) -> str:
    """What is not a number stays as it is, to be refused with its line."""
    try:
        return Exact(float(Decimal(value).scaleb(power_of_ten)))
    except (DecimalException, ValueError):
        return value


def _entries(root: Element, tag: str) -> list[_Entry]:
    def links(entry: Element, relation: str) -> list[str]:
        return [link.get("href", "").rstrip("/") for link in entry.findall("link") if link.get("rel") == relation]

    return [
        _Entry(
            entry,
            "".join(links(entry, "self")[:1]),
            "".join(links(entry, "up")[:1]),
            frozenset(links(entry, "related")),
        )
        for entry in list(root.iter("entry")) or [root]
        if entry.find(f".//{tag}") is not None
    ]


def _reading_type(block: _Entry, meters: list[_Entry], types: list[_Entry], origin: str) -> Element:
    """A block belongs to a MeterReading, which links to the ReadingType that gives its unit and direction."""
    parents = {address.partition("/IntervalBlock")[0] for address in (block.own, block.up) if address}
    linked = set(block.related).union(
        *(meter.related for meter in meters if meter.own in parents or block.up in meter.related)
    )
    found = [each for each in types if each.own in linked or each.own.partition("/ReadingType")[0] in parents] or types
    described = [element for each in found for element in each.element.iter("ReadingType")]
    if len(described) != 1:
        cause = "these readings link to no single ReadingType, so their unit and direction are unknown"
        raise InputError(f"{origin}, line {line_of(block.element)}: {cause}")
    return described[0]
