"""Sure independence screening (Fan and Lv, 2008)."""

from __future__ import annotations

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._paths.batch import Samples
from wmfstats._paths.standardized import StandardizedData
from wmfstats._tolerances import SINGULAR, TIE, TINY


def screen(data: StandardizedData, samples: Samples, null_mean: Floats, n_keep: int) -> Ints:
    """Return, for each sample, the candidates most correlated with the null model's residuals.

    With only an intercept kept, that is the correlation with the response. For a GLM it ranks
    the columns as their marginal score tests do.
    """
    weights = samples.weights(data)
    residuals = samples.y - null_mean
    if data.columns.has_intercept:
        residuals = residuals - (weights * residuals).sum(axis=1, keepdims=True)
    sums, squares = data.products(np.vstack([weights * residuals, weights]), weights)
    covariances = sums[: len(samples)]
    means = sums[len(samples) :]
    variances = data.columns.by_candidate(squares - data.columns.has_intercept * means**2)
    # The floor sends a column that is constant in the sample, where 0/0 is noise, to the bottom.
    explained: Floats = data.columns.by_candidate(covariances**2) / np.maximum(variances, SINGULAR)
    if data.columns.parent_columns:
        explained = _with_parents_first(explained, data.columns.lineage)
    return np.sort(np.argpartition(explained, -n_keep, axis=1)[:, -n_keep:], axis=1)


def _with_parents_first(scores: Floats, lineage: Ints) -> Floats:
    """Raise each parent just above its best interaction, so that none passes without them."""
    raised = scores.copy()
    own = np.arange(len(lineage))
    for parents in lineage.T:
        np.maximum.at(raised.T, parents[parents != own], scores.T[parents != own])
    return (raised + TINY) * (1.0 - TIE * (lineage != own[:, None]).sum(axis=1))
