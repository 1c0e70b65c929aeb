"""Mean deviances on the scale of −2 log-likelihood, and the degrees of freedom of a path."""

from __future__ import annotations

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._paths.batch import Batch
from wmfstats._paths.full_path import FullPath
from wmfstats._paths.standardized import StandardizedData
from wmfstats._tolerances import JITTER, PERFECT


def minus_two_log_likelihood(
    data: StandardizedData, loss: Floats, dispersion: float = 1.0
) -> Floats:
    """Convert mean deviances, up to a constant. A free variance or scale is profiled out."""
    if data.family.estimates_scale:
        return data.n_rows * np.log(np.maximum(loss, PERFECT))
    return data.n_trials * loss / dispersion


def is_overdispersed(dispersion: float, free: int) -> bool:
    """Whether Pearson's statistic passes about its 99th percentile."""
    return bool(dispersion > 1.0 + 2.33 * np.sqrt(2.0 / free))


def fitted_means(data: StandardizedData, solver_columns: Ints, coefs: Floats) -> Floats:
    """Return one model's mean for every row."""
    eta = data.linear_predictors(solver_columns, coefs[None], np.arange(data.n_rows))[0]
    return data.family.mean(eta)


def pearson_dispersion(data: StandardizedData, solver_columns: Ints, coefs: Floats) -> float:
    """Return what a GLM's deviance is divided by: Pearson's estimate where that is needed, or 1.

    0/1 rows cannot show a dispersion, but unequal weights inflate their deviance by Kish's factor.
    """
    free = data.n_rows - int(np.count_nonzero(coefs))
    if not data.may_be_overdispersed or free < 1:
        return data.n_rows * float(data.weights @ data.weights) if data.is_weighted else 1.0
    mean = fitted_means(data, solver_columns, coefs)
    squares = (data.y - mean) ** 2 / np.maximum(data.family.variance(mean), JITTER)
    dispersion = data.n_trials * float(data.weights @ squares) / free
    is_free = data.is_weighted or data.family.has_free_scale
    return max(dispersion, 1e-30) if is_free or is_overdispersed(dispersion, free) else 1.0


def degrees_of_freedom(batch: Batch, path: FullPath, l2: float, knot: int) -> float:
    """Count a knot's penalised columns or, under a ridge, take the trace of their hat matrix."""
    data, n_kept = batch.data, batch.data.n_kept
    active = n_kept + np.flatnonzero(path.coefs[knot, n_kept:])
    if l2 == 0.0 or active.size == 0:
        return float(active.size)
    used = np.concatenate([np.arange(n_kept), active])
    if batch.gram is not None:
        hessian = batch.gram[np.ix_(used, used)]
    else:
        z = data.standardized(path.solver_columns[used])
        hessian = data.hessian_product(path.coefs[knot, used] @ z + data.offset, z) @ z.T
    ridge = np.where(used < n_kept, JITTER, data.family.ridge_curvature * l2)
    # The estimate is multiplied by 1 + l2, and so is its hat matrix.
    return (1.0 + l2) * (
        float(np.trace(np.linalg.solve(hessian + np.diag(ridge), hessian))) - n_kept
    )
