"""Where a solver writes a path, and how the path ended."""

from __future__ import annotations

from typing import NamedTuple

from wmfstats._common import Floats, Ints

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
