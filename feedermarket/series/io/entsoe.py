"""The XML documents of ENTSO-E's Transparency Platform (IEC 62325-451): prices, load, generation and balancing.

Times are in UTC, resolutions go up to hours, and curve type A03 repeats a value until the next point. `where` takes
`in_area`, `out_area`, `production_type`, `resource`, `direction`, `business_type`, `contract`, `sequence`, `category`
and `resolution`. Generation has an `in_area`, and consumption an `out_area`. Power becomes MW without `unit`. An
extract of real prices was tried, and the other documents were made up.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from xml.etree.ElementTree import Element

from feedermarket.core import ceilings
from feedermarket.core.errors import InputError
from feedermarket.series.io.channels import channel_sheet, span
from feedermarket.series.io.markup import line_of, text_of, whole_number
from feedermarket.series.io.sheets import Exact, Sheet

FORMAT = "ENTSO-E"
_DESCRIPTIONS = {
    "in_area": ("in_Domain.mRID", "inBiddingZone_Domain.mRID"),
    "out_area": ("out_Domain.mRID", "outBiddingZone_Domain.mRID"),
    "production_type": ("MktPSRType/psrType", "mktPSRType.psrType"),
    "resource": ("registeredResource.mRID", "MktPSRType/PowerSystemResources/mRID"),
    "direction": ("flowDirection.direction",),
    "business_type": ("businessType",),
    "contract": ("contract_MarketAgreement.type", "type_MarketAgreement.type"),
    "sequence": ("classificationSequence_AttributeInstanceComponent.position",),
}
_UNITS = {"MAW": "MW", "MWH": "MWh", "KWT": "kW", "KWH": "kWh"}
_HELD_UNTIL_NEXT = "A03"
"""The curve type that leaves out each point which repeats the one before it."""


def entsoe_sheet(root: Element, origin: str, name: str) -> Sheet:
    if root.tag.startswith("Acknowledgement"):
        raise InputError(f"{origin}: is ENTSO-E's answer that it has no data: {text_of(root, 'Reason/text')[:300]}")
    return channel_sheet(origin, name, FORMAT, (*_DESCRIPTIONS, "category", "resolution"), _rows(root, origin))


def refuse_several_series(header: list[str], body: Sheet, chosen: set[int]) -> None:
    """Also where they take turns and never clash, as up and down do, or a storage plant's output and intake."""
    for name in _DESCRIPTIONS:
        found = sorted(set(body.column(header.index(name))))
        if len(found) > 1 and header.index(name) not in chosen and (all(found) or name.endswith("area")):
            advice = f"choose with `where` (--where {name}={found[-1]})"
            if not all(found):
                advice += "; generation has an `in_area`, and consumption an `out_area`"
            raise InputError(
                f"{body.origin}: `{name}` has several values; {advice}: {', '.join(map(repr, found[:30]))}"
            )


def _rows(root: Element, origin: str) -> Iterator[tuple[int, list[str]]]:
    for series in root.iter("TimeSeries"):
        if text_of(series, "cancelledTS") == "A01":
            continue
        described = ["".join(text_of(series, path) for path in paths) for paths in _DESCRIPTIONS.values()]
        is_held = text_of(series, "curveType") == _HELD_UNTIL_NEXT
        for period in series.findall("Period"):
            start_s, length_s, count = _intervals(period, origin)
            for channel, points in _curves(period, count, origin):
                unit, positions = _unit(series, channel, origin), [point[0] for point in points]
                for (position, line, value, category), following in zip(
                    points, [*positions[1:], count + 1], strict=True
                ):
                    cells = [channel, unit, value, *described, category, text_of(period, "resolution")]
                    for each in range(position, max(following if is_held else 0, position + 1)):
                        yield line, [*span(start_s + (each - 1) * length_s, length_s), *cells]


def _intervals(period: Element, origin: str) -> tuple[int, int, int]:
    """The first interval's start, the length of each, and how many there are."""
    place, resolution = f"{origin}, line {line_of(period)}", text_of(period, "resolution")
    try:
        start, end = (datetime.fromisoformat(text_of(period, f"timeInterval/{edge}")) for edge in ("start", "end"))
    except ValueError:
        raise InputError(f"{place}: the period needs a start and an end such as 2025-06-16T22:00Z") from None
    if start.tzinfo is None or end.tzinfo is None or not 1900 <= start.year <= end.year <= 2200:
        raise InputError(f"{place}: the period needs a start and an end in UTC, such as 2025-06-16T22:00Z")
    match = re.fullmatch(r"PT([1-9]\d{0,3})([HMS])", resolution)
    if match is None:
        raise InputError(f"{place}: the resolution is '{resolution}', but only hours, minutes and seconds are read")
    length_s = int(match[1]) * {"H": 3600, "M": 60, "S": 1}[match[2]]
    count = int((end - start).total_seconds()) // length_s
    ceilings.refuse_above(ceilings.TABLE_ROWS, count, origin, "rows")
    return int(start.timestamp()), length_s, count


def _curves(period: Element, count: int, origin: str) -> Iterator[tuple[str, list[tuple[int, int, str, str]]]]:
    """A channel, and each point's position, line, value and category of imbalance price.

    Categories that take turns are one curve, so that one's price is not held through the other's intervals.
    """
    curves = defaultdict(list)
    for point in period.findall("Point"):
        position = whole_number(point, "position", origin)
        if not 1 <= position <= count:
            raise InputError(f"{origin}, line {line_of(point)}: position {position} lies outside its period of {count}")
        for child in point:
            if child.tag.endswith(".amount") or child.tag.lower().endswith("quantity"):
                value, category = _number((child.text or "").strip()), text_of(point, "imbalance_Price.category")
                curves[child.tag.removesuffix(".amount").lower()].append((position, line_of(point), value, category))
    for channel, points in curves.items():
        if len({point[0] for point in points}) == len(points):
            yield channel, sorted(points)
        else:
            for category in sorted({point[3] for point in points}):
                yield channel, sorted(point for point in points if point[3] == category)


def _number(text: str) -> str:
    return Exact(text) if re.fullmatch(r"[-+]?\d*\.?\d+", text) else text


def _unit(series: Element, channel: str, origin: str) -> str:
    kind = "quantity" if channel.endswith("quantity") else "price"
    code = text_of(series, f"{kind}_Measure_Unit.name") or text_of(series, f"{kind}_Measurement_Unit.name")
    if kind == "price" and not code:
        code = "MWH"
    if code not in _UNITS:
        raise InputError(f"{origin}, line {line_of(series)}: the unit of `{channel}` is '{code}', not MAW or MWH")
    return _UNITS[code] if kind == "quantity" else f"{text_of(series, 'currency_Unit.name')}/{_UNITS[code]}"
