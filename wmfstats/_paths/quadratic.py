"""The loss as cross-products, which add over rows: exactly so for least squares.

A GLM's are those of its quadratic model at the full-data fit, on which the lasso is the
least-squares approximation of Wang and Leng (2007).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._kernels.knots import PathLimits
from wmfstats._newton import NewtonStep, minimise
from wmfstats._paths.batch import Batch, Samples
from wmfstats._paths.matrix import ROWS_PER_BLOCK
from wmfstats._paths.standardized import StandardizedData
from wmfstats._paths.trace import PathSettings, as_paths, penalty_factors, solve
from wmfstats._tolerances import EXACT, HELD_OUT, JITTER

MANY_CELLS = 400_000  # from here on, a GLM's data count as tall
ROWS_PER_COLUMN = 100
NEWTON_STEPS = 50
SHORTLIST_SLACK = 3  # sizes beyond those wanted, whose candidates are on a shortlist too


def has_cross_products(data: StandardizedData) -> bool:
    """Whether one matrix of cross-products can stand for a sample of these data."""
    return data.family.is_separable and not data.is_imputed


def is_tall(data: StandardizedData) -> bool:
    """Whether a GLM has so many rows that copying or rereading them all would dominate."""
    width = data.columns.count
    is_large = (
        data.n_solver_rows * width >= MANY_CELLS and data.n_solver_rows >= ROWS_PER_COLUMN * width
    )
    return is_large and has_cross_products(data) and not data.family.is_least_squares


def _eta(data: StandardizedData, coefs: Floats) -> Floats:
    return data.linear_predictors(np.arange(coefs.size), coefs[None], slice(None))[0]


class _TallRidge:
    """The mean deviance plus Σ ridgeⱼ βⱼ², computed without a copy of the design."""

    def __init__(self, data: StandardizedData, strength: float) -> None:
        self.data = data
        is_kept = np.arange(data.columns.count) < data.columns.n_kept
        self.ridge = np.where(is_kept, JITTER, strength)
        self._last: tuple[Floats, Floats] | None = None

    def _eta_at(self, beta: Floats) -> Floats:
        """A step starts where the last value was taken, which saves a pass over the rows."""
        if self._last is None or self._last[0] is not beta:
            self._last = beta, _eta(self.data, beta)
        return self._last[1]

    def value(self, beta: Floats) -> float:
        data = self.data
        deviance = data.family.deviance(data.y, self._eta_at(beta), data.weights)
        return float(deviance + self.ridge @ beta**2)

    def step(self, beta: Floats) -> NewtonStep:
        gram = LeastSquares.at(self.data, self._eta_at(beta)).total
        hessian = gram[:-1, :-1] + np.diag(self.ridge)
        gradient = gram[-1, :-1] - hessian @ beta
        change = np.linalg.solve(hessian, gradient)
        expected_gain = change @ gradient  # what is left after this step is about its square
        return NewtonStep(change, is_last=expected_gain < EXACT)

    def rounding(self, value: float) -> float:
        return JITTER * abs(value)


def ridge_estimate(data: StandardizedData, strength: float, start: Floats) -> Floats:
    """Fit all the columns of a tall GLM."""
    return minimise(_TallRidge(data, strength), start, NEWTON_STEPS)[0]


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """Weighted least squares on a working response."""

    data: StandardizedData
    roots: Floats  # of each row's weight
    response: Floats

    @classmethod
    def at(cls, data: StandardizedData, eta: Floats) -> LeastSquares:
        """Expand the loss about η: row i gets the weight Iᵢ and the response ηᵢ + sᵢ / Iᵢ."""
        scores, information = data.score_and_information(eta)
        information = np.maximum(information, JITTER * data.weights)
        return cls(data, np.sqrt(information), eta - data.offset + scores / information)

    @classmethod
    def of(cls, data: StandardizedData, settings: PathSettings) -> LeastSquares:
        """Expand the loss about the full-data ridge fit of all the columns."""
        if data.family.is_least_squares:
            return cls(data, np.sqrt(data.weights), data.y)
        coefs = settings.pilot_start
        if settings.penalty.pilot != "ridge":
            coefs = ridge_estimate(data, 1.0 / data.effective_trials, coefs)
        return cls.at(data, _eta(data, coefs))

    def _chunks(self, rows: Ints | slice) -> Iterator[tuple[Floats, Ints | slice]]:
        """Yield the columns, a cache's worth of rows at a time."""
        count = self.data.n_solver_rows if isinstance(rows, slice) else rows.size
        for start in range(0, count, ROWS_PER_BLOCK):
            part = slice(start, start + ROWS_PER_BLOCK)
            chunk = part if isinstance(rows, slice) else rows[part]
            yield self.data.standardized(slice(None), chunk), chunk

    def grams(self, sets_of_rows: Sequence[Ints | slice]) -> Floats:
        """Return each set's cross-products of the columns and, last, the response."""
        width = self.data.columns.count + 1
        grams = np.zeros((len(sets_of_rows), width, width))
        for gram, rows in zip(grams, sets_of_rows, strict=True):
            for z, chunk in self._chunks(rows):
                both = np.vstack([z, self.response[chunk]])
                both *= self.roots[chunk]
                gram += both @ both.T
        return grams

    @cached_property
    def total(self) -> Floats:
        """The cross-products of all the rows."""
        data = self.data
        if data.family.is_least_squares:
            return data.gram
        weights = self.roots[None] ** 2
        return data.matrix.grams(data.columns.order[None], self.response[None], weights, float)[0]

    def variances(self) -> Floats:
        """Return the variance of each row's linear predictor, with all the columns fitted."""
        information = self.data.effective_trials * self.total[:-1, :-1]
        covariance = np.linalg.inv(information + np.eye(len(information)))
        chunks = self._chunks(slice(None))
        return np.concatenate([np.einsum("ij,ij->j", covariance @ z, z) for z, _ in chunks])


def shortlist(
    data: StandardizedData, settings: PathSettings, gram: Floats, sample: Samples, max_size: int
) -> tuple[Batch, Floats]:
    """Return a sample with only the candidates that enter its quadratic path early.

    Also return their penalty factors. The exact path on these is cheap, and starts alike.
    """
    every = np.arange(data.columns.n_candidates)[None]
    rough = Batch(data, Samples.of_grams(gram[None]), every, settings.solver)
    factors = penalty_factors(rough, settings, EXACT)
    limits = PathLimits(max_size=max_size + SHORTLIST_SLACK, precision=HELD_OUT, every_knot=True)
    entered = as_paths(rough, solve(rough, settings, factors, limits)).members[0].any(axis=0)
    batch = Batch(data, sample, np.flatnonzero(entered)[None], settings.solver)
    return batch, factors[:, batch.solver_columns[0]].copy()
