"""The design as the solvers see it: standardised, and with its columns in a canonical order."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from wmfstats._common import Bools, Floats, Ints
from wmfstats._families import Family
from wmfstats._paths.bulk import bulk_variances
from wmfstats._paths.columns import Columns
from wmfstats._paths.matrix import CELLS_PER_BLOCK, ROWS_PER_BLOCK, Matrix, column_slices
from wmfstats._tolerances import JITTER


@dataclass(frozen=True, eq=False)
class Scaling:
    """What was done to the data beside standardising each column, so that it can be undone."""

    y_centre: float = 0.0
    y_scale: float = 1.0
    kept_fit: Floats | float = 0.0  # the kept columns' coefficients that were taken out of y
    recoding: sparse.csr_array | None = None  # gives the matrix's columns from the design's


@dataclass(frozen=True, eq=False)
class StandardizedData:
    """One regression's standardised columns, response, offset and weights.

    A *case* is a row of the caller's data. A *solver row* has one linear predictor. They are the
    same unless a layout spreads each case over several neighbouring solver rows.
    """

    family: Family
    matrix: Matrix
    columns: Columns
    scaling: Scaling
    y: Floats  # Gaussian: less the offset and the kept columns' fit, and standardised
    offset: Floats
    weights: Floats  # sum to one
    groups: Ints | None
    n_trials: float  # what the likelihood counts: rows, or binomial trials
    sample_size: float  # the n of the information criteria
    is_weighted: bool = False  # then only ratios are known, so a dispersion may be below 1
    other_imputations: tuple[StandardizedData, ...] = ()  # with the same candidates
    has_sampling_weights: bool = False
    typical_weight: float = 1.0  # `Design.typical_weight`, over the mean weight

    @property
    def cases(self) -> StandardizedData:
        """The same candidates with one row for each case, and the design's own columns."""
        return self

    @property
    def is_imputed(self) -> bool:
        return bool(self.other_imputations)

    @property
    def imputations(self) -> tuple[StandardizedData, ...]:
        """The data in each imputation, these first."""
        return (self, *self.other_imputations)

    @property
    def n_cases(self) -> int:
        return self.cases.y.size

    @property
    def n_solver_rows(self) -> int:
        return self.y.size

    @property
    def n_observations(self) -> int:
        """How many coefficients it would take to fit every response exactly."""
        return self.n_cases

    @property
    def effective_trials(self) -> float:
        """What a mean deviance is multiplied by, to weigh as a likelihood would beside a prior."""
        return self.n_trials / self.typical_weight

    @property
    def is_wide(self) -> bool:
        """Whether the design's columns, less aliased ones and intercept, are as many as cases."""
        columns = self.cases.columns
        return columns.count - len(columns.aliased_columns) - columns.has_intercept >= self.n_cases

    @property
    def was_wide(self) -> bool:
        """Whether the data are wide, or were before they were screened once."""
        return self.is_wide or self.columns.n_offered >= self.n_cases

    @cached_property
    def may_be_overdispersed(self) -> bool:
        """Whether the data can show more variance than the family allows, as 0/1 rows cannot."""
        has_several_trials = self.n_trials > self.n_solver_rows
        return self.family.has_counts or self.family.has_free_scale or has_several_trials

    @cached_property
    def bulk_variances(self) -> Floats:
        """Each solver column's robust variance: 1, unless a few extreme values dominate it."""
        cases = self.cases
        columns = cases.columns
        firsts = columns.order[columns.starts[:-1]]
        is_plain = (columns.widths == 1) & ~np.isin(firsts, list(columns.parent_columns))
        variances = np.ones(columns.n_candidates)
        variances[is_plain] = bulk_variances(cases.matrix, firsts[is_plain], self.n_cases)
        return np.append(np.ones(self.columns.n_kept), variances.repeat(self.columns.widths))

    def to_solver_rows(self, by_case: np.ndarray) -> np.ndarray:
        """Give each solver row its case's value, along the last axis."""
        return by_case

    def to_cases(self, by_solver_row: np.ndarray) -> np.ndarray:
        """Undo `to_solver_rows`."""
        return by_solver_row

    # Reading the matrix

    def sample_cells(self, n_columns: int) -> int:
        """Return how many numbers the solvers hold for so many solver columns of a sample."""
        return n_columns * self.n_solver_rows

    @cached_property
    def gram(self) -> Floats:
        """The cross-products of all the solver columns and, last, the response."""
        order = self.columns.order
        return self.matrix.grams(order[None], self.y[None], self.weights[None], np.float64)[0]

    def products(self, vectors: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Return `vectors` times the solver columns, and `weights` times their squares."""
        return self.matrix.products(self.columns.order, vectors, weights)

    def standardized(
        self, solver_columns: Ints | slice, rows: Ints | slice = slice(None)
    ) -> Floats:
        """Return a new array of these columns × these rows."""
        return self.matrix.block(self.columns.order[solver_columns], rows)

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Yield the standardised columns a few at a time, with their solver columns."""
        for block in column_slices(self.columns.count, self.n_solver_rows):
            yield block, self.standardized(block)

    def linear_predictors(self, solver_columns: Ints, coefs: Floats, rows: Ints | slice) -> Floats:
        """Return models × rows for `coefs` of shape models × solver columns."""
        used = np.flatnonzero(coefs.any(axis=0))
        parts = [rows]
        if isinstance(rows, slice) and self.n_solver_rows * used.size > CELLS_PER_BLOCK:
            firsts = range(0, self.n_solver_rows, ROWS_PER_BLOCK)
            parts = [slice(first, first + ROWS_PER_BLOCK) for first in firsts]
        etas = [coefs[:, used] @ self.standardized(solver_columns[used], part) for part in parts]
        return np.hstack(etas) + self.offset[rows]

    # The likelihood

    def score_and_information(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return each row's weighted score and information about its linear predictor."""
        return self.family.score_and_information(self.y, eta, self.weights)

    def hessian_product(self, eta: Floats, vectors: Floats) -> Floats:
        """Multiply each of `vectors` by the information about the linear predictors."""
        return self.family.hessian_product(self.y, eta, self.weights, vectors)

    def column_information(self, eta: Floats) -> Floats:
        """Return the diagonal of the information about the solver columns' coefficients."""
        blocks = [np.einsum("ij,ij->i", self.hessian_product(eta, z), z) for _, z in self.blocks()]
        return np.concatenate(blocks)

    def mean_deviance(
        self, solver_columns: Ints, coefs: Floats, rows: Ints, training: Bools | None = None
    ) -> Floats:
        """Return each model's weighted mean deviance over these solver rows.

        `training` marks the rows behind the coefficients, for a loss that couples its rows.
        """
        cases_per_chunk = max(256, CELLS_PER_BLOCK // len(coefs))
        length = cases_per_chunk * (self.n_solver_rows // self.n_cases)
        total = np.zeros(len(coefs))
        for chunk in np.split(rows, range(length, rows.size, length)):
            eta = self.linear_predictors(solver_columns, coefs, chunk)
            total += self.family.deviance(self.y[chunk], eta, self.weights[chunk])
        return np.maximum(total, 0.0) / self.weights[rows].sum()

    def quadratic_models(self, solver_columns: Ints, coefs: Floats, weights: Floats) -> Floats:
        """Expand the deviance about `coefs` under each row of `weights`, as cross-products.

        Row i gets the weight Iᵢ and the response ηᵢ + sᵢ / Iᵢ, from its score and information.
        """
        (eta,) = self.linear_predictors(solver_columns, coefs[None], slice(None))
        scores, information = self.family.score_and_information(self.y, eta, np.ones(eta.size))
        information = np.maximum(information, JITTER)
        response = eta - self.offset + scores / information
        columns = self.columns.order[solver_columns][None].repeat(len(weights), axis=0)
        return self.matrix.grams(columns, response[None], weights * information, np.float64)

    # The way back to the design

    def to_data_scale(self, solver_columns: Ints, coefs: Floats) -> tuple[Ints, Floats]:
        """Undo the standardisation of `coefs`, shape (models, solver columns).

        Return the design columns in formula order, and coefficients of shape
        (models, those columns).
        """
        scaling = self.scaling
        in_formula_order = np.argsort(self.columns.order[solver_columns])
        columns = self.columns.order[solver_columns][in_formula_order]
        raw = coefs * scaling.y_scale
        raw[:, : self.columns.n_kept] += scaling.kept_fit
        raw = raw[:, in_formula_order] / self.matrix.scale[columns]
        if self.columns.has_intercept:
            raw[:, 0] += scaling.y_centre - raw @ self.matrix.centre[columns]
        if scaling.recoding is not None:
            raw = raw @ scaling.recoding[columns][:, columns]
        return columns, raw

    # Variants of these data

    def with_columns(self, of_cases: Columns) -> StandardizedData:
        """Return every imputation with the design's columns in this order."""
        others = tuple(other.with_columns(of_cases) for other in self.other_imputations)
        return replace(self, columns=of_cases, other_imputations=others)

    def with_shape(self, shape: float | None) -> StandardizedData:
        others = tuple(other.with_shape(shape) for other in self.other_imputations)
        return replace(self, family=self.family.with_shape(shape), other_imputations=others)


def as_cross_products(hessian: Floats, scores: Floats, coefs: Floats) -> Floats:
    """Return the cross-products whose loss has this Hessian, these scores, and 1 at `coefs`."""
    products = hessian @ coefs + scores
    model = np.empty((coefs.size + 1, coefs.size + 1))
    model[:-1, :-1] = hessian
    model[-1, :-1] = model[:-1, -1] = products
    model[-1, -1] = 1.0 + coefs @ (products + scores)
    return model
