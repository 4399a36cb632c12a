"""Write the generated pages of the manual: python tools/write_reference.py [FOLDER]"""

import sys
from pathlib import Path

from reference import commands, scenario, templated

DOCS = Path(__file__).parents[1] / "docs"
NOTICE = "<!-- Written by tools/write_reference.py. Change the code's docstrings or tools/reference, not this. -->\n\n"

if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else DOCS
    for name, text in {"scenario.md": scenario.page(), "commands.md": commands.page(), **templated.pages()}.items():
        (folder / name).write_text(text.replace("\n\n", f"\n\n{NOTICE}", 1), "utf-8")
