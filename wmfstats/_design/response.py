"""Read the response, in the way that each family needs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Floats, listing
from wmfstats._design.columns import Labels, Values, read_labels
from wmfstats.errors import DataError


@dataclass(frozen=True, eq=False)
class Response:
    y: Floats
    trials: Floats | None = None
    classes: tuple[Any, Any] | None = None
    cautions: tuple[str, ...] = ()


def _gaussian(values: Values, name: str) -> Response:
    return Response(_varying_numbers(values, name, "gaussian"))


def _binomial(values: Values, name: str) -> Response:
    if not isinstance(values, Labels) and values.ndim == 2:
        return _successes_and_failures(values, name)
    labels = values if isinstance(values, Labels) else read_labels(pd.Series(values), name)
    labels = labels.without_unused()
    if len(labels.levels) != 2:
        count = "one class" if len(labels.levels) == 1 else f"{len(labels.levels):,} classes"
        raise DataError(
            f"The binomial response {name} must have two classes, but has {count} in the rows "
            f"used: {listing(map(repr, labels.levels))}. Recode it to two, or for counts and "
            "proportions write cbind(successes, failures) ~ ..."
        )
    first, second = labels.levels
    if str(first).casefold() == str(second).casefold():
        raise DataError(
            f"The classes of the response {name}, {first!r} and {second!r}, differ only in case. "
            "Check its coding."
        )
    return Response((labels.codes == 1).astype(np.float64), classes=(first, second))


def _poisson(values: Values, name: str) -> Response:
    y = _varying_numbers(values, name, "poisson")
    if y.min() < 0:
        raise DataError(
            f"The Poisson response {name} must be counts, but holds {y.min():g}. "
            "Correct the negative values, or use family='gaussian'."
        )
    fractions = y[_is_fraction(y)]
    if not len(fractions):
        return Response(y)
    caution = (
        f"The Poisson response {name} holds values that are not whole, such as {fractions[0]:g}. "
        "For a rate, model the count with offset(log(exposure))."
    )
    return Response(y, cautions=(caution,))


RESPONSE_READERS: dict[str, Callable[[Values, str], Response]] = {
    "gaussian": _gaussian,
    "binomial": _binomial,
    "poisson": _poisson,
}


def _is_fraction(values: Floats) -> Any:
    return np.abs(values - np.round(values)) > 1e-7


def _varying_numbers(values: Values, name: str, family: str) -> Floats:
    if isinstance(values, Labels):
        if any(isinstance(level, str) for level in values.levels):
            raise DataError(
                f"family={family!r} needs a numeric response, but {name} holds "
                f"{listing(map(repr, values.levels), 4)}. For two classes, use family='binomial'."
            )
        values = np.array(values.levels, dtype=np.float64)[values.codes]
    if values.ndim == 2:
        raise DataError(
            f"The response {name} has {values.shape[1]} columns. Give one, or use "
            "family='binomial' for cbind(successes, failures)."
        )
    low, high = float(values.min()), float(values.max())
    size = max(-low, high)
    if high - low <= 8 * np.finfo(float).eps * size:
        raise DataError(
            f"The response {name} is {low:g} in every row used, so there is nothing to explain. "
            "Check the response and the rows."
        )
    if not 1e-100 < size < 1e100:
        raise DataError(f"The response {name} has values of size {size:.0e}. Change its units.")
    return np.array(values)


def _successes_and_failures(counts: Floats, name: str) -> Response:
    if counts.shape[1] != 2:
        raise DataError(
            f"The response {name} has {counts.shape[1]} columns. Write cbind(successes, failures)."
        )
    wrong = counts[(counts < 0) | _is_fraction(counts)]
    if len(wrong):
        raise DataError(
            f"The response {name} must be counts of successes and of failures, but holds "
            f"{wrong[0]:g}. Give whole numbers that are not negative."
        )
    counts = np.round(counts)
    for outcome, total in zip(("successes", "failures"), counts.sum(axis=0), strict=True):
        if total == 0:
            raise DataError(f"The response {name} has no {outcome}. It needs both outcomes.")
    trials = counts.sum(axis=1)
    return Response(counts[:, 0] / trials, trials, classes=(0, 1))
