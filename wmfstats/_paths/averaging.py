"""The fits that are averaged to predict: each penalty's, at a few sizes, on a batch of samples."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._paths.batch import Batch, Samples
from wmfstats._paths.ridge import refit_ridge
from wmfstats._paths.standardized import StandardizedData
from wmfstats._paths.trace import PathSettings, paths_by_size, penalty_factors, screened_batch
from wmfstats._tolerances import COUNTING

N_SIZES = 16  # tried, evenly on a log scale
LARGEST_REFIT = 20  # larger refits are slow, and are little different from the path's end
ROWS_PER_REFITTED = 5  # the least sample size for each candidate of a refit


class Member(NamedTuple):
    """One member of the averaged model: a penalty's fits, or their refits, on each sample."""

    solver_columns: Ints  # samples × columns
    coefs: Floats  # samples × sizes tried × columns


def sizes_to_try(settings: PathSettings) -> Ints:
    largest = settings.largest_size
    sizes = np.unique(np.geomspace(1, max(largest, 1), N_SIZES).round()).astype(np.int64)
    return np.append(0, sizes[sizes <= largest])


def _unpenalized(batch: Batch, penalized: Floats) -> Floats:
    """Refit the models of samples × sizes × solver columns, each on its own sample."""
    is_kept = np.arange(penalized.shape[2]) < batch.data.columns.n_kept
    free = batch.factors(0.0)
    ridge = refit_ridge(batch.data, batch.solver_columns) * batch.spread**2
    refits = [
        batch.smooth_fit(np.where(is_kept | (start != 0.0), free, np.inf), ridge, start, COUNTING)
        for start in penalized.swapaxes(0, 1)
    ]
    return np.stack(refits, axis=1)


def fits_and_refits(
    data: StandardizedData, penalties: list[PathSettings], samples: Samples
) -> list[Member]:
    """Return the fits of each penalty, and the refits of the first one's models."""
    batches: dict[int | None, Batch] = {}  # penalties that screen alike share one
    members = []
    for settings in penalties:
        if settings.n_screened not in batches:
            batches[settings.n_screened] = screened_batch(data, settings, samples)
        batch = batches[settings.n_screened]
        sizes = sizes_to_try(settings)
        factors = penalty_factors(batch, settings, COUNTING)
        paths = paths_by_size(batch, settings, factors, int(sizes[-1]), models_only=True)
        coefs = paths.coefs_of_every_size()[:, sizes]
        members.append(Member(paths.solver_columns, coefs))
        if settings is penalties[0]:
            is_small = sizes <= min(LARGEST_REFIT, data.sample_size / ROWS_PER_REFITTED)
            members.append(Member(paths.solver_columns, _unpenalized(batch, coefs[:, is_small])))
    return members
