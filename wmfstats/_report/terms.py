"""What kind of term each one is: a factor, a curve, a 0/1 variable or a numeric amount."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._design import Design
from wmfstats._design.formula.terms import Factor
from wmfstats._design.matrix.encoder import ColumnSpec
from wmfstats._design.whole_terms import is_reference
from wmfstats._effects.rows import sources


class Level(NamedTuple):
    """One level of a categorical term."""

    name: str
    column: int | None  # of the design, if it has one
    rows: Bools | None  # marks the rows at this level; None if they are not known


def level_picked(pick: Any) -> int | None:
    """Return the index of the level that a factor's contrast indicates; None if it is no dummy."""
    is_indicator = np.ndim(pick) and pick.sum() == 1 == np.count_nonzero(pick)
    return int(pick.argmax()) if is_indicator else None


@dataclass(frozen=True, eq=False)
class Terms:
    """Answers questions about a design's terms, which are given by their indices."""

    design: Design

    @cached_property
    def _specs(self) -> list[ColumnSpec]:
        return self.design.encoder.specs_for(self.design.columns)

    def spec(self, column: int) -> ColumnSpec:
        """Return the factors whose product is this column, each with its index or contrast."""
        return self._specs[column]

    def columns(self, term: int) -> Ints:
        return np.arange(*np.searchsorted(self.design.term_of_column, [term, term + 1]))

    def values(self, column: int) -> Floats:
        return self.design.take(np.array([column]))[:, 0]

    def level_names(self, factor: Factor) -> list[str]:
        return [str(level) for level in self.design.encoder.factors[factor].levels or ()]

    def bases(self, term: int) -> set[Factor]:
        """Return the term's splines and polynomials, whose single coefficients say little."""
        picks = defaultdict(set)
        for column in self.columns(term):
            for factor, pick in self.spec(column):
                if isinstance(pick, int):
                    picks[factor].add(pick)
        return {factor for factor, taken in picks.items() if max(taken) > 0}

    def variables(self, term: int) -> frozenset[str]:
        """Name the data's columns on which the term depends."""
        factors = {factor for column in self.columns(term) for factor, _ in self.spec(column)}
        return frozenset(name for factor in factors for name in sources(factor))

    def is_covered(self, term: int, names: set[str]) -> bool:
        """Whether the names have every column that the term could bring to a model."""
        columns = self.columns(term)
        needed = columns[~self.design.is_aliased[columns]]
        if not needed.size:
            needed = columns[~is_reference(self.design)[columns]]
        return all(self.design.columns[column] in names for column in needed)

    def named(self, names: Iterable[str]) -> list[str]:
        """Replace the names of a term's columns by the term's name, for use in a sentence.

        Single levels of a factor keep their names, as does whatever is not a column.
        """
        names = list(names)
        given = set(names)
        term_of = dict(zip(self.design.columns, self.design.term_of_column.tolist(), strict=True))
        texts = {}
        for term in {term_of[name] for name in names if name in term_of}:
            if self.is_covered(term, given):
                texts[term] = self.design.terms[term]
            elif self.bases(term):
                texts[term] = f"part of {self.design.terms[term]}"
        return list(dict.fromkeys(texts.get(term_of.get(name, -1), name) for name in names))

    def rows_with(self, column: int) -> Bools | None:
        """Mark the rows in which a column is 1, if it is 0 in all the others."""
        values = self.values(column)
        return values == 1.0 if np.isin(values, (0.0, 1.0)).all() else None

    def levels(self, term: int) -> list[Level] | None:
        """Return a factor's levels; None for any other term, and for other contrasts."""
        columns = self.columns(term)
        specs = [self.spec(column) for column in columns]
        picked = [level_picked(spec[0][1]) if len(spec) == 1 else None for spec in specs]
        if None in picked:
            return None
        names = self.level_names(specs[0][0][0])
        column_of = dict(zip(picked, columns.tolist(), strict=True))
        x = self.design.take(columns) > 0
        rows: dict[Any, Any] = dict(zip(picked, x.T, strict=True))
        if len(uncoded := set(range(len(names))) - set(rows)) == 1:
            rows[uncoded.pop()] = ~x.any(axis=1)
        return [Level(name, column_of.get(k), rows.get(k)) for k, name in enumerate(names)]
