"""Paths by coordinate descent, from one model to the next.

A fixed grid of λ would jump over some sizes. Here the last two solutions predict the next two
transitions, and the step aims between them. A step that changes more than one candidate is
shortened. Where the estimates matter, the transition inside each step is then solved for. A
concave penalty's path can jump, so its transitions are bracketed by short steps instead.

Choosing steps by the predicted transitions follows Park and Hastie (2007). Their slopes in λ are
derivatives; ours are secants, which need no linear system.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._kernels.descent import NEARLY_SEPARATED, Effort, Goal, solve_at
from wmfstats._kernels.jit import allocator, helper, kernel
from wmfstats._kernels.knots import (
    COMPLETE,
    NOT_CONVERGED,
    SEPARATED,
    Knots,
    PathLimits,
    capacity_for,
    record,
)
from wmfstats._kernels.likelihood import (
    Fit,
    SampleRows,
    move_to,
    new_fit,
    response_scale,
    variance_left,
)
from wmfstats._kernels.linalg import copy_into, norm
from wmfstats._kernels.penalty import L1, NOBODY, Penalty
from wmfstats._kernels.quadratic import Quadratic, admit, lacks_member, new_quadratic, renew
from wmfstats._tolerances import NEGLIGIBLE, SATURATED

# Steps, as ratios of two λ.
SHORT_STEP = 0.99  # brackets a transition of a concave penalty
LONGEST_STEP = 0.25
ITERATIONS_PER_DIGIT_AND_SIZE = 100  # bounds the work on a sample that can be fitted perfectly
SPARE_CANDIDATES = 8  # the working set has room for so many beyond the largest model


class Trail(NamedTuple):
    """The last accepted solution, and its slopes in λ since the one before."""

    beta: Floats
    gradient: Floats
    beta_slope: Floats
    gradient_slope: Floats
    stepped: Floats  # scratch: where a step ended, while its transition is being solved for


class Forecast(NamedTuple):
    first: float  # the λ of the next transition, or 0
    second: float
    candidate: int  # who moves at the first
    pull: float  # its gradient there


@helper
def _accept(trail: Trail, fit: Fit, step: float) -> None:
    """Extend the trail to the fit, which is `step` further down in λ."""
    for j in range(fit.beta.size):
        trail.beta_slope[j] = (trail.beta[j] - fit.beta[j]) / step
        trail.gradient_slope[j] = (trail.gradient[j] - fit.gradient[j]) / step
        trail.beta[j] = fit.beta[j]
        trail.gradient[j] = fit.gradient[j]


@helper
def _transition(trail: Trail, start: int, stop: int, factor: float, lam: float) -> float:
    """Extrapolate to the λ at which a candidate's coefficients vanish, or its gradient binds.

    Along the trail, the lines are β(t) = β + (t − λ) v and gradient(t) = a + t b. A candidate

        leaves where β'β(t) = 0:           t = λ − β'β / β'v
        enters where ‖a + t b‖ = t factor: t = a'a / (√((a'b)² + (factor² − b'b) a'a) − a'b)

    Return 0 if the lines lead to no such event.
    """
    beta_squares = 0.0
    shrinking = 0.0
    intercept_squares = 0.0
    cross = 0.0
    slope_squares = 0.0
    for j in range(start, stop):
        beta_squares += trail.beta[j] ** 2
        shrinking += trail.beta[j] * trail.beta_slope[j]
        slope = trail.gradient_slope[j]
        intercept = trail.gradient[j] - lam * slope
        intercept_squares += intercept**2
        cross += intercept * slope
        slope_squares += slope**2
    if beta_squares > 0.0:
        return lam - beta_squares / shrinking if shrinking > 0.0 else 0.0
    discriminant = cross**2 + (factor**2 - slope_squares) * intercept_squares
    closing_rate = math.sqrt(max(discriminant, 0.0)) - cross
    return min(intercept_squares / closing_rate, lam) if closing_rate > 0.0 else 0.0


@helper
def _forecast(trail: Trail, penalty: Penalty, lam: float, rounding: float) -> Forecast:
    """Predict the next two transitions."""
    first = 0.0
    second = 0.0
    candidate = NOBODY
    pull = math.inf
    for u in range(penalty.starts.size - 1):
        start = penalty.starts[u]
        stop = penalty.starts[u + 1]
        factor = penalty.factors[start]
        if not 0.0 < factor < math.inf:
            continue
        event_lam = _transition(trail, start, stop, factor, lam)
        if event_lam * factor > rounding:
            second = max(second, min(event_lam, first))
            if event_lam > first:
                first = event_lam
                candidate = u
                pull = event_lam * factor
    return Forecast(first, second, candidate, pull)


@helper
def _compare(penalty: Penalty, before: Floats, after: Floats) -> tuple[int, int, int]:
    """Return how many candidates entered or left, one that did, and how many are in afterwards."""
    changes = 0
    changed = NOBODY
    size = 0
    for u in range(penalty.starts.size - 1):
        start = penalty.starts[u]
        stop = penalty.starts[u + 1]
        if penalty.factors[start] > 0.0:
            was_in = norm(before, start, stop) > 0.0
            is_in = norm(after, start, stop) > 0.0
            if is_in:
                size += 1
            if is_in != was_in:
                changes += 1
                changed = u
            elif stop == start + 1 and before[start] * after[start] < 0.0:
                changes += 2  # it left, and came back with the other sign
    return changes, changed, size


@helper
def _aim(lam: float, ahead: Forecast, brackets: bool, tie: float) -> float:
    """Aim between the next two transitions or, to bracket one, just above it and then past it."""
    if not brackets:
        second = max(ahead.second, 0.25 * ahead.first)
        midpoint = math.sqrt(ahead.first * second)
        target = min(midpoint, tie * lam)
    elif ahead.first < SHORT_STEP * lam:
        target = ahead.first / math.sqrt(SHORT_STEP)
    else:
        just_past = min(ahead.first * tie, lam * math.sqrt(SHORT_STEP))
        target = max(just_past, SHORT_STEP * lam)
    return max(target, LONGEST_STEP * lam)


@helper
def _revise_aim(
    target: float, lam: float, too_far: float, failed: bool, is_finishing: bool
) -> float:
    """Go straight to zero if nothing lies ahead; or bisect, in log λ, a step known to be long."""
    if is_finishing and too_far == 0.0:
        return 0.0
    if failed or target <= too_far:
        return max(target, math.sqrt(lam * too_far))
    return target


@helper
def _tie_ratio(is_convex: bool, precision: float) -> float:
    """Return the ratio of two λ above which the transitions between them count as one."""
    if is_convex:
        return 1.0 - max(0.01 * precision, 1e-7)
    return 1.0 - 2e-4


@helper
def _slot(limits: PathLimits, knot: int, size: int) -> int:
    """Return where a solution is recorded: under its knot's number, or under its model's size."""
    return knot if limits.every_knot else size


@allocator
def _goal_at(lam: float, yardstick: float, model_only: bool, trail: Trail) -> Goal:
    """Return the goal of solving at one λ, with no candidate held."""
    return Goal(lam, yardstick, model_only, NOBODY, lam, 0.0, trail.beta)


@helper
def _solve_at_knot(
    model: Quadratic,
    fit: Fit,
    penalty: Penalty,
    trail: Trail,
    mover: int,
    low: float,
    high: float,
    is_tied: bool,
    yardstick: float,
    effort: Effort,
) -> float:
    """Go back from `low` to where `mover` entered or left. Return that λ, or NaN on failure.

    Tied transitions are all placed at `high`. The solution at `low` is kept in `trail.stepped`.
    """
    copy_into(trail.stepped, fit.beta)
    if is_tied:
        return solve_at(model, fit, penalty, _goal_at(high, yardstick, False, trail), effort)
    start = penalty.starts[mover]
    stop = penalty.starts[mover + 1]
    factor = penalty.factors[start]
    entered = norm(trail.stepped, start, stop) > 0.0
    if entered:
        with_mover = trail.stepped
        without_mover = trail.beta
        rate = -factor
    else:
        with_mover = trail.beta
        without_mover = trail.stepped
        rate = factor
    goal = Goal(low, high * factor, False, mover, high, rate, with_mover)
    knot_lam = solve_at(model, fit, penalty, goal, effort)
    changes, _, _ = _compare(penalty, without_mover, fit.beta)
    return knot_lam if changes == 0 else math.nan


@helper
def _is_hopeless(fit: Fit, is_convex: bool, step: float, effort: Effort) -> bool:
    """After a failed solve, whether a shorter step could do no better."""
    is_separated = not is_convex and variance_left(fit) < SATURATED
    return step >= SHORT_STEP or effort.budget[0] == 0 or is_separated


@helper
def _path(
    model: Quadratic,
    fit: Fit,
    penalty: Penalty,
    trail: Trail,
    limits: PathLimits,
    effort: Effort,
    coefs: Floats,
    lambdas: Floats,
) -> int:
    """Follow one path from the fit of the unpenalised columns, and return how it ended."""
    is_convex = penalty.shape == L1
    rounding = 10.0 * NEGLIGIBLE * response_scale(fit)
    lands = is_convex and not limits.models_only  # each transition is solved for
    brackets = not is_convex and not limits.models_only  # each is enclosed in a short step
    tie = _tie_ratio(is_convex, limits.precision)

    goal = _goal_at(math.inf, math.inf, False, trail)
    if math.isnan(solve_at(model, fit, penalty, goal, effort)):
        return NOT_CONVERGED
    _accept(trail, fit, math.inf)  # with no slopes yet, the forecast is exact from any λ above
    ahead = _forecast(trail, penalty, 1e300, rounding)
    lambda_max = max(ahead.first, limits.lambda_min)
    lam = lambda_max
    knot = model.starts[0]  # zero, but a literal would compile `record` twice
    record(coefs, lambdas, knot, fit.beta, lam)

    too_far = 0.0  # a λ known to be past two transitions, or past solving
    failed = False
    shortest = tie  # grows while the forecast stalls, as it does on a copy of an active column
    while lam > limits.lambda_min:
        # Choose the next λ.
        target = _aim(lam, ahead, brackets, shortest)
        has_stalled = is_convex and target >= shortest * lam
        is_finishing = ahead.first == 0.0 and (is_convex or lam < 1e-8 * lambda_max)
        target = _revise_aim(target, lam, too_far, failed, is_finishing)
        target = max(target, limits.lambda_min)
        is_last = target == limits.lambda_min
        is_tied = target >= tie * lam

        # Solve there, and see who entered or left.
        if not has_stalled:
            admit(model, fit, penalty, ahead.candidate)
        needs_estimate = is_tied or (lands and is_last)
        model_only = is_convex and not needs_estimate
        goal = _goal_at(target, ahead.pull, model_only, trail)
        solved = not math.isnan(solve_at(model, fit, penalty, goal, effort))
        changes, mover, new_size = _compare(penalty, trail.beta, fit.beta)
        if not solved and _is_hopeless(fit, is_convex, target / lam, effort):
            if variance_left(fit) >= NEARLY_SEPARATED:
                return NOT_CONVERGED
            if not is_convex and changes == 1 and new_size <= limits.max_size:  # it separates
                record(coefs, lambdas, _slot(limits, knot + 1, new_size), fit.beta, target)
            return SEPARATED
        allowed_changes = 0 if brackets and target < SHORT_STEP * lam else 1
        failed = not solved or (changes > allowed_changes and not is_tied)

        # Record the transition inside the step.
        if lands and changes > 0 and not failed and lam < lambda_max:
            knot_lam = _solve_at_knot(
                model, fit, penalty, trail, mover, target, lam, is_tied, ahead.pull, effort
            )
            failed = math.isnan(knot_lam) and not is_tied
            if not math.isnan(knot_lam):
                _, _, knot_size = _compare(penalty, fit.beta, fit.beta)
                record(coefs, lambdas, _slot(limits, knot, knot_size), fit.beta, knot_lam)
            move_to(fit, trail.stepped)
            renew(model, fit, penalty)

        # Take the step back, or accept it.
        if failed:
            too_far = max(target, 0.01 * lam)
            move_to(fit, trail.beta)
            if not solved or not is_convex or lacks_member(model, fit, penalty):
                renew(model, fit, penalty)
            continue
        if new_size > limits.max_size:
            return COMPLETE
        if changes > 0 or too_far >= tie * target:
            too_far = 0.0
        shortest = max(shortest**4, LONGEST_STEP) if has_stalled else tie
        _accept(trail, fit, lam - target)
        lam = target
        if changes > 0:
            knot += 1
        is_separated = variance_left(fit) < SATURATED
        if lands and is_separated:
            goal = _goal_at(lam, ahead.pull, False, trail)
            solve_at(model, fit, penalty, goal, effort)
        if is_last or is_separated or not lands:
            record(coefs, lambdas, _slot(limits, knot, new_size), fit.beta, lam)
        if is_separated:
            return SEPARATED
        ahead = _forecast(trail, penalty, lam, rounding)
    return COMPLETE


@kernel
def descent_paths(
    rows: SampleRows,
    starts: Ints,
    factors: Floats,
    curvature: Floats,
    shape: int,
    ridge: Floats,
    start: Floats,
    limits: PathLimits,
    newton: bool,
    out: Knots,
) -> None:
    """Follow one path per row of `factors`. The samples are reused in turn if they are fewer."""
    widest = 1
    for u in range(starts.size - 1):
        widest = max(widest, starts[u + 1] - starts[u])
    capacity = capacity_for(factors, widest * (limits.max_size + SPARE_CANDIDATES))
    model = new_quadratic(capacity, starts.size - 1, rows.y.shape[1])
    effort = Effort(limits.precision, newton and shape == L1, np.zeros(1, np.int64))
    for b in range(factors.shape[0]):
        fit = new_fit(rows, b % rows.z.shape[0], ridge[b])
        penalty = Penalty(starts, factors[b], curvature[b], shape)
        for j in range(fit.beta.size):
            fit.beta[j] = start[b, j] if factors[b, j] == 0.0 else 0.0
        move_to(fit, fit.beta)
        renew(model, fit, penalty)
        digits = -math.log10(limits.precision)
        effort.budget[0] = ITERATIONS_PER_DIGIT_AND_SIZE * digits * (limits.max_size + 3)
        space = np.zeros((5, fit.beta.size))
        trail = Trail(space[0], space[1], space[2], space[3], space[4])
        coefs = out.coefs[b]
        out.status[b] = _path(model, fit, penalty, trail, limits, effort, coefs, out.lambdas[b])
