"""Tables of plain strings in LaTeX. They need booktabs, and longtable if that is asked for."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from wmfstats._report.latex_text import escape_latex
from wmfstats._report.number_text import with_minus_signs
from wmfstats._report.typeset import INDENT, Span, TextTable, spanned

MOST_AT_FULL_SIZE = 7  # columns; more would overrun the text of an article
LONGEST_LINE = 28  # characters of a label; longer ones wrap


@dataclass(frozen=True)
class LatexOptions:
    """The options of `DataFrame.to_latex` that our writer supports."""

    caption: Any = None  # text, or the full and the short text
    label: str | None = None
    position: str | None = None
    longtable: bool = False
    escape: bool = True  # False leaves the caption and the labels as they are

    def text(self, text: str) -> str:
        return escape_latex(text) if self.escape else text

    def row_label(self, text: str) -> str:
        return re.sub(f"^{INDENT}", r"\\quad ", self.text(text))

    def alias(self, heading: str) -> str:
        """Escape a heading given in `header=`, unless it has a LaTeX command, as pandas allows."""
        if "\\" in heading or not self.escape:
            return heading
        return escape_latex(heading).replace("{", "{{").replace("}", "}}")  # pandas fills braces

    def captions(self) -> tuple[str, ...]:
        given = self.caption if isinstance(self.caption, tuple) else (self.caption,)
        return tuple(self.text(str(text)) for text in given if text is not None)


def latex_cells(table: TextTable, options: LatexOptions) -> list[list[str]]:
    """Return the escaped cells by row, with indented labels and true minus signs."""

    def cell(text: str, side: str) -> str:
        if side == "r":
            return escape_latex(with_minus_signs(text))
        return options.row_label(text)

    return [list(map(cell, row, table.align)) for row in table.rows]


def latex_notes(notes: list[str]) -> str:
    return r"\footnotesize\raggedright " + escape_latex(" ".join(notes))


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def latex_spans(spans: list[Span]) -> list[str]:
    """Return the row of spanning headings and the rules under them, if there are any."""
    cells = []
    rules = []
    for text, first, width in spans:
        if text:
            cells.append(rf"\multicolumn{{{width}}}{{c}}{{{text}}}")
            trim = "l" if first == spans[-1].first else "lr"  # the last is flush with the edge
            rules.append(rf"\cmidrule({trim}){{{first + 1}-{first + width}}}")
        else:
            cells += [""] * width
    return [_line(cells), "".join(rules)] if spans else []


def _head(header: list[str]) -> list[str]:
    if not header:
        return [r"\toprule"]
    spans, headings = spanned(header)
    return [r"\toprule", *latex_spans(spans), _line([*map(escape_latex, headings)]), r"\midrule"]


def _column_types(table: TextTable) -> list[str]:
    longest = [max(map(len, column)) for column in zip(*table.lines(), strict=True)]
    share = 0.34 if len(table.align) <= MOST_AT_FULL_SIZE else 0.2
    return [
        rf"p{{{share}\linewidth}}" if side == "l" and length > LONGEST_LINE else side
        for side, length in zip(table.align, longest, strict=True)
    ]


def _spec(table: TextTable) -> str:
    return "@{}" + "".join(_column_types(table)) + "@{}"


def _body(table: TextTable, options: LatexOptions) -> list[str]:
    types = _column_types(table)
    cells = latex_cells(table, options)
    wrapping = [k for k, column in enumerate(types[:-1]) if len(column) > 1]
    for row in cells:
        for k in wrapping:  # justified text would gape in so narrow a column
            hanging = r"\hangindent=1em " if row[k].startswith(r"\quad") else ""
            row[k] = rf"\raggedright {hanging}{row[k]}"
    return [*map(_line, cells), r"\bottomrule"]


def tabular(table: TextTable, options: LatexOptions) -> str:
    """Set the table alone, without a caption or notes."""
    opening = rf"\begin{{tabular}}{{{_spec(table)}}}"
    return "\n".join([opening, *_head(table.header), *_body(table, options), r"\end{tabular}"])


def _longtable(table: TextTable, caption: str, options: LatexOptions) -> list[str]:
    head = _head(table.header)
    lines = [rf"\begin{{longtable}}{{{_spec(table)}}}"]
    lines += [caption + r" \\"] if caption else []
    lines += [*head, r"\endfirsthead", *head, r"\endhead"]
    return [*lines, *_body(table, options), r"\end{longtable}"]


def table_with_notes(table: TextTable, notes: list[str], options: LatexOptions) -> str:
    """Set the table above its notes; in a float if it has a caption, a label or a position."""
    size = r"\small" if len(table.align) <= MOST_AT_FULL_SIZE else r"\scriptsize"
    gap = "0.5em" if len(table.align) <= MOST_AT_FULL_SIZE else "0.3em"
    opening = rf"\begingroup{size}\setlength{{\tabcolsep}}{{{gap}}}"
    caption = ""
    if texts := options.captions():
        caption = r"\caption" + "".join(f"[{{{short}}}]" for short in texts[1:]) + f"{{{texts[0]}}}"
    caption += rf"\label{{{options.label}}}" if options.label else ""

    if options.longtable:
        lines = [opening, *_longtable(table, caption, options), latex_notes(notes) + r"\par"]
        return "\n".join([*lines, r"\endgroup"])
    # The table is set in a box first, so that its notes can be as wide as it is.
    lines = [opening + r"\sbox0{%", tabular(table, options) + "}%"]
    lines += [r"\noindent\begin{minipage}{\wd0}\usebox0\par\smallskip", latex_notes(notes)]
    lines += [r"\end{minipage}\endgroup"]
    if caption or options.position:
        position = f"[{options.position}]" if options.position else ""
        lines = [
            rf"\begin{{table}}{position}\centering",
            caption + r"\smallskip",
            *lines,
            r"\end{table}",
        ]
    return "\n".join(lines)
