"""What a column's numbers are in: by the file's own hints, or by the `unit` setting where it agrees with them.

The unit may stand in the header, in a row or a column of units or types, or in the title. Prices are converted to per
MWh, and are taken as per MWh if they have no unit. An energy price in another currency than `prices.currency` gets a
warning. A profile that its file says is in kW, kWh or MWh needs `unit` or `normalize`.

With `strict: false`, which is the default in a scenario of format 1, the settings overrule the file, and these errors
become warnings:

- A `unit`, `energy_unit` or `stamps` contradicts the file.
- There is no `unit`, and only a title, a column of types or a spelling such as `KWH/hh` gives one. Such a price is
  converted, unless it has a `scale`. Such a profile is still refused for a load with `peak_mw: 1` and no `scale`.
- A meter's register states no unit, lasts less than a day, or rises fewer than 11 times.
"""

import re
from collections.abc import Callable
from dataclasses import replace

from feedermarket.core.errors import InputError
from feedermarket.series.io.header_words import header_words
from feedermarket.series.io.layout import listed
from feedermarket.series.io.numbers import is_missing, is_number
from feedermarket.series.io.options import SeriesOptions
from feedermarket.series.io.publishers import Publisher
from feedermarket.series.io.tables import Table
from feedermarket.series.io.units import Unit, stated_unit, unit_in, units_in

_PRICE_NAME = re.compile(r"price|preis|rrp|lmp|mcp|^(es|pt)$", re.IGNORECASE)
_UNIT_NAME = re.compile(
    r"units?|uom|einheit|unidad|unité|unite|unità|eenheid|enhe[dt]|jednostka|maßeinheit|masseinheit"
)
_PLAIN_UNIT_NAMES = ("unit", "units", "uom", "einheit", "unidad")
_TYPE_NAME = re.compile(
    r"\b(units?|uom|type?|tipo|kind|register|channel|kanal|measure\w*|description|quantity|variable|parameter|item)\b"
)
_RATING = re.compile(r"\d ?[kmg]?w", re.IGNORECASE)
"""The 7 kW in a charger's name is not the unit of its readings."""


def column_unit(
    table: Table,
    column: int,
    publisher: Publisher,
    title: list[list[str]],
    options: SeriesOptions,
    hourly: bool,
    warn: Callable[[str], None],
) -> Unit | None:
    """`hourly` says that every interval lasts an hour, so that kW and kWh are the same numbers."""
    name, setting = table.header[column], options.unit
    if setting == "none":
        return stated_unit(setting)
    if setting is not None:
        unit = stated_unit(setting)
        stated = units_in(name) or [each for each in [_in_other_column(table, column, options)] if each]
        if stated and all(contradicts(unit, each, hourly) for each in stated):
            own = stated[-1].name
            advice = f"set it to {own}; if the file is wrong, set it to none and convert with `scale`"
            options.dispute(table.origin, f"'{name}' is in {own}, but `unit` (--unit) is {setting}; {advice}", warn)
    elif found := (
        unit_in(name)
        or _in_other_column(table, column, options)
        or _by_habit(table, name, publisher)
        or _in_title(table, column, title)
    ):
        unit = found
    else:
        return None
    if unit.kind == "doubtful" and unit.is_hint and not options.strict:
        warn(f"'{name}' may be {unit.name}, but is taken as it is; set `unit` (--unit)")
        return None
    if unit.kind == "doubtful":
        advice = "set `unit` (--unit) to one such as EUR/kWh or ct/kWh, or to none"
        raise InputError(f"{table.origin}: '{name}' is {unit.name}, but names no currency; {advice}")
    per_hour = re.search(r"/ *h\b", name, re.IGNORECASE)
    if publisher.prices_products and unit.kind == "price" and unit.name.upper().endswith("W") and not per_hour:
        return replace(unit, kind="product")
    return unit


def contradicts(given: Unit, stated: Unit, hourly: bool = False) -> bool:
    """A price may stand under a name such as `MW` or `tariff kWh`, so that is no contradiction."""
    if stated.kind == "doubtful" or (given.kind == "price" and stated.kind != "price"):
        return False
    same_kind = given.kind == stated.kind or (hourly and {given.kind, stated.kind} == {"power", "energy"})
    return not same_kind or given.factor != stated.factor


def _in_other_column(table: Table, column: int, options: SeriesOptions) -> Unit | None:
    """From a column of units, or else from one of types such as `Active Import Interval (kW)`."""
    words = {index: header_words(name) for index, name in enumerate(table.header) if index != column}
    of_units = [index for index in words if _UNIT_NAME.fullmatch(words[index])]
    # Where each value has its own column of units, that follows it.
    of_units = [index for index in of_units if index > column][:1] or of_units[-1:]
    for index in of_units + [index for index in words if _TYPE_NAME.search(words[index]) and index not in of_units]:
        cells = sorted({cell for cell in table.body.column(index) if not is_missing(cell)})
        if index not in of_units and any(is_number(cell) or _RATING.search(cell) for cell in cells):
            continue
        if options.unit is not None and index != column + 1 and _has_other_values(table, column):
            continue  # the unit may be another column's
        units = [unit_in(cell) for cell in cells]
        if index not in of_units:  # a type such as `estimated` says nothing against the others' unit
            units = [unit for unit in units if unit is not None]
        meanings = {unit and (unit.kind, unit.factor, unit.currency) for unit in units}
        is_plain = index in of_units and words[index] in _PLAIN_UNIT_NAMES and options.unit is None
        if len(meanings) > 1 and not (options.strict or is_plain):
            continue
        if len(meanings) > 1 or (is_plain and meanings == {None} and len(cells) > 1):
            cause = f"`{table.header[index]}` has several values; choose with `where`: {listed(cells)}"
            raise InputError(f"{table.origin}: {cause}")
        if units and (unit := units[0]) is not None:
            is_beside_its_price = unit.kind in ("power", "energy") and _PRICE_NAME.search(table.header[column])
            return None if is_beside_its_price and index not in of_units else replace(unit, is_hint=not is_plain)
    return None


def _has_other_values(table: Table, column: int) -> bool:
    others = (cell for row in table.body.rows[:100] for index, cell in enumerate(row) if index != column)
    return any(is_number(cell) and not cell.isdigit() for cell in others)


def _by_habit(table: Table, name: str, publisher: Publisher) -> Unit | None:
    if publisher.unit.startswith("not stated"):
        raise InputError(f"{table.origin}: the unit is {publisher.unit}; set `unit` (--unit) to ct/kWh or EUR/MWh")
    if publisher.unit and _PRICE_NAME.search(name):
        currency = re.search(r"(EUR|DKK)$", name)
        return Unit(f"{currency[0]}/MWh" if currency else publisher.unit, "price")
    return None


def _in_title(table: Table, column: int, title: list[list[str]]) -> Unit | None:
    """A unit above the header, where it may be this column's."""
    name, cells = table.header[column], [cell for row in title for cell in row]
    prices = [unit for unit in map(unit_in, cells) if unit is not None and unit.kind == "price"]
    if not prices:
        found = (unit_in(cell) for cell in cells if not _RATING.search(cell))
        amounts = {(unit.kind, unit.factor): unit for unit in found if unit and unit.kind in ("power", "energy")}
        is_clear = len(amounts) == 1 and not _PRICE_NAME.search(name)
        return replace(amounts.popitem()[1], is_hint=True) if is_clear else None
    if all(unit.factor == 1 for unit in prices):
        return None
    if len({unit.factor for unit in prices}) > 1 or not (_PRICE_NAME.search(name) or len(table.header) == 2):
        advice = f"set `unit` (--unit) to that if it holds for '{name}', or else to none"
        raise InputError(f"{table.origin}: its title speaks of {prices[0].name}; {advice}")
    return prices[0]
