"""Which columns an interaction needs beside it."""

from __future__ import annotations

import itertools
from collections.abc import Collection
from typing import Any

from wmfstats._design.formula.terms import Factor
from wmfstats._design.matrix.assemble import ColumnPlan
from wmfstats._design.matrix.encoder import Part


def _key(part: Part) -> tuple[Factor, int | bytes]:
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
    parts_by_term: dict[frozenset[Factor], dict[str, frozenset[Any]]] = {}
    for name, position in zip(plan.columns, plan.term_of_column, strict=True):
        parts = frozenset(map(_key, plan.specs.get(name, ((name, 0),))))
        parts_by_term.setdefault(frozenset(plan.terms[position]), {})[name] = parts
    parents = {}
    for term, columns in parts_by_term.items():
        inner = [parts_by_term[smaller] for smaller in _terms_within(term, parts_by_term)]
        for name, parts in columns.items():
            needed: list[str] = []
            for others in inner:
                matching = [other for other, theirs in others.items() if theirs <= parts]
                needed += others if whole_terms or not matching else matching
            if name in staying and (needed := [other for other in needed if other in staying]):
                parents[name] = sorted(needed)
    return parents


def _terms_within(
    term: frozenset[Factor], terms: Collection[frozenset[Factor]]
) -> list[frozenset[Factor]]:
    if 2 ** len(term) > len(terms):
        return [other for other in terms if other and other < term]
    subsets = (s for size in range(1, len(term)) for s in itertools.combinations(term, size))
    return [other for other in map(frozenset, subsets) if other in terms]
