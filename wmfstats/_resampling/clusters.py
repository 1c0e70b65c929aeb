"""What is drawn and dealt: clusters of rows (single rows by default), sorted into strata."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wmfstats._common import Floats, Ints


@dataclass(frozen=True, eq=False)
class Clusters:
    of_row: Ints | None  # None if every row is its own cluster
    strata: Ints  # by cluster: 0 has no event, 1 has both outcomes, 2 has only events

    def __len__(self) -> int:
        return self.strata.size

    def to_rows(self, values: np.ndarray) -> np.ndarray:
        """Spread values by cluster, on the last axis, over the clusters' rows."""
        return values if self.of_row is None else values.take(self.of_row, axis=-1)

    @cached_property
    def rarer_outcome(self) -> int:
        """The number of clusters that have an event, or that have a non-event if fewer."""
        return int(min(np.sum(self.strata > 0), np.sum(self.strata < 2)))

    def deal(self, keys: Floats, n_hands: int) -> Ints:
        """Shuffle by `keys` and deal the clusters out in turn, stratum after stratum.

        Neighbours go to different hands, and the clusters with an event are neighbours, as are
        those with a non-event. So no hand gets all of either.
        """
        hands = np.empty(keys.shape, np.int64)
        order = np.argsort(self.strata + keys, axis=-1)
        np.put_along_axis(hands, order, np.arange(len(self)) % n_hands, axis=-1)
        return hands


def find_clusters(family: str, y: Floats, groups: Ints | None) -> Clusters:
    """A Poisson event is a count above zero. Gaussian rows all fall in one stratum."""
    has_event = y > 0.0 if family != "gaussian" else np.ones(y.size, bool)
    has_non_event = y < 1.0 if family == "binomial" else np.ones(y.size, bool)
    if groups is not None:
        has_event, has_non_event = (np.bincount(groups, v) > 0 for v in (has_event, has_non_event))
    return Clusters(groups, has_event.astype(np.int64) + ~has_non_event)
