"""The summary, as a statsmodels `Summary`. Importing this module imports statsmodels."""

from __future__ import annotations

import csv
import io
from typing import Any

import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from wmfstats._report import typeset
from wmfstats._report.latex import LatexOptions, tabular
from wmfstats._report.latex_text import escape_latex
from wmfstats._report.summary import content
from wmfstats._report.summary.rivals import rivals
from wmfstats._result.records import FittedSelection

TITLE = "Variable selection results"


def _as_csv(rows: list[list[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(typeset.no_formula, row) for row in rows)
    return text.getvalue()


class SummaryTable(SimpleTable):
    """One of the summary's `tables`, which escapes its text when it is written alone."""

    def __init__(self, part: typeset.TextTable) -> None:
        super().__init__(part.rows, part.header or None)
        self._part = part

    def as_csv(self, **_: Any) -> str:
        return _as_csv(self._part.lines()).removesuffix("\n")

    def as_html(self, **_: Any) -> str:
        return typeset.as_html(self._part)

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        text = tabular(self._part, LatexOptions())
        return f"\\begin{{center}}\n{text}\n\\end{{center}}" if center else text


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
            rivals(fitted, published),
        )
        self._parts = [part for part in parts if part is not None and part.rows]
        self._notes = notes
        self.tables = [SummaryTable(part) for part in self._parts]
        self.add_extra_txt(typeset.notes_as_text(self._notes))

    def as_text(self) -> str:
        return f"{typeset.as_text(TITLE, self._parts)}\n{self.extra_txt}"

    def as_csv(self) -> str:
        rows = [row for part in self._parts for row in part.lines()]
        rows += [["Notes:"], *([f"[{k}] {note}"] for k, note in enumerate(self._notes, 1))]
        return _as_csv(rows)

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
