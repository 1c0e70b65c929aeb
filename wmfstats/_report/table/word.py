"""The paper's table as a Word document, through python-docx, which is an extra."""

from __future__ import annotations

import os
import textwrap
from dataclasses import replace
from typing import Any

from wmfstats._report.number_text import with_minus_signs
from wmfstats._report.typeset import INDENT, Span, TextTable, for_xml, spanned

FONT = "Times New Roman"
POINTS_PER_CHARACTER = 6.0  # enough for the wider fonts that replace it where it is missing
TABLE_POINTS = 9
NOTE_POINTS = 8
PADDING_POINTS = 13  # Word's own on the two sides of a cell, and a little for bold type
LEAST_LABEL_POINTS = 110
LONGEST_HEADING = 13  # characters on one line


def _element(name: str, **attributes: str) -> Any:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    return OxmlElement(f"w:{name}", {qn(f"w:{key}"): value for key, value in attributes.items()})


def _write(paragraph: Any, text: str, points: float, is_bold: bool = False) -> None:
    from docx.shared import Pt

    run = paragraph.add_run(for_xml(text))
    run.bold = is_bold
    run.font.name = FONT
    run.font.size = Pt(points)
    paragraph.paragraph_format.space_before = paragraph.paragraph_format.space_after = Pt(1.5)
    paragraph.paragraph_format.line_spacing = 1.0


def _rule(cells: Any, *sides: str) -> None:
    for cell in cells:
        borders = _element("tcBorders")
        for side in sides:
            borders.append(_element(side, val="single", sz="6", color="000000"))
        cell._tc.get_or_add_tcPr().append(borders)


def _natural_widths(table: TextTable) -> list[float]:
    """Return, in points, what each column needs if only its heading wraps, between words."""
    widths = []
    for heading, *cells in zip(*table.lines(), strict=True):
        lines = textwrap.wrap(heading, LONGEST_HEADING, break_long_words=False)
        longest = max(map(len, [*lines, *cells]), default=0)
        widths.append(PADDING_POINTS + POINTS_PER_CHARACTER * longest)
    return widths


def _fit_to_page(table: TextTable, section: Any) -> list[float]:
    """Return the column widths in points. Long labels wrap, and the page may turn to landscape."""
    from docx.enum.section import WD_ORIENT
    from docx.shared import Inches

    section.left_margin = section.right_margin = Inches(1)
    margins = 2 * section.left_margin.pt
    widths = _natural_widths(table)
    widest = widths.index(max(widths))
    others = sum(widths) - widths[widest]
    if others + min(widths[widest], LEAST_LABEL_POINTS) > section.page_width.pt - margins:
        section.orientation = WD_ORIENT.LANDSCAPE
        section.page_width, section.page_height = section.page_height, section.page_width
    room = max(section.page_width.pt - margins - others, LEAST_LABEL_POINTS)
    widths[widest] = min(widths[widest], room)
    return widths


def _fill(row: Any, texts: list[str], align: str, widths: list[float], is_head: bool) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Pt

    row._tr.get_or_add_trPr().append(_element("cantSplit"))
    for cell, text, side, width in zip(row.cells, texts, align, widths, strict=True):
        cell.width = Pt(width)
        (paragraph,) = cell.paragraphs
        if side == "r":
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
            text = with_minus_signs(text)
        if text.startswith(INDENT):
            paragraph.paragraph_format.left_indent = Pt(TABLE_POINTS)
        _write(paragraph, text.strip(), TABLE_POINTS, is_head)


def _fill_spans(row: Any, spans: list[Span]) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH

    cells = row.cells
    for text, first, width in spans:
        cell = cells[first].merge(cells[first + width - 1])
        (paragraph,) = cell.paragraphs
        paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
        _write(paragraph, text, TABLE_POINTS, is_bold=True)
        _rule([cell], *(("top", "bottom") if text else ("top",)))


def write_docx(table: TextTable, notes: list[str], caption: str | None, target: Any) -> None:
    try:
        import docx
    except ImportError as error:
        raise ImportError(
            "to_docx() needs python-docx. Install it with: pip install 'wmfstats[docx]'"
        ) from error
    from docx.shared import Pt

    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    spans, headings = spanned(table.header)
    widths = _fit_to_page(replace(table, header=headings), document.sections[0])
    if caption is not None:
        title = document.add_paragraph()
        _write(title, str(caption), TABLE_POINTS, is_bold=True)
        title.paragraph_format.keep_with_next = True

    grid = document.add_table(rows=0, cols=len(widths))
    grid.autofit = False
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = Pt(width)
    if spans:
        _fill_spans(grid.add_row(), spans)
    head = grid.add_row()
    _fill(head, headings, table.align, widths, is_head=True)
    _rule(head.cells, *(("bottom",) if spans else ("top", "bottom")))
    for row in grid.rows:
        row._tr.get_or_add_trPr().append(_element("tblHeader"))  # repeated on every page
    for texts in table.rows:
        _fill(grid.add_row(), texts, table.align, widths, is_head=False)
    if table.rows:
        _rule(grid.rows[-1].cells, "bottom")

    for note in notes:
        _write(document.add_paragraph(), note, NOTE_POINTS)
    document.save(os.fspath(target) if isinstance(target, os.PathLike) else target)
