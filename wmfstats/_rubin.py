"""Rubin's (1987) variance of a mean over m imputations:

    T = W + (1 + 1/m) B

W is the mean of the variances within the imputations, and B the variance between their estimates.
The imputations are the first axis of every argument. With only one, T = W.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wmfstats._common import Floats


def _inflation(count: int) -> float:
    """The mean of m imputations is itself uncertain, by B / m."""
    return 1.0 + 1.0 / count


def added_variance(estimates: Floats) -> Floats:
    """Return (1 + 1/m) B for each separate quantity: from m × ... to ..., for m of at least 2."""
    return np.asarray(_inflation(len(estimates)) * estimates.var(axis=0, ddof=1))


def added_covariance(estimates: Floats) -> Floats:
    """Return (1 + 1/m) B for vectors of p quantities: from m × ... × p to ... × p × p."""
    count = len(estimates)
    deviations = np.moveaxis(estimates - estimates.mean(axis=0), 0, -2)
    return _inflation(count) * deviations.swapaxes(-1, -2) @ deviations / max(count - 1, 1)


def total_variance(estimates: Floats, variances: Sequence[Floats]) -> Floats:
    """Return T for each separate quantity."""
    if len(estimates) == 1:
        return variances[0]
    return np.asarray(np.mean(variances, axis=0) + added_variance(estimates))
