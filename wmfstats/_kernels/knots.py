"""Where a solver writes a path, and how the path ended."""

from __future__ import annotations

from typing import NamedTuple

from wmfstats._common import Floats, Ints
from wmfstats._kernels.jit import helper

COMPLETE = 0
SEPARATED = 1  # the fit became all but perfect, so nothing more can enter
NOT_CONVERGED = 2


class PathLimits(NamedTuple):
    """How far and how finely a path is followed."""

    max_size: int
    precision: float  # allowed violation of optimality, relative to the gradients that matter
    lambda_min: float = 0.0
    every_knot: bool = False  # a slot for each transition point, instead of one for each model size
    models_only: bool = False  # the estimate of a size may come from anywhere in its stretch of λ


class Knots(NamedTuple):
    """A batch of paths. A slot that was never reached keeps a λ of NaN."""

    coefs: Floats  # samples × slots × columns
    lambdas: Floats  # samples × slots
    status: Ints  # samples


def step_limit(max_size: int) -> int:
    """Bound a path's steps: columns may leave and return, but not for ever."""
    return 10 * max_size + 50


compiled_step_limit = helper(step_limit)


@helper
def record(coefs: Floats, lambdas: Floats, slot: int, beta: Floats, lam: float) -> None:
    """Overwrite a slot, so that the last step of each size wins. Overflow goes to the last slot."""
    slot = min(slot, lambdas.size - 1)
    lambdas[slot] = lam
    for j in range(beta.size):
        coefs[slot, j] = beta[j]


@helper
def capacity_for(factors: Floats, n_penalized: int) -> int:
    """Return the room that any sample of a batch needs for its unpenalised columns and so many."""
    most_free = 0
    for b in range(factors.shape[0]):
        free = 0
        for j in range(factors.shape[1]):
            if factors[b, j] == 0.0:
                free += 1
        most_free = max(most_free, free)
    return most_free + min(n_penalized, factors.shape[1])
