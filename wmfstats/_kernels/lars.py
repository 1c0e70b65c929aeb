"""Exact Gaussian paths: LARS with the lasso modification, and LARS-EN."""

from __future__ import annotations

import math

import numpy as np

from wmfstats._common import Floats
from wmfstats._kernels.active_set import (
    NO_EVENT,
    ActiveSet,
    admit,
    clear,
    coefs_at,
    linearise,
    new_active_set,
    next_event,
    release,
)
from wmfstats._kernels.jit import helper, inlined, kernel
from wmfstats._kernels.knots import (
    COMPLETE,
    NOT_CONVERGED,
    Knots,
    PathLimits,
    capacity_for,
    compiled_step_limit,
    record,
)
from wmfstats._kernels.linalg import column_products


@helper
def _enter(
    active: ActiveSet, matrix: Floats, is_gram: bool, ridge: Floats, column: int, sign: float
) -> None:
    """Fetch a column's row of the Hessian, and make the column active."""
    row = active.hessian[active.size[0]]
    if is_gram:
        for j in range(row.size):
            row[j] = matrix[column, j]
    else:
        column_products(matrix, matrix[column], row)
    row[column] += ridge[column]
    admit(active, column, sign)


@inlined
def _lars_path(
    active: ActiveSet,
    matrix: Floats,
    is_gram: bool,
    products: Floats,
    factors: Floats,
    ridge: Floats,
    limits: PathLimits,
    coefs: Floats,
    lambdas: Floats,
) -> int:
    beta = np.zeros(factors.size)
    clear(active)
    for j in range(factors.size):
        if factors[j] == 0.0:
            _enter(active, matrix, is_gram, ridge, j, 0.0)
    n_free, n_knots, lam = active.size[0], 0, math.inf
    for _ in range(compiled_step_limit(limits.max_size) + factors.size):
        # Each segment is solved afresh from the origin, so rounding errors do not pile up.
        linearise(active, products, factors)
        target, column, sign = next_event(active, factors, lam, limits.lambda_min)
        if target < lam:
            lam = target
            size = coefs_at(active, lam, column, beta)
            record(coefs, lambdas, n_knots if limits.every_knot else size, beta, lam)
            n_knots += 1
            if size >= limits.max_size and sign != 0.0:
                return COMPLETE
        if column == NO_EVENT:
            return COMPLETE
        if sign == 0.0:
            release(active, column)
        elif active.size[0] - n_free > limits.max_size:
            return COMPLETE
        else:
            _enter(active, matrix, is_gram, ridge, column, sign)
    return NOT_CONVERGED


@kernel
def lars_paths(
    matrices: Floats,
    is_gram: bool,
    products: Floats,
    factors: Floats,
    ridge: Floats,
    limits: PathLimits,
    out: Knots,
) -> None:
    """Follow one path per row of `factors`. The matrices and X'y are reused in turn if fewer.

    A matrix is a Gram matrix or, for data too wide for one, the columns times the weights' roots.
    """
    active = new_active_set(capacity_for(factors, limits.max_size) + 1, factors.shape[1])
    for b in range(factors.shape[0]):
        matrix, xy = matrices[b % matrices.shape[0]], products[b % products.shape[0]]
        out.status[b] = _lars_path(
            active, matrix, is_gram, xy, factors[b], ridge[b], limits, out.coefs[b], out.lambdas[b]
        )
