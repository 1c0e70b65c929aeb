"""A result at a glance, in a terminal and in a notebook."""

from __future__ import annotations

from wmfstats._common import listing
from wmfstats._report import content, layout
from wmfstats._report.notes import notes
from wmfstats._report.tables import has_inclusion, inclusion
from wmfstats._result.records import FittedSelection

MOST_ROWS = 15


def _headline(fitted: FittedSelection) -> str:
    return (
        f"{content.response_label(fitted)}, {fitted.family.name}: "
        f"{content.size_label(fitted)} by {content.criterion_label(fitted)}"
    )


def short_text(fitted: FittedSelection) -> str:
    names = fitted.model_names(fitted.choice.candidates)
    return f"<WMFResult {_headline(fitted)}{f': {listing(names, 6)}' if names else ''}>"


def compact_html(fitted: FittedSelection) -> str:
    estimates = fitted.estimates
    names = fitted.column_names(estimates.columns)
    header = ["", "coef"]
    rows = [
        [name, content.number(value)] for name, value in zip(names, estimates.params, strict=True)
    ]
    if has_inclusion(fitted):
        shares = inclusion(fitted)
        header.append("inclusion")
        for row in rows:
            row.append(f"{shares[row[0]]:.2f}" if row[0] in shares.index else "")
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
