"""Tables of plain strings, set as text or HTML, with their names escaped."""

from __future__ import annotations

import html
import re
import textwrap
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import NamedTuple

WIDTH = 80
INDENT = "  "  # before a level, under its term
HTML_INDENT = "\N{ZERO WIDTH SPACE}\N{EM SPACE}"  # pandas would strip a plain space
UNADJUSTED = "unadjusted "  # before a heading
LEVEL = "level"
JOINT_P = "joint p-value"

_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NUMBER = r"[-+]?[\d.]+(?:e[-+]?\d+)?"
_FORMULA = re.compile(rf"[\t\r]|\s*(?!{_NUMBER}(?:, {_NUMBER})*\Z)[-+=@]")
_OTHER_CONTROLS = re.compile(r"[\t\n\r\x7f-\x9f\u2028\u2029]")
_BESIDE_AN_ESTIMATE = re.compile(r"[\d.]+% ci|(joint )?p-value")


def for_xml(text: str) -> str:
    """Put a space for each character that Word's and Excel's files cannot hold."""
    return _NOT_XML.sub(" ", text)


def printable(text: str) -> str:
    """Put a space for each control character, so that the text takes one line in any format."""
    return _OTHER_CONTROLS.sub(" ", for_xml(text))


def no_formula(text: str) -> str:
    """Put an apostrophe before CSV text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


@dataclass(frozen=True)
class TextTable:
    header: list[str]  # empty for a table of facts
    rows: list[list[str]]
    align: str  # "l" or "r" for each column

    def lines(self) -> list[list[str]]:
        return [self.header, *self.rows] if self.header else self.rows

    def cut_to(self, most_rows: int) -> TextTable:
        """Return the table with a count in place of its last rows, if it has too many."""
        if len(self.rows) <= most_rows:
            return self
        shown = self.rows[: most_rows - 1]
        rest = [f"and {len(self.rows) - len(shown)} more"] + [""] * (len(self.align) - 1)
        return TextTable(self.header, [*shown, rest], self.align)


class Span(NamedTuple):
    """A heading above neighbouring columns."""

    text: str  # "" above those that have none
    first: int
    width: int


def spanned(header: list[str]) -> tuple[list[Span], list[str]]:
    """Return "Unadjusted" and "Adjusted" as spans, and the headings that go under them.

    The caller may have picked, moved or renamed columns, so each is known by its heading alone.
    Unless an estimate is there both ways, there are no spans and the headings stay whole.
    """
    keys = [name.lower() for name in header]
    unadjusted = {key.removeprefix(UNADJUSTED) for key in keys if key.startswith(UNADJUSTED)}
    twins = {key: name for key, name in zip(keys, header, strict=True) if key in unadjusted}
    if all(map(_BESIDE_AN_ESTIMATE.fullmatch, twins)):
        return [], header
    above = []
    below = []
    for key, name in zip(keys, header, strict=True):
        if key.startswith(UNADJUSTED):
            above.append("Unadjusted")
            below.append(twins.get(key.removeprefix(UNADJUSTED), name[len(UNADJUSTED) :]))
        else:
            above.append("Adjusted" if key in twins or _BESIDE_AN_ESTIMATE.fullmatch(key) else "")
            below.append(name)
    spans = []
    for text, neighbours in groupby(range(len(header)), above.__getitem__):
        columns = list(neighbours)
        spans.append(Span(text, columns[0], len(columns)))
    return spans, below


def _text_row(cells: list[str], widths: list[int], align: str, gap: str) -> list[str]:
    """Set one row. An overlong last cell wraps.

    An overlong first cell runs into any blank cells beside it, or else goes above the rest.
    """
    above = []
    cells = [printable(cell) for cell in cells]
    while len(cells[0]) > widths[0] and len(cells) > 2 and not cells[1]:
        cells = [cells[0], *cells[2:]]
        widths = [widths[0] + len(gap) + widths[1], *widths[2:]]
        align = align[0] + align[2:]
    if len(cells[0]) > widths[0]:
        above = textwrap.wrap(cells[0], WIDTH)
        cells = ["", *cells[1:]]
    padded = [
        c.ljust(w) if a == "l" else c.rjust(w) for c, w, a in zip(cells, widths, align, strict=True)
    ]
    line = gap.join(padded).rstrip()
    if align[-1] == "r" or len(line) <= WIDTH:
        return [*above, line]
    lead = gap.join(padded[:-1]) + gap
    wrapped = textwrap.wrap(cells[-1], max(WIDTH - len(lead), 20))
    return [*above, lead + wrapped[0], *(" " * len(lead) + rest for rest in wrapped[1:])]


def _widths_and_gap(table: TextTable) -> tuple[list[int], str]:
    """Return the column widths and the gap between columns, which narrows if room is short.

    If the last column is right-aligned, the first takes all the width that the others leave.
    """
    widths = [max(map(len, column)) for column in zip(*table.lines(), strict=True)]
    if table.align[-1] != "r":
        return widths, "  "
    widths[0] = max((len(row[0]) for row in table.lines() if any(row[1:2])), default=0)
    n_gaps = len(widths) - 1
    gap = "  " if sum(widths) + 2 * n_gaps <= WIDTH else " "
    room = WIDTH - sum(widths[1:]) - len(gap) * n_gaps
    return [max(room, len(table.lines()[0][0])), *widths[1:]], gap


def as_text(title: str, tables: list[TextTable]) -> str:
    """Stack the tables between rules, which reach as far as the widest header."""
    blocks = []
    for table in tables:
        widths, gap = _widths_and_gap(table)
        blocks.append(
            [text for row in table.lines() for text in _text_row(row, widths, table.align, gap)]
        )
    width = max(WIDTH, *(len(block[0]) for block in blocks))
    lines = [title.center(width).rstrip(), "=" * width]
    for table, block in zip(tables, blocks, strict=True):
        if table.header:
            block.insert(1, "-" * width)
        lines += [*block, "=" * width]
    return "\n".join(lines)


def as_columns(table: TextTable) -> str:
    """Set a table at its natural width, with a rule under its header."""
    above = [UNADJUSTED.strip() * name.startswith(UNADJUSTED) for name in table.header]
    heads = [above, [name.removeprefix(UNADJUSTED) for name in table.header]][not any(above) :]
    rows = [*heads, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.ljust if side == "l" else str.rjust for side in table.align]
    lines = [
        "  ".join(pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True))
        for row in rows
    ]
    rule = "-" * len(lines[0])
    lines.insert(len(heads), rule)
    return "\n".join(line.rstrip() for line in [*lines, rule])


def notes_as_text(notes: list[str]) -> list[str]:
    fill = partial(textwrap.fill, width=WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    return ["Notes:", *(fill(f"[{k}] {printable(note)}") for k, note in enumerate(notes, 1))]


def no_mathematics(markup: str) -> str:
    """Wrap each dollar sign in a tag, so that notebooks do not typeset text as mathematics."""
    return markup.replace("$", "<span>$</span>")


def escape_html(text: str) -> str:
    return no_mathematics(html.escape(printable(text)))


def with_html_indent(text: str) -> str:
    return re.sub(f"^{INDENT}", HTML_INDENT, printable(text))


def as_html(table: TextTable) -> str:
    def row(cells: list[str], tag: str) -> str:
        sides = {"l": "left;overflow-wrap:anywhere", "r": "right;white-space:nowrap"}
        parts = []
        for cell, side in zip(cells, table.align, strict=True):
            padding = "2px 8px 2px 24px" if cell.startswith(INDENT) else "2px 8px"
            style = f"padding:{padding};text-align:{sides[side]}"
            parts.append(f'<{tag} style="{style}">{escape_html(cell.lstrip())}</{tag}>')
        return f"<tr>{''.join(parts)}</tr>"

    rule = "border-bottom:1px solid #888"
    head = f'<thead style="{rule}">{row(table.header, "th")}</thead>' if table.header else ""
    body = "\n".join(row(cells, "td") for cells in table.rows)
    style = "border-collapse:collapse;table-layout:auto;margin:0.6em 0"
    return f'<table class="simpletable" style="{style}">{head}<tbody>\n{body}\n</tbody></table>'


def notes_as_html(notes: list[str]) -> str:
    items = "".join(f"<li>{escape_html(note)}</li>" for note in notes)
    return f'<ol style="max-width:52em;font-size:90%">{items}</ol>'
