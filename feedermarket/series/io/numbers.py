"""Numbers as people and spreadsheets write them.

A number may have a decimal point or comma, and its thousands may be marked by a comma, a point, a space or an
apostrophe. `(5)` and `5-` are negative, and a currency sign is ignored. An empty cell, `-`, `NA`, `n/a`, `n/e`, `NaN`,
`null` or `#N/A` has no value.

`1.234` and `1,234` could have decimals or thousands. The column's other numbers decide, then the table's, then a comma
as separator, and then the publisher's habit. If none of these does, the file is refused: set `decimal`, or write one
such number as `1.2340` or `1234`.
"""

import math
import re
from collections.abc import Iterable, Iterator
from typing import Literal

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.series.io.sheets import Exact, Sheet

DecimalMark = Literal[".", ","]
MISSING = frozenset({"", "-", "--", "–", "—", "na", "n/a", "n.a.", "n/e", "nan", "null", "none", "#n/a", "#nv", "\\n"})

_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'", "€": "", "$": "", "£": ""})
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+|[1-9]\d?(?:{other}\d\d)+{other}\d{{3}})"
        rf"(?:{own}\d*)?|{own}\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, own, other in ((".", r"\.", ","), (",", ",", r"\."))
}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    return bool(_possible_marks(cell))


def parse_numbers(
    sheet: Sheet,
    column: int,
    name: str,
    decimal: DecimalMark | None = None,
    setting: str = "",
    usual: DecimalMark | None = None,
) -> Array:
    """A column's numbers, with NaN where a value is missing.

    `setting` is the one that gives `decimal`, if there is one. `usual`, the publisher's mark, only settles a doubt.
    """
    cells = sheet.column(column)
    mark = decimal or _decimal_mark(sheet, cells, name, setting, usual)
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if is_missing(cell):
            continue
        if isinstance(cell, Exact) and is_number(cell):
            value = float(cell)
        elif _FORMS[mark].fullmatch(bare := _bare(cell)):
            value = float(bare.translate(_TO_PYTHON[mark]))
        elif is_number(cell):
            raise sheet.error(row, f"`{name}` is '{cell}', but its decimal mark elsewhere is '{mark}'")
        else:
            value = math.nan
        if not math.isfinite(value):
            raise sheet.error(row, f"`{name}` is '{cell[:60]}', which is not a number")
        values[row] = value
    return values


def _bare(cell: str) -> str:
    """Without a currency sign, and with an accountant's (5) or 5- as -5."""
    if cell[:1].isdigit() and cell[-1:].isdigit() and cell.isascii():
        return cell
    bare = re.sub(r"^([-+]) +", r"\1", cell.translate(_SIGNS).strip())
    if bare.startswith("(") and bare.endswith(")"):
        return "-" + bare[1:-1].strip()
    return "-" + bare[:-1] if bare.endswith("-") else bare


def _possible_marks(cell: str) -> list[str]:
    bare = _bare(cell)
    return [mark for mark, form in _FORMS.items() if form.fullmatch(bare)]


def _decimal_mark(sheet: Sheet, cells: list[str], name: str, setting: str, usual: str | None) -> str:
    """What the column itself proves, or else the rest of the table. 1.234 alone proves nothing."""
    own = next(_proofs(cells), None)
    if own is not None:
        return own
    doubtful = next((row for row, cell in enumerate(cells) if _has_mark(cell) and is_number(cell)), None)
    if doubtful is None:
        return "."
    others = set(_proofs(cell for row in sheet.rows[:5000] for cell in row))
    if len(others) == 1:
        return others.pop()
    if sheet.separator in (",", " ") and not any("," in cell for cell in cells):
        return "."
    if usual is not None:
        return usual
    cell = cells[doubtful]
    advice = f"set {setting} to '.' or ','" if setting else f"write it as {cell}0 or as {re.sub('[.,]', '', cell)}"
    raise sheet.error(doubtful, f"`{name}` is '{cell}', which may have decimals or thousands; {advice}")


def _has_mark(cell: str) -> bool:
    return ("." in cell or "," in cell) and not isinstance(cell, Exact)


def _proofs(cells: Iterable[str]) -> Iterator[str]:
    return (marks[0] for cell in cells if _has_mark(cell) and len(marks := _possible_marks(cell)) == 1)
