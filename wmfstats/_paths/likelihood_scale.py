"""Mean deviances on the scale of −2 log-likelihood, and the degrees of freedom of a path."""

from __future__ import annotations

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._families.dispersion import is_overdispersed, pearson_dispersion
from wmfstats._paths.batch import Batch
from wmfstats._paths.full_path import FullPath
from wmfstats._paths.standardized import StandardizedData
from wmfstats._tolerances import JITTER, PERFECT


def minus_two_log_likelihood(
    data: StandardizedData, loss: Floats, dispersion: float = 1.0
) -> Floats:
    """Convert mean deviances, up to a constant. A free variance or scale is profiled out."""
    if data.family.estimates_scale:
        return data.n_solver_rows / data.typical_weight * np.log(np.maximum(loss, PERFECT))
    return data.effective_trials * loss / dispersion


def deviance_divisor(data: StandardizedData, solver_columns: Ints, coefs: Floats) -> float:
    """Return what a GLM's deviance is divided by: Pearson's dispersion where that is needed, or 1.

    0/1 rows cannot show a dispersion, but unequal weights inflate their deviance by Kish's factor,
    n Σ wᵢ² for weights that sum to one. Sampling weights are allowed for by `effective_trials`.
    """
    residual_df = data.n_solver_rows - int(np.count_nonzero(coefs))
    if not data.may_be_overdispersed or residual_df < 1:
        has_precisions = data.is_weighted and not data.has_sampling_weights
        return data.n_solver_rows * float(data.weights @ data.weights) if has_precisions else 1.0
    (eta,) = data.linear_predictors(solver_columns, coefs[None], slice(None))
    dispersion = data.n_trials * pearson_dispersion(*data.score_and_information(eta), residual_df)
    is_free = data.is_weighted or data.family.has_free_scale
    return max(dispersion, 1e-30) if is_free or is_overdispersed(dispersion, residual_df) else 1.0


def degrees_of_freedom(batch: Batch, path: FullPath, l2: float, knot: int) -> float:
    """Count a knot's penalised columns or, under a ridge, take the trace of their hat matrix.

    With the Hessian H of the active columns, that is (1 + l2) tr((H + ridge)⁻¹ H).
    """
    data = batch.data
    n_kept = data.columns.n_kept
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
    trace = float(np.trace(np.linalg.solve(hessian + np.diag(ridge), hessian)))
    return (1.0 + l2) * (trace - n_kept)  # the estimate is multiplied by 1 + l2
