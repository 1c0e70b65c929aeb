"""R's cut(), which makes a factor of the intervals that numbers fall in."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import patsy

from wmfstats._common import Floats
from wmfstats._labels import Labels, Values, as_level

_MOST_DIGITS = 12
_MOST_INTERVALS = 10_000
_MARGIN = 0.001  # of the range, by which equal intervals reach beyond the extremes


def learn_cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    ordered_result: bool = False,
    *,
    as_texts: Callable[[Floats], list[str]] | None = None,
) -> dict[str, Any]:
    """Return the intervals' limits and names. `breaks` is their limits or their number.

    `as_texts` writes the limits in the intervals' names, if they are not to be numbers.
    """
    x = np.asarray(x, dtype=np.float64)
    given = np.ravel(np.asarray(breaks, dtype=np.float64))
    if labels is not False:
        _refuse_too_many(given[0] if given.size == 1 else given.size - 1)
    limits = _equal_intervals(x, given[0]) if given.size == 1 else np.sort(given[~np.isnan(given)])
    if limits.size < 2 or (limits[1:] == limits[:-1]).any():
        raise ValueError("its breaks must all differ")
    if labels is None:
        texts = as_texts(limits) if as_texts else _number_texts(limits, int(dig_lab))
        labels = _interval_names(texts, include_lowest, right)
    if labels is not False and np.size(labels) != limits.size - 1:
        raise ValueError(f"it has {limits.size - 1} intervals, and needs a label for each")
    return {
        "limits": limits,
        "names": None if labels is False else [as_level(label) for label in np.ravel(labels)],
        "include_lowest": bool(include_lowest),
        "right": bool(right),
        "is_polynomial": bool(ordered_result),
    }


def cut(
    x: Any, limits: Floats, names: Any, include_lowest: bool, right: bool, is_polynomial: bool
) -> Values:
    """Each row's interval, or without `names` its number. It is missing outside the limits."""
    x = np.asarray(x, dtype=np.float64)
    n_intervals = limits.size - 1
    codes = np.searchsorted(limits, x, side="left" if right else "right") - 1
    if include_lowest:
        codes[x == limits[0]] = 0
        codes[x == limits[-1]] = n_intervals - 1
    codes[codes == n_intervals] = -1  # NaN sorts last too
    if names is None:
        return np.where(codes < 0, np.nan, codes + 1.0)
    contrast = patsy.Poly if is_polynomial else None
    numbered = Labels(codes, (), declared=True, contrast=contrast, ordered=True)
    positions = {name: k for k, name in enumerate(dict.fromkeys(names))}
    return numbered.recoded([positions[name] for name in names], positions)


def _refuse_too_many(n_intervals: float) -> None:
    if n_intervals > _MOST_INTERVALS:
        raise ValueError(
            f"{n_intervals:,.0f} intervals are more than the {_MOST_INTERVALS:,} that it can make "
            "into levels; give fewer breaks, or for a smooth curve write ns(x, 4)"
        )


def _equal_intervals(x: Floats, number: float) -> Floats:
    finite = x[np.isfinite(x)]
    if not 2 <= number <= finite.size:
        raise ValueError(
            "the number of intervals must be from 2 to that of the rows; for one cut point, "
            "write c(-Inf, 50, Inf)"
        )
    low = finite.min()
    high = finite.max()
    if low == high:
        margin = _MARGIN * (abs(low) or 1.0)
        return np.linspace(low - margin, high + margin, int(number) + 1)
    limits = np.linspace(low, high, int(number) + 1)
    limits[0] -= _MARGIN * (high - low)
    limits[-1] += _MARGIN * (high - low)
    return limits


def _number_texts(limits: Floats, digits: int) -> list[str]:
    """The limits with as many digits as it takes to tell them apart."""
    for n_digits in range(digits, max(digits, _MOST_DIGITS) + 1):
        texts = [f"{limit + 0.0:.{n_digits}g}".replace("inf", "Inf") for limit in limits]
        if len(set(texts)) == len(texts):
            break
    return texts


def _interval_names(texts: list[str], include_lowest: bool, right: bool) -> list[str]:
    """Names such as "(0,10]"."""
    if len(set(texts)) < len(texts):
        return [f"Range_{k}" for k in range(1, len(texts))]
    if texts[0] == "-Inf" and texts[-1] == "Inf":
        texts[-1] = " Inf"  # R pads the two to one width
    opening, closing = "(]" if right else "[)"
    names = [f"{opening}{low},{high}{closing}" for low, high in pairwise(texts)]
    if include_lowest:
        outermost = 0 if right else -1
        names[outermost] = f"[{names[outermost][1:-1]}]"
    return names
