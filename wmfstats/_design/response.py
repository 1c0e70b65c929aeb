"""From the left side of a formula to a family's response."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from wmfstats._common import Floats
from wmfstats._design.data.columns import in_class_order, is_numeric, read_column, read_labels
from wmfstats._design.formula.expression import Expression
from wmfstats._design.formula.terms import Factor
from wmfstats._design.matrix.evaluation import final_levels
from wmfstats._families.base import Family
from wmfstats._families.response import Response
from wmfstats._labels import Labels, Values, as_level
from wmfstats.errors import FormulaError


def read_response_column(
    column: pd.Series, name: str, family: Family, converted: list[str]
) -> Values:
    """Read a bare column, as classes if that is what the family takes."""
    if family.takes_labels and not is_numeric(column):
        return read_labels(column, name)
    return read_column(column, name, converted)


def read_response(values: Values, factor: Factor, family: Family) -> Response:
    """Have the family check the response's values on the rows used."""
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
