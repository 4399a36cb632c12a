"""The manual as a site."""

import re
import subprocess
import sys

import pytest
from manual import ROOT


@pytest.mark.slow
def test_the_site_builds_strictly_and_loads_nothing_from_other_hosts(tmp_path):
    pytest.importorskip("mkdocs")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", "-q", "-d", tmp_path], cwd=ROOT, check=True)
    pages = [page.read_text("utf-8") for page in tmp_path.glob("*.html")]
    loaded = {each for page in pages for each in re.findall(r'<(?:script|link|img)\b[^>]*(?:src|href)="(.*?)"', page)}
    assert any(each.endswith(".js") for each in loaded)
    assert [each for each in loaded if "//" in each] == []
    assert "Headroom" in (tmp_path / "search" / "search_index.json").read_text("utf-8")
