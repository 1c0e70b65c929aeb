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
def _anderson_weights(scratch: Floats, count: int) -> None:
    """Find the weights, summing to one, whose mix of successive differences is shortest.

    With the differences βₖ₊₁ − βₖ as the columns of U, they are (U'U)⁻¹1 / 1'(U'U)⁻¹1.
    """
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
    """Whether `trial` lowers the quadratic model plus the penalty's tangent at its coefficients.

    With d = trial − β, the change is ½ d'Hd − g'd + Σ slope (‖trial‖ − ‖β‖), summed over blocks.
    """
    by_slot = model.by_slot
    change = 0.0
    beta = by_slot[BETA]
    for i in range(trial.size):
        hessian_product = 0.0
        for j in range(trial.size):
            hessian_product += model.hessian[i, j] * (trial[j] - beta[j])
        change += (0.5 * hessian_product - by_slot[GRADIENT, i]) * (trial[i] - beta[i])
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
    """Move to Anderson's extrapolation of the last sweeps, Σ weightₖ βₖ₊₁, if that descends.

    See Bertrand and Massias (2021), "Anderson acceleration of coordinate descent".
    """
    scratch = model.scratch
    count = model.starts[model.n_blocks[0]]
    trial = scratch[TRIAL, :count]
    _anderson_weights(scratch, count)
    for j in range(count):
        trial[j] = 0.0
        if model.by_slot[BETA, j] == 0.0:
            continue  # a mix of earlier sweeps would undo the exact zero
        for a in range(MEMORY):
            trial[j] += scratch[WEIGHTS, a] * scratch[a + 1, j]
    if _improves(model, shape, lam, trial):
        for j in range(count):
            move_slot(model.by_slot, model.hessian, count, j, trial[j])


@helper
def _add_norm_hessian(
    model: Quadratic, position: int, start: int, length: float, shrinkage: float
) -> None:
    """Add a row of shrinkage (I − ββ' / ‖β‖²) for the block whose first slot is `start`."""
    beta = model.by_slot[BETA]
    slots = model.slots
    for i in range(position + 1):
        if slots[i] >= start:
            identity = 1.0 if i == position else 0.0
            projection = beta[slots[position]] * beta[slots[i]] / length**2
            model.scratch[position, i] += shrinkage * (identity - projection)


@helper
def _newton_system(model: Quadratic, lam: float) -> int:
    """Factor the Hessian of the model and the penalty on the non-zero blocks. Return its size.

    Their slots go to `model.slots`, and the gradient to the row MOVE. The last factor's rows are
    kept as far as the slots are the same single columns.
    """
    by_slot = model.by_slot
    beta = by_slot[BETA]
    slots = model.slots
    cholesky = model.scratch
    size = model.starts[0]  # a literal 0 would compile callees twice
    n_reusable = model.n_factored[0]
    for block in range(model.n_blocks[0]):
        start = model.starts[block]
        stop = model.starts[block + 1]
        length = norm(beta, start, stop)
        if not length > 0.0:
            continue
        is_group = stop > start + 1
        is_free = by_slot[FACTOR, start] == 0.0
        shrinkage = 0.0 if is_free else lam * by_slot[FACTOR, start] / length
        for k in range(start, stop):
            if size >= n_reusable or slots[size] != k or is_group:
                slots[size] = k
                n_reusable = size
                for i in range(size + 1):
                    cholesky[size, i] = model.hessian[k, slots[i]]
                if is_group:
                    _add_norm_hessian(model, size, start, length, shrinkage)
                # An aliased column gets a tiny pivot, and so a long step that ends in an exchange.
                extend_cholesky(cholesky, size)
            by_slot[MOVE, size] = by_slot[GRADIENT, k] - shrinkage * beta[k]
            size += 1
    model.n_factored[0] = size
    return size


@helper
def _first_zero(model: Quadratic, lam: float, step: Floats) -> tuple[float, int, int]:
    """Return the share of `step` at which a penalised block first vanishes, and its slots' range.

    A block vanishes where β'(β + share × step) = 0. If none does, return 1 and an empty range.
    """
    beta = model.by_slot[BETA]
    share = 1.0
    zero_start = 0
    zero_stop = 0
    for block in range(model.n_blocks[0]):
        start = model.starts[block]
        stop = model.starts[block + 1]
        squares = 0.0
        inwards = 0.0
        for k in range(start, stop):
            squares += beta[k] ** 2
            inwards -= beta[k] * step[k]
        is_penalised = lam * model.by_slot[FACTOR, start] > 0.0
        if is_penalised and 0.0 < squares < share * inwards:
            share = squares / inwards
            zero_start = start
            zero_stop = stop
    return share, zero_start, zero_stop


@helper
def newton_step(model: Quadratic, shape: int, lam: float) -> bool:
    """Solve the lasso's equations for the non-zero blocks, and go there or to the first zero.

    Away from zero the penalty is smooth. With shrinkage = λ factor / ‖β‖ in each block,

        (H + shrinkage (I − ββ' / ‖β‖²)) step = g − shrinkage β

    For single columns the added term is zero, and this is the active-set step of Osborne, Presnell
    and Turlach (2000). Return whether it stopped at a zero.
    """
    by_slot = model.by_slot
    beta = by_slot[BETA]
    count = model.starts[model.n_blocks[0]]
    size = _newton_system(model, lam)
    step = model.scratch[-2]
    trial = model.scratch[-1, :count]
    solve_cholesky(model.scratch, by_slot[MOVE], size)
    for k in range(count):
        step[k] = 0.0
    for i in range(size):
        step[model.slots[i]] = by_slot[MOVE, i]
    share, zero_start, zero_stop = _first_zero(model, lam, step)
    is_exact = count == model.n_blocks[0]  # without groups, the equations are linear
    for _ in range(HALVINGS):
        for k in range(count):
            trial[k] = 0.0 if zero_start <= k < zero_stop else beta[k] + share * step[k]
        if is_exact or _improves(model, shape, lam, trial):
            for k in range(count):
                move_slot(by_slot, model.hessian, count, k, trial[k])
            return zero_stop > 0
        share *= 0.5
        zero_stop = 0  # the shorter step stops before the zero
    return False
