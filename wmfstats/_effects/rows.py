"""Design columns with some variables set to chosen values, and the rest as they were fitted."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Bools, Floats, Ints, listing
from wmfstats._design import INTERCEPT, Design
from wmfstats._design.data.table import DataTable
from wmfstats._design.formula.expression import Expression
from wmfstats._design.formula.terms import Factor, columns_behind
from wmfstats._design.matrix.encoder import ColumnSpec, multiply_parts
from wmfstats._design.matrix.inputs import Reading
from wmfstats._design.subjects import Subjects, subjects_of, without_imputed
from wmfstats._labels import Labels, Level, Values
from wmfstats._refit.fitted_model import RowSet
from wmfstats.errors import DataError, OptionError

# Values for some variables. A key is a column of the data, or an expression that is set as a whole.
Point = Mapping[Factor, Any]

_GAP_FLAG = re.compile(r"(I\()?~?_column0_\.(isna|notna|isnull|notnull)\(\)\)?")


def sources(factor: Factor) -> tuple[str, ...]:
    """Return the data's columns whose values a factor is computed from. `x.isna()` has none."""
    is_flag = isinstance(factor, Expression) and _GAP_FLAG.fullmatch(factor.code)
    return () if is_flag else columns_behind(factor)


def follows(factor: Factor, key: Factor) -> bool:
    """Whether `factor` is the variable `key`, or is computed from its values."""
    return factor == key or key in sources(factor)


def check_can_be_set_together(keys: Sequence[Factor]) -> None:
    """Refuse to set two variables of which one is computed from the other."""
    for key, other in itertools.permutations(keys, 2):
        if key != other and follows(key, other):
            raise OptionError(f"{key} follows {other}, so they cannot both be set. Leave one out.")


def spec_of(design: Design, column: str) -> ColumnSpec:
    """Return the parts that multiply to give a design column.

    The intercept has none. That includes the intercept of a derived model, which the formula may
    lack.
    """
    return () if column == INTERCEPT else design.encoder.specs.get(column, ((column, 0),))


def levels_of(design: Design, factor: Factor) -> tuple[Level, ...] | None:
    """Return a factor's fitted levels, or None if it is numeric."""
    fitted = design.encoder.factors.get(factor)
    return None if fitted is None else fitted.levels


def from_matrix(design: Design, factor: Factor) -> Values | None:
    """Recover a factor's value in each fitted row from the columns of its main effect.

    Return its labels, its numbers, or rows × a basis's columns; or None if those columns of the
    design do not determine the values.
    """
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


def reading_of(design: Design, name: Factor) -> Reading:
    """Return the type as which the formula's expressions read a column: by default, a number."""
    for factor, fitted in design.encoder.factors.items():
        if fitted.readings and name in columns_behind(factor):
            return fitted.readings[columns_behind(factor).index(str(name))]
    return Reading("number")


def as_column(design: Design, name: str, values: Values) -> Any:
    """Turn a column's stored values back into data: a categorical, zoned dates or an array."""
    if isinstance(values, Labels):
        return pd.Categorical.from_codes(values.codes, list(values.levels))
    zone = reading_of(design, name).zone if values.dtype.kind == "M" else None
    return values if zone is None else pd.DatetimeIndex(values, tz="UTC").tz_convert(zone).array


class Rows:
    """Computes some of a design's columns with variables set to chosen values, over imputations."""

    def __init__(self, design: Design, columns: Sequence[str]) -> None:
        self.design = design
        self.columns = list(columns)
        self._specs = [spec_of(design, name) for name in columns]
        self._imputations = design.each_imputation()

    def following(self, keys: Sequence[Factor]) -> list[int]:
        """Return the positions of the columns that are computed from any of these variables."""
        return [
            place
            for place, spec in enumerate(self._specs)
            if any(follows(factor, key) for factor, _ in spec for key in keys)
        ]

    @cached_property
    def subjects(self) -> Subjects:
        return Subjects(self.design)

    def at(self, points: Sequence[Point], key: Factor, may_change: bool = False) -> Floats:
        """Return points × (the columns, and then the offset), with 0 in what does not follow `key`.

        All the points set the same variables. A column that needs others is averaged over the
        subjects. One that changes over a subject's rows is refused, unless `may_change`, which is
        for callers that only need to tell the points apart.
        """
        places = self.following([key])
        offsets = _following(self.design.encoder.offset_factors, [key])
        x = np.zeros((len(points), len(self.columns) + 1))
        settings = {own: [point[own] for point in points] for own in points[0]}

        def computed(imputed: Design, settings: Point, n_rows: int) -> Floats:
            offset = np.broadcast_to(self._sum(imputed, offsets, settings), n_rows)
            return np.column_stack([self._computed(imputed, places, settings, n_rows), offset])

        if all(self._is_set(factor, settings) for factor in [*self._factors(places), *offsets]):
            x[:, [*places, -1]] = computed(self.design, settings, len(points))
            return x
        factors = [*(self._factors([place]) for place in places), offsets]
        for row, point in zip(x, points, strict=True):
            found = [computed(own, _for_all(point), own.y.size) for own in self._imputations]
            weights = self._weights(found, [] if may_change else factors, point)
            row[[*places, -1]] = np.mean([weights @ own for own in found], axis=0)
        return x

    def subjects_at(self, point: Point) -> Iterator[RowSet]:
        """Yield each imputation's subjects, all set to this point. Their weights add up to 1."""
        design = self.design
        offset = self._offset_at(point)
        strata = self._strata_at(point)
        weights = design.prior_weights / design.prior_weights.sum()
        counted: Bools | slice = slice(None)
        if self.subjects.are_split:
            if design.strata is not None and self.subjects.changes(1.0 * design.strata):
                raise OptionError(
                    "A subject's rows lie in different strata, so an average over the subjects has "
                    "no one baseline hazard to follow. Use scale='model', or predict for given "
                    "rows, as with newdata=."
                )
            zeros = np.zeros(weights.size)
            beside: list[Any] = [zeros if own is None else own for own in (offset, strata)]
            factors = [self._factors([place]) for place in range(len(self.columns))]
            factors += [design.encoder.offset_factors or ["the offset"], [*design.encoder.strata]]
            found = [np.column_stack([x, *beside]) for x in self._in_each_imputation(point)]
            weights = self._weights(found, factors, point)
            counted = weights > 0.0
        for x in self._in_each_imputation(point):
            parts: list[Any] = [x, offset, strata, weights]
            yield RowSet._make(None if own is None else own[counted] for own in parts)

    def _weights(self, found: list[Floats], factors: list[list[Factor]], point: Point) -> Floats:
        """Return the rows' weights in an average over the subjects, which add up to 1.

        `found` has rows × columns for each imputation, and `factors` the factors behind each
        column. Unless `factors` is empty, a column that changes over a subject's rows is refused.
        """
        weights = self.design.prior_weights
        if self.subjects.are_split:
            values = without_imputed(found)
            if factors and self.subjects.changes(values):
                pairs = zip(factors, values.T, strict=True)
                changing = [own for own, column in pairs if self.subjects.changes(column)]
                simplest = min(changing or factors, key=len)
                raise self._changing([own for own in simplest if not self._is_set(own, point)])
            weights = self.subjects.weights(values)
        return weights / weights.sum()

    def _changing(self, suspects: list[Factor]) -> OptionError:
        """Return the error for averaging a column that changes over a subject's rows."""
        changes = {factor: self._changes(factor) for factor in suspects}
        unknown = [factor for factor in suspects if changes[factor] is None]
        factors = [factor for factor in suspects if changes[factor]] or unknown or suspects
        naming = " If the rows are different subjects, name them with groups=."
        return OptionError(
            f"{' or '.join(map(str, factors))} changes over a subject's rows, so it has no one "
            "value at which to average the subjects. Hold it with by=; if it marks the period, "
            "compare hazard ratios in each." + naming * (subjects_of(self.design) is None)
        )

    def _changes(self, factor: Factor) -> bool | None:
        """Whether a factor changes over a subject's rows; None if its values are unknown."""
        try:
            found = [self._values(imputed, factor, {}) for imputed in self._imputations]
        except OptionError:
            return None
        numbers = (1.0 * own.codes if isinstance(own, Labels) else own for own in found)
        return self.subjects.changes(without_imputed(numbers))

    def values(self, factor: Factor, point: Point) -> Values:
        """Return a factor's values at a point: one, or one for each row of the first imputation."""
        return self._values(self.design, factor, _for_all(point))

    def check_share_strata(self, points: tuple[Point, Point], key: Factor) -> None:
        """Refuse two points, which differ only in `key`, if any row's stratum differs at them."""
        start, end = points
        for factor in _following(self.design.encoder.strata, [key]):
            if (self._codes(factor, start) != self._codes(factor, end)).any():
                raise OptionError(
                    f"{key} = {start[key]} and {end[key]} lie in different strata, whose "
                    "baseline hazards absorb the effect. Give two values in one stratum, or use "
                    "scale='difference' in effects()."
                )

    def _codes(self, factor: Factor, point: Point) -> Ints:
        values = self.values(factor, point)
        assert isinstance(values, Labels)
        return values.codes

    def _strata_at(self, point: Point) -> Ints | None:
        """Return each fitted row's stratum, once the row is set to this point."""
        encoder = self.design.encoder
        moved = _following(encoder.strata, list(point))
        if not moved or encoder.strata_levels is None:
            return self.design.strata
        levels = encoder.strata_levels[self.design.strata]
        for factor in moved:
            levels[:, encoder.strata.index(factor)] = self._codes(factor, point)
        known = pd.MultiIndex.from_arrays(encoder.strata_levels.T)
        strata = known.get_indexer(pd.MultiIndex.from_arrays(levels.T))
        if (strata < 0).any() or (levels < 0).any():
            raise OptionError(
                f"At {_described(_for_all(point))}, some rows have a combination of strata that "
                "the fit does not have. Choose other values, or predict for given rows, as with "
                "newdata=."
            )
        return np.asarray(strata)

    def _offset_at(self, point: Point) -> Floats | None:
        """Return each fitted row's offset, once the row is set to this point."""
        design = self.design
        moved = _following(design.encoder.offset_factors, list(point))
        if not moved or design.offset is None:
            return design.offset
        rest = np.zeros(design.offset.size)
        if len(moved) < len(design.encoder.offset_factors) or design.encoder.offset_was_array:
            rest = design.offset - self._sum(design, moved, {})
        return rest + self._sum(design, moved, _for_all(point))

    def _sum(self, imputed: Design, offsets: list[Factor], settings: Point) -> Floats:
        total = np.zeros(1)
        for factor in offsets:
            total = total + np.asarray(self._values(imputed, factor, settings))
            _check_defined(total, str(factor), settings)
        return total

    def _in_each_imputation(self, point: Point) -> Iterator[Floats]:
        """Yield the fitted rows × columns, with every row set to this point."""
        places = self.following(list(point))
        numbers = {name: j for j, name in enumerate(self.design.columns)}
        found = [place for place, name in enumerate(self.columns) if name in numbers]
        columns = np.array([numbers[self.columns[place]] for place in found], np.int64)
        for imputed in self._imputations:
            x = np.ones((imputed.y.size, len(self.columns)), order="F")  # for an added intercept
            x[:, found] = imputed.take(columns)
            x[:, places] = self._computed(imputed, places, _for_all(point), imputed.y.size)
            yield x

    def _factors(self, places: list[int]) -> list[Factor]:
        return list(dict.fromkeys(factor for place in places for factor, _ in self._specs[place]))

    @staticmethod
    def _is_set(factor: Factor, settings: Point) -> bool:
        """Whether the settings alone give the factor's value, so that no fitted row is needed."""
        names = sources(factor)
        return factor in settings or (bool(names) and all(name in settings for name in names))

    def _computed(self, imputed: Design, places: list[int], settings: Point, n_rows: int) -> Floats:
        """Return rows × the columns at `places`. A setting has one value, or one for each row."""
        values = {own: self._values(imputed, own, settings) for own in self._factors(places)}
        x = np.empty((n_rows, len(places)), order="F")
        for column, place in zip(x.T, places, strict=True):
            multiply_parts(self._specs[place], values, column)
            _check_defined(column, self.columns[place], settings)
        return x

    def _values(self, imputed: Design, factor: Factor, settings: Point) -> Values:
        """Return a factor's values under the settings, with its other inputs as fitted."""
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
            else as_column(imputed, name, self._as_fitted(imputed, name, factor))
            for name in columns_behind(factor)
        }
        try:
            return imputed.encoder.values(factor, DataTable(pd.DataFrame(columns)))
        except DataError as error:
            reason = str(error).replace(" for newdata", "").replace(" for new data", "")
            reason = reason.partition(" Recode those rows")[0]
            raise OptionError(f"There is no effect at {_described(settings)}. {reason}") from error

    def _as_fitted(self, imputed: Design, name: str, factor: Factor) -> Values:
        """Return a column of the data, in one imputation."""
        values = from_matrix(imputed, name) if sources(factor) else None
        if values is not None:
            return values
        problem = f"To average {factor} over the rows takes each row's {name}"
        if name not in (imputed.ingredients or {}):
            raise OptionError(
                f"{problem}, which this result does not hold: it is made of periods, or an older "
                "release saved the result. Give its values in by=, or fit again."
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
        if design.imputations.incomplete is not None:
            return name in design.imputations.incomplete.names
        # Of the caller's own imputations, only the columns are known.
        specs = [spec_of(design, column) for column in design.columns]
        own = [j for j, spec in enumerate(specs) if any(name in columns_behind(f) for f, _ in spec)]
        return not design.has_no_gaps_in(np.array(own, dtype=np.int64))


def _following(factors: Sequence[Factor], keys: Sequence[Factor]) -> list[Factor]:
    return [factor for factor in factors if any(follows(factor, key) for key in keys)]


def _for_all(point: Point) -> Point:
    """Return the settings that give every row these values."""
    return {key: [value] for key, value in point.items()}


def _check_defined(values: Floats, name: str, settings: Point) -> None:
    if not np.isfinite(values).all():
        raise OptionError(
            f"{name} is undefined at {_described(settings)}. Choose values that the data have."
        )


def _described(settings: Point) -> str:
    return "; ".join(
        f"{key} = {listing(dict.fromkeys(values), 4)}" for key, values in settings.items()
    )
