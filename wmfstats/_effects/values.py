"""One variable: the values that it can take, and those between which it is usually compared."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Floats, brief, listing
from wmfstats._design import Design
from wmfstats._design.data.dates import zone_of
from wmfstats._design.data.table import DataTable
from wmfstats._design.formula.terms import Factor
from wmfstats._effects.rows import (
    as_column,
    sources,
)
from wmfstats._labels import Labels, Level, Values, as_level
from wmfstats.errors import DataError, OptionError

QUARTILES = (0.25, 0.5, 0.75)
NUDGE = 1e-12  # relative to a variable's size: just enough to give a different float
JUMP = 1e-3  # relative to a function's range: far more than a nudge moves even a square root at 0


@dataclass(frozen=True, eq=False)
class Variable:
    """A categorical, numeric or date variable, with the values that the fitted rows have."""

    key: Factor
    levels: tuple[Level, ...] | None = None  # the reference first. None for an amount
    observed: Floats | None = None  # an amount's values, once a subject and without gaps, if known
    span: tuple[float, float] | None = None  # their least and greatest
    by_row: Values | None = None  # in the first imputation, if they are known
    is_coded: bool = False  # an amount that means nothing between its observed values
    is_date: bool = False  # or a duration
    dates: pd.Series | None = None  # in place of `observed`

    @property
    def name(self) -> str:
        return str(self.key)

    @property
    def is_described(self) -> bool:
        """Whether its levels or its observed numbers are known, so that it has default values."""
        return self.levels is not None or self.observed is not None

    @cached_property
    def is_binary(self) -> bool:
        """Whether it is an amount with two values."""
        return self.observed is not None and bool(np.isin(self.observed, self.span or ()).all())

    @property
    def is_discrete(self) -> bool:
        """Whether each of its values marks a subgroup of the rows."""
        return self.levels is not None or self.is_binary

    @cached_property
    def quartiles(self) -> list[Any]:
        if self.dates is not None:
            found = self.dates.quantile(QUARTILES, "lower")
            return list(found if found.nunique() > 1 else self.dates.quantile([0, 0.5, 1], "lower"))
        if self.observed is None:
            example = "('2020-01-01', '2021-01-01')" if self.is_date else "(1, 2)"
            raise OptionError(
                f"The quartiles of {self.name} are unknown, as in a result that an older release "
                f"saved. Give values, as in {{{self.name!r}: {example}}}, or fit again."
            )
        return [self.nearest(value) for value in np.quantile(self.observed, QUARTILES)]

    def nearest(self, value: float) -> float:
        """Return the nearest observed value if the variable is coded, and otherwise `value`."""
        if not self.is_coded or self.observed is None:
            return float(value)
        seen = np.unique(self.observed)
        return float(seen[np.abs(seen - value).argmin()])

    def ends(self) -> tuple[Any, list[Any]]:
        """Return the default value to compare from, and those to compare to.

        They are the reference and the other levels, or as a rule the lower and the upper quartile.
        """
        if self.levels is not None:
            return self.levels[0], list(self.levels[1:])
        low, _, high = self.quartiles
        if self.is_date:
            return low, [high]
        assert self.observed is not None and self.span is not None
        if self.is_binary:
            low, high = self.span
        elif low == high:  # most rows have one value, so compare it with the middle of the rest
            above = self.observed[self.observed > low]
            below = self.observed[self.observed < low]
            low, high = sorted([low, self.nearest(np.median(max(above, below, key=len)))])
        return low, [high]

    def subgroups(self) -> list[Any]:
        """Return the default values to hold it at: every level, or as a rule its quartiles."""
        start, others = self.ends()
        if self.is_discrete:
            return [start, *others]
        return sorted({start, self.quartiles[1], *others})

    def read(self, value: Any) -> Any:
        """Return the caller's value as one of the levels, a number, a date or a duration."""
        if self.is_date:
            return _read_date(self.name, value, self.dates)
        if self.levels is None:
            if not (isinstance(value, Real | np.bool_) and math.isfinite(value)):
                raise OptionError(
                    f"{self.name} is an amount, and cannot be {brief(value)}. Give a finite number."
                )
            return float(value)
        level = as_level(value)
        labels = Labels(np.zeros(1, np.int64), ("" if level is None else level,))
        (place,) = labels.positions_in(self.levels)
        if place < 0:
            raise OptionError(
                f"{self.name} has no level {brief(value)} in the fitted rows. Choose from "
                f"{listing(map(repr, self.levels))}."
            )
        return self.levels[place]


def date_text(value: Any) -> str:
    """Write a value, and a date or a duration without a time of 00:00:00."""
    is_time = isinstance(value, pd.Timestamp | pd.Timedelta)
    return str(value).removesuffix(" 00:00:00" * is_time)


def _read_date(name: str, value: Any, fitted: pd.Series | None) -> pd.Timestamp | pd.Timedelta:
    """Read a date or a duration. A date without a time zone gets that of the fitted ones."""
    is_duration = isinstance(value, timedelta | np.timedelta64)
    if fitted is not None:
        is_duration = fitted.dtype.kind == "m"
    if isinstance(value, str | date | timedelta | np.datetime64 | np.timedelta64):
        with suppress(ValueError, TypeError):
            found = pd.Timedelta(value) if is_duration else pd.Timestamp(value)
            if isinstance(found, pd.Timestamp) and fitted is not None:
                zone = zone_of(fitted)
                found = found.tz_localize(zone) if found.tz is None else found.tz_convert(zone)
            if not pd.isna(found):
                return found
    kind, example = ("durations", "30 days") if is_duration else ("dates", "2020-01-31")
    raise OptionError(
        f"{name} holds {kind}, and cannot be {brief(value)}. Give one such as {example!r}."
    )


def is_coded(design: Design, factors: Sequence[Factor], key: Factor, values: Floats | None) -> bool:
    """Whether a term picks out single values of an amount, as x.map({...}) and x == 3 do.

    It is then undefined, or jumps, on both sides of such a value.
    """
    encoder = design.encoder
    ingredients = design.ingredients or {}
    factors = [*factors, *encoder.offsets, *encoder.strata]
    functions = [own for own in factors if key in sources(own) and own != key]
    functions = [own for own in functions if encoder.factors[own].row_wise]
    if values is None or not functions:
        return False
    seen, rows = np.unique(values, return_index=True)
    nudge = NUDGE * np.abs(seen).max()
    is_end = np.isin(seen, seen[[0, -1]])  # a spline refuses values beyond its ends
    inwards = np.where(seen == seen[0], nudge, -nudge)
    sides = [seen + np.where(is_end, inwards, step) for step in (-nudge, nudge)]

    def at(factor: Factor, amounts: Floats) -> Floats:
        names = set(sources(factor)) & ingredients.keys()
        columns = {
            name: as_column(design, name, ingredients[name].subset(rows).values) for name in names
        }
        found = encoder.values(factor, DataTable(columns | {str(key): amounts}), strict=False)
        numbers = found.codes if isinstance(found, Labels) else found
        return numbers.reshape(seen.size, -1).astype(float)

    for factor in functions:
        try:
            exact = at(factor, seen)
        except DataError:  # its other columns are unknown
            continue
        try:
            moves = np.array([np.abs(at(factor, side) - exact) for side in sides])
        except DataError:
            return True
        stays = (moves <= JUMP * np.ptp(exact, axis=0)).all(axis=2)
        if not stays.any(axis=0).all():
            return True
    return False
