"""Coefficients whose cluster-robust standard errors rest on too few groups to be trusted.

A group's residuals sum to zero along a column that only that group has. So the sandwich sees
none of that group's chance, and the column's standard error is far too small.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._design import Design
from wmfstats._families import FAMILIES, Family
from wmfstats._refit.estimates import Estimates, standardized_regression
from wmfstats.errors import DataError

LEAST_GROUPS = 4


def _effective_groups(design: Design, family: Family, estimates: Estimates) -> Floats:
    """Return how many groups each column rests on (Carter, Schnepel and Steigerwald, 2017).

    It is 1 / Σ s², where s is a group's share of the variance of that column's coefficient.
    """
    assert design.groups is not None
    if not family.is_separable:  # then count as if the rows were equally informative
        family = FAMILIES["gaussian"]
    regression = standardized_regression(design, family, estimates.columns)
    glm = regression.glm
    information = glm.weights
    if not family.is_least_squares:
        beta = np.linalg.solve(regression.to_params, estimates.params)
        information = glm.score_and_information(beta)[1]
    inverse_root = np.linalg.inv(glm.root_information(information))
    influence = (glm.z @ inverse_root @ inverse_root.T) ** 2 * information[:, None]
    shares = np.zeros((design.groups.max() + 1, estimates.columns.size))
    np.add.at(shares, design.groups, influence / influence.sum(axis=0))
    return 1.0 / (shares**2).sum(axis=0)


def _is_confined(rows: Bools, groups: Ints) -> bool:
    """Whether the marked rows exist, and all lie in a few groups."""
    return 0 < np.unique(groups[rows]).size < LEAST_GROUPS


def _confined_columns(design: Design, columns: Ints) -> Bools:
    """Mark the columns that vary in only a few groups, or whose reference level lies in a few.

    The effective number can miss these. Beside a covariate that differs mostly between groups, a
    group's dummy takes most of its variance from that covariate's coefficient.
    """
    assert design.groups is not None
    x = design.take(columns)
    groups = design.groups
    is_confined = np.array([_is_confined(v != np.median(v), groups) for v in x.T], bool)
    terms = design.term_of_column[columns]
    for term in np.unique(terms):
        dummies = x[:, terms == term]
        is_reference = np.count_nonzero(dummies, axis=1) == 0
        if np.isin(dummies, (0.0, 1.0)).all() and _is_confined(is_reference, groups):
            is_confined[terms == term] = True
    return is_confined


def columns_on_few_groups(design: Design, family: Family, estimates: Estimates) -> Ints:
    """Return the model's slope columns whose robust errors rest on too few groups."""
    columns = estimates.columns
    if design.groups is None:
        return columns[:0]
    is_frail = _confined_columns(design, columns)
    with suppress(DataError):  # columns that share a coefficient need not be estimable apart
        is_frail |= _effective_groups(design, family, estimates) < LEAST_GROUPS
    return columns[is_frail & (columns >= design.has_intercept)]
