"""Unpenalised refits of given models, on the full data and across the folds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._options import Options
from wmfstats._paths.batch import BATCH_BYTES, Batch, Samples, make_batch
from wmfstats._paths.full_path import mean_deviance, training_loss
from wmfstats._paths.problem import Problem
from wmfstats._paths.trace import COUNTING, Recipe
from wmfstats._resampling.cross_validation import fold_shares
from wmfstats._resampling.folds import Folds
from wmfstats._resampling.parallel import map_batches

# A GLM's refit gets a normal prior this wide on each standardised coefficient. It is too faint
# to matter, except that a model which separates the classes then has a finite score.
PRIOR_SD = 5.0
# A fold that lacks a rare level cannot estimate it. A ridge then gives that level the average
# effect, where dropping some column would give it an arbitrary and possibly vast one.
FAINT_RIDGE = 1e-9


@dataclass(frozen=True, eq=False)
class Refits:
    units: Ints  # the union of the models
    positions: Ints
    inside: Bools  # models × positions
    coefs: Floats  # models × positions
    loss: Floats  # mean deviance on the rows that were fitted


def _fit(batch: Batch, inside: Bools, start: Floats) -> Floats:
    """Fit every model to every sample. Return models × samples × positions."""
    problem, shape = batch.problem, (len(inside), batch.n_samples, inside.shape[1])
    factors = np.where(inside[:, None, :], batch.factors(0.0), np.inf).reshape(-1, shape[2])
    strength = FAINT_RIDGE if problem.family.is_gaussian else PRIOR_SD**-2 / problem.n_trials
    ridge = np.tile(strength * batch.spread**2, (shape[0], 1))
    return batch.smooth_fit(factors, ridge, start.repeat(shape[1], axis=0), COUNTING).reshape(shape)


def refit(problem: Problem, recipe: Recipe, models: Sequence[Ints]) -> Refits:
    units = np.unique(np.concatenate(models)).astype(np.int64)
    batch = make_batch(problem, Samples.full(problem), units[None])
    positions = batch.positions[0]
    inside = np.zeros((len(models), positions.size), bool)
    for row, model in zip(inside, models, strict=True):
        row[np.searchsorted(positions, problem.positions_of(model))] = True
    coefs = _fit(batch, inside, inside * recipe.null_coefs[positions])[:, 0]
    return Refits(units, positions, inside, coefs, training_loss(batch, coefs))


def _fold_losses(problem: Problem, refits: Refits, folds: Folds, numbers: range) -> Floats:
    samples = Samples.of_counts(problem, folds.train[numbers.start : numbers.stop])
    coefs = _fit(make_batch(problem, samples, refits.units[None]), refits.inside, refits.coefs)
    tests = (np.flatnonzero(folds.test[fold]) for fold in numbers)
    return np.array(
        [
            mean_deviance(problem, refits.positions, coefs[:, i], rows)
            for i, rows in enumerate(tests)
        ]
    )


def cross_validate_refits(
    problem: Problem, refits: Refits, folds: Folds, options: Options
) -> Floats:
    """Return each model's held-out mean deviance."""
    size = max(1, BATCH_BYTES // (8 * problem.n_rows * max(1, refits.positions.size)))
    task = partial(_fold_losses, problem, refits, folds)
    return fold_shares(problem, folds) @ np.vstack(
        map_batches(task, len(folds), size, options, "refits")
    )
