"""The algebra of terms: sums, interactions, nesting and powers."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from math import comb

from wmfstats._common import check_memory
from wmfstats._design.expression import Expression
from wmfstats.errors import FormulaError

Factor = str | Expression  # a string is the name of a column
Term = tuple[Factor, ...]

_BYTES_PER_TERM = 400  # its names and records, which outweigh the numbers when rows are few


def term_label(term: Term) -> str:
    return ":".join(map(str, term))


def identity(term: Term) -> object:
    """What makes a:b and b:a one term."""
    return term[0] if len(term) == 1 else frozenset(term)


def columns_behind(factor: Factor) -> tuple[str, ...]:
    return (factor,) if isinstance(factor, str) else factor.columns


@dataclass
class TermSet:
    """Distinct terms in the order written, and what was said about the intercept."""

    terms: dict[object, Term] = field(default_factory=dict)
    intercept: bool | None = None

    @classmethod
    def of(cls, terms: Iterable[Term]) -> TermSet:
        found: dict[object, Term] = {}
        for term in terms:
            found.setdefault(identity(term), term)
        return cls(found)

    def factors(self) -> Term:
        return tuple(dict.fromkeys(factor for term in self.terms.values() for factor in term))

    def add(self, other: TermSet) -> TermSet:
        for key, term in other.terms.items():
            self.terms.setdefault(key, term)
        if other.intercept is not None:
            self.intercept = other.intercept
        return self

    def remove(self, other: TermSet) -> TermSet:
        for key in other.terms:
            self.terms.pop(key, None)
        if other.intercept is not None:
            self.intercept = not other.intercept
        return self


def interact(left: TermSet, right: TermSet, n_rows: int) -> TermSet:
    _refuse_intercept(left, right)
    _check_size(len(left.terms) * len(right.terms), left.factors() + right.factors(), n_rows)
    return _products(left.terms.values(), right)


def nest(outer: TermSet, inner: TermSet, n_rows: int) -> TermSet:
    """R's `inner %in% outer`: each inner term with all the outer factors."""
    _refuse_intercept(outer)
    return interact(TermSet.of([outer.factors()] if outer.terms else []), inner, n_rows)


def power(base: TermSet, degree: int, n_rows: int) -> TermSet:
    _refuse_intercept(base)
    degree = min(degree, len(base.terms))
    # Past degree 60 the count is over any limit, and would soon overflow a float.
    count = sum(comb(len(base.terms), k) for k in range(1, min(degree, 60) + 1))
    _check_size(count, base.factors(), n_rows)
    result = TermSet().add(base)
    newest = list(base.terms.values())
    for _ in range(degree - 1):
        products = _products(newest, base)
        newest = [term for key, term in products.terms.items() if key not in result.terms]
        result.add(products)
    return result


def _products(left: Iterable[Term], right: TermSet) -> TermSet:
    return TermSet.of(tuple(dict.fromkeys(a + b)) for a in left for b in right.terms.values())


def _refuse_intercept(*operands: TermSet) -> None:
    if any(operand.intercept is not None for operand in operands):
        raise FormulaError(
            "0 and 1 stand for the intercept, so they can only be added or subtracted. "
            "For arithmetic on a column, write I(...), as in I(1 / x)."
        )


def _check_size(count: int, factors: Term, n_rows: int) -> None:
    count = min(count, 2 ** min(len(set(factors)), 200))
    check_memory(
        count * (8.0 * n_rows + _BYTES_PER_TERM),
        f"The formula expands to {count:,} terms on {n_rows:,} rows, which",
        "Write fewer interactions",
    )
