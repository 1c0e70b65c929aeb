"""Products with a design whose columns are Kronecker products, without forming them.

With K rows for each case and the K × w contrasts C, solver column j w + a holds z[j, i] C[k, a] in
row k of case i. Only z is stored, so a product with all the columns costs n w (p + K).
"""

from __future__ import annotations

from wmfstats._common import Floats
from wmfstats._kernels.extra import Extra
from wmfstats._kernels.jit import helper
from wmfstats._kernels.linalg import dot


@helper
def clear(extra: Extra) -> None:
    for a in range(extra.by_contrast.shape[0]):
        for i in range(extra.by_contrast.shape[1]):
            extra.by_contrast[a, i] = 0.0


@helper
def add_column(extra: Extra, z: Floats, column: int, multiple: float) -> None:
    """Add a multiple of a solver column to `by_contrast`."""
    width = extra.contrasts.shape[1]
    source = z[column // width]
    target = extra.by_contrast[column % width]
    for i in range(source.size):
        target[i] += multiple * source[i]


@helper
def to_rows(extra: Extra, out: Floats) -> None:
    """Write the solver rows that `by_contrast` stands for."""
    n_rows, width = extra.contrasts.shape
    for i in range(extra.by_contrast.shape[1]):
        for k in range(n_rows):
            total = 0.0
            for a in range(width):
                total += extra.contrasts[k, a] * extra.by_contrast[a, i]
            out[i * n_rows + k] = total


@helper
def from_rows(extra: Extra, vector: Floats) -> None:
    """Fill `by_contrast` so that `column_product` multiplies by this vector of solver rows."""
    n_rows, width = extra.contrasts.shape
    for i in range(extra.by_contrast.shape[1]):
        for a in range(width):
            total = 0.0
            for k in range(n_rows):
                total += extra.contrasts[k, a] * vector[i * n_rows + k]
            extra.by_contrast[a, i] = total


@helper
def column_product(extra: Extra, z: Floats, column: int) -> float:
    width = extra.contrasts.shape[1]
    return dot(z[column // width], extra.by_contrast[column % width], z.shape[1])
