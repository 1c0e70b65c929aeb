"""A model's variables: what can be changed, between which values, and what each interacts with.

A variable is a column of the data, however many terms it is in. But an expression such as
`cut(age, 3)` or `I(weight / height)` is a variable itself, if no other term has its columns.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wmfstats._common import Bools, Floats, Ints, brief, did_you_mean
from wmfstats._design import Design
from wmfstats._design.data.columns import read_labels
from wmfstats._design.data.dates import in_days
from wmfstats._design.data.table import DataTable
from wmfstats._design.estimable import WITHIN_BASELINES, baselines_of
from wmfstats._design.formula.expression import Expression
from wmfstats._design.formula.terms import Factor, columns_behind
from wmfstats._design.new_strata import is_of_bare_columns
from wmfstats._design.subjects import Subjects
from wmfstats._effects.rows import (
    Point,
    as_column,
    follows,
    from_matrix,
    levels_of,
    reading_of,
    sources,
    spec_of,
)
from wmfstats._effects.values import Variable, is_coded
from wmfstats._labels import Labels, Level, Values
from wmfstats.errors import DataError, OptionError


class Variables:
    """The variables behind some of a design's columns, which are usually a model's."""

    def __init__(self, design: Design, columns: Sequence[str]) -> None:
        self.design = design
        self._specs = [spec_of(design, name) for name in columns]
        self.factors = list(dict.fromkeys(factor for spec in self._specs for factor, _ in spec))
        self._n_users = Counter(name for factor in self.factors for name in sources(factor))
        self._found: dict[Factor, Variable] = {}

    def __getitem__(self, key: Factor) -> Variable:
        if key not in self._found:
            self._found[key] = self._describe(key)
        return self._found[key]

    @cached_property
    def keys(self) -> list[Factor]:
        """The key of every variable, in the formula's order."""
        return list(dict.fromkeys(key for factor in self.factors for key in self.keys_of(factor)))

    def all(self, within_strata: bool = False) -> list[Variable]:
        """Return the variables whose effects can be estimated, in the formula's order.

        `within_strata` adds those of the strata, if they vary within one.
        """
        return [
            self[key]
            for key in self.keys
            if not self.is_absorbed(key)
            or (within_strata and self.is_in_strata(key) and self.within_a_stratum(self[key]))
        ]

    def has(self, key: Factor) -> bool:
        """Whether any of the columns is computed from this variable."""
        return any(follows(factor, key) for factor in self.factors)

    def named(self, name: Any) -> Variable:
        """Find a column of the data, or an expression, in the terms, the offsets or the strata."""
        factors = self._candidates
        known = self._beside_terms | {str(factor): factor for factor in factors}
        for column in (column for factor in factors for column in columns_behind(factor)):
            if column not in self._beside_terms or self.has(column):
                known[column] = column
        if not isinstance(name, str) or name not in known:
            why = self.design.history.set_aside.get(name) if isinstance(name, str) else None
            what = f"was set aside ({why})" if why else "is no variable of the formula's terms"
            raise OptionError(
                f"{brief(name)} {what}.{did_you_mean(name, known)} Correct it, or leave it out."
            )
        key = known[name]
        if isinstance(key, Expression) and (self._is_shared(key) or self.is_basis(key)):
            raise OptionError(
                f"{key} cannot be set to a value of its own: it has several columns, or other "
                f"terms change with it. Name {' or '.join(key.columns)} instead."
            )
        return self[key]

    def keys_of(self, factor: Factor) -> tuple[Factor, ...]:
        """Return the keys of a factor's variables: its columns of the data, or else itself."""
        if isinstance(factor, str) or not sources(factor):
            return (factor,)
        if self._is_shared(factor) or self.is_basis(factor):
            return factor.columns
        if levels_of(self.design, factor) is not None:
            return factor.columns if self._is_coding(factor) else (factor,)
        is_function = len(factor.columns) == 1 and self.design.encoder.factors[factor].row_wise
        return factor.columns if is_function and self[factor.columns[0]].is_described else (factor,)

    def partners(self, variable: Variable) -> list[Variable]:
        """Return the variables on which this one's effect depends."""
        keys: list[Factor] = []
        for spec in self._specs:
            if not any(follows(factor, variable.key) for factor, _ in spec):
                continue
            for factor, _ in spec:
                keys += sources(factor) if variable.key in sources(factor) else self.keys_of(factor)
        return [self[key] for key in dict.fromkeys(keys) if not follows(variable.key, key)]

    def rows_at(self, point: Point) -> Bools | None:
        """Mark the fitted rows that have all these values, if that is known."""
        marked = np.ones(self.design.y.size, bool)
        for key, value in point.items():
            values = self[key].by_row
            if values is None:
                return None
            if isinstance(values, Labels):
                marked &= values.codes == values.levels.index(value)
            else:
                marked &= values == value
        return marked

    def is_in_strata(self, key: Factor) -> bool:
        return any(follows(factor, key) for factor in self.design.encoder.strata)

    def is_in_offset(self, key: Factor) -> bool:
        return any(follows(factor, key) for factor in self.design.encoder.offset_factors)

    def within_a_stratum(self, variable: Variable) -> Variable | None:
        """Confine a variable of the strata to the largest stratum in which it varies, if any."""
        encoder = self.design.encoder
        dates = variable.dates
        values = variable.by_row
        if dates is not None:  # they are indexed by row
            values = in_days(dates.reindex(range(self.design.y.size)))
        if values is None or encoder.strata_levels is None or not self.has(variable.key):
            return None
        is_its_own = [follows(factor, variable.key) for factor in encoder.strata]
        strata = encoder.strata_levels[self.design.strata][:, is_its_own]
        numbers = values.codes if isinstance(values, Labels) else values
        once = self._subjects.once_each(1.0 * numbers) & ~np.isnan(numbers)
        parts = [own.to_numpy() for _, own in pd.Series(numbers[once]).groupby([*strata[once].T])]
        if not (varying := [own for own in parts if np.ptp(own) > 0]):
            return None
        largest = max(varying, key=lambda own: (own.size, -own.min()))
        if dates is not None:
            return replace(variable, dates=dates[np.isin(in_days(dates), largest)])
        if not isinstance(values, Labels):
            return replace(variable, observed=largest, is_coded=True)
        seen = {values.levels[code] for code in np.unique(largest)}
        return replace(variable, levels=tuple(own for own in variable.levels or () if own in seen))

    def is_absorbed(self, key: Factor) -> bool:
        """Whether baseline hazards hold a part of its effect, which no coefficient then shows."""
        design = self.design
        if self.is_in_strata(key):
            return True
        # If it is only in products, then no column of its own was there to be set aside.
        functions = [factor for factor in self.factors if sources(factor) == (key,)]
        if any(map(self._is_constant_in_risk_sets, {key, *functions})):
            return True
        lost = [name for name, why in design.history.set_aside.items() if WITHIN_BASELINES in why]
        specs = [spec_of(design, name) for name in lost]
        return any(all(follows(factor, key) for factor, _ in spec) for spec in specs)

    def _is_constant_in_risk_sets(self, factor: Factor) -> bool:
        sets = self._baselines
        if sets is None or (values := self._by_row(factor)) is None:
            return False
        by_row = pd.DataFrame(values.codes if isinstance(values, Labels) else values)
        n_values = by_row.groupby(sets).nunique(dropna=False).drop(-1, errors="ignore")
        return bool((n_values == 1).all(axis=None))

    @cached_property
    def _baselines(self) -> Ints | None:
        return baselines_of(self.design)

    @cached_property
    def _subjects(self) -> Subjects:
        return Subjects(self.design)

    @cached_property
    def _beside_terms(self) -> dict[str, Factor]:
        """Map each name in the offsets and strata to the key of the variable that it sets.

        Computed strata are set as a whole, and so are those of a result that lacks their columns.
        """
        encoder = self.design.encoder
        known: dict[str, Factor] = {
            name: name for factor in encoder.offsets for name in columns_behind(factor)
        }
        if encoder.offset_column and not encoder.offsets:
            known[encoder.offset_column] = encoder.offset_column
        for factor in encoder.strata:
            columns = columns_behind(factor)
            is_apart = is_of_bare_columns(factor) and {*columns} <= {
                *(self.design.ingredients or ())
            }
            if any(map(self.has, columns)):
                known |= {name: name for name in columns}
            else:
                known |= {name: name if is_apart else factor for name in columns}
                known[str(factor)] = factor
        return known

    @cached_property
    def _candidates(self) -> list[Factor]:
        """The factors of these columns, and then the design's others."""
        specs = (spec_of(self.design, name) for name in self.design.columns)
        return list(dict.fromkeys([*self.factors, *(own for spec in specs for own, _ in spec)]))

    def _is_shared(self, factor: Factor) -> bool:
        """Whether another of the model's factors uses one of this factor's columns of the data."""
        return factor in self.factors and any(self._n_users[name] > 1 for name in sources(factor))

    def is_basis(self, factor: Factor) -> bool:
        """Whether a numeric factor has several columns, as a spline or a polynomial has."""
        parts = (part for spec in self.design.encoder.specs.values() for part in spec)
        return any(own == factor and isinstance(pick, int) and pick > 0 for own, pick in parts)

    def _is_coding(self, factor: Factor) -> bool:
        """Whether a factor's levels are just the values of one column, as in C(g)."""
        levels = levels_of(self.design, factor)
        if levels is None or isinstance(factor, str):
            return levels is not None
        name, *others = factor.columns
        if others or factor.uses(name) != {"factor"}:
            return False
        try:
            found = self.design.encoder.values(factor, DataTable({name: list(levels)}))
        except DataError:
            return False
        return isinstance(found, Labels) and found.codes.tolist() == list(range(len(levels)))

    def _reference_first(self, factor: Factor) -> tuple[Level, ...]:
        """Return a factor's levels with the reference first.

        If its columns are indicators, the reference is the first level that is in fewest of them.
        """
        levels = levels_of(self.design, factor) or ()
        picks = [pick for spec in self._specs for own, pick in spec if own == factor]
        if not picks or not np.isin(np.array(picks), (0.0, 1.0)).all():
            return levels
        first = int(np.array(picks).sum(axis=0).argmin())
        return (levels[first], *levels[:first], *levels[first + 1 :])

    def _describe(self, key: Factor) -> Variable:
        if key in self.design.encoder.strata:
            return Variable(key, levels_of(self.design, key))
        kind = reading_of(self.design, key).kind
        if kind == "time":
            return Variable(key, is_date=True, dates=self._dates(str(key)))
        for factor in self.factors if self.has(key) else self._candidates:
            has_levels = follows(factor, key) and levels_of(self.design, factor) is not None
            if has_levels and (factor == key or self._is_coding(factor)):
                return Variable(key, self._reference_first(factor), by_row=self._by_row(factor))
        values = self._by_row(key)
        is_only_a_stratum = self._is_bare_stratum(key) and not self.has(key)
        if is_only_a_stratum and isinstance(values, np.ndarray):
            values = read_labels(
                pd.Series(values, dtype=bool if kind == "boolean" else None), str(key)
            )
        if isinstance(values, Labels):
            return Variable(key, values.without_unused().levels, by_row=values)
        observed = self._before_imputation(key, values)
        if observed is None:
            span = self.design.encoder.ranges.get(str(key))
            return Variable(key, span=None if span is None else (float(span[0]), float(span[1])))
        observed = observed[np.isfinite(observed) & self._subjects.once_each(observed)]
        ends = float(observed.min()), float(observed.max())
        return Variable(
            key, None, observed, ends, values, is_coded(self.design, self.factors, key, values)
        )

    def _dates(self, name: str) -> pd.Series | None:
        kept = (self.design.ingredients or {}).get(name)
        if kept is None:
            return None
        dates = pd.Series(as_column(self.design, name, kept.values))
        return dates[self._subjects.once_each(in_days(dates))].dropna()

    def _is_bare_stratum(self, key: Factor) -> bool:
        strata = filter(is_of_bare_columns, self.design.encoder.strata)
        return any(follows(factor, key) for factor in strata)

    def _before_imputation(self, key: Factor, values: Floats | None) -> Floats | None:
        """Return a numeric variable's values, with NaN where we imputed them."""
        incomplete = self.design.imputations.incomplete
        if incomplete is None or key not in incomplete.names:
            return values
        place = incomplete.names.index(str(key))
        return incomplete.values[:, place] if incomplete.levels[place] is None else values

    def _by_row(self, factor: Factor) -> Values | None:
        """Return a factor's or a column's fitted values, if they can be had."""
        design = self.design
        ingredients = design.ingredients or {}
        if (values := from_matrix(design, factor)) is not None:
            return values
        if design.encoder.offset_factors == [factor]:
            return design.offset
        if not all(name in ingredients for name in columns_behind(factor)):
            return None
        if isinstance(factor, str):
            return ingredients[factor].values
        if not design.encoder.factors[factor].row_wise:
            return None
        table = DataTable(
            {name: as_column(design, name, ingredients[name].values) for name in factor.columns}
        )
        return design.encoder.values(factor, table)
