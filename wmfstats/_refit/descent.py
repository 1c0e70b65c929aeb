"""Quasi-Newton descent to the least deviance, with some functions of the coefficients held fixed.

Let g be minus half the deviance's gradient, and W the inverse of half its Hessian. Let the held
functions have the gradients A, and miss their values by e. The step of sequential quadratic
programming is

    d = W (g + A'λ),   with the multipliers λ that make A d = e.

W is learnt from the gradients, by BFGS, since Firth's penalty has no cheap Hessian. A descent
hands its W on to the next, so each further point of a profile takes only a few gradients.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from wmfstats._common import Floats

MOST_STEPS = 200
HALVINGS = 30
LEAST_GAIN = 1e-7  # in deviance: a step that promises less is the last

Deviance: TypeAlias = Callable[[Floats], tuple[float, Floats]]  # its value, and g
Held: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]  # their values, and A


class Iterate(NamedTuple):
    """Coefficients, with the deviance there and the g and W of the module's docstring."""

    beta: Floats
    deviance: float
    gradient: Floats  # g
    inverse: Floats  # W


class Minimum(NamedTuple):
    """The outcome of a constrained descent."""

    point: Iterate  # the last that was evaluated
    deviance: float  # after the last step; infinite if the values were out of reach
    directions: Floats  # A
    slopes: Floats  # derivatives of the least deviance with respect to the held values: 2 λ


def linear(directions: Floats) -> Held:
    """Return the linear functions A β, for A = `directions`, shape (functions, coefficients)."""
    return lambda beta: (directions @ beta, directions)


def _updated(inverse: Floats, change: Floats, fall: Floats) -> Floats:
    """Return (I − s y'/s'y) W (I − y s'/s'y) + s s'/s'y, for a step s that lowered g by y."""
    curvature = change @ fall
    if not curvature > 0.0:  # W must stay positive definite
        return inverse
    expected = inverse @ fall
    half = (0.5 * (1.0 + fall @ expected / curvature) * change - expected) / curvature
    return inverse + np.column_stack([half, change]) @ np.array([change, half])


def descend(deviance: Deviance, point: Iterate, held: Held, values: Floats) -> Minimum:
    """Return the nearest minimum. Each step is halved until D + 4 |λ|'|e| falls."""
    reached, directions = held(point.beta)
    for _ in range(MOST_STEPS):
        misses = values - reached
        free = point.inverse @ point.gradient
        along = point.inverse @ directions.T
        try:
            to_multipliers = np.linalg.inv(directions @ along)
        except np.linalg.LinAlgError:
            break
        multipliers = to_multipliers @ (misses - directions @ free)
        change = free + along @ multipliers
        curvature = change @ (point.gradient + multipliers @ directions)  # d' W⁻¹ d
        if 0.0 <= curvature < LEAST_GAIN or not change.any():
            least = point.deviance - 2.0 * point.gradient @ change + curvature
            return Minimum(point, float(least), directions, 2.0 * multipliers)

        prices = 4.0 * np.abs(multipliers)
        highest = point.deviance + prices @ np.abs(misses)
        for halvings in range(HALVINGS):
            share = 0.5**halvings
            beta = point.beta + share * change
            # A curved function drifts from its tangent, which would make every long step fail.
            drift = held(beta)[0] - (values - (1.0 - share) * misses)
            beta -= along @ (to_multipliers @ drift)
            value, gradient = deviance(beta)
            reached, new_directions = held(beta)
            if value + prices @ np.abs(values - reached) <= highest:
                break
        else:
            break
        fall = point.gradient - gradient + multipliers @ (directions - new_directions)
        point = Iterate(beta, value, gradient, _updated(point.inverse, beta - point.beta, fall))
        directions = new_directions
    is_held = np.allclose(held(point.beta)[0], values)
    no_slopes = np.full(values.size, math.nan)
    return Minimum(point, point.deviance if is_held else math.inf, directions, no_slopes)
