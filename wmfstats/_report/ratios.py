"""Which coefficients have an exponential that is an odds, rate or hazard ratio.

It is one only if the column can rise by a unit while the model's other columns stay as they are.
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._design.formula.terms import Factor
from wmfstats._effects.rows import sources
from wmfstats._report.terms import Terms, level_picked


def _tied_amounts(terms: Terms, columns: list[int]) -> set[Factor]:
    """Return the numeric factors that share a variable with another, as x and x² do.

    A flag or a band, such as x > 0, is constant between its jumps, so it ties nothing.
    """
    amounts = {
        factor
        for column in columns
        if terms.rows_with(column) is None
        for factor, pick in terms.spec(column)
        if isinstance(pick, int)
    }
    n_users = Counter(name for factor in amounts for name in sources(factor))
    return {factor for factor in amounts if any(n_users[name] > 1 for name in sources(factor))}


def _parts_two_levels(pick: Floats, picks: list[Floats]) -> bool:
    """Whether two levels differ by a unit in `pick`, and in none of the factor's other picks."""
    others = np.reshape([own for own in picks if not np.array_equal(own, pick)], (-1, pick.size))
    for level, value in enumerate(pick):
        is_a_unit_above = np.isclose(pick, value + 1.0)
        if np.isclose(others[:, is_a_unit_above], others[:, [level]]).all(axis=0).any():
            return True
    return False


def _compares_levels(terms: Terms, column: int, term_columns: list[int]) -> bool:
    """Whether the column's coefficient is a difference between two levels of each factor.

    It is not for polynomial or sum contrasts, nor for the indicators of a factor with no reference.
    """
    spec = terms.spec(column)
    for factor, pick in spec:
        if isinstance(pick, int) or (len(spec) > 1 and level_picked(pick) is not None):
            continue  # within an interaction, an indicator only names the subgroup
        picks = [own for j in term_columns for other, own in terms.spec(j) if other == factor]
        if not _parts_two_levels(pick, [np.asarray(own) for own in picks]):
            return False
    return True


def has_ratio(terms: Terms, columns: Ints, model_columns: Ints) -> Bools:
    """Mark those of these design columns that have a ratio in a model of `model_columns`.

    An interaction keeps its own, which is a ratio of ratios.
    """
    design = terms.design
    slopes = model_columns[model_columns >= design.has_intercept]
    tied = _tied_amounts(terms, slopes.tolist())
    with_ratio = []
    for term in np.unique(design.term_of_column[slopes]).tolist():
        if terms.bases(term):
            continue
        term_columns = slopes[design.term_of_column[slopes] == term].tolist()
        for column in term_columns:
            is_tied = any(factor in tied for factor, _ in terms.spec(column))
            if not is_tied and _compares_levels(terms, column, term_columns):
                with_ratio.append(column)
    return np.isin(columns, with_ratio)
