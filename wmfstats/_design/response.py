"""From the left side of a formula to a family's response, in the fit and for new data."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Bools, Floats
from wmfstats._design.data.columns import (
    in_class_order,
    is_missing,
    is_numeric,
    read_column,
    read_labels,
    read_numbers,
)
from wmfstats._design.data.table import DataTable
from wmfstats._design.formula.expression import Expression
from wmfstats._design.formula.parse import Formula
from wmfstats._design.formula.terms import Factor
from wmfstats._design.matrix.encoder import Encoder, require_columns
from wmfstats._design.matrix.evaluation import final_levels
from wmfstats._design.matrix.inputs import match_levels
from wmfstats._design.record import Design
from wmfstats._families.base import Family
from wmfstats._families.response import Response
from wmfstats._labels import Labels, Values, as_level
from wmfstats.errors import DataError, FormulaError


def read_response_column(
    column: pd.Series, name: str, family: Family, converted: list[str]
) -> Values:
    """Read a bare column, as classes if that is what the family takes."""
    if family.takes_labels and not is_numeric(column):
        return read_labels(column, name)
    return read_column(column, name, converted)


def read_response(values: Values, factor: Factor, family: Family) -> Response:
    """Have the family check the response's values on the rows used."""
    family.check_response_term(str(factor))
    if family.takes_labels and not isinstance(values, Labels) and values.ndim == 1:
        _refuse_sum_of_counts(values, factor)
        values = read_labels(pd.Series(values), str(factor))
    if family.takes_labels and isinstance(values, Labels):
        values = _with_reference_first(values, factor)
    return family.read(values, str(factor))


def _refuse_sum_of_counts(values: Floats, factor: Factor) -> None:
    """statsmodels reads `yes + no ~` as two columns of counts, where R and we add them."""
    is_sum = isinstance(factor, Expression) and factor.is_sum
    if is_sum and not np.isin(values, (0.0, 1.0)).all():
        raise FormulaError(
            f"The response {factor} is a sum. For counts of successes and failures write "
            f"cbind({str(factor).replace(' + ', ', ')}) ~ ..., and for the sum write I({factor})."
        )


def _with_reference_first(labels: Labels, factor: Factor) -> Values:
    """A reference level, by relevel() or by Treatment(), is the class that is no event."""
    reference = getattr(labels.contrast, "reference", None)
    if reference is None:
        return labels if labels.reference is not None else in_class_order(labels)
    if isinstance(reference, int) and reference not in labels.levels:  # patsy takes a position
        with suppress(IndexError):
            reference = labels.levels[reference]
    return final_levels(replace(labels, reference=as_level(reference)), factor)


def with_specials(formula: Formula, family: Family) -> Formula:
    """Let the family refuse strata, and settle whether factors are coded beside an intercept."""
    family.check_strata([str(factor) for factor in formula.strata])
    return replace(formula, has_intercept=family.codes_intercept(formula.has_intercept))


def new_rows(design: Design, family: Family, newdata: Any, offset: Any) -> tuple[Design, Bools]:
    """Return a design of `newdata`'s responses, with no columns, and mark the rows that it has."""
    encoder = design.encoder
    table = DataTable(newdata, "newdata")
    factor = encoder.response or design.response
    values = _new_response_values(encoder, factor, family, table)
    encoded = encoder.encode(newdata, [], offset)
    used = ~is_missing(values)
    weights = None
    if encoder.weights_column and encoder.weights_column in table:
        weights = read_numbers(table.column(encoder.weights_column), encoder.weights_column)
        used &= weights > 0
    strata = encoder.stratum_codes(newdata)
    if strata is not None:
        used &= strata >= 0
    if not used.any():
        raise DataError(f"newdata has no value of {factor}, so there is nothing to compare with.")
    response = read_response(values[used], factor, family)
    y: Any = response.y
    if response.classes and design.classes and response.trials is None:
        # New data may lack some classes, so the fit's codes must take the place of their own.
        labels = Labels(y.astype(np.int64), response.classes)
        y = match_levels(labels, design.classes, str(factor))
    new_design = replace(
        design,
        x=np.zeros((y.size, 0)),
        y=y.astype(np.float64),
        trials=response.trials,
        times=response.times,
        weights=None if weights is None else weights[used],
        offset=None if encoded.offset is None else encoded.offset[used],
        strata=None if strata is None else strata[used],
        index=table.index[used],
        groups=None,
        positions=None,
        other_imputations=(),
        incomplete=None,
    )
    return new_design, used


def _new_response_values(
    encoder: Encoder, factor: Factor, family: Family, table: DataTable
) -> Values:
    if isinstance(factor, Expression):
        return encoder.values(factor, table)
    require_columns(table, [factor])
    return read_response_column(table.column(factor), factor, family, converted=[])
