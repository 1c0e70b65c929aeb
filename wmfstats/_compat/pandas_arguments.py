"""pandas 2 took its writers' arguments by position, and programs for 0.2 give them so."""

from __future__ import annotations

from typing import Any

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


def by_name(writer: str, args: tuple[Any, ...], options: dict[str, Any]) -> dict[str, Any]:
    """Return all of a writer's arguments as keywords, which is how pandas 3 takes them."""
    names = POSITIONAL[writer].split()
    if len(args) > len(names):
        raise TypeError(f"{writer}() takes at most {len(names) + 1} positional arguments")
    return dict(**dict(zip(names, args, strict=False)), **options)
