"""Design columns with some variables set to chosen values, and the rest as they were fitted."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Floats, listing
from wmfstats._design import INTERCEPT, Design
from wmfstats._design.data.table import DataTable
from wmfstats._design.formula.expression import Expression
from wmfstats._design.formula.terms import Factor, columns_behind
from wmfstats._design.matrix.encoder import ColumnSpec, multiply_parts
from wmfstats._labels import Labels, Level, Values
from wmfstats.errors import DataError, OptionError

# A key is a column of the data, or an expression whose own value is set.
Point = Mapping[Factor, Any]

_GAP_FLAG = re.compile(r"(I\()?~?_column0_\.(isna|notna|isnull|notnull)\(\)\)?")


def sources(factor: Factor) -> tuple[str, ...]:
    """Return the data's columns whose values a factor follows. `x.isna()` follows none."""
    is_flag = isinstance(factor, Expression) and _GAP_FLAG.fullmatch(factor.code)
    return () if is_flag else columns_behind(factor)


def follows(factor: Factor, key: Factor) -> bool:
    return factor == key or key in sources(factor)


def check_can_be_set_together(keys: Sequence[Factor]) -> None:
    for key, other in itertools.permutations(keys, 2):
        if key != other and follows(key, other):
            raise OptionError(f"{key} follows {other}, so they cannot both be set. Leave one out.")


def spec_of(design: Design, column: str) -> ColumnSpec:
    """A derived model may have an intercept that the formula lacks."""
    return () if column == INTERCEPT else design.encoder.specs.get(column, ((column, 0),))


def levels_of(design: Design, factor: Factor) -> tuple[Level, ...] | None:
    fitted = design.encoder.factors.get(factor)
    return None if fitted is None else fitted.levels


def from_matrix(design: Design, factor: Factor) -> Values | None:
    """Read a factor's fitted values from its own term's columns, if they tell them all."""
    picks: dict[int, Any] = {}
    widest = 0
    for j, name in enumerate(design.columns):
        spec = spec_of(design, name)
        for own, pick in spec:
            if own == factor and len(spec) == 1:
                picks[j] = pick
            if own == factor and isinstance(pick, int):
                widest = max(widest, pick)
    if not picks:
        return None
    x = design.take(np.array(list(picks)))
    levels = levels_of(design, factor)
    if levels is None:
        if list(picks.values()) != list(range(widest + 1)):
            return None
        return x if widest else x[:, 0]
    coding = np.column_stack(list(picks.values()))
    if len(np.unique(coding, axis=0)) < len(levels):
        return None
    # The nearest row k of the coding has the greatest x'k − k'k / 2.
    return Labels((x @ coding.T - (coding**2).sum(axis=1) / 2.0).argmax(axis=1), levels)


def as_column(values: Values) -> Any:
    if isinstance(values, Labels):
        return pd.Categorical.from_codes(values.codes, list(values.levels))
    return values


class Rows:
    """Computes named columns of one design. Any number of imputations may lie behind it."""

    def __init__(self, design: Design, columns: Sequence[str]) -> None:
        self.design = design
        self.columns = list(columns)
        self._specs = [spec_of(design, name) for name in columns]
        self._imputations = design.each_imputation()

    def following(self, keys: Sequence[Factor]) -> list[int]:
        """Return the places of the columns that change with any of these."""
        return [
            place
            for place, spec in enumerate(self._specs)
            if any(follows(factor, key) for factor, _ in spec for key in keys)
        ]

    def at(self, points: Sequence[Point], key: Factor) -> Floats:
        """Return points × columns, with zeros for the columns that do not follow `key`.

        All the points set the same variables. A column that needs others is averaged over the rows.
        """
        places = self.following([key])
        x = np.zeros((len(points), len(self.columns)))
        settings = {own: [point[own] for point in points] for own in points[0]}
        if all(self._is_set(factor, settings) for factor in self._factors(places)):
            x[:, places] = self._computed(self.design, places, settings, len(points))
            return x
        weights = self.design.prior_weights / self.design.prior_weights.sum()
        for row, point in zip(x, points, strict=True):
            means = [weights @ self._in_rows(own, places, point) for own in self._imputations]
            row[places] = np.mean(means, axis=0)
        return x

    def in_each_imputation(self, point: Point) -> Iterator[Floats]:
        """Yield the fitted rows × columns, with every row set to this point."""
        places = self.following(list(point))
        numbers = {name: j for j, name in enumerate(self.design.columns)}
        found = [place for place, name in enumerate(self.columns) if name in numbers]
        columns = np.array([numbers[self.columns[place]] for place in found], np.int64)
        for imputed in self._imputations:
            x = np.ones((imputed.y.size, len(self.columns)), order="F")  # for an added intercept
            x[:, found] = imputed.take(columns)
            x[:, places] = self._in_rows(imputed, places, point)
            yield x

    def _factors(self, places: list[int]) -> list[Factor]:
        return list(dict.fromkeys(factor for place in places for factor, _ in self._specs[place]))

    @staticmethod
    def _is_set(factor: Factor, settings: Point) -> bool:
        names = sources(factor)
        return factor in settings or (bool(names) and all(name in settings for name in names))

    def _in_rows(self, imputed: Design, places: list[int], point: Point) -> Floats:
        settings = {key: [value] for key, value in point.items()}
        return self._computed(imputed, places, settings, imputed.y.size)

    def _computed(self, imputed: Design, places: list[int], settings: Point, n_rows: int) -> Floats:
        """Each setting has a value for each row, or one for them all."""
        values = {own: self._values(imputed, own, settings) for own in self._factors(places)}
        x = np.empty((n_rows, len(places)), order="F")
        for column, place in zip(x.T, places, strict=True):
            multiply_parts(self._specs[place], values, column)
            if not np.isfinite(column).all():
                raise OptionError(
                    f"{self.columns[place]} is undefined at {_described(settings)}. "
                    "Choose values within the data's range."
                )
        return x

    def _values(self, imputed: Design, factor: Factor, settings: Point) -> Values:
        if factor in settings:
            levels = levels_of(imputed, factor)
            if levels is None:
                return np.array(settings[factor], float)
            return Labels(np.array([levels.index(level) for level in settings[factor]]), levels)
        if not any(name in settings for name in sources(factor)):
            fitted = from_matrix(imputed, factor)
            if fitted is not None:
                return fitted
        n_rows = 1 if self._is_set(factor, settings) else imputed.y.size
        columns = {
            name: pd.Series(settings[name]).repeat(n_rows).to_numpy()
            if name in settings
            else as_column(self._as_fitted(imputed, name, factor))
            for name in columns_behind(factor)
        }
        try:
            return imputed.encoder.values(factor, DataTable(pd.DataFrame(columns)))
        except DataError as error:
            reason = str(error).replace(" for newdata", "").replace(" for new data", "")
            raise OptionError(f"There is no effect at {_described(settings)}. {reason}") from error

    def _as_fitted(self, imputed: Design, name: str, factor: Factor) -> Values:
        """Return a column of the data, in one imputation."""
        values = from_matrix(imputed, name) if sources(factor) else None
        if values is not None:
            return values
        problem = f"To average {factor} over the rows takes each row's {name}"
        if name not in (imputed.ingredients or {}):
            raise OptionError(
                f"{problem}, which this result does not hold: it is a date, or an older release "
                "saved the result. Give its values in by=, or fit again."
            )
        if self._was_imputed(name):
            raise OptionError(
                f"{problem}, whose imputed values are kept only if it is a term of its own. "
                f"Add {name} to the formula, or give its values in by=."
            )
        assert imputed.ingredients is not None
        return imputed.ingredients[name].values

    def _was_imputed(self, name: str) -> bool:
        design = self.design
        if design.incomplete is not None:
            return name in design.incomplete.names
        # Of the caller's own imputations, only the columns are known.
        specs = [spec_of(design, column) for column in design.columns]
        own = [j for j, spec in enumerate(specs) if any(name in columns_behind(f) for f, _ in spec)]
        return any((x[:, own] != design.x[:, own]).any() for x in design.other_imputations)


def _described(settings: Point) -> str:
    return "; ".join(
        f"{key} = {listing(dict.fromkeys(values), 4)}" for key, values in settings.items()
    )
