"""The bootstrap schemes. Each turns a range of resample numbers into samples."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._paths.batch import Samples
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._paths.ridge import gcv_strength, is_well_conditioned, residual_variances
from wmfstats._paths.standardized import StandardizedData
from wmfstats._paths.trace import PathSettings, screened_batch
from wmfstats._resampling.blocks import block_of_each_row, deal_blocks
from wmfstats._resampling.clusters import Clusters, find_clusters
from wmfstats._resampling.streams import Stream, uniforms
from wmfstats._tolerances import EXACT, JITTER

# With this many events, one resample in 500 million has none. With fewer, strata are kept.
ENOUGH_EVENTS = 20
LARGE_GRAM = 1e7  # rows × columns², above which single precision repays its check


class Scheme(Protocol):
    """A bootstrap. Called with a range of resample numbers, it returns those samples."""

    of_grams: ClassVar[bool]  # whether its samples are ready cross-products, and not rows

    def __call__(self, numbers: range) -> Samples: ...


@dataclass(frozen=True, eq=False)
class Pairs:
    """Draw clusters with replacement: within strata where an outcome is rare."""

    y: Floats
    clusters: Clusters
    seed: int
    single_precision: bool = False
    of_grams: ClassVar[bool] = False

    def __call__(self, numbers: range) -> Samples:
        n_clusters = len(self.clusters)
        picks = self._pick(uniforms(self.seed, Stream.BOOTSTRAP, numbers, n_clusters))
        picks += n_clusters * np.arange(len(numbers))[:, None]
        counts = np.bincount(picks.ravel(), minlength=picks.size).reshape(picks.shape)
        return Samples(self.clusters.to_rows(counts), self.y[None], self.single_precision)

    def _pick(self, draws: Floats) -> Ints:
        """Turn uniform draws into clusters."""
        if self.clusters.rarer_outcome >= ENOUGH_EVENTS:
            draws *= len(self.clusters)
            return draws.astype(np.int64)
        strata = self.clusters.strata
        sizes = np.bincount(strata)
        places = (np.cumsum(sizes) - sizes)[strata] + (draws * sizes[strata]).astype(np.int64)
        return np.argsort(strata, kind="stable")[places]


@dataclass(frozen=True, eq=False)
class Residuals:
    """Add redrawn residuals to the fitted values of a ridge regression."""

    fitted: Floats
    residuals: Floats  # with the weights and the leverage taken out, and centred
    row_scale: Floats  # puts the weights back
    seed: int
    of_grams: ClassVar[bool] = False

    def __call__(self, numbers: range) -> Samples:
        n_rows = self.fitted.size
        picks = (uniforms(self.seed, Stream.BOOTSTRAP, numbers, n_rows) * n_rows).astype(np.int64)
        return Samples(np.ones((1, n_rows)), self.fitted + self.residuals[picks] * self.row_scale)


def _single_precision_pays(data: StandardizedData, settings: PathSettings) -> bool:
    """Whether Gram matrices take nearly all the time, and their rounding cannot matter."""
    if (
        not data.family.is_least_squares
        or data.groups is not None
        or settings.n_screened is not None
    ):
        return False
    width = max(data.columns.count, 1)
    is_large = data.n_solver_rows > max(20 * width, LARGE_GRAM / width**2)
    return is_large and is_well_conditioned(screened_batch(data, settings, Samples.full(data)))


def _pairs(problem: PenalizedProblem, clusters: Clusters, seed: int) -> Scheme:
    single_precision = _single_precision_pays(problem.data, problem.settings)
    return Pairs(problem.data.y, clusters, seed, single_precision)


def blocks_as_rows(problem: PenalizedProblem, clusters: Clusters, seed: int) -> Scheme:
    """Draw the same blocks as `deal_blocks` makes, for exchanges that need the rows themselves."""
    data = problem.data
    blocks = block_of_each_row(problem, clusters, seed).astype(np.int64)
    return Pairs(data.y, find_clusters(data.family, data.y, blocks), seed)


def _residuals(problem: PenalizedProblem, clusters: Clusters, seed: int) -> Scheme:
    """Fit the ridge regression whose residuals are redrawn."""
    data = problem.data
    settings = problem.settings
    batch = screened_batch(data, settings, Samples.full(data))
    strength = gcv_strength(batch)
    coefs = batch.ridge_fit(strength, batch.at_columns(settings.null_coefs), EXACT)
    (fitted,) = data.linear_predictors(batch.solver_columns[0], coefs, slice(None))
    # A close fit has residuals smaller than the errors they stand for, so they are scaled up.
    # Screening once is the paper's form, and there its raw residuals cross-validate better.
    shares = (
        1.0
        if data.columns.screened_once
        else np.maximum(residual_variances(batch, strength), JITTER)
    )
    residuals = (data.y - fitted) * np.sqrt(data.weights / shares)
    return Residuals(fitted, residuals - residuals.mean(), data.weights**-0.5, seed)


SCHEMES: dict[str, Callable[[PenalizedProblem, Clusters, int], Scheme]] = {
    "pairs": _pairs,
    "residual": _residuals,
    "blocks": deal_blocks,
}
