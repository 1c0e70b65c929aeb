"""Designs for models other than the formula's, which keep its intercept and its baselines.

`0 + g` has no intercept's column, but the levels of g add up to one. A model without g needs it.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from wmfstats._common import Floats, Ints, dense
from wmfstats._design.matrix.assemble import INTERCEPT
from wmfstats._design.matrix.determined import few_enough
from wmfstats._design.record import Design
from wmfstats._design.roles import NO_EXPOSURE
from wmfstats._tolerances import EXPLAINED, PERFECT


def implicit_intercept(design: Design) -> Floats | None:
    """Return a coefficient for each column, such that their combination is 1 in every row.

    Return None if the design has an intercept's column, or if no such combination is found.
    """
    if design.has_intercept:
        return None
    n_rows = design.y.size
    is_tried = few_enough(~design.is_aliased, design.kept, design.term_of_column, n_rows)
    x = design.take(np.flatnonzero(is_tried))
    sizes = np.sqrt(np.mean(x**2, axis=0)).clip(np.finfo(float).tiny)
    x /= sizes
    coefs = np.linalg.lstsq(x, np.ones(n_rows), rcond=None)[0]
    coefs[np.abs(coefs) < EXPLAINED] = 0.0
    if np.mean((1.0 - x @ coefs) ** 2) > PERFECT:
        return None
    combination = np.zeros(len(design.columns))
    combination[is_tried] = coefs / sizes
    return combination


def with_intercept_kept(design: Design) -> Design:
    """Keep the columns that make up an implicit intercept, in every model."""
    constant = implicit_intercept(design)
    return design if constant is None else replace(design, kept=design.kept | (constant != 0.0))


def without_exposure(design: Design) -> Design:
    """Return the same columns, for a selection that needs no confounders of its own."""
    return replace(design, roles=NO_EXPOSURE)


def with_confounders(design: Design, confounders: dict[str, str]) -> Design:
    """Return the design with these confounders, in place of any that it has.

    A term that is adjusted for whole has nothing left to offer. So its reference level counts as
    kept, which puts an aliased column in no model.
    """
    roles = replace(design.roles, confounders=confounders)
    was_confounder = design.is_confounder
    is_confounder = roles.are_confounders(design.columns)
    terms = design.term_of_column
    kept = design.kept & ~(design.is_aliased & np.isin(terms, terms[was_confounder]))
    whole_terms = np.setdiff1d(terms[is_confounder], terms[~is_confounder & ~design.is_aliased])
    is_spare = np.isin(terms, whole_terms) & ~is_confounder
    return replace(design, kept=kept | is_spare, roles=roles)


def submodel(design: Design, columns: Ints, constant: Floats | None) -> Design:
    """Return the design of these columns, and of an intercept if they lack the implicit one."""
    own = design.only_columns(columns)
    terms = design.term_of_column
    if constant is None or np.isin(terms[constant != 0.0], terms[columns]).all():
        return own
    return replace(
        own.with_matrices(map(_after_ones, own.matrices)),
        has_intercept=True,
        columns=(INTERCEPT, *own.columns),
        terms=(INTERCEPT, *own.terms),
        term_of_column=np.append(0, own.term_of_column + 1),
        kept=np.append(True, own.kept),
    )


def _after_ones(x: Any) -> Any:
    ones = np.ones((x.shape[0], 1))
    if sparse.issparse(x):
        return sparse.csc_array(sparse.hstack([ones, x]))
    return np.asfortranarray(np.hstack([ones, x]))


def less_baseline_means(values: Floats, weights: Floats, baselines: Ints) -> Floats:
    """Centre rows × columns at their weighted means within each set that shares a baseline.

    `baselines` has each row's set. A row with −1 carries no information, and is dropped.
    """
    informative = baselines >= 0
    values, weights, sets = values[informative], weights[informative], baselines[informative]
    shares = weights / np.bincount(sets, weights)[sets]
    to_means = sparse.csr_array((shares, (sets, np.arange(sets.size))))
    return np.asfortranarray(values - (to_means @ values)[sets])


def within_baselines(design: Design, baselines: Ints) -> Design:
    """Return the design with its columns centred by `less_baseline_means`, for a linear model.

    The sets become the strata.
    """

    def centred(x: Any) -> Floats:
        deviations = less_baseline_means(dense(x), design.prior_weights, baselines)
        deviations[:, : design.has_intercept] = 1.0
        return deviations

    rows = replace(design, strata=baselines).subset(baselines >= 0)
    return rows.with_matrices(map(centred, design.matrices))
