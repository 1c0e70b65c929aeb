"""A DataFrame that writes its text safely in any format, and always with its footnotes."""

from __future__ import annotations

import re
import textwrap
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from wmfstats._report import typeset
from wmfstats._report.latex_table import LatexOptions, as_paper_latex, latex_cells, latex_notes
from wmfstats._report.typeset import INDENT
from wmfstats._report.word_table import write_docx

TEXT_COLUMNS = ("class", "term", "level", "adjustment")
HTML_INDENT = "\N{ZERO WIDTH SPACE}\N{EM SPACE}"  # pandas would strip a plain space
_MARKDOWN_SIGNS = re.compile(r"([\\`*_\[\]<>|$~&])")
_SPREADSHEET_FORMULA = re.compile(r"[\t\r]| *(?:[=@]|[-+](?![\d.]+(?:e[-+]?\d+)?(?:$|,| )))")


def _markdown(text: str) -> str:
    indent = "&emsp;" if text.startswith(INDENT) else ""
    return indent + _MARKDOWN_SIGNS.sub(r"\\\1", " ".join(text.split()))


def _no_formula(cell: Any) -> Any:
    """An apostrophe goes before any text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _SPREADSHEET_FORMULA.match(cell) else cell


class PaperTable(pd.DataFrame):
    """A DataFrame whose writers leave out the index, add the footnotes, and escape all text.

    The footnotes are the list ``attrs["notes"]``, which you may change.
    """

    @property
    def _constructor(self) -> type[PaperTable]:
        return PaperTable

    @property
    def _notes(self) -> list[str]:
        return list(self.attrs.get("notes", ()))

    def _text(self) -> typeset.TextTable:
        rows = [["" if pd.isna(cell) else str(cell) for cell in row] for row in self.to_numpy()]
        header = [str(name) for name in self.columns]
        is_text = [k == 0 or name.lower() in TEXT_COLUMNS for k, name in enumerate(header)]
        return typeset.TextTable(header, rows, "".join("l" if text else "r" for text in is_text))

    def _html_notes(self) -> str:
        return f"<p><small>{'<br>'.join(map(typeset.escape_html, self._notes))}</small></p>"

    def _repr_html_(self) -> str:
        return f"<div>{typeset.as_html(self._text())}{self._html_notes()}</div>"

    def __repr__(self) -> str:
        return str(self.to_string())

    def to_string(self, buf: Any = None, **options: Any) -> Any:
        if options or not self.attrs.get("formatted"):
            text = pd.DataFrame(self).to_string(**{"index": False, **options})
        else:
            text = typeset.as_columns(self._text())
        notes = [
            textwrap.fill(note, typeset.WIDTH, subsequent_indent=INDENT) for note in self._notes
        ]
        return _written("\n".join([text, *notes]), buf)

    def to_html(self, buf: Any = None, *, encoding: str = "utf-8", **options: Any) -> Any:
        if options or not self.attrs.get("formatted"):
            frame = pd.DataFrame(self).replace(f"^{INDENT}", HTML_INDENT, regex=True)
            table = frame.to_html(**{"index": False, **options})
        else:
            table = typeset.as_html(self._text())
        # Character references read the same whatever encoding a browser guesses.
        text = f"{table}\n{self._html_notes()}".encode("ascii", "xmlcharrefreplace").decode()
        return _written(text, buf, encoding)

    def to_latex(self, buf: Any = None, *, encoding: str = "utf-8", **options: Any) -> Any:
        """Write a booktabs table; in a float if it has a `caption`, a `label` or a `position`.

        `longtable=True` lets it run over pages. `escape=False` takes the caption and the labels
        for LaTeX. Any other option is handed to pandas' writer, which needs Jinja2.
        """
        if options.get("index") is False:
            del options["index"]
        ours = {
            item.name: options.pop(item.name)
            for item in fields(LatexOptions)
            if item.name in options
        }
        settings = LatexOptions(**ours)
        if not options:
            return _written(as_paper_latex(self._text(), self._notes, settings), buf, encoding)
        return _written(self._latex_by_pandas(settings, ours | options), buf, encoding)

    def _latex_by_pandas(self, settings: LatexOptions, options: dict[str, Any]) -> str:
        """pandas would leave < and the caption as they are, so they are escaped here."""
        frame = pd.DataFrame(self, copy=True)
        cells = pd.DataFrame(latex_cells(self._text(), settings), self.index, self.columns)
        for name in frame.select_dtypes(exclude="number"):
            frame[name] = cells[name]
        options = {"index": False, "na_rep": "", **options, "escape": False}
        if options.get("header", True) is True:
            options["header"] = [  # pandas reads braces in these as fields to fill
                typeset.escape_latex(str(name)).replace("{", "{{").replace("}", "}}")
                for name in options.get("columns") or self.columns
            ]
        if captions := settings.captions():
            options["caption"] = captions if len(captions) > 1 else captions[0]
        table, closing, _ = frame.to_latex(**options).partition(r"\end{table}")
        return rf"{table}\par{{{latex_notes(self._notes)}\par}}" + f"\n{closing}"

    def to_markdown(self, buf: Any = None, **options: Any) -> Any:
        table = self._text()
        lines = [[_markdown(cell) for cell in row] for row in table.lines()]
        if options:  # pandas' own writer needs tabulate
            frame = pd.DataFrame(lines[1:], self.index, lines[0])
            text = frame.to_markdown(**{"index": False, "disable_numparse": True, **options})
        else:
            lines.insert(1, [":---" if side == "l" else "---:" for side in table.align])
            text = "\n".join(f"| {' | '.join(row)} |" for row in lines)
        return _written(f"{text}\n\n{_markdown(' '.join(self._notes))}", buf)

    def _for_spreadsheet(self) -> pd.DataFrame:
        """Put the footnotes in last rows; but a table of numbers must read back as it is."""
        frame = pd.DataFrame(self)
        if self.attrs.get("formatted"):
            notes = pd.DataFrame({self.columns[0]: self._notes})
            frame = pd.concat([frame, notes], ignore_index=True)
        return frame.map(_no_formula)

    def to_csv(self, path_or_buf: Any = None, **options: Any) -> Any:
        return self._for_spreadsheet().to_csv(path_or_buf, **{"index": False, **options})

    def to_excel(self, excel_writer: Any, **options: Any) -> None:
        self._for_spreadsheet().to_excel(excel_writer, **{"index": False, **options})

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


def _written(text: str, target: Any, encoding: str = "utf-8") -> str | None:
    if target is None:
        return text
    if hasattr(target, "write"):
        target.write(text)
    else:
        Path(target).write_text(text + "\n", encoding=encoding)
    return None
