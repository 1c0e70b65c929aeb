"""Expand terms into named columns, with patsy's rules for coding factors."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from math import prod
from types import SimpleNamespace
from typing import Any

import numpy as np
from patsy import PatsyError, Sum, Treatment
from patsy.contrasts import code_contrast_matrix
from patsy.redundancy import pick_contrasts_for_term

from wmfstats._common import check_memory, listing
from wmfstats._design.formula.terms import Factor, Term
from wmfstats._design.matrix.encoder import ColumnSpec, Part
from wmfstats._labels import Labels, Values
from wmfstats.errors import FormulaError

Coding = dict[Factor, bool]  # the factors of one block of columns: has it a column for every level?


def expand_terms(
    terms: list[Term],
    values: Mapping[Factor, Values],
    *,
    n_rows: int,
    has_intercept: bool,
    whole_terms: bool,
    with_references: bool = False,
    is_sparse: bool = False,
) -> dict[Term, list[tuple[str, ColumnSpec]]]:
    """The columns of each term that is more than one numeric column of the data.

    `values` need not hold plain numeric columns. With `with_references`, the reference level of
    a factor with three levels or more gets a column too.
    """
    expanded = [term for term in terms if len(term) > 1 or not _is_numeric_column(term[0], values)]
    codings = _choose_codings(expanded, terms, values, has_intercept)
    n_columns = 0 if is_sparse else len(terms) - len(expanded) + has_intercept
    n_columns += sum(_width(term, c, values) for term in expanded for c in codings[term])
    most_levels = max((len(v.levels) for v in values.values() if isinstance(v, Labels)), default=0)
    check_memory(
        8.0 * (n_rows * n_columns + most_levels**2),
        f"The design has {n_rows:,} rows and {n_columns:,} columns, which",
        "Use fewer terms or fewer levels",
    )
    return {
        term: [
            column
            for coding in codings[term]
            for column in _block(
                term, coding, values, whole_terms and len(term) > 1, with_references
            )
        ]
        for term in expanded
    }


def _is_numeric_column(factor: Factor, values: Mapping[Factor, Values]) -> bool:
    return isinstance(factor, str) and not isinstance(values.get(factor), Labels)


def _choose_codings(
    terms: list[Term], every_term: list[Term], values: Mapping[Factor, Values], has_intercept: bool
) -> dict[Term, list[Coding]]:
    """Terms with the same numeric factors share a span, which the lowest degrees fill first."""
    spanned: dict[frozenset[Factor], set[Any]] = {}
    codings: dict[Term, list[Coding]] = {}
    categorical = {factor for factor, found in values.items() if isinstance(found, Labels)}
    numeric_terms = {
        frozenset(term) for term in every_term if categorical and categorical.isdisjoint(term)
    }
    if has_intercept:
        numeric_terms.add(frozenset())
    for term in sorted(terms, key=len):
        if categorical.isdisjoint(term):
            codings[term] = [{}]
            continue
        numeric = frozenset(term) - categorical
        if numeric not in spanned:
            spanned[numeric] = set()
            if numeric in numeric_terms:
                _pick((), numeric, spanned[numeric])
        codings[term] = _pick(term, numeric, spanned[numeric])
    return codings


def _pick(term: Term, numeric: frozenset[Factor], spanned: set[Any]) -> list[Coding]:
    return pick_contrasts_for_term(SimpleNamespace(factors=term), numeric, spanned)


def _width(term: Term, coding: Coding, values: Mapping[Factor, Values]) -> int:
    widths = []
    for factor in term:
        found = values.get(factor)
        if isinstance(found, Labels):
            widths.append(len(found.levels) - (not coding[factor]) if factor in coding else 1)
        elif found is not None and found.ndim == 2:
            widths.append(found.shape[1])
    return prod(widths)


def basis_names(factor: Factor, width: int) -> list[str]:
    """Name the columns of a factor whose value is a matrix, such as a spline."""
    return [f"{factor}[{j}]" for j in range(width)]


def _block(
    term: Term,
    coding: Coding,
    values: Mapping[Factor, Values],
    sum_to_zero: bool,
    with_references: bool,
) -> list[tuple[str, ColumnSpec]]:
    choices: list[list[tuple[str, Part]]] = []
    for factor in term:
        found = values.get(factor)
        if isinstance(found, Labels):
            if factor in coding:
                contrasts = _contrasts(factor, found, coding[factor], sum_to_zero)
                choices.append(_reference(factor, found, contrasts) * with_references + contrasts)
        elif found is not None and found.ndim == 2:
            names = basis_names(factor, found.shape[1])
            choices.append([(name, (factor, j)) for j, name in enumerate(names)])
        else:
            choices.append([(str(factor), (factor, 0))])
    # As in R and patsy, the first factor varies fastest.
    products = (reverse[::-1] for reverse in itertools.product(*reversed(choices)))
    return [(":".join(n for n, _ in parts), tuple(p for _, p in parts)) for parts in products]


def _contrasts(
    factor: Factor, labels: Labels, every_level: bool, sum_to_zero: bool
) -> list[tuple[str, Part]]:
    if len(labels.levels) == 1 and not every_level:
        return []
    contrast = Sum if sum_to_zero and not every_level else labels.contrast
    try:
        coded = code_contrast_matrix(every_level, list(labels.levels), contrast, default=Treatment)
        if len(coded.matrix) != len(labels.levels):
            raise ValueError("the matrix needs one row for each level")
    except (PatsyError, ValueError, TypeError, AttributeError, IndexError) as error:
        raise FormulaError(
            f"The contrast of {factor} does not fit its levels in the rows used "
            f"({listing(map(repr, labels.levels))}): {error}. Correct the contrast."
        ) from error
    matrix = np.asarray(coded.matrix, dtype=np.float64)
    return [(f"{factor}{s}", (factor, matrix[:, j])) for j, s in enumerate(coded.column_suffixes)]


def _reference(
    factor: Factor, labels: Labels, contrasts: list[tuple[str, Part]]
) -> list[tuple[str, Part]]:
    """The indicator of the one level that treatment contrasts leave out, named as patsy would."""
    if len(contrasts) < 2 or not contrasts[0][0].startswith(f"{factor}[T."):
        return []
    left_out = 1.0 - np.sum([np.asarray(pick) for _, (_, pick) in contrasts], axis=0)
    return [(f"{factor}[{labels.levels[int(left_out.argmax())]}]", (factor, left_out))]
