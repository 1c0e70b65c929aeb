"""Paths by coordinate descent, with λ refined around every change of model.

A fixed grid would jump over some model sizes. Here a step that changes the model is only
accepted if it changes one unit, so each size is seen; and, where the estimates matter, only once
it is short, so each size is seen near the end of its stretch.
"""

from __future__ import annotations

import math

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._paths.kernels.descent import NEARLY_SEPARATED, Units, norm, solve_at
from wmfstats._paths.kernels.jit import helper, kernel
from wmfstats._paths.kernels.knots import (
    COMPLETE,
    NEGLIGIBLE,
    NOT_CONVERGED,
    SEPARATED,
    Knots,
    Reach,
    record,
)
from wmfstats._paths.kernels.likelihood import (
    Fit,
    Rows,
    is_saturated,
    move_to,
    new_fit,
    response_scale,
    variance_left,
)
from wmfstats._paths.kernels.linalg import copy_into

SHORT_STEP = 0.99  # the least ratio of two λ between which one unit may enter or leave
TIED_STEP = 0.9998  # and between which several may
LONGEST_STEP = 0.25
ITERATIONS_PER_DIGIT_AND_SIZE = 60  # bounds the work on a sample that can be fitted perfectly


@helper
def _next_entries(fit: Fit, units: Units) -> tuple[float, float, float]:
    """Return the next two λ of entry if the gradients held still, and the first one's gradient."""
    entry, second, pull = 0.0, 0.0, math.inf
    rounding = 10.0 * NEGLIGIBLE * response_scale(fit)
    for u in range(units.starts.size - 1):
        start, stop = units.starts[u], units.starts[u + 1]
        if units.factors[start] > 0.0 and norm(fit.beta, start, stop) == 0.0:
            gradient = norm(fit.gradient, start, stop)
            when = gradient / units.factors[start] if gradient > rounding else 0.0
            second = max(second, min(when, entry))
            if when > entry:
                entry, pull = when, gradient
    return entry, second, pull


@helper
def _compare(units: Units, before: Floats, after: Floats) -> tuple[int, int]:
    """Return how many units entered or left, and how many are in now."""
    changes = size = 0
    for u in range(units.starts.size - 1):
        start, stop = units.starts[u], units.starts[u + 1]
        if units.factors[start] > 0.0:
            is_in = norm(after, start, stop) > 0.0
            changes += is_in != (norm(before, start, stop) > 0.0)
            size += is_in
    return changes, size


@helper
def _aim(lam: float, entry: float, second: float, models_only: bool) -> float:
    """Aim between the next two entries or, for estimates, just above the next and then past it."""
    if models_only:
        target = min(math.sqrt(entry * max(second, 0.5 * entry)), TIED_STEP * lam)
    elif entry < SHORT_STEP * lam:
        target = entry / math.sqrt(SHORT_STEP)
    else:
        target = max(min(entry * TIED_STEP, lam * math.sqrt(SHORT_STEP)), SHORT_STEP * lam)
    return max(target, LONGEST_STEP * lam)


@helper
def _is_too_long(ratio: float, changes: int, models_only: bool) -> bool:
    if changes == 1:
        return not models_only and ratio < SHORT_STEP
    return changes > 1 and ratio < TIED_STEP


@helper
def _descent_path(
    fit: Fit, units: Units, start: Floats, reach: Reach, coefs: Floats, lambdas: Floats
) -> int:
    beta = np.zeros(start.size)
    for j in range(start.size):
        beta[j] = start[j] if units.factors[j] == 0.0 else 0.0
    move_to(fit, beta)
    budget = np.zeros(1, np.int64)
    budget[0] = ITERATIONS_PER_DIGIT_AND_SIZE * -math.log10(reach.precision) * (reach.max_size + 3)
    if not solve_at(fit, units, math.inf, math.inf, reach.precision, budget):
        return NOT_CONVERGED
    entry, second, pull = _next_entries(fit, units)
    lam = first = max(entry, reach.lambda_min)
    copy_into(beta, fit.beta)
    slot = units.starts[0]
    record(coefs, lambdas, slot, beta, lam)
    too_far = 0.0  # a λ at which the model is known to differ
    while True:  # every step spends some of the budget
        if lam <= reach.lambda_min:
            return COMPLETE
        target = max(_aim(lam, entry, second, reach.models_only), math.sqrt(lam * too_far))
        if entry == 0.0 and too_far == 0.0 and lam < 1e-8 * first:
            target = 0.0
        target = max(target, reach.lambda_min)
        solved = solve_at(fit, units, target, pull, reach.precision, budget)
        changes, size = _compare(units, beta, fit.beta)
        if not solved and (target >= SHORT_STEP * lam or is_saturated(fit) or budget[0] == 0):
            return SEPARATED if variance_left(fit) < NEARLY_SEPARATED else NOT_CONVERGED
        if not solved or _is_too_long(target / lam, changes, reach.models_only):
            too_far = max(target, 0.01 * lam)
            move_to(fit, beta)
            continue
        if size > reach.max_size:
            return COMPLETE
        if changes > 0 or too_far >= TIED_STEP * target:
            too_far = 0.0
        lam, slot = target, slot + (changes > 0) if reach.every_knot else size
        copy_into(beta, fit.beta)
        record(coefs, lambdas, slot, beta, lam)
        entry, second, pull = _next_entries(fit, units)


@kernel
def descent_paths(
    rows: Rows,
    starts: Ints,
    factors: Floats,
    curvature: Floats,
    shape: int,
    ridge: Floats,
    start: Floats,
    reach: Reach,
    out: Knots,
) -> None:
    """Follow one path per row of `factors`. The samples are reused in turn if they are fewer."""
    for b in range(factors.shape[0]):
        fit = new_fit(rows, b % rows.z.shape[0], ridge[b])
        units = Units(starts, factors[b], curvature[b], shape)
        out.status[b] = _descent_path(fit, units, start[b], reach, out.coefs[b], out.lambdas[b])
