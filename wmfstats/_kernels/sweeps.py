"""Block coordinate descent on the quadratic model. Its cost does not depend on the rows.

Each update replaces a concave penalty by its tangent, so it descends even where the loss is flat.
"""

from __future__ import annotations

import math

from wmfstats._kernels.acceleration import MEMORY, extrapolate, newton_step
from wmfstats._kernels.jit import helper
from wmfstats._kernels.penalty import penalty_slope
from wmfstats._kernels.quadratic import (
    BETA,
    CURVATURE,
    FACTOR,
    GRADIENT,
    MOVE,
    STIFFNESS,
    Quadratic,
)

MAX_SWEEPS = 240
SLOTS_PER_SWEEP = 4  # a Newton step on so many slots costs about as much as one sweep of them


@helper
def _sweep(model: Quadratic, shape: int, lam: float, tolerance: float) -> float:
    """Update each block once. Return the largest move, as a gradient.

    The stiffness L bounds the block's Hessian, so a soft threshold minimises a bound on the model:

        pull = L β + g,    β ← max(1 − slope / ‖pull‖, 0) pull / L

    Here g is the negative gradient, and the slope is the penalty's at the present ‖β‖. See Yang and
    Zou (2015) for the bound, and Zou and Li (2008) for the tangent.
    """
    by_slot = model.by_slot
    hessian = model.hessian
    starts = model.starts
    count = starts[model.n_blocks[0]]
    largest = 0.0
    for block in range(model.n_blocks[0]):
        start = starts[block]
        stop = starts[block + 1]
        stiffness = by_slot[STIFFNESS, start]
        squares = 0.0
        pull_squares = 0.0
        for j in range(start, stop):
            squares += by_slot[BETA, j] ** 2
            pull_squares += (stiffness * by_slot[BETA, j] + by_slot[GRADIENT, j]) ** 2
        magnitude = by_slot[CURVATURE, start] * math.sqrt(squares)
        pull = math.sqrt(pull_squares)
        slope = penalty_slope(shape, by_slot[FACTOR, start], lam, magnitude)
        if squares == 0.0 and pull <= slope + tolerance:
            continue
        shrink = 1.0 - slope / pull if pull > slope else 0.0
        for j in range(start, stop):
            value = shrink * (by_slot[BETA, j] + by_slot[GRADIENT, j] / stiffness)
            by_slot[MOVE, j] = value - by_slot[BETA, j]
            by_slot[BETA, j] = value
        for j in range(start, stop):
            move = by_slot[MOVE, j]
            largest = max(largest, abs(move) * stiffness)
            for i in range(count):
                by_slot[GRADIENT, i] -= hessian[j, i] * move
    return largest


@helper
def minimise(model: Quadratic, shape: int, lam: float, tolerance: float, newton: bool) -> None:
    """Sweep until nothing moves. `newton` is allowed only for the lasso."""
    count = model.starts[model.n_blocks[0]]
    # A Newton step must wait until it pays, unless the last one's factor serves again.
    is_cheap = count == model.n_blocks[0] and model.n_factored[0] > 0
    for sweep in range(MAX_SWEEPS):
        if _sweep(model, shape, lam, tolerance) <= tolerance:
            return
        if newton and (is_cheap or sweep >= count // SLOTS_PER_SWEEP):
            # A sweep straight after a block has left would bring it back, again and again.
            while newton_step(model, shape, lam):
                pass
            continue
        model.n_factored[0] = 0  # the extrapolation takes over the scratch space
        history_row = sweep % (MEMORY + 1)
        for j in range(count):
            model.scratch[history_row, j] = model.by_slot[BETA, j]
        if history_row == MEMORY:
            extrapolate(model, shape, lam)
