"""A DataFrame that writes its text safely in any format."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import pandas as pd

from wmfstats._report import typeset

_MARKDOWN_SIGNS = re.compile(r"([\\`*_\[\]<>|$~&])")


_SPREADSHEET_FORMULA = re.compile(r"[=@\t\r]|[-+](?![\d.]+(?:e[-+]?\d+)?(?:$|,| ))")


class PaperTable(pd.DataFrame):
    """A DataFrame whose writers leave out the index, and never let text act as markup."""

    @property
    def _constructor(self) -> type[PaperTable]:
        return PaperTable

    def _text(self) -> typeset.TextTable:
        rows = [["" if pd.isna(cell) else str(cell) for cell in row] for row in self.to_numpy()]
        align = "".join("l" if name in ("class", "term", "level") else "r" for name in self.columns)
        return typeset.TextTable([str(name) for name in self.columns], rows, align)

    def _repr_html_(self) -> str:
        notes = "".join(f"<br>{typeset.escape_html(note)}" for note in self.attrs.get("notes", ()))
        return f"<div>{typeset.as_html(self._text())}<small>{notes[4:]}</small></div>"

    def __repr__(self) -> str:
        return "\n".join([self.to_string(index=False), *self.attrs.get("notes", ())])

    def to_html(self, buf: Any = None, **options: Any) -> Any:
        return pd.DataFrame(self).to_html(buf, **{"index": False, **options})

    def to_latex(self, buf: Any = None, **options: Any) -> Any:
        if options:  # pandas' own writer needs Jinja2
            return pd.DataFrame(self).to_latex(buf, **{"index": False, "escape": True, **options})
        return _written(typeset.as_latex(self._text()), buf)

    def to_markdown(self, buf: Any = None, **options: Any) -> Any:
        table = self._text()
        lines = [
            [_MARKDOWN_SIGNS.sub(r"\\\1", " ".join(c.split())) for c in row]
            for row in table.lines()
        ]
        if options:  # pandas' own writer needs tabulate
            frame = pd.DataFrame(lines[1:], self.index, lines[0])
            return frame.to_markdown(buf, **{"index": False, "disable_numparse": True, **options})
        lines.insert(1, [":---" if side == "l" else "---:" for side in table.align])
        return _written("\n".join(f"| {' | '.join(row)} |" for row in lines), buf)

    def to_csv(self, path_or_buf: Any = None, **options: Any) -> Any:
        """An apostrophe goes before any text that a spreadsheet would run as a formula."""

        def as_text(cell: Any) -> Any:
            return (
                f"'{cell}" if isinstance(cell, str) and _SPREADSHEET_FORMULA.match(cell) else cell
            )

        return pd.DataFrame(self).map(as_text).to_csv(path_or_buf, **{"index": False, **options})


def _written(text: str, target: Any) -> str | None:
    if target is None:
        return text
    if hasattr(target, "write"):
        target.write(text)
    else:
        Path(target).write_text(text + "\n", encoding="utf-8")
    return None
