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

HALVINGS = 6
MEMORY = 5  # sweeps behind an extrapolation
# Rows of `Quadratic.scratch`. The sweeps' coefficients come first.
FACTOR_ROWS = MEMORY + 1
WEIGHTS = 2 * MEMORY + 1
TRIAL = 2 * MEMORY + 2


@helper
def _mix(scratch: Floats, count: int) -> None:
    """Find the weights, summing to one, whose mix of successive differences is shortest."""
    factor = scratch[FACTOR_ROWS:]
    weights = scratch[WEIGHTS]
    total = 0.0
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
    by_slot = model.by_slot
    change = 0.0
    beta = by_slot[BETA]
    for i in range(trial.size):
        bend = 0.0
        for j in range(trial.size):
            bend += model.hessian[i, j] * (trial[j] - beta[j])
        change += (0.5 * bend - by_slot[GRADIENT, i]) * (trial[i] - beta[i])
    for block in range(model.n_blocks[0]):
        start = model.starts[block]
        stop = model.starts[block + 1]
        length = norm(beta, start, stop)
        new_length = norm(trial, start, stop)
        if new_length != length:
            magnitude = by_slot[CURVATURE, start] * length
            slope = penalty_slope(shape, by_slot[FACTOR, start], lam, magnitude)
            change += slope * (new_length - length)
    return change < 0.0


@helper
def extrapolate(model: Quadratic, shape: int, lam: float) -> None:
    """Move to Anderson's extrapolation of the last sweeps (Bertrand and Massias, 2021)."""
    scratch = model.scratch
    count = model.starts[model.n_blocks[0]]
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
def _newton_system(model: Quadratic, lam: float) -> int:
    """Factor the Hessian of the model and the penalty on the non-zero blocks. Return its size.

    Their slots go to `model.slots`, and the gradient to the row MOVE. The last factor's rows are
    kept as far as the slots are the same single columns.
    """
    by_slot, slots, factor, beta = model.by_slot, model.slots, model.scratch, model.by_slot[BETA]
    size = model.starts[0]  # a literal 0 would compile callees twice
    known = model.n_factored[0]
    for block in range(model.n_blocks[0]):
        start = model.starts[block]
        stop = model.starts[block + 1]
        length = norm(beta, start, stop)
        is_free = by_slot[FACTOR, start] == 0.0
        for k in range(start, stop if length > 0.0 else start):
            bend = 0.0 if is_free else lam * by_slot[FACTOR, start] / length
            if size >= known or slots[size] != k or stop > start + 1:
                slots[size] = k
                known = size
                for i in range(size + 1):
                    factor[size, i] = model.hessian[k, slots[i]]
                    if stop > start + 1 and slots[i] >= start:  # a norm curves across itself
                        along = beta[k] * beta[slots[i]] / length**2
                        factor[size, i] += bend * ((i == size) - along)
                # An aliased column gets a tiny pivot, and so a long step that ends in an exchange.
                extend_cholesky(factor, size)
            by_slot[MOVE, size] = by_slot[GRADIENT, k] - bend * beta[k]
            size += 1
    model.n_factored[0] = size
    return size


@helper
def newton_step(model: Quadratic, shape: int, lam: float) -> bool:
    """Solve the lasso's equations for the non-zero blocks, and go there or to the first zero.

    Return whether it stopped at a zero.
    """
    by_slot, beta, count = model.by_slot, model.by_slot[BETA], model.starts[model.n_blocks[0]]
    size = _newton_system(model, lam)
    step = model.scratch[-2]
    trial = model.scratch[-1, :count]
    solve_cholesky(model.scratch, by_slot[MOVE], size)
    for k in range(count):
        step[k] = 0.0
    for i in range(size):
        step[model.slots[i]] = by_slot[MOVE, i]
    length = 1.0
    first = 0
    last = 0
    for block in range(model.n_blocks[0]):
        start = model.starts[block]
        stop = model.starts[block + 1]
        squares = 0.0
        inwards = 0.0
        for k in range(start, stop):
            squares = squares + beta[k] ** 2
            inwards = inwards - beta[k] * step[k]
        if lam * by_slot[FACTOR, start] > 0.0 and 0.0 < squares < length * inwards:
            length = squares / inwards
            first = start
            last = stop
    for _ in range(HALVINGS):
        for k in range(count):
            trial[k] = 0.0 if first <= k < last else beta[k] + length * step[k]
        if count == model.n_blocks[0] or _improves(model, shape, lam, trial):  # one column is exact
            for k in range(count):
                move_slot(by_slot, model.hessian, count, k, trial[k])
            return last > 0
        length = 0.5 * length
        last = 0
    return False
