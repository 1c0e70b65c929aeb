"""The rows that were dropped, in words that serve both the summary and the table."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from wmfstats._common import counted, listing
from wmfstats._design.matrix.losses import Losses
from wmfstats._design.record import Design
from wmfstats._result.records import FittedSelection

MOST_CAUSES = 5


def dropped_rows(fitted: FittedSelection) -> str:
    """Say why rows were dropped and what went with them, or return "" if none were."""
    design = fitted.design
    history = design.history
    if not history.rows_dropped:
        return ""
    causes = (f"{cause} ({count:,})" for cause, count in history.rows_dropped.items())
    sentences = [f"Rows dropped: {listing(causes, MOST_CAUSES)}."]
    if history.losses is not None:
        sentences += _outcomes(design, history.losses)
        sentences += _lost_to_unselected(fitted, history.losses)
    return " ".join(sentences)


def _outcomes(design: Design, losses: Losses) -> Iterator[str]:
    """Say how many events, or rows of each class, the incomplete rows had."""
    if losses.n_unknown == losses.n_rows:
        return
    if losses.n_events is not None:
        events_used = design.y if design.trials is None else design.y * design.trials
        total = losses.n_events + round(events_used.sum())
        held = f"{losses.n_events:,} of the {counted(total, 'event')}"
    elif losses.class_counts is not None:
        used = np.bincount(design.y.astype(np.int64), minlength=len(losses.class_counts))
        counts = zip(design.classes or (), losses.class_counts, used, strict=True)
        held = listing(f"{lost:,} of {lost + n:,} in class {name}" for name, lost, n in counts)
    else:
        return
    unknown = f"; the outcome of {losses.n_unknown:,} is not known" if losses.n_unknown else ""
    yield f"The {counted(losses.n_rows, 'incomplete row')} had {held}{unknown}."


def _lost_to_unselected(fitted: FittedSelection, losses: Losses) -> Iterator[str]:
    """Say how many of the rows the selected model could have used."""
    design = fitted.design
    specs = design.encoder.specs_for(fitted.column_names(fitted.estimates.columns))
    n_spared, causes = losses.spared_without(factor for spec in specs for factor, _ in spec)
    if not n_spared:
        return
    names = listing((cause.partition(" ")[2] for cause in causes), MOST_CAUSES)
    yield (
        f"{counted(n_spared, 'row')} {'was' if n_spared == 1 else 'were'} lost only to variables "
        f"that were not selected ({names})."
    )
