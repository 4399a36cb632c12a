"""Sections of figures and tables, as one HTML file."""

import json
import re
import unicodedata
from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path

import pandas as pd
from jinja2 import Environment, StrictUndefined
from plotly.offline import get_plotlyjs

from feedermarket.results.export import csv_text
from feedermarket.results.report.style import Figure
from feedermarket.results.writer import write_whole

MOST_TABLE_ROWS = 300


def file_stem(words: str) -> str:
    """Any words as a file's name that every system, and LaTeX, takes as it is."""
    plain = "".join(each for each in unicodedata.normalize("NFKD", words) if not unicodedata.combining(each))
    return re.sub(r"[^a-z0-9]+", "_", plain.lower())[:60].strip("_")


@dataclass(frozen=True)
class Plot:
    """One figure, or several that a list switches between."""

    views: Mapping[str, Figure]
    chooser: str = "Show"
    name: str = ""
    """What its printed files begin with. By default the section's heading."""
    caption: str | Mapping[str, str] = ""
    """In print, for all views or by view. By default the section's explanation."""

    def drawn(self) -> dict[str, object]:
        return {name: json.loads(figure.to_json()) for name, figure in self.views.items() if figure.data}

    def __bool__(self) -> bool:
        return any(figure.data for figure in self.views.values())


@dataclass(frozen=True)
class Link:
    text: str
    address: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Table:
    name: str
    """Of the file that it downloads as."""
    shown: pd.DataFrame
    data: pd.DataFrame | None = None
    """What downloads, where that is more exact than what is shown."""
    text_columns: int = 1
    folded: str = ""
    """The words to click on, for a table that starts closed."""
    prose: bool = False
    """Whether its last column holds sentences, which may wrap."""
    caption: str = ""
    """In print. By default the section's explanation."""

    def rows(self) -> list[list[object]]:
        return [list(row) for row in self.shown.head(MOST_TABLE_ROWS).itertuples(index=False)]

    def download(self) -> str:
        text = csv_text(self.shown if self.data is None else self.data)
        return "data:text/csv;base64," + b64encode(text.encode("utf-8-sig")).decode()

    def __bool__(self) -> bool:
        return not self.shown.empty


@dataclass(frozen=True)
class Section:
    """It appears only if one of its parts has something to show."""

    heading: str
    explanation: str
    parts: Sequence[Plot | Table]


@dataclass(frozen=True)
class Page:
    title: str
    description: str
    facts: Sequence[str]
    warnings: Sequence[str]
    sections: Sequence[Section]
    cards: Sequence[tuple[str, str]] = ()
    versions: Mapping[str, str] = field(default_factory=dict)

    def write(self, path: Path) -> Path:
        environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
        environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
        environment.tests |= {"plot": lambda part: isinstance(part, Plot), "link": lambda cell: isinstance(cell, Link)}
        folder = files(__package__)
        template = environment.from_string((folder / "page.html").read_text("utf-8"))
        own = {
            name.replace(".", "_"): (folder / name).read_text("utf-8") for name in ("page.css", "page.js", "draw.js")
        }
        sections = [section for section in self.sections if any(section.parts)]
        write_whole(path, template.render(page=self, sections=sections, plotly_js=get_plotlyjs(), **own).encode())
        return path
