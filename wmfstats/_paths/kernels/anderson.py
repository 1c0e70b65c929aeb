"""Anderson's extrapolation of a slowly converging sequence."""

from __future__ import annotations

import math

import numpy as np

from wmfstats._common import Floats
from wmfstats._paths.kernels.jit import helper
from wmfstats._paths.kernels.linalg import dot, solve_cholesky


@helper
def _mixture(points: Floats) -> Floats:
    """Return the weights, summing to one, whose mix of successive differences is shortest."""
    count, length = points.shape[0] - 1, points.shape[1]
    differences, factor = np.zeros((count, length)), np.zeros((count, count))
    weights = np.zeros(count)
    for a in range(count):
        weights[a] = 1.0
        for j in range(length):
            differences[a, j] = points[a + 1, j] - points[a, j]
        for b in range(a + 1):
            product = dot(differences[a], differences[b], length)
            rest = product - dot(factor[a], factor[b], b)
            factor[a, b] = (
                rest / factor[b, b] if b < a else math.sqrt(max(rest, 0.0) + 1e-12 * product)
            )
    solve_cholesky(factor, weights, count)
    total = 0.0
    for a in range(count):
        total += weights[a]
    for a in range(count):
        weights[a] /= total
    return weights


@helper
def extrapolate(points: Floats, companions: Floats) -> None:
    """Overwrite row 0 of both arrays with the same mix of their later rows."""
    weights = _mixture(points)
    for j in range(points.shape[1]):
        point = companion = 0.0
        for a in range(weights.size):
            point += weights[a] * points[a + 1, j]
            companion += weights[a] * companions[a + 1, j]
        points[0, j], companions[0, j] = point, companion
