"""The units of resampling: clusters of rows (single rows by default), stratified by outcome."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._families.base import Family
from wmfstats._paths.standardized import StandardizedData

LEAST_CLUSTERS = 5  # for resampling


@dataclass(frozen=True, eq=False)
class Clusters:
    """The sets of rows that are resampled, or assigned to folds, together."""

    of_row: Ints | None  # (rows,): each row's cluster; None if every row is its own
    outcomes: Bools  # outcomes × clusters: whether the cluster shows it

    def __len__(self) -> int:
        return self.outcomes.shape[1]

    def to_rows(self, values: np.ndarray) -> np.ndarray:
        """Spread values by cluster, on the last axis, over the clusters' rows."""
        return values if self.of_row is None else values.take(self.of_row, axis=-1)

    @cached_property
    def strata(self) -> Ints:
        """Each cluster's stratum. Those with two outcomes sort between those with either one."""
        first = self.outcomes.argmax(axis=0)
        after_last = len(self.outcomes) - self.outcomes[::-1].argmax(axis=0)
        return np.where(self.outcomes.any(axis=0), first + after_last, 0)

    @cached_property
    def rarer_outcome(self) -> int:
        """The number of clusters that show the rarest outcome."""
        return int(self.outcomes.sum(axis=1).min())

    def deal(self, keys: Floats, n_parts: int) -> Ints:
        """Return each cluster's part, stratified by outcome, in the shape of the random `keys`.

        `keys` has shape (..., clusters). The clusters are shuffled within strata and dealt in turn,
        so no part gets all the events or all the non-events.
        """
        parts = np.empty(keys.shape, np.int64)
        order = np.argsort(self.strata + keys, axis=-1)
        np.put_along_axis(parts, order, np.arange(len(self)) % n_parts, axis=-1)
        return parts


def find_clusters(family: Family, y: Floats, groups: Ints | None) -> Clusters:
    """Return the groups as clusters, or else the rows, with the outcomes that each shows."""
    outcomes = family.outcomes(y)
    if groups is not None:
        outcomes = np.array([np.bincount(groups, shown) > 0 for shown in outcomes])
    return Clusters(groups, outcomes)


def clusters_of(data: StandardizedData) -> Clusters:
    """Return the cases' clusters, each with all of its solver rows."""
    cases = data.cases
    clusters = find_clusters(cases.family, cases.y, cases.groups)
    if cases is data:
        return clusters
    of_case = clusters.to_rows(np.arange(len(clusters)))
    return replace(clusters, of_row=data.to_solver_rows(of_case))
