"""The how-to pages are true: their examples run, and the messages that they quote exist."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
HOW_TO = ROOT / "docs" / "how-to"
PAGES = sorted(HOW_TO.glob("*.md"))


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_examples_run_in_order(page, tmp_path, monkeypatch):
    blocks = re.findall(r"^```python\n(.*?)^```$", page.read_text("utf-8"), re.DOTALL | re.M)
    assert blocks
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks), page.name, "exec"), {"__name__": "__main__"})


@pytest.mark.slow
def test_the_quoted_notes_and_warnings_are_in_the_source():
    """A message that is reworded must be reworded on its page, where users search for it."""
    texts = "\n".join(
        node.value
        for path in (ROOT / "wmfstats").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    quotes = re.findall("“(.*?)”", (HOW_TO / "notes.md").read_text("utf-8"))
    assert quotes
    assert [part for quote in quotes for part in quote.split(" … ") if part not in texts] == []
