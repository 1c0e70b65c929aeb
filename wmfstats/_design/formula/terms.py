"""A term is a product of factors, and a factor is a column or an expression."""

from __future__ import annotations

from collections.abc import Container

from wmfstats._design.formula.expression import Expression

Factor = str | Expression  # a string is the name of a column
Term = tuple[Factor, ...]


def term_label(term: Term) -> str:
    return ":".join(map(str, term))


def identity(term: Term) -> object:
    """Return a hashable key that ignores the order of the factors, so a:b and b:a are equal."""
    return term[0] if len(term) == 1 else frozenset(term)


def factors_of(term_identity: object) -> frozenset[object]:
    """Return the factors of a term, given its `identity`."""
    return term_identity if isinstance(term_identity, frozenset) else frozenset([term_identity])


def columns_behind(factor: Factor) -> tuple[str, ...]:
    """Return the names of the data's columns that a factor is computed from."""
    return (factor,) if isinstance(factor, str) else factor.columns


def filled_behind(factor: Factor, filled: Container[str]) -> list[str]:
    """Return the factor's columns among `filled` whose imputed values it reads.

    `x.isna()` reads the gaps themselves, and so has none.
    """
    as_given = factor.reads_gaps_of if isinstance(factor, Expression) else ()
    return [name for name in columns_behind(factor) if name in filled and name not in as_given]
