"""Cox's partial likelihood with Efron's ties, for rows in any order.

The event times are nodes of a tree. A row has links to one or a few nodes, and is at risk at every
time in or below them. Its first link is to its own last time. So every sum over risk sets is one
pass over the links and one over the nodes.

A row's risk is r = weight × exp η. At one time, let R be the sum of r over the risk set, and D its
sum over the d tied events, whose mean weight is w. Efron (1977) takes the events in turn, with the
share f = k / d of the tied rows gone before the k-th, for k = 0, …, d − 1:

    log L = Σ weight y η − Σ_times Σ_k w log S,    S = R − f D

Each node measures risks against its level: the largest η of the rows in or above it. So nothing
overflows or is lost, however far apart the rows' η are.
"""

from __future__ import annotations

import math

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._kernels.exponential import exp
from wmfstats._kernels.extra import FROZEN, NOW, SUMS_BY_NODE, Extra
from wmfstats._kernels.jit import helper, kernel
from wmfstats._kernels.linalg import copy_into

# The rows of `Extra.by_node`. The sums are over k.
(
    AT_RISK,  # R
    DYING,  # D
    COUNT,  # d
    WEIGHT,  # d w
    LEVEL,
    HAZARD,  # Σ w / S
    SPARED_HAZARD,  # Σ w f / S: the part that a row is spared at the time of its own event
    CARRY,  # exp(the parent's level − its own)
    INFORMATION_0,  # Σ w / S²
    INFORMATION_1,  # Σ w f / S²
    INFORMATION_2,  # Σ w f² / S²
    FROZEN_CARRY,  # those four, as `freeze` found them
    FROZEN_0,
    FROZEN_1,
    FROZEN_2,
) = range(SUMS_BY_NODE)


@helper
def _set_levels(extra: Extra, b: int, weights: Floats, eta: Floats) -> None:
    levels = extra.by_node[LEVEL]
    carry = extra.by_node[CARRY]
    for node in range(levels.size):
        levels[node] = -math.inf
    for i in range(eta.size):
        if weights[i] > 0.0:
            for link in range(extra.first[b, i], extra.last[b, i]):
                levels[extra.nodes[link]] = max(levels[extra.nodes[link]], eta[i])
    for node in range(levels.size - 2, -1, -1):
        above = levels[extra.parents[node]]
        levels[node] = max(levels[node], above)
        carry[node] = above - levels[node] if above > -math.inf else 0.0
    for node in range(levels.size):
        carry[node] = exp(carry[node])


@helper
def _set_risks(extra: Extra, b: int, weights: Floats, eta: Floats) -> None:
    """Give each link its row's risk, against its node's level."""
    risk = extra.by_link[NOW]
    for link in range(risk.size):
        risk[link] = 0.0
    for i in range(eta.size):
        if weights[i] > 0.0:
            for link in range(extra.first[b, i], extra.last[b, i]):
                risk[link] = weights[i] * exp(eta[i] - extra.by_node[LEVEL, extra.nodes[link]])


@helper
def _sum_by_time(
    extra: Extra, b: int, y: Floats, risk: Floats, carry: Floats, values: Floats
) -> None:
    """Sum risk × `values` over each time's risk set, and over its events."""
    at_risk = extra.by_node[AT_RISK]
    dying = extra.by_node[DYING]
    for node in range(at_risk.size):
        at_risk[node] = 0.0
        dying[node] = 0.0
    for i in range(y.size):
        own = extra.first[b, i]
        if own < extra.last[b, i]:
            dying[extra.nodes[own]] += risk[own] * values[i] * y[i]
        for link in range(own, extra.last[b, i]):
            at_risk[extra.nodes[link]] += risk[link] * values[i]
    for node in range(at_risk.size - 2, -1, -1):
        at_risk[node] += carry[node] * at_risk[extra.parents[node]]


@helper
def _sum_by_row(extra: Extra, b: int, y: Floats, risk: Floats, carry: Floats, out: Floats) -> None:
    """Sum risk × hazard over each row's times, less the part that its own event spares it."""
    cumulative = extra.by_node[HAZARD]  # summed in place
    spared = extra.by_node[SPARED_HAZARD]
    for node in range(cumulative.size - 1):
        cumulative[extra.parents[node]] += carry[node] * cumulative[node]
    for i in range(y.size):
        own = extra.first[b, i]
        total = 0.0
        if own < extra.last[b, i]:
            total -= risk[own] * y[i] * spared[extra.nodes[own]]
        for link in range(own, extra.last[b, i]):
            total += risk[link] * cumulative[extra.nodes[link]]
        out[i] = total


@helper
def _count_events(extra: Extra, b: int, y: Floats, weights: Floats) -> None:
    by_node = extra.by_node
    for node in range(extra.parents.size):
        by_node[COUNT, node] = 0.0
        by_node[WEIGHT, node] = 0.0
    for i in range(y.size):
        if y[i] * weights[i] > 0.0:
            event_time = extra.nodes[extra.first[b, i]]
            by_node[COUNT, event_time] += 1.0
            by_node[WEIGHT, event_time] += weights[i]


@helper
def _efron_terms(by_node: Floats, t: int) -> None:
    """Compute the sums over one time's tied events."""
    count = by_node[COUNT, t]
    hazard = 0.0
    spared = 0.0
    information_0 = 0.0
    information_1 = 0.0
    information_2 = 0.0
    for k in range(int(count)):
        gone = k / count
        inverse = 1.0 / (by_node[AT_RISK, t] - gone * by_node[DYING, t])
        increment = by_node[WEIGHT, t] / count * inverse
        hazard += increment
        spared += increment * gone
        information_0 += increment * inverse
        information_1 += increment * inverse * gone
        information_2 += increment * inverse * gone * gone
    by_node[HAZARD, t] = hazard
    by_node[SPARED_HAZARD, t] = spared
    by_node[INFORMATION_0, t] = information_0
    by_node[INFORMATION_1, t] = information_1
    by_node[INFORMATION_2, t] = information_2


@helper
def expected_events(
    extra: Extra,
    b: int,
    y: Floats,
    weights: Floats,
    event_weights: Floats,
    eta: Floats,
    out: Floats,
) -> None:
    """Write each row's weighted expected number of events.

    The score in η is weight × y − expected. With δ = 1 at the time of the row's own event, else 0,

        expected = r Σ_times Σ_k w (1 − δ f) / S,    over the times at which the row is at risk
    """
    risk = extra.by_link[NOW]
    carry = extra.by_node[CARRY]
    _set_levels(extra, b, weights, eta)
    _set_risks(extra, b, weights, eta)
    _count_events(extra, b, y, event_weights)
    for i in range(y.size):
        out[i] = 1.0 if weights[i] > 0.0 else 0.0
    _sum_by_time(extra, b, y, risk, carry, out)
    for node in range(extra.parents.size):
        _efron_terms(extra.by_node, node)
    _sum_by_row(extra, b, y, risk, carry, out)
    for i in range(y.size):  # a row that pads a sample shares its links with a real one
        out[i] = out[i] if weights[i] > 0.0 else 0.0


@helper
def freeze(extra: Extra) -> None:
    """Keep the present curvature for `hessian_product`, while the coefficients move on."""
    copy_into(extra.by_link[FROZEN], extra.by_link[NOW])
    for row in range(CARRY, FROZEN_CARRY):
        copy_into(extra.by_node[row + FROZEN_CARRY - CARRY], extra.by_node[row])


@helper
def hessian_product(
    extra: Extra, b: int, y: Floats, expected: Floats, vector: Floats, out: Floats
) -> None:
    """Multiply `vector` by the frozen Hessian of −log L in the linear predictor.

    That is the derivative of the expected events along v. With Rᵥ and Dᵥ the sums of r v,

        H v = expected v − r Σ_times Σ_k w (1 − δ f) (Rᵥ − f Dᵥ) / S²

    The second term has the form of the expected events, so the same two passes compute it.
    """
    by_node = extra.by_node
    risk = extra.by_link[FROZEN]
    carry = by_node[FROZEN_CARRY]
    _sum_by_time(extra, b, y, risk, carry, vector)
    for t in range(extra.parents.size):
        at_risk = by_node[AT_RISK, t]
        dying = by_node[DYING, t]
        by_node[HAZARD, t] = by_node[FROZEN_0, t] * at_risk - by_node[FROZEN_1, t] * dying
        by_node[SPARED_HAZARD, t] = by_node[FROZEN_1, t] * at_risk - by_node[FROZEN_2, t] * dying
    _sum_by_row(extra, b, y, risk, carry, out)
    for i in range(y.size):
        out[i] = expected[i] * vector[i] - out[i]


@kernel
def evaluate(
    extra: Extra,
    y: Floats,
    weights: Floats,
    event_weights: Floats,
    eta: Floats,
    expected: Floats,
    vectors: Floats,
    products: Floats,
) -> None:
    """Fill in the expected events, and the Hessian times each vector."""
    sample = extra.first.shape[0] - 1  # zero, but a literal would compile the helpers again
    expected_events(extra, sample, y, weights, event_weights, eta, expected)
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
