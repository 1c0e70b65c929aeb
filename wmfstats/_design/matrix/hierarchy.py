"""Which columns an interaction or a power needs beside it."""

from __future__ import annotations

import itertools
from collections.abc import Collection

from wmfstats._design.formula.powers import lower_powers
from wmfstats._design.formula.terms import Factor
from wmfstats._design.matrix.assemble import ColumnPlan
from wmfstats._design.matrix.encoder import Part

_Parts = frozenset[tuple[Factor, int | bytes]]  # a column's spec, in a form that can be compared


def part_key(part: Part) -> tuple[Factor, int | bytes]:
    """Return a hashable form of a column's part, whose array of contrasts is not hashable."""
    factor, pick = part
    return factor, pick if isinstance(pick, int) else pick.tobytes()


def find_parents(
    plan: ColumnPlan, staying: Collection[str], whole_terms: bool
) -> dict[str, list[str]]:
    """For each column of an interaction, the columns of the formula's terms within it.

    `g[T.b]:x` needs `g[T.b]` and `x`. If a smaller term has no such column, or if terms are
    selected whole, all of its columns are needed. A power counts as an interaction of a variable
    with itself, so `I(x**2)` needs `x`, and `I(x**2):z` needs `x:z` too.
    """
    has_expressions = bool(plan.specs)  # plain numeric columns have no spec
    lower = lower_powers({f for term in plan.terms for f in term}) if has_expressions else {}
    if not lower and all(len(term) < 2 for term in plan.terms):
        return {}
    parts_by_term = _parts_by_term(plan)
    parents = {}
    for term, columns in parts_by_term.items():
        lesser = {other for factor in term for other in lower.get(factor, ())}
        within = _terms_within(term, parts_by_term)
        if lesser:
            within = [other for other in parts_by_term if _is_below(other, term, lower)]
        inner = [parts_by_term[smaller] for smaller in within]
        lesser_parts = {(factor, 0) for factor in lesser}
        for name, parts in columns.items():
            needed: list[str] = []
            for smaller_term in inner:
                needed += _needed_from(smaller_term, parts | lesser_parts, whole_terms)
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


def _is_below(
    other: frozenset[Factor], term: frozenset[Factor], lower: dict[Factor, list[Factor]]
) -> bool:
    """Whether leaving out some of a term's factors, or lowering their powers, gives `other`."""
    if not other or other == term or len(other) > len(term):
        return False
    choices = [[None, factor, *lower.get(factor, ())] for factor in term]
    if not other <= {factor for choice in choices for factor in choice}:
        return False
    return any(other == set(picked) - {None} for picked in itertools.product(*choices))


def _terms_within(
    term: frozenset[Factor], terms: Collection[frozenset[Factor]]
) -> list[frozenset[Factor]]:
    """Those of `terms`, but for the intercept, whose factors are a proper subset of the term's."""
    if 2 ** len(term) > len(terms):  # search whichever is fewer, the terms or the subsets
        return [other for other in terms if other and other < term]
    subsets = (s for size in range(1, len(term)) for s in itertools.combinations(term, size))
    return [other for other in map(frozenset, subsets) if other in terms]
