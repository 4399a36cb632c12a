"""The commands and Python blocks of the manual, in the order of their page."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parents[2]
DOCS = sorted((ROOT / "docs").glob("*.md"))
TUTORIAL = ROOT / "docs" / "tutorial.md"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *DOCS]
# What a user would put in the place of a synopsis's capitals. The first that matches is taken.
FILLED_IN = {
    "break-even SCENARIO": "break-even iberian_vpp",
    "init EXAMPLE DIR": "init three_vpps copy",
    "report DIR": "report runs/three_vpps-1",
    "series FILE": "series series.csv",
    "variant=NAME": "variant=slow_unit",
    "--rule NAME": "--rule equal",
    "--factor X": "--factor 3",
    "KEY=A,B": "network.vmax_pu=1.04,1.05",
    "SCENARIO VPP": "three_feeders green",
    "SCENARIO": "three_feeders",
}
_CODE = re.compile(r"^ *```(\w*)[^\n]*\n(.*?)^ *```|`(feedermarket\s[^`]*)`", re.MULTILINE | re.DOTALL)


def blocks(page, language):
    return [text for kind, text, _ in _CODE.findall(page.read_text("utf-8")) if kind == language]


def steps(page):
    """Each `python` block, and each `shell` line that calls feedermarket or copies a file, in a block or in prose."""
    for language, block, inline in _CODE.findall(page.read_text("utf-8")):
        if language == "python":
            yield "python", block
        for line in re.split(r"\n|&& ", block.replace("\\\n", " ") or " ".join(inline.split())):
            is_a_name_in_prose = inline and len(line.split()) == 2 and "--" not in line
            if re.match(r"\s*(\$ )?(python -m )?(feedermarket|cp) ", line) and not is_a_name_in_prose:
                yield "shell", " ".join(re.sub(r"^\s*(\$ )?(python -m )?|\s#.*", "", line).split())


def words(line):
    """With a synopsis filled in, its optional parts given, and no redirection."""
    line = re.sub(r"(?<= )\[(--[^]]*|[A-Z]+)\](\.\.\.)?", r"\1", line.partition(" > ")[0])
    for capitals, value in FILLED_IN.items():
        line = line.replace(capitals, value)
    return shlex.split(line)
