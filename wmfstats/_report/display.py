"""A result at a glance, in a terminal and in a notebook."""

from __future__ import annotations

import numpy as np

from wmfstats._common import listing
from wmfstats._report import content, layout
from wmfstats._report.notes import notes
from wmfstats._result.records import FittedSelection

MOST_ROWS = 15


def _headline(fitted: FittedSelection) -> str:
    return (
        f"{content.response_label(fitted)}, {fitted.family.name}: "
        f"{content.size_label(fitted)} by {content.criterion_label(fitted)}"
    )


def short_text(fitted: FittedSelection) -> str:
    names = fitted.model_names(fitted.choice.candidates)
    kept = fitted.column_names(np.flatnonzero(fitted.is_kept)[int(fitted.design.has_intercept) :])
    parts = [f": {listing(names, 6)}"] * bool(names) + [f"; kept: {listing(kept, 4)}"] * bool(kept)
    return f"<WMFResult {_headline(fitted)}{''.join(parts)}>"


def compact_html(fitted: FittedSelection) -> str:
    cells = {"": content.parameter_labels(fitted)}
    cells["coef"] = [content.number(value) for value in fitted.estimates.params[fitted.reported]]
    if any(shares := content.inclusion_cells(fitted)):
        cells["inclusion"] = shares
    header = list(cells)
    rows = content.by_run(fitted, [list(row) for row in zip(*cells.values(), strict=True)])
    if len(rows) > MOST_ROWS:
        rows[MOST_ROWS - 1 :] = [
            [f"and {len(rows) - MOST_ROWS + 1} more"] + [""] * (len(header) - 1)
        ]
    table = layout.as_html(layout.TextTable(header, rows, "l" + "r" * (len(header) - 1)))
    remarks = notes(fitted)
    return (
        f"<div><strong>{layout.escape_html(_headline(fitted))}</strong>\n{table}\n"
        f"<details><summary>Notes ({len(remarks)}); "
        "<code>summary()</code> has the full table</summary>"
        f"{layout.notes_as_html(remarks)}</details></div>"
    )
