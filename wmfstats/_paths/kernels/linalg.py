"""Dense linear algebra on matrices too small, and calls too many, for BLAS to pay."""

from __future__ import annotations

from wmfstats._common import Floats
from wmfstats._paths.kernels.jit import helper


@helper
def dot(left: Floats, right: Floats, length: int) -> float:
    total = 0.0
    for i in range(length):
        total += left[i] * right[i]
    return total


@helper
def copy_into(target: Floats, source: Floats) -> None:
    for i in range(source.size):
        target[i] = source[i]


@helper
def _add_four(row: Floats, first: int, a: float, b: float, c: float, d: float) -> None:
    """Add four values from position `first` on, as far as the row reaches."""
    row[first] += a
    if first + 1 < row.size:
        row[first + 1] += b
    if first + 2 < row.size:
        row[first + 2] += c
    if first + 3 < row.size:
        row[first + 3] += d


@helper
def _add_tile(out: Floats, left: Floats, right: Floats, i: int, j: int, length: int) -> None:
    """Add a 4 × 4 tile of dot products. Sixteen sums stay in registers and share eight loads."""
    last_i, last_j = out.shape[0] - 1, out.shape[1] - 1
    i1, i2, i3 = min(i + 1, last_i), min(i + 2, last_i), min(i + 3, last_i)
    j1, j2, j3 = min(j + 1, last_j), min(j + 2, last_j), min(j + 3, last_j)
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = c0 = c1 = c2 = c3 = d0 = d1 = d2 = d3 = 0.0
    for t in range(length):
        a, b, c, d = left[i, t], left[i1, t], left[i2, t], left[i3, t]
        r0, r1, r2, r3 = right[j, t], right[j1, t], right[j2, t], right[j3, t]
        a0, a1, a2, a3 = a0 + a * r0, a1 + a * r1, a2 + a * r2, a3 + a * r3
        b0, b1, b2, b3 = b0 + b * r0, b1 + b * r1, b2 + b * r2, b3 + b * r3
        c0, c1, c2, c3 = c0 + c * r0, c1 + c * r1, c2 + c * r2, c3 + c * r3
        d0, d1, d2, d3 = d0 + d * r0, d1 + d * r1, d2 + d * r2, d3 + d * r3
    _add_four(out[i], j, a0, a1, a2, a3)
    if i + 1 <= last_i:
        _add_four(out[i + 1], j, b0, b1, b2, b3)
    if i + 2 <= last_i:
        _add_four(out[i + 2], j, c0, c1, c2, c3)
    if i + 3 <= last_i:
        _add_four(out[i + 3], j, d0, d1, d2, d3)


@helper
def add_products(out: Floats, left: Floats, right: Floats, length: int, lower_only: bool) -> None:
    """Add left[:, :length] @ right[:, :length].T to `out`, or just to its lower triangle."""
    for i in range(0, out.shape[0], 4):
        for j in range(0, i + 1 if lower_only else out.shape[1], 4):
            _add_tile(out, left, right, i, j, length)


@helper
def mirror_lower(matrix: Floats) -> None:
    for i in range(matrix.shape[0]):
        for j in range(i):
            matrix[j, i] = matrix[i, j]


@helper
def solve_lower(factor: Floats, vector: Floats, size: int) -> None:
    """Overwrite `vector` with L⁻¹ vector."""
    for i in range(size):
        total = vector[i]
        for j in range(i):
            total -= factor[i, j] * vector[j]
        vector[i] = total / factor[i, i]


@helper
def solve_cholesky(factor: Floats, vector: Floats, size: int) -> None:
    """Overwrite `vector` with (L L')⁻¹ vector."""
    solve_lower(factor, vector, size)
    for i in range(size - 1, -1, -1):
        value = vector[i] / factor[i, i]
        vector[i] = value
        for j in range(i):
            vector[j] -= factor[i, j] * value
