"""The table's writers, one for each format. Each escapes the text and adds the footnotes."""

from __future__ import annotations

import math
import re
import textwrap
from pathlib import Path
from typing import Any

import pandas as pd

from wmfstats._report import typeset
from wmfstats._report.latex import LatexOptions, table_with_notes
from wmfstats._report.table.escaping import Escape, escaped_frame, escaped_options
from wmfstats._report.table.excel import write_excel
from wmfstats._report.table.picking import HIDDEN, PickingIndexer, unhidden_if_picked
from wmfstats._report.table.word import write_docx
from wmfstats._report.typeset import INDENT, JOINT_P, LEVEL, no_formula, printable

TEXT_COLUMNS = ("class", "term", LEVEL, "adjustment")
_MARKDOWN_SIGNS = re.compile(r"([\\`*_\[\]<>|$~&])")


def escape_markdown(text: str) -> str:
    indent = "&emsp;" if text.startswith(INDENT) else ""
    return indent + _MARKDOWN_SIGNS.sub(r"\\\1", " ".join(printable(text).split()))


def _heading(label: Any) -> str:
    return " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label)


def as_text_table(frame: pd.DataFrame, index: bool) -> typeset.TextTable:
    """Return the headings and cells as strings; with `index`, the row labels come first."""
    header = [printable(_heading(name)) for name in frame.columns]
    cells = frame.to_numpy(object).tolist()
    n_labels = frame.index.nlevels if index else 0
    if index:
        header[:0] = [printable("" if name is None else str(name)) for name in frame.index.names]
        labels = [list(label) if n_labels > 1 else [label] for label in frame.index]
        cells = [label + row for label, row in zip(labels, cells, strict=True)]
    rows = [["" if pd.isna(cell) else printable(str(cell)) for cell in row] for row in cells]
    is_text = [
        k < max(n_labels, 1) or name.lower() in TEXT_COLUMNS for k, name in enumerate(header)
    ]
    return typeset.TextTable(header, rows, "".join("l" if text else "r" for text in is_text))


def _with_note_rows(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Append a row for each footnote, with its text in the first column."""
    if not notes or frame.columns.empty:
        return frame
    if pd.api.types.is_integer_dtype(frame.index):
        labels: list[Any] = [max(frame.index, default=-1) + 1 + k for k in range(len(notes))]
    else:
        labels = [("",) * frame.index.nlevels if frame.index.nlevels > 1 else ""] * len(notes)
    # A column of floats must stay one, or float_format= would pass it by.
    blanks = [math.nan if dtype.kind == "f" else "" for dtype in frame.dtypes.iloc[1:]]
    rows = [[note, *blanks] for note in notes]
    index = pd.Index([*frame.index, *labels]).set_names(frame.index.names)
    return pd.DataFrame([*frame.to_numpy(object).tolist(), *rows], index, frame.columns)


class FootnotedTable(pd.DataFrame):
    """A DataFrame whose writers add the footnotes, escape all text, and leave out row numbers.

    The footnotes are the list ``attrs["notes"]``, which you may change.
    """

    @property
    def _constructor(self) -> type[FootnotedTable]:
        return type(self)

    @property
    def _notes(self) -> list[str]:
        return list(self.attrs.get("notes", ()))

    @property
    def _hidden(self) -> list[str]:
        """The columns that are not written, because they repeat what the rows show.

        A caller who has dropped or renamed `level` or `joint p-value` wants to see the other.
        """
        has_both = {LEVEL, JOINT_P} <= set(self.columns)
        return list(self.attrs.get(HIDDEN, ())) if has_both else []

    def __getitem__(self, key: Any) -> Any:
        return unhidden_if_picked(super().__getitem__(key), key)

    @property
    def loc(self) -> Any:
        return PickingIndexer(super().loc)

    @property
    def iloc(self) -> Any:
        return PickingIndexer(super().iloc)

    def reindex(self, labels: Any = None, **options: Any) -> Any:
        """Conform to new labels, as a DataFrame does. `filter` picks its columns through this."""
        columns = labels if options.get("axis") in (1, "columns") else options.get("columns")
        return unhidden_if_picked(super().reindex(labels, **options), columns)

    def insert(self, loc: int, column: Any, *args: Any, **options: Any) -> None:
        """Insert a column, as a DataFrame does. Placing a hidden column is a way to pick it."""
        super().insert(loc, column, *args, **options)
        if column in self._hidden:
            self.attrs[HIDDEN] = []

    @property
    def _has_row_labels(self) -> bool:
        """Whether the index says more than a row's number, as after `set_index`."""
        return any(self.index.names) or not pd.api.types.is_numeric_dtype(self.index)

    def _shown(self, columns: Any = None) -> pd.DataFrame:
        """Return the given columns as a plain DataFrame; by default, all that are not hidden."""
        frame = pd.DataFrame(self)
        return frame.drop(columns=self._hidden) if columns is None else frame[list(columns)]

    def _text(self, columns: Any = None, index: bool | None = None) -> typeset.TextTable:
        return as_text_table(self._shown(columns), self._has_row_labels if index is None else index)

    def _escaped(
        self, frame: pd.DataFrame, options: dict[str, Any], escape: Escape
    ) -> tuple[pd.DataFrame, dict[str, Any]]:
        """Return the frame and the options to give to one of pandas' writers."""
        options = {"index": self._has_row_labels, **options}
        return escaped_frame(frame, escape), escaped_options(options, escape)

    @property
    def style(self) -> Any:
        from wmfstats._report.table.styler import EscapingStyler  # it needs Jinja2

        return EscapingStyler(self).hide(self._hidden, axis="columns")

    def _html_notes(self) -> str:
        return f"<p><small>{'<br>'.join(map(typeset.escape_html, self._notes))}</small></p>"

    def _repr_html_(self) -> str:
        return f"<div>{typeset.as_html(self._text())}{self._html_notes()}</div>"

    def __repr__(self) -> str:
        return str(self.to_string())

    def _text_with_notes(self, table: str) -> str:
        notes = [
            textwrap.fill(printable(note), typeset.WIDTH, subsequent_indent=INDENT)
            for note in self._notes
        ]
        return "\n".join([table, *notes])

    def to_string(self, buf: Any = None, *, encoding: str | None = None) -> Any:
        """Write the table as plain text, in aligned columns."""
        return write_text(self._text_with_notes(typeset.as_columns(self._text())), buf, encoding)

    def _html_with_notes(self, table: str) -> str:
        # Character references read the same whatever encoding a browser guesses.
        return f"{table}\n{self._html_notes()}".encode("ascii", "xmlcharrefreplace").decode()

    def to_html(self, buf: Any = None, *, encoding: str | None = "utf-8") -> Any:
        """Write an HTML table, with the footnotes in a paragraph below it."""
        return write_text(self._html_with_notes(typeset.as_html(self._text())), buf, encoding)

    def to_latex(
        self,
        buf: Any = None,
        *,
        columns: Any = None,
        index: bool | None = None,
        encoding: str | None = "utf-8",
        **options: Any,
    ) -> Any:
        """Write a booktabs table; in a float if it has a `caption`, a `label` or a `position`.

        `longtable=True` lets it run over pages. `escape=False` takes the caption and the labels
        for LaTeX.
        """
        text = table_with_notes(self._text(columns, index), self._notes, LatexOptions(**options))
        return write_text(text, buf, encoding)

    def _markdown_with_notes(self, table: str) -> str:
        return f"{table}\n\n{escape_markdown(' '.join(self._notes))}"

    def to_markdown(
        self, buf: Any = None, *, columns: Any = None, index: bool | None = None, mode: str = "w"
    ) -> Any:
        """Write a Markdown pipe table. `mode="a"` appends it to a file."""
        table = self._text(columns, index)
        lines = [[escape_markdown(cell) for cell in row] for row in table.lines()]
        lines.insert(1, [":---" if side == "l" else "---:" for side in table.align])
        text = "\n".join(f"| {' | '.join(row)} |" for row in lines)
        return write_text(self._markdown_with_notes(text), buf, mode=mode)

    def _for_spreadsheet(self, columns: Any) -> pd.DataFrame:
        """Add the footnotes as last rows, except to a table of numbers, which must read back."""
        frame = self._shown(columns)
        return _with_note_rows(frame, self._notes) if self.attrs.get("formatted") else frame

    def to_csv(self, path_or_buf: Any = None, *, columns: Any = None, **options: Any) -> Any:
        """Write CSV, with pandas' options. No cell can run as a spreadsheet's formula."""
        frame, options = self._escaped(self._for_spreadsheet(columns), options, no_formula)
        return frame.to_csv(path_or_buf, **options)

    def to_excel(self, excel_writer: Any, *, columns: Any = None, **options: Any) -> None:
        """Write an Excel sheet, with pandas' options. No cell can run as a formula."""
        frame, options = self._escaped(self._for_spreadsheet(columns), options, typeset.for_xml)
        write_excel(frame, excel_writer, options)

    def to_docx(self, path: Any, *, caption: str | None = None) -> None:
        """Write a Word document that holds the table and its footnotes. It needs python-docx.

        Parameters
        ----------
        path : str, path or binary file
            Where to write it.
        caption : str, optional
            A title above the table.
        """
        write_docx(self._text(), self._notes, caption, path)


def write_text(text: str, target: Any, encoding: str | None = None, mode: str = "w") -> str | None:
    """Write to a path or an open file. Without a target, return the text."""
    if target is None:
        return text
    if hasattr(target, "write"):
        target.write(text)
    else:
        with Path(target).expanduser().open(mode, encoding=encoding or "utf-8") as file:
            file.write(text + "\n")
    return None
