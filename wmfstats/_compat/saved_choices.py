"""Choices that the safeguard of 0.1 and 0.2 made, which could overrule the frequencies.

If it did, `Choice.legacy` says how:

- "by_prediction": no model recurred, so cross-validation chose.
- "start": the frequencies' choice, if a search replaced it.
"""

from __future__ import annotations

from collections.abc import Iterator

from wmfstats._choice.record import Choice
from wmfstats._report.summary.changes import changes
from wmfstats._report.terms import Terms
from wmfstats._result.records import FittedSelection


def legacy_panel(choice: Choice) -> str | None:
    """Return the plot's panel that shows what decided, if it is not the usual one."""
    return "cv" if choice.legacy is not None and choice.legacy["by_prediction"] else None


def legacy_notes(fitted: FittedSelection) -> Iterator[str]:
    """Explain a choice that the summary's table of rivals does not account for."""
    choice = fitted.choice
    if choice.legacy is None:
        return
    if choice.legacy["by_prediction"]:
        yield (
            "No model recurs in the resamples, because many columns can stand in for one another. "
            "This is the full-data path's model at the size that cross-validates best."
        )
    if (start := choice.legacy["start"]) is not None:
        selected = fitted.model_names(choice.candidates)
        (change,) = changes(Terms(fitted.design), [selected], fitted.model_names(start))
        yield (
            f"The resamples favoured a model of size {start.size}. An earlier release's "
            f"search changed it ({change}); select() applies the present rule."
        )
