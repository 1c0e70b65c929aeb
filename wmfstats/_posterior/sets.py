"""Credible sets: a selected candidate, with the few correlated ones that could stand in for it."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._paths.standardized import StandardizedData
from wmfstats._posterior.posterior import Posterior
from wmfstats._tolerances import EXPLAINED

LEVEL = 0.95  # of the summary and the plot
LEAST_PURITY = 0.5
SUBSTITUTION = 0.8  # a member's presence must cut a stand-in's probability to this share
LEAST_GAIN = 1e-3  # in the set's probability, for a further member
NOTABLE_GAIN = 0.05  # the same, in a set that cannot reach the level anyway


class CredibleSet(NamedTuple):
    """A set of correlated candidates, with the probability that at least one has an effect."""

    members: list[int]  # the selected candidate, and then its stand-ins
    probability: float  # that the model has at least one member
    purity: float  # the least correlation of a member with the first
    is_credible: bool


def _correlations(cases: StandardizedData, first: int, others: Ints) -> Floats:
    """Return each one's largest canonical correlation with the first: for two columns, |r|.

    The columns of a whole term are already uncorrelated with one another.
    """
    columns = cases.columns
    candidates = np.append(first, others)
    z = cases.standardized(columns.solver_columns_of(candidates)[columns.n_kept :])
    z -= (z @ cases.weights)[:, None]
    z *= np.sqrt(cases.weights)
    z /= np.maximum(np.linalg.norm(z, axis=1, keepdims=True), EXPLAINED)
    starts = np.cumsum(columns.widths[candidates])
    blocks = np.split(z[: starts[0]] @ z.T, starts, axis=1)[1:-1]
    lengths = [np.linalg.norm(block, 2 if min(block.shape) > 1 else None) for block in blocks]
    return np.minimum(lengths, 1.0)


def _are_substitutes(probabilities: Floats, in_its_place: Floats, of_set: float) -> Bools:
    """Mark the candidates that are in the model in place of a set's members, not beside them.

    One that is there regardless has an effect of its own, and would make any set credible.
    `in_its_place` is each one's probability of being in the model while no member is.
    """
    together = probabilities - in_its_place
    # P(j | some member) < SUBSTITUTION × P(j | no member), without the divisions.
    is_displaced = together * (1.0 - of_set) < SUBSTITUTION * in_its_place * of_set
    # Beside members that are never in, the draws cannot show that.
    is_displaced |= together < NOTABLE_GAIN * in_its_place
    return is_displaced & (together <= 0.5)


def _grown(
    posterior: Posterior,
    cases: StandardizedData,
    first: int,
    taken: Collection[int],
    level: float,
    least_gain: float,
) -> CredibleSet:
    """Add the stand-in that most raises the set's probability, until that reaches the level."""
    probability = float(posterior.probabilities[first])
    if probability >= level:
        return CredibleSet([first], probability, 1.0, is_credible=True)
    assert posterior.draws is not None
    could_help = np.flatnonzero(posterior.draws.probabilities_without([first]) >= least_gain)
    others = np.setdiff1d(could_help, [first, *taken]).astype(np.int64)
    correlations = np.append(1.0, _correlations(cases, first, others))
    is_close = correlations >= LEAST_PURITY
    candidates = np.append(first, others)[is_close]

    draws = posterior.draws.among(candidates)
    places = [0]
    while probability < level:
        gains = draws.probabilities_without(places)
        gains *= _are_substitutes(posterior.probabilities[candidates], gains, probability)
        gains[places] = 0.0
        if gains.max() < least_gain:
            break
        places.append(int(np.argmax(gains)))
        probability = max(probability, draws.probability_of_any(places))
    purity = float(correlations[is_close][places].min())
    return CredibleSet(candidates[places].tolist(), probability, purity, probability >= level)


def credible_sets(
    posterior: Posterior, cases: StandardizedData, selected: Ints, level: float
) -> list[CredibleSet]:
    """Return the sets of the selected candidates, the most probable first.

    A candidate belongs to one set, so a selected one that stands in for another has none of its
    own. The sets that can reach the level choose their members before those that cannot.
    """
    firsts = selected[np.argsort(-posterior.probabilities[selected], kind="stable")].tolist()
    taken: set[int] = set()
    found = {}
    for least_gain in (LEAST_GAIN, NOTABLE_GAIN):
        for first in firsts:
            if first in taken:
                continue
            own = _grown(posterior, cases, first, taken, level, least_gain)
            if own.is_credible or least_gain == NOTABLE_GAIN:
                found[first] = own
                taken.update(own.members)
    return [found[first] for first in firsts if first in found]
