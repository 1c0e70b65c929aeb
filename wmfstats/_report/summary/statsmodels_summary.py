"""The summary, as a statsmodels `Summary`. Importing this module imports statsmodels."""

from __future__ import annotations

import csv
import io

import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from wmfstats._report import typeset
from wmfstats._report.latex import LatexOptions, escape_latex, tabular
from wmfstats._report.summary import content
from wmfstats._result.records import FittedSelection

TITLE = "Variable selection results"


class SelectionSummary(Summary):
    """A `Summary` that wraps long names and escapes them, which the base class does not."""

    def __init__(
        self,
        fitted: FittedSelection,
        frame: pd.DataFrame,
        notes: list[str],
        published: tuple[str, ...] | None,
    ) -> None:
        super().__init__()
        parts = (
            content.facts(fitted),
            content.exposure(fitted),
            content.coefficients(fitted, frame),
            content.sizes(fitted, published),
        )
        self._parts = [part for part in parts if part is not None and part.rows]
        self._notes = notes
        self.tables = [SimpleTable(part.rows, part.header or None) for part in self._parts]
        self.add_extra_txt(typeset.notes_as_text(self._notes))

    def as_text(self) -> str:
        return f"{typeset.as_text(TITLE, self._parts)}\n{self.extra_txt}"

    def as_csv(self) -> str:
        rows = [row for part in self._parts for row in part.lines()]
        rows += [["Notes:"], *([f"[{k}] {note}"] for k, note in enumerate(self._notes, 1))]
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            map(typeset.no_formula, row) for row in rows
        )
        return text.getvalue()

    def as_html(self) -> str:
        tables = "\n".join(map(typeset.as_html, self._parts))
        return (
            f"<div><strong>{TITLE}</strong>\n{tables}\n{typeset.notes_as_html(self._notes)}</div>"
        )

    def as_latex(self) -> str:
        tables = "\n\n\\medskip\n".join(tabular(part, LatexOptions()) for part in self._parts)
        items = "\n".join(rf"\item {escape_latex(note)}" for note in self._notes)
        return (
            f"\\begin{{center}}\\footnotesize\\setlength{{\\tabcolsep}}{{4pt}}\n{tables}\n\\end{{center}}\n"
            f"\\begin{{enumerate}}\\footnotesize\n{items}\n\\end{{enumerate}}"
        )
