"""Turn row weights into what the solvers read: standardised rows, or their Gram matrix.

Columns are standardised as they are read, so the design is never copied whole.
"""

from __future__ import annotations

import math

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._kernels.jit import helper, kernel
from wmfstats._kernels.linalg import add_products, mirror_lower

ROWS_PER_CHUNK = 768
VECTOR = 16  # rows are padded with zeros to a multiple of this, so that no loop has a slow tail


@helper
def _weighted_rows(weights: Floats, start: int, stop: int, rows: Ints) -> int:
    """List the rows of positive weight, and return how many they are."""
    count = 0
    for i in range(start, stop):
        # Every row is written and only some are kept: a resample's zeros defeat branch prediction.
        rows[count] = i
        count += 1 if weights[i] > 0.0 else 0
    return count


def new_block(n_columns: int, dtype: type) -> np.ndarray:
    """Make scratch space for `gram_matrices`, whose chunks are multiplied in this precision."""
    # The extra length keeps the block's rows from competing for the same cache sets.
    return np.zeros((n_columns + 1, ROWS_PER_CHUNK + VECTOR), dtype)


@kernel
def gram_matrices(
    xt: Floats,
    centre: Floats,
    scale: Floats,
    columns: Ints,
    y: Floats,
    weights: Floats,
    block: Floats,
) -> Floats:
    """Return each sample's weighted cross-products of its columns and, last, its response."""
    n_samples, n_columns = columns.shape
    n_rows = xt.shape[1]
    grams = np.zeros((n_samples, n_columns + 1, n_columns + 1))
    rows = np.zeros(ROWS_PER_CHUNK, np.uint64)  # unsigned: no check for negative indices
    roots = np.zeros(ROWS_PER_CHUNK)
    for start in range(0, n_rows, ROWS_PER_CHUNK):
        stop = min(start + ROWS_PER_CHUNK, n_rows)
        for b in range(n_samples):
            count = _weighted_rows(weights[b], start, stop, rows)
            n_vectors = (count + VECTOR - 1) // VECTOR
            padded = n_vectors * VECTOR
            response = y[b % y.shape[0]]
            for i in range(padded):
                roots[i] = math.sqrt(weights[b, rows[i]]) if i < count else 0.0
                block[n_columns, i] = response[rows[i]] * roots[i]
            for k in range(n_columns):
                j = columns[b, k]
                source = xt[j]
                target = block[k]
                shift = centre[j]
                inverse_scale = 1.0 / scale[j]
                for i in range(padded):
                    target[i] = (source[rows[i]] - shift) * inverse_scale * roots[i]
            add_products(grams[b], block, n_columns + 1, padded)
    for b in range(n_samples):
        mirror_lower(grams[b], n_columns + 1)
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
    kept_weights = np.zeros(rows.shape[1])
    for b in range(columns.shape[0]):
        count = _weighted_rows(weights[b], 0, xt.shape[1], rows[b])
        rows[b, count] = 0
        for i in range(count):
            kept_weights[i] = weights[b, rows[b, i]]
        for k in range(columns.shape[1]):
            j = columns[b, k]
            shift = centre[j]
            inverse_scale = 1.0 / scale[j]
            mean = 0.0
            mean_square = 0.0
            for i in range(count):
                z[b, k, i] = (xt[j, rows[b, i]] - shift) * inverse_scale
            for i in range(count):
                mean += kept_weights[i] * z[b, k, i]
                mean_square += kept_weights[i] * z[b, k, i] * z[b, k, i]
            for i in range(count, z.shape[2]):
                z[b, k, i] = 0.0
            moments[0, b, k] = mean
            moments[1, b, k] = mean_square
