"""The manual says what the product does."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import feedermarket as fm
from feedermarket.cli import app, options
from feedermarket.scenarios.document import parse_yaml

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    return [text for language, text in found if language in languages]


def commands(page):
    lines = "".join(blocks(page, ("sh", ""))).replace("\\\n", " ").replace("&& ", "\n").splitlines()
    examples = [line for line in lines if line.startswith("feedermarket ") and " [--" not in line]
    return [shlex.split(line, comments=True)[1:] for line in examples]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_parses_and_its_example_takes_its_keys(page):
    """Most of these are long studies, so they are validated and not run."""
    for name, *arguments in commands(page):
        given = typer.main.get_command(app).commands[name].make_context(name, arguments).params
        if given.get("scenario") in fm.examples():
            varied = dict(options.split_assignment(text, "--vary") for text in given.get("vary") or ())
            last = {key: parse_yaml(f"[{values}]", key)[-1] for key, values in varied.items()}
            fm.load(given["scenario"], options.overrides(list(given.get("changes") or ())) | last)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_scenario_reference_is_current(tmp_path):
    """In a process of its own, since other tests register rules and assets."""
    subprocess.run([sys.executable, ROOT / "tools" / "write_reference.py", tmp_path / "page.md"], check=True)
    assert (tmp_path / "page.md").read_text("utf-8") == (ROOT / "docs" / "scenario.md").read_text("utf-8")


@pytest.mark.slow
def test_the_readme_runs_as_written(command):
    for arguments in commands(ROOT / "README.md"):
        assert command(*arguments)[0] == 0, arguments
    (code,) = blocks(ROOT / "README.md", ("python",))
    exec(code, {})
