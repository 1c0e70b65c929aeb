"""Exact Gaussian paths from Gram matrices: LARS with the lasso modification, and LARS-EN."""

from __future__ import annotations

import math

import numpy as np

from wmfstats._common import Floats
from wmfstats._paths.kernels.active_set import (
    NO_EVENT,
    ActiveSet,
    admit,
    capacity_for,
    clear,
    coefs_at,
    linearise,
    new_active_set,
    next_event,
    release,
)
from wmfstats._paths.kernels.jit import helper, kernel
from wmfstats._paths.kernels.knots import (
    COMPLETE,
    NEGLIGIBLE,
    NOT_CONVERGED,
    Knots,
    Reach,
    compiled_step_limit,
    record,
)


@helper
def _enter(active: ActiveSet, gram: Floats, ridge: Floats, column: int, sign: float) -> None:
    row = active.hessian[active.size[0]]
    for j in range(row.size):
        row[j] = gram[column, j]
    row[column] += ridge[column]
    admit(active, column, sign)


@helper
def _lars_path(
    active: ActiveSet,
    gram: Floats,
    products: Floats,
    factors: Floats,
    ridge: Floats,
    reach: Reach,
    coefs: Floats,
    lambdas: Floats,
) -> int:
    origin, beta = np.zeros(factors.size), np.zeros(factors.size)
    clear(active)
    for j in range(factors.size):
        if factors[j] == 0.0:
            _enter(active, gram, ridge, j, 0.0)
    n_free, n_knots, lam = active.size[0], 0, math.inf
    for _ in range(compiled_step_limit(reach.max_size) + factors.size):
        # Each segment is solved afresh from the origin, so rounding errors do not pile up.
        linearise(active, origin, products, factors)
        target, column, sign = next_event(active, factors, lam, reach.lambda_min, NEGLIGIBLE)
        if target < lam:
            lam = target
            size = coefs_at(active, lam, column, beta)
            record(coefs, lambdas, n_knots if reach.every_knot else size, beta, lam)
            n_knots += 1
            if size >= reach.max_size and sign != 0.0:
                return COMPLETE
        if column == NO_EVENT:
            return COMPLETE
        if sign == 0.0:
            release(active, column)
        elif active.size[0] - n_free > reach.max_size:
            return COMPLETE
        else:
            _enter(active, gram, ridge, column, sign)
    return NOT_CONVERGED


@kernel
def lars_paths(
    grams: Floats, products: Floats, factors: Floats, ridge: Floats, reach: Reach, out: Knots
) -> None:
    """Follow one path per row of `factors`. Gram matrices and X'y are reused in turn if fewer."""
    active = new_active_set(capacity_for(factors, reach.max_size), factors.shape[1])
    for b in range(factors.shape[0]):
        gram, xy = grams[b % grams.shape[0]], products[b % products.shape[0]]
        out.status[b] = _lars_path(
            active, gram, xy, factors[b], ridge[b], reach, out.coefs[b], out.lambdas[b]
        )
