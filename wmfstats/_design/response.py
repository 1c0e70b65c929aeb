"""From the left side of a formula to a family's response, in the fit and for new data.

A time to an event comes as `Surv` gives it: one or two columns of times, and then the status.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Floats, listing
from wmfstats._compat.saved_designs import guessed_event_code
from wmfstats._design.data.columns import (
    Conversions,
    in_class_order,
    in_one_spelling,
    is_missing,
    is_numeric,
    read_column,
    read_labels,
    read_numbers,
)
from wmfstats._design.data.counts import whole_counts
from wmfstats._design.data.rows import RowFilter, read_extras
from wmfstats._design.data.table import DataTable
from wmfstats._design.formula.expression import Expression
from wmfstats._design.formula.parse import Formula
from wmfstats._design.formula.terms import Factor
from wmfstats._design.imputations import NOT_IMPUTED
from wmfstats._design.matrix.encoder import Encoder, require_columns
from wmfstats._design.matrix.evaluation import final_levels
from wmfstats._design.matrix.inputs import match_levels
from wmfstats._design.record import Design
from wmfstats._families.base import Family
from wmfstats._families.response import Response, is_flat, refuse_constant
from wmfstats._labels import Labels, Values, as_level
from wmfstats.errors import DataError, FormulaError

SAME_TIME = float(np.sqrt(np.finfo(float).eps))  # as a share of the mean time


def read_response_column(
    column: pd.Series, name: str, family: Family, converted: Conversions | None = None
) -> Values:
    """Read a bare column, as classes if that is what the family takes."""
    if family.takes_labels and not is_numeric(column):
        return in_one_spelling(read_labels(column, name), name, converted)
    return read_column(column, name, converted)


def read_response(
    values: Values, factor: Factor, family: Family, offset: Floats | None = None
) -> Response:
    """Return the family's `Response` for these values, on the rows used, or raise if invalid."""
    if family.takes_labels and not isinstance(values, Labels) and values.ndim == 1:
        _refuse_sum_of_counts(values, factor)
        values = read_labels(pd.Series(values), str(factor))
    if family.takes_labels and isinstance(values, Labels):
        values = _with_reference_first(values, factor)
    response = family.read(values, str(factor))
    is_amount = response.classes is None and response.times is None
    if is_amount and (offset is None or is_flat(offset)):  # equal counts can be unequal rates
        refuse_constant(response.y, str(factor))
    if response.times is None or isinstance(values, Labels):
        return response
    return family.read(with_ties_restored(values), str(factor))


def event_code(values: Values, response: Response) -> float | None:
    """The status that stands for an event, where the response is a time to one."""
    if response.times is None or isinstance(values, Labels):
        return None
    return float(values[:, -1].max())


def _refuse_sum_of_counts(values: Floats, factor: Factor) -> None:
    """Refuse `yes + no ~`, which statsmodels reads as two columns of counts, and R as a sum."""
    is_sum = isinstance(factor, Expression) and factor.is_sum
    if is_sum and not np.isin(values, (0.0, 1.0)).all():
        raise FormulaError(
            f"The response {factor} is a sum. For counts of successes and failures write "
            f"cbind({str(factor).replace(' + ', ', ')}) ~ ..., and for the sum write I({factor})."
        )


def _with_reference_first(labels: Labels, factor: Factor) -> Values:
    """Order the classes with any reference level, from relevel() or Treatment(), as no event."""
    reference = getattr(labels.contrast, "reference", None)
    if reference is None:
        return labels if labels.reference is not None else in_class_order(labels)
    if isinstance(reference, int) and reference not in labels.levels:  # patsy takes a position
        with suppress(IndexError):
            reference = labels.levels[reference]
    return final_levels(replace(labels, reference=as_level(reference)), factor)


def with_specials(formula: Formula, family: Family) -> Formula:
    """Check that the family suits the formula's Surv() and strata(), and return the formula.

    A proportional-hazards family always gets an intercept, which its baseline hazard absorbs.
    """
    family.check_specials(str(formula.response), [str(factor) for factor in formula.strata])
    return replace(formula, has_intercept=formula.has_intercept or family.is_proportional)


def new_rows(
    design: Design, family: Family, newdata: Any, offset: Any
) -> tuple[Design, np.ndarray]:
    """Return a design of `newdata`'s responses, with no columns, and an index of its rows.

    Everything is read as it was in the fit, and no predictor is needed. The rows have weights and
    groups, and are repeated by their counts, if the fit named such a column and `newdata` has it.
    """
    encoder = design.encoder
    table = DataTable(newdata, "newdata")
    factor = encoder.response or design.response
    values = _new_response_values(encoder, factor, family, table)
    encoded = encoder.encode(newdata, [], offset)
    rows = RowFilter(table.n_rows, may_drop_missing=True)
    named = {
        "weights": encoder.weights_column,
        "freq_weights": encoder.counts_column,
        "groups": encoder.groups_column,
    }
    extras = read_extras(table, rows, **{k: v if v in table else None for k, v in named.items()})
    if rows.dropped and not rows.used.any():
        raise DataError(
            f"No row of newdata can be used: {rows.counts_of(list(rows.dropped))}. Fill in those "
            "values, or leave that column out."
        )
    used: np.ndarray = rows.used & ~is_missing(values)
    if design.trials is not None and not isinstance(values, Labels):
        used &= values.any(axis=-1)
    strata = encoder.stratum_codes(newdata)
    if strata is not None:
        if (strata < 0).all():
            names = listing(map(str, encoder.strata))
            raise DataError(f"No row of newdata has one of the fit's {names}. Check its values.")
        used &= strata >= 0
    if not used.any():
        where = "" if is_missing(values).all() else " in a row that is otherwise usable"
        raise DataError(
            f"newdata has no value of {factor}{where}, so there is nothing to compare with."
        )
    response = _as_fitted(values[used], design, family)
    new_design = replace(
        design,
        x=np.zeros((response.y.size, 0)),
        y=response.y,
        trials=response.trials,
        times=response.times,
        weights=None if extras.weights is None else extras.weights[used],
        offset=None if encoded.offset is None else encoded.offset[used],
        strata=None if strata is None else strata[used],
        index=table.index[used],
        groups=None if extras.groups is None else pd.factorize(extras.groups.codes[used])[0],
        positions=None,
        imputations=NOT_IMPUTED,
        ingredients=None,
        has_sampling_weights=False,
    )
    if extras.counts is not None:
        counts = whole_counts(extras.counts[used], len(table.names))
        repeats = np.arange(counts.size).repeat(counts)
        new_design, used = new_design.subset(repeats), np.flatnonzero(used)[repeats]
    if design.has_sampling_weights and extras.weights is not None:
        new_design = new_design.as_sample()
    return new_design, used


def _new_response_values(
    encoder: Encoder, factor: Factor, family: Family, table: DataTable
) -> Values:
    if isinstance(factor, Expression):
        return encoder.values(factor, table)
    require_columns(table, [factor])
    return read_response_column(table.column(factor), factor, family)


def _as_fitted(values: Values, design: Design, family: Family) -> Response:
    """Read new rows' responses in the fit's coding. Unlike the fit's, they may all be equal."""
    if design.classes and design.trials is None:
        return Response(_class_codes(values, design))
    if isinstance(values, Labels):
        values = read_numbers(pd.Series(values.levels), design.response)[values.codes]
    if design.times is not None:
        values = with_status_as_fitted(with_ties_restored(values), design.encoder)
    # A family refuses a constant response, so these are checked together with the fit's.
    both = family.read(np.concatenate([values, _own_values(design, values)]), design.response)
    new = slice(len(values))
    return Response(
        y=both.y[new],
        trials=None if both.trials is None else both.trials[new],
        times=None if both.times is None else both.times[new],
    )


def _own_values(design: Design, like: Floats) -> Floats:
    """The fit's responses, in the form in which the formula gives them."""
    if design.times is not None:
        return np.column_stack([design.times, design.y])[:, -like.shape[1] :]
    if design.trials is not None:
        return np.column_stack([design.y, 1.0 - design.y]) * design.trials[:, None]
    return design.y


def _class_codes(values: Values, design: Design) -> Floats:
    """Each row's position among the fit's classes."""
    classes = design.classes or ()
    if not isinstance(values, Labels):
        values = read_labels(pd.Series(values), design.response)
    codes = match_levels(values, classes, design.response, strict=False)
    if (codes < 0).any():
        unseen = values.levels[values.codes[codes.argmin()]]
        raise DataError(
            f"In newdata, {design.response} has the class {unseen!r}, which the fit did not see. "
            f"Its classes are {listing(map(repr, classes))}. Code them in the same way."
        )
    return codes.astype(np.float64)


def with_ties_restored(values: Floats) -> Floats:
    """Give times that differ only by rounding error the least of their values.

    This is the rule of `aeqSurv` in R's survival, less its absolute tolerance, which would make
    the answer depend on the unit of time.
    """
    times = values[:, :-1]
    distinct = np.unique(times)
    is_apart = np.diff(distinct, prepend=-np.inf) > SAME_TIME * np.abs(distinct).mean()
    firsts = distinct[is_apart]
    tied = firsts[np.searchsorted(firsts, times, side="right") - 1]
    return np.column_stack([tied, values[:, -1]])


def with_status_as_fitted(values: Floats, encoder: Encoder) -> Floats:
    """Turn new rows' status into 0 and 1, by the coding of the fit."""
    status = values[:, -1]
    event = encoder.event_code or guessed_event_code(status, str(encoder.response))
    others = np.setdiff1d(status, [event - 1, event])
    if others.size:
        raise DataError(
            f"In the fit, the status in {encoder.response} was {event - 1:g} if censored and "
            f"{event:g} for an event, but newdata has {listing((f'{s:g}' for s in others), 5)}. "
            "Code it in the same way."
        )
    return np.column_stack([values[:, :-1], status == event])
