"""Block coordinate descent at one λ, for the penalties whose paths are not piecewise smooth.

A unit is a run of columns that is penalised through its Euclidean norm. Each update replaces a
concave penalty by its tangent, so it descends even where the loss is nearly flat.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._paths.kernels.anderson import extrapolate
from wmfstats._paths.kernels.jit import helper
from wmfstats._paths.kernels.knots import NEGLIGIBLE
from wmfstats._paths.kernels.likelihood import (
    GAUSSIAN,
    SATURATION,
    Fit,
    gradient_noise,
    response_scale,
    take_step,
    variance_left,
    weighted_columns,
)
from wmfstats._paths.kernels.linalg import add_products, copy_into, dot, mirror_lower

L1, SCAD, MCP = 0, 1, 2
SCAD_A, MCP_A = 3.7, 3.0  # as recommended by Fan and Li (2001), and by Breheny and Huang (2011)
MAX_ITERATIONS = 600
PATIENCE = 20  # iterations after which a nearly separated fit that is far from settled is given up
NEARLY_SEPARATED = 0.2  # a concave penalty lets go of large coefficients, which then run away
MAX_SWEEPS = 60
MEMORY = 5  # sweeps behind an extrapolation


class Units(NamedTuple):
    """One sample's penalty. The arrays by column are constant within a unit."""

    starts: Ints  # unit u has the columns from starts[u] up to starts[u + 1]
    factors: Floats
    curvature: Floats  # the loss's, against which SCAD and MCP measure a coefficient
    shape: int


@helper
def norm(vector: Floats, start: int, stop: int) -> float:
    total = 0.0
    for j in range(start, stop):
        total += vector[j] * vector[j]
    return math.sqrt(total)


@helper
def _penalty_slope(shape: int, bound: float, magnitude: float) -> float:
    if shape == SCAD and magnitude > bound:
        return max(SCAD_A * bound - magnitude, 0.0) / (SCAD_A - 1.0)
    if shape == MCP:
        return max(bound - magnitude / MCP_A, 0.0)
    return bound


@helper
def _bound(factor: float, lam: float) -> float:
    return factor if factor == 0.0 or factor == math.inf else factor * lam


@helper
def _violations(fit: Fit, units: Units, lam: float, working: Ints) -> tuple[float, int]:
    """Return the worst violation of stationarity, and list the units that may have to move."""
    worst, count = 0.0, 0
    for u in range(units.starts.size - 1):
        start, stop = units.starts[u], units.starts[u + 1]
        bound, length = _bound(units.factors[start], lam), norm(fit.beta, start, stop)
        if length == 0.0:
            excess = norm(fit.gradient, start, stop) - bound
        else:
            pull = _penalty_slope(units.shape, bound, units.curvature[start] * length) / length
            excess = 0.0
            for j in range(start, stop):
                excess += (fit.gradient[j] - pull * fit.beta[j]) ** 2
            excess = math.sqrt(excess)
        if length > 0.0 or excess > 0.0 or bound == 0.0:
            worst, working[count] = max(worst, excess), u
            count += 1
    return worst, count


@helper
def _working_hessian(fit: Fit, columns: Ints, count: int) -> Floats:
    for i in range(fit.shift.size):
        fit.shift[i] = math.sqrt(fit.variance[i])
    block, hessian = weighted_columns(fit, columns, count, fit.shift), np.zeros((count, count))
    add_products(hessian, block, block, fit.shift.size, count > 0)
    mirror_lower(hessian)
    for k in range(count):
        hessian[k, k] += fit.ridge[columns[k]]
    return hessian


@helper
def _largest_eigenvalue_bound(hessian: Floats, start: int, stop: int) -> float:
    """Bound a diagonal block's largest eigenvalue by its largest absolute row sum."""
    largest = 1e-300
    for i in range(start, stop):
        total = 0.0
        for j in range(start, stop):
            total += abs(hessian[i, j])
        largest = max(largest, total)
    return largest


@helper
def _sweep(
    hessian: Floats,
    blocks: Units,
    limits: Floats,
    lam: float,
    beta: Floats,
    gradient: Floats,
    moves: Floats,
) -> float:
    """Update each block once on the quadratic model. Return the largest move, as a gradient."""
    largest = 0.0
    for u in range(limits.size):
        start, stop, limit = blocks.starts[u], blocks.starts[u + 1], limits[u]
        magnitude = blocks.curvature[start] * norm(beta, start, stop)
        slope = _penalty_slope(blocks.shape, _bound(blocks.factors[start], lam), magnitude)
        pulled = 0.0
        for j in range(start, stop):
            pulled += (limit * beta[j] + gradient[j]) ** 2
        shrink = 1.0 - slope / math.sqrt(pulled) if pulled > slope * slope else 0.0
        for j in range(start, stop):
            moves[j] = shrink * (beta[j] + gradient[j] / limit) - beta[j]
        for j in range(start, stop):
            move = moves[j]
            if move != 0.0:
                beta[j] = beta[j] + move if shrink > 0.0 else 0.0
                largest = max(largest, abs(move) * limit)
                for i in range(beta.size):
                    gradient[i] -= hessian[j, i] * move
    return largest


@helper
def _improves(
    blocks: Units, lam: float, beta: Floats, gradient: Floats, trial: Floats, trial_gradient: Floats
) -> bool:
    """Whether `trial` lowers the quadratic model plus the penalty's tangent at `beta`."""
    change = 0.0
    for j in range(beta.size):
        change -= 0.5 * (gradient[j] + trial_gradient[j]) * (trial[j] - beta[j])
    for u in range(blocks.starts.size - 1):
        start, stop = blocks.starts[u], blocks.starts[u + 1]
        length, bound = norm(beta, start, stop), _bound(blocks.factors[start], lam)
        slope = _penalty_slope(blocks.shape, bound, blocks.curvature[start] * length)
        change += slope * (norm(trial, start, stop) - length)
    return change < 0.0


@helper
def _minimise(
    hessian: Floats,
    blocks: Units,
    limits: Floats,
    lam: float,
    beta: Floats,
    gradient: Floats,
    tolerance: float,
) -> None:
    """Sweep until nothing moves, with Anderson's extrapolation (Bertrand and Massias, 2021)."""
    betas, gradients = np.zeros((MEMORY + 1, beta.size)), np.zeros((MEMORY + 1, beta.size))
    moves = np.zeros(beta.size)
    for sweep in range(MAX_SWEEPS):
        if _sweep(hessian, blocks, limits, lam, beta, gradient, moves) <= tolerance:
            return
        slot = sweep % (MEMORY + 1)
        copy_into(betas[slot], beta)
        copy_into(gradients[slot], gradient)
        if slot == MEMORY:
            extrapolate(betas, gradients)
            if _improves(blocks, lam, beta, gradient, betas[0], gradients[0]):
                copy_into(beta, betas[0])
                copy_into(gradient, gradients[0])


@helper
def _descend(fit: Fit, units: Units, working: Ints, lam: float, tolerance: float) -> None:
    """Minimise the quadratic model over the working units, and step towards that minimum."""
    columns, starts = np.zeros(fit.beta.size, np.int64), np.zeros(working.size + 1, np.int64)
    count = starts[0]
    for k in range(working.size):
        for j in range(units.starts[working[k]], units.starts[working[k] + 1]):
            columns[count] = j
            count += 1
        starts[k + 1] = count
    blocks = Units(starts, np.zeros(count), np.zeros(count), units.shape)
    beta, gradient, limits = np.zeros(count), np.zeros(count), np.zeros(working.size)
    hessian = _working_hessian(fit, columns, count)
    for k in range(count):
        j = columns[k]
        beta[k], gradient[k] = fit.beta[j], fit.gradient[j]
        blocks.factors[k], blocks.curvature[k] = units.factors[j], units.curvature[j]
    for k in range(working.size):
        limits[k] = _largest_eigenvalue_bound(hessian, starts[k], starts[k + 1])
    _minimise(hessian, blocks, limits, lam, beta, gradient, tolerance)
    step, curvature = np.zeros(count), 0.0
    for k in range(count):
        step[k] = beta[k] - fit.beta[columns[k]]
    for k in range(count):
        curvature += step[k] * dot(hessian[k], step, count)
    take_step(fit, columns, step, count, curvature)


@helper
def solve_at(
    fit: Fit, units: Units, lam: float, yardstick: float, precision: float, budget: Ints
) -> bool:
    """Move `fit` to a stationary point for λ, spending iterations from `budget[0]`.

    Return False if none was reached.
    """
    working = np.zeros(units.starts.size, np.int64)
    rounding = NEGLIGIBLE * response_scale(fit)
    for iteration in range(min(MAX_ITERATIONS, budget[0])):
        budget[0] -= 1
        worst, count = _violations(fit, units, lam, working)
        tolerance = precision * min(gradient_noise(fit), yardstick) + rounding
        if worst <= tolerance:
            return True
        stuck = units.shape != L1 and iteration > PATIENCE and worst > 1e-4 * gradient_noise(fit)
        if lam < math.inf and variance_left(fit) < (NEARLY_SEPARATED if stuck else SATURATION):
            return False
        # A GLM's quadratic model is only worth solving roughly while it is far from the answer.
        rough = 0.0 if fit.family == GAUSSIAN else 1e-3 * worst
        _descend(fit, units, working[:count], lam, max(0.2 * tolerance, rough))
    return False
