"""The rows that were dropped as incomplete: their outcomes, and the predictors that they lack."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wmfstats._common import Bools, Ints
from wmfstats._design.data.columns import is_missing, read_labels
from wmfstats._design.data.rows import RowFilter
from wmfstats._design.formula.expression import Expression
from wmfstats._design.formula.parse import Formula
from wmfstats._design.formula.terms import Factor, columns_behind
from wmfstats._design.matrix.encoder import Encoder
from wmfstats._design.matrix.inputs import match_levels
from wmfstats._design.matrix.inspection import Inspection
from wmfstats._labels import Labels, Values


class Losses(NamedTuple):
    """The rows that were dropped for a missing or undefined value."""

    n_rows: int
    n_unknown: int  # how many of them have an unknown outcome
    n_events: int | None  # where the response has events
    class_counts: list[int] | None  # where it has more than two classes
    # For the rows that lack only predictors: `rows[i]` was dropped for `causes[cause_of_row[i]]`.
    causes: list[str]
    rows: Ints
    cause_of_row: Ints

    def spared_without(self, needed: Iterable[Factor]) -> tuple[int, list[str]]:
        """Count the dropped rows that a model of only these factors could use, and list causes."""
        binding = _causes_of(needed)
        is_binding = np.array([cause in binding for cause in self.causes], dtype=bool)
        is_spared = ~np.isin(self.rows, self.rows[is_binding[self.cause_of_row]])
        causes = [self.causes[k] for k in np.unique(self.cause_of_row[is_spared])]
        return np.unique(self.rows[is_spared]).size, causes


def _causes_of(factors: Iterable[Factor]) -> set[str]:
    """The causes for which these factors can lose a row."""
    causes = set()
    for factor in factors:
        causes.add(f"undefined {factor}")
        causes.update(f"missing {name}" for name in columns_behind(factor))
    return causes


def find_losses(
    formula: Formula,
    inspection: Inspection,
    rows: RowFilter,
    encoder: Encoder,
    classes: tuple[Any, ...] | None,
    reserved: Collection[str],
) -> Losses | None:
    """Describe the incomplete rows, if there are any. Every model needs the `reserved` columns."""
    lost = rows.incomplete
    if not lost.any():
        return None
    fixed = _causes_of([formula.response, *formula.offsets, *formula.strata, *reserved])
    of_predictors = _causes_of(formula.factors) - fixed
    positions = rows.positions | _undefined_among(lost, inspection, encoder)
    only_predictors = lost.copy()
    for cause in positions.keys() - of_predictors:
        only_predictors[positions[cause]] = False
    causes = [cause for cause in positions if cause in of_predictors]
    blamed = [positions[cause][only_predictors[positions[cause]]] for cause in causes]
    response = _values_on(lost, formula.response, inspection, encoder)
    return Losses(
        int(lost.sum()),
        *_outcomes(response, classes, encoder.event_code),
        causes=causes,
        rows=np.concatenate([np.zeros(0, np.int64), *blamed]),
        cause_of_row=np.arange(len(causes)).repeat([len(part) for part in blamed]),
    )


def _values_on(
    lost: Bools, factor: Factor, inspection: Inspection, encoder: Encoder
) -> Values | None:
    """A factor's values on rows that the fit never computed it for; None if that fails."""
    if not isinstance(factor, Expression):
        return inspection.values[factor][lost]
    inputs = [column.copy_rows(lost) for column in inspection.inputs[factor]]
    try:
        return factor.evaluate(inputs, inspection.variables, encoder.factors[factor].learned)[0]
    except Exception:  # the expression is the caller's code, and may not take gaps
        return None


def _undefined_among(lost: Bools, inspection: Inspection, encoder: Encoder) -> dict[str, Ints]:
    """The lost rows in which each expression is undefined, whatever they were dropped for."""
    undefined: dict[str, Ints] = {}
    for expression, inputs in inspection.inputs.items():
        complete = lost & np.all([series.notna() for series, _ in inputs], axis=0)
        values = _values_on(complete, expression, inspection, encoder) if complete.any() else None
        if values is not None:
            undefined[f"undefined {expression}"] = np.flatnonzero(complete)[is_missing(values)]
    return undefined


def _outcomes(
    response: Values | None, classes: tuple[Any, ...] | None, event_code: float | None
) -> tuple[int, int | None, list[int] | None]:
    """Count the unknown outcomes, and either the events or the rows of each class."""
    if response is None:
        return 0, None, None
    if not isinstance(response, Labels) and response.ndim == 2:
        events = response[:, 0] if event_code is None else response[:, -1]
        is_known = np.isfinite(events)
        counts = events[is_known] if event_code is None else events == event_code
        return int(np.sum(~is_known)), round(counts.sum()), None
    if not classes:
        return 0, None, None
    labels = response if isinstance(response, Labels) else read_labels(pd.Series(response), "")
    codes = match_levels(labels, classes, "", strict=False)
    n_unknown = int(np.sum(codes < 0))
    class_counts = Labels(codes, classes).counts().tolist()
    if len(classes) == 2:
        return n_unknown, class_counts[1], None
    return n_unknown, None, class_counts
