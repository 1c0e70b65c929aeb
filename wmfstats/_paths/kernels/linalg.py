"""Dense linear algebra on matrices too small, and calls too many, for BLAS to pay."""

from __future__ import annotations

from typing import Any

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
def _add_three(out: Floats, i: int, j: int, first: Any, second: Any, third: Any) -> None:
    """Add three values to row i from column j on, as far as `out` reaches."""
    if i < out.shape[0]:
        out[i, j] += first
        if j + 1 < out.shape[1]:
            out[i, j + 1] += second
        if j + 2 < out.shape[1]:
            out[i, j + 2] += third


@helper
def _add_tile(out: Floats, left: Floats, right: Floats, i: int, j: int, length: int) -> None:
    """Add a 4 × 3 tile of dot products: with its operands, just what 16 vector registers hold."""
    last_i, last_j = out.shape[0] - 1, out.shape[1] - 1
    i1, i2, i3 = min(i + 1, last_i), min(i + 2, last_i), min(i + 3, last_i)
    j1, j2 = min(j + 1, last_j), min(j + 2, last_j)
    a0 = a1 = a2 = b0 = b1 = b2 = c0 = c1 = c2 = d0 = d1 = d2 = left.dtype.type(0.0)
    for t in range(length):
        r0, r1, r2 = right[j, t], right[j1, t], right[j2, t]
        a = left[i, t]
        a0, a1, a2 = a0 + a * r0, a1 + a * r1, a2 + a * r2
        b = left[i1, t]
        b0, b1, b2 = b0 + b * r0, b1 + b * r1, b2 + b * r2
        c = left[i2, t]
        c0, c1, c2 = c0 + c * r0, c1 + c * r1, c2 + c * r2
        d = left[i3, t]
        d0, d1, d2 = d0 + d * r0, d1 + d * r1, d2 + d * r2
    _add_three(out, i, j, a0, a1, a2)
    _add_three(out, i + 1, j, b0, b1, b2)
    _add_three(out, i + 2, j, c0, c1, c2)
    _add_three(out, i + 3, j, d0, d1, d2)


@helper
def add_products(out: Floats, left: Floats, right: Floats, length: int, lower_only: bool) -> None:
    """Add left[:, :length] @ right[:, :length].T to `out`, or just to its lower triangle."""
    for i in range(0, out.shape[0], 4):
        for j in range(0, min(i + 4, out.shape[1]) if lower_only else out.shape[1], 3):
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
