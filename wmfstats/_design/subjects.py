"""Find which start–stop rows of survival data belong to the same subject.

Where the follow-up is split must not matter, so means and quartiles count each subject once.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd

from wmfstats._common import Bools, Floats, Ints
from wmfstats._design.record import Design


def subjects_of(design: Design) -> Ints | None:
    """Return each row's group if the groups are subjects with several periods, or else None.

    A subject's periods at risk cannot overlap, whereas those of a hospital's patients would.
    """
    if design.groups is None or design.times is None:
        return None
    order = np.lexsort([design.times[:, 0], design.groups])
    starts, stops = design.times[order].T
    continues = np.diff(design.groups[order]) == 0
    overlaps = continues & (starts[1:] < stops[:-1])
    return design.groups if continues.any() and not overlaps.any() else None


def without_imputed(by_imputation: Iterable[Floats]) -> Floats:
    """Return the values on which the imputations agree, and NaN for the others."""
    first, *others = by_imputation
    is_imputed = np.zeros(first.shape, bool)
    for other in others:
        is_imputed |= other != first
    return np.where(is_imputed, np.nan, first)


def _row_codes(*parts: np.ndarray | None) -> Ints:
    """Give equal rows equal numbers. Each part has one or more columns."""
    columns = np.column_stack([part for part in parts if part is not None]) + 0.0  # no −0.0
    return pd.factorize(pd.util.hash_pandas_object(pd.DataFrame(columns), index=False))[0]


class Subjects:
    """The subjects behind a design's rows. The methods' `values` are rows, or rows × columns.

    `groups` may name the subjects. Otherwise a row is taken to continue one that stops where it
    starts, if either every row that enters late has such a predecessor, or every such pair has the
    same covariates. Failing both, the times may coincide by chance, and each row is a subject.
    """

    def __init__(self, design: Design) -> None:
        self._design = design
        self._named = subjects_of(design)
        n_rows = design.y.size
        self._times = np.tile([0.0, 1.0], (n_rows, 1)) if design.times is None else design.times
        self._is_late = self._times[:, 0] > self._times[:, 0].min()

    def _adjoining(self, values: Floats | None = None) -> Bools:
        """Mark the rows that start where another of their group, with equal `values`, stops.

        Each stop is matched to at most one start.
        """
        design = self._design
        # Sampling weights give each row a group of its own, if the caller named none.
        is_made_up = design.has_sampling_weights and design.encoder.groups_column is None
        groups = None if is_made_up and not design.has_clusters else design.groups
        cells = _row_codes(np.zeros(design.y.size), groups, values)
        starts, stops = np.split(_row_codes(np.tile(cells, 2), self._times.T.ravel()), 2)
        n_stops = np.bincount(stops, minlength=starts.max() + 1)
        n_earlier = pd.Series(starts).groupby(starts).cumcount().to_numpy()
        return np.asarray(n_earlier < n_stops[starts])

    @cached_property
    def _n_adjoining(self) -> int:
        return int(self._adjoining().sum()) if self._is_late.any() else 0

    @cached_property
    def are_split(self) -> bool:
        """Whether some subject is known to have several rows."""
        if self._named is not None or not self._n_adjoining:
            return self._named is not None
        if self._n_adjoining == self._is_late.sum():
            return True
        columns = np.arange(len(self._design.columns))
        x = without_imputed(own.take(columns) for own in self._design.each_imputation())
        return bool(self._adjoining(x).sum() == self._n_adjoining)

    def times_at_risk(self) -> Floats:
        """Return the length of each row's period."""
        return self._times[:, 1] - self._times[:, 0]

    def count(self) -> int:
        return int(self.once_each(np.zeros(self._design.y.size)).sum())

    def cautions(self) -> list[str]:
        if self.are_split or not self._n_adjoining:
            return []
        return [
            "Some rows start where others stop, and the average counts each row as a subject. If "
            "a subject has several rows, fit again with groups= naming the subjects."
        ]

    def once_each(self, values: Floats) -> Bools:
        """Mark each subject's first row, and any row in which it has new values."""
        if not self.are_split:
            return np.ones(len(values), bool)
        if self._named is None:
            return ~self._adjoining(values)
        order = np.argsort(self._times[:, 0], kind="stable")
        firsts = np.unique(_row_codes(self._named, values)[order], return_index=True)[1]
        return np.isin(np.arange(order.size), order[firsts])

    def changes(self, values: Floats) -> bool:
        """Whether the values differ between a subject's rows. NaN stands for an imputed one."""
        if not self.are_split:
            return False
        if self._named is None:
            return bool(self._adjoining(values).sum() < self._n_adjoining)
        return bool((pd.DataFrame(values).groupby(self._named).nunique() > 1).any(axis=None))

    def weights(self, values: Floats) -> Floats:
        """Return the rows' weights in a mean of values that never change within a subject.

        A subject has the weight of its first row.
        """
        weights = self._design.prior_weights
        is_named = self._named is not None
        alike = np.zeros(weights.size) if is_named else np.column_stack([values, weights])
        return weights * self.once_each(alike)
