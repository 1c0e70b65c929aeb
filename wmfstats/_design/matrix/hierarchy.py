"""Which columns an interaction needs beside it."""

from __future__ import annotations

import itertools
from collections.abc import Collection

from wmfstats._design.formula.terms import Factor
from wmfstats._design.matrix.assemble import ColumnPlan
from wmfstats._design.matrix.encoder import Part

_Parts = frozenset[tuple[Factor, int | bytes]]  # a column's spec, in a form that can be compared


def part_key(part: Part) -> tuple[Factor, int | bytes]:
    """A part that can go in a set, which its array of contrasts cannot."""
    factor, pick = part
    return factor, pick if isinstance(pick, int) else pick.tobytes()


def find_parents(
    plan: ColumnPlan, staying: Collection[str], whole_terms: bool
) -> dict[str, list[str]]:
    """For each column of an interaction, the columns of the formula's terms within it.

    `g[T.b]:x` needs `g[T.b]` and `x`. If a smaller term has no such column, or if terms are
    selected whole, all of its columns are needed.
    """
    if all(len(term) < 2 for term in plan.terms):
        return {}
    parts_by_term = _parts_by_term(plan)
    parents = {}
    for term, columns in parts_by_term.items():
        inner = [parts_by_term[smaller] for smaller in _terms_within(term, parts_by_term)]
        for name, parts in columns.items():
            needed: list[str] = []
            for smaller_term in inner:
                needed += _needed_from(smaller_term, parts, whole_terms)
            needed = [other for other in needed if other in staying]
            if needed and name in staying:
                parents[name] = sorted(needed)
    return parents


def _parts_by_term(plan: ColumnPlan) -> dict[frozenset[Factor], dict[str, _Parts]]:
    """For each term, the parts that each of its columns multiplies."""
    parts_by_term: dict[frozenset[Factor], dict[str, _Parts]] = {}
    for name, position in zip(plan.columns, plan.term_of_column, strict=True):
        spec = plan.specs.get(name, ((name, 0),))
        columns = parts_by_term.setdefault(frozenset(plan.terms[position]), {})
        columns[name] = frozenset(map(part_key, spec))
    return parts_by_term


def _needed_from(smaller_term: dict[str, _Parts], parts: _Parts, whole_terms: bool) -> list[str]:
    """The columns of a smaller term that are parents of the column with these parts."""
    if whole_terms:
        return list(smaller_term)
    matching = [name for name, theirs in smaller_term.items() if theirs <= parts]
    return matching or list(smaller_term)


def _terms_within(
    term: frozenset[Factor], terms: Collection[frozenset[Factor]]
) -> list[frozenset[Factor]]:
    """Those of `terms`, but for the intercept, whose factors are a proper subset of the term's."""
    if 2 ** len(term) > len(terms):  # search whichever is fewer, the terms or the subsets
        return [other for other in terms if other and other < term]
    subsets = (s for size in range(1, len(term)) for s in itertools.combinations(term, size))
    return [other for other in map(frozenset, subsets) if other in terms]
