"""Sure independence screening (Fan and Lv, 2008)."""

from __future__ import annotations

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._paths.batch import CONSTANT, Samples
from wmfstats._paths.problem import Problem


def screen(problem: Problem, samples: Samples, null_mean: Floats, n_keep: int) -> Ints:
    """Return, for each sample, the units most correlated with the null model's residuals.

    With only an intercept kept, that is the correlation with the response. For a GLM it ranks
    the columns as their marginal score tests do.
    """
    weights, residuals = samples.weights(problem), samples.y - null_mean
    if problem.has_intercept:
        residuals = residuals - (weights * residuals).sum(axis=1, keepdims=True)
    weighted = weights * residuals
    covariances = np.empty((len(samples), problem.layout.size))
    variances = np.empty((len(weights), problem.layout.size))
    for block, z in problem.blocks():
        covariances[:, block] = weighted @ z.T
        variances[:, block] = weights @ (z * z).T
        if problem.has_intercept:
            variances[:, block] -= (weights @ z.T) ** 2
    explained, variances = covariances[:, problem.n_kept :] ** 2, variances[:, problem.n_kept :]
    if problem.is_grouped:
        firsts = problem.starts[:-1] - problem.n_kept
        explained, variances = (np.add.reduceat(v, firsts, axis=1) for v in (explained, variances))
    # The floor sends a column that is constant in the sample, where 0/0 is noise, to the bottom.
    explained /= np.maximum(variances, CONSTANT)
    return np.sort(np.argpartition(explained, -n_keep, axis=1)[:, -n_keep:], axis=1)
