"""Which compiled solver a batch of problems goes to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._kernels.knots import Knots, PathLimits
from wmfstats._kernels.lars import GRAM, ROWS, lars_paths
from wmfstats._kernels.likelihood import GAUSSIAN, SampleRows
from wmfstats._kernels.penalty import L1
from wmfstats._kernels.transitions import descent_paths
from wmfstats._tolerances import JITTER

SOLVERS = ("auto", "cd")


@dataclass(frozen=True, eq=False)
class Grams:
    """Least-squares samples, reduced to their cross-products."""

    matrices: Floats  # one for each sample or one for all, with the response last
    products: Floats  # samples × columns: with each sample's own response
    y_squares: Floats

    def as_rows(self) -> SampleRows:
        """Return as few rows as give the same cross-products: a Cholesky factor's."""
        n_samples = len(self.products)
        size = self.matrices.shape[1]
        grams = filled(self.matrices, (n_samples, size, size))
        grams[:, -1, :-1] = grams[:, :-1, -1] = self.products
        grams[:, -1, -1] = self.y_squares + 1e-6  # keeps a perfect fit positive definite
        roots = np.linalg.cholesky(grams + JITTER * np.eye(size)) * np.sqrt(size)
        weights = np.full((n_samples, size), 1.0 / size)
        return SampleRows(roots[:, :-1].copy(), roots[:, -1].copy(), weights, 0 * weights, GAUSSIAN)


def filled(values: Floats | float, shape: tuple[int, ...]) -> Floats:
    """Broadcast into a new array, which is what the kernels take."""
    out = np.empty(shape)
    out[...] = values
    return out


def _lars_inputs(samples: Grams | SampleRows) -> tuple[Floats, int, Floats]:
    """Return the matrices, what they hold, and the columns' products with the response."""
    if isinstance(samples, Grams):
        return samples.matrices, GRAM, samples.products
    products = samples.z @ (samples.weights * (samples.y - samples.offset))[:, :, None]
    return samples.z * np.sqrt(samples.weights)[:, None, :], ROWS, products[:, :, 0]


def follow_paths(
    samples: Grams | SampleRows,
    starts: Ints,
    factors: Floats,
    ridge: Floats,
    start: Floats,
    limits: PathLimits,
    *,
    n_slots: int,
    solver: str,
    shape: int = L1,
    curvature: Floats | float = 0.0,
) -> Knots:
    """Follow one path for each row of `factors`, taking the samples in turn.

    Under "auto", least squares with the lasso on single columns goes to LARS. All else goes to
    coordinate descent, which "auto" allows to take Newton steps.
    """
    n_paths, n_columns = factors.shape
    lambdas = np.full((n_paths, n_slots), np.nan)
    status = np.zeros(n_paths, np.int64)
    out = Knots(np.zeros((n_paths, n_slots, n_columns)), lambdas, status)
    ridge = filled(ridge, factors.shape)
    is_auto = solver == "auto"
    is_least_squares = isinstance(samples, Grams) or samples.family == GAUSSIAN
    if is_auto and is_least_squares and shape == L1 and starts.size == n_columns + 1:
        lars_paths(*_lars_inputs(samples), factors, ridge, limits, out)
        return out
    rows = samples.as_rows() if isinstance(samples, Grams) else samples
    curvature = filled(curvature, factors.shape)
    start = filled(start, factors.shape)
    descent_paths(rows, starts, factors, curvature, shape, ridge, start, limits, is_auto, out)
    return out
