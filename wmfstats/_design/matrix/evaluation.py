"""Evaluate the formula's factors on the rows that are finally used."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from wmfstats._common import Bools, counted, listing
from wmfstats._design.data.columns import is_missing
from wmfstats._design.data.rows import RowFilter
from wmfstats._design.formula.expression import Expression, Learned
from wmfstats._design.formula.terms import Factor
from wmfstats._design.matrix.encoder import Fitted
from wmfstats._design.matrix.inputs import Input
from wmfstats._labels import Labels, Values
from wmfstats.errors import FormulaError

Inputs = list[Input]
Evaluated = dict[Expression, tuple[Values, Learned]]

_NOT_NUMBERS = {"label": "labels", "category": "labels", "time": "dates or times"}


def evaluate_on_defined_rows(
    inputs: Mapping[Expression, Inputs],
    variables: Mapping[str, Any],
    rows: RowFilter,
    response: Factor,
) -> tuple[Evaluated, list[str]]:
    """Drop the rows in which an expression is undefined, and learn again without them.

    So knots and scales come from exactly the rows that are fitted. Also return cautions.
    """
    if not inputs:
        return {}, []
    n_before = rows.n_used
    evaluated = _evaluate_all(inputs, variables, rows.used)
    cautions = _drop_undefined(evaluated, rows, response)
    if rows.n_used == n_before:
        return evaluated, cautions
    rows.check()
    evaluated = _evaluate_all(inputs, variables, rows.used)
    for expression, (values, _) in evaluated.items():
        if is_missing(values).any():
            hint = " In cut(), include.lowest=TRUE keeps the row at the outermost break."
            raise FormulaError(
                f"{expression} is undefined in more rows each time some are dropped, because "
                "it depends on the other rows. Compute it as a column of the data."
                f"{hint if expression.code.startswith('cut(') else ''}"
            )
    return evaluated, cautions


def _drop_undefined(evaluated: Evaluated, rows: RowFilter, response: Factor) -> list[str]:
    """Drop the rows that have an undefined value or no trials, and return cautions."""
    positions = np.flatnonzero(rows.used)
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
    return cautions


def _evaluate_all(
    inputs: Mapping[Expression, Inputs], variables: Mapping[str, Any], used: Bools
) -> Evaluated:
    return {
        expression: _evaluate(expression, columns, variables, used)
        for expression, columns in inputs.items()
    }


def _evaluate(
    expression: Expression, inputs: Inputs, variables: Mapping[str, Any], used: Bools
) -> tuple[Values, Learned]:
    try:
        return expression.evaluate([column.copy_rows(used) for column in inputs], variables)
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
    values: Values,
    learned: Learned,
    variables: Mapping[str, Any],
    used: Bools,
) -> Fitted:
    """What prediction must know of an expression, including whether it can be trusted."""
    positions = np.flatnonzero(used)
    # Parts of the rows, one of them reversed, expose ranks, lags and the caller's own scaling.
    first_rows_reversed = np.arange(min(len(positions) // 2, 50))[::-1]
    last_row = np.array([len(positions) - 1])
    row_wise = True
    for part in (first_rows_reversed, last_row):
        try:
            subset = [column.copy_rows(positions[part]) for column in inputs]
            again, _ = expression.evaluate(subset, variables, learned)
            row_wise &= _agree(again, values[part])
        except Exception:  # the expression is the caller's code
            row_wise = False
    levels = values.levels if isinstance(values, Labels) else None
    readings = tuple(column.reading for column in inputs)
    return Fitted(levels, readings, learned, row_wise)


def _agree(part: Values, whole: Values) -> bool:
    """Whether two evaluations on the same rows give the same labels, or numbers up to rounding."""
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
    labels = replace(labels, ordered=labels.ordered and first == 0)
    return labels.recoded(labels.positions_in(levels), levels)
