"""The randomised lasso on half-samples, for Meinshausen and Bühlmann's stability selection."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._options import Options
from wmfstats._paths.batch import Samples
from wmfstats._paths.kernels.knots import NOT_CONVERGED, Reach
from wmfstats._paths.problem import Problem
from wmfstats._paths.trace import (
    Recipe,
    as_paths,
    batch_size,
    counting_precision,
    plain_weights,
    screened_batch,
)
from wmfstats._resampling.clusters import Clusters
from wmfstats._resampling.parallel import map_batches
from wmfstats._resampling.streams import Stream, uniforms

WEAKNESS = 0.5  # a unit's penalty is divided by this in a random half of the samples


@dataclass(frozen=True, eq=False)
class Stability:
    shares: Floats  # by unit: of the half-samples that selected it
    q: int  # units selected in each half-sample, at most
    n_unconverged: int


def _first_to_enter(
    problem: Problem, recipe: Recipe, clusters: Clusters, q: int, seed: int, numbers: range
) -> tuple[Ints, int]:
    hands = clusters.deal(uniforms(seed, Stream.HALVES, numbers, len(clusters)), 2)
    batch = screened_batch(
        problem, recipe, Samples.of_counts(problem, clusters.to_rows(hands == 1))
    )
    weakened = uniforms(seed, Stream.WEAKNESS, numbers, batch.widths.size) < 0.5
    weights = plain_weights(batch) / np.where(weakened, WEAKNESS, 1.0).repeat(batch.widths, axis=1)
    factors, reach = (
        batch.factors(weights),
        Reach(q, 0.0, counting_precision(problem, recipe), True),
    )
    knots = batch.paths(factors, np.zeros(1), batch.at_positions(recipe.null_coefs), reach)
    paths = as_paths(batch, knots)
    entered = np.logical_or.accumulate(paths.members, axis=1)
    selected = (entered & (entered.sum(axis=2, keepdims=True) <= q)).any(axis=1)
    counts = np.bincount(paths.units[selected], minlength=problem.n_units)
    return counts, int(np.sum(paths.status == NOT_CONVERGED))


def stability_shares(
    problem: Problem, recipe: Recipe, clusters: Clusters, options: Options
) -> Stability:
    """Follow each path until √(0.8 p) units have entered, as its authors did."""
    q = min(
        math.ceil(math.sqrt(0.8 * problem.n_units)), recipe.largest_size, len(clusters) // 2 - 1
    )
    q = max(q, min(1, recipe.largest_size))
    task = partial(_first_to_enter, problem, recipe, clusters, q, options.random_state)
    size = batch_size(problem, recipe, 10 * q)
    batches = map_batches(task, options.n_boot, size, options, "half-samples")
    shares = np.sum([counts for counts, _ in batches], axis=0) / options.n_boot
    return Stability(shares, q, sum(count for _, count in batches))
