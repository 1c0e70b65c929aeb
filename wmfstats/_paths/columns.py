"""Which of a matrix's columns are kept, and which make up each candidate."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from wmfstats._common import Floats, Ints

Parents = dict[int, list[int]]  # by matrix column: the columns that it needs beside it
KEPT = -1  # in place of a candidate's number


@dataclass(frozen=True, eq=False)
class Columns:
    """The order in which the solvers read a matrix.

    A *candidate* is what enters and leaves a model: one column, or all the columns of a term. A
    *solver column* is a place in `order`, which lists the kept columns and then each candidate's.
    Candidates are ranked by their marginal association with the response, so that no tie is ever
    broken by the order of the caller's columns.
    """

    order: Ints  # the matrix column at each solver column
    starts: Ints  # candidate u has the solver columns from starts[u] up to starts[u + 1]
    n_offered: int  # candidates before any screening
    has_intercept: bool  # then it is solver column 0, and the others are centred
    parent_columns: Parents = field(default_factory=dict)  # empty without hierarchy
    aliased_columns: tuple[int, ...] = ()  # matrix columns that are combinations of the others
    # The penalty is on the norm of each candidate; or of each so many columns, and a candidate is
    # then in the model as soon as any of them is.
    block_width: int | None = None

    @property
    def count(self) -> int:
        return self.order.size

    @property
    def n_kept(self) -> int:
        return int(self.starts[0])

    @property
    def kept_design_columns(self) -> Ints:
        return self.order[: self.n_kept]

    @property
    def n_candidates(self) -> int:
        return self.starts.size - 1

    @property
    def screened_once(self) -> bool:
        return self.n_candidates < self.n_offered

    @cached_property
    def has_multicolumn_terms(self) -> bool:
        return self.count > self.n_kept + self.n_candidates

    @property
    def has_wide_blocks(self) -> bool:
        return self.has_multicolumn_terms and self.block_width != 1

    @cached_property
    def widths(self) -> Ints:
        return np.diff(self.starts)

    @cached_property
    def candidate_of_column(self) -> Ints:
        """Each solver column's candidate, or KEPT."""
        candidates = np.arange(self.n_candidates).repeat(self.widths)
        return np.concatenate([np.full(self.n_kept, KEPT), candidates])

    @cached_property
    def lineage(self) -> Ints:
        """Each candidate's parents under hierarchy, a row for each, padded with its own number."""
        owner = dict(zip(self.order.tolist(), self.candidate_of_column.tolist(), strict=True))
        needs: dict[int, set[int]] = {}
        for child, parents in self.parent_columns.items():
            if owner.get(child, KEPT) != KEPT:
                needs.setdefault(owner[child], set()).update(owner.get(j, KEPT) for j in parents)
        width = 1 + max(map(len, needs.values()), default=0)
        lineage = np.arange(self.n_candidates)[:, None].repeat(width, axis=1)
        for candidate, needed in needs.items():
            needed.discard(KEPT)  # a kept column is there anyway
            lineage[candidate, : len(needed)] = sorted(needed)
        return lineage

    def by_candidate(self, values: Floats) -> Floats:
        """Sum over each candidate's columns, from (..., solver columns) to (..., candidates)."""
        if not self.has_multicolumn_terms:
            return values[..., self.n_kept :]
        return np.add.reduceat(values, self.starts[:-1], axis=-1)

    def solver_columns_of(self, candidates: Ints) -> Ints:
        """Return the solver columns of the kept columns and then of these candidates, in turn."""
        kept = np.arange(self.n_kept)
        if not self.has_multicolumn_terms:
            return np.concatenate([kept, candidates + self.n_kept])
        widths = self.widths[candidates]
        shifts = self.starts[candidates] - (np.cumsum(widths) - widths)
        return np.concatenate([kept, np.arange(widths.sum()) + shifts.repeat(widths)])

    def design_columns_of(self, candidates: Ints) -> Ints:
        """Return these candidates' matrix columns, in formula order."""
        return np.sort(self.order[self.solver_columns_of(candidates)[self.n_kept :]])

    def restricted_to(self, candidates: Ints) -> Columns:
        """Return the kept columns and only these candidates, in this order."""
        starts = self.n_kept + np.concatenate([[0], np.cumsum(self.widths[candidates])])
        return replace(self, order=self.order[self.solver_columns_of(candidates)], starts=starts)

    def inclusion(self, models: Ints, counts: Ints) -> Floats:
        """Return, for each candidate, the total count of the models (one a row) that have it."""
        by_member = counts.repeat(models.shape[1])
        return np.bincount(models.ravel(), by_member, self.n_candidates).astype(float)
