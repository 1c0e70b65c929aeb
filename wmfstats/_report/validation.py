"""A validation as tables of strings."""

from __future__ import annotations

import math

from wmfstats._prediction.measures import Evaluation
from wmfstats._report.content import number
from wmfstats._report.typeset import TextTable

MOST_TERMS = 12


def validation_tables(evaluation: Evaluation, kept: set[str]) -> list[TextTable]:
    rows = []
    for (model, measure), row in evaluation.metrics.iterrows():
        show = number if measure == "RMSE" else lambda v: "" if math.isnan(v) else f"{v:.3f}"
        rows.append([f"{model}: {measure}", *(show(v) for v in row.drop("validated_se"))])
    tables = [TextTable(["", "apparent", "SE", "validated", "[0.025", "0.975]"], rows, "lrrrrr")]
    if evaluation.selection is not None and (shares := evaluation.selection).any():
        shares = shares[shares > 0]
        rows = [[term, "kept" if term in kept else f"{s:.2f}"] for term, s in shares.items()]
        header = ["term", "share of folds that selected it"]
        tables.append(TextTable(header, rows, "lr").cut_to(MOST_TERMS))
    return tables


def validation_notes(evaluation: Evaluation) -> list[str]:
    notes = ["Apparent figures come from the rows that were fitted, and flatter the model."]
    if evaluation.selection is not None:
        notes.append(
            "Validated figures are those of models selected afresh on the other folds. Their "
            "intervals show the chance in the held-out rows; a new fit would vary a little more."
        )
    return notes
