"""A model's variables: what can be changed, between which values, and what each interacts with.

A variable is a column of the data, however many terms it is in. But an expression such as
`cut(age, 3)` or `I(weight / height)` is a variable itself, if no other term has its columns.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from wmfstats._common import Bools, Floats, brief, did_you_mean, listing
from wmfstats._design import Design
from wmfstats._design.data.table import DataTable
from wmfstats._design.estimable import WITHIN_BASELINES
from wmfstats._design.formula.expression import Expression
from wmfstats._design.formula.terms import Factor, columns_behind
from wmfstats._effects.rows import (
    Point,
    as_column,
    follows,
    from_matrix,
    levels_of,
    sources,
    spec_of,
)
from wmfstats._labels import Labels, Level, Values, as_level
from wmfstats.errors import DataError, OptionError

QUARTILES = (0.25, 0.5, 0.75)


@dataclass(frozen=True, eq=False)
class Variable:
    key: Factor
    levels: tuple[Level, ...] | None = None  # the reference first. None for an amount
    observed: Floats | None = None  # an amount's fitted values without gaps, if they are known
    span: tuple[float, float] | None = None  # their least and greatest
    by_row: Values | None = None  # in the first imputation, if they are known

    @property
    def name(self) -> str:
        return str(self.key)

    @property
    def is_described(self) -> bool:
        """Whether it has usual values of its own."""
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
    def quartiles(self) -> list[float]:
        if self.observed is None:
            raise OptionError(
                f"The quartiles of {self.name} are unknown. If an older release saved this result, "
                f"give values, as in {{{self.name!r}: (1, 2)}}, or fit again. If it is a date, "
                "make it a numeric column of the data."
            )
        return list(np.quantile(self.observed, QUARTILES).tolist())

    def ends(self) -> tuple[Any, list[Any]]:
        """Return the value that effects usually start from, and those that they go to."""
        if self.levels is not None:
            return self.levels[0], list(self.levels[1:])
        low, _, high = self.quartiles
        assert self.observed is not None and self.span is not None
        if self.is_binary:
            low, high = self.span
        elif low == high:  # most rows have one value, so compare it with the middle of the rest
            above = self.observed[self.observed > low]
            below = self.observed[self.observed < low]
            low, high = sorted([low, float(np.median(max(above, below, key=len)))])
        return low, [high]

    def subgroups(self) -> list[Any]:
        """Return the values at which it is usually held."""
        start, others = self.ends()
        if self.is_discrete:
            return [start, *others]
        return sorted({start, self.quartiles[1], *others})

    def read(self, value: Any) -> Any:
        """Return the caller's value as one of the levels, or as a number."""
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

    def all(self) -> list[Variable]:
        """Return those whose effects can be estimated, in the formula's order."""
        keys = dict.fromkeys(key for factor in self.factors for key in self.keys_of(factor))
        return [self[key] for key in keys if not self.is_absorbed(key)]

    def has(self, key: Factor) -> bool:
        return any(follows(factor, key) for factor in self.factors)

    def named(self, name: Any) -> Variable:
        """Find a column of the data, or an expression, anywhere in the formula's terms."""
        factors = self._candidates
        known: dict[str, Factor] = {str(factor): factor for factor in factors}
        known |= {column: column for factor in factors for column in columns_behind(factor)}
        if not isinstance(name, str) or name not in known:
            why = self.design.set_aside.get(name) if isinstance(name, str) else None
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
        """Return the variables that a factor brings."""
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

    def is_absorbed(self, key: Factor) -> bool:
        """Whether baseline hazards hold a part of its effect, which no coefficient then shows."""
        design = self.design
        if any(follows(factor, key) for factor in design.encoder.strata):
            return True
        lost = [name for name, why in design.set_aside.items() if WITHIN_BASELINES in why]
        specs = [spec_of(design, name) for name in lost]
        return any(all(follows(factor, key) for factor, _ in spec) for spec in specs)

    @cached_property
    def _candidates(self) -> list[Factor]:
        """The factors of these columns, and then the design's others."""
        specs = (spec_of(self.design, name) for name in self.design.columns)
        return list(dict.fromkeys([*self.factors, *(own for spec in specs for own, _ in spec)]))

    def _is_shared(self, factor: Factor) -> bool:
        return factor in self.factors and any(self._n_users[name] > 1 for name in sources(factor))

    def is_basis(self, factor: Factor) -> bool:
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
        """Where the columns are indicators, the reference is the first level that has fewest."""
        levels = levels_of(self.design, factor) or ()
        picks = [pick for spec in self._specs for own, pick in spec if own == factor]
        if not picks or not np.isin(np.array(picks), (0.0, 1.0)).all():
            return levels
        first = int(np.array(picks).sum(axis=0).argmin())
        return (levels[first], *levels[:first], *levels[first + 1 :])

    def _describe(self, key: Factor) -> Variable:
        for factor in self.factors if self.has(key) else self._candidates:
            has_levels = follows(factor, key) and levels_of(self.design, factor) is not None
            if has_levels and (factor == key or self._is_coding(factor)):
                return Variable(key, self._reference_first(factor), by_row=self._by_row(factor))
        values = self._by_row(key)
        if isinstance(values, Labels):
            return Variable(key, values.without_unused().levels, by_row=values)
        observed = self._before_imputation(key, values)
        if observed is None:
            span = self.design.encoder.ranges.get(str(key))
            return Variable(key, span=None if span is None else (float(span[0]), float(span[1])))
        observed = observed[np.isfinite(observed)]
        return Variable(key, None, observed, (float(observed.min()), float(observed.max())), values)

    def _before_imputation(self, key: Factor, values: Floats | None) -> Floats | None:
        incomplete = self.design.incomplete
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
        if not all(name in ingredients for name in columns_behind(factor)):
            return None
        if isinstance(factor, str):
            return ingredients[factor].values
        if not design.encoder.factors[factor].row_wise:
            return None
        table = DataTable({name: as_column(ingredients[name].values) for name in factor.columns})
        return design.encoder.values(factor, table)
