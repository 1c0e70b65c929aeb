"""A least-squares model that columns can enter and leave: the sweep operator (Goodnight, 1979).

G holds the columns' cross-products, with the response last. For the model's columns M,

    V = G_MM⁻¹,    S = V G_M·,    R = G − G_·M S

so S regresses every column on the model, and R holds the cross-products of the residuals. With
r the row j of R, and s the row d of S:

    column j enters:    R ← R − r r' / rⱼ
    column d leaves:    R ← R + s s' / V_dd

Only those entries of R are kept that tell what a candidate would gain, so each step costs the
model's size times the number of columns.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._kernels.jit import allocator, helper
from wmfstats._kernels.linalg import copy_into
from wmfstats._tolerances import EXPLAINED, SINGULAR

WITH_RESPONSE = 0  # the row of a band that holds R[j, response]
DIAGONAL = 1  # row DIAGONAL + lag holds R[j, j + lag], for lags within the widest candidate


class Swept(NamedTuple):
    starts: Ints  # candidate u has the columns from starts[u] up to starts[u + 1]
    is_member: Bools  # by candidate
    n_slots: Ints  # one element, so that helpers can change it
    columns: Ints  # by slot: the model's columns
    inverse: Floats  # V, by slot
    slopes: Floats  # S, by slot and then by column
    band: Floats  # of R
    floor: Floats  # by column: a residual sum of squares this small is rounding error
    rows: Floats  # scratch: the widest candidate's columns × all the columns
    block: Floats  # scratch: a square with a row for each of those, and one more


@allocator
def new_swept(starts: Ints, widest: int, capacity: int) -> Swept:
    """Make room for a model of `capacity` columns."""
    length = starts[-1] + 1
    return Swept(
        starts,
        np.zeros(starts.size - 1, np.bool_),
        np.zeros(1, np.int64),
        np.zeros(capacity, np.int64),
        np.zeros((capacity, capacity)),
        np.zeros((capacity, length)),
        np.zeros((DIAGONAL + widest, length)),
        np.zeros(length),
        np.zeros((widest, length)),
        np.zeros((widest + 1, widest + 1)),
    )


@helper
def residual_squares(band: Floats) -> float:
    """Return the response's own entry of R."""
    return band[WITH_RESPONSE, band.shape[1] - 1]


@helper
def _add_multiple(target: Floats, source: Floats, multiple: float) -> None:
    for j in range(source.size):
        target[j] += multiple * source[j]


@helper
def _add_square(band: Floats, vector: Floats, multiple: float) -> None:
    """Add multiple × vector vector' to a band."""
    length = vector.size
    _add_multiple(band[WITH_RESPONSE], vector, multiple * vector[length - 1])
    for lag in range(band.shape[0] - DIAGONAL):
        entries = band[DIAGONAL + lag]
        later = vector[lag:]
        for j in range(later.size):
            entries[j] += multiple * vector[j] * later[j]


@helper
def _add_column(model: Swept, gram: Floats, column: int) -> None:
    """Bring a column in, unless the model explains it already."""
    pivot = model.band[DIAGONAL, column]
    count = model.n_slots[0]
    if pivot <= model.floor[column] or count == model.columns.size:
        return
    own = model.slopes[count]
    copy_into(own, gram[column])
    for i in range(count):
        _add_multiple(own, model.slopes[i], -gram[column, model.columns[i]])
    _add_square(model.band, own, -1.0 / pivot)
    for j in range(own.size):
        own[j] /= pivot
    for i in range(count):
        slope = model.slopes[i, column]
        model.inverse[count, i] = -slope / pivot
        model.inverse[i, count] = -slope / pivot
        _add_multiple(model.slopes[i], own, -slope)
    for i in range(count):
        _add_multiple(
            model.inverse[i], model.inverse[count, :count], pivot * model.inverse[count, i]
        )
    model.inverse[count, count] = 1.0 / pivot
    model.columns[count] = column
    model.n_slots[0] = count + 1


@helper
def _drop_slot(model: Swept, slot: int) -> None:
    """Take a column out, and move the last one into its slot."""
    count = model.n_slots[0]
    variance = model.inverse[slot, slot]
    _add_square(model.band, model.slopes[slot], 1.0 / variance)
    for i in range(count):
        if i != slot:
            share = model.inverse[i, slot] / variance
            _add_multiple(model.slopes[i], model.slopes[slot], -share)
            _add_multiple(model.inverse[i], model.inverse[slot, :count], -share)
    last = count - 1
    model.columns[slot] = model.columns[last]
    copy_into(model.slopes[slot], model.slopes[last])
    copy_into(model.inverse[slot], model.inverse[last, :count])
    for i in range(last):
        model.inverse[i, slot] = model.inverse[i, last]
    model.n_slots[0] = last


@helper
def belongs(model: Swept, slot: int, candidate: int) -> bool:
    return model.starts[candidate] <= model.columns[slot] < model.starts[candidate + 1]


@helper
def add(model: Swept, gram: Floats, candidate: int) -> None:
    model.is_member[candidate] = True
    for column in range(model.starts[candidate], model.starts[candidate + 1]):
        _add_column(model, gram, column)


@helper
def drop(model: Swept, candidate: int) -> None:
    model.is_member[candidate] = False
    for slot in range(model.n_slots[0] - 1, -1, -1):
        if belongs(model, slot, candidate):
            _drop_slot(model, slot)


@helper
def start_from(model: Swept, gram: Floats, members: Bools) -> None:
    """Make these candidates and the kept columns the model. Starting afresh sheds any rounding."""
    length = len(gram)
    model.n_slots[0] = 0
    for j in range(length):
        model.floor[j] = EXPLAINED * gram[j, j] + SINGULAR
        model.band[WITH_RESPONSE, j] = gram[length - 1, j]
        for lag in range(min(model.band.shape[0] - DIAGONAL, length - j)):
            model.band[DIAGONAL + lag, j] = gram[j, j + lag]
    for column in range(model.starts[0]):
        _add_column(model, gram, column)
    for candidate in range(members.size):
        model.is_member[candidate] = False
        if members[candidate]:
            add(model, gram, candidate)


@helper
def band_without(model: Swept, candidate: int, band: Floats, slots: Ints) -> None:
    """Write the band that dropping a member would leave. `slots` is scratch."""
    for row in range(len(band)):
        copy_into(band[row], model.band[row])
    width = 0
    for slot in range(model.n_slots[0]):
        if belongs(model, slot, candidate):
            slots[width] = slot
            width += 1
    for a in range(width):
        copy_into(model.rows[a], model.slopes[slots[a]])
        for b in range(width):
            model.block[a, b] = model.inverse[slots[a], slots[b]]
    # These are the steps of `_drop_slot`, on copies of the member's own rows.
    for a in range(width):
        _add_square(band, model.rows[a], 1.0 / model.block[a, a])
        for b in range(a + 1, width):
            share = model.block[b, a] / model.block[a, a]
            _add_multiple(model.rows[b], model.rows[a], -share)
            _add_multiple(model.block[b], model.block[a, :width], -share)


@helper
def _joint_gain(model: Swept, band: Floats, start: int, width: int) -> float:
    """Return g' U⁻¹ g for several columns, by elimination. One that is explained is passed over."""
    block = model.block
    for a in range(width):
        block[a, width] = band[WITH_RESPONSE, start + a]
        for b in range(a, width):
            block[a, b] = band[DIAGONAL + b - a, start + a]
    gain = 0.0
    for a in range(width):
        if block[a, a] > model.floor[start + a]:
            gain += block[a, width] ** 2 / block[a, a]
            for b in range(a + 1, width):
                share = block[a, b] / block[a, a]
                for c in range(b, width + 1):
                    block[b, c] -= share * block[a, c]
    return gain


@helper
def gains_of_entering(model: Swept, band: Floats, gains: Floats) -> None:
    """Write how far each candidate would lower the residual squares, if R had this band."""
    first = model.starts[0]
    if len(band) > DIAGONAL + 1:
        for u in range(gains.size):
            start = model.starts[u]
            width = model.starts[u + 1] - start
            if width > 1:
                gains[u] = _joint_gain(model, band, start, width)
            elif band[DIAGONAL, start] > model.floor[start]:
                gains[u] = band[WITH_RESPONSE, start] ** 2 / band[DIAGONAL, start]
            else:
                gains[u] = 0.0
        return
    # With single columns alone, the same formula vectorises.
    scores = band[WITH_RESPONSE, first:]
    unexplained = band[DIAGONAL, first:]
    floor = model.floor[first:]
    for u in range(gains.size):
        gains[u] = scores[u] * scores[u] / unexplained[u] if unexplained[u] > floor[u] else 0.0


@helper
def is_explained(model: Swept, candidate: int) -> bool:
    """Whether all of a candidate's columns are combinations of the model's."""
    for column in range(model.starts[candidate], model.starts[candidate + 1]):
        if model.band[DIAGONAL, column] > model.floor[column]:
            return False
    return True
