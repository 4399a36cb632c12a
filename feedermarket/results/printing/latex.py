"""Tables and figures as LaTeX, for the packages booktabs, array, longtable and graphicx."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

_ESCAPES = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    # After the end of a row, LaTeX would read these as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_SIGNS = {"±": "pm", "≤": "leq", "≥": "geq", "≈": "approx", "≠": "neq", "∞": "infty"}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
for _name in _GREEK.split():
    _size = "SMALL" if _name.islower() else "CAPITAL"
    _SIGNS[unicodedata.lookup(f"GREEK {_size} LETTER {_name.upper().replace('LAMBDA', 'LAMDA')}")] = _name
_ESCAPES |= {sign: f"$\\{name}$" for sign, name in _SIGNS.items()} | {"−": "$-$"}
_ESCAPES |= {chr(0x2080 + digit): f"\\textsubscript{{{digit}}}" for digit in range(10)}

_SIZE = r"\footnotesize\setlength{\tabcolsep}{4pt}"
_LETTER_CM, _GAP_CM = 0.16, 0.28
"""At that size."""
_MOST_LINES_IN_FLOAT = 45
_LONGEST_WORD = 16


class _Tabular(NamedTuple):
    layout: str
    head: list[str]
    body: list[str]
    printed_lines: float


def escaped(text: object) -> str:
    """Text that prints as it reads. Scripts other than Latin and Greek need LuaLaTeX or XeLaTeX, and a font."""
    words = unicodedata.normalize("NFC", " ".join(str(text).split()))
    printable = (sign for sign in words if not unicodedata.category(sign).startswith("C"))
    return re.sub(r"-(?=-)", "-{}", "".join(_ESCAPES.get(sign, sign) for sign in printable))


def figure_tex(name: str, caption: str) -> str:
    lines = [r"\begin{figure}", r"\centering", f"\\includegraphics[width=\\linewidth]{{{name}}}"]
    return "\n".join([*lines, _caption(caption, f"fig:{name}"), r"\end{figure}", ""])


def table_tex(name: str, caption: str, shown: pd.DataFrame, text_columns: int, width_cm: float) -> str:
    """A table that is too wide wraps its words, and then goes on in further parts that repeat its first columns."""
    columns = [[str(title), *map(str, shown.iloc[:, index])] for index, title in enumerate(shown.columns)]
    is_text = [index < text_columns or _has_words(cells[1:]) for index, cells in enumerate(columns)]
    least = [_least_cm(cells, wraps) for cells, wraps in zip(columns, is_text, strict=True)]
    parts = [
        _tabular([columns[index] for index in group], [is_text[index] for index in group], width_cm)
        for group in _groups(least, text_columns, width_cm)
    ]
    heading = _caption(caption, f"tab:{name}")
    if sum(part.printed_lines + 1 for part in parts) <= _MOST_LINES_IN_FLOAT:
        lines = [r"\begin{table}", r"\centering", heading, _SIZE]
        for part in parts:
            lines += [r"\par\medskip", f"\\begin{{tabular}}{{{part.layout}}}", *part.head, *part.body, r"\end{tabular}"]
        return "\n".join([*lines, r"\end{table}", ""])
    lines = [r"\begingroup", _SIZE + r"\setlength{\LTcapwidth}{\linewidth}"]
    for number, part in enumerate(parts):
        lines += [r"\addtocounter{table}{-1}"] * (number > 0) + [f"\\begin{{longtable}}{{{part.layout}}}"]
        lines += [(r"\caption[]{Continued.}" if number else heading) + r" \\", *part.head, r"\endfirsthead"]
        lines += [*part.head, r"\endhead", *part.body, r"\end{longtable}"]
    return "\n".join([*lines, r"\endgroup", ""])


def _caption(words: str, label: str) -> str:
    return f"\\caption{{{escaped(words)}}}\\label{{{label}}}"


def _has_words(cells: Sequence[str]) -> bool:
    return sum(bool(re.search(r"[^\W\d]{3}", cell)) for cell in cells) > len(cells) / 2


def _least_cm(cells: Sequence[str], is_text: bool) -> float:
    """A title wraps, and so does text. A number with its interval does not."""
    wrapped, whole = (cells, []) if is_text else (cells[:1], cells[1:])
    words = [min(len(word), _LONGEST_WORD) for cell in wrapped for word in cell.split()]
    return _LETTER_CM * (1 + max([0, *words, *map(len, whole)])) + _GAP_CM


def _groups(least_cm: Sequence[float], text_columns: int, width_cm: float) -> list[list[int]]:
    repeated = list(range(min(text_columns, len(least_cm))))
    while repeated and sum(least_cm) > width_cm and sum(least_cm[i] for i in repeated) > 0.6 * width_cm:
        repeated.pop()
    groups = [list(repeated)]
    for index in range(len(repeated), len(least_cm)):
        if len(groups[-1]) > len(repeated) and sum(least_cm[i] for i in [*groups[-1], index]) > width_cm:
            groups.append(list(repeated))
        groups[-1].append(index)
    return groups


def _tabular(columns: Sequence[Sequence[str]], is_text: Sequence[bool], width_cm: float) -> _Tabular:
    least = [_least_cm(cells, wraps) for cells, wraps in zip(columns, is_text, strict=True)]
    wanted = [_LETTER_CM * (1 + max(map(len, cells))) + _GAP_CM for cells in columns]
    fits = sum(wanted) <= width_cm
    share = 1.0 if fits else max(width_cm - sum(least), 0.0) / max(sum(wanted) - sum(least), 1e-9)
    widths = [low + share * (high - low) for low, high in zip(least, wanted, strict=True)]
    layout = "".join(
        ("l" if left else "r") if fits else _paragraph(cm / max(width_cm, sum(widths)), left)
        for cm, left in zip(widths, is_text, strict=True)
    )
    rows = list(zip(*columns, strict=True))
    titles, *body = (
        " & ".join(_cell(cell, left or not index, fits) for cell, left in zip(row, is_text, strict=True)) + r" \\"
        for index, row in enumerate(rows)
    )
    lines = sum(max(1 + len(cell) * _LETTER_CM // cm for cell, cm in zip(row, widths, strict=True)) for row in rows)
    return _Tabular(layout, [r"\toprule", titles, r"\midrule"], [*body, r"\bottomrule"], lines)


def _paragraph(share: float, is_text: bool) -> str:
    side = r"\raggedright" if is_text else r"\raggedleft"
    return f"\n  >{{{side}\\arraybackslash}}p{{\\dimexpr {int(1000 * share) / 1000}\\linewidth - 2\\tabcolsep}}"


def _cell(cell: str, is_text: bool, fits: bool) -> str:
    if not is_text:
        return re.sub(r"^-(?=\d)", "$-$", escaped(cell))
    if fits:
        return escaped(cell)
    return " ".join(r"\allowbreak{}".join(map(escaped, _pieces(word))) for word in cell.split())


def _pieces(word: str) -> list[str]:
    """Where a long name may break: after its underscores, dots and slashes, or failing that anywhere."""
    if len(word) <= _LONGEST_WORD:
        return [word]
    return re.findall(rf"[^_./]{{0,{_LONGEST_WORD - 1}}}[_./]|[^_./]{{1,{_LONGEST_WORD}}}", word)
