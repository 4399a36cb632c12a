"""A page's figures and tables, each under a name of its own, written into a folder."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from feedermarket.core.errors import InputError, suggest
from feedermarket.results.export import csv_text
from feedermarket.results.printing import browser, latex
from feedermarket.results.report.document import Page, Plot, Section, Table, file_stem
from feedermarket.results.report.style import Figure
from feedermarket.results.writer import write_whole

FORMATS = ("pdf", "svg", "png", "tex")
LEAST_WIDTH_CM, USUAL_WIDTH_CM, MOST_WIDTH_CM = 8.0, 16.0, 60.0
_CAPTIONS = "captions"
_FONT = "Helvetica, Arial, 'Liberation Sans', sans-serif"


@dataclass(frozen=True)
class Printable:
    name: str
    caption: str
    content: Table | Figure


def printables(page: Page) -> list[Printable]:
    """In the page's order. A caption leaves the page, so it takes along the page's label of synthetic data."""
    labels = [f"With {fact}." for fact in page.facts if fact.startswith("synthetic")]
    found, taken = [], {_CAPTIONS}
    for each in (each for section in page.sections for each in _in_section(section)):
        name, number = each.name, 1
        while name in taken:
            name = f"{each.name}-{(number := number + 1)}"
        taken.add(name)
        found.append(replace(each, name=name, caption=" ".join([each.caption, *labels])))
    return found


def write_printables(
    page: Page,
    out: Path,
    file_format: str,
    only: Sequence[str],
    width_cm: float,
    overwrite: bool,
    progress: Callable[[int, int], None] | None,
) -> list[Path]:
    """A file of text that is there already, with the same words, is no obstacle. So formats can share a folder."""
    every = printables(page)
    chosen = _chosen(every, only, page.title)
    figures = [each for each in chosen if not isinstance(each.content, Table) and file_format != "tex"]
    if only and file_format == "tex" and not any(isinstance(each.content, Table) for each in chosen):
        raise InputError(f"--only {only[0]}: names no table, and --format tex writes only tables")
    images = [out / f"{each.name}.{file_format}" for each in figures]
    texts = {f"{each.name}.tex": latex.figure_tex(each.name, each.caption) for each in figures if file_format != "svg"}
    for each in chosen:
        if isinstance(table := each.content, Table):
            texts[f"{each.name}.tex"] = latex.table_tex(
                each.name, each.caption, table.shown, table.text_columns, width_cm
            )
    captions = pd.DataFrame([(each.name, each.caption) for each in every], columns=["name", "caption"])
    contents = {out / name: text.encode() for name, text in (texts | {f"{_CAPTIONS}.csv": csv_text(captions)}).items()}
    if not overwrite:
        _refuse_losses(out, images, contents)

    def keep(index: int, image: bytes) -> None:
        out.mkdir(parents=True, exist_ok=True)
        write_whole(images[index], image)
        if progress is not None:
            progress(index + 1, len(images))

    if figures:
        browser.render((for_print(each.content, width_cm) for each in figures), file_format, keep)
    out.mkdir(parents=True, exist_ok=True)
    for path, content in contents.items():
        write_whole(path, content)
    return [*images, *contents]


def for_print(figure: Figure, width_cm: float) -> browser.Drawn:
    """Without what needs a mouse: a slider stays at the moment at which it opens, and hidden lines are shown."""
    drawn = json.loads(figure.to_json())
    layout = drawn["layout"]
    height = layout.get("height", 380)
    layout.pop("updatemenus", None)
    if layout.pop("sliders", None):
        bottom = 45 if layout.get("xaxis", {}).get("visible", True) else 10
        height -= layout.get("margin", {}).get("b", bottom) - bottom
        layout["margin"] = layout.get("margin", {}) | {"b": bottom}
    has_rows = "ticktext" in layout.get("yaxis", {}) or any(trace["type"] == "sankey" for trace in drawn["data"])
    if not has_rows:  # rows of labels need their height at any width
        height *= max(width_cm / USUAL_WIDTH_CM, 0.8)
    layout |= {"width": round(width_cm / 2.54 * browser.PIXELS_PER_INCH), "height": round(height)}
    layout |= {"paper_bgcolor": "white", "plot_bgcolor": "white", "font": layout.get("font", {}) | {"family": _FONT}}
    layout["legend"] = layout.get("legend", {}) | {"maxheight": 10_000}  # on paper it cannot scroll
    data = [trace | {"visible": True} if trace.get("visible") == "legendonly" else trace for trace in drawn["data"]]
    return {"data": data, "layout": layout}


def _in_section(section: Section) -> Iterator[Printable]:
    for part in filter(None, section.parts):
        if isinstance(part, Table):
            yield Printable(part.name, _caption(section, "", part.caption), part)
        else:
            yield from _in_plot(section, part)


def _in_plot(section: Section, plot: Plot) -> Iterator[Printable]:
    for view, figure in plot.views.items():
        if figure.data:
            name = "-".join(
                [plot.name or file_stem(section.heading), *([file_stem(view) or "unnamed"] if view else [])]
            )
            caption = _caption(section, view, plot.caption if isinstance(plot.caption, str) else plot.caption[view])
            for slider in figure.layout.sliders:
                caption += f" Shown at {slider.currentvalue.prefix or ''}{slider.steps[slider.active or 0].label}."
            yield Printable(name, caption, figure)


def _caption(section: Section, view: str, own: str) -> str:
    return f"{section.heading}{f': {view}' if view else ''}. {own or section.explanation}".strip()


def _chosen(every: list[Printable], only: Sequence[str], title: str) -> list[Printable]:
    """A name's first part stands for all its views."""
    names = {each.name: {each.name, each.name.partition("-")[0]} for each in every}
    known = set().union(*names.values())
    for name in only:
        if name not in known:
            raise InputError(f"{title}: there is no figure or table '{name}'; {suggest(name, sorted(known))}")
    return [each for each in every if not only or names[each.name] & set(only)]


def _refuse_losses(out: Path, images: Sequence[Path], contents: dict[Path, bytes]) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: is a file, not a folder")
    for path in (*images, *contents):
        if path.exists() and not (path.is_file() and path.read_bytes() == contents.get(path)):
            raise InputError(f"{path}: exists; choose another folder with --out, or pass --overwrite")
