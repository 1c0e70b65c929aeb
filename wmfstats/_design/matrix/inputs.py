"""The columns that go into an expression, read the same way in the fit and in prediction."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from wmfstats._common import Bools, Ints
from wmfstats._compat.saved_designs import warn_of_unrecorded_resolution
from wmfstats._design.data.columns import (
    is_missing,
    is_numeric,
    is_time,
    quoted,
    read_column,
    read_labels,
    read_numbers,
    refuse_lookalikes,
    with_true_zero,
)
from wmfstats._design.data.dates import as_times, in_zone, with_time_dtype, zone_of
from wmfstats._design.data.spelling import respelled_position
from wmfstats._design.data.table import DataTable
from wmfstats._design.formula.expression import Expression, Learned, placeholder
from wmfstats._design.plain import zone_name
from wmfstats._labels import Labels, Level
from wmfstats.errors import DataError

NEW_LEVEL = "<a new level>"  # as a factor's last level, it takes all that match no other
USUAL_REMEDY = (
    "Recode those rows, or pass unseen='nan' to leave them without a prediction, or "
    "unseen='reference' to count a new level as the reference."
)
ONLY_NAN = (
    "Recode those rows, or pass unseen='nan'. For strata, and inside a computed term, "
    "unseen='reference' cannot serve."
)


@dataclass(frozen=True)
class Reading:
    """The type as which the fit read a column of the data, and as which new data are read.

    `kind` is "number", "boolean", "label", "category" or "time".
    """

    kind: str
    order: tuple[Level, ...] | None = None  # of a category, where the expression can see it
    dtype: str | None = None  # of dates or durations, without a zone; None if unknown
    zone: str | None = None


class Input(NamedTuple):
    """One of an expression's columns on all rows, and how it was read."""

    series: pd.Series
    reading: Reading

    def copy_rows(self, rows: Bools | Ints | slice) -> pd.Series:
        """A copy of some rows, which the expression is free to alter."""
        part = pd.Series(self.series.array[rows], dtype=self.series.dtype, copy=True)
        if self.reading.kind == "boolean" and not part.hasnans:
            return part.astype(bool)
        return part


class _Unordered(str):
    """A level of an unordered category, which must not be compared by the alphabet."""

    def __lt__(self, other: object) -> bool:
        raise TypeError(
            "an unordered category has no < or >. Make it ordered, or list its levels with .isin()"
        )

    __le__ = __gt__ = __ge__ = __lt__


def input_column(table: DataTable, name: str, expression: Expression) -> pd.Series:
    """A column as an expression sees it: in `x.isna()`, with the gaps that imputation fills."""
    return table.as_given(name) if name in expression.reads_gaps_of else table.column(name)


def choose_reading(series: pd.Series, name: str, expression: Expression) -> Reading:
    """Decide the type as which an expression reads a column, in the fit and in all new data."""
    if is_numeric(series):
        return Reading("number")
    if is_time(series):
        return _reading_of_times(with_time_dtype(series))
    uses = expression.uses(name)
    as_written = uses <= {"factor", "text"}
    values = read_labels(series, name) if as_written else read_column(series, name)
    if not isinstance(values, Labels):
        return Reading("number")
    if not as_written:  # an expression gets the text as it is, so no spellings are joined
        refuse_lookalikes(read_labels(series, name), name)
    is_category = isinstance(series.dtype, pd.CategoricalDtype)
    is_passed_on = uses == {"factor"} or expression.code == f"I({placeholder(0)})"
    is_passed_on |= f"{placeholder(expression.columns.index(name))}.cat." in expression.code
    if is_category and (series.cat.ordered or is_passed_on):
        categories = pd.Series(series.cat.categories.to_numpy(), dtype=series.dtype)
        every = read_labels(categories, name)  # with the levels that no row has
        return Reading("label" if series.cat.ordered else "category", every.levels)
    if values.is_boolean:
        return Reading("boolean")
    if not any(isinstance(level, str) for level in values.levels):
        return Reading("number")
    return Reading("category" if is_category else "label")


def _reading_of_times(times: pd.Series) -> Reading:
    if times.dtype.kind not in "mM":
        return Reading("time")
    return Reading("time", dtype=str(times.dtype.base), zone=zone_name(zone_of(times)))


def read_input(series: pd.Series, name: str, reading: Reading, strict: bool = True) -> pd.Series:
    """The column in one of a few standard dtypes, indexed by position."""
    if reading.kind == "time":
        if not is_time(series) and series.notna().any():
            raise DataError(f"{quoted(name)} held dates in the fit. Convert it to dates.")
        return _read_times(series, name, reading)
    if reading.kind not in ("label", "category"):
        return pd.Series(read_numbers(series, name))
    labels = read_labels(series, name)
    if reading.order is None:
        text = _Unordered if reading.kind == "category" else str
        texts = np.array([*map(text, labels.levels), None], dtype=object)
        return pd.Series(texts[labels.codes], dtype=object)
    codes = match_levels(labels, reading.order, name, strict, ONLY_NAN)
    is_ordered = reading.kind == "label"
    return pd.Series(pd.Categorical.from_codes(codes, list(reading.order), ordered=is_ordered))


def _read_times(series: pd.Series, name: str, reading: Reading) -> pd.Series:
    """Dates or durations in the fit's time zone, and in its resolution if that loses nothing."""
    times = with_time_dtype(series.reset_index(drop=True))
    if reading.dtype is None:
        return times
    fitted = pd.Series([], dtype=reading.dtype)
    if times.isna().all():
        times = fitted.reindex(times.index)
    elif times.dtype.kind not in "mM":  # periods, or dates in several time zones
        times = cast(pd.Series, as_times(times))
    if times.dtype.kind != fitted.dtype.kind:
        held = "dates" if fitted.dtype.kind == "M" else "durations"
        raise DataError(f"{quoted(name)} held {held} in the fit. Convert it to {held}.")
    if times.dtype.kind == "M":
        times = in_zone(times, reading.zone, name)
    with suppress(ValueError, OverflowError):  # beyond the range of that resolution
        converted = times.dt.as_unit(fitted.dt.unit)
        if converted.dt.as_unit(times.dt.unit).equals(times):
            return converted
    return times


def refuse_unknown_ticks(
    expression: Expression,
    inputs: list[pd.Series],
    readings: tuple[Reading, ...],
    variables: Mapping[str, Any],
    learned: Learned,
) -> None:
    """Refuse new times in another resolution than the fit's, if the expression depends on it.

    Only the caller's own code can, as `day.astype("int64")` does.
    """
    unlike = [
        name
        for name, series, reading in zip(expression.columns, inputs, readings, strict=True)
        if series.dtype.kind in "mM" and str(series.dtype.base) != reading.dtype
    ]
    if not unlike:
        return
    results = []
    for unit in ("s", "us"):
        columns = [
            series.dt.as_unit("s").dt.as_unit(unit) if name in unlike else series.copy()
            for name, series in zip(expression.columns, inputs, strict=True)
        ]
        values, _ = expression.evaluate(columns, variables, learned)
        results.append(values.codes if isinstance(values, Labels) else values)
    if np.allclose(results[0], results[1], atol=0.0, equal_nan=True):
        return
    if all(reading.dtype is None for reading in readings):
        warn_of_unrecorded_resolution(str(expression), unlike[0])
    else:
        raise ValueError(
            f"it depends on the resolution of {unlike[0]}, which may differ from the fit's. Fit "
            "again with a number of days, such as (day - start).dt.days"
        )


def rows_lost_to_gaps(
    expression: Expression,
    inputs: list[Input],
    variables: Mapping[str, Any],
    learned: Learned | None = None,
) -> Bools:
    """Mark the rows in which an input is missing, and the expression's value is missing too."""
    has_gap = np.any([series.isna().to_numpy() for series, _ in inputs], axis=0)
    if not has_gap.any():
        return has_gap
    try:
        every_row = [column.copy_rows(slice(None)) for column in inputs]
        values, _ = expression.evaluate(every_row, variables, learned)
        return has_gap & is_missing(values)
    except Exception:  # the caller's code cannot take these gaps, so go by the calls in it
        lost = np.zeros_like(has_gap)
        for position, column in enumerate(inputs):
            if position not in expression.gap_handlers:
                lost |= column.series.isna().to_numpy()
        return lost


def match_levels(
    labels: Labels, levels: Any, name: str, strict: bool = True, remedy: str = USUAL_REMEDY
) -> Ints:
    """Each row's position among the fitted levels, -1 where it is missing."""
    labels = labels.without_unused()
    exact = labels.positions_in(list(map(with_true_zero, levels)))  # SAS's 5e-79 matches 0
    positions = [
        respelled_position(level, levels) if position < 0 else position
        for level, position in zip(labels.levels, exact, strict=True)
    ]
    if NEW_LEVEL in levels[-1:]:
        positions = [len(levels) - 1 if position < 0 else position for position in positions]
    if strict and -1 in positions:
        known = ", ".join(map(repr, levels[:8])) + (", ..." if len(levels) > 8 else "")
        raise DataError(
            f"{name} has the level {labels.levels[positions.index(-1)]!r}, which the fit did not "
            f"see. Its levels are {known}. {remedy}"
        )
    return labels.recoded(positions, levels).codes
