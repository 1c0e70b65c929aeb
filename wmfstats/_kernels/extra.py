"""What some families hand to the solver beside the response."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wmfstats._common import Bools, Floats, Ints

# Rows of scratch space. `risk_sets` names them.
SUMS_BY_ROW = 2
SUMS_BY_TIME = 12


class Extra(NamedTuple):
    """One type serves all such families, so they share one compiled solver.

    The others pass None, and compile none of their cases.
    """

    parameter: float  # a constant of the family
    first: Ints  # samples × rows: a row spans the times from `first` up to, but without, `last`
    last: Ints
    opens: Bools  # by time: whether it is the first of its stratum
    by_row: Floats  # scratch
    by_time: Floats
    contrasts: Floats  # a case's rows × their contrasts, if the columns are held by case
    by_contrast: Floats  # scratch: contrasts × cases


def new_extra(
    parameter: float = 0.0, spans: Ints | None = None, opens: Bools | None = None
) -> Extra:
    """Make an `Extra`, whose arrays are empty for a family that has no times."""
    if spans is None:
        spans = np.zeros((2, 1, 0), np.int64)
    if opens is None:
        opens = np.zeros(0, bool)
    first, last = np.ascontiguousarray(spans)
    by_row = np.zeros((SUMS_BY_ROW, first.shape[1]))
    by_time = np.zeros((SUMS_BY_TIME, opens.size))
    empty = np.zeros((0, 0))
    return Extra(float(parameter), first, last, opens, by_row, by_time, empty, empty)
