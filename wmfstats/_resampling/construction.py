"""Consistent cross-validation (Feng and Yu, arXiv 1308.5390): fit on a few rows, score on many."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._options import Options
from wmfstats._paths.batch import Samples
from wmfstats._paths.standardized import StandardizedData
from wmfstats._paths.trace import PathSettings
from wmfstats._resampling.clusters import Clusters
from wmfstats._resampling.parallel import map_batches
from wmfstats._resampling.streams import Stream, uniforms
from wmfstats._scoring.refits import refit

N_SPLITS = 50


def construction_size(data: StandardizedData, n_clusters: int) -> int:
    """Return how many clusters to fit on: Feng and Yu's √n for a linear model, or else n^¾."""
    return math.ceil(n_clusters ** (0.5 if data.family.is_least_squares else 0.75))


def construction_sets(
    data: StandardizedData, clusters: Clusters, seed: int, numbers: range
) -> Bools:
    """Mark the rows that each split fits on, shape (splits, rows), evenly over the strata."""
    keys = uniforms(seed, Stream.CONSTRUCTION, numbers, len(clusters))
    size = min(construction_size(data, len(clusters)), len(clusters) - 1)
    places = np.linspace(0, len(clusters) - 1, size).round().astype(int)
    picks = np.argsort(clusters.strata + keys, axis=1)[:, places]
    chosen = np.zeros(keys.shape, bool)
    np.put_along_axis(chosen, picks, True, axis=1)
    return clusters.to_rows(chosen)


def _losses(
    data: StandardizedData,
    settings: PathSettings,
    clusters: Clusters,
    models: list[Ints],
    seed: int,
    numbers: range,
) -> Floats:
    (few,) = construction_sets(data, clusters, seed, numbers)
    fits = refit(data, settings, models, sample=Samples.of_counts(data, few[None]))
    return data.mean_deviance(fits.solver_columns, fits.coefs, np.flatnonzero(~few), few)


def construction_errors(
    data: StandardizedData,
    settings: PathSettings,
    clusters: Clusters,
    models: list[Ints],
    options: Options,
) -> Floats:
    """Return each model's mean held-out deviance; infinite if the few rows cannot fit it."""
    cases = data.cases
    room = construction_size(data, len(clusters)) * cases.n_cases / len(clusters)
    fits = np.array([m.size == 0 or cases.columns.solver_columns_of(m).size < room for m in models])
    small = [model for model, is_small in zip(models, fits, strict=True) if is_small]
    task = partial(_losses, data, settings, clusters, small, options.random_state)
    errors = np.full(fits.size, np.inf)
    errors[fits] = np.mean(map_batches(task, N_SPLITS, 1, options, "splits"), axis=0)
    return errors
