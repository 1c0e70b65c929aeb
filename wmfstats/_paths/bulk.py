"""How widely most of a column's values are spread, where a few extreme ones make its variance."""

from __future__ import annotations

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._paths.matrix import Matrix, column_slices

MOST_ROWS = 500  # that are looked at
NARROW = 0.1  # standard deviations. The median deviation of a normal column is 0.67
SD_PER_MEDIAN_DEVIATION = 1.4826


def bulk_variances(matrix: Matrix, columns: Ints, n_rows: int) -> Floats:
    """Return the `variances_of_bulk` of these columns, from a sample of their rows."""
    rows = np.linspace(0, n_rows - 1, min(n_rows, MOST_ROWS)).astype(np.int64)
    variances = np.ones(columns.size)
    for part in column_slices(columns.size, rows.size):
        variances[part] = variances_of_bulk(matrix.block(columns[part], rows))
    return variances


def variances_of_bulk(standardized: Floats) -> Floats:
    """Return 1 for an ordinary column, or a robust variance if outliers make most of its own.

    The array is columns × rows. Rows at the median are left out, so that a rare level or many
    zeros make no narrow bulk.
    """
    z = np.sort(standardized, axis=1)
    deviations = np.abs(z - z[:, [z.shape[1] // 2]])
    is_off_median = deviations > 0.0
    n_near = np.count_nonzero(is_off_median & (deviations < NARROW), axis=1)
    variances = np.ones(len(z))
    for k in np.flatnonzero(2 * n_near > np.count_nonzero(is_off_median, axis=1)):
        typical = np.median(deviations[k, is_off_median[k]])
        variances[k] = (SD_PER_MEDIAN_DEVIATION * typical) ** 2
    return variances
