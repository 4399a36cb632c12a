"""Docstrings and tables as Markdown."""

import textwrap


def from_docstring(text):
    """A paragraph that is indented, or that does not end as a sentence does, is a block of equations."""
    parts = []
    for paragraph in filter(None, (text or "").split("\n\n")):
        is_prose = not paragraph.startswith("    ") and paragraph.rstrip('")').endswith((".", ":", "?"))
        parts.append(paragraph if is_prose else f"```text\n{textwrap.dedent(paragraph)}\n```")
    return "\n\n".join(parts).replace("\n```\n\n```text\n", "\n\n")


def table(header, rows):
    lines = [[" ".join(cell.split()).replace("|", "\\|") for cell in row] for row in (header, *rows)]
    lines.insert(1, ["---"] * len(header))
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
