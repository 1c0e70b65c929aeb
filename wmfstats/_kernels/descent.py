"""Solve at one λ: minimise the quadratic model, step there, and expand the loss again.

This is a proximal Newton method (Lee, Sun and Saunders, 2014). With g a candidate's negative
gradient, and the slope that of its penalty, it stops where

    g = slope β / ‖β‖    if β ≠ 0
    ‖g‖ ≤ slope          if β = 0
"""

from __future__ import annotations

import math
from typing import NamedTuple

from wmfstats._common import Floats, Ints
from wmfstats._kernels.jit import helper
from wmfstats._kernels.likelihood import (
    Fit,
    gradient_noise,
    response_scale,
    take_step,
    variance_left,
)
from wmfstats._kernels.linalg import dot, norm
from wmfstats._kernels.penalty import L1, NOBODY, Penalty, penalty_slope
from wmfstats._kernels.quadratic import BETA, FACTOR, GRADIENT, MOVE, Quadratic, admit, renew
from wmfstats._kernels.sweeps import minimise
from wmfstats._tolerances import NEGLIGIBLE, SATURATED

MAX_ITERATIONS = 600
SECANT_STEPS = 6
PATIENCE = 20  # iterations after which a search for a transition, or a runaway fit, is given up
NEARLY_SEPARATED = 0.2  # a concave penalty lets go of large coefficients, which then run away
ROUGH = 1e-3  # the model is solved until this share of the violation is left
SAFE = 0.05  # a violation of this share of the nearest bound's distance cannot change the model


class Effort(NamedTuple):
    """How hard a solve tries."""

    precision: float
    newton: bool
    budget: Ints  # one element: the iterations that are left for the whole path


class Goal(NamedTuple):
    """A λ to solve at or, with `held`, a range of λ in which that candidate enters or leaves."""

    lam: float
    yardstick: float  # a gradient that matters, if smaller than a gradient's standard error
    model_only: bool  # stop once it is certain which candidates are in
    held: int  # kept at zero; or NOBODY
    highest: float
    rate: float  # a guess at how the held candidate's excess changes with λ
    direction: Floats  # by column: the held candidate's coefficients where it is in


@helper
def _violations(
    model: Quadratic, fit: Fit, penalty: Penalty, lam: float, held: int
) -> tuple[float, float, int, float]:
    """Measure the distance from stationarity.

    Return the members' worst violation, the other candidates' worst and whose it is, and the
    least distance of a zero candidate's gradient from its bound.
    """
    beta = fit.beta
    gradient = fit.gradient
    starts = penalty.starts
    worst_member = 0.0
    worst_other = 0.0
    entrant = NOBODY
    margin = math.inf
    for u in range(starts.size - 1):
        start = starts[u]
        stop = starts[u + 1]
        length = norm(beta, start, stop)
        magnitude = penalty.curvature[start] * length
        slope = penalty_slope(penalty.shape, penalty.factors[start], lam, magnitude)
        if length > 0.0:
            squares = 0.0
            for j in range(start, stop):
                squares += (gradient[j] - slope * beta[j] / length) ** 2
            worst_member = max(worst_member, math.sqrt(squares))
            if u == held:
                worst_member = max(worst_member, length)
            continue
        excess = norm(gradient, start, stop) - slope
        margin = min(margin, -excess)
        if u == held:  # at its transition, its gradient is exactly on the bound
            worst_member = max(worst_member, abs(excess))
        elif model.block_of[u] != NOBODY:
            worst_member = max(worst_member, excess)
        elif excess > worst_other:
            worst_other = excess
            entrant = u
    return worst_member, worst_other, entrant, margin


@helper
def _held_excess(model: Quadratic, goal: Goal, bound: float) -> float:
    """Return the held candidate's gradient in the model, in its own direction, less its bound."""
    block = model.block_of[goal.held]
    along = 0.0
    start = model.starts[block]
    stop = model.starts[block + 1]
    gradient = model.by_slot[GRADIENT]
    for k in range(start, stop):
        along += gradient[k] * goal.direction[model.columns[k]]
    return math.copysign(norm(gradient, start, stop), along) - bound


@helper
def _minimise_at_transition(
    model: Quadratic,
    shape: int,
    factor: float,
    goal: Goal,
    lam: float,
    rate: float,
    tolerance: float,
    newton: bool,
) -> tuple[float, float]:
    """Find the model's transition by the secant method. Return its λ, and the secant's slope."""
    slot = model.starts[model.block_of[goal.held]]
    model.by_slot[FACTOR, slot] = math.inf
    last_lam = lam
    last_excess = math.nan
    for attempt in range(SECANT_STEPS):
        minimise(model, shape, lam, tolerance, newton)
        excess = _held_excess(model, goal, lam * factor)
        if abs(excess - last_excess) > 10.0 * tolerance:
            rate = (excess - last_excess) / (lam - last_lam)
        root = lam - excess / rate
        following = min(max(root, goal.lam), goal.highest)
        is_last = attempt == SECANT_STEPS - 1
        if abs(excess) <= 3.0 * tolerance or following == lam or is_last:
            break
        last_lam = lam
        last_excess = excess
        lam = following
    model.by_slot[FACTOR, slot] = factor
    return lam, rate


@helper
def _expand(model: Quadratic, fit: Fit) -> None:
    """Centre the model on the fit's coefficients."""
    for k in range(model.starts[model.n_blocks[0]]):
        model.by_slot[BETA, k] = fit.beta[model.columns[k]]
        model.by_slot[GRADIENT, k] = fit.gradient[model.columns[k]]


@helper
def _step_to_minimum(model: Quadratic, fit: Fit) -> tuple[bool, bool]:
    """Return whether the step was whole, and whether it was small beside each penalised value."""
    count = model.starts[model.n_blocks[0]]
    by_slot = model.by_slot
    step = by_slot[MOVE]
    curvature = 0.0
    is_small = True
    for k in range(count):
        j = model.columns[k]
        step[k] = by_slot[BETA, k] - fit.beta[j]
        is_free = by_slot[FACTOR, k] == 0.0
        if not (is_free or abs(step[k]) <= 0.25 * abs(by_slot[BETA, k])):
            is_small = False
    for k in range(count):
        curvature += step[k] * dot(model.hessian[k], step, count)
    is_whole = take_step(fit, model.columns, step, count, curvature)
    return is_whole, is_small


@helper
def _is_running_away(fit: Fit, shape: int, lam: float, iteration: int, violation: float) -> bool:
    """Whether the classes are separating with no penalty left to stop the coefficients."""
    if lam == math.inf or (shape == L1 and lam > 0.0):
        return False
    is_stuck = shape != L1 and iteration > PATIENCE and violation > 1e-4 * gradient_noise(fit)
    least_variance = NEARLY_SEPARATED if is_stuck else SATURATED
    return variance_left(fit) < least_variance


@helper
def solve_at(model: Quadratic, fit: Fit, penalty: Penalty, goal: Goal, effort: Effort) -> float:
    """Move `fit` to a stationary point. Return its λ, or NaN if none was reached."""
    lam = goal.lam
    rate = goal.rate
    held = goal.held
    rounding = NEGLIGIBLE * response_scale(fit)
    previous = math.inf
    was_whole = True
    was_small = False
    most_iterations = MAX_ITERATIONS if held == NOBODY else 3 * PATIENCE
    for iteration in range(min(most_iterations, effort.budget[0])):
        effort.budget[0] -= 1
        worst_member, worst_other, entrant, margin = _violations(model, fit, penalty, lam, held)
        worst = max(worst_member, worst_other)
        noise = gradient_noise(fit)
        tolerance = effort.precision * min(noise, goal.yardstick) + rounding
        is_certain = goal.model_only and was_small and worst <= SAFE * min(margin, 10.0 * noise)
        if worst <= tolerance or is_certain:
            return lam
        if _is_running_away(fit, penalty.shape, lam, iteration, worst):
            break
        # A copy of a member violates its bound by as much as that member, and must stay out.
        if worst_other <= max(2.0 * worst_member, tolerance):
            entrant = NOBODY
        # A larger Hessian is dearer to renew, so slower progress is borne.
        slowest_rate = min(0.5, (model.n_blocks[0] + 4) / 60)
        is_stale = not was_whole or worst_member > max(slowest_rate * previous, tolerance)
        if is_stale or not admit(model, fit, penalty, entrant):
            renew(model, fit, penalty)
        if not (admit(model, fit, penalty, held) and admit(model, fit, penalty, entrant)):
            break
        _expand(model, fit)
        rough = max(0.2 * tolerance, ROUGH * worst)
        if held == NOBODY:
            minimise(model, penalty.shape, lam, rough, effort.newton)
        else:
            factor = penalty.factors[penalty.starts[held]]
            lam, rate = _minimise_at_transition(
                model, penalty.shape, factor, goal, lam, rate, rough, effort.newton
            )
        was_whole, was_small = _step_to_minimum(model, fit)
        previous = worst
    return math.nan
