"""A DataFrame that writes its text safely in any format, and always with its footnotes."""

from __future__ import annotations

import math
import re
import textwrap
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from wmfstats._report import typeset
from wmfstats._report.latex import LatexOptions, table_with_notes
from wmfstats._report.table.excel import write_excel
from wmfstats._report.table.picking import PICKED, PickingIndexer, marked_if_picked
from wmfstats._report.table.through_pandas import (
    by_name,
    latex_by_pandas,
    rewritten_frame,
    rewritten_options,
)
from wmfstats._report.table.word import write_docx
from wmfstats._report.typeset import INDENT, JOINT_P, LEVEL, no_formula, printable

TEXT_COLUMNS = ("class", "term", LEVEL, "adjustment")
_MARKDOWN_SIGNS = re.compile(r"([\\`*_\[\]<>|$~&])")


def _markdown(text: str) -> str:
    indent = "&emsp;" if text.startswith(INDENT) else ""
    return indent + _MARKDOWN_SIGNS.sub(r"\\\1", " ".join(printable(text).split()))


def _heading(label: Any) -> str:
    return " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label)


def _as_text(frame: pd.DataFrame, index: bool) -> typeset.TextTable:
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


class PaperTable(pd.DataFrame):
    """A DataFrame whose writers add the footnotes, escape all text, and leave out row numbers.

    The footnotes are the list ``attrs["notes"]``, which you may change.
    """

    @property
    def _constructor(self) -> type[PaperTable]:
        return PaperTable

    @property
    def _notes(self) -> list[str]:
        return list(self.attrs.get("notes", ()))

    @property
    def _unprinted(self) -> list[str]:
        """The last columns of a formatted table, which repeat what its rows show.

        A caller who has picked them, moved them forward or dropped the other wants to see them.
        """
        if self.attrs.get(PICKED):
            return []
        names = list(self.columns)
        for before, *pair in zip(names, names[1:], names[2:], strict=False):
            if before not in TEXT_COLUMNS and set(pair) == {LEVEL, JOINT_P}:
                return pair[pair.index(LEVEL) :]
        return []

    def __getitem__(self, key: Any) -> Any:
        return marked_if_picked(super().__getitem__(key), key)

    @property
    def loc(self) -> Any:
        return PickingIndexer(super().loc)

    @property
    def iloc(self) -> Any:
        return PickingIndexer(super().iloc)

    def reindex(self, labels: Any = None, **options: Any) -> Any:
        """Conform to new labels, as a DataFrame does. `filter` picks its columns through this."""
        columns = labels if options.get("axis") in (1, "columns") else options.get("columns")
        return marked_if_picked(super().reindex(labels, **options), columns)

    @property
    def _has_row_labels(self) -> bool:
        """Whether the index says more than a row's number, as after `set_index`."""
        return any(self.index.names) or not pd.api.types.is_numeric_dtype(self.index)

    def _shown(self, options: dict[str, Any]) -> pd.DataFrame:
        """Return the columns to write, and take the option that names them out of `options`."""
        frame = pd.DataFrame(self)
        columns = options.pop("columns", None)
        return frame.drop(columns=self._unprinted) if columns is None else frame[list(columns)]

    def _text(self) -> typeset.TextTable:
        return _as_text(self._shown({}), self._has_row_labels)

    def _for_pandas(
        self, frame: pd.DataFrame, options: dict[str, Any], rewrite: Any
    ) -> tuple[pd.DataFrame, dict[str, Any]]:
        options = {"index": self._has_row_labels, **options}
        return rewritten_frame(frame, rewrite), rewritten_options(options, rewrite)

    def _completed(self, headings: Any) -> Any:
        """Let new headings be given for just the columns that are printed."""
        unprinted = self._unprinted
        if not unprinted or len(headings) != len(self.columns) - len(unprinted):
            return headings
        given = iter(headings)
        return [name if name in unprinted else next(given) for name in self.columns]

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, self._completed(value) if name == "columns" else value)

    @property
    def style(self) -> Any:
        from wmfstats._report.table.styler import EscapingStyler  # it needs Jinja2

        return EscapingStyler(self).hide(self._unprinted, axis="columns")

    def _html_notes(self) -> str:
        return f"<p><small>{'<br>'.join(map(typeset.escape_html, self._notes))}</small></p>"

    def _repr_html_(self) -> str:
        return f"<div>{typeset.as_html(self._text())}{self._html_notes()}</div>"

    def __repr__(self) -> str:
        return str(self.to_string())

    def to_string(self, buf: Any = None, *args: Any, **options: Any) -> Any:
        options = by_name("to_string", args, options)
        encoding = options.pop("encoding", None)
        if options or not self.attrs.get("formatted"):
            frame, options = self._for_pandas(self._shown(options), options, printable)
            text = frame.to_string(**options)
        else:
            text = typeset.as_columns(self._text())
        notes = [
            textwrap.fill(printable(note), typeset.WIDTH, subsequent_indent=INDENT)
            for note in self._notes
        ]
        return _written("\n".join([text, *notes]), buf, encoding)

    def to_html(
        self, buf: Any = None, *args: Any, encoding: str | None = "utf-8", **options: Any
    ) -> Any:
        options = by_name("to_html", args, options)
        encoding = options.pop("encoding", encoding)
        if options or not self.attrs.get("formatted"):
            frame, options = self._for_pandas(
                self._shown(options), options, typeset.with_html_indent
            )
            table = frame.to_html(**options)
            table = typeset.no_mathematics(table) if options.get("escape", True) else table
        else:
            table = typeset.as_html(self._text())
        # Character references read the same whatever encoding a browser guesses.
        text = f"{table}\n{self._html_notes()}".encode("ascii", "xmlcharrefreplace").decode()
        return _written(text, buf, encoding)

    def to_latex(
        self, buf: Any = None, *args: Any, encoding: str | None = "utf-8", **options: Any
    ) -> Any:
        """Write a booktabs table; in a float if it has a `caption`, a `label` or a `position`.

        `longtable=True` lets it run over pages. `escape=False` takes the caption and the labels
        for LaTeX. Any other option is handed to pandas' writer, which needs Jinja2.
        """
        options = by_name("to_latex", args, options)
        encoding = options.pop("encoding", encoding)
        frame = self._shown(options)
        index = options.pop("index", self._has_row_labels)
        own_names = [item.name for item in fields(LatexOptions)]
        ours = {name: options[name] for name in own_names if options.get(name) is not None}
        settings = LatexOptions(**ours)
        if options.keys() <= set(own_names):
            text = table_with_notes(_as_text(frame, index), self._notes, settings)
        else:
            table = _as_text(frame, index=False)
            text = latex_by_pandas(frame, table, self._notes, settings, options | {"index": index})
        return _written(text, buf, encoding)

    def to_markdown(self, buf: Any = None, *args: Any, **options: Any) -> Any:
        options = by_name("to_markdown", args, options)
        mode = options.pop("mode", "w")
        frame = self._shown(options)
        table = _as_text(frame, options.pop("index", self._has_row_labels))
        lines = [[_markdown(cell) for cell in row] for row in table.lines()]
        if options:  # pandas' own writer needs tabulate
            options = {"disable_numparse": True, **rewritten_options(options, _markdown)}
            text = pd.DataFrame(lines[1:], columns=lines[0]).to_markdown(index=False, **options)
        else:
            lines.insert(1, [":---" if side == "l" else "---:" for side in table.align])
            text = "\n".join(f"| {' | '.join(row)} |" for row in lines)
        return _written(f"{text}\n\n{_markdown(' '.join(self._notes))}", buf, mode=mode)

    def _for_spreadsheet(self, options: dict[str, Any]) -> pd.DataFrame:
        """Put the footnotes in last rows; but a table of numbers must read back as it is."""
        frame = self._shown(options)
        return _with_note_rows(frame, self._notes) if self.attrs.get("formatted") else frame

    def to_csv(self, path_or_buf: Any = None, *args: Any, **options: Any) -> Any:
        options = by_name("to_csv", args, options)
        frame, options = self._for_pandas(self._for_spreadsheet(options), options, no_formula)
        return frame.to_csv(path_or_buf, **options)

    def to_excel(self, excel_writer: Any, *args: Any, **options: Any) -> None:
        options = by_name("to_excel", args, options)
        frame, options = self._for_pandas(self._for_spreadsheet(options), options, typeset.for_xml)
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


# Pickles name the class by its module, so give them the name that will never move.
PaperTable.__module__ = "wmfstats._report.safe_frame"


def _written(text: str, target: Any, encoding: str | None = None, mode: str = "w") -> str | None:
    if target is None:
        return text
    if hasattr(target, "write"):
        target.write(text)
    else:
        with Path(target).expanduser().open(mode, encoding=encoding or "utf-8") as file:
            file.write(text + "\n")
    return None
