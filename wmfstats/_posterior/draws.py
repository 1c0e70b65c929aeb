"""The sampler's redraws, and the probabilities that they give.

Each distinct redraw has its *others*, and each candidate's chance of taking the slot beside them.
Let a set C of candidates have m among the others, and the total chance π of taking the slot. There
are two estimates:

    some member of C is in the model     L × mean(π / (1 + m)), for L slots
    none is                              mean(1 − π, if m is 0, and otherwise 0)

Each is precise when it is small. A probability is the first over their sum, and so is precise at
both ends.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain as joined

import numpy as np
from scipy import sparse

from wmfstats._common import Floats, Ints
from wmfstats._posterior.chains import ModelChain
from wmfstats._tolerances import TINY


def _by_candidate(values: Floats, columns: Ints, lengths: Ints, count: int) -> sparse.csr_array:
    starts = np.append(0, np.cumsum(lengths))
    return sparse.csr_array((values, columns, starts), (lengths.size, count))


def _balanced(some: Floats, none: Floats) -> Floats:
    return some / np.maximum(some + np.maximum(none, 0.0), TINY)


@dataclass(frozen=True, eq=False)
class Draws:
    """The distinct redraws of all the chains, from which any set's probability is estimated."""

    n_slots: int
    shares: Floats  # chains × redraws: how often each chain made each. A row sums to 1
    others: sparse.csr_array  # redraws × candidates: 1 for each of the others
    chances: sparse.csr_array  # redraws × candidates

    @classmethod
    def of(
        cls, chains: Sequence[Sequence[ModelChain]], candidates: Ints, n_candidates: int
    ) -> Draws:
        """Gather the visits of imputations × chains, whose places are those in `candidates`."""
        n_slots = len(chains[0][0].slots)
        counts = []
        visited = []
        entrants = []
        for own in chains:  # one imputation's chains share their conditionals
            distinct = list(dict.fromkeys(joined.from_iterable(chain.visits for chain in own)))
            counts.append([[chain.visits.get(others, 0) for others in distinct] for chain in own])
            visited += distinct
            entrants += [own[0].conditionals[others] for others in distinct]
        by_chain = np.hstack(counts)
        sizes = np.array([len(others) for others in visited])
        members = candidates[np.fromiter(joined.from_iterable(visited), np.int64)]

        lengths = np.array([own.places.size for own in entrants])
        cumulative = np.concatenate([own.cumulative for own in entrants])
        so_far = np.append(0.0, cumulative[:-1]) % 1.0  # each redraw's sums end at exactly 1
        totals = np.array([own.total_odds for own in entrants])
        of_any = totals / (totals + n_slots - sizes)
        chances = (cumulative - so_far) * of_any.repeat(lengths)
        takers = candidates[np.concatenate([own.places for own in entrants])]
        return cls(
            n_slots=n_slots,
            shares=by_chain / by_chain.sum(axis=1, keepdims=True),
            others=_by_candidate(np.ones(members.size), members, sizes, n_candidates),
            chances=_by_candidate(chances, takers, lengths, n_candidates),
        )

    def probabilities(self, shares: Floats) -> Floats:
        """Return each candidate's probability, under each row of these shares of the redraws."""
        taking = shares @ self.chances
        return _balanced(self.n_slots * taking, 1.0 - shares @ self.others - taking)

    def among(self, candidates: Ints) -> Draws:
        """Return the redraws of only these candidates, which are numbered anew."""
        return replace(self, others=self.others[:, candidates], chances=self.chances[:, candidates])

    def _marks(self, members: Sequence[int]) -> Floats:
        return np.bincount(members, minlength=self.others.shape[1]).astype(float)

    def probability_of_any(self, members: Sequence[int]) -> float:
        """Return the probability that the model has at least one of these candidates."""
        shares = self.shares.mean(axis=0)
        present = self.others @ self._marks(members)
        taking = self.chances @ self._marks(members)
        some = self.n_slots * shares @ (taking / (1.0 + present))
        none = shares @ ((1.0 - taking) * (present == 0.0))
        return float(_balanced(some, none))

    def probabilities_without(self, members: Sequence[int]) -> Floats:
        """Return, by candidate, the probability that it is in the model and none of these is."""
        has_none = self.others @ self._marks(members) == 0.0
        return self.n_slots * (self.shares.mean(axis=0) * has_none) @ self.chances

    @property
    def share_with_no_room(self) -> float:
        """The share of the redraws in which all the other slots were taken."""
        is_full = np.diff(self.others.indptr) == self.n_slots - 1
        return float(self.shares.mean(axis=0) @ is_full)
