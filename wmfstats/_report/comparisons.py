"""The lines of a table for a variable whose effect is no single coefficient.

A curve is compared between two values, and a variable that interacts is compared in each subgroup.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from wmfstats._common import Bools
from wmfstats._design.formula.terms import Factor
from wmfstats._effects.contrasts import Change, combinations, differences
from wmfstats._effects.frame import read_ends
from wmfstats._effects.hypotheses import is_straight
from wmfstats._effects.rows import Point, Rows
from wmfstats._effects.support import Support
from wmfstats._effects.values import Variable, date_text
from wmfstats._effects.variables import Variables
from wmfstats._report.labels import Names
from wmfstats._report.ratios import has_ratio
from wmfstats._report.steps import Step, Steps
from wmfstats.errors import DataError, OptionError

MOST_POOLED_NAMES = 3  # a pooled reference with more levels gives only their number
MOST_LINES = 100  # a variable that needs more lines is shown by its coefficients

WITH_OFFSET = " (with its offset)"  # after the name of a variable that is in the offset too

# By the value at which a subgroup is held: all the values that it pools.
Pools = dict[Any, list[Any]]
Held = dict[Variable, Pools]


class Line(NamedTuple):
    """One row of a table: a level or column of a term, or a variable's change in one subgroup."""

    label: str  # "" if it is the whole term
    column: int | None  # design column, or line number in a comparison; None for a reference
    rows: Bools | None  # marks the data's rows that have this level, subgroup or 0/1 variable
    change: Change | None = None
    against: str = ""  # the reference of a level's change
    is_estimable: bool = True  # False if the subgroup lacks the level or its reference


@dataclass(frozen=True, eq=False)
class Comparison:
    """A variable's effect, as contrasts between its values within each subgroup."""

    variable: Variable
    terms: list[int]  # indices of all the terms that contain the variable
    own_terms: list[int]  # the terms that contain no other variable
    text: str  # what the lines share, such as "61 vs 25" or "per 10"
    lines: list[Line]
    is_curve: bool
    is_usual: bool  # the caller did not choose the values
    n_splits: int  # how many separate sets of interacting variables define its subgroups

    @property
    def shown_terms(self) -> list[int]:
        """The terms that this comparison replaces in the table."""
        return self.own_terms or self.terms


def pooled_label(levels: Sequence[str]) -> str:
    """Name a set of pooled levels: by listing them, or by counting them if they are many."""
    return ", ".join(levels) if len(levels) <= MOST_POOLED_NAMES else f"{len(levels)} other levels"


def value_texts(values: Sequence[Any]) -> dict[Any, str]:
    """Write each number to at least two significant digits, and to three digits of their range.

    Levels stay as they are.
    """
    if not all(isinstance(value, float) for value in values):
        return {value: date_text(value) for value in values}

    def decimals(size: float, digits: int) -> int:
        return digits - 1 - math.floor(math.log10(abs(size))) if size else 0

    gaps = np.diff(np.unique(values))
    shared = max([decimals(float(gaps.sum()), 3), *(decimals(gap, 1) for gap in gaps), 0])
    return {
        value: f"{round(value, max(shared, decimals(value, 2))) + 0.0:.12g}" for value in values
    }


def _joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def _has_any(rows: Bools | None) -> bool:
    return rows is None or bool(rows.any())


class _Subgroup(NamedTuple):
    at: Point
    label: str
    members: dict[Factor, list[Any]]  # its levels of each discrete variable
    members_label: str


class Comparisons:
    """Decides which variables of a model need a comparison, and builds each one."""

    def __init__(self, names: Names, steps: Steps, columns: Sequence[int], is_ratio: bool) -> None:
        design = names.design
        self._is_ratio = is_ratio
        self._names = names
        self._steps = steps
        self._rows = Rows(design, [design.columns[j] for j in columns])
        self._support = Support(self._rows)
        self.variables = Variables(design, self._rows.columns)
        self._columns: dict[int, list[int]] = {}
        self.keys: dict[int, dict[Factor, None]] = {}  # each term's variables, in order
        for column in columns:
            term = int(design.term_of_column[column])
            self._columns.setdefault(term, []).append(column)
            for factor, _ in names.terms.spec(column):
                self.keys.setdefault(term, {}).update(dict.fromkeys(self.variables.keys_of(factor)))

    def of(self, key: Factor) -> Comparison | None:
        """Return a variable's comparison; None if its coefficients suffice, or none can be made."""
        terms = [term for term, keys in self.keys.items() if key in keys]
        columns = [column for term in terms for column in self._columns[term]]
        is_asked = str(key) in self._steps.pairs
        is_alone = len(terms) == 1 and len(self.keys[terms[0]]) == 1
        is_bare = is_alone and self._names.terms.spec(columns[0])[0][0] == key
        variables = self.variables
        # An absorbed variable has no effect to show, unless two of its values can share a stratum.
        if variables.is_absorbed(key) and not variables.is_in_strata(key):
            return None
        # A plain coefficient suffices, unless it lacks the offset's part or is no ratio of levels.
        if is_bare and not (is_asked or variables.is_in_offset(key) or self._lacks_ratios(columns)):
            return None
        try:
            variable: Variable | None = variables[key]
            if variables.is_in_strata(key) and not is_asked:
                variable = variables.within_a_stratum(variables[key])
            if variable and (is_asked or self._is_needed(variable, columns, is_alone)):
                return self._comparison(variable, terms)
        except (OptionError, DataError):  # its values are unknown, or a term cannot be recomputed
            if is_asked:
                raise
        return None

    def _lacks_ratios(self, columns: list[int]) -> bool:
        """Whether a lone factor's coefficients would pass for ratios of levels, and are not."""
        terms = self._names.terms
        if not self._is_ratio or isinstance(terms.spec(columns[0])[0][1], int):
            return False
        return not has_ratio(terms, np.array(columns), np.array(columns)).all()

    def _is_needed(self, variable: Variable, columns: list[int], is_alone: bool) -> bool:
        if self._steps.names_a_term_of(columns, variable.name):
            return False
        if not is_alone or self.variables.is_in_offset(variable.key) or self._lacks_ratios(columns):
            return True
        terms = self._names.terms
        if terms.bases(int(terms.design.term_of_column[columns[0]])):
            return True
        if variable.levels is not None or terms.rows_with(columns[0]) is not None:
            return False
        return self._steps.is_automatic and not is_straight(self.variables, variable)

    def _ends(self, variable: Variable) -> tuple[Any, list[Any], Step | None]:
        """Return the reference value, the values compared with it, and a linear effect's step."""
        if variable.name in self._steps.pairs:
            return *read_ends(variable, self._steps.pairs[variable.name]), None
        start, ends = variable.ends()
        if variable.observed is None or variable.is_binary:
            return start, ends, None
        if variable.is_coded or not is_straight(self.variables, variable):
            return start, ends, None
        step = self._steps.of_variable(variable.name, variable.observed)
        return start, [start + step.size], step

    def _splits(self, variable: Variable, terms: list[int]) -> list[list[Variable]]:
        """Return the other variables of each interaction that no larger one contains."""
        others = [[key for key in self.keys[term] if key != variable.key] for term in terms]
        sets = {frozenset(keys): keys for keys in others}
        largest = [keys for own, keys in sets.items() if not any(own < other for other in sets)]
        return [[self.variables[key] for key in keys] for keys in largest]

    def _pools(self, partner: Variable, variable: Variable, values: list[Any]) -> Pools:
        """Pool the partner's levels in which the model gives the variable the same effect."""
        if partner.levels is None:
            return {value: [value] for value in partner.subgroups()}
        points = [{partner.key: own, variable.key: at} for own in partner.levels for at in values]
        x = self._rows.at(points, variable.key, may_change=True).reshape(len(partner.levels), -1)
        alike: dict[tuple[Any, ...], list[Any]] = {}
        for level, columns in zip(partner.levels, x.tolist(), strict=True):
            # An empty cell has no coefficient either, which must not pass for the same effect.
            cells = [
                {partner.key: level, variable.key: at} for at in values if variable.is_discrete
            ]
            is_seen = all(_has_any(self.variables.rows_at(cell)) for cell in cells)
            ends = [{partner.key: level, variable.key: at} for at in values]
            is_seen &= self._support.is_estimable(ends, [variable.key])
            alike.setdefault((is_seen, *columns), []).append(level)
        return {levels[0]: levels for levels in alike.values()}

    def _comparison(self, variable: Variable, terms: list[int]) -> Comparison | None:
        start, ends, step = self._ends(variable)
        splits = [
            {own: self._pools(own, variable, [start, *ends]) for own in others}
            for others in self._splits(variable, terms)
        ]
        n_subgroups = sum(math.prod(map(len, held.values())) for held in splits)
        if n_subgroups > MOST_LINES:
            return None
        text = ""
        if variable.levels is None:
            texts = value_texts([start, *ends])
            labels = {end: f"{texts[end]} vs {texts[start]}" for end in ends}
            if len(ends) == 1:  # then the heading names it
                text = labels[ends[0]] if step is None else step.label
                labels = {ends[0]: ""}
            by_split = [self._amount_lines(variable, start, labels, held) for held in splits]
        else:
            by_split = [self._level_lines(variable, start, ends, held) for held in splits]
        lines = list(chain(*by_split))
        if len(lines) > max(MOST_LINES, len(variable.levels or ())):
            return None
        lines = [line._replace(column=k) if line.change else line for k, line in enumerate(lines)]
        for k, line in enumerate(lines):
            # Raise now if the contrast cannot be computed, before any model is used.
            if line.change:
                self._rows.at(line.change.points(), variable.key)
                self._rows.check_share_strata(line.change.points(), variable.key)
                if not self._support.is_estimable(line.change.points(), [variable.key]):
                    lines[k] = line._replace(is_estimable=False)
        is_curve = variable.levels is None and not is_straight(self.variables, variable)
        is_usual = variable.name not in self._steps.pairs
        own_terms = [term for term in terms if len(self.keys[term]) == 1]
        return Comparison(variable, terms, own_terms, text, lines, is_curve, is_usual, len(splits))

    def _subgroups(self, held: Held) -> Iterator[_Subgroup]:
        texts = {}
        for own, pools in held.items():
            written = value_texts([value for pool in pools.values() for value in pool])
            for value, pool in pools.items():
                listed = pooled_label([written[member] for member in pool])
                texts[own.key, value] = f"{self._names.factor(own.key)} = {listed}"
        for at in combinations({own: list(pools) for own, pools in held.items()}):
            members = {own.key: held[own][at[own.key]] for own in held if own.is_discrete}
            labels = {key: texts[key, value] for key, value in at.items()}
            yield _Subgroup(
                at, _joined(*labels.values()), members, _joined(*(labels[key] for key in members))
            )

    def _rows_in(self, members: dict[Factor, list[Any]]) -> Bools | None:
        """Mark the rows that have one of each variable's listed values, if that is known."""
        marked = np.ones(self._names.design.y.size, bool)
        for key, values in members.items():
            if self.variables[key].by_row is None:
                return None
            marked &= np.any(np.array([self.variables.rows_at({key: v}) for v in values]), axis=0)
        return marked

    def _amount_lines(
        self, variable: Variable, start: float, ends: dict[float, str], held: Held
    ) -> Iterator[Line]:
        for subgroup in self._subgroups(held):
            rows = self._rows_in(subgroup.members) if subgroup.members else None
            for end, text in ends.items():
                change = Change(variable, start, end, subgroup.at)
                label = _joined(text, subgroup.label)
                yield Line(label, None, rows, change, is_estimable=_has_any(rows))

    def _level_lines(
        self, variable: Variable, start: Any, ends: list[Any], held: Held
    ) -> Iterator[Line]:
        """Yield a factor's lines in each subgroup: the reference, and then each other level.

        Levels that the model does not distinguish from the reference are pooled with it.
        """
        key = variable.key
        subgroups = list(self._subgroups(held))
        levels = [start, *ends]
        points = [{**subgroup.at, key: level} for subgroup in subgroups for level in levels]
        x = self._rows.at(points, key).reshape(len(subgroups), len(levels), -1)
        is_apart = np.count_nonzero(differences(x, x[:, :1]), axis=(0, 2)) > 0
        pooled = [level for k, level in enumerate(levels) if not is_apart[k]]
        against = pooled_label([self._names.level(key, level) for level in pooled])
        referenced = []
        for subgroup in subgroups:
            reference = self._rows_in(subgroup.members | {key: pooled})
            if subgroup.members not in referenced:
                referenced.append(subgroup.members)
                yield Line(_joined(against, subgroup.members_label), None, reference)
            for end in (level for level in ends if level not in pooled):
                rows = self._rows_in(subgroup.members | {key: [end]})
                label = _joined(self._names.level(key, end), subgroup.label)
                change = Change(variable, start, end, subgroup.at)
                is_estimable = _has_any(reference) and _has_any(rows)
                yield Line(label, None, rows, change, against, is_estimable)
