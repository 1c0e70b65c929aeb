"""A time to an event as `Surv` gives it: one or two columns of times, and then the status."""

from __future__ import annotations

import ast

import numpy as np

from wmfstats._common import Floats, listing
from wmfstats._design.formula.expression import PLACEHOLDER, Expression
from wmfstats._design.matrix.encoder import Encoder
from wmfstats.errors import DataError

SAME_TIME = float(np.sqrt(np.finfo(float).eps))  # as a share of the mean time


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
    event = encoder.event_code or _event_code_of_older_result(status, encoder)
    others = np.setdiff1d(status, [event - 1, event])
    if others.size:
        raise DataError(
            f"In the fit, the status in {encoder.response} was {event - 1:g} if censored and "
            f"{event:g} for an event, but newdata has {listing((f'{s:g}' for s in others), 5)}. "
            "Code it in the same way."
        )
    return np.column_stack([values[:, :-1], status == event])


def _event_code_of_older_result(status: Floats, encoder: Encoder) -> float:
    """Such a result lacks the code, but may have the range of the status's column."""
    response = encoder.response
    assert isinstance(response, Expression)
    arguments = getattr(ast.parse(response.code, mode="eval").body, "args", [])
    last = ast.unparse(arguments[-1]) if len(arguments) > 1 else ""
    if column := PLACEHOLDER.fullmatch(last):
        name = response.columns[int(column[1])]
        if name in encoder.ranges:
            return float(encoder.ranges[name][1])
    if (status == 1).all():
        raise DataError(
            f"The status in {response} is 1 in every new row, and this saved result does not say "
            "whether that is an event. Fit the model again."
        )
    return 2.0 if status.max() == 2 else 1.0
