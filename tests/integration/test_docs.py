"""The manual says what the product does. `test_docs_run.py` runs its commands."""

import ast
import re
import subprocess
import sys

import pytest
import typer
from manual import PAGES, ROOT, steps, words

import feedermarket as fm
from feedermarket.cli import app, options

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_parses_and_its_example_takes_its_keys(page):
    assert set(re.findall(r"`feedermarket ([a-z-]+)`", page.read_text("utf-8"))) <= {*COMMANDS, "--help"}
    lines = [words(text) for kind, text in steps(page) if kind == "shell" and "--help" not in text]
    for name, *arguments in (line[1:] for line in lines if line[0] == "feedermarket"):
        given = COMMANDS[name].make_context(name, arguments).params
        if given.get("scenario") in fm.examples():
            last = {key: values[-1] for key, values in options.varied(given.get("vary")).items()}
            fm.load(given["scenario"], options.overrides(list(given.get("changes") or ())) | last)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_generated_pages_are_current(tmp_path):
    """In a process of its own, since other tests register rules and assets."""
    subprocess.run([sys.executable, ROOT / "tools" / "write_reference.py", tmp_path], check=True)
    written = {page.name: page.read_text("utf-8") for page in tmp_path.iterdir()}
    assert written.keys() >= {"scenario.md", "formulations.md", "plugins.md"}
    assert [name for name, text in written.items() if text != (ROOT / "docs" / name).read_text("utf-8")] == []


def test_the_formulations_quote_every_function_that_writes_a_constraint():
    quoted, found = (ROOT / "tools" / "reference" / "templates" / "formulations.md").read_text("utf-8"), []
    for file in (ROOT / "feedermarket").rglob("*.py"):
        if file.parent.name != "optimize" and "pyo.Constraint(" in (text := file.read_text("utf-8")):
            module, top = ".".join(file.relative_to(ROOT / "feedermarket").with_suffix("").parts), ast.parse(text).body
            methods = [(f"{c.name}.", each) for c in top if isinstance(c, ast.ClassDef) for each in c.body]
            found += [
                f"{module}:{owner}{each.name}"
                for owner, each in [*(("", each) for each in top), *methods]
                if isinstance(each, ast.FunctionDef) and "pyo.Constraint(" in ast.unparse(each)
            ]
    assert "problems.portfolio:portfolio_model" in found
    assert [name for name in found if f'"{name}"' not in quoted] == []
