"""Mean deviances on the scale of −2 log-likelihood, and the degrees of freedom of a path."""

from __future__ import annotations

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._paths.batch import Batch, GramBatch
from wmfstats._paths.full_path import FullPath
from wmfstats._paths.problem import Problem

PERFECT = 1e-13  # a share of the response's variance this small is rounding error


def minus_two_log_likelihood(problem: Problem, loss: Floats, dispersion: float = 1.0) -> Floats:
    """Convert mean deviances, up to a constant. The Gaussian variance is profiled out."""
    if problem.family.is_gaussian:
        return problem.n_rows * np.log(np.maximum(loss, PERFECT))
    return problem.n_trials * loss / dispersion


def is_overdispersed(dispersion: float, free: int) -> bool:
    """Whether Pearson's statistic passes about its 99th percentile."""
    return bool(dispersion > 1.0 + 2.33 * np.sqrt(2.0 / free))


def fitted_means(problem: Problem, positions: Ints, coefs: Floats) -> Floats:
    eta = problem.linear_predictors(positions, coefs[None], np.arange(problem.n_rows))[0]
    return problem.family.mean(eta)


def pearson_dispersion(problem: Problem, positions: Ints, coefs: Floats) -> float:
    """Return what a GLM's deviance is divided by: Pearson's estimate where that is needed, or 1.

    0/1 rows cannot show a dispersion, but unequal weights inflate their deviance by Kish's factor.
    """
    free = problem.n_rows - int(np.count_nonzero(coefs))
    if not problem.may_be_overdispersed or free < 1:
        return (
            problem.n_rows * float(problem.weights @ problem.weights)
            if problem.is_weighted
            else 1.0
        )
    mean = fitted_means(problem, positions, coefs)
    squares = (problem.y - mean) ** 2 / np.maximum(problem.family.variance(mean), 1e-12)
    dispersion = problem.n_trials * float(problem.weights @ squares) / free
    return (
        max(dispersion, 1e-30) if problem.is_weighted or is_overdispersed(dispersion, free) else 1.0
    )


def degrees_of_freedom(batch: Batch, path: FullPath, l2: float, knot: int) -> float:
    """Count a knot's penalised columns or, under a ridge, take the trace of their hat matrix."""
    problem, n_kept = batch.problem, batch.problem.n_kept
    active = n_kept + np.flatnonzero(path.coefs[knot, n_kept:])
    if l2 == 0.0 or active.size == 0:
        return float(active.size)
    used = np.concatenate([np.arange(n_kept), active])
    if isinstance(batch, GramBatch):
        hessian = batch.grams[0][np.ix_(used, used)]
    else:
        z = problem.standardized(path.positions[used])
        mean = problem.family.mean(path.coefs[knot, used] @ z + problem.offset)
        hessian = (z * (problem.weights * problem.family.variance(mean))) @ z.T
    ridge = np.where(used < n_kept, 1e-12, problem.family.ridge_curvature * l2)
    # The estimate is multiplied by 1 + l2, and so is its hat matrix.
    return (1.0 + l2) * (
        float(np.trace(np.linalg.solve(hessian + np.diag(ridge), hessian))) - n_kept
    )
