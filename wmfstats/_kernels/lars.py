"""Exact Gaussian paths: LARS with the lasso modification, and LARS-EN.

With weighted rows, the loss is ½ β'Hβ − c'β for H = X'X + diag(ridge) and c = X'y. Its lasso path
is linear in λ between events, at which one column enters or leaves (Efron, Hastie, Johnstone and
Tibshirani, 2004). The ridge on the diagonal is all that LARS-EN adds (Zou and Hastie, 2005).
`active_set` has the equations of the lines and of the events.
"""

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
from wmfstats._kernels.jit import allocator, helper, kernel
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

# What a matrix holds: the columns times the weights' roots; their cross-products; or those summed
# from the first column on, which give the cross-products of sums over any interval of columns.
ROWS, GRAM, INTERVALS = range(3)


@helper
def _interval_products(sums: Floats, interval: int, row: Floats) -> None:
    """Fill `row` with one interval's cross-products with all, ordered by start and then stop."""
    start = 0
    n_columns = sums.shape[0] - 1
    while interval >= n_columns - start:
        interval -= n_columns - start
        start += 1
    low = sums[start]
    high = sums[start + interval + 1]
    k = 0
    for first in range(n_columns):
        for stop in range(first + 1, n_columns + 1):
            row[k] = (high[stop] - low[stop]) - (high[first] - low[first])
            k += 1


@helper
def _enter(
    active: ActiveSet, matrix: Floats, form: int, ridge: Floats, column: int, sign: float
) -> None:
    """Fetch a column's row of the Hessian, and make the column active."""
    row = active.hessian[active.size[0]]
    if form == INTERVALS:
        _interval_products(matrix, column, row)
    elif form == GRAM:
        for j in range(row.size):
            row[j] = matrix[column, j]
    else:
        column_products(matrix, matrix[column], row)
    row[column] += ridge[column]
    admit(active, column, sign)


@allocator
def _lars_path(
    active: ActiveSet,
    matrix: Floats,
    form: int,
    products: Floats,
    factors: Floats,
    ridge: Floats,
    limits: PathLimits,
    coefs: Floats,
    lambdas: Floats,
) -> int:
    """Follow one path from the fit of the unpenalised columns, and return how it ended."""
    beta = np.zeros(factors.size)
    clear(active)
    for j in range(factors.size):
        if factors[j] == 0.0:
            _enter(active, matrix, form, ridge, j, 0.0)
    n_free = active.size[0]
    n_knots = 0
    lam = math.inf
    for _ in range(compiled_step_limit(limits.max_size) + factors.size):
        # Each segment is solved afresh from the origin, so rounding errors do not pile up.
        linearise(active, products, factors)
        target, column, sign = next_event(active, factors, lam, limits.lambda_min)
        is_entry = sign != 0.0
        if target < lam:
            lam = target
            size = coefs_at(active, lam, column, beta)
            if size > limits.max_size:  # tied columns have entered together
                return COMPLETE
            slot = n_knots if limits.every_knot else size
            record(coefs, lambdas, slot, beta, lam)
            n_knots += 1
            if size >= limits.max_size and is_entry:
                return COMPLETE
        if column == NO_EVENT:
            return COMPLETE
        if not is_entry:
            release(active, column)
        elif active.size[0] - n_free > limits.max_size:
            return COMPLETE
        else:
            _enter(active, matrix, form, ridge, column, sign)
    return NOT_CONVERGED


@kernel
def lars_paths(
    matrices: Floats,
    form: int,
    products: Floats,
    factors: Floats,
    ridge: Floats,
    limits: PathLimits,
    out: Knots,
) -> None:
    """Follow one path per row of `factors`. The matrices and X'y are reused in turn if fewer."""
    active = new_active_set(capacity_for(factors, limits.max_size) + 1, factors.shape[1])
    for b in range(factors.shape[0]):
        matrix = matrices[b % matrices.shape[0]]
        xy = products[b % products.shape[0]]
        out.status[b] = _lars_path(
            active, matrix, form, xy, factors[b], ridge[b], limits, out.coefs[b], out.lambdas[b]
        )
