"""Standardised data with a tuned penalty: the path of the full data, and of any sample of them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._kernels.penalty import L1
from wmfstats._options import Options
from wmfstats._paths import tuning
from wmfstats._paths.averaging import Member, fits_and_refits
from wmfstats._paths.batch import BATCH_BYTES, Batch, Samples, uses_gram
from wmfstats._paths.full_path import (
    FullPath,
    early_path,
    early_path_of_tall_data,
    follow,
    shrunk_estimate,
)
from wmfstats._paths.likelihood_scale import (
    degrees_of_freedom,
    deviance_divisor,
    minus_two_log_likelihood,
)
from wmfstats._paths.penalties import PENALTIES
from wmfstats._paths.quadratic import LeastSquares, has_cross_products, is_tall
from wmfstats._paths.standardized import StandardizedData
from wmfstats._paths.trace import (
    Paths,
    PathSettings,
    paths_by_size,
    penalty_factors,
    screened_batch,
)
from wmfstats._threads import single_threaded_blas
from wmfstats._tolerances import COUNTING, EXACT, HELD_OUT

RESAMPLES_PER_IMPUTATION = 5  # in a row, so that they can be one batch
LEAST_SIZES = 8  # always followed, where there are as many
FEW_SIZES = 12  # no more than this are all followed
LARGEST_BATCH = 256
LARGEST_SLOW_BATCH = 8  # for whole terms and concave penalties: Ctrl-C waits for a batch to end
WIDE_SCREEN = 500  # candidates that a penalty keeps when it is only to predict
RIDGE_SHARE = 0.2  # the predicting elastic net's curvature, over the loss's


@dataclass(frozen=True, eq=False)
class PenalizedProblem:
    """Standardised data with tuned settings, from which any sample's path can be followed."""

    data: StandardizedData
    settings: PathSettings
    loaded_path: FullPath | None = None  # if it came from a file

    @classmethod
    def tuned(cls, data: StandardizedData, options: Options) -> PenalizedProblem:
        """Tune, on the full data, the screening and the penalty that every sample shares."""
        n_screened = tuning.screening_size(data, options)
        largest = tuning.largest_size(data, options.max_size, n_screened)
        return cls(*tuning.tune(data, options, n_screened, largest))

    # The full data

    @cached_property
    def path(self) -> FullPath:
        """The path on all the rows, which is followed when it is first needed."""
        with single_threaded_blas:
            return self.loaded_path or self._follow_full_path()

    @cached_property
    def early_path(self) -> FullPath:
        """The path's first sizes at least, which is all that the safeguard needs.

        The whole path of a GLM could take longer than the rest of the fit.
        """
        if self.data.family.is_least_squares:
            return self.path
        if is_tall(self.data) and self.settings.n_screened is None:
            return early_path_of_tall_data(self.data, self.settings, self.quadratic.total)
        return early_path(self.data, self.settings)

    def _follow_full_path(self) -> FullPath:
        batch = screened_batch(self.data, self.settings, Samples.full(self.data))
        return follow(batch, self.settings, penalty_factors(batch, self.settings, EXACT))

    def penalized_estimate(self, path: FullPath, candidates: Ints) -> Floats:
        """Return a model's penalised coefficients, at its solver columns."""
        solver_columns = self.data.columns.solver_columns_of(candidates)
        for knot in np.flatnonzero(path.sizes == candidates.size)[::-1]:
            if np.array_equal(path.model(knot), candidates):
                return path.coefs[knot, np.searchsorted(path.solver_columns, solver_columns)]
        return self._estimate_off_the_path(path, candidates)

    def _estimate_off_the_path(self, path: FullPath, candidates: Ints) -> Floats:
        return shrunk_estimate(self.data, self.settings, path, candidates)

    def path_dispersion(self) -> float:
        """Estimate the dispersion from the path's largest model that leaves half the rows free."""
        free_rows = self.data.n_solver_rows - self.data.columns.n_kept
        coefs = self.path.coefs[self.path.last_knot(free_rows // 2)]
        return deviance_divisor(self.data, self.path.solver_columns, coefs)

    def path_degrees_of_freedom(self) -> Floats:
        """Return the degrees of freedom at each knot, not counting the kept columns."""
        path = self.path
        if self.settings.l2 == 0.0:
            return np.count_nonzero(path.coefs[:, self.data.columns.n_kept :], axis=1).astype(float)
        batch = Batch(self.data, Samples.full(self.data), path.candidates[None])
        knots = range(len(path.loss))
        return np.array([degrees_of_freedom(batch, path, self.settings.l2, k) for k in knots])

    def liberal_size(self) -> int:
        """Return a size that a consistent rule will seldom pass: the one that BIC takes."""
        misfit = minus_two_log_likelihood(self.data, self.path.loss, self.path_dispersion())
        price = math.log(self.data.n_cases)
        if self.data.is_wide:  # among so many columns BIC would never stop
            price += math.log(self.data.columns.n_offered)
        n_coefficients = np.count_nonzero(self.path.coefs, axis=1)
        return int(self.path.sizes[np.argmin(misfit + price * n_coefficients)])

    @property
    def has_cross_products(self) -> bool:
        """Whether one matrix of cross-products can stand for a sample."""
        return has_cross_products(self.data)

    @cached_property
    def quadratic(self) -> LeastSquares:
        """The quadratic approximation of the loss, about a ridge fit of all the columns."""
        return LeastSquares.of(self.data, self.settings)

    # Resamples and folds

    def by_size(self, samples: Samples, max_size: int, models_only: bool = False) -> Paths:
        """Return each sample's estimate at its last step of every size up to `max_size`."""
        batch = screened_batch(self.data, self.settings, samples)
        factors = penalty_factors(batch, self.settings, COUNTING if models_only else HELD_OUT)
        return paths_by_size(batch, self.settings, factors, max_size, models_only)

    def limit_above(self, size: int) -> int:
        """Return a largest size to follow that is comfortably above this one."""
        largest = self.settings.largest_size
        limit = max(LEAST_SIZES, size + max(4, size // 4))
        is_near_the_end = largest <= max(FEW_SIZES, limit + 2)
        return largest if is_near_the_end or self.settings.follows_every_size else limit

    def path_work(self) -> float:
        """Return roughly the nanoseconds that one resample's path through every size takes.

        The factors were read off timings of real and simulated data, and are good to about 2.
        """
        data = self.data
        rows = data.n_solver_rows
        width = float(data.columns.count)
        work = 1e5
        if self.settings.n_screened is not None:
            work += 2.0 * rows * width
            width *= self.settings.n_screened / data.columns.n_candidates
        if data.family.is_least_squares:
            work += rows * width * (2.0 + 0.1 * width) + width**3
        else:
            work += rows * width * (25.0 + 1.5 * width) + 30.0 * width**3
        if not data.family.is_separable:  # slower, and far slower where the fit can be perfect
            work *= 3.0 if 4.0 * width < data.sample_size else 100.0
        return work if self.settings.penalty.shape == L1 else 6.0 * work

    def batch_size(self, max_size: int) -> int:
        """Return the samples per batch, set by the processor's cache and never by `n_jobs`."""
        data = self.data
        width = data.columns.count
        screening_cells = 0
        if self.settings.n_screened is not None:
            if data.columns.has_multicolumn_terms:
                return 1  # terms differ in width, so screened samples cannot share an array
            screening_cells = width
            width = data.columns.n_kept + self.settings.n_screened
        sample_cells = width**2 if uses_gram(data, width) else data.sample_cells(width)
        path_cells = width * (max_size + 8)
        cells = sample_cells + path_cells + 2 * data.n_solver_rows + screening_cells
        size = int(np.clip(BATCH_BYTES // (8 * cells), 1, self._largest_batch()))
        if data.is_imputed:
            return RESAMPLES_PER_IMPUTATION if size >= RESAMPLES_PER_IMPUTATION else 1
        return size

    def _largest_batch(self) -> int:
        is_slow = self.data.columns.has_wide_blocks or self.settings.penalty.shape != L1
        return LARGEST_SLOW_BATCH if is_slow else LARGEST_BATCH

    def imputation(self, number: int) -> PenalizedProblem:
        """Return the problem on imputation `number`, modulo the number of imputations."""
        every = self.data.imputations
        data = every[number % len(every)]
        return self if data is self.data else type(self)(data, self.settings)

    def imputed_for(self, samples: Samples, numbers: range) -> tuple[PenalizedProblem, Samples]:
        """Return the problem on these resamples' imputation, and the samples with its response."""
        if not self.data.is_imputed:
            return self, samples
        own = self.imputation(numbers.start // RESAMPLES_PER_IMPUTATION)
        return own, replace(samples, y=own.data.y[None])

    # The averaged model

    def to_average(self, largest_size: int) -> list[PenalizedProblem]:
        """Return the problems whose fits are averaged to predict.

        They are this one, a lasso and an elastic net. The last two screen less.
        """
        n_candidates = self.data.columns.n_candidates
        own = replace(self.settings, largest_size=min(self.settings.largest_size, largest_size))
        n_screened = own.n_screened and max(own.n_screened, WIDE_SCREEN)
        if n_screened is not None and n_screened >= n_candidates:
            n_screened = None
        lasso = replace(own, penalty=PENALTIES["lasso"], l2=0.0, n_screened=n_screened)
        l2 = RIDGE_SHARE * own.null_variance / self.data.family.ridge_curvature
        # The solvers multiply the slopes by 1 + l2, which suits only a curvature of about 1.
        net = replace(lasso, penalty=PENALTIES["enet"], l2=min(l2, RIDGE_SHARE))
        if self.data.is_wide:  # it can hold more columns than there are rows
            net = replace(net, largest_size=min(largest_size, n_candidates))
        return [PenalizedProblem(self.data, settings) for settings in (own, lasso, net)]

    def fits_to_average(self, penalties: list[PathSettings], samples: Samples) -> list[Member]:
        """Fit these samples under the settings of the problems from `to_average`."""
        return fits_and_refits(self.data, penalties, samples)
