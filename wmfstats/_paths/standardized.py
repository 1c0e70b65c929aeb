"""The design as the solvers see it: standardised, and with its columns in a canonical order."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from wmfstats._common import Floats, Ints, dense
from wmfstats._families import Family
from wmfstats._paths.matrix import CELLS_PER_BLOCK, ROWS_PER_BLOCK, Matrix, column_slices
from wmfstats._paths.recoding import Parents


@dataclass(frozen=True, eq=False)
class StandardizedData:
    """Arrays only.

    A *candidate* is what enters and leaves a model: one column, or all the columns of a term. A
    *solver column* indexes `column_order`, which lists the kept columns and then each candidate's.
    Candidates are ranked by their marginal association with the response, so that no tie is ever
    broken by the order of the caller's columns.
    """

    family: Family
    matrix: Matrix
    recoding: sparse.csr_array | None  # gives the matrix's columns from the design's
    y: Floats  # Gaussian: less the offset and the kept columns' fit, and standardised
    y_centre: float
    y_scale: float
    offset: Floats
    weights: Floats  # sum to one
    n_trials: float  # what the likelihood counts: rows, or binomial trials
    groups: Ints | None
    has_intercept: bool
    column_order: Ints
    starts: Ints  # candidate u has the solver columns from starts[u] up to starts[u + 1]
    n_offered: int  # candidates before any screening
    is_weighted: bool = False  # then only ratios are known, so a dispersion may be below 1
    kept_fit: Floats | float = 0.0  # the kept columns' coefficients that were taken out of y
    parent_columns: Parents = field(default_factory=dict)  # empty without hierarchy
    other_imputations: tuple[
        StandardizedData, ...
    ] = ()  # the other imputations, with these candidates
    lines: dict[int, float] = field(default_factory=dict)  # by design column, as the design's are
    sample_size: float = 0.0  # the n of the information criteria
    aliased_columns: tuple[int, ...] = ()  # design columns that are combinations of the others

    @property
    def n_rows(self) -> int:
        return self.y.size

    @property
    def by_case(self) -> StandardizedData:
        """The same candidates with one row for each case, and the design's own columns."""
        return self

    @property
    def rows_per_case(self) -> int:
        return self.n_rows // self.by_case.n_rows

    @property
    def n_kept(self) -> int:
        return int(self.starts[0])

    @property
    def n_candidates(self) -> int:
        return self.starts.size - 1

    @property
    def screened_once(self) -> bool:
        return self.n_candidates < self.n_offered

    @property
    def has_multicolumn_terms(self) -> bool:
        return self.column_order.size > self.n_kept + self.n_candidates

    @cached_property
    def widths(self) -> Ints:
        return np.diff(self.starts)

    @cached_property
    def candidate_of_column(self) -> Ints:
        """Each solver column's candidate, or −1 for a kept column."""
        return np.concatenate(
            [np.full(self.n_kept, -1), np.arange(self.n_candidates).repeat(self.widths)]
        )

    @cached_property
    def may_be_overdispersed(self) -> bool:
        """Whether the data can show more variance than the family allows, as 0/1 rows cannot."""
        return self.family.has_counts or self.family.has_free_scale or self.n_trials > self.n_rows

    @cached_property
    def lineage(self) -> Ints:
        """Each candidate and those that it needs beside it, padded with its own number."""
        owner = dict(
            zip(self.column_order.tolist(), self.candidate_of_column.tolist(), strict=True)
        )
        needs: dict[int, set[int]] = {}
        for child, parents in self.parent_columns.items():
            if owner.get(child, -1) >= 0:
                needs.setdefault(owner[child], set()).update(owner.get(j, -1) for j in parents)
        width = 1 + max(map(len, needs.values()), default=0)
        lineage = np.arange(self.n_candidates)[:, None].repeat(width, axis=1)
        for candidate, needed in needs.items():
            needed.discard(-1)  # a kept column is there anyway
            lineage[candidate, : len(needed)] = sorted(needed)
        return lineage

    @cached_property
    def gram(self) -> Floats:
        """The cross-products of all the solver columns and, last, the response."""
        return self.matrix.grams(
            self.column_order[None], self.y[None], self.weights[None], np.float64
        )[0]

    def products(self, vectors: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Return `vectors` times the solver columns, and `weights` times their squares."""
        return self.matrix.products(self.column_order, vectors, weights)

    def line_within(self, candidate: int) -> Floats | None:
        """Return the direction, among a spline's solver columns, in which it is a straight line."""
        columns = self.column_order[self.starts[candidate] : self.starts[candidate + 1]]
        if self.recoding is None or columns.size < 2 or columns[0] not in self.lines:
            return None
        recoded = dense(self.recoding[columns][:, columns]) / self.matrix.scale[columns, None]
        return np.linalg.lstsq(recoded.T, [self.lines[j] for j in columns], rcond=None)[0]

    def by_candidate(self, values: Floats) -> Floats:
        """Sum values by solver column, on the last axis, over each candidate's columns."""
        if not self.has_multicolumn_terms:
            return values[..., self.n_kept :]
        return np.add.reduceat(values, self.starts[:-1], axis=-1)

    def solver_columns_of(self, candidates: Ints) -> Ints:
        """Return the solver columns of the kept columns and of these sorted candidates."""
        kept = np.arange(self.n_kept)
        if not self.has_multicolumn_terms:
            return np.concatenate([kept, candidates + self.n_kept])
        return np.concatenate([kept, np.flatnonzero(np.isin(self.candidate_of_column, candidates))])

    def design_columns_of(self, candidates: Ints) -> Ints:
        """Return these candidates' design columns, in formula order."""
        return np.sort(self.column_order[self.solver_columns_of(candidates)[self.n_kept :]])

    def standardized(
        self, solver_columns: Ints | slice, rows: Ints | slice = slice(None)
    ) -> Floats:
        """Return a new array of these columns × these rows."""
        return self.matrix.block(self.column_order[solver_columns], rows)

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Yield the standardised columns a few at a time, with their solver columns."""
        for block in column_slices(self.column_order.size, self.n_rows):
            yield block, self.standardized(block)

    def linear_predictors(self, solver_columns: Ints, coefs: Floats, rows: Ints | slice) -> Floats:
        """Return models × rows for `coefs` of shape models × solver columns."""
        used = np.flatnonzero(coefs.any(axis=0))
        if isinstance(rows, slice) and self.n_rows * used.size > CELLS_PER_BLOCK:
            parts = (slice(k, k + ROWS_PER_BLOCK) for k in range(0, self.n_rows, ROWS_PER_BLOCK))
            blocks = [
                coefs[:, used] @ self.standardized(solver_columns[used], part) for part in parts
            ]
            return np.hstack(blocks) + self.offset
        return coefs[:, used] @ self.standardized(solver_columns[used], rows) + self.offset[rows]

    def with_candidates(self, candidates: Ints) -> StandardizedData:
        """Return the same data with only these candidates, in this order."""
        widths = self.widths[candidates]
        starts = self.n_kept + np.concatenate([[0], np.cumsum(widths)])
        within = np.arange(self.n_kept, starts[-1]) - starts[:-1].repeat(widths)
        solver_columns = np.concatenate(
            [np.arange(self.n_kept), self.starts[candidates].repeat(widths) + within]
        )
        return replace(
            self,
            column_order=self.column_order[solver_columns],
            starts=starts,
            other_imputations=tuple(
                other.with_candidates(candidates) for other in self.other_imputations
            ),
        )

    def to_data_scale(self, solver_columns: Ints, coefs: Floats) -> tuple[Ints, Floats]:
        """Return design columns in formula order, and each model's coefficients for them."""
        order = np.argsort(self.column_order[solver_columns])
        columns = self.column_order[solver_columns][order]
        raw = coefs * self.y_scale
        raw[:, : self.n_kept] += self.kept_fit
        raw = raw[:, order] / self.matrix.scale[columns]
        if self.has_intercept:
            raw[:, 0] += self.y_centre - raw @ self.matrix.centre[columns]
        if self.recoding is not None:
            raw = raw @ self.recoding[columns][:, columns]
        return columns, raw

    def score_and_information(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return each row's weighted score and information about its linear predictor."""
        return self.family.score_and_information(self.y, eta, self.weights)

    def hessian_product(self, eta: Floats, vectors: Floats) -> Floats:
        """Multiply each of `vectors` by the information about the linear predictors."""
        return self.family.hessian_product(self.y, eta, self.weights, vectors)

    def imputation(self, number: int) -> StandardizedData:
        """Return the imputations in turn, this one being the first; or itself if there are none."""
        return (self, *self.other_imputations)[number % (1 + len(self.other_imputations))]

    def with_shape(self, shape: float | None) -> StandardizedData:
        copies = tuple(other.with_shape(shape) for other in self.other_imputations)
        return replace(self, family=self.family.with_shape(shape), other_imputations=copies)
