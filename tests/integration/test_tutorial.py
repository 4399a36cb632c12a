"""The tutorial's steps run exactly as they are printed, and print what it shows."""

import doctest
import re
import shlex
from pathlib import Path

import pytest
from manual import TUTORIAL

_BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
_NUMBER = re.compile(r"[-+]?\d[\d,]*\.\d+|\b\d[\d,]*(?= EUR|;| a year)")


def is_like(shown, printed):
    """The same words, and amounts within 1% of the line's largest, since package versions move the last digits."""
    lines = [shown, printed]
    if _NUMBER.sub("#", shown).split() != _NUMBER.sub("#", printed).split():
        return False
    expected, found = ([float(each.replace(",", "")) for each in _NUMBER.findall(line)] for line in lines)
    return found == pytest.approx(expected, abs=0.01 * max(map(abs, expected), default=0))


def assert_shows(shown, printed):
    """Every line that is shown is printed, in that order. `...` stands for lines that are left out."""
    rest = iter(printed.splitlines())
    for line in shown.splitlines():
        assert line == "..." or any(is_like(line, each) for each in rest), f"{line}\nis not in\n{printed}"


def test_a_changed_word_or_amount_is_noticed():
    assert is_like("Welfare  1,065.55 EUR", "Welfare 1,066.00 EUR")
    assert not is_like("Welfare  1,065.55 EUR", "Welfare 1,165.55 EUR")
    assert not is_like("holds  gains 460 EUR", "unclear  gains 460 EUR")


@pytest.mark.slow
def test_the_tutorial_runs_as_printed(command, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for language, file, text in _BLOCK.findall(TUTORIAL.read_text("utf-8")):
        if file:
            Path(file).write_text(text, "utf-8")
        elif language == "python":
            exec(text, {})
        elif language == "pycon":
            names = {}
            for example in doctest.DocTestParser().get_examples(text):
                exec(example.source, names)
                assert_shows(example.want, capsys.readouterr().out)
        else:
            line, _, shown = text.partition("\n")
            line, is_redirected, _ = line.removeprefix("$ feedermarket ").partition(" > ")
            code, output, errors = command(*shlex.split(line))
            assert code == 0, errors
            assert_shows(shown, errors if is_redirected else output)
    assert Path("runs/day/report.html").exists()
    assert Path("runs/access/report.html").exists()
