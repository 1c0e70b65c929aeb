"""Sure independence screening (Fan and Lv, 2008)."""

from __future__ import annotations

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._paths.batch import Samples
from wmfstats._paths.standardized import StandardizedData
from wmfstats._tolerances import SINGULAR


def screen(data: StandardizedData, samples: Samples, null_mean: Floats, n_keep: int) -> Ints:
    """Return, for each sample, the candidates most correlated with the null model's residuals.

    With only an intercept kept, that is the correlation with the response. For a GLM it ranks
    the columns as their marginal score tests do.
    """
    weights, residuals = samples.weights(data), samples.y - null_mean
    if data.has_intercept:
        residuals = residuals - (weights * residuals).sum(axis=1, keepdims=True)
    weighted = weights * residuals
    covariances = np.empty((len(samples), data.column_order.size))
    variances = np.empty((len(weights), data.column_order.size))
    for block, z in data.blocks():
        covariances[:, block] = weighted @ z.T
        variances[:, block] = weights @ (z * z).T
        if data.has_intercept:
            variances[:, block] -= (weights @ z.T) ** 2
    explained, variances = covariances[:, data.n_kept :] ** 2, variances[:, data.n_kept :]
    if data.has_multicolumn_terms:
        firsts = data.starts[:-1] - data.n_kept
        explained, variances = (np.add.reduceat(v, firsts, axis=1) for v in (explained, variances))
    # The floor sends a column that is constant in the sample, where 0/0 is noise, to the bottom.
    explained /= np.maximum(variances, SINGULAR)
    return np.sort(np.argpartition(explained, -n_keep, axis=1)[:, -n_keep:], axis=1)
