"""Pickles of `Validation` from earlier releases. Unlike a result's, they hold the records."""

from __future__ import annotations

from dataclasses import fields

from wmfstats._design.history import History
from wmfstats._prediction.predicted import Evaluation


def update_evaluation(evaluation: Evaluation) -> None:
    """Give records that were just unpickled the fields of today's, in place."""
    own = vars(evaluation)
    if "blocks" in own:
        own["units"] = own.pop("blocks")
    own.setdefault("apparent", {})  # `decisions` then asks for a new validation
    own.setdefault("fits", {})
    for predicted in evaluation.held_out.values():
        rows = vars(predicted.rows)
        if "history" not in rows:  # its fields were the design's own
            names = [field.name for field in fields(History) if field.name in rows]
            rows["history"] = History(**{name: rows.pop(name) for name in names})
