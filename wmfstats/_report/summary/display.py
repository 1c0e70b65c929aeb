"""A result at a glance, in a terminal and in a notebook."""

from __future__ import annotations

import numpy as np

from wmfstats._common import listing
from wmfstats._report import typeset
from wmfstats._report.findings import has_probabilities
from wmfstats._report.number_text import number
from wmfstats._report.summary import content
from wmfstats._report.terms import Terms
from wmfstats._report.validity import has_candidates
from wmfstats._result.records import FittedSelection

MOST_ROWS = 15


def _headline(fitted: FittedSelection) -> str:
    how = f" by {content.criterion_label(fitted)}" * has_candidates(fitted)
    return (
        f"{fitted.model.response_label()}, {fitted.family.name}: {content.size_label(fitted)}{how}"
    )


def short_text(fitted: FittedSelection) -> str:
    """Return a result's one-line `repr`."""
    names = fitted.model_names(fitted.choice.candidates)
    kept = fitted.column_names(np.flatnonzero(fitted.is_kept)[int(fitted.design.has_intercept) :])
    terms = Terms(fitted.design)
    text = _headline(fitted)
    if names:
        text += f": {listing(terms.named(names), 6)}"
    if kept:
        text += f"; kept: {listing(terms.named(kept), 4)}"
    return f"<WMFResult {text}>"


def compact_html(fitted: FittedSelection, remarks: list[str]) -> str:
    """Return a result's notebook view: its coefficients, with the notes folded away."""
    coefs = fitted.estimates.params[fitted.model.reported]
    heading = "shrunk coef" if fitted.is_shrunk else "coef"
    cells = {heading: [number(value) for value in coefs]}
    if any(shares := content.inclusion_cells(fitted)):
        cells["probability" if has_probabilities(fitted) else "inclusion"] = shares
    table = typeset.as_html(content.parameter_rows(fitted, cells).cut_to(MOST_ROWS))
    return (
        f"<div><strong>{typeset.escape_html(_headline(fitted))}</strong>\n{table}\n"
        f"<details><summary>Notes ({len(remarks)}); "
        "<code>summary()</code> has the full table</summary>"
        f"{typeset.notes_as_html(remarks)}</details></div>"
    )
