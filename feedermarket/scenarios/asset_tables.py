"""Assets and members from a table, one row an asset. They are written out in place before a scenario is validated.

A nested key is a column such as `habits.arrival`, `carriers.heat.demand_kw` or `converters.0.rating_kw`. `name`
defaults to the kind and the row's number. A filled column that is no key is an error, unless it is in `ignore`.
`columns` renames and does not convert, so a column `PV size (kW)` must be given for `rating_kw`, and is refused for
`rating_mw`. Errors name the table's line, `--set` reaches the rows by name, and a run's `scenario.yaml` has them
written out.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import numpy as np
from pydantic import BaseModel, ValidationError

from feedermarket.assets.asset import ASSETS
from feedermarket.core import ceilings
from feedermarket.core.errors import InputError, suggest
from feedermarket.core.kilo import in_mega_units, kilo_twin, mega_twin
from feedermarket.core.settings import InputFile, LoadContext, Settings
from feedermarket.scenarios.document import Document, Place, merged
from feedermarket.scenarios.inspection import mappings_in
from feedermarket.scenarios.memory import refuse_too_large
from feedermarket.series.io.layout import keep_rows
from feedermarket.series.io.numbers import DecimalMark, is_missing
from feedermarket.series.io.options import Encoding, Text, Where
from feedermarket.series.io.tables import Table, column_key, kilo_key, read_table
from feedermarket.series.io.units import unit_in

Rows = list[tuple[dict[str, Any], str]]
"""Settings, each with the file and line that they come from."""
_PLACE_KEYS = ("bus", "phase")
"""Numbers or names."""
_DEEPEST_KEY = 5


class AssetTable(Settings):
    """An item of `assets` that stands for a table's rows. A column is a key of an asset, in MW or in kW."""

    table: InputFile
    defaults: dict[str, Any] = {}
    """Keys for the rows that leave them empty, each for the kinds that have it."""
    columns: dict[str, Text] = {}
    """The file's own name for a key, such as `rating_kw: PV size`."""
    ignore: tuple[Text, ...] = ()
    """Columns that are not keys."""
    where: Where = {}
    sheet: Text | None = None
    decimal: DecimalMark | None = None
    encoding: Encoding | None = None


def expand_tables(document: Document, context: LoadContext) -> None:
    for vpp_place, vpp in mappings_in(document.data, (), "vpps"):
        _expand(document, vpp_place, vpp, "assets", context)
        for member_place, member in enumerate(_expand(document, vpp_place, vpp, "members", context)):
            if isinstance(member, Mapping):
                _expand(document, (*vpp_place, "members", member_place), member, "assets", context)


def refuse_too_many(document: Document) -> None:
    vpps = mappings_in(document.data, (), "vpps")
    agents = vpps + [member for place, vpp in vpps for member in mappings_in(vpp, place, "members")]
    assets = [asset for place, agent in agents for _, asset in mappings_in(agent, place, "assets")]
    vehicles = sum(asset["vehicles"] for asset in assets if isinstance(asset.get("vehicles"), int))
    ceilings.refuse_above(ceilings.AGENTS, len(agents), document.origin, "VPPs and members")
    ceilings.refuse_above(ceilings.ASSETS, len(assets), document.origin, "assets")
    ceilings.refuse_above(ceilings.VEHICLES, vehicles, document.origin, "vehicles")
    step_minutes = document.data.get("step_minutes")
    counts = {"members": len(agents) - len(vpps), "assets": len(assets), "vehicles": vehicles}
    refuse_too_large(document.origin, step_minutes if step_minutes in (1, 10, 15, 30, 60) else 5, **counts)


def _expand(document: Document, place: Place, holder: Mapping[str, Any], key: str, context: LoadContext) -> list[Any]:
    items = list(holder[key]) if isinstance(holder.get(key), list | tuple) else []
    for (*_, index), item in reversed(mappings_in(holder, place, key)):
        if "table" in item:
            at = (*place, key, int(index))
            try:
                rows, inner = _members(item, context) if key == "members" else (_assets(item, context), [])
            except ValidationError as error:
                raise InputError(
                    *(f"{document.describe((*at, *e['loc']))}: {e['msg']}" for e in error.errors())
                ) from None
            except InputError as error:
                raise InputError(*(f"{document.describe(at)}: {problem}" for problem in error.problems)) from None
            document.splice(at, rows, "assets", inner)
            items[int(index) : int(index) + 1] = [row for row, _ in rows]
            refuse_too_many(document)
    return items


def _assets(item: Mapping[str, Any], context: LoadContext) -> Rows:
    settings = AssetTable.model_validate(item, context=context)
    return _rows(_read(settings, ()), settings, context)


def _members(item: Mapping[str, Any], context: LoadContext) -> tuple[Rows, list[list[str]]]:
    """The column `member` groups the rows. The item's other keys, such as `kind`, are every member's."""
    shared = {key: value for key, value in item.items() if key not in AssetTable.model_fields}
    settings = AssetTable.model_validate({key: item[key] for key in item if key not in shared}, context=context)
    table = _read(settings, ("member",))
    names = table.text("member")
    table.refuse(names == "", "`member` is empty")
    spelt: dict[str, str] = {}
    other_case = np.array([spelt.setdefault(name.casefold(), name) != name for name in names])
    table.refuse(other_case, "`member` differs from an earlier row's only in letter case")
    groups: dict[str, Rows] = {}
    for name, row in zip(names, _rows(table, settings, context, "member"), strict=True):
        groups.setdefault(name, []).append(row)
    members = [
        ({**shared, "name": name, "assets": [row for row, _ in rows]}, rows[0][1]) for name, rows in groups.items()
    ]
    return members, [[origin for _, origin in rows] for rows in groups.values()]


def _read(settings: AssetTable, also: tuple[str, ...]) -> Table:
    needed = [key for key in ("kind", *also) if key not in settings.defaults and key not in settings.columns]
    required = [*needed, *settings.columns.values()] or ["name"]
    table = read_table(
        settings.table,
        required,
        sheet=settings.sheet,
        decimal=settings.decimal,
        decimal_setting="`decimal`",
        encoding=settings.encoding,
    )
    table = keep_rows(table, settings.where)
    ceilings.refuse_above(ceilings.ASSETS, len(table), table.origin, "assets")
    if not len(table):
        raise InputError(f"{table.origin}: has no rows")
    for key, name in settings.columns.items():
        if _units_clash(key, name):
            advice = "map it from the key in that unit, such as `rating_kw` for kW, or convert the column"
            raise InputError(f"{table.origin}: '{name}' states another unit than that of `{key}`; {advice}")
    keys = {column_key(name): key for key, name in settings.columns.items()}
    header = [keys.get(column_key(name), name) for name in table.header]
    table = Table(header, table.body, settings.decimal, "`decimal`")
    if not any(table.has(key) or key in settings.defaults for key in ("bus", "customer")):
        seen = ", ".join(header)[:300]
        raise InputError(f"{table.origin}: the header has no column `bus` or `customer`; it has: {seen}")
    return table


def _units_clash(key: str, column: str) -> bool:
    """A key that names no unit may be a price, and prices are per MWh."""
    wanted, stated = unit_in(key), unit_in(re.sub(r"(?i)(?<=[km]w)p\b", "", column))
    if stated is None or stated.kind == "doubtful":
        return stated is not None
    return stated.factor != wanted.factor if wanted else stated.kind == "price" and stated.factor != 1


def _rows(table: Table, settings: AssetTable, context: LoadContext, *also: str) -> Rows:
    kinds = [
        kind if ":" in kind else column_key(kind) or str(settings.defaults.get("kind", ""))
        for kind in table.text("kind")
    ]
    skipped = {"", *map(column_key, (*settings.ignore, *settings.where, *also))}
    rows: list[dict[str, Any]] = [{} for _ in kinds]
    unused = set(settings.defaults)
    for kind in dict.fromkeys(kinds):
        chosen = [row for row, each in enumerate(kinds) if each == kind]
        part = table.with_body(table.body.keep(chosen))
        model = _settings_class(kind, part, context)
        fields = model.model_fields
        defaults = {key: value for key, value in settings.defaults.items() if key in fields or mega_twin(key) in fields}
        unused -= set(defaults)
        try:
            defaults = in_mega_units(defaults, fields)
        except ValueError as error:
            raise InputError(f"`defaults`: {error}") from None
        dotted = [[word.strip() for word in name.split(".")] for name in table.header]
        given = _cells(part, kind, dict(_keys(model, (), dotted)), skipped)
        for row, keys in zip(chosen, given, strict=True):
            rows[row] = merged({"name": f"{kind}_{row + 1}", **defaults}, keys) | {"kind": kind}
    if unused:
        raise InputError(f"no asset in {table.origin} has the key '{min(unused)}' of `defaults`")
    return [(row, f"{table.origin}, line {line}") for row, line in zip(rows, table.lines, strict=True)]


def _settings_class(kind: str, part: Table, context: LoadContext) -> type[BaseModel]:
    try:
        if ":" in kind:
            context.allow_plugin(kind)
        model = ASSETS.get(kind)
    except ValueError as error:
        raise part.body.error(0, str(error) if kind else "`kind` is empty") from None
    if not (isinstance(model, type) and issubclass(model, Settings)):
        raise part.body.error(0, f"'{kind}' is not a settings class for an asset")
    return model


def _cells(table: Table, kind: str, keys: Mapping[Place, bool], skipped: set[str]) -> list[dict[str, Any]]:
    """Each row's filled cells as nested keys. `keys` tells whether each is a number."""
    spellings = {
        spelling: path
        for path in keys
        for key in [column_key("_".join(map(str, path)))]
        for spelling in (key, kilo_key(key))
    }
    rows: list[dict[Any, Any]] = [{} for _ in range(len(table))]
    for index, name in enumerate(table.header):
        path = spellings.get(column_key(name))
        if path is None:
            filled = np.array([not is_missing(cell) for cell in table.body.column(index)])
            in_kilo = mega_twin(column_key(name)) != column_key(name)
            known = [".".join(map(str, each)) for each in keys]
            nearest = suggest(name.lower(), map(kilo_twin, known) if in_kilo else known)
            advice = f"{nearest} (or name it in `columns` or `ignore`)"
            table.refuse(filled & (column_key(name) not in skipped), f"a {kind} has no key '{name}'; {advice}")
            continue
        for row, value in zip(rows, _values(table, path, keys[path]), strict=True):
            if value is not None:
                holder = row
                for part in path[:-1]:
                    holder = holder.setdefault(part, {})
                holder[path[-1]] = value
    return [_with_lists(row) for row in rows]


def _values(table: Table, path: Place, are_numbers: bool) -> list[Any]:
    column = "_".join(map(str, path))
    if path[-1] in _PLACE_KEYS:
        return [_place(cell) for cell in table.text(column)]
    if are_numbers:
        return [_number(value) for value in table.numbers(column).tolist()]
    return [_text(cell) for cell in table.text(column)]


def _with_lists(node: Any) -> Any:
    """Numbered keys become a list, in their order."""
    if not isinstance(node, dict):
        return node
    if node and all(isinstance(key, int) for key in node):
        return [_with_lists(node[key]) for key in sorted(node)]
    return {key: _with_lists(value) for key, value in node.items()}


def _number(value: float) -> float | None:
    return None if value != value else int(value) if value.is_integer() else value


def _place(cell: str) -> str | int | None:
    """A spreadsheet may write the number 17 as 17.0."""
    whole = re.fullmatch(r"(0|-?[1-9]\d{0,17})([.,]0+)?", cell)
    return int(whole[1]) if whole else _text(cell)


def _text(cell: str) -> str | None:
    """A spreadsheet writes the time of day 07:30 as 7:30:00."""
    clock = re.fullmatch(r"(\d\d?):(\d\d)(:00)?", cell)
    return f"{clock[1]:0>2}:{clock[2]}" if clock else None if cell in ("", "-") else cell


def _keys(annotation: Any, path: Place, dotted: Sequence[list[str]]) -> Iterator[tuple[Place, bool]]:
    """Every key at or beneath `path`, and whether it is a number.

    A mapping's names and a list's numbers are those that the `dotted` column names give it.
    """
    forms = list(_forms(annotation))
    if path:
        yield path, (float in forms or int in forms) and str not in forms
    prefix = [column_key(str(part)) for part in path]
    named = (
        words[len(path)]
        for words in dotted
        if len(words) > len(path) and [*map(column_key, words[: len(path)])] == prefix
    )
    parts = list(dict.fromkeys(named))
    for form in forms if len(path) < _DEEPEST_KEY else ():
        if get_origin(form) in (dict, Mapping):
            for part in parts:
                yield from _keys(get_args(form)[1], (*path, part), dotted)
        elif get_origin(form) in (tuple, list):
            for part in filter(str.isdecimal, parts):
                yield from _keys(get_args(form)[0], (*path, int(part)), dotted)
        elif isinstance(form, type) and issubclass(form, BaseModel):
            for name, field in form.model_fields.items():
                yield from _keys(field.annotation, (*path, name), dotted)


def _forms(annotation: Any) -> Iterator[Any]:
    """The members of a union, without their annotations."""
    if get_origin(annotation) is Annotated:
        yield from _forms(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from _forms(member)
    else:
        yield annotation
