"""The randomised lasso on half-samples, for Meinshausen and Bühlmann's stability selection."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._kernels.knots import PathLimits
from wmfstats._options import Options
from wmfstats._paths.batch import Samples
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._paths.trace import (
    as_paths,
    plain_weights,
    screened_batch,
)
from wmfstats._resampling.clusters import Clusters
from wmfstats._resampling.parallel import map_batches
from wmfstats._resampling.streams import Stream, uniforms
from wmfstats._tolerances import COUNTING

WEAKNESS = 0.5  # a candidate's penalty is divided by this in a random half of the samples


@dataclass(frozen=True, eq=False)
class Stability:
    """The selection frequencies of stability selection."""

    shares: Floats  # (candidates,): the share of the half-samples that selected each
    q: int  # candidates selected in each half-sample, at most
    n_unconverged: int


def _first_to_enter(
    problem: PenalizedProblem,
    clusters: Clusters,
    q: int,
    seed: int,
    numbers: range,
) -> tuple[Ints, int]:
    """Count the half-samples in which each candidate is among the first q to enter."""
    parts = clusters.deal(uniforms(seed, Stream.HALVES, numbers, len(clusters)), 2)
    halves = Samples.of_counts(problem.data, clusters.to_rows(parts == 1))
    problem, samples = problem.imputed_for(halves, numbers)
    data = problem.data
    settings = problem.settings
    batch = screened_batch(data, settings, samples)
    weakened = uniforms(seed, Stream.WEAKNESS, numbers, batch.widths.size) < 0.5
    weights = plain_weights(batch) / np.where(weakened, WEAKNESS, 1.0).repeat(batch.widths, axis=1)
    factors = batch.factors(weights)
    limits = PathLimits(max_size=q, precision=COUNTING, every_knot=True)
    knots = batch.paths(factors, np.zeros(1), batch.at_columns(settings.null_coefs), limits)
    paths = as_paths(batch, knots)
    entered = np.logical_or.accumulate(paths.members, axis=1)
    selected = (entered & (entered.sum(axis=2, keepdims=True) <= q)).any(axis=1)
    counts = np.bincount(paths.candidates[selected], minlength=data.columns.n_candidates)
    return counts, paths.n_unconverged


def stability_shares(problem: PenalizedProblem, clusters: Clusters, options: Options) -> Stability:
    """Count the candidates among the first √(0.8 p) to enter each half-sample's path."""
    largest = problem.settings.largest_size
    q = math.ceil(math.sqrt(0.8 * problem.data.columns.n_candidates))
    q = min(q, largest, len(clusters) // 2 - 1)
    q = max(q, min(1, largest))
    task = partial(_first_to_enter, problem, clusters, q, options.random_state)
    size = problem.batch_size(10 * q)
    batches = map_batches(task, options.fixed_n_boot, size, options, "half-samples")
    shares = np.sum([counts for counts, _ in batches], axis=0) / options.fixed_n_boot
    return Stability(shares, q, sum(count for _, count in batches))
