"""Unpenalised refits of given models, on the full data and across the folds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._options import Options
from wmfstats._paths.batch import BATCH_BYTES, Batch, Samples
from wmfstats._paths.full_path import mean_deviance, training_loss
from wmfstats._paths.standardized import StandardizedData
from wmfstats._paths.trace import PathSettings
from wmfstats._resampling.cross_validation import fold_shares
from wmfstats._resampling.folds import Folds
from wmfstats._resampling.parallel import map_batches
from wmfstats._tolerances import HELD_OUT

# A GLM's refit gets a normal prior this wide on each standardised coefficient. It is too faint
# to matter, except that a model which separates the classes then has a finite score.
PRIOR_SD = 5.0
# A fold that lacks a rare level cannot estimate it. A ridge then gives that level the average
# effect, where dropping some column would give it an arbitrary and possibly vast one.
FAINT_RIDGE = 1e-9


@dataclass(frozen=True, eq=False)
class Refits:
    candidates: Ints  # the union of the models
    solver_columns: Ints
    inside: Bools  # models × solver columns
    coefs: Floats  # models × solver columns
    loss: Floats  # mean deviance on the rows that were fitted


def _fit(batch: Batch, inside: Bools, start: Floats) -> Floats:
    """Fit every model to every sample. Return models × samples × solver columns."""
    data, shape = batch.data, (len(inside), batch.n_samples, inside.shape[1])
    factors = np.where(inside[:, None, :], batch.factors(0.0), np.inf).reshape(-1, shape[2])
    strength = FAINT_RIDGE if data.family.is_least_squares else PRIOR_SD**-2 / data.n_trials
    ridge = np.tile(strength * batch.spread**2, (shape[0], 1))
    return batch.smooth_fit(factors, ridge, start.repeat(shape[1], axis=0), HELD_OUT).reshape(shape)


def refit(data: StandardizedData, settings: PathSettings, models: Sequence[Ints]) -> Refits:
    candidates = np.unique(np.concatenate(models)).astype(np.int64)
    batch = Batch(data, Samples.full(data), candidates[None], settings.solver)
    solver_columns = batch.solver_columns[0]
    inside = np.zeros((len(models), solver_columns.size), bool)
    for row, model in zip(inside, models, strict=True):
        row[np.searchsorted(solver_columns, data.solver_columns_of(model))] = True
    coefs = _fit(batch, inside, inside * settings.null_coefs[solver_columns])[:, 0]
    return Refits(candidates, solver_columns, inside, coefs, training_loss(batch, coefs))


def _fold_losses(
    data: StandardizedData, refits: Refits, folds: Folds, solver: str, numbers: range
) -> Floats:
    samples = Samples.of_counts(data, folds.train[numbers.start : numbers.stop])
    coefs = _fit(Batch(data, samples, refits.candidates[None], solver), refits.inside, refits.coefs)
    tests = (np.flatnonzero(folds.test[fold]) for fold in numbers)
    return np.array(
        [
            mean_deviance(data, refits.solver_columns, coefs[:, i], rows)
            for i, rows in enumerate(tests)
        ]
    )


def cross_validate_refits(
    data: StandardizedData, refits: Refits, folds: Folds, options: Options
) -> Floats:
    """Return each model's held-out mean deviance."""
    size = max(1, BATCH_BYTES // (8 * data.n_rows * max(1, refits.solver_columns.size)))
    task = partial(_fold_losses, data, refits, folds, options.solver)
    return fold_shares(data, folds) @ np.vstack(
        map_batches(task, len(folds), size, options, "refits")
    )
