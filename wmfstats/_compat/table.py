"""The table as programs for earlier releases use it.

In 0.2 its writers were pandas' own. So they still take pandas' arguments, also by position, and
hand the table to pandas if our writer lacks one of them. pandas also still prints a table of
numbers, as text and as HTML.
"""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import pandas as pd

from wmfstats._compat.pandas_arguments import by_name
from wmfstats._report import typeset
from wmfstats._report.latex import LatexOptions, latex_cells, latex_notes, latex_spans
from wmfstats._report.latex_text import escape_latex
from wmfstats._report.table.escaping import escaped_labels, escaped_options
from wmfstats._report.table.picking import HIDDEN
from wmfstats._report.table.writers import (
    TEXT_COLUMNS,
    FootnotedTable,
    as_text_table,
    escape_markdown,
    write_text,
)
from wmfstats._report.typeset import JOINT_P, LEVEL, Span, spanned

_OUR_LATEX_OPTIONS = {item.name for item in fields(LatexOptions)}


class PaperTable(FootnotedTable):
    """A DataFrame whose writers add the footnotes, escape all text, and leave out row numbers.

    The footnotes are the list ``attrs["notes"]``, which you may change. The writers also take
    the arguments of pandas' writers.
    """

    @property
    def _hidden(self) -> list[str]:
        """A table has no record if 0.4 pickled it, or if pandas dropped its attrs in a join."""
        if HIDDEN in self.attrs:
            return super()._hidden
        return [] if self.attrs.get("picked") else _hidden_by_position(list(self.columns))

    def _with_hidden_headings(self, headings: Any) -> Any:
        """In 0.3 the table had no hidden columns, so its programs give no headings for them."""
        hidden = self._hidden
        if not hidden or len(headings) != len(self.columns) - len(hidden):
            return headings
        given = iter(headings)
        return [name if name in hidden else next(given) for name in self.columns]

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, self._with_hidden_headings(value) if name == "columns" else value)

    def to_string(self, buf: Any = None, *args: Any, **options: Any) -> Any:
        options = by_name("to_string", args, options)
        encoding = options.pop("encoding", None)
        if not options and self.attrs.get("formatted"):
            return super().to_string(buf, encoding=encoding)
        frame = self._shown(options.pop("columns", None))
        frame, options = self._escaped(frame, options, typeset.printable)
        return write_text(self._text_with_notes(frame.to_string(**options)), buf, encoding)

    def to_html(
        self, buf: Any = None, *args: Any, encoding: str | None = "utf-8", **options: Any
    ) -> Any:
        options = by_name("to_html", args, options)
        encoding = options.pop("encoding", encoding)
        if not options and self.attrs.get("formatted"):
            return super().to_html(buf, encoding=encoding)
        frame = self._shown(options.pop("columns", None))
        frame, options = self._escaped(frame, options, typeset.with_html_indent)
        table = frame.to_html(**options)
        table = typeset.no_mathematics(table) if options.get("escape", True) else table
        return write_text(self._html_with_notes(table), buf, encoding)

    def to_latex(
        self, buf: Any = None, *args: Any, encoding: str | None = "utf-8", **options: Any
    ) -> Any:
        """Write a booktabs table; in a float if it has a `caption`, a `label` or a `position`.

        `longtable=True` lets it run over pages. `escape=False` takes the caption and the labels
        for LaTeX. Any other option is handed to pandas' writer, which needs Jinja2.
        """
        options = by_name("to_latex", args, options)
        encoding = options.pop("encoding", encoding)
        columns = options.pop("columns", None)
        index = bool(options.pop("index", self._has_row_labels))
        ours = {name: options[name] for name in _OUR_LATEX_OPTIONS if options.get(name) is not None}
        if options.keys() <= _OUR_LATEX_OPTIONS:
            return super().to_latex(buf, columns=columns, index=index, encoding=encoding, **ours)
        options["index"] = index
        text = _latex_by_pandas(self._shown(columns), self._notes, LatexOptions(**ours), options)
        return write_text(text, buf, encoding)

    def to_markdown(self, buf: Any = None, *args: Any, **options: Any) -> Any:
        options = by_name("to_markdown", args, options)
        mode = options.pop("mode", "w")
        columns = options.pop("columns", None)
        index = bool(options.pop("index", self._has_row_labels))
        if not options:
            return super().to_markdown(buf, columns=columns, index=index, mode=mode)
        lines = self._text(columns, index).lines()
        header, *rows = ([escape_markdown(cell) for cell in line] for line in lines)
        options = {"disable_numparse": True, **escaped_options(options, escape_markdown)}
        table = pd.DataFrame(rows, columns=header).to_markdown(index=False, **options)
        return write_text(self._markdown_with_notes(table), buf, mode=mode)

    def to_csv(self, path_or_buf: Any = None, *args: Any, **options: Any) -> Any:
        return super().to_csv(path_or_buf, **by_name("to_csv", args, options))

    def to_excel(self, excel_writer: Any, *args: Any, **options: Any) -> None:
        super().to_excel(excel_writer, **by_name("to_excel", args, options))


# Pickles name the class by its module, so give them the name that will never move.
PaperTable.__module__ = "wmfstats._report.safe_frame"


def _hidden_by_position(names: list[Any]) -> list[str]:
    """0.4 hid `level` and `joint p-value` where they stood side by side after the figures."""
    for before, *pair in zip(names, names[1:], names[2:], strict=False):
        if before not in TEXT_COLUMNS and set(pair) == {LEVEL, JOINT_P}:
            return pair[pair.index(LEVEL) :]
    return []


def _latex_by_pandas(
    frame: pd.DataFrame, notes: list[str], settings: LatexOptions, options: dict[str, Any]
) -> str:
    """pandas would not escape <, the caption or the index's name, so all is escaped here."""
    table = as_text_table(frame, index=False)
    frame = frame.copy()
    cells = latex_cells(table, settings)
    for k, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            frame.isetitem(k, [row[k] for row in cells])
    frame.index = escaped_labels(frame.index, settings.row_label)
    frame.columns = escaped_labels(frame.columns, escape_latex)
    header = options.get("header", True)
    spans: list[Span] = []
    if header is True and frame.columns.nlevels == 1:  # the caller's own headings stand alone
        n_labels = frame.index.nlevels if options["index"] else 0
        spans, headings = spanned([""] * n_labels + table.header)
        header = headings[n_labels:] if spans else header
    options = {"na_rep": "", **escaped_options(options, escape_latex), "escape": False}
    if pd.api.types.is_list_like(header):
        options["header"] = [settings.alias(str(heading)) for heading in header]
    if captions := settings.captions():
        options["caption"] = captions if len(captions) > 1 else captions[0]
    body, closing, _ = frame.to_latex(**options).partition(r"\end{table}")
    body = body.replace("\\toprule\n", "\n".join([r"\toprule", *latex_spans(spans), ""]))
    return rf"{body}\par{{{latex_notes(notes)}\par}}" + f"\n{closing}"
