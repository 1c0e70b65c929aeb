"""The members of the averaged model: kinds of fit, each made on every resample at several sizes."""

from __future__ import annotations

from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._options import Options
from wmfstats._paths.batch import Batch, Samples
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._paths.standardized import StandardizedData
from wmfstats._paths.trace import PathSettings, paths_by_size, penalty_factors, screened_batch
from wmfstats._resampling.parallel import map_batches
from wmfstats._resampling.resampling import Resampling
from wmfstats._resampling.schemes import Scheme
from wmfstats._scoring.refits import refit_ridge
from wmfstats._tolerances import COUNTING

N_RESAMPLES = 80
N_SIZES = 16  # tried, evenly on a log scale
LARGEST_SIZE = 300
LARGEST_WIDE_SIZE = 60
LARGEST_REFIT = 20  # larger refits are slow, and are little different from the path's end
ROWS_PER_REFITTED = 5  # the least sample size for each candidate of a refit


class Fit(NamedTuple):
    """One member on one resample."""

    columns: Ints  # design columns
    coefs: Floats  # sizes × columns, as `to_data_scale` gives them
    left_out: Bools  # by case


def is_used(coefs: Floats) -> Bools:
    """Mark the columns, on axis 1, that have a coefficient anywhere."""
    return np.asarray(coefs.any(axis=(0, *range(2, coefs.ndim))))


def _sizes_to_try(settings: PathSettings) -> Ints:
    largest = settings.largest_size
    sizes = np.unique(np.geomspace(1, max(largest, 1), N_SIZES).round()).astype(np.int64)
    return np.append(0, sizes[sizes <= largest])


def _as_fits(
    data: StandardizedData, solver_columns: Ints, coefs: Floats, left_out: Bools
) -> list[Fit]:
    """Put samples × sizes × solver columns on the data's scale."""
    is_shared = (solver_columns == solver_columns[0]).all()  # unless each sample is screened
    step = len(coefs) if is_shared else 1
    fits = []
    for first in range(0, len(coefs), step):
        alike = slice(first, first + step)
        columns, raw = data.to_data_scale(solver_columns[first], np.concatenate(coefs[alike]))
        used = is_used(raw)
        columns = columns[used]
        by_sample = raw[:, used].reshape(step, coefs.shape[1], columns.size, *raw.shape[2:])
        fits += [Fit(columns, *own) for own in zip(by_sample, left_out[alike], strict=True)]
    return fits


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


def _on_columns(
    data: StandardizedData, penalties: list[PathSettings], samples: Samples, left_out: Bools
) -> list[list[Fit]]:
    """Return the fits of each penalty, and the refits of the first one's models."""
    batches: dict[int | None, Batch] = {}  # penalties that screen alike share one
    members = []
    for settings in penalties:
        if settings.n_screened not in batches:
            batches[settings.n_screened] = screened_batch(data, settings, samples)
        batch = batches[settings.n_screened]
        sizes = _sizes_to_try(settings)
        factors = penalty_factors(batch, settings, COUNTING)
        paths = paths_by_size(batch, settings, factors, int(sizes[-1]), models_only=True)
        coefs = paths.coefs_of_every_size()[:, sizes]
        members.append(_as_fits(data, paths.solver_columns, coefs, left_out))
        if settings is penalties[0]:
            is_small = sizes <= min(LARGEST_REFIT, data.sample_size / ROWS_PER_REFITTED)
            refits = _unpenalized(batch, coefs[:, is_small])
            members.append(_as_fits(data, paths.solver_columns, refits, left_out))
    return members


def _fit_batch(
    problem: PenalizedProblem, scheme: Scheme, penalties: list[PathSettings], numbers: range
) -> list[list[Fit]]:
    """Return members × these resamples."""
    problem, samples = problem.imputed_for(scheme(numbers), numbers)
    data = problem.data
    left_out = data.to_cases(samples.counts) == 0
    if type(problem) is PenalizedProblem:
        return _on_columns(data, penalties, samples, left_out)
    # A subclass follows its paths in its own way, and the solvers cannot refit its models.
    members = []
    for settings in penalties:
        sizes = _sizes_to_try(settings)
        paths = type(problem)(data, settings).by_size(samples, int(sizes[-1]), models_only=True)
        coefs = paths.coefs_of_every_size()[:, sizes]
        members.append(_as_fits(data, paths.solver_columns, coefs, left_out))
    return members


def fit_members(resampling: Resampling, options: Options) -> list[list[Fit]]:
    """Return members × resamples. The members share the resamples."""
    own = resampling.problem
    problems = own.to_average(LARGEST_WIDE_SIZE if own.data.is_wide else LARGEST_SIZE)
    size = min(problem.batch_size(problem.settings.largest_size) for problem in problems)
    penalties = [problem.settings for problem in problems]
    task = partial(_fit_batch, own, resampling.scheme("pairs"), penalties)
    batches = map_batches(task, N_RESAMPLES, size, options, "averaging")
    return [list(chain(*parts)) for parts in zip(*batches, strict=True)]
