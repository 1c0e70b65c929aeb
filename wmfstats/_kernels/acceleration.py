"""Two ways to hasten coordinate descent on correlated columns. Neither changes its limit."""

from __future__ import annotations

from wmfstats._common import Floats
from wmfstats._kernels.jit import helper
from wmfstats._kernels.linalg import extend_cholesky, norm, solve_cholesky
from wmfstats._kernels.penalty import penalty_slope
from wmfstats._kernels.quadratic import (
    BETA,
    CURVATURE,
    FACTOR,
    GRADIENT,
    MOVE,
    Quadratic,
    move_slot,
)

MEMORY = 5  # sweeps behind an extrapolation
# Rows of `Quadratic.scratch`. The sweeps' coefficients come first.
FACTOR_ROWS, WEIGHTS, TRIAL = MEMORY + 1, 2 * MEMORY + 1, 2 * MEMORY + 2


@helper
def _mix(scratch: Floats, count: int) -> None:
    """Find the weights, summing to one, whose mix of successive differences is shortest."""
    factor, weights, total = scratch[FACTOR_ROWS:], scratch[WEIGHTS], 0.0
    for a in range(MEMORY):
        weights[a] = 1.0
        for b in range(a + 1):
            product = 0.0
            for j in range(count):
                product += (scratch[a + 1, j] - scratch[a, j]) * (scratch[b + 1, j] - scratch[b, j])
            factor[a, b] = product
        extend_cholesky(factor, a)
    solve_cholesky(factor, weights, MEMORY)
    for a in range(MEMORY):
        total += weights[a]
    for a in range(MEMORY):
        weights[a] /= total


@helper
def _improves(model: Quadratic, shape: int, lam: float, trial: Floats) -> bool:
    """Whether `trial` lowers the quadratic model plus the penalty's tangent at its coefficients."""
    by_slot, change = model.by_slot, 0.0
    beta = by_slot[BETA]
    for i in range(trial.size):
        bend = 0.0
        for j in range(trial.size):
            bend += model.hessian[i, j] * (trial[j] - beta[j])
        change += (0.5 * bend - by_slot[GRADIENT, i]) * (trial[i] - beta[i])
    for block in range(model.n_blocks[0]):
        start, stop = model.starts[block], model.starts[block + 1]
        length, new_length = norm(beta, start, stop), norm(trial, start, stop)
        if new_length != length:
            magnitude = by_slot[CURVATURE, start] * length
            slope = penalty_slope(shape, by_slot[FACTOR, start], lam, magnitude)
            change += slope * (new_length - length)
    return change < 0.0


@helper
def extrapolate(model: Quadratic, shape: int, lam: float) -> None:
    """Move to Anderson's extrapolation of the last sweeps (Bertrand and Massias, 2021)."""
    scratch, count = model.scratch, model.starts[model.n_blocks[0]]
    trial = scratch[TRIAL, :count]
    _mix(scratch, count)
    for j in range(count):
        trial[j] = 0.0
        for a in range(MEMORY * (model.by_slot[BETA, j] != 0.0)):
            trial[j] += scratch[WEIGHTS, a] * scratch[a + 1, j]
    if _improves(model, shape, lam, trial):
        for j in range(count):
            move_slot(model.by_slot, model.hessian, count, j, trial[j])


@helper
def newton_step(model: Quadratic, lam: float) -> None:
    """Solve the lasso's equations for the present signs, and go there or to the first zero."""
    by_slot, hessian, count = model.by_slot, model.hessian, model.starts[model.n_blocks[0]]
    slots, factor, step = model.slots, model.scratch, by_slot[MOVE]
    size = model.starts[0]  # zero, but a literal would compile the callees twice
    for k in range(count):
        if by_slot[BETA, k] != 0.0:
            slots[size] = k
            for i in range(size + 1):
                factor[size, i] = hessian[k, slots[i]]
            slope = lam * by_slot[FACTOR, k] if by_slot[FACTOR, k] > 0.0 else 0.0
            step[size] = by_slot[GRADIENT, k] - (slope if by_slot[BETA, k] > 0.0 else -slope)
            size += extend_cholesky(factor, size) or by_slot[FACTOR, k] == 0.0
    solve_cholesky(factor, step, size)
    length, stopper = 1.0, -1
    for i in range(size):
        to_zero = -by_slot[BETA, slots[i]] / step[i]
        if lam * by_slot[FACTOR, slots[i]] > 0.0 and 0.0 < to_zero < length:
            length, stopper = to_zero, i
    for i in range(size):
        value = 0.0 if i == stopper else by_slot[BETA, slots[i]] + length * step[i]
        move_slot(by_slot, hessian, count, slots[i], value)
