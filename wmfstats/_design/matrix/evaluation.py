"""Evaluate the formula's factors on the rows that are finally used."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Bools, counted, listing
from wmfstats._design.data.columns import is_missing
from wmfstats._design.data.rows import RowFilter
from wmfstats._design.formula.expression import Expression, Learned
from wmfstats._design.formula.terms import Factor
from wmfstats._design.matrix.encoder import Fitted
from wmfstats._design.matrix.inputs import Reading, copy_rows
from wmfstats._labels import Labels, Values
from wmfstats.errors import FormulaError

Inputs = list[tuple[pd.Series, Reading]]
Evaluated = dict[Expression, tuple[Values, Learned]]

_NOT_NUMBERS = {"label": "labels", "category": "labels", "time": "dates or times"}


def evaluate_on_defined_rows(
    inputs: Mapping[Expression, Inputs],
    variables: Mapping[str, Any],
    rows: RowFilter,
    response: Factor,
) -> tuple[Evaluated, list[str]]:
    """Drop the rows in which an expression is undefined, and learn again without them."""
    evaluated = {e: _evaluate(e, inputs[e], variables, rows.used) for e in inputs}
    positions = np.flatnonzero(rows.used) if inputs else np.empty(0, dtype=np.int64)
    cautions = []
    for expression, (values, _) in evaluated.items():
        undefined = positions[is_missing(values)]
        rows.drop_incomplete(f"undefined {expression}", undefined)
        if len(undefined):
            cautions.append(
                f"{expression} is undefined or infinite in {counted(len(undefined), 'row')}, "
                "which the fit leaves out."
            )
        is_counts = expression == response and not expression.code.startswith("Surv(")
        if is_counts and not isinstance(values, Labels) and values.ndim == 2:
            rows.drop("no trials", positions[(values == 0).all(axis=1)])
    if inputs and rows.used.sum() < len(positions):
        rows.check()
        evaluated = {e: _evaluate(e, inputs[e], variables, rows.used) for e in inputs}
        for expression, (values, _) in evaluated.items():
            if is_missing(values).any():
                raise FormulaError(
                    f"{expression} is undefined in more rows each time some are dropped, because "
                    "it depends on the other rows. Compute it as a column of the data."
                )
    return evaluated, cautions


def _evaluate(
    expression: Expression, inputs: Inputs, variables: Mapping[str, Any], used: Bools
) -> tuple[Values, Learned]:
    try:
        return expression.evaluate([copy_rows(*pair, used) for pair in inputs], variables)
    except Exception as error:  # the expression is the caller's code
        hint = "".join(
            f" {name} holds {_NOT_NUMBERS[reading.kind]}, not numbers."
            for name, (_, reading) in zip(expression.columns, inputs, strict=True)
            if reading.kind in _NOT_NUMBERS
        )
        raise FormulaError(
            f"{expression} cannot be computed: {str(error).rstrip('.')}.{hint} "
            "Correct the term, or compute it as a column of the data."
        ) from error


def describe(
    expression: Expression,
    inputs: Inputs,
    evaluated: tuple[Values, Learned],
    variables: Mapping[str, Any],
    used: Bools,
) -> Fitted:
    """What prediction must know of an expression, including whether it can be trusted."""
    values, learned = evaluated
    positions = np.flatnonzero(used)
    # Parts of the rows, one of them reversed, expose ranks, lags and the caller's own scaling.
    parts = [np.arange(min(len(positions) // 2, 50))[::-1], np.array([len(positions) - 1])]
    row_wise = True
    for part in parts:
        try:
            subset = [copy_rows(*pair, positions[part]) for pair in inputs]
            row_wise &= _agree(expression.evaluate(subset, variables, learned)[0], values[part])
        except Exception:  # the expression is the caller's code
            row_wise = False
    levels = values.levels if isinstance(values, Labels) else None
    return Fitted(levels, tuple(reading for _, reading in inputs), learned, row_wise)


def _agree(part: Values, whole: Values) -> bool:
    if isinstance(part, Labels) and isinstance(whole, Labels):
        recoded = part.recoded(part.positions_in(whole.levels), whole.levels)
        return np.array_equal(recoded.codes, whole.codes)
    if isinstance(part, Labels) or isinstance(whole, Labels) or part.shape != whole.shape:
        return False
    return bool(np.abs(part - whole).max() <= 1e-9 * np.abs(whole).max())


def final_levels(values: Values, factor: Factor) -> Values:
    """Drop the levels that no row has, and put the reference level first."""
    if not isinstance(values, Labels):
        return values
    labels = values.without_unused()
    if labels.reference is None:
        return labels
    (first,) = Labels(labels.codes, (labels.reference,)).positions_in(labels.levels)
    if first < 0:
        raise FormulaError(
            f"The reference level of {factor} is in none of the rows used. "
            f"Choose one of {listing(map(repr, labels.levels))}: a label, never a position."
        )
    levels = [labels.levels[first], *labels.levels[:first], *labels.levels[first + 1 :]]
    return labels.recoded(labels.positions_in(levels), levels)
