"""A table's `style`, which escapes its text. Importing this module needs Jinja2."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pandas.io.formats.style import Styler

from wmfstats._report.latex import LatexOptions
from wmfstats._report.typeset import escape_html, with_html_indent

Cell = dict[str, Any]


@dataclass(frozen=True)
class _EscapingTemplate:
    """One of pandas' templates, which is handed the cells with their text escaped.

    `Styler.format(escape=)` would not do: it holds for one format, and the next call undoes it.
    """

    template: Any
    escape: Callable[[str], str]

    def _escaped(self, cell: Cell) -> Cell:
        """Escape a cell's text, unless the caller's formatter made it into markup."""
        text = cell.get("display_value")
        is_raw = isinstance(text, str) and text == str(cell.get("value")) and text != "&nbsp;"
        return cell | {"display_value": self.escape(str(text))} if is_raw else cell

    @property
    def globals(self) -> Any:
        """The template's own functions, which pandas sets before it renders."""
        return self.template.globals

    def render(self, **context: Any) -> str:
        for part in ("head", "body"):
            context[part] = [[self._escaped(cell) for cell in row] for row in context[part]]
        return str(self.template.render(**context))


class EscapingStyler(Styler):
    """A `Styler` whose cells, headings and index stay text in HTML and in LaTeX."""

    template_html = _EscapingTemplate(
        Styler.template_html, lambda text: escape_html(with_html_indent(text))
    )
    template_latex = _EscapingTemplate(Styler.template_latex, LatexOptions().row_label)
