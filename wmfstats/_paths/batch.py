"""A batch of samples, made ready for the solvers: as Gram matrices or as rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wmfstats._common import Bools, Floats, Ints, check_memory
from wmfstats._kernels.knots import Knots, PathLimits, step_limit
from wmfstats._kernels.penalty import L1
from wmfstats._kernels.samples import PADDING, SampleRows
from wmfstats._paths.solvers import Grams, filled, follow_paths
from wmfstats._paths.standardized import StandardizedData
from wmfstats._tolerances import JITTER, SINGULAR, TINY

SMALL_GRAM = 64
BATCH_BYTES = 2**23


@dataclass(frozen=True, eq=False)
class Samples:
    """A batch of resamples or folds, given as row counts or as ready cross-products.

    `counts` and `y` may each have a single row, which all the samples share.
    """

    counts: Floats  # samples × rows: how often each row is in the sample
    y: Floats  # samples × rows
    single_precision: bool = False  # whether a Gram matrix may be summed from float32 chunks
    is_full: bool = False
    grams: Floats | None = None  # of all the solver columns; then no row is read

    def __len__(self) -> int:
        return max(len(self.counts), len(self.y))

    @classmethod
    def of_counts(cls, data: StandardizedData, counts: np.ndarray) -> Samples:
        return cls(counts, data.y[None])

    @classmethod
    def of_grams(cls, grams: Floats) -> Samples:
        no_rows = np.zeros((len(grams), 0))
        return cls(no_rows, no_rows, grams=grams)

    @classmethod
    def full(cls, data: StandardizedData) -> Samples:
        return cls(np.broadcast_to(1.0, (1, data.n_solver_rows)), data.y[None], is_full=True)

    def weights(self, data: StandardizedData) -> Floats:
        """Return the rows' weights, shape (samples, rows), which sum to one in each sample."""
        weights = self.counts * data.weights
        weights /= weights.sum(axis=1, keepdims=True)
        return weights

    def only(self, b: int) -> Samples:
        """Return sample b alone, if the samples are rows."""
        counts = self.counts[[b % len(self.counts)]]
        return replace(self, counts=counts, y=self.y[[b % len(self.y)]])

    def quadratic_models(
        self, data: StandardizedData, solver_columns: Ints, coefs: Floats
    ) -> Floats:
        """Approximate each sample's deviance about `coefs`: (samples, columns + 1, columns + 1).

        Each is a matrix G of cross-products with the response last: the deviance at β is about
        (β, −1)' G (β, −1), up to a constant.
        """
        if self.is_full and uses_gram(data, data.columns.count):
            wanted = np.append(solver_columns, -1)
            return data.gram[np.ix_(wanted, wanted)][None]
        weights = _for_each(self.weights(data), len(self))
        if not data.family.is_least_squares:
            return data.quadratic_models(solver_columns, coefs, weights)
        columns = _for_each(data.columns.order[solver_columns][None], len(self))
        precision = np.float32 if self.single_precision else np.float64
        return data.matrix.grams(columns, self.y, weights, precision)


def uses_gram(data: StandardizedData, n_columns: int) -> bool:
    """Whether so many columns are better held as cross-products than as rows."""
    return data.family.is_least_squares and n_columns <= max(data.n_solver_rows, SMALL_GRAM)


class Batch:
    """Samples in the form that the solvers read, restricted to some candidates.

    `candidates` has shape (samples, candidates), or a single row that all the samples share.

    Coefficients stay on the full data's standardised scale. To standardise again within a
    sample, callers multiply the penalties by `spread`.
    """

    def __init__(
        self, data: StandardizedData, samples: Samples, candidates: Ints, solver: str = "auto"
    ) -> None:
        self.data = data
        self.candidates = candidates
        self.n_samples = len(samples)
        self.solver = solver
        n_kept = data.columns.n_kept
        if data.columns.has_multicolumn_terms:
            (only,) = candidates  # terms differ in width, so samples cannot differ in their terms
            self.solver_columns = data.columns.solver_columns_of(only)[None]
        else:
            kept = np.broadcast_to(np.arange(n_kept), (len(candidates), n_kept))
            self.solver_columns = np.hstack([kept, candidates + n_kept])
        # To the solvers each kept column is a candidate too.
        self.widths = np.concatenate(
            [np.ones(n_kept, np.int64), data.columns.widths[candidates[0]]]
        )
        self.starts = np.concatenate([[0], np.cumsum(self.widths)])
        self.block_starts = self.starts
        if width := data.columns.block_width:
            penalised = np.arange(n_kept, self.starts[-1] + 1, width)
            self.block_starts = np.append(np.arange(n_kept), penalised)
        is_gram = samples.grams is not None or uses_gram(data, self.starts[-1])
        read = _read_grams if is_gram else read_rows
        self.content, self.means, squares = read(data, samples, self.solver_columns)
        variances = self.candidate_means(squares - data.columns.has_intercept * self.means**2)
        varies = variances > SINGULAR * self.candidate_means(squares) + TINY
        self.spread = filled(np.sqrt(variances * varies), (len(samples), self.starts[-1]))
        self.spread[:, :n_kept] = 0.0

    @property
    def gram(self) -> Floats | None:
        """The first sample's cross-products, with the response last, if the batch holds those."""
        return self.content.matrices[0] if isinstance(self.content, Grams) else None

    def candidate_means(self, values: Floats) -> Floats:
        """Replace each column's value by the mean over its candidate."""
        if not self.data.columns.has_multicolumn_terms:
            return values
        sums = np.add.reduceat(values, self.starts[:-1], axis=-1)
        return (sums / self.widths).repeat(self.widths, axis=-1)

    def members(self, coefs: Floats) -> Bools:
        """Mark, along the last axis, the candidates that have a coefficient."""
        n_kept = self.data.columns.n_kept
        is_used = coefs[..., n_kept:] != 0.0
        if not self.data.columns.has_multicolumn_terms:
            return is_used
        return np.logical_or.reduceat(is_used, self.starts[n_kept:-1] - n_kept, axis=-1)

    def _most_blocks(self, size: int) -> int:
        """Return how many blocks a model of so many candidates can have."""
        n_blocks = np.diff(np.searchsorted(self.block_starts, self.starts))
        widest = np.sort(n_blocks[self.data.columns.n_kept :])[::-1][:size]
        return size + int(np.sum(widest - 1))

    def _by_size(self, knots: Knots, max_size: int) -> Knots:
        """Move paths from a slot for each number of blocks to one for each size. The last wins."""
        sizes = self.members(knots.coefs).sum(axis=2)
        paths, slots = np.nonzero(~np.isnan(knots.lambdas) & (sizes <= max_size))
        source = np.full((len(sizes), max_size + 1), -1)
        np.maximum.at(source, (paths, sizes[paths, slots]), slots)
        at = (np.arange(len(sizes))[:, None], source)
        lambdas = np.where(source >= 0, knots.lambdas[at], np.nan)
        return Knots(knots.coefs[at] * (source >= 0)[:, :, None], lambdas, knots.status)

    def at_columns(self, values: Floats) -> Floats:
        """Pick this batch's entries from an array by solver column."""
        return values[self.solver_columns]

    def factors(self, weights: Floats | float) -> Floats:
        """Turn weights on standardised coefficients into penalty factors for the solvers."""
        factors = np.where(self.spread > 0.0, self.spread * weights, np.inf)
        factors[:, : self.data.columns.n_kept] = 0.0
        return factors

    def paths(
        self,
        factors: Floats,
        ridge: Floats,
        start: Floats,
        limits: PathLimits,
        *,
        shape: int = L1,
        curvature: float = 1.0,
        end_only: bool = False,
    ) -> Knots:
        """Follow each sample's path. With `end_only`, keep only its last point."""
        most_blocks = self._most_blocks(limits.max_size)
        n_slots = step_limit(most_blocks) if limits.every_knot else most_blocks + 1
        knots = follow_paths(
            self.content,
            self.block_starts,
            factors,
            ridge,
            start,
            limits._replace(max_size=most_blocks),
            n_slots=1 if end_only else n_slots,
            solver=self.solver,
            shape=shape,
            curvature=curvature * self.spread**2,
        )
        if end_only or limits.every_knot or most_blocks == limits.max_size:
            return knots
        return self._by_size(knots, limits.max_size)

    def smooth_fit(self, factors: Floats, ridge: Floats, start: Floats, precision: float) -> Floats:
        """Fit the columns whose factor is 0 under a ridge penalty alone."""
        return _smooth_fit(self.content, factors, ridge, start, precision, self.solver)

    def ridge_fit(self, strength: float, start: Floats, precision: float) -> Floats:
        """Fit all the columns. If they far outnumber the rows, fit their principal components."""
        rows = self.content
        n_kept = self.data.columns.n_kept
        if isinstance(rows, Grams) and rows.is_approximate:
            return _ridge_of_grams(rows, strength * self.spread**2)
        if isinstance(rows, Grams) or rows.z.shape[1] <= n_kept + 3 * rows.z.shape[2]:
            ridge = strength * self.spread**2
            return _smooth_fit(rows, self.factors(0.0), ridge, start, precision, self.solver)
        width = self.starts[-1] // rows.z.shape[1]  # the solver columns that share a row of z
        kept, others = np.split(rows.z, [n_kept // width], axis=1)
        scores, loadings = _principal_components(others, self.spread[:, n_kept::width])
        reduced = rows._replace(z=np.hstack([kept, scores]).copy())
        factors, ridge, first = np.zeros((3, len(scores), width * reduced.z.shape[1]))
        factors[:, n_kept:] = np.where(scores.any(axis=2), 0.0, np.inf).repeat(width, axis=1)
        ridge[:, n_kept:] = strength
        first[:, :n_kept] = start[:, :n_kept]
        coefs = _smooth_fit(reduced, factors, ridge, first, precision, self.solver)
        slopes = loadings @ coefs[:, n_kept:].reshape(len(coefs), -1, width)
        return np.hstack([coefs[:, :n_kept], slopes.reshape(len(coefs), -1)])


def _smooth_fit(
    content: Grams | SampleRows,
    factors: Floats,
    ridge: Floats,
    start: Floats,
    precision: float,
    solver: str,
) -> Floats:
    """Return the end of a path on which no column has an L1 penalty."""
    starts = np.arange(factors.shape[1] + 1)
    limits = PathLimits(max_size=0, precision=precision)
    knots = follow_paths(content, starts, factors, ridge, start, limits, n_slots=1, solver=solver)
    return knots.coefs[:, 0]


def _ridge_of_grams(grams: Grams, ridge: Floats) -> Floats:
    """Solve (G + ridge) β = X'y. For all the columns at once, that is quicker than descent."""
    diagonals = np.maximum(ridge, JITTER)[:, :, None] * np.eye(ridge.shape[1])
    return np.linalg.solve(grams.matrices[:, :-1, :-1] + diagonals, grams.products[..., None])[
        ..., 0
    ]


def _principal_components(z: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """Return the components of each sample's rescaled columns, and the map back to the columns.

    A ridge estimate lies in their span, and there are no more of them than rows.
    """
    stretch = np.divide(1.0, spread, out=np.zeros_like(spread), where=spread > 0.0)[:, :, None]
    rescaled = z * stretch
    values, vectors = np.linalg.eigh(rescaled.transpose(0, 2, 1) @ rescaled)
    lengths = np.sqrt(values * (values > JITTER * values[:, -1:]))[:, None, :]
    loadings = rescaled @ np.divide(vectors, lengths, out=np.zeros_like(vectors), where=lengths > 0)
    return (vectors * lengths).transpose(0, 2, 1), loadings * stretch


def _for_each(values: np.ndarray, n_samples: int) -> np.ndarray:
    """Repeat a single row that all the samples share."""
    return values if len(values) == n_samples else values.repeat(n_samples, axis=0)


def _read_grams(
    data: StandardizedData, samples: Samples, solver_columns: Ints
) -> tuple[Grams | SampleRows, Floats, Floats]:
    """Return the samples' cross-products, and each column's weighted mean and mean square."""
    n_grams = max(len(samples.counts), len(solver_columns))
    if samples.grams is not None:
        grams = np.ascontiguousarray(samples.grams)
    elif samples.is_full and uses_gram(data, data.columns.count):
        wanted = np.append(solver_columns[0], -1)
        grams = data.gram[np.ix_(wanted, wanted)][None]
    else:
        weights = _for_each(samples.weights(data), n_grams)
        columns = _for_each(data.columns.order[solver_columns], n_grams)
        precision = np.float32 if samples.single_precision else np.float64
        grams = data.matrix.grams(columns, samples.y, weights, precision)
    products = grams[:, -1, :-1].copy()
    y_squares = grams[:, -1, -1]
    if n_grams < len(samples):  # only the response varies, so one Gram matrix serves all
        weighted = samples.y * weights
        products = data.matrix.products(columns[0], weighted, weighted[:0])[0]
        y_squares = np.einsum("bi,bi->b", weighted, samples.y)
    squares = np.diagonal(grams, axis1=1, axis2=2)[:, :-1]
    means = grams[:, 0, :-1]
    if not data.family.is_least_squares:  # a quadratic model's weights are not the rows'
        means = np.zeros_like(means)
        squares = (squares > 0.0).astype(float)
    return Grams(grams, products, y_squares, not data.family.is_least_squares), means, squares


def read_rows(
    data: StandardizedData, samples: Samples, solver_columns: Ints
) -> tuple[SampleRows, Floats, Floats]:
    """Return the samples' distinct rows, and each column's weighted mean and mean square."""
    weights = _for_each(samples.weights(data), len(samples))
    columns = _for_each(data.columns.order[solver_columns], len(samples))
    lengths = np.count_nonzero(weights, axis=1)
    length = (int(lengths.max()) // PADDING + 1) * PADDING
    check_memory(
        8.0 * len(columns) * data.sample_cells(columns.shape[1]) * length / data.n_solver_rows,
        f"A sample's {columns.shape[1]:,} columns",
        "Set screen",
    )
    rows, z, (means, squares) = data.matrix.gather(columns, weights, length)
    is_real = np.arange(rows.shape[1]) < lengths[:, None]
    weights = np.take_along_axis(weights, rows, axis=1) * is_real
    y = np.take_along_axis(samples.y, rows, axis=1)
    offset = np.where(is_real, data.offset[rows], 0.0)  # a real row's may be infinite
    return (
        SampleRows(z, y, weights, offset, data.family.code, data.family.constants(rows)),
        means,
        squares,
    )
