"""Which compiled solver a batch of problems goes to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._kernels import compiled
from wmfstats._kernels.knots import Knots, PathLimits
from wmfstats._kernels.penalty import L1
from wmfstats._kernels.samples import GAUSSIAN, GRAM, ROWS, SampleRows
from wmfstats._tolerances import JITTER, TINY

SOLVERS = ("auto", "cd")
LEAST_UNEXPLAINED = 1e-6  # the solver measures its precision against the residuals


@dataclass(frozen=True, eq=False)
class Grams:
    """Least-squares samples, reduced to their cross-products."""

    matrices: Floats  # one for each sample or one for all, with the response last
    products: Floats  # samples × columns: with each sample's own response
    y_squares: Floats
    is_approximate: bool = False  # they are quadratic models of another family's deviance

    def as_rows(self) -> SampleRows:
        """Return as few rows as give the same cross-products: a Cholesky factor's."""
        n_samples = len(self.products)
        size = self.matrices.shape[1]
        grams = filled(self.matrices, (n_samples, size, size))
        grams[:, -1, :-1] = self.products
        grams[:, :-1, -1] = self.products
        # The factor exists for aliased columns and a perfect fit, and its corner is mended after.
        largest = grams.diagonal(axis1=1, axis2=2)[:, :-1].max(axis=1, initial=1.0)
        grams += JITTER * largest[:, None, None] * np.eye(size)
        grams[:, -1, -1] = 1.0 / TINY
        roots = np.linalg.cholesky(grams)
        unexplained = self.y_squares - (roots[:, -1, :-1] ** 2).sum(axis=1)
        roots[:, -1, -1] = np.sqrt(np.maximum(unexplained, 0.0) + LEAST_UNEXPLAINED)
        roots *= np.sqrt(size)
        weights = np.full((n_samples, size), 1.0 / size)
        return SampleRows(
            z=roots[:, :-1].copy(),
            y=roots[:, -1].copy(),
            weights=weights,
            offset=np.zeros_like(weights),
            family=GAUSSIAN,
        )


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

    Under "auto", the Gaussian family with the lasso on single columns goes to LARS. All else
    goes to coordinate descent, which "auto" allows to take Newton steps.
    """
    n_paths, n_columns = factors.shape
    lambdas = np.full((n_paths, n_slots), np.nan)
    status = np.zeros(n_paths, np.int64)
    out = Knots(np.zeros((n_paths, n_slots, n_columns)), lambdas, status)
    ridge = filled(ridge, factors.shape)
    is_auto = solver == "auto"
    is_gaussian = (
        not samples.is_approximate if isinstance(samples, Grams) else samples.family == GAUSSIAN
    )
    if is_auto and is_gaussian and shape == L1 and starts.size == n_columns + 1:
        compiled.lars_paths(*_lars_inputs(samples), factors, ridge, limits, out)
        return out
    rows = samples.as_rows() if isinstance(samples, Grams) else samples
    curvature = filled(curvature, factors.shape)
    start = filled(start, factors.shape)
    compiled.descent_paths(
        rows, starts, factors, curvature, shape, ridge, start, limits, is_auto, out
    )
    return out
