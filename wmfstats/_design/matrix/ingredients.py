"""Keep the data's columns that the design matrix may not show, for effects in their own units.

A column that is only ever a term of its own can be read from the matrix, and is not kept twice.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from wmfstats._common import Bools, Ints
from wmfstats._design.data.columns import read_labels
from wmfstats._design.formula.expression import Expression
from wmfstats._design.formula.terms import Factor, Term
from wmfstats._design.matrix.inspection import Inspection
from wmfstats._labels import Labels, Level, Values


class Ingredient(NamedTuple):
    """A raw column of the data on the rows used, kept because the design matrix may not show it."""

    numbers: np.ndarray  # or a factor's codes, or durations, or dates in UTC
    levels: tuple[Level, ...] | None = None

    @property
    def values(self) -> Values:
        return self.numbers if self.levels is None else Labels(self.numbers, self.levels)

    @property
    def is_numeric(self) -> bool:
        return self.levels is None and self.numbers.dtype.kind not in "mM"

    def subset(self, rows: Ints) -> Ingredient:
        return self._replace(numbers=self.numbers[rows])


def keep_ingredients(
    terms: list[Term], inspection: Inspection, values: Mapping[Factor, Values], used: Bools | slice
) -> dict[str, Ingredient]:
    """Return copies of the columns in expressions, interactions, offsets and strata."""
    kept: dict[str, Ingredient] = {}
    for term in terms:
        for factor in term:
            if isinstance(factor, Expression):
                _keep_inputs(factor, inspection, used, kept)
            elif len(term) > 1 and factor not in kept:
                kept[factor] = _compact_copy(values[factor])
    for expression in inspection.inputs:
        if expression.is_offset or expression.is_strata:
            _keep_inputs(expression, inspection, used, kept)
    return kept


def groups_key(column: str) -> str:
    """The name under which the groups' labels are kept, apart from any use of them in a term."""
    return f"cluster({column})"


def keep_groups(
    column: str | None, groups: Labels | None, used: Bools | slice
) -> dict[str, Ingredient]:
    """Return the labels of the groups, if a column gave them, for validating within each."""
    if column is None or groups is None:
        return {}
    return {groups_key(column): _compact_copy(groups[used])}


def _keep_inputs(
    expression: Expression, inspection: Inspection, used: Bools | slice, kept: dict[str, Ingredient]
) -> None:
    for name, (series, reading) in zip(
        expression.columns, inspection.inputs[expression], strict=True
    ):
        if name in kept:
            continue
        if reading.kind == "time":
            if reading.dtype is not None:  # not periods, nor dates in several time zones
                times = series if reading.zone is None else series.dt.tz_convert(None)
                kept[name] = Ingredient(np.array(times.to_numpy()[used]))
            continue
        has_labels = reading.kind in ("label", "category")
        own = read_labels(series, name) if has_labels else series.to_numpy()
        kept[name] = _compact_copy(own[used])


def _compact_copy(values: Values) -> Ingredient:
    if not isinstance(values, Labels):
        return Ingredient(np.array(values))
    labels = values.without_unused()
    smallest_type = np.min_scalar_type(-len(labels.levels) - 1)
    return Ingredient(labels.codes.astype(smallest_type), labels.levels)
