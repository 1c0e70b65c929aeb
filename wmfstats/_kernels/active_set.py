"""LARS's active set, and where the path leaves it.

On a fixed active set with fixed signs, both the coefficients and the gradients of a quadratic
loss are linear in λ. "Gradient" here is always the negative gradient of the smooth part.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._kernels.jit import allocator, helper
from wmfstats._kernels.linalg import extend_cholesky, solve_cholesky
from wmfstats._tolerances import NEGLIGIBLE, TIE

CANDIDATE = -1
BLOCKED = -2  # a combination of the active columns: it cannot help until one of them leaves
NO_EVENT = -1


class ActiveSet(NamedTuple):
    size: Ints  # one element, so that helpers can change it
    columns: Ints  # by position
    position: Ints  # by column; or CANDIDATE or BLOCKED
    signs: Floats  # by position; 0 for an unpenalised column
    hessian: Floats  # by position, then column; the ridge is included
    factor: Floats  # Cholesky factor of the active part of the Hessian
    coef_at_zero: Floats  # by position: coefficient(λ) = coef_at_zero − λ coef_slope
    coef_slope: Floats
    gradient_at_zero: Floats  # by column: gradient(λ) = gradient_at_zero + λ gradient_slope
    gradient_slope: Floats


@allocator
def new_active_set(capacity: int, n_columns: int) -> ActiveSet:
    """Make room for so many active columns."""
    return ActiveSet(
        np.zeros(1, np.int64),
        np.zeros(capacity, np.int64),
        np.zeros(n_columns, np.int64),
        np.zeros(capacity),
        np.zeros((capacity, n_columns)),
        np.zeros((capacity, capacity)),
        np.zeros(capacity),
        np.zeros(capacity),
        np.zeros(n_columns),
        np.zeros(n_columns),
    )


@helper
def clear(active: ActiveSet) -> None:
    """Make every column a candidate again."""
    active.size[0] = 0
    for j in range(active.position.size):
        active.position[j] = CANDIDATE


@helper
def factor_row(hessian: Floats, factor: Floats, columns: Ints, k: int) -> bool:
    """Extend the Cholesky factor to position k; return False if that column adds nothing new."""
    for i in range(k + 1):
        factor[k, i] = hessian[k, columns[i]]
    return extend_cholesky(factor, k)


@helper
def admit(active: ActiveSet, column: int, sign: float) -> None:
    """Activate a column whose Hessian row is in the next free position, or block it."""
    k = active.size[0]
    active.columns[k] = column
    active.signs[k] = sign
    if factor_row(active.hessian, active.factor, active.columns, k):
        active.position[column] = k
        active.size[0] = k + 1
    else:
        active.position[column] = BLOCKED


@helper
def release(active: ActiveSet, column: int) -> None:
    """Take a column out, and give the blocked columns another chance."""
    active.size[0] -= 1
    for k in range(active.position[column], active.size[0]):
        active.columns[k] = active.columns[k + 1]
        active.signs[k] = active.signs[k + 1]
        active.position[active.columns[k]] = k
        for j in range(active.position.size):
            active.hessian[k, j] = active.hessian[k + 1, j]
        factor_row(active.hessian, active.factor, active.columns, k)
    for j in range(active.position.size):
        if j == column or active.position[j] == BLOCKED:
            active.position[j] = CANDIDATE


@helper
def linearise(active: ActiveSet, gradient: Floats, factors: Floats) -> None:
    """Find the lines in λ from the gradient at the origin, c.

    On the active set A, with factors w and signs s, the gradient c − Hβ equals λ w s. So

        β(λ)        = H[A, A]⁻¹ c[A] − λ H[A, A]⁻¹ (w s)[A]
        gradient(λ) = c − H[:, A] β(λ)
    """
    count = active.size[0]
    columns = active.columns
    hessian = active.hessian
    coef_at_zero = active.coef_at_zero
    coef_slope = active.coef_slope
    gradient_at_zero = active.gradient_at_zero
    gradient_slope = active.gradient_slope
    for k in range(count):
        coef_at_zero[k] = gradient[columns[k]]
        coef_slope[k] = factors[columns[k]] * active.signs[k]
    solve_cholesky(active.factor, coef_at_zero, count)
    solve_cholesky(active.factor, coef_slope, count)
    for j in range(gradient.size):
        gradient_at_zero[j] = gradient[j]
        gradient_slope[j] = 0.0
    for k in range(count):
        coef = coef_at_zero[k]
        rate = coef_slope[k]
        for j in range(gradient.size):
            gradient_at_zero[j] -= hessian[k, j] * coef
            gradient_slope[j] += hessian[k, j] * rate


@helper
def next_event(
    active: ActiveSet, factors: Floats, lam: float, floor: float
) -> tuple[float, int, float]:
    """Return the next λ in [floor, lam] at which a column enters or leaves, the column, its sign.

    A candidate enters, with the sign s of its gradient at λ = 0, where s gradient(λ) = λ factor.
    An active column leaves where its coefficient is zero, and the sign returned is then 0:

        entry:  λ = |gradient_at_zero| / (factor − s gradient_slope)
        exit:   λ = coef_at_zero / coef_slope

    Tied events are taken one at a time, lowest column first, in steps of length zero. That is
    Murty's (1974) rule, which cannot cycle.
    """
    next_lam = floor
    column = NO_EVENT
    sign = 0.0
    for j in range(factors.size):
        k = active.position[j]
        event_lam = 0.0
        direction = 0.0
        if k == CANDIDATE and abs(active.gradient_at_zero[j]) > NEGLIGIBLE:
            direction = 1.0 if active.gradient_at_zero[j] > 0.0 else -1.0
            closing_rate = factors[j] - direction * active.gradient_slope[j]
            if closing_rate > TIE * factors[j]:
                event_lam = abs(active.gradient_at_zero[j]) / closing_rate
        elif k >= 0 and active.signs[k] * active.coef_at_zero[k] < -NEGLIGIBLE:
            event_lam = active.coef_at_zero[k] / active.coef_slope[k]
        if event_lam > lam * (1.0 - TIE):
            event_lam = lam
        if event_lam > next_lam * (1.0 + TIE):
            next_lam = event_lam
            column = j
            sign = direction
    return next_lam, column, sign


@helper
def coefs_at(active: ActiveSet, lam: float, event: int, beta: Floats) -> int:
    """Write the coefficients at λ, with exact zeros, and return the model's size."""
    for j in range(beta.size):
        beta[j] = 0.0
    size = 0
    for k in range(active.size[0]):
        j = active.columns[k]
        value = active.coef_at_zero[k] - lam * active.coef_slope[k]
        if active.signs[k] == 0.0:
            beta[j] = value
        elif j != event and active.signs[k] * value > NEGLIGIBLE:
            beta[j] = value
            size += 1
    return size
