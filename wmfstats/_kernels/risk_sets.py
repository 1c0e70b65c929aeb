"""Cox's partial likelihood with Efron's ties, for rows in any order.

Event times are numbered through the strata. A row is at risk at the times from `first` up to, but
not including, `last`; if it has an event, that is at the time before `last`. So every sum over
risk sets is one pass over the rows and one over the times.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._kernels.jit import helper, kernel
from wmfstats._kernels.linalg import copy_into

# The rows of `Extra.by_time`. Those from BENDS on are three at present, then three when frozen.
AT_RISK, DYING, COUNT, WEIGHT, STEP, OWN_STEP, BENDS = range(7)
FROZEN = BENDS + 3
RISK = 0  # the rows of `Extra.by_row`
FROZEN_RISK = 1


class Extra(NamedTuple):
    """What a family needs beyond the response. The others pass None, and compile none of it."""

    parameter: float  # the negative binomial's θ, or the number of classes
    first: Ints  # samples × rows
    last: Ints
    opens: Bools  # by time: whether it is the first of its stratum
    by_row: Floats  # scratch
    by_time: Floats


def new_extra(
    parameter: float = 0.0, spans: Ints | None = None, opens: Bools | None = None
) -> Extra:
    first, last = np.zeros((2, 1, 0), np.int64) if spans is None else np.ascontiguousarray(spans)
    opens = np.zeros(0, bool) if opens is None else opens
    scratch = np.zeros((2, first.shape[1])), np.zeros((FROZEN + 3, opens.size))
    return Extra(float(parameter), first, last, opens, *scratch)


@helper
def _sum_by_time(extra: Extra, b: int, y: Floats, values: Floats) -> None:
    """Sum `values` over each time's risk set, and over its events."""
    at_risk = extra.by_time[AT_RISK]
    dying = extra.by_time[DYING]
    for t in range(at_risk.size):
        at_risk[t] = dying[t] = 0.0
    for i in range(y.size):
        first = extra.first[b, i]
        last = extra.last[b, i]
        if last > first:
            at_risk[last - 1] += values[i]
            dying[last - 1] += values[i] * y[i]
            if not extra.opens[first]:
                at_risk[first - 1] -= values[i]
    for t in range(at_risk.size - 2, -1, -1):
        if not extra.opens[t + 1]:
            at_risk[t] += at_risk[t + 1]


@helper
def _sum_by_row(extra: Extra, b: int, y: Floats, out: Floats) -> None:
    """Sum the steps over each row's times, less the part that its own event spares it."""
    steps = extra.by_time[STEP]
    own = extra.by_time[OWN_STEP]
    for t in range(1, steps.size):
        if not extra.opens[t]:
            steps[t] += steps[t - 1]
    for i in range(y.size):
        first = extra.first[b, i]
        last = extra.last[b, i]
        out[i] = 0.0
        if last > first:
            before = 0.0 if extra.opens[first] else steps[first - 1]
            out[i] = steps[last - 1] - before - y[i] * own[last - 1]


@helper
def _efron_terms(by_time: Floats, t: int) -> None:
    """The k-th of d tied events sees the risk set less k/d of the tied rows."""
    count = by_time[COUNT, t]
    dying = by_time[DYING, t]
    step = own = plain = mixed = squared = 0.0
    for k in range(int(count)):
        gone = k / count
        inverse = 1.0 / (max(by_time[AT_RISK, t], dying) - gone * dying)
        share = by_time[WEIGHT, t] / count * inverse
        step = step + share
        own = own + share * gone
        plain = plain + share * inverse
        mixed = mixed + share * inverse * gone
        squared = squared + share * inverse * gone * gone
    by_time[STEP, t] = step
    by_time[OWN_STEP, t] = own
    by_time[BENDS, t] = plain
    by_time[BENDS + 1, t] = mixed
    by_time[BENDS + 2, t] = squared


@helper
def expected_events(extra: Extra, b: int, y: Floats, weights: Floats, out: Floats) -> None:
    """Turn the weighted risks in `extra` into each row's weighted expected number of events."""
    by_time = extra.by_time
    risk = extra.by_row[RISK]
    for t in range(extra.opens.size):
        by_time[COUNT, t] = by_time[WEIGHT, t] = 0.0
    for i in range(y.size):
        if y[i] * weights[i] > 0.0:
            by_time[COUNT, extra.last[b, i] - 1] += 1.0
            by_time[WEIGHT, extra.last[b, i] - 1] += weights[i]
    _sum_by_time(extra, b, y, risk)
    for t in range(extra.opens.size):
        _efron_terms(by_time, t)
    _sum_by_row(extra, b, y, out)
    for i in range(y.size):
        out[i] *= risk[i]


@helper
def freeze(extra: Extra) -> None:
    """Keep the present curvature for `curve`, while the coefficients move on."""
    copy_into(extra.by_row[FROZEN_RISK], extra.by_row[RISK])
    for k in range(3):
        copy_into(extra.by_time[FROZEN + k], extra.by_time[BENDS + k])


@helper
def curve(extra: Extra, b: int, y: Floats, expected: Floats, vector: Floats, out: Floats) -> None:
    """Multiply `vector` by the frozen Hessian in the linear predictor."""
    by_time = extra.by_time
    risk = extra.by_row[FROZEN_RISK]
    for i in range(y.size):
        out[i] = risk[i] * vector[i]
    _sum_by_time(extra, b, y, out)
    for t in range(extra.opens.size):
        at_risk = by_time[AT_RISK, t]
        dying = by_time[DYING, t]
        by_time[STEP, t] = by_time[FROZEN, t] * at_risk - by_time[FROZEN + 1, t] * dying
        by_time[OWN_STEP, t] = by_time[FROZEN + 1, t] * at_risk - by_time[FROZEN + 2, t] * dying
    _sum_by_row(extra, b, y, out)
    for i in range(y.size):
        out[i] = expected[i] * vector[i] - risk[i] * out[i]


@kernel
def evaluate(
    extra: Extra, y: Floats, weights: Floats, expected: Floats, vectors: Floats, curved: Floats
) -> None:
    """For the risks in `extra`, fill in the expected events, and the Hessian times each vector."""
    sample = extra.first.shape[0] - 1  # zero, but a literal would compile the helpers again
    expected_events(extra, sample, y, weights, expected)
    freeze(extra)
    for k in range(vectors.shape[0]):
        curve(extra, sample, y, expected, vectors[k], curved[k])


@helper
def _weight_below(tree: Floats, rank: int) -> float:
    total = 0.0
    while rank > 0:
        total = total + tree[rank]
        rank = rank - (rank & -rank)
    return total


@kernel
def count_pairs(ranks: Ints, weights: Floats, signs: Floats) -> tuple[float, float]:
    """Let rows join (1) and leave (−1) a Fenwick tree, and compare each event (0) with those in it.

    Return the weight of the pairs in which the event ranks higher, ties counting half, and of all.
    """
    tree = np.zeros(ranks.size + 2)
    agreeing = 0.0
    pairs = 0.0
    for i in range(ranks.size):
        if signs[i] == 0.0:
            below = _weight_below(tree, ranks[i]) + _weight_below(tree, ranks[i] + 1)
            agreeing += 0.5 * weights[i] * below
            pairs += weights[i] * _weight_below(tree, ranks.size + 1)
        node = ranks[i] + 1
        while node < tree.size:
            tree[node] += signs[i] * weights[i]
            node += node & -node
    return agreeing, pairs
