"""A Gibbs sampler of models, which are held in L slots. A slot has one candidate, or is empty.

One slot at a time is redrawn from all the candidates and "empty", given the k *others* that are in
the remaining slots. A model of k members can lie in the slots in L! / (L − k)! ways. So with the
odds oⱼ = w(others + j) / w(others), the chances are

    empty: (L − k) / (L − k + Σ o)        candidate j: oⱼ / (L − k + Σ o)

A redraw can add, drop or replace a member, so a chain moves freely among near copies. But an
interaction whose parents do nothing alone could hardly enter or leave one step at a time. So each
sweep also proposes to add or drop such a *bundle* whole, by Metropolis's rule.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._kernels import compiled

Others: TypeAlias = frozenset[int]
EMPTY = -1
CERTAIN = 1e100  # odds beside which "empty" has no chance


class Entrants(NamedTuple):
    """The candidates that could fill one slot, given the members of the other slots."""

    total_odds: float  # Σ o
    places: Ints  # their indices among the sampled candidates
    cumulative: Floats  # cumulative sums of their shares of those odds
    log_weight: float  # of the others alone


class Conditionals(dict[Others, Entrants]):
    """A cache of the `Entrants` for each set of others: the Gibbs sampler's conditionals."""

    def __init__(
        self, additions: compiled.Additions, lineage: Ints, generator: np.random.Generator
    ) -> None:
        self._additions = additions
        self._generator = generator
        needs = ((place, set(row) - {place}) for place, row in enumerate(lineage.tolist()))
        self._parents = {place: parents for place, parents in needs if parents}

    def __missing__(self, others: Others) -> Entrants:
        children = self._parents.keys() & others
        missing = [parent for child in children for parent in self._parents[child] - others]
        if missing:  # the slot holds an interaction's parent, which must stay
            found = Entrants(CERTAIN, np.array(missing[:1]), np.ones(1), -math.inf)
        else:
            found = Entrants(*self._additions.entrants(others, self._generator.random()))
        self[others] = found
        return found


@dataclass(eq=False)
class ModelChain:
    """One Markov chain over models."""

    conditionals: Conditionals
    slots: list[int]  # places among the candidates, or EMPTY
    bundles: list[Others]  # interactions, each with its parents
    generator: np.random.Generator
    # How many redraws had each set of others.
    visits: Counter[Others] = field(default_factory=Counter)

    def sweep(self, count: int) -> None:
        """Run `count` sweeps, each of which redraws every slot and tries every bundle."""
        for uniforms in self.generator.random((count, len(self.slots))).tolist():
            self._redraw_slots(uniforms)
            for bundle in self.bundles:
                self._try_whole(bundle)

    def _redraw_slots(self, uniforms: list[float]) -> None:
        slots = self.slots
        members = frozenset(slots) - {EMPTY}
        visited = []
        for slot, uniform in enumerate(uniforms):
            others = members if slots[slot] == EMPTY else members - {slots[slot]}
            visited.append(others)
            odds, places, cumulative, _ = self.conditionals[others]
            chance = odds / (odds + len(slots) - len(others))
            if uniform < chance:
                slots[slot] = places.item(bisect_left(cumulative.data, uniform / chance))
                members = others | {slots[slot]}
            else:
                slots[slot] = EMPTY
                members = others
        self.visits.update(visited)

    def _try_whole(self, bundle: Others) -> None:
        """Propose to add a bundle that is wholly out, or to drop one that is wholly in."""
        members = frozenset(self.slots) - {EMPTY}
        proposed = members ^ bundle
        n_empty = len(self.slots) - len(proposed)
        if n_empty < 0 or not (bundle <= members or bundle <= proposed):
            return
        rise = self.conditionals[proposed].log_weight - self.conditionals[members].log_weight
        if rise > -self.generator.exponential():
            self.slots = self.generator.permutation([*proposed, *[EMPTY] * n_empty]).tolist()

    def highest_log_weight(self) -> float:
        """Return the largest log of w(others) + Σⱼ w(others + j), over the others visited."""
        met = (self.conditionals[others] for others in self.visits)
        return max(own.log_weight + math.log1p(own.total_odds) for own in met)
