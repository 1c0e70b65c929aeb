"""A vignette must run, and still give the text that is stored with it."""

import re
from decimal import Decimal
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

VIGNETTES = sorted((Path(__file__).parents[1] / "vignettes").glob("*.ipynb"))
NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
ADDRESS = re.compile(r"\b0x[0-9a-fA-F]+\b")
TIMING = re.compile(r"\b\d+(?:\.\d+)? ?(?:ns|µs|ms|s|seconds?)\b")
RULE = re.compile(r"([-=])\1{2,}")
RELATIVE_TOLERANCE = 1e-4
NEGLIGIBLE = 1e-12


def text_of(cell):
    """Return what a cell shows. An image counts only through its description."""
    parts = []
    for output in cell.outputs:
        if output.output_type != "stream":
            parts.append(output.data.get("text/plain", "") + "\n")
        elif output.name == "stdout":
            parts.append(output.text)
    return "".join(parts)


def words_and_numbers(text):
    text = ADDRESS.sub("<address>", text)
    text = TIMING.sub("<timing>", text)
    text = RULE.sub(r"\1\1\1", text)  # rules and padding follow the widths of the numbers
    pieces = NUMBER.split(text)
    words = [piece.split() for piece in pieces[::2]]
    numbers = pieces[1::2]
    return words, numbers


def numbers_agree(stored, fresh):
    """Counts must be equal. Other numbers may be rounded the other way in their last digit."""
    if stored.lstrip("-").isdigit():
        return float(stored) == float(fresh)
    last_digit = 10.0 ** Decimal(stored).as_tuple().exponent
    tolerance = max(1.5 * last_digit, RELATIVE_TOLERANCE * abs(float(stored)), NEGLIGIBLE)
    return abs(float(fresh) - float(stored)) <= tolerance


def texts_agree(stored, fresh):
    stored_words, stored_numbers = words_and_numbers(stored)
    fresh_words, fresh_numbers = words_and_numbers(fresh)
    return stored_words == fresh_words and all(map(numbers_agree, stored_numbers, fresh_numbers))


@pytest.mark.parametrize(
    ("stored", "fresh", "expected"),
    [
        ("bmi  5.913", "bmi 5.914", True),
        ("bmi -0.000", "bmi  0.000", True),
        ("<Axes at 0x7f3a> in 1.2 s", "<Axes at 0x55d0> in 30 s", True),
        ("bmi 5.913", "bmi 5.916", False),
        ("bmi 5.913", "bmi -5.913", False),
        ("p 1.2e-08", "p 1.2e-07", False),
        ("6 of 10 columns", "7 of 10 columns", False),
        ("x1, x2", "x1, x3", False),
        ("0.5", "0.5 0.5", False),
        ("", "a new line", False),
    ],
)
def test_the_comparison_forgives_only_noise(stored, fresh, expected):
    assert texts_agree(stored, fresh) == expected


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::ResourceWarning"
)  # Jupyter's own
@pytest.mark.parametrize("path", VIGNETTES, ids=lambda path: path.stem)
def test_a_vignette_gives_its_stored_output(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    stored_texts = [text_of(cell) for cell in cells]
    assert any(stored_texts)

    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    stale = [
        f"{cell.source}\n\nwas stored with\n{stored}\nbut gives\n{text_of(cell)}"
        for cell, stored in zip(cells, stored_texts, strict=True)
        if not texts_agree(stored, text_of(cell))
    ]
    assert not stale, "\n".join(stale)
