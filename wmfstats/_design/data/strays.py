"""Find values that do not belong among a column's others, such as 999 among ages.

One of them can flatten a true predictor's slope so that it is never selected, and then no check
of the selected model sees it.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wmfstats._common import Bools, Floats, counted, listing
from wmfstats._design.data.columns import FEWEST_ROWS, quoted

_NINES = [10**digits - k for digits in range(2, 11) for k in (1, 2, 3)]  # 99, 98, 97, 999, ...
_REPEATED_DIGITS = [digit * (10**digits // 9) for digits in range(3, 11) for digit in (7, 8)]
_WITH_DECIMALS = [99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99]
_POSITIVE_CODES = np.array([*_NINES, *_REPEATED_DIGITS, *_WITH_DECIMALS], dtype=np.float64)
_CODES = np.concatenate([_POSITIVE_CODES, -_POSITIVE_CODES, [9.0, -9.0, -77.0, -88.0]])
CODES = np.union1d(_CODES, _CODES.astype(np.float32))  # the usual ones for a missing value

# How many times further from the median than any other value a stray one lies.
_FAR_FOR_A_CODE = 2.5
_FAR = 8.0
_FAR_FOR_A_SLIP = 12.0  # among many columns, where genes reach 11.5 by chance
_MOST_SHARE = 0.02  # of the rows, for a value that is no usual code
_MOST_VALUES = 3  # beyond that they are a tail
_FEW_COLUMNS = 100  # among more, such as genes, some have a far value by chance


class Strays(NamedTuple):
    """A column's stray values, and the range of its others."""

    rows: Bools
    values: Floats
    low: float
    high: float
    times_as_far: float  # from the median, for the furthest of them against the furthest other


def find_strays(column: Floats) -> Strays | None:
    """Return a column's far outliers and likely missing-value codes, or None. It may have NaN."""
    present = column[np.isfinite(column)]
    if present.size < FEWEST_ROWS:
        return None
    with np.errstate(all="ignore"):  # values near the largest float are refused elsewhere
        is_stray = _far_codes(present)
        is_stray[~is_stray] = _far_values(present[~is_stray])
        if not is_stray.any():
            return None
        values = np.unique(present[is_stray])
        others = present[~is_stray]
        centre = np.median(others)
        times_as_far = np.abs(values - centre).max() / np.abs(others - centre).max()
    return Strays(np.isin(column, values), values, others.min(), others.max(), times_as_far)


def _far_codes(values: Floats) -> Bools:
    """Mark the usual codes that lie far outside the other values, or alone are negative."""
    is_code = np.isin(values, CODES)
    if np.unique(values[~is_code]).size > 2:  # 9 is a code only beside yes and no
        is_code &= values != 9
    others = values[~is_code]
    if others.size == 0 or others.min() == others.max():
        return np.zeros_like(is_code)
    centre = np.median(others)
    is_far = np.abs(values - centre) > _FAR_FOR_A_CODE * np.abs(others - centre).max()
    negative = values[values < 0]
    # A single negative value is as likely to be noise, and does little harm unless it is far.
    has_wrong_sign = (values < 0) & (others.min() >= 0) & (np.unique(negative).size < negative.size)
    return is_code & (is_far | has_wrong_sign)


def _far_values(values: Floats) -> Bools:
    """Mark a few values that lie far beyond the others. The longer their tail, the further."""
    distances, descending = _distances(values)
    for n_far in np.flatnonzero(_jumps(descending))[::-1] + 1:
        reach = descending[n_far]
        tail_length = reach / descending[n_far:].mean()
        is_far = distances > reach
        if descending[n_far - 1] > tail_length * reach and _are_few(values[is_far]):
            return is_far
    return np.zeros(values.size, dtype=bool)


def _distances(columns: Floats) -> tuple[Floats, Floats]:
    """Each value's distance from its column's median: in place, and from the largest down."""
    distances = np.abs(columns - np.median(columns, axis=0))
    return distances, np.sort(distances, axis=0)[::-1]


def _jumps(descending: Floats) -> Bools:
    """Mark the largest distances that are over `_FAR` times the next.

    A next distance of 0, as in an indicator column, does not count.
    """
    most_rows = _most_rows(len(descending))
    following = descending[1 : most_rows + 1]
    return (descending[:most_rows] > _FAR * following) & (following > 0)


def _are_few(values: Floats) -> bool:
    return np.unique(values).size <= _MOST_VALUES


def _most_rows(n_rows: int) -> int:
    """The most rows that can have a stray value which is no usual code."""
    a_few = min(_MOST_VALUES, n_rows // FEWEST_ROWS)
    return max(a_few, int(_MOST_SHARE * n_rows))


def strays_in_block(block: Floats, names: Sequence[str]) -> Iterator[tuple[str, Strays]]:
    """Yield the name and the strays of each column of a finite rows × columns block that has any.

    A vectorised screen rules out nearly all the columns first.
    """
    with np.errstate(all="ignore"):
        low = block.min(axis=0)
        high = block.max(axis=0)
        mean = block.mean(axis=0)
        # The mean is drawn towards stray values, which a third of their distance allows for.
        near = np.maximum(high - mean, mean - low) / 3
        n_far = np.sum((block > mean + near) | (block < mean - near), axis=0)
        is_suspect = (n_far > 0) & (n_far <= _most_rows(len(block)))
        is_suspect[is_suspect] = _jumps(_distances(block[:, is_suspect])[1]).any(axis=0)
    for j in np.flatnonzero(is_suspect | np.isin(low, CODES) | np.isin(high, CODES)).tolist():
        if strays := find_strays(block[:, j]):
            yield names[j], strays


def _is_slipped_point(strays: Strays) -> bool:
    """Whether a stray looks like a misplaced decimal point: moving it puts it among the others.

    That says something only where the others span less than a factor of ten.
    """
    smallest, largest = sorted([abs(strays.low), abs(strays.high)])
    is_narrow = strays.low * strays.high > 0 and largest < 10 * smallest
    moved = np.outer(strays.values, 10.0 ** np.arange(-3, 4))
    fits = np.any((strays.low <= moved) & (moved <= strays.high))
    return bool(is_narrow and fits and strays.times_as_far > _FAR_FOR_A_SLIP)


def _is_beyond_chance(strays: Strays, n_columns: int) -> bool:
    """Whether the values still stand apart, given how many columns were searched."""
    if n_columns <= _FEW_COLUMNS or _is_slipped_point(strays):
        return True
    if np.isin(strays.values, CODES).any():
        return bool(strays.rows.sum() > 1 or strays.times_as_far > _FAR)
    return strays.times_as_far > _FAR * n_columns / _FEW_COLUMNS


def stray_cautions(found: Mapping[str, Strays], n_columns: int) -> list[str]:
    """Return a caution for the strays that chance among `n_columns` columns does not explain."""
    found = {name: own for name, own in found.items() if _is_beyond_chance(own, n_columns)}
    if not found:
        return []
    columns = (
        f"{quoted(name)} is {_spelt(strays.values)} in {counted(int(strays.rows.sum()), 'row')} "
        f"(otherwise {strays.low:g} to {strays.high:g})"
        for name, strays in found.items()
    )
    return [
        f"Some values stand apart, and can hide or invent an effect: {listing(columns)}. If one "
        "is a code for a missing value, replace it with NaN. If it is real, transform or cap the "
        "column."
    ]


def _spelt(values: Floats) -> str:
    return " or ".join(f"{value:.10g}" for value in values)
