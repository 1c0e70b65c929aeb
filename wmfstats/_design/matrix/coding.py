"""Expand terms into named columns, with patsy's rules for coding factors.

A categorical factor with k levels gets k − 1 contrasts if earlier terms already span the rest of
its term, and k indicators otherwise. An interaction can need several blocks of columns, each with
a coding of its own. The rules are in patsy's manual, under "How formulas work".
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from math import prod
from types import SimpleNamespace
from typing import Any

import numpy as np
from patsy import ContrastMatrix, PatsyError, Poly, Sum, Treatment
from patsy.redundancy import pick_contrasts_for_term

from wmfstats._common import check_memory, listing
from wmfstats._design.formula.terms import Factor, Term
from wmfstats._design.matrix.encoder import ColumnSpec, Part
from wmfstats._labels import Labels, Level, Values
from wmfstats.errors import FormulaError

Coding = dict[Factor, bool]  # the factors of one block of columns: has it a column for every level?
_NamedPart = tuple[str, Part]

_MOST_POLYNOMIAL_LEVELS = 95  # as in R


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
    n_columns = 0
    if not is_sparse:
        n_columns = len(terms) - len(expanded) + int(has_intercept)
    for term in expanded:
        n_columns += sum(_width(term, coding, values) for coding in codings[term])
    _check_size(n_rows, n_columns, values)
    columns: dict[Term, list[tuple[str, ColumnSpec]]] = {}
    for term in expanded:
        # With sum-to-zero contrasts, an interaction's span does not depend on reference levels.
        sum_to_zero = whole_terms and len(term) > 1
        columns[term] = []
        for coding in codings[term]:
            columns[term] += _block(term, coding, values, sum_to_zero, with_references)
    return columns


def _check_size(n_rows: int, n_columns: int, values: Mapping[Factor, Values]) -> None:
    """Refuse a design that would not fit in memory beside its largest contrast matrix."""
    level_counts = [len(found.levels) for found in values.values() if isinstance(found, Labels)]
    most_levels = max(level_counts, default=0)
    check_memory(
        8.0 * (n_rows * n_columns + most_levels**2),
        f"The design has {n_rows:,} rows and {n_columns:,} columns, which",
        "Use fewer terms or fewer levels",
    )


def _is_numeric_column(factor: Factor, values: Mapping[Factor, Values]) -> bool:
    return isinstance(factor, str) and not isinstance(values.get(factor), Labels)


def _choose_codings(
    terms: list[Term], every_term: list[Term], values: Mapping[Factor, Values], has_intercept: bool
) -> dict[Term, list[Coding]]:
    """Choose contrasts or indicators for the categorical factors of each term.

    Terms with the same numeric factors share a span, which those of lowest degree fill first.
    """
    spanned: dict[frozenset[Factor], set[Any]] = {}
    codings: dict[Term, list[Coding]] = {}
    categorical = {factor for factor, found in values.items() if isinstance(found, Labels)}
    if not categorical:
        return {term: [{}] for term in terms}
    numeric_terms = {frozenset(term) for term in every_term if categorical.isdisjoint(term)}
    if has_intercept:
        numeric_terms.add(frozenset())
    for term in sorted(terms, key=len):
        if categorical.isdisjoint(term):
            codings[term] = [{}]
            continue
        numeric = frozenset(term) - categorical
        if numeric not in spanned:
            spanned[numeric] = set()
            if numeric in numeric_terms:  # x is to g:x what the intercept is to g
                _pick((), numeric, spanned[numeric])
        codings[term] = _pick(term, numeric, spanned[numeric])
    return codings


def _pick(term: Term, numeric: frozenset[Factor], spanned: set[Any]) -> list[Coding]:
    """The codings of a term's blocks. patsy adds what they span to `spanned`.

    This helper is private to patsy, whose public way would evaluate the factors itself.
    """
    return pick_contrasts_for_term(SimpleNamespace(factors=term), numeric, spanned)


def _width(term: Term, coding: Coding, values: Mapping[Factor, Values]) -> int:
    """The number of columns in one block, found without making them."""
    widths = []
    for factor in term:
        found = values.get(factor)
        if isinstance(found, Labels):
            if factor in coding:
                n_levels = len(found.levels)
                widths.append(n_levels if coding[factor] else n_levels - 1)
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
    """The name and spec of every product of one part from each factor."""
    choices: list[list[_NamedPart]] = []
    for factor in term:
        found = values.get(factor)
        if isinstance(found, Labels):
            if factor not in coding:  # it has no part in this block
                continue
            contrasts = _contrasts(factor, found, coding[factor], sum_to_zero)
            reference = _reference(factor, found, contrasts) if with_references else []
            choices.append(reference + contrasts)
        elif found is not None and found.ndim == 2:
            names = basis_names(factor, found.shape[1])
            choices.append([(name, (factor, j)) for j, name in enumerate(names)])
        else:
            choices.append([(str(factor), (factor, 0))])
    columns = []
    # As in R and patsy, the first factor varies fastest.
    for backwards in itertools.product(*reversed(choices)):
        chosen = backwards[::-1]
        column_name = ":".join(name for name, _ in chosen)
        spec = tuple(part for _, part in chosen)
        columns.append((column_name, spec))
    return columns


def _contrasts(
    factor: Factor, labels: Labels, every_level: bool, sum_to_zero: bool
) -> list[_NamedPart]:
    """A part for each column of the factor's contrast matrix."""
    if len(labels.levels) == 1 and not every_level:
        return []
    contrast = Sum if sum_to_zero and not every_level else labels.contrast
    try:
        coded = _contrast_matrix(contrast, list(labels.levels), every_level)
        if len(coded.matrix) != len(labels.levels):
            raise ValueError("the matrix needs one row for each level")
    except (PatsyError, ValueError, TypeError, AttributeError, IndexError) as error:
        raise FormulaError(
            f"The contrast of {factor} does not fit its levels in the rows used "
            f"({listing(map(repr, labels.levels))}): {error}. Correct the contrast."
        ) from error
    matrix = np.asarray(coded.matrix, dtype=np.float64)
    names = [f"{factor}{suffix}" for suffix in coded.column_suffixes]
    return [(name, (factor, matrix[:, j])) for j, name in enumerate(names)]


def _contrast_matrix(contrast: Any, levels: list[Level], every_level: bool) -> ContrastMatrix:
    """Apply a contrast in any form that patsy's C() takes: a class, an instance or a matrix."""
    if contrast is None:
        contrast = Treatment
    if callable(contrast):
        contrast = contrast()
    if isinstance(contrast, Poly) and len(levels) > _MOST_POLYNOMIAL_LEVELS:
        raise ValueError(
            f"polynomial contrasts are accurate for at most {_MOST_POLYNOMIAL_LEVELS} levels, "
            "so merge some, or use a spline such as ns(x, 4)"
        )
    if isinstance(contrast, ContrastMatrix):
        return contrast
    matrix = np.asarray(contrast)
    if np.issubdtype(matrix.dtype, np.number):
        return ContrastMatrix(matrix, [f"[custom{j}]" for j in range(matrix.shape[1])])
    if every_level:
        return contrast.code_with_intercept(levels)
    return contrast.code_without_intercept(levels)


def _reference(factor: Factor, labels: Labels, contrasts: list[_NamedPart]) -> list[_NamedPart]:
    """The indicator of the one level that treatment contrasts leave out, named as patsy would."""
    if len(contrasts) < 2:  # with two levels, it would duplicate the one contrast
        return []
    first_name, _ = contrasts[0]
    if not first_name.startswith(f"{factor}[T."):  # not treatment contrasts
        return []
    indicators = [np.asarray(pick) for _, (_, pick) in contrasts]
    left_out = 1.0 - np.sum(indicators, axis=0)
    level = labels.levels[int(left_out.argmax())]
    return [(f"{factor}[{level}]", (factor, left_out))]
