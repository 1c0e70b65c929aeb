"""Evaluate the formula's factors on the rows that are finally used."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from wmfstats._common import Bools, Ints, counted, listing
from wmfstats._design.data.columns import is_missing, quoted
from wmfstats._design.data.rows import RowFilter
from wmfstats._design.formula.expression import Expression, Learned
from wmfstats._design.formula.terms import Factor
from wmfstats._design.matrix.encoder import Fitted
from wmfstats._design.matrix.inputs import Input
from wmfstats._labels import Labels, Values
from wmfstats.errors import FormulaError

Inputs = list[Input]
Evaluated = dict[Expression, tuple[Values, Learned]]

_N_COPIES = 200  # so that one more row lies beyond the 1st or the 99th percentile
_NOT_NUMBERS = {"label": "labels", "category": "labels", "time": "dates or times"}


def evaluate_on_defined_rows(
    inputs: Mapping[Expression, Inputs],
    variables: Mapping[str, Any],
    rows: RowFilter,
    response: Factor,
) -> tuple[Evaluated, list[str]]:
    """Evaluate the expressions, drop the rows in which one is undefined, and evaluate again.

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
        hint = "".join(map(_not_numbers, expression.columns, inputs))
        raise FormulaError(
            f"{expression} cannot be computed: {str(error).rstrip('.')}.{hint} "
            "Correct the term, or compute it as a column of the data."
        ) from error


def _not_numbers(name: str, column: Input) -> str:
    """A sentence to add to an error, if the column holds anything but numbers."""
    if column.series.dtype.kind == "m":
        days = f"({quoted(name)} / np.timedelta64(1, 'D'))"
        return f" {name} holds durations, not numbers; for its days, write {days}."
    kind = column.reading.kind
    return f" {name} holds {_NOT_NUMBERS[kind]}, not numbers." if kind in _NOT_NUMBERS else ""


def describe(
    expression: Expression,
    inputs: Inputs,
    values: Values,
    learned: Learned,
    variables: Mapping[str, Any],
    used: Bools,
) -> Fitted:
    """Return an expression's `Fitted` record, for prediction.

    It is evaluated again on trial sets of rows, to find whether a row's value depends on the
    others.
    """
    positions = np.flatnonzero(used)
    size = 0.0 if isinstance(values, Labels) else np.abs(values).max()
    gaps = [column.series.isna().to_numpy()[used] for column in inputs]
    row_wise = True
    for part in _trial_rows(values, gaps):
        try:
            subset = [column.copy_rows(positions[part]) for column in inputs]
            again, _ = expression.evaluate(subset, variables, learned)
            row_wise &= _agree(again, values[part], size)
        except Exception:  # the expression is the caller's code
            row_wise = False
    levels = values.levels if isinstance(values, Labels) else None
    readings = tuple(column.reading for column in inputs)
    return Fitted(levels, readings, learned, row_wise)


def _trial_rows(values: Values, gaps: list[Bools]) -> Iterator[Ints]:
    """Sets of rows that are unlike the whole, on which a function of the other rows changes."""
    yield np.arange(min(len(values) // 2, 50))[::-1]  # exposes lags and running sums
    yield np.array([len(values) - 1])
    # A subset of a tied column can have the quantiles of the whole. So also try each extreme
    # alone, and among copies of the other extreme, where it is an outlier or a rare level.
    numbers = values.codes if isinstance(values, Labels) else values.reshape(len(values), -1)[:, 0]
    ends = np.array([numbers.argmin(), numbers.argmax()])
    for counts in ([1, 0], [0, 1], [1, _N_COPIES], [_N_COPIES, 1]):
        yield ends.repeat(counts)
    for has_gap in gaps:  # exposes gaps that are filled from the other rows
        if has_gap.any():
            yield np.flatnonzero(has_gap)[:1]


def _agree(again: Values, before: Values, size: float) -> bool:
    """Whether these rows have got the same labels again, or numbers of this size up to rounding."""
    if isinstance(again, Labels) and isinstance(before, Labels):
        recoded = again.recoded(again.positions_in(before.levels), before.levels)
        return np.array_equal(recoded.codes, before.codes)
    if isinstance(again, Labels) or isinstance(before, Labels) or again.shape != before.shape:
        return False
    return bool(np.abs(again - before).max() <= 1e-9 * size)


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
