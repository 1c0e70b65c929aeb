"""Writing through pandas: the frame and the writer's options, with all their text rewritten."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from wmfstats._report.latex import LatexOptions, latex_cells, latex_notes, latex_spans
from wmfstats._report.latex_text import escape_latex
from wmfstats._report.typeset import Span, TextTable, spanned

Rewrite = Callable[[str], str]

# The arguments after the target, in the order in which pandas 2 takes them by position.
_DISPLAY = "columns col_space header index na_rep formatters float_format sparsify index_names"
_DISPLAY += " justify max_rows max_cols show_dimensions decimal"
POSITIONAL = {
    "to_string": f"{_DISPLAY} line_width min_rows max_colwidth encoding",
    "to_html": f"{_DISPLAY} bold_rows classes escape notebook border table_id render_links "
    "encoding",
    "to_latex": "columns header index na_rep formatters float_format sparsify index_names "
    "bold_rows column_format longtable escape encoding decimal multicolumn multicolumn_format "
    "multirow caption label position",
    "to_markdown": "mode index storage_options",
    "to_csv": "sep na_rep float_format columns header index index_label mode encoding compression "
    "quoting quotechar lineterminator chunksize date_format doublequote escapechar decimal errors "
    "storage_options",
    "to_excel": "sheet_name na_rep float_format columns header index index_label startrow "
    "startcol engine merge_cells inf_rep freeze_panes storage_options engine_kwargs",
}
GIVING_HEADINGS = ("header", "headers", "index_label")
KEYED_BY_HEADING = ("formatters", "col_space")


def by_name(writer: str, args: tuple[Any, ...], options: dict[str, Any]) -> dict[str, Any]:
    """Return all of a writer's arguments as keywords, which is how pandas 3 takes them."""
    names = POSITIONAL[writer].split()
    if len(args) > len(names):
        raise TypeError(f"{writer}() takes at most {len(names) + 1} positional arguments")
    return dict(**dict(zip(names, args, strict=False)), **options)


def _rewritten(value: Any, rewrite: Rewrite) -> Any:
    if isinstance(value, tuple):  # a label of several levels
        return tuple(_rewritten(part, rewrite) for part in value)
    return rewrite(value) if isinstance(value, str) else value


def rewritten_labels(labels: pd.Index, rewrite: Rewrite) -> pd.Index:
    names = [_rewritten(name, rewrite) for name in labels.names]
    return labels.map(lambda label: _rewritten(label, rewrite)).set_names(names)


def rewritten_frame(frame: pd.DataFrame, rewrite: Rewrite) -> pd.DataFrame:
    """Rewrite the text in the cells, the headings and the index."""
    frame = frame.copy()
    for k, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            frame.isetitem(k, frame.iloc[:, k].map(lambda cell: _rewritten(cell, rewrite)))
    frame.index = rewritten_labels(frame.index, rewrite)
    frame.columns = rewritten_labels(frame.columns, rewrite)
    return frame


def rewritten_options(options: dict[str, Any], rewrite: Rewrite) -> dict[str, Any]:
    """Rewrite the headings that the options give, and those by which they name a column."""
    changed = dict(options)
    for name, value in options.items():
        if name in KEYED_BY_HEADING and isinstance(value, Mapping):
            changed[name] = {_rewritten(key, rewrite): item for key, item in value.items()}
        elif name in GIVING_HEADINGS and pd.api.types.is_list_like(value):
            changed[name] = [_rewritten(heading, rewrite) for heading in value]
        elif name == "index_label":
            changed[name] = _rewritten(value, rewrite)
    return changed


def latex_by_pandas(
    frame: pd.DataFrame,
    table: TextTable,
    notes: list[str],
    settings: LatexOptions,
    options: dict[str, Any],
) -> str:
    """pandas would leave <, the caption and the index's name as they are, so all is escaped here.

    `table` is the frame's cells as text.
    """
    frame = frame.copy()
    cells = latex_cells(table, settings)
    for k, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            frame.isetitem(k, [row[k] for row in cells])
    frame.index = rewritten_labels(frame.index, settings.row_label)
    frame.columns = rewritten_labels(frame.columns, escape_latex)
    header = options.get("header", True)
    spans: list[Span] = []
    if header is True and frame.columns.nlevels == 1:  # the caller's own headings stand alone
        n_labels = frame.index.nlevels if options["index"] else 0
        spans, headings = spanned([""] * n_labels + table.header)
        header = headings[n_labels:] if spans else header
    options = {"na_rep": "", **rewritten_options(options, escape_latex), "escape": False}
    if pd.api.types.is_list_like(header):
        options["header"] = [settings.alias(str(heading)) for heading in header]
    if captions := settings.captions():
        options["caption"] = captions if len(captions) > 1 else captions[0]
    body, closing, _ = frame.to_latex(**options).partition(r"\end{table}")
    body = body.replace("\\toprule\n", "\n".join([r"\toprule", *latex_spans(spans), ""]))
    return rf"{body}\par{{{latex_notes(notes)}\par}}" + f"\n{closing}"
