"""The cross-validated loss of the penalised estimate of each size: the paper's T."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from wmfstats._common import Floats
from wmfstats._options import Options
from wmfstats._paths.batch import Samples
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._paths.quadratic import LeastSquares, is_tall, shortlist
from wmfstats._paths.trace import paths_by_size
from wmfstats._resampling.folds import Folds
from wmfstats._resampling.parallel import map_batches

MOST_GRAM_FOLDS = 100  # more are quicker without cross-products
LARGEST_DEVIATION = 1e150  # the square of a wild Poisson fit's loss must not overflow


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """By size, on the standardised scale."""

    error: Floats
    standard_error: Floats
    n_unconverged: int


class _Losses(NamedTuple):
    by_fold_and_size: Floats
    n_unconverged: int


def _fold_losses(
    problem: PenalizedProblem, folds: Folds, max_size: int, grams: Floats | None, numbers: range
) -> _Losses:
    """`grams`, if given, are the training folds' quadratic models, which shortlist candidates."""
    problem = problem.imputation(numbers.start)
    data = problem.data
    samples = Samples.of_counts(data, folds.train[numbers.start : numbers.stop])
    if grams is None:
        paths = problem.by_size(samples, max_size)
    else:
        batch, factors = shortlist(data, problem.settings, grams[numbers.start], samples, max_size)
        paths = paths_by_size(batch, problem.settings, factors, max_size)
    estimates = zip(numbers, paths.solver_columns, paths.coefs_of_every_size(), strict=True)
    losses = [
        data.mean_deviance(columns, coefs, np.flatnonzero(folds.test[fold]), folds.train[fold])
        for fold, columns, coefs in estimates
    ]
    return _Losses(np.array(losses), paths.n_unconverged)


def _fold_grams(quadratic: LeastSquares, folds: Folds) -> tuple[Floats, Floats]:
    """Return the mean cross-products of the training and the test folds."""
    weights = quadratic.data.weights
    test = quadratic.grams([np.flatnonzero(rows) for rows in folds.test])
    train: Floats = quadratic.total - test
    if not (folds.train ^ folds.test).all():
        train = quadratic.grams([np.flatnonzero(rows) for rows in folds.train])
    train /= np.array([weights @ rows for rows in folds.train])[:, None, None]
    test /= np.array([weights @ rows for rows in folds.test])[:, None, None]
    return train, test


def _losses_of_grams(problem: PenalizedProblem, folds: Folds, max_size: int) -> _Losses:
    """For least squares, a test fold's loss is (β, −1)' G (β, −1) with its cross-products G."""
    train, test = _fold_grams(problem.quadratic, folds)
    paths = problem.by_size(Samples.of_grams(train), max_size)
    coefs = np.pad(paths.coefs_of_every_size(), ((0, 0), (0, 0), (0, 1)), constant_values=-1.0)
    losses = (coefs @ test * coefs).sum(axis=2)
    return _Losses(np.maximum(losses, 0.0), paths.n_unconverged)


def _losses(
    problem: PenalizedProblem, folds: Folds, max_size: int, options: Options, by_grams: bool
) -> list[_Losses]:
    """Follow every fold's path, by the quickest way that applies."""
    data = problem.data
    by_grams = by_grams and len(folds) <= MOST_GRAM_FOLDS
    if by_grams and data.family.is_least_squares:
        return [_losses_of_grams(problem, folds, max_size)]
    grams = _fold_grams(problem.quadratic, folds)[0] if by_grams and is_tall(data) else None
    size = 1 if data.is_imputed or grams is not None else problem.batch_size(max_size)
    task = partial(_fold_losses, problem, folds, max_size, grams)
    return map_batches(task, len(folds), size, options, "folds")


def cross_validate(
    problem: PenalizedProblem, folds: Folds, max_size: int, options: Options, by_grams: bool = False
) -> CrossValidation:
    """With `by_grams`, the folds' cross-products spare most of the passes over the rows."""
    data = problem.data
    folds = Folds(data.to_solver_rows(folds.train), data.to_solver_rows(folds.test))
    batches = _losses(problem, folds, max_size, options, by_grams)
    losses = np.vstack([batch.by_fold_and_size for batch in batches])
    tested_weights = np.array([data.weights[test].sum() for test in folds.test])
    shares = tested_weights / tested_weights.sum()
    error = shares @ losses
    deviations = np.minimum(np.abs(losses - error), LARGEST_DEVIATION)
    standard_error = np.sqrt(shares @ deviations**2 / max(1, len(folds) - 1))
    return CrossValidation(error, standard_error, sum(batch.n_unconverged for batch in batches))
