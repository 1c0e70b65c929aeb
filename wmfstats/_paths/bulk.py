"""How widely most of a column's values are spread, where a few extreme ones make its variance."""

from __future__ import annotations

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._paths.matrix import Matrix, column_slices

MOST_ROWS = 500  # that are looked at
NARROW = 0.1  # standard deviations. The median deviation of a normal column is 0.67
SD_PER_MEDIAN_DEVIATION = 1.4826


def bulk_variances(matrix: Matrix, columns: Ints, n_rows: int) -> Floats:
    """Return 1 for an ordinary column, and the variance of the bulk if that is far narrower.

    Rows at the median are left out, so that a rare level or many zeros make no narrow bulk.
    """
    rows = np.linspace(0, n_rows - 1, min(n_rows, MOST_ROWS)).astype(np.int64)
    variances = np.ones(columns.size)
    for part in column_slices(columns.size, rows.size):
        z = np.sort(matrix.block(columns[part], rows), axis=1)
        deviations = np.abs(z - z[:, [rows.size // 2]])
        is_off_median = deviations > 0.0
        n_near = np.count_nonzero(is_off_median & (deviations < NARROW), axis=1)
        for k in np.flatnonzero(2 * n_near > np.count_nonzero(is_off_median, axis=1)):
            typical = np.median(deviations[k, is_off_median[k]])
            variances[part][k] = (SD_PER_MEDIAN_DEVIATION * typical) ** 2
    return variances
