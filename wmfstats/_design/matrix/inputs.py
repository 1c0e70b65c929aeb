"""The columns that go into an expression, read the same way in the fit and in prediction."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Bools, Ints
from wmfstats._design.data.columns import (
    ColumnError,
    is_numeric,
    is_time,
    quoted,
    read_column,
    read_labels,
    read_numbers,
)
from wmfstats._design.formula.expression import Expression
from wmfstats._labels import Labels, Level


@dataclass(frozen=True)
class Reading:
    """What a column was in the fit: "number", "boolean", "label" or "time"."""

    kind: str
    order: tuple[Level, ...] | None = None  # of a category, where the expression can see it


def choose_reading(series: pd.Series, name: str, expression: Expression) -> Reading:
    if is_numeric(series):
        return Reading("number")
    if is_time(series):
        return Reading("time")
    uses = expression.uses(name)
    as_written = uses <= {"factor", "text"}
    values = read_labels(series, name) if as_written else read_column(series, name)
    if not isinstance(values, Labels):
        return Reading("number")
    if isinstance(series.dtype, pd.CategoricalDtype) and (series.cat.ordered or uses == {"factor"}):
        every = read_labels(pd.Series(series.cat.categories.to_numpy(), dtype=series.dtype), name)
        return Reading("label", every.levels)
    if values.is_boolean:
        return Reading("boolean")
    return Reading("label" if any(isinstance(v, str) for v in values.levels) else "number")


def read_input(series: pd.Series, name: str, reading: Reading) -> pd.Series:
    """The column in one of a few standard dtypes, indexed by position."""
    if reading.kind == "time":
        if not is_time(series) and series.notna().any():
            raise ColumnError(f"{quoted(name)} held dates in the fit. Convert it to dates.")
        return series.reset_index(drop=True)
    if reading.kind != "label":
        return pd.Series(read_numbers(series, name))
    labels = read_labels(series, name)
    if reading.order is None:
        return pd.Series(np.array([*map(str, labels.levels), None])[labels.codes], dtype=object)
    codes = match_levels(labels, reading.order, name)
    return pd.Series(pd.Categorical.from_codes(codes, list(reading.order), ordered=True))


def copy_rows(series: pd.Series, reading: Reading, rows: Bools | slice) -> pd.Series:
    """A copy of some rows, which the expression is free to alter."""
    part = pd.Series(series.array[rows], dtype=series.dtype, copy=True)
    return part.astype(bool) if reading.kind == "boolean" and not part.hasnans else part


def needs_every_value(expression: Expression, name: str) -> bool:
    """False for a column whose gaps the expression deals with, as in `x.fillna(0)`."""
    return "missing" not in expression.uses(name)


def match_levels(labels: Labels, levels: Any, name: str) -> Ints:
    """Each row's position among the fitted levels, -1 where it is missing."""
    labels = labels.without_unused()
    positions = labels.positions_in(levels)
    if -1 in positions:
        known = ", ".join(map(repr, levels[:8])) + (", ..." if len(levels) > 8 else "")
        raise ColumnError(
            f"{name} has the level {labels.levels[positions.index(-1)]!r}, which the fit did not "
            f"see. Its levels are {known}. Recode those rows, or set them to missing."
        )
    return labels.recoded(positions, levels).codes
