"""Rows that alone decide a fit, as a spreadsheet's row of totals does."""

from __future__ import annotations

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._families.base import Family
from wmfstats._refit.glm import Glm
from wmfstats._tolerances import JITTER

LEAST_ROWS = 12  # among fewer, any row can be influential
DOMINANT_SHARE = 0.8  # of the response's variation
DOMINANT_LEVERAGE = 0.9
DOMINANT_DISTANCE = 5.0  # Cook's; above 1 is the usual cause for a look


def rows_dominating_the_response(family: Family, y: Floats, weights: Floats) -> Ints:
    """Return the row, if any, that holds nearly all of the response's sum of squares."""
    if not family.has_light_tails or y.size < LEAST_ROWS:
        return np.zeros(0, np.int64)
    squares = weights * (y - np.average(y, weights=weights)) ** 2
    return np.flatnonzero(squares > DOMINANT_SHARE * squares.sum())


def rows_dominating_the_fit(glm: Glm, beta: Floats, bread: Floats, dispersion: float) -> Ints:
    """Return the rows whose leverage is near 1, or whose Cook's distance is very large."""
    n_rows, n_columns = glm.z.shape
    if n_rows < max(LEAST_ROWS, 3 * n_columns) or n_columns == 0:
        return np.zeros(0, np.int64)
    score, information = glm.score_and_information(beta)
    spread = np.einsum("ij,ij->i", glm.z @ bread, glm.z)
    leverage = np.minimum(information * spread, 1.0 - JITTER)
    distance = score**2 * spread / ((1.0 - leverage) ** 2 * n_columns * dispersion)
    return np.flatnonzero((leverage > DOMINANT_LEVERAGE) | (distance > DOMINANT_DISTANCE))
