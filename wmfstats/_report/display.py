"""A result at a glance, in a terminal and in a notebook."""

from __future__ import annotations

from wmfstats._common import listing
from wmfstats._report import content, layout
from wmfstats._report.notes import notes
from wmfstats._result.findings import Findings
from wmfstats._result.tables import has_inclusion, inclusion

MOST_ROWS = 15


def _headline(findings: Findings) -> str:
    return (
        f"{content.response_label(findings)}, {findings.family.name}: "
        f"{content.size_label(findings)} by {content.criterion_label(findings)}"
    )


def short_text(findings: Findings) -> str:
    names = findings.model_names(findings.choice.units)
    return f"<WMFResult {_headline(findings)}{f': {listing(names, 6)}' if names else ''}>"


def compact_html(findings: Findings) -> str:
    estimates = findings.estimates
    names = findings.column_names(estimates.columns)
    header = ["", "coef"]
    rows = [
        [name, content.number(value)] for name, value in zip(names, estimates.params, strict=True)
    ]
    if has_inclusion(findings):
        shares = inclusion(findings)
        header.append("inclusion")
        for row in rows:
            row.append(f"{shares[row[0]]:.2f}" if row[0] in shares.index else "")
    if len(rows) > MOST_ROWS:
        rows[MOST_ROWS - 1 :] = [
            [f"and {len(rows) - MOST_ROWS + 1} more"] + [""] * (len(header) - 1)
        ]
    table = layout.as_html(layout.Table(header, rows, "l" + "r" * (len(header) - 1)))
    remarks = notes(findings)
    return (
        f"<div><strong>{layout.escape_html(_headline(findings))}</strong>\n{table}\n"
        f"<details><summary>Notes ({len(remarks)}); "
        "<code>summary()</code> has the full table</summary>"
        f"{layout.notes_as_html(remarks)}</details></div>"
    )
