"""Dense linear algebra on matrices too small, and calls too many, for BLAS to pay."""

from __future__ import annotations

import math
from typing import Any

from wmfstats._common import Floats
from wmfstats._kernels.jit import helper
from wmfstats._tolerances import SINGULAR, TINY


@helper
def dot(left: Floats, right: Floats, length: int) -> float:
    total = 0.0
    for i in range(length):
        total += left[i] * right[i]
    return total


@helper
def norm(vector: Floats, start: int, stop: int) -> float:
    """Return the length of vector[start:stop]."""
    total = 0.0
    for j in range(start, stop):
        total += vector[j] * vector[j]
    return math.sqrt(total)


@helper
def copy_into(target: Floats, source: Floats) -> None:
    for i in range(source.size):
        target[i] = source[i]


@helper
def _add_three(out: Floats, size: int, i: int, j: int, first: Any, second: Any, third: Any) -> None:
    """Add three values to row i from column j on, as far as `size` reaches."""
    if i < size:
        out[i, j] += first
        if j + 1 < size:
            out[i, j + 1] += second
        if j + 2 < size:
            out[i, j + 2] += third


@helper
def _add_tile(out: Floats, block: Floats, size: int, i: int, j: int, length: int) -> None:
    """Add a 4 × 3 tile of dot products: with its operands, just what 16 vector registers hold."""
    last = size - 1
    i1 = min(i + 1, last)
    i2 = min(i + 2, last)
    i3 = min(i + 3, last)
    j1 = min(j + 1, last)
    j2 = min(j + 2, last)
    a0 = a1 = a2 = b0 = b1 = b2 = c0 = c1 = c2 = d0 = d1 = d2 = block.dtype.type(0.0)
    for t in range(length):
        r0 = block[j, t]
        r1 = block[j1, t]
        r2 = block[j2, t]
        a = block[i, t]
        a0 += a * r0
        a1 += a * r1
        a2 += a * r2
        b = block[i1, t]
        b0 += b * r0
        b1 += b * r1
        b2 += b * r2
        c = block[i2, t]
        c0 += c * r0
        c1 += c * r1
        c2 += c * r2
        d = block[i3, t]
        d0 += d * r0
        d1 += d * r1
        d2 += d * r2
    _add_three(out, size, i, j, a0, a1, a2)
    _add_three(out, size, i + 1, j, b0, b1, b2)
    _add_three(out, size, i + 2, j, c0, c1, c2)
    _add_three(out, size, i + 3, j, d0, d1, d2)


@helper
def add_products(out: Floats, block: Floats, size: int, length: int) -> None:
    """Add the cross-products of block[:size, :length] to the lower triangle of `out`."""
    for i in range(0, size, 4):
        for j in range(0, min(i + 4, size), 3):
            _add_tile(out, block, size, i, j, length)


@helper
def mirror_lower(matrix: Floats, size: int) -> None:
    """Copy the lower triangle to the upper."""
    for i in range(size):
        for j in range(i):
            matrix[j, i] = matrix[i, j]


@helper
def _solve_lower(factor: Floats, vector: Floats, size: int) -> None:
    """Overwrite `vector` with L⁻¹ vector."""
    for i in range(size):
        total = vector[i]
        for j in range(i):
            total -= factor[i, j] * vector[j]
        vector[i] = total / factor[i, i]


@helper
def extend_cholesky(factor: Floats, k: int) -> bool:
    """Turn row k of a matrix, stored in `factor[k]`, into row k of its Cholesky factor.

    Return False if that row's column adds nothing to those before it.
    """
    row = factor[k]
    _solve_lower(factor, row, k)
    pivot = row[k] - dot(row, row, k)
    least = SINGULAR * row[k] + TINY
    row[k] = math.sqrt(max(pivot, least))
    return pivot > least


@helper
def solve_cholesky(factor: Floats, vector: Floats, size: int) -> None:
    """Overwrite `vector` with (L L')⁻¹ vector."""
    _solve_lower(factor, vector, size)
    for i in range(size - 1, -1, -1):
        value = vector[i] / factor[i, i]
        vector[i] = value
        for j in range(i):
            vector[j] -= factor[i, j] * value


@helper
def column_products(z: Floats, vector: Floats, out: Floats) -> None:
    """Set out = z @ vector, four columns at a time so that they share the loads of `vector`."""
    last = out.size - 1
    for j in range(0, out.size, 4):
        j1 = min(j + 1, last)
        j2 = min(j + 2, last)
        j3 = min(j + 3, last)
        a = b = c = d = 0.0
        for i in range(vector.size):
            a += z[j, i] * vector[i]
            b += z[j1, i] * vector[i]
            c += z[j2, i] * vector[i]
            d += z[j3, i] * vector[i]
        out[j] = a
        out[j1] = b
        out[j2] = c
        out[j3] = d
