"""The local quadratic model of the loss, on the working set: the candidates that may move.

    loss(β + d) ≈ loss(β) − g'd + ½ d'Hd,    H = Z' diag(variance) Z + diag(ridge)

The Hessian only steers, so it is kept from one λ to the next and renewed when progress slows.
The answer rests on exact gradients.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._kernels.extra import Extra
from wmfstats._kernels.gather import ROWS_PER_CHUNK, VECTOR
from wmfstats._kernels.jit import allocator, helper
from wmfstats._kernels.likelihood import (
    Fit,
    coupled_hessian_product,
    freeze_curvature,
    hessian_row_by_case,
)
from wmfstats._kernels.linalg import add_products, copy_into, dot, mirror_lower, norm
from wmfstats._kernels.penalty import NOBODY, Penalty
from wmfstats._tolerances import TINY

# The rows of `Quadratic.by_slot`.
BETA, GRADIENT, FACTOR, CURVATURE, MOVE, STIFFNESS = range(6)
SPARE_ROWS = 20


class Quadratic(NamedTuple):
    """Each member candidate is a block, and each of its columns has a slot."""

    n_blocks: Ints  # one element, so that helpers can change it
    block_of: Ints  # by candidate; or NOBODY
    starts: Ints  # block b has the slots from starts[b] up to starts[b + 1]
    columns: Ints  # by slot
    by_slot: Floats  # the stiffness of a block bounds its Hessian's largest eigenvalue
    hessian: Floats  # the ridge is included
    variance: Floats  # by row: what the Hessian was computed from
    slots: Ints  # those of the last Newton step
    n_factored: Ints  # one element: for how many of those `scratch` still holds Cholesky's factor
    scratch: Floats  # slots × slots, with rows to spare
    block: Floats  # scratch: slots × a chunk of rows


@allocator
def new_quadratic(capacity: int, n_candidates: int, n_rows: int) -> Quadratic:
    return Quadratic(
        np.zeros(1, np.int64),
        np.zeros(n_candidates, np.int64),
        np.zeros(capacity + 1, np.int64),
        np.zeros(capacity, np.int64),
        np.zeros((STIFFNESS + 1, capacity)),
        np.zeros((capacity, capacity)),
        np.zeros(n_rows),
        np.zeros(capacity, np.int64),
        np.zeros(1, np.int64),
        np.zeros((capacity + SPARE_ROWS, capacity + SPARE_ROWS)),
        np.zeros((capacity, ROWS_PER_CHUNK + VECTOR)),
    )


@helper
def _append(model: Quadratic, penalty: Penalty, candidate: int) -> None:
    """Give a candidate the next block, without its part of the Hessian."""
    block = model.n_blocks[0]
    slot = model.starts[block]
    for j in range(penalty.starts[candidate], penalty.starts[candidate + 1]):
        model.columns[slot] = j
        model.by_slot[FACTOR, slot] = penalty.factors[j]
        model.by_slot[CURVATURE, slot] = penalty.curvature[j]
        slot += 1
    model.block_of[candidate] = block
    model.starts[block + 1] = slot
    model.n_blocks[0] = block + 1


@helper
def _finish_block(model: Quadratic, ridge: Floats, block: int) -> None:
    """Add the ridge, and bound the block's largest eigenvalue by its largest absolute row sum."""
    start = model.starts[block]
    stop = model.starts[block + 1]
    largest = TINY
    for i in range(start, stop):
        model.hessian[i, i] += ridge[model.columns[i]]
        total = 0.0
        for j in range(start, stop):
            total += abs(model.hessian[i, j])
        largest = max(largest, total)
    model.by_slot[STIFFNESS, start] = largest


@helper
def _fill_hessian(model: Quadratic, fit: Fit) -> None:
    """Sum the members' weighted cross-products, over chunks of rows that fit in the cache."""
    count = model.starts[model.n_blocks[0]]
    roots = fit.shift
    z = fit.z
    for i in range(roots.size):
        roots[i] = math.sqrt(fit.variance[i])
    for k in range(count):
        for j in range(k + 1):
            model.hessian[k, j] = 0.0
    for start in range(0, roots.size, ROWS_PER_CHUNK):
        chunk = roots[start : start + ROWS_PER_CHUNK]
        for k in range(count):
            source = z[model.columns[k], start:]
            target = model.block[k]
            for i in range(chunk.size):
                target[i] = source[i] * chunk[i]
        add_products(model.hessian, model.block, count, chunk.size)
    mirror_lower(model.hessian, count)


@helper
def _extend_hessian(model: Quadratic, fit: Fit, first: int) -> None:
    """Fill the Hessian from slot `first` on, with the variances that the rest of it used."""
    weighted = fit.shift
    z = fit.z
    for k in range(first, model.starts[model.n_blocks[0]]):
        column = model.columns[k]
        for i in range(weighted.size):
            weighted[i] = z[column, i] * model.variance[i]
        for j in range(k + 1):
            product = dot(z[model.columns[j]], weighted, weighted.size)
            model.hessian[k, j] = product
            model.hessian[j, k] = product


@helper
def _fill_coupled_rows(model: Quadratic, fit: Fit, extra: Extra | None, first: int) -> bool:
    """If the loss is no sum over rows, fill the Hessian from slot `first` on, and return True."""
    if extra is None:
        return False
    for k in range(first, model.starts[model.n_blocks[0]]):
        row = model.hessian[k]
        if not hessian_row_by_case(fit, extra, model.variance, model.columns, k, row):
            column = fit.z[model.columns[k]]
            if not coupled_hessian_product(fit, extra, model.variance, column, fit.shift):
                return False
            for j in range(k + 1):
                row[j] = dot(fit.z[model.columns[j]], fit.shift, fit.shift.size)
        for j in range(k):
            model.hessian[j, k] = row[j]
    return True


@helper
def renew(model: Quadratic, fit: Fit, penalty: Penalty) -> None:
    """Start again from the candidates that are unpenalised or non-zero, with a fresh Hessian."""
    model.n_blocks[0] = 0
    model.n_factored[0] = 0
    for u in range(model.block_of.size):
        start = penalty.starts[u]
        stop = penalty.starts[u + 1]
        model.block_of[u] = NOBODY
        if penalty.factors[start] == 0.0 or norm(fit.beta, start, stop) > 0.0:
            _append(model, penalty, u)
    copy_into(model.variance, fit.variance)
    freeze_curvature(fit.extra)
    if not _fill_coupled_rows(model, fit, fit.extra, model.starts[0]):
        _fill_hessian(model, fit)
    for block in range(model.n_blocks[0]):
        _finish_block(model, fit.ridge, block)


@helper
def lacks_member(model: Quadratic, fit: Fit, penalty: Penalty) -> bool:
    """Whether a non-zero candidate is no member. `renew` has room only while all of them are."""
    for u in range(model.block_of.size):
        start = penalty.starts[u]
        stop = penalty.starts[u + 1]
        if model.block_of[u] == NOBODY and norm(fit.beta, start, stop) != 0.0:
            return True
    return False


@helper
def admit(model: Quadratic, fit: Fit, penalty: Penalty, candidate: int) -> bool:
    """Make a candidate a member, if it is not one. Return False if there is no room."""
    if candidate == NOBODY or model.block_of[candidate] != NOBODY:
        return True
    first = model.starts[model.n_blocks[0]]
    width = penalty.starts[candidate + 1] - penalty.starts[candidate]
    if first + width > model.columns.size:
        return False
    _append(model, penalty, candidate)
    if not _fill_coupled_rows(model, fit, fit.extra, first):
        _extend_hessian(model, fit, first)
    _finish_block(model, fit.ridge, model.block_of[candidate])
    return True


@helper
def move_slot(by_slot: Floats, hessian: Floats, count: int, slot: int, value: float) -> None:
    """Set one coefficient of the model, and update the gradients of its `count` slots."""
    move = value - by_slot[BETA, slot]
    by_slot[BETA, slot] = value
    for i in range(count):
        by_slot[GRADIENT, i] -= hessian[slot, i] * move
