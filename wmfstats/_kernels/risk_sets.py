"""Cox's partial likelihood with Efron's ties, for rows in any order.

Event times are numbered through the strata. A row is at risk at the times from `first` up to, but
not including, `last`; if it has an event, that is at the time before `last`. So every sum over
risk sets is one pass over the rows and one over the times.

A row's risk is r = weight × exp η. At one time, let R be the sum of r over the risk set, and D its
sum over the d tied events, whose mean weight is w. Efron (1977) takes the events in turn, with the
share f = k / d of the tied rows gone before the k-th, for k = 0, …, d − 1:

    log L = Σ weight y η − Σ_times Σ_k w log S,    S = R − f D
"""

from __future__ import annotations

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._kernels.extra import SUMS_BY_ROW, SUMS_BY_TIME, Extra
from wmfstats._kernels.jit import helper, kernel
from wmfstats._kernels.linalg import copy_into

# The rows of `Extra.by_time`. The sums are over k.
(
    AT_RISK,  # R
    DYING,  # D
    COUNT,  # d
    WEIGHT,  # d w
    HAZARD,  # Σ w / S
    SPARED_HAZARD,  # Σ w f / S: the part that a row is spared at the time of its own event
    INFORMATION_0,  # Σ w / S²
    INFORMATION_1,  # Σ w f / S²
    INFORMATION_2,  # Σ w f² / S²
    FROZEN_0,  # those three, as `freeze` found them
    FROZEN_1,
    FROZEN_2,
) = range(SUMS_BY_TIME)
RISK, FROZEN_RISK = range(SUMS_BY_ROW)  # the rows of `Extra.by_row`


@helper
def _sum_by_time(extra: Extra, b: int, y: Floats, values: Floats) -> None:
    """Sum `values` over each time's risk set, and over its events."""
    at_risk = extra.by_time[AT_RISK]
    dying = extra.by_time[DYING]
    for t in range(at_risk.size):
        at_risk[t] = 0.0
        dying[t] = 0.0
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
    """Sum the hazard over each row's times, less the part that its own event spares it."""
    cumulative = extra.by_time[HAZARD]  # summed in place
    spared = extra.by_time[SPARED_HAZARD]
    for t in range(1, cumulative.size):
        if not extra.opens[t]:
            cumulative[t] += cumulative[t - 1]
    for i in range(y.size):
        first = extra.first[b, i]
        last = extra.last[b, i]
        out[i] = 0.0
        if last > first:
            before_entry = 0.0 if extra.opens[first] else cumulative[first - 1]
            out[i] = cumulative[last - 1] - before_entry - y[i] * spared[last - 1]


@helper
def _efron_terms(by_time: Floats, t: int) -> None:
    """Compute the sums over one time's tied events."""
    count = by_time[COUNT, t]
    dying = by_time[DYING, t]
    at_risk = max(by_time[AT_RISK, t], dying)  # late entries are subtracted, with rounding error
    hazard = 0.0
    spared = 0.0
    information_0 = 0.0
    information_1 = 0.0
    information_2 = 0.0
    for k in range(int(count)):
        gone = k / count
        inverse = 1.0 / (at_risk - gone * dying)
        increment = by_time[WEIGHT, t] / count * inverse
        hazard += increment
        spared += increment * gone
        information_0 += increment * inverse
        information_1 += increment * inverse * gone
        information_2 += increment * inverse * gone * gone
    by_time[HAZARD, t] = hazard
    by_time[SPARED_HAZARD, t] = spared
    by_time[INFORMATION_0, t] = information_0
    by_time[INFORMATION_1, t] = information_1
    by_time[INFORMATION_2, t] = information_2


@helper
def expected_events(extra: Extra, b: int, y: Floats, weights: Floats, out: Floats) -> None:
    """Turn the weighted risks in `extra` into each row's weighted expected number of events.

    The score in η is weight × y − expected. With δ = 1 at the time of the row's own event, else 0,

        expected = r Σ_times Σ_k w (1 − δ f) / S,    over the times at which the row is at risk
    """
    by_time = extra.by_time
    risk = extra.by_row[RISK]
    for t in range(extra.opens.size):
        by_time[COUNT, t] = 0.0
        by_time[WEIGHT, t] = 0.0
    for i in range(y.size):
        if y[i] * weights[i] > 0.0:
            event_time = extra.last[b, i] - 1
            by_time[COUNT, event_time] += 1.0
            by_time[WEIGHT, event_time] += weights[i]
    _sum_by_time(extra, b, y, risk)
    for t in range(extra.opens.size):
        _efron_terms(by_time, t)
    _sum_by_row(extra, b, y, out)
    for i in range(y.size):
        out[i] *= risk[i]


@helper
def freeze(extra: Extra) -> None:
    """Keep the present curvature for `hessian_product`, while the coefficients move on."""
    copy_into(extra.by_row[FROZEN_RISK], extra.by_row[RISK])
    copy_into(extra.by_time[FROZEN_0], extra.by_time[INFORMATION_0])
    copy_into(extra.by_time[FROZEN_1], extra.by_time[INFORMATION_1])
    copy_into(extra.by_time[FROZEN_2], extra.by_time[INFORMATION_2])


@helper
def hessian_product(
    extra: Extra, b: int, y: Floats, expected: Floats, vector: Floats, out: Floats
) -> None:
    """Multiply `vector` by the frozen Hessian of −log L in the linear predictor.

    That is the derivative of the expected events along v. With Rᵥ and Dᵥ the sums of r v,

        H v = expected v − r Σ_times Σ_k w (1 − δ f) (Rᵥ − f Dᵥ) / S²

    The second term has the form of the expected events, so the same two passes compute it.
    """
    by_time = extra.by_time
    risk = extra.by_row[FROZEN_RISK]
    for i in range(y.size):
        out[i] = risk[i] * vector[i]
    _sum_by_time(extra, b, y, out)
    for t in range(extra.opens.size):
        at_risk = by_time[AT_RISK, t]
        dying = by_time[DYING, t]
        by_time[HAZARD, t] = by_time[FROZEN_0, t] * at_risk - by_time[FROZEN_1, t] * dying
        by_time[SPARED_HAZARD, t] = by_time[FROZEN_1, t] * at_risk - by_time[FROZEN_2, t] * dying
    _sum_by_row(extra, b, y, out)
    for i in range(y.size):
        out[i] = expected[i] * vector[i] - risk[i] * out[i]


@kernel
def evaluate(
    extra: Extra, y: Floats, weights: Floats, expected: Floats, vectors: Floats, products: Floats
) -> None:
    """For the risks in `extra`, fill in the expected events, and the Hessian times each vector."""
    sample = extra.first.shape[0] - 1  # zero, but a literal would compile the helpers again
    expected_events(extra, sample, y, weights, expected)
    freeze(extra)
    for k in range(vectors.shape[0]):
        hessian_product(extra, sample, y, expected, vectors[k], products[k])


@helper
def _weight_below(tree: Floats, rank: int) -> float:
    """Return the weight of the rows in a Fenwick tree whose ranks are less than `rank`."""
    total = 0.0
    node = rank
    while node > 0:
        total += tree[node]
        node -= node & -node
    return total


@helper
def _add_weight(tree: Floats, rank: int, weight: float) -> None:
    node = rank + 1
    while node < tree.size:
        tree[node] += weight
        node += node & -node


@kernel
def count_pairs(ranks: Ints, weights: Floats, signs: Floats) -> tuple[float, float]:
    """Let rows join (1) and leave (−1) a Fenwick tree, and compare each event (0) with those in it.

    Return the weight of the pairs in which the event ranks higher, ties counting half, and of all.
    Their ratio is the concordance of Harrell et al. (1982). A pair weighs the product of its rows.

    Node i holds the weight of the `i & -i` ranks below i, that number being i's lowest set bit. So
    an update and a cumulative sum each visit about log n nodes (Fenwick, 1994).
    """
    tree = np.zeros(ranks.size + 2)
    concordant = 0.0
    comparable = 0.0
    for i in range(ranks.size):
        if signs[i] == 0.0:
            lower = _weight_below(tree, ranks[i])
            lower_or_tied = _weight_below(tree, ranks[i] + 1)
            concordant += 0.5 * weights[i] * (lower + lower_or_tied)
            comparable += weights[i] * _weight_below(tree, ranks.size + 1)
        else:
            _add_weight(tree, ranks[i], signs[i] * weights[i])
    return concordant, comparable
