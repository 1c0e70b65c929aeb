"""A batch of samples, made ready for the solvers: as Gram matrices or as rows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._paths.kernels.bisection import descent_paths
from wmfstats._paths.kernels.descent import L1
from wmfstats._paths.kernels.gather import VECTOR, gather_rows, gram_matrices, new_block
from wmfstats._paths.kernels.homotopy import glm_paths
from wmfstats._paths.kernels.knots import Knots, Reach, step_limit
from wmfstats._paths.kernels.lars import lars_paths
from wmfstats._paths.kernels.likelihood import GAUSSIAN, Rows
from wmfstats._paths.problem import Problem

CONSTANT = 1e-11  # a column whose variance falls to this share of its mean square is constant
SMALL_GRAM = 64
BATCH_BYTES = 2**23


@dataclass(frozen=True, eq=False)
class Samples:
    """Resamples or folds. Either array may have a single row, which all the samples share."""

    counts: Floats  # samples × rows: how often each row is in the sample
    y: Floats  # samples × rows
    single_precision: bool = False  # whether a Gram matrix may be summed from float32 chunks

    def __len__(self) -> int:
        return max(len(self.counts), len(self.y))

    @classmethod
    def of_counts(cls, problem: Problem, counts: np.ndarray) -> Samples:
        return cls(counts, problem.y[None])

    @classmethod
    def full(cls, problem: Problem) -> Samples:
        return cls.of_counts(problem, np.ones((1, problem.n_rows)))

    def weights(self, problem: Problem) -> Floats:
        weights = self.counts * problem.weights
        weights /= weights.sum(axis=1, keepdims=True)
        return weights


def uses_gram(problem: Problem, n_columns: int) -> bool:
    return problem.family.is_gaussian and n_columns <= max(problem.n_rows, SMALL_GRAM)


def _by_path(values: Floats | float, like: Floats) -> Floats:
    out = np.empty(like.shape)
    out[...] = values
    return out


class Batch(ABC):
    """Samples restricted to some units: one row of `units` for all, or one for each sample.

    Coefficients stay on the full data's standardised scale. To standardise again within a
    sample, callers multiply the penalties by `spread`.
    """

    def __init__(self, problem: Problem, samples: Samples, units: Ints) -> None:
        self.problem, self.units, self.n_samples = problem, units, len(samples)
        n_kept = problem.n_kept
        if problem.is_grouped:
            (only,) = units  # terms differ in width, so samples cannot differ in their terms
            self.positions = problem.positions_of(only)[None]
        else:
            kept = np.broadcast_to(np.arange(n_kept), (len(units), n_kept))
            self.positions = np.hstack([kept, units + n_kept])
        # To the solvers each kept column is a unit too.
        self.widths = np.concatenate([np.ones(n_kept, np.int64), problem.widths[units[0]]])
        self.starts = np.concatenate([[0], np.cumsum(self.widths)])
        means, squares = self._read(samples)
        variances = self.unit_means(squares - problem.has_intercept * means**2)
        varies = variances > CONSTANT * self.unit_means(squares) + 1e-300
        self.spread = _by_path(
            np.sqrt(variances * varies), np.empty((len(samples), means.shape[1]))
        )
        self.spread[:, :n_kept] = 0.0
        self.means = means

    def unit_means(self, values: Floats) -> Floats:
        """Replace each column's value by the mean over its unit."""
        if not self.problem.is_grouped:
            return values
        sums = np.add.reduceat(values, self.starts[:-1], axis=-1)
        return (sums / self.widths).repeat(self.widths, axis=-1)

    def at_positions(self, values: Floats) -> Floats:
        """Pick this batch's entries from an array by position."""
        return values[self.positions]

    def factors(self, weights: Floats | float) -> Floats:
        """Turn weights on standardised coefficients into penalty factors for the solvers."""
        factors = np.where(self.spread > 0.0, self.spread * weights, np.inf)
        factors[:, : self.problem.n_kept] = 0.0
        return factors

    def smooth_fit(self, factors: Floats, ridge: Floats, start: Floats, precision: float) -> Floats:
        """Fit the columns whose factor is 0 under a ridge penalty alone."""
        return self._lasso(factors, ridge, start, Reach(0, 0.0, precision, False), 1).coefs[:, 0]

    def ridge_fit(self, strength: float, start: Floats, precision: float) -> Floats:
        return self.smooth_fit(self.factors(0.0), strength * self.spread**2, start, precision)

    def paths(
        self,
        factors: Floats,
        ridge: Floats,
        start: Floats,
        reach: Reach,
        *,
        shape: int = L1,
        curvature: float = 1.0,
        end_only: bool = False,
    ) -> Knots:
        slots = step_limit(reach.max_size) if reach.every_knot else reach.max_size + 1
        slots = 1 if end_only else slots
        if shape == L1 and not self.problem.is_grouped:
            return self._lasso(factors, ridge, start, reach, slots)
        out = _empty_knots(factors, slots)
        curvatures = _by_path(curvature * self.spread**2, factors)
        ridge, start = _by_path(ridge, factors), _by_path(start, factors)
        descent_paths(
            self._rows(), self.starts, factors, curvatures, shape, ridge, start, reach, out
        )
        return out

    def _lasso(
        self, factors: Floats, ridge: Floats, start: Floats, reach: Reach, slots: int
    ) -> Knots:
        out = _empty_knots(factors, slots)
        self._solve(factors, _by_path(ridge, factors), _by_path(start, factors), reach, out)
        return out

    def _columns(self, n_samples: int) -> Ints:
        columns = self.problem.layout[self.positions]
        return columns.repeat(n_samples // len(columns), axis=0)

    @abstractmethod
    def _read(self, samples: Samples) -> tuple[Floats, Floats]:
        """Take in the samples; return each column's weighted mean and mean square."""

    @abstractmethod
    def _rows(self) -> Rows: ...

    @abstractmethod
    def _solve(
        self, factors: Floats, ridge: Floats, start: Floats, reach: Reach, out: Knots
    ) -> None: ...


def _empty_knots(factors: Floats, slots: int) -> Knots:
    n_paths, n_columns = factors.shape
    lambdas = np.full((n_paths, slots), np.nan)
    return Knots(np.zeros((n_paths, slots, n_columns)), lambdas, np.zeros(n_paths, np.int64))


class GramBatch(Batch):
    """Gaussian samples, reduced to their cross-products."""

    def _read(self, samples: Samples) -> tuple[Floats, Floats]:
        problem, weights = self.problem, samples.weights(self.problem)
        n_grams = max(len(weights), len(self.positions))
        if len(weights) < n_grams:
            weights = weights.repeat(n_grams, axis=0)
        columns = self._columns(n_grams)
        block = new_block(columns.shape[1], np.float32 if samples.single_precision else np.float64)
        self.grams = gram_matrices(
            problem.xt, problem.centre, problem.scale, columns, samples.y, weights, block
        )
        self.products = self.grams[:, -1, :-1].copy()
        self.y_squares = self.grams[:, -1, -1]
        if n_grams < len(samples):  # only the response varies, so one Gram matrix serves all
            weighted = samples.y * weights
            products = np.hstack([weighted @ z.T for _, z in problem.blocks()])
            self.products = np.ascontiguousarray(products[:, self.positions[0]])
            self.y_squares = np.einsum("bi,bi->b", weighted, samples.y)
        return self.grams[:, 0, :-1], np.diagonal(self.grams, axis1=1, axis2=2)[:, :-1]

    def _rows(self) -> Rows:
        """Return as few rows as give the same cross-products: a Cholesky factor's."""
        size = self.grams.shape[1]
        grams = _by_path(self.grams, np.empty((self.n_samples, size, size)))
        grams[:, -1, :-1] = grams[:, :-1, -1] = self.products
        grams[:, -1, -1] = self.y_squares + 1e-6  # keeps a perfect fit positive definite
        roots = np.linalg.cholesky(grams + 1e-12 * np.eye(size)) * np.sqrt(size)
        weights = np.full((self.n_samples, size), 1.0 / size)
        return Rows(roots[:, :-1].copy(), roots[:, -1].copy(), weights, 0.0 * weights, GAUSSIAN)

    def _solve(
        self, factors: Floats, ridge: Floats, start: Floats, reach: Reach, out: Knots
    ) -> None:
        lars_paths(self.grams, self.products, factors, ridge, reach, out)


class RowBatch(Batch):
    """GLM samples, and Gaussian ones too wide for a Gram matrix."""

    def _read(self, samples: Samples) -> tuple[Floats, Floats]:
        problem, n_samples = self.problem, len(samples)
        weights = samples.weights(problem)
        if len(weights) < n_samples:
            weights = weights.repeat(n_samples, axis=0)
        lengths = np.count_nonzero(weights, axis=1)
        length = (int(lengths.max()) // VECTOR + 1) * VECTOR
        columns = self._columns(n_samples)
        picked = np.zeros((n_samples, length), np.uint64)
        z, moments = np.empty((*columns.shape, length)), np.empty((2, *columns.shape))
        gather_rows(problem.xt, problem.centre, problem.scale, columns, weights, picked, z, moments)
        rows, real = picked.view(np.int64), np.arange(length) < lengths[:, None]
        self.rows = Rows(
            z,
            np.take_along_axis(samples.y, rows, axis=1),
            np.take_along_axis(weights, rows, axis=1) * real,
            problem.offset[rows],
            problem.family.code,
        )
        return moments[0], moments[1]

    def _rows(self) -> Rows:
        return self.rows

    def _solve(
        self, factors: Floats, ridge: Floats, start: Floats, reach: Reach, out: Knots
    ) -> None:
        glm_paths(self.rows, factors, ridge, start, reach, out)

    def ridge_fit(self, strength: float, start: Floats, precision: float) -> Floats:
        """With far more columns than rows, fit in the span of the rows, where the solution lies."""
        n_kept, (_, n_columns, length) = self.problem.n_kept, self.rows.z.shape
        if n_columns <= n_kept + 3 * length:
            return super().ridge_fit(strength, start, precision)
        spread = self.spread[:, n_kept:]
        stretch = np.divide(1.0, spread, out=np.zeros_like(spread), where=spread > 0.0)
        z = self.rows.z[:, n_kept:] * stretch[:, :, None]
        values, vectors = np.linalg.eigh(z.transpose(0, 2, 1) @ z)
        spans = values > 1e-12 * values[:, -1:]
        roots = np.sqrt(np.where(spans, values, 1.0))
        scores = (vectors * roots[:, None, :]).transpose(0, 2, 1)
        reduced = self.rows._replace(z=np.concatenate([self.rows.z[:, :n_kept], scores], axis=1))
        factors = np.hstack([np.zeros((self.n_samples, n_kept)), np.where(spans, 0.0, np.inf)])
        ridge, first = np.zeros_like(factors), np.zeros_like(factors)
        ridge[:, n_kept:], first[:, :n_kept] = strength, start[:, :n_kept]
        out = _empty_knots(factors, 1)
        glm_paths(reduced, factors, ridge, first, Reach(0, 0.0, precision, False), out)
        by_row = vectors @ (out.coefs[:, 0, n_kept:] / roots)[:, :, None]
        return np.hstack([out.coefs[:, 0, :n_kept], (z @ by_row)[:, :, 0] * stretch])


def make_batch(problem: Problem, samples: Samples, units: Ints) -> Batch:
    n_columns = problem.n_kept + int(problem.widths[units[0]].sum())
    return (GramBatch if uses_gram(problem, n_columns) else RowBatch)(problem, samples, units)
