"""A response as a family has read it, and the checks that several families share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from wmfstats._common import Floats, listing
from wmfstats._labels import Labels, Values
from wmfstats._tolerances import CONSTANT, WHOLE
from wmfstats.errors import DataError


@dataclass(frozen=True, eq=False)
class Response:
    """A checked response, as the numbers that a family's likelihood takes."""

    y: Floats  # (rows,): values, class codes, shares of successes, or 1 for an event
    trials: Floats | None = None  # (rows,), for cbind(successes, failures)
    classes: tuple[Any, ...] | None = None  # the labels, in the order of their codes
    cautions: tuple[str, ...] = ()
    times: Floats | None = None  # rows × (start, stop)


def is_fraction(values: Floats) -> Any:
    """Mark the values that are not whole numbers, allowing for rounding error."""
    return np.abs(values - np.round(values)) > WHOLE


def is_flat(values: Floats) -> bool:
    return bool(np.ptp(values) <= CONSTANT * np.abs(values).max())


def refuse_constant(y: Floats, name: str) -> None:
    if is_flat(y):
        raise DataError(
            f"The response {name} is {y[0]:g} in every row used, so there is nothing to explain. "
            "Check the response and the rows."
        )


def as_numbers(values: Values, name: str, family: str) -> Floats:
    """Return the response as one column of numbers."""
    if isinstance(values, Labels):
        if any(isinstance(level, str) for level in values.levels):
            raise DataError(
                f"family={family!r} needs a numeric response, but {name} holds "
                f"{listing(map(repr, values.levels), 4)}. For classes, use family='binomial' or "
                "'multinomial'."
            )
        values = np.array(values.levels, dtype=np.float64)[values.codes]
    if values.ndim == 2:
        raise DataError(
            f"The response {name} has {values.shape[1]} columns. Give one, or use "
            "family='binomial' for cbind(successes, failures) or family='cox' for Surv(...)."
        )
    size = float(np.abs(values).max())
    if size == 0.0:  # whatever the offset
        refuse_constant(values, name)
    if not 1e-100 < size < 1e100:
        raise DataError(f"The response {name} has values of size {size:.0e}. Change its units.")
    return np.array(values)
