"""The README is true: its example is the file in examples/, and prints what the README shows."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
EXAMPLE = ROOT / "examples" / "vote.py"


def readme_blocks(language):
    readme = (ROOT / "README.md").read_text("utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```$", readme, re.DOTALL | re.MULTILINE)


def words_without_figures(text):
    """Return the printed words. A last digit may differ between processors, so figures go."""
    return re.sub(r"\d*\.\d+", "#", text).split()


def test_the_first_block_is_the_example_file():
    assert EXAMPLE.read_text("utf-8").endswith(readme_blocks("python")[0])


@pytest.mark.slow
def test_the_example_prints_what_the_readme_says(capsys):
    summary, table = readme_blocks("text")
    names = runpy.run_path(str(EXAMPLE))
    assert words_without_figures(capsys.readouterr().out) == words_without_figures(summary)
    assert "paper's rule: -DoleLR" in summary  # the first screen says that the rules differ so

    exec(readme_blocks("python")[1], names)
    assert capsys.readouterr().out.split() == table.split()
