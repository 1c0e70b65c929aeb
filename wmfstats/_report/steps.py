"""The increment of a numeric column for which its effect is reported, as `per=` asks."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from wmfstats._common import Floats, brief, check_choice, did_you_mean, listing
from wmfstats._design import Design
from wmfstats._design.formula.terms import columns_behind
from wmfstats._design.subjects import Subjects
from wmfstats._report.terms import Terms
from wmfstats.errors import OptionError

RULES = ("auto", "unit", "sd", "iqr")
COMFORTABLE_SPREAD = (0.1, 100.0)  # a column with such an SD is reported for each unit


class Step(NamedTuple):
    """An increment of a numeric column, and its text in a label such as "per 10"."""

    size: float = 1.0
    text: str = ""

    @property
    def label(self) -> str:
        return f"per {self.text}" if self.text else ""


def _check_names(names: Iterable[object], design: Design) -> None:
    factors = {factor for spec in design.encoder.specs.values() for factor, _ in spec}
    variables = (name for factor in factors for name in columns_behind(factor))
    known = {
        *design.terms,
        *design.columns,
        *design.history.set_aside,
        *map(str, factors),
        *variables,
    }
    for name in names:
        if name not in known:
            raise OptionError(
                f"per names {name!r}, which is no term, column or variable of this result."
                f"{did_you_mean(name, known)} Correct it, or leave it out."
            )


def _check_rule(how: Any) -> None:
    if isinstance(how, str):
        check_choice("per", how, RULES)
    elif isinstance(how, bool) or not (isinstance(how, Real) and math.isfinite(how) and how != 0):
        raise OptionError(
            f"per={brief(how)} is not valid. Give a number, 'sd' or 'iqr'; or two values for a "
            "variable, as in {'age': (40, 70)}."
        )


def _of_size(size: float) -> Step:
    return Step(size, f"{size:g}")


def readable_size(values: Floats) -> float:
    """Return the automatic step of a table: one unit, unless its effect would be hard to read."""
    spread = float(values.std(ddof=1))
    if not spread or COMFORTABLE_SPREAD[0] <= spread < COMFORTABLE_SPREAD[1]:
        return 1.0
    return 10.0 ** math.floor(math.log10(spread))


def comparable_size(values: Floats) -> float:
    """Return a plot's automatic step: the table's, or if larger the power of ten in (SD/5, 2 SD].

    A plot's effects share an axis, on which the effect of a small step would look like none.
    """
    spread = float(values.std(ddof=1))
    near_spread = 10.0 ** math.floor(math.log10(2.0 * spread)) if spread else 1.0
    return max(near_spread, readable_size(values))


class Steps:
    """Reads `per=`, and gives each column's step. `automatic_size` is the rule for "auto"."""

    def __init__(
        self, terms: Terms, per: Any, automatic_size: Callable[[Floats], float] = readable_size
    ) -> None:
        self._terms = terms
        self._automatic_size = automatic_size
        self._subjects = Subjects(terms.design)
        given = per if isinstance(per, Mapping) else {}
        self.pairs = {name: how for name, how in given.items() if isinstance(how, tuple | list)}
        self._by_name = {name: how for name, how in given.items() if name not in self.pairs}
        self._usual = "auto" if isinstance(per, Mapping) else per
        _check_names(given, terms.design)
        for how in (self._usual, *self._by_name.values()):
            _check_rule(how)

    def _step(self, values: Floats, how: Any) -> Step:
        """Return the step that `how` asks for in this column."""
        if not isinstance(how, str):
            return _of_size(float(how))
        if how == "iqr" and (width := float(np.ptp(np.quantile(values, [0.25, 0.75])))):
            return Step(width, f"IQR ({width:.3g})")
        if how in ("sd", "iqr"):  # a column that is mostly one value has no IQR
            spread = float(values.std(ddof=1))
            return Step(spread, f"SD ({spread:.3g})")
        if how == "auto" and (size := self._automatic_size(values)) != 1.0:
            return _of_size(size)
        return Step()

    @property
    def is_automatic(self) -> bool:
        """Whether `per=` left the default rule at "auto"."""
        return bool(self._usual == "auto")

    def names_a_term_of(self, columns: Iterable[int], variable: str = "") -> bool:
        """Whether `per=` names one of these columns, its term, or a function of `variable` in it.

        The name of `variable` itself does not count.
        """
        design = self._terms.design
        names = set()
        for column in columns:
            names.add(design.columns[column])
            if amounts := self._amounts(column):
                names.add(design.terms[design.term_of_column[column]])
                names.update(name for name in amounts if variable in self._behind(column, name))
        return bool(self._by_name.keys() & names - {variable})

    def _behind(self, column: int, name: str) -> list[str]:
        """Name the data's columns in one of a column's factors."""
        factors = (factor for factor, _ in self._terms.spec(column) if str(factor) == name)
        return [behind for factor in factors for behind in columns_behind(factor)]

    def of_variable(self, name: str, values: Floats) -> Step:
        """Return the step of a variable, which need not have a column of its own."""
        columns = self._terms.design.columns
        if name in columns:
            return self.of(columns.index(name))
        return self._step(values, self._by_name.get(name, self._usual))

    def _values(self, column: int) -> Floats:
        """Return a column's values, counting a subject's once however its follow-up is split."""
        values = self._terms.values(column)
        return values[self._subjects.once_each(values)]

    def _amounts(self, column: int) -> list[str]:
        """Name the factors to which the column is proportional."""
        bases = self._terms.bases(self._terms.design.term_of_column[column])
        spec = () if bases else self._terms.spec(column)
        return [str(factor) for factor, pick in spec if isinstance(pick, int)]

    def _of_amount(self, name: str) -> Step | None:
        """Return a factor's own step; None if that needs a spread, and it has no column."""
        columns = self._terms.design.columns
        if name in columns:
            return self.of(columns.index(name))
        how = self._by_name.get(name, "unit")
        if isinstance(how, str):
            return None if how in ("sd", "iqr") else Step()
        return _of_size(float(how))

    def _of_product(self, amounts: list[str]) -> Step:
        steps = [self._of_amount(name) or Step() for name in amounts]
        return Step(
            math.prod(step.size for step in steps),
            " × ".join(step.text for step in steps if step.text),
        )

    def of(self, column: int) -> Step:
        """Return the step for which a design column's effect is reported."""
        design = self._terms.design
        name = design.columns[column]
        term = design.terms[design.term_of_column[column]]
        amounts = self._amounts(column)
        n_parts = len(self._terms.spec(column))
        for key in [name, term] if amounts else [name]:
            if key in self._by_name:
                return self._step(self._values(column), self._by_name[key])
        # An interaction takes the steps of its parts, so that its effect adds to theirs.
        if n_parts > 1 and (len(amounts) < n_parts or self._by_name.keys() & amounts):
            return self._of_product(amounts)
        if amounts and self._terms.rows_with(column) is None:
            return self._step(self._values(column), self._usual)
        return Step()

    def _is_missed(self, key: str, column: int) -> bool:
        """Whether the column depends on what `key` names, and yet cannot take its step."""
        design = self._terms.design
        amounts = self._amounts(column)
        if key == design.columns[column]:
            return False
        if key == design.terms[design.term_of_column[column]]:
            return not amounts
        if key in amounts:
            return self._of_amount(key) is None
        factors = [factor for factor, _ in self._terms.spec(column)]
        return any(key in (str(factor), *columns_behind(factor)) for factor in factors)

    def cautions(self, columns: Iterable[int]) -> list[str]:
        """Say where a step that was asked for by name does not apply to these columns."""
        design = self._terms.design
        columns = list(columns)
        found = []
        for key in self._by_name:
            missed = [column for column in columns if self._is_missed(key, column)]
            if missed:
                terms = [design.terms[term] for term in np.unique(design.term_of_column[missed])]
                found.append(
                    f"per= cannot apply its step for {key} to {listing(terms)}, whose effect is "
                    f"not the same for every step of {key}. Give two values, as in "
                    f"{{{key!r}: (1, 2)}}, or name a numeric term for a step on its own scale."
                )
        return found
