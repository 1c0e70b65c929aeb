"""The table in Excel, whose writers would take some text for a formula."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

WRITER_OPTIONS = ("engine", "storage_options", "engine_kwargs")


@contextmanager
def _opened(target: Any, options: dict[str, Any]) -> Iterator[pd.ExcelWriter]:
    """Yield an `ExcelWriter` for the target, and close it unless the caller opened it."""
    settings = {name: options.pop(name) for name in WRITER_OPTIONS if name in options}
    if isinstance(target, pd.ExcelWriter):
        yield target
    else:
        with pd.ExcelWriter(target, **settings) as writer:
            yield writer


def _write_by_xlsxwriter(frame: pd.DataFrame, writer: pd.ExcelWriter, **options: Any) -> None:
    def as_string(sheet: Any, row: int, column: int, text: str, *style: Any) -> Any:
        return sheet.write_string(row, column, text, *style) if text else None

    name = options["sheet_name"]
    sheet = writer.sheets.get(name) or writer.book.add_worksheet(name)
    sheet.add_write_handler(str, as_string)
    frame.to_excel(writer, **options)
    sheet.add_write_handler(str, lambda *_: None)  # the caller's own formulas must still run


def _computed_cells(sheet: Any) -> set[Any]:
    """Return what openpyxl takes for a formula or an error code, such as "=1" and "#N/A"."""
    cells = (cell for row in sheet.iter_rows() for cell in row)
    return {(cell, cell.value) for cell in cells if cell.data_type in ("f", "e")}


def _write_by_openpyxl(frame: pd.DataFrame, writer: pd.ExcelWriter, **options: Any) -> None:
    name = options["sheet_name"]
    sheets_before = writer.sheets
    callers_own = _computed_cells(sheets_before[name]) if name in sheets_before else set()
    frame.to_excel(writer, **options)
    # Under if_sheet_exists="new" the sheet gets another name.
    (written,) = writer.sheets.keys() - sheets_before.keys() or {name}
    for cell, _ in _computed_cells(writer.sheets[written]) - callers_own:
        cell.data_type = "s"
        cell.quotePrefix = True  # so that it stays text when it is edited


def write_excel(frame: pd.DataFrame, target: Any, options: dict[str, Any]) -> None:
    """Write all text as it is, in cells of the type for text."""
    options = {"sheet_name": "Sheet1", **options}
    with _opened(target, options) as writer:
        if writer.engine == "openpyxl":
            _write_by_openpyxl(frame, writer, **options)
        elif writer.engine == "xlsxwriter":
            _write_by_xlsxwriter(frame, writer, **options)
        else:  # the writer of OpenDocument never takes text for a formula
            frame.to_excel(writer, **options)
