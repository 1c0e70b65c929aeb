"""The bootstrap of random blocks, in which a resample's cost does not grow with the rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from wmfstats._common import Floats, Ints, check_memory
from wmfstats._paths.batch import Samples
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._paths.quadratic import LeastSquares
from wmfstats._resampling.clusters import Clusters
from wmfstats._resampling.streams import Stream, uniforms
from wmfstats.errors import OptionError

N_BLOCKS = 500
# The limits within which "auto" takes blocks, from the trials of benchmarks/selection/blocks.py.
LEAST_CLUSTERS = 2000
MOST_COLUMNS = 150
# A row's leverage may exceed this, or LEVERAGE_RATIO times the mean, but not both.
LARGEST_LEVERAGE = 0.03
LEVERAGE_RATIO = 10.0
LARGEST_STANDARD_ERROR = 0.5  # of a GLM's linear predictor, over which its curvature changes little


@dataclass(frozen=True, eq=False)
class BlockBootstrap:
    """Draw blocks of randomly dealt clusters, with replacement."""

    grams: Floats  # (blocks, columns + 1, columns + 1): cross-products, the response last
    weights: Floats  # (blocks,): each one's total weight
    seed: int
    of_grams: ClassVar[bool] = True

    def __call__(self, numbers: range) -> Samples:
        n_blocks = self.weights.size
        picks = (uniforms(self.seed, Stream.BOOTSTRAP, numbers, n_blocks) * n_blocks).astype(
            np.int64
        )
        counts = np.array([np.bincount(row, minlength=n_blocks) for row in picks], dtype=float)
        shares = counts / (counts @ self.weights)[:, None]
        return Samples.of_grams(np.tensordot(shares, self.grams, 1))


def check_unscreened(problem: PenalizedProblem) -> None:
    """Refuse blocks where each sample must be screened, which cross-products do not allow."""
    if problem.settings.n_screened is not None:
        raise OptionError(
            "bootstrap='blocks' cannot screen each resample, and is meant for far more rows "
            "than columns. Use bootstrap='pairs'."
        )


def block_of_each_row(problem: PenalizedProblem, clusters: Clusters, seed: int) -> Ints:
    """Deal the clusters into blocks at random, and return each solver row's block."""
    # Strata are ignored, as they are by the pairs bootstrap unless an outcome is very rare.
    order = np.argsort(uniforms(seed, Stream.BLOCKS, range(1), len(clusters))[0])
    return clusters.to_rows((order % N_BLOCKS).astype(np.int16))


def deal_blocks(
    problem: PenalizedProblem, clusters: Clusters, seed: int, quadratic: LeastSquares | None = None
) -> BlockBootstrap:
    """Deal the clusters into blocks, and sum each block's part in a quadratic model."""
    of_row = block_of_each_row(problem, clusters, seed)
    data = problem.data
    n_blocks = min(N_BLOCKS, len(clusters))
    width = data.columns.count
    check_memory(
        8.0 * n_blocks * (width + 1) ** 2, f"Blocks of {width:,} columns", "Use bootstrap='pairs'"
    )
    rows = np.split(np.argsort(of_row, kind="stable"), np.cumsum(np.bincount(of_row))[:-1])
    weights = np.bincount(of_row, data.weights).astype(float)
    return BlockBootstrap((quadratic or problem.quadratic).grams(rows), weights, seed)


def could_use_blocks(problem: PenalizedProblem, clusters: Clusters) -> bool:
    """Whether blocks would give the frequencies that pairs give on one quadratic model."""
    is_long = len(clusters) >= LEAST_CLUSTERS and problem.data.columns.count <= MOST_COLUMNS
    return is_long and problem.has_cross_products and problem.settings.n_screened is None


def suits_blocks(problem: PenalizedProblem, clusters: Clusters) -> bool:
    """Whether blocks would give the frequencies that pairs give on the deviance itself."""
    return could_use_blocks(problem, clusters) and _is_nearly_quadratic(problem.quadratic)


def _is_nearly_quadratic(quadratic: LeastSquares) -> bool:
    """Whether no row has a high leverage or a very uncertain linear predictor.

    Rare events, rare levels, outliers and near separation all give such rows.
    """
    if quadratic.data.family.is_least_squares:
        return True
    variances = quadratic.variances()
    leverages = variances * quadratic.data.effective_trials * quadratic.roots**2
    is_shared = leverages.max() <= max(LARGEST_LEVERAGE, LEVERAGE_RATIO * leverages.mean())
    return bool(is_shared and variances.max() <= LARGEST_STANDARD_ERROR**2)
