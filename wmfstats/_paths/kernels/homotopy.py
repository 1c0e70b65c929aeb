"""Lasso and elastic-net paths of a GLM, from one transition point straight to the next.

The quadratic model at the current point predicts the next transition, as in LARS. Moving there
and predicting again is Newton's method on the transition point itself. The Hessian only steers,
so it is kept until progress slows; the answer rests on exact gradients.
"""

from __future__ import annotations

import math

import numpy as np

from wmfstats._common import Floats
from wmfstats._paths.kernels.active_set import (
    CANDIDATE,
    NO_EVENT,
    ActiveSet,
    admit,
    capacity_for,
    clear,
    coefs_at,
    factor_row,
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
    SEPARATED,
    Knots,
    Reach,
    compiled_step_limit,
    record,
)
from wmfstats._paths.kernels.likelihood import (
    Fit,
    Rows,
    column_products,
    gradient_noise,
    is_saturated,
    move_to,
    new_fit,
    response_scale,
    take_step,
    weighted_columns,
)
from wmfstats._paths.kernels.linalg import add_products, copy_into, mirror_lower

MAX_ITERATIONS = 100
FIRST_WAYPOINT = 0.1  # after a failed leap, λ falls by at most this factor at a time
SHORTEST_STRIDE = 1e-6


@helper
def _compute_hessian(active: ActiveSet, fit: Fit, variance: Floats, count: int) -> None:
    """Recompute the first `count` rows of the Hessian, and keep the variances behind them."""
    copy_into(variance, fit.variance)
    hessian = active.hessian[:count]
    symmetric = count == hessian.shape[1]
    for k in range(count):
        symmetric = symmetric and active.columns[k] == k
        for j in range(hessian.shape[1]):
            hessian[k, j] = 0.0
    block = weighted_columns(fit, active.columns, count, variance)
    add_products(hessian, block, fit.z, variance.size, symmetric)
    if symmetric:
        mirror_lower(hessian)
    for k in range(count):
        hessian[k, active.columns[k]] += fit.ridge[active.columns[k]]


@helper
def _renew_hessian(active: ActiveSet, fit: Fit, variance: Floats) -> None:
    _compute_hessian(active, fit, variance, active.size[0])
    for k in range(active.size[0]):
        factor_row(active.hessian, active.factor, active.columns, k)


@helper
def _start(active: ActiveSet, fit: Fit, variance: Floats, factors: Floats, start: Floats) -> None:
    """Move to the starting point, and activate the unpenalised columns."""
    clear(active)
    n_free = active.size[0]
    for j in range(factors.size):
        if factors[j] == 0.0:
            fit.beta[j], active.columns[n_free] = start[j], j
            n_free += 1
    move_to(fit, fit.beta)
    _compute_hessian(active, fit, variance, n_free)
    for k in range(n_free):
        column = active.columns[k]
        copy_into(active.hessian[active.size[0]], active.hessian[k])
        admit(active, column, 0.0)
        if active.position[column] < 0 and fit.beta[column] != 0.0:
            fit.beta[column] = 0.0
            move_to(fit, fit.beta)


@helper
def _enter(active: ActiveSet, fit: Fit, variance: Floats, column: int, sign: float) -> None:
    source, row = fit.z[column], active.hessian[active.size[0]]
    for i in range(variance.size):
        fit.shift[i] = source[i] * variance[i]
    column_products(fit.z, fit.shift, row)
    row[column] += fit.ridge[column]
    admit(active, column, sign)


@helper
def _propose(
    active: ActiveSet, fit: Fit, factors: Floats, lam: float, step: Floats
) -> tuple[float, float]:
    """Write the Newton step for λ. Return the violation that it mends, and its curvature."""
    violation = curvature = 0.0
    for k in range(active.size[0]):
        j = active.columns[k]
        excess = fit.gradient[j] - lam * factors[j] * active.signs[k]
        step[k] = active.coef_at_zero[k] - lam * active.coef_slope[k] - fit.beta[j]
        violation = max(violation, abs(excess))
        curvature += step[k] * excess
    return violation, curvature


@helper
def _missed_an_event(active: ActiveSet, factors: Floats, lam: float, slack: float) -> bool:
    """Check the conditions that Newton's method does not enforce: bounds and signs."""
    for j in range(factors.size):
        k = active.position[j]
        if k == CANDIDATE and factors[j] < math.inf:
            gradient = active.gradient_at_zero[j] + lam * active.gradient_slope[j]
            if abs(gradient) > lam * factors[j] * (1.0 + 1e-9) + slack:
                return True
        elif k >= 0:
            value = active.coef_at_zero[k] - lam * active.coef_slope[k]
            if active.signs[k] * value * active.factor[k, k] ** 2 < -slack:
                return True
    return False


@helper
def _converge(
    active: ActiveSet,
    fit: Fit,
    variance: Floats,
    factors: Floats,
    lam: float,
    floor: float,
    precision: float,
) -> tuple[bool, float, int, float]:
    """Close in on the next event in [floor, lam], or on `floor`. Return success and the event."""
    step = np.zeros(active.columns.size)
    noise, previous = NEGLIGIBLE * response_scale(fit), math.inf
    # Renew the Hessian when a step leaves more than this share of the violation.
    slow = min(0.5, (active.size[0] + 4) / 60)  # a larger Hessian is dearer to renew
    for _ in range(MAX_ITERATIONS):
        linearise(active, fit.beta, fit.gradient, factors)
        target, column, sign = next_event(active, factors, lam, floor, noise)
        violation, curvature = _propose(active, fit, factors, target, step)
        yardstick = gradient_noise(fit)
        if column != NO_EVENT:
            yardstick = min(yardstick, target * factors[column])
        tolerance = precision * yardstick + 0.1 * noise
        if violation <= tolerance:
            missed = target < lam and _missed_an_event(active, factors, target, 10.0 * tolerance)
            return not missed, target, column, sign
        if floor == 0.0 and lam < math.inf and is_saturated(fit):
            break
        whole = take_step(fit, active.columns, step, active.size[0], curvature)
        left, _ = _propose(active, fit, factors, target, step)
        if left > tolerance and (not whole or left > slow * min(violation, previous)):
            _renew_hessian(active, fit, variance)
        previous = violation
    return False, lam, NO_EVENT, 0.0


@helper
def _glm_path(
    active: ActiveSet,
    fit: Fit,
    factors: Floats,
    start: Floats,
    reach: Reach,
    coefs: Floats,
    lambdas: Floats,
) -> int:
    variance, beta = np.zeros(fit.y.size), np.zeros(factors.size)
    _start(active, fit, variance, factors, start)
    n_free, n_knots, lam = active.size[0], 0, math.inf
    stride = 0.0  # the least share of λ that the next leg may reach
    for _ in range(4 * compiled_step_limit(reach.max_size) + factors.size):
        floor = max(reach.lambda_min, stride * lam) if stride > 0.0 else reach.lambda_min
        found, target, column, sign = _converge(
            active, fit, variance, factors, lam, floor, reach.precision
        )
        if not found:
            stride = math.sqrt(stride) if stride > 0.0 else FIRST_WAYPOINT
            if lam == math.inf or stride > 1.0 - SHORTEST_STRIDE:
                return NOT_CONVERGED
            move_to(fit, beta)
            _renew_hessian(active, fit, variance)
            continue
        if target < lam:
            lam = target
            size = coefs_at(active, lam, column, beta)
            record(coefs, lambdas, n_knots if reach.every_knot else size, beta, lam)
            n_knots += column != NO_EVENT
            if lam == reach.lambda_min or (size >= reach.max_size and sign != 0.0):
                return COMPLETE
            if is_saturated(fit):
                return SEPARATED
        if column == NO_EVENT:
            stride = max(stride * stride, FIRST_WAYPOINT) if stride > FIRST_WAYPOINT else 0.0
        elif sign == 0.0:
            release(active, column)
            beta[column] = 0.0
            move_to(fit, beta)
        elif active.size[0] - n_free > reach.max_size:
            return COMPLETE
        else:
            _enter(active, fit, variance, column, sign)
    return NOT_CONVERGED


@kernel
def glm_paths(
    rows: Rows, factors: Floats, ridge: Floats, start: Floats, reach: Reach, out: Knots
) -> None:
    """Follow one path per row of `factors`. The samples are reused in turn if they are fewer."""
    active = new_active_set(capacity_for(factors, reach.max_size), factors.shape[1])
    for b in range(factors.shape[0]):
        fit = new_fit(rows, b % rows.z.shape[0], ridge[b])
        out.status[b] = _glm_path(
            active, fit, factors[b], start[b], reach, out.coefs[b], out.lambdas[b]
        )
