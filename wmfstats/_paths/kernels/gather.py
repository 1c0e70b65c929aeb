"""Turn row weights into what the solvers read: standardised rows, or their Gram matrix.

Columns are standardised as they are read, so the design is never copied whole.
"""

from __future__ import annotations

import math

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._paths.kernels.jit import helper, kernel
from wmfstats._paths.kernels.linalg import add_products, mirror_lower

ROWS_PER_CHUNK = 768
VECTOR = 16  # rows are padded with zeros to a multiple of this, so that no loop has a slow tail


@helper
def _weighted_rows(weights: Floats, start: int, stop: int, rows: Ints) -> int:
    """List the rows of positive weight, and return how many they are."""
    count = 0
    for i in range(start, stop):
        rows[count] = i
        count += weights[i] > 0.0
    return count


@kernel
def gram_matrices(
    xt: Floats, centre: Floats, scale: Floats, columns: Ints, y: Floats, weights: Floats
) -> Floats:
    """Return each sample's weighted cross-products of its columns and, last, its response."""
    n_samples, n_columns = columns.shape
    n_rows = xt.shape[1]
    grams = np.zeros((n_samples, n_columns + 1, n_columns + 1))
    # The extra cache line keeps the block's rows from competing for the same cache sets.
    block = np.zeros((n_columns + 1, ROWS_PER_CHUNK + 8))
    rows = np.zeros(ROWS_PER_CHUNK, np.uint64)  # unsigned: no check for negative indices
    roots = np.zeros(ROWS_PER_CHUNK)
    for start in range(0, n_rows, ROWS_PER_CHUNK):
        for b in range(n_samples):
            count = _weighted_rows(weights[b], start, min(start + ROWS_PER_CHUNK, n_rows), rows)
            padded = (count + VECTOR - 1) // VECTOR * VECTOR
            for i in range(padded):
                roots[i] = math.sqrt(weights[b, rows[i]]) if i < count else 0.0
                block[n_columns, i] = y[b % y.shape[0], rows[i]] * roots[i]
            for k in range(n_columns):
                j = columns[b, k]
                shift, stretch = centre[j], 1.0 / scale[j]
                for i in range(padded):
                    block[k, i] = (xt[j, rows[i]] - shift) * stretch * roots[i]
            add_products(grams[b], block, block, padded, True)
    for b in range(n_samples):
        mirror_lower(grams[b])
    return grams


@kernel
def gather_rows(
    xt: Floats,
    centre: Floats,
    scale: Floats,
    columns: Ints,
    weights: Floats,
    rows: Ints,
    z: Floats,
    moments: Floats,
) -> None:
    """Fill in each sample's rows of positive weight, their columns, and those columns' moments.

    Places left over in `rows` name row 0 and hold zeros in `z`.
    """
    packed = np.zeros(rows.shape[1])
    for b in range(columns.shape[0]):
        count = _weighted_rows(weights[b], 0, xt.shape[1], rows[b])
        rows[b, count] = 0
        for i in range(count):
            packed[i] = weights[b, rows[b, i]]
        for k in range(columns.shape[1]):
            j = columns[b, k]
            shift, stretch = centre[j], 1.0 / scale[j]
            first = second = 0.0
            for i in range(count):
                z[b, k, i] = (xt[j, rows[b, i]] - shift) * stretch
            for i in range(count):
                first += packed[i] * z[b, k, i]
                second += packed[i] * z[b, k, i] * z[b, k, i]
            for i in range(count, z.shape[2]):
                z[b, k, i] = 0.0
            moments[0, b, k], moments[1, b, k] = first, second
