"""Reading new rows for a saved result that lacks something which no migration can supply."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from wmfstats._common import Floats
from wmfstats.errors import DataError, DataWarning

_TICKS_IN_A_DAY = {"s": 86_400e0, "ms": 86_400e3, "us": 86_400e6, "ns": 86_400e9}
_LEAST_DAYS = 110.0  # from 1970; a thousand times as many are 300 years


def ticks_in_a_day(state: Mapping[str, Any], dtype: Any) -> float:
    """Return the unit in which a transform's state counts time, where it was not recorded.

    Before format 5, knots and centres were learnt in the ticks of the column's dtype. Resolutions
    are a thousand times apart, so only one of them makes plausible dates of those numbers. For
    durations nothing tells, and the resolution of the new rows' `dtype` is taken, as it was then.
    """
    arrays = [np.ravel(value) for value in state.values()]
    numbers = np.concatenate([[0.0], *(own for own in arrays if own.dtype.kind in "fi")])
    largest = np.abs(numbers[np.isfinite(numbers)]).max()
    for ticks in _TICKS_IN_A_DAY.values():
        if dtype.kind == "M" and _LEAST_DAYS <= largest / ticks < 1000 * _LEAST_DAYS:
            return ticks
    return _TICKS_IN_A_DAY[np.datetime_data(dtype.base)[0]]


def warn_of_unrecorded_resolution(term: str, column: str) -> None:
    """Before format 5 the resolution of times was not recorded, so new rows cannot be checked."""
    warnings.warn(
        f"{term} depends on the resolution of {column}, which this saved result does not record. "
        "The predictions are right only if it is as in the fit. Fit again to be sure.",
        DataWarning,
        stacklevel=2,
    )


def guessed_event_code(status: Floats, response: str) -> float:
    """Guess from the new rows whether an event is 1 or 2. Format 2 did not record it."""
    if (status == 1).all():
        raise DataError(
            f"The status in {response} is 1 in every new row, and this saved result does not say "
            "whether that is an event. Fit the model again."
        )
    return 2.0 if status.max() == 2 else 1.0
