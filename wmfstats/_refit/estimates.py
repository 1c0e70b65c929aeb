"""The unpenalised fit of the selected model, with its covariance.

It is computed on standardised columns. On raw ones, least-squares routines take columns in very
different units, or far from zero, for linearly dependent, and say nothing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wmfstats._common import Floats, Ints, listing
from wmfstats._design import Design
from wmfstats._families import Family
from wmfstats._paths.likelihood_scale import is_overdispersed
from wmfstats._paths.matrix import centre_and_scale
from wmfstats._refit.influence import rows_dominating_the_fit
from wmfstats._refit.newton import Glm, maximise
from wmfstats._tolerances import PERFECT, RANK, TINY
from wmfstats.errors import DataError


@dataclass(frozen=True, eq=False)
class Estimates:
    columns: Ints  # design columns, the kept ones included
    params: Floats
    unscaled_cov: Floats  # the inverse information
    cov: Floats
    dispersion: float  # Pearson's estimate
    overdispersed: bool  # whether the standard errors use that estimate
    firth: bool
    perfect: bool  # a Gaussian fit that leaves only rounding error
    dominant_rows: Ints | None = None  # those that alone decide the fit


def prior_weights(design: Design) -> Floats:
    """Return each row's weight in the likelihood."""
    weights = np.ones(design.y.size) if design.weights is None else design.weights
    return weights if design.trials is None else weights * design.trials


def _standardized_glm(design: Design, family: Family, columns: Ints) -> tuple[Glm, Floats]:
    """Return the model on standardised columns, and the map from its coefficients to raw ones."""
    weights, xt = prior_weights(design), design.x.T[columns]
    centre, scale = centre_and_scale(xt, weights / weights.sum(), design.has_intercept)
    to_raw = np.diag(1.0 / scale)
    if design.has_intercept:
        centre[0], scale[0] = 0.0, 1.0
        to_raw[0] = -centre / scale
        to_raw[0, 0] = 1.0
    xt -= centre[:, None]
    xt /= scale[:, None]
    offset = np.zeros(design.y.size) if design.offset is None else design.offset
    return Glm(family, xt.T, design.y, weights, offset), to_raw


def _check_rank(design: Design, glm: Glm, columns: Ints) -> None:
    remedy = "Leave them out of the formula, merge rare levels, or lower max_size."
    if columns.size >= design.y.size:
        raise DataError(
            f"The model has {columns.size} coefficients and only {design.y.size} rows to "
            "estimate them from. Use more rows, fewer kept terms, or a lower max_size."
        )
    pivots = np.abs(np.diag(glm.root_information(glm.weights / glm.weights.sum())))
    if np.any(pivots < RANK):
        names = listing(design.columns[j] for j in columns[pivots < RANK])
        raise DataError(
            "In the rows used for estimation, these selected columns are constant or are "
            f"combinations of others: {names}. {remedy}"
        )


def _cluster_robust(glm: Glm, beta: Floats, bread: Floats, groups: Ints) -> Floats:
    """Return the sandwich estimate, with the small-sample factor of Stata and statsmodels."""
    (n_rows, n_columns), n_groups = glm.z.shape, groups.max() + 1
    scores = np.zeros((n_groups, n_columns))
    np.add.at(scores, groups, glm.z * glm.moments(beta)[0][:, None])
    factor = n_groups / (n_groups - 1) * (n_rows - 1) / (n_rows - n_columns)
    return factor * bread @ (scores.T @ scores) @ bread


def estimate(design: Design, family: Family, columns: Ints) -> Estimates:
    """Fit these design columns by maximum likelihood or, if that does not exist, by Firth's."""
    glm, to_raw = _standardized_glm(design, family, columns)
    _check_rank(design, glm, columns)
    start, shares = np.zeros(columns.size), glm.weights / glm.weights.sum()
    if design.has_intercept:
        start[0] = family.link(np.array(shares @ glm.y)) - shares @ glm.offset
    with np.errstate(all="ignore"):
        beta, exists = maximise(glm, start, firth=False)
        if not exists:
            beta, _ = maximise(glm, start, firth=True)

    residual, variance = glm.moments(beta)
    inverse_root = np.linalg.inv(glm.root_information(variance))
    bread, free = inverse_root @ inverse_root.T, design.y.size - columns.size
    dispersion = float(np.sum(residual**2 / np.maximum(variance, TINY))) / free
    can_show_it = family.has_counts or (design.trials is not None and design.trials.max() > 1)
    # Weights of the wrong scale can put the dispersion below 1 as well.
    low = design.weights is not None and is_overdispersed(1.0 / max(dispersion, TINY), free)
    overdispersed = bool(can_show_it and (low or is_overdispersed(dispersion, free)))
    if design.groups is not None:
        cov = _cluster_robust(glm, beta, bread, design.groups)
    else:
        cov = bread * (dispersion if family.is_least_squares or overdispersed else 1.0)
    total = glm.weights @ ((glm.y - shares @ glm.y) ** 2 + 1e-15 * glm.y**2)
    perfect = bool(family.is_least_squares and dispersion * free <= PERFECT * total)
    scale = dispersion if family.is_least_squares or overdispersed else 1.0
    dominant = rows_dominating_the_fit(glm, beta, bread, scale) if exists and not perfect else None
    return Estimates(
        columns=columns,
        params=to_raw @ beta,
        unscaled_cov=to_raw @ bread @ to_raw.T,
        cov=to_raw @ cov @ to_raw.T,
        dispersion=dispersion,
        overdispersed=overdispersed,
        firth=not exists,
        perfect=perfect,
        dominant_rows=dominant,
    )


def effective_groups(design: Design, family: Family, estimates: Estimates) -> Floats:
    """Return how many groups each coefficient rests on (Carter, Schnepel and Steigerwald, 2017)."""
    assert design.groups is not None
    glm, to_raw = _standardized_glm(design, family, estimates.columns)
    variance = glm.moments(np.linalg.solve(to_raw, estimates.params))[1]
    inverse_root = np.linalg.inv(glm.root_information(variance))
    influence = (glm.z @ inverse_root @ inverse_root.T) ** 2 * variance[:, None]
    shares = np.zeros((design.groups.max() + 1, estimates.columns.size))
    np.add.at(shares, design.groups, influence / influence.sum(axis=0))
    return 1.0 / (shares**2).sum(axis=0)
