"""The paper's table in LaTeX. It needs booktabs, and longtable if that is asked for."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from wmfstats._report.table.pandas_options import rewritten_labels, rewritten_options
from wmfstats._report.typeset import INDENT, UNADJUSTED, TextTable, escape_latex, with_minus_signs

MOST_AT_FULL_SIZE = 7  # columns; more would overrun the text of an article
LONGEST_LINE = 28  # characters of a label; longer ones wrap


@dataclass(frozen=True)
class LatexOptions:
    """Those of pandas' options that this writer has too."""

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
        """pandas takes `header=` for LaTeX, so one that has a command is left as it is."""
        if "\\" in heading or not self.escape:
            return heading
        return escape_latex(heading).replace("{", "{{").replace("}", "}}")  # pandas fills braces

    def captions(self) -> tuple[str, ...]:
        given = self.caption if isinstance(self.caption, tuple) else (self.caption,)
        return tuple(self.text(str(text)) for text in given if text is not None)


def latex_cells(table: TextTable, options: LatexOptions) -> list[list[str]]:
    def cell(text: str, side: str) -> str:
        if side == "r":
            return escape_latex(with_minus_signs(text))
        return options.row_label(text)

    return [list(map(cell, row, table.align)) for row in table.rows]


def latex_notes(notes: list[str]) -> str:
    return r"\footnotesize\raggedright " + escape_latex(" ".join(notes))


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _head(header: list[str]) -> list[str]:
    """Put "unadjusted" and "adjusted" above their columns, if the table ends with both sets."""
    spanned = [k for k, name in enumerate(header) if name.startswith(UNADJUSTED)]
    width = len(spanned)
    start = len(header) - 2 * width
    above = []
    if spanned and spanned == list(range(start, start + width)):
        spans = [rf"\multicolumn{{{width}}}{{c}}{{{word}}}" for word in ("unadjusted", "adjusted")]
        rules = [rf"\cmidrule(lr){{{k + 1}-{k + width}}}" for k in (start, start + width)]
        above = [_line([""] * start + spans), "".join(rules)]
        header = [name.removeprefix(UNADJUSTED) for name in header]
    return [r"\toprule", *above, _line([escape_latex(name) for name in header]), r"\midrule"]


def _column_types(table: TextTable) -> list[str]:
    longest = [max(map(len, column)) for column in zip(*table.lines(), strict=True)]
    share = 0.34 if len(table.align) <= MOST_AT_FULL_SIZE else 0.2
    return [
        rf"p{{{share}\linewidth}}" if side == "l" and length > LONGEST_LINE else side
        for side, length in zip(table.align, longest, strict=True)
    ]


def as_paper_latex(table: TextTable, notes: list[str], options: LatexOptions) -> str:
    types = _column_types(table)
    spec = "@{}" + "".join(types) + "@{}"
    cells = latex_cells(table, options)
    for row in cells:  # justified text would gape in so narrow a column
        for k, column in enumerate(types):
            row[k] = rf"\raggedright {row[k]}" if len(column) > 1 and k + 1 < len(row) else row[k]
    head = _head(table.header)
    body = [*map(_line, cells), r"\bottomrule"]
    size = r"\small" if len(table.align) <= MOST_AT_FULL_SIZE else r"\scriptsize"
    gap = "0.5em" if len(table.align) <= MOST_AT_FULL_SIZE else "0.3em"
    opening = rf"\begingroup{size}\setlength{{\tabcolsep}}{{{gap}}}"
    caption = ""
    if texts := options.captions():
        caption = r"\caption" + "".join(f"[{{{short}}}]" for short in texts[1:]) + f"{{{texts[0]}}}"
    caption += rf"\label{{{options.label}}}" if options.label else ""

    if options.longtable:
        first_head = [caption + r" \\"] if caption else []
        lines = [opening, rf"\begin{{longtable}}{{{spec}}}", *first_head, *head, r"\endfirsthead"]
        lines += [*head, r"\endhead", *body, r"\end{longtable}", latex_notes(notes) + r"\par"]
        return "\n".join([*lines, r"\endgroup"])
    # The table is set in a box first, so that its notes can be as wide as it is.
    lines = [
        opening + r"\sbox0{%",
        rf"\begin{{tabular}}{{{spec}}}",
        *head,
        *body,
        r"\end{tabular}}%",
    ]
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


def latex_by_pandas(
    frame: pd.DataFrame,
    table: TextTable,
    notes: list[str],
    settings: LatexOptions,
    options: dict[str, Any],
) -> str:
    """pandas would leave <, the caption and the index's name as they are, so all is escaped here.

    `table` is the frame's cells as text.
    """
    frame = frame.copy()
    cells = latex_cells(table, settings)
    for k, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            frame.isetitem(k, [row[k] for row in cells])
    frame.index = rewritten_labels(frame.index, settings.row_label)
    frame.columns = rewritten_labels(frame.columns, escape_latex)
    header = options.get("header", True)
    options = {"na_rep": "", **rewritten_options(options, escape_latex), "escape": False}
    if pd.api.types.is_list_like(header):
        options["header"] = [settings.alias(str(heading)) for heading in header]
    if captions := settings.captions():
        options["caption"] = captions if len(captions) > 1 else captions[0]
    body, closing, _ = frame.to_latex(**options).partition(r"\end{table}")
    return rf"{body}\par{{{latex_notes(notes)}\par}}" + f"\n{closing}"
