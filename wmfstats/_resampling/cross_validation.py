"""The cross-validated loss of the penalised estimate of each size: the paper's T."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from wmfstats._common import Floats
from wmfstats._kernels.knots import NOT_CONVERGED
from wmfstats._options import Options
from wmfstats._paths.batch import Samples
from wmfstats._paths.full_path import mean_deviance
from wmfstats._paths.quadratic import LeastSquares, shortlist
from wmfstats._paths.standardized import StandardizedData
from wmfstats._paths.trace import Paths, PathSettings, batch_size, paths_by_size, trace_by_size
from wmfstats._resampling.folds import Folds
from wmfstats._resampling.parallel import map_batches


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """By size, on the standardised scale."""

    error: Floats
    standard_error: Floats
    n_unconverged: int


def fold_shares(data: StandardizedData, folds: Folds) -> Floats:
    """Return each test fold's share of the weight that is tested."""
    totals = np.array([data.weights[test].sum() for test in folds.test])
    return totals / totals.sum()


def stand_ins(paths: Paths) -> Floats:
    """Return the coefficients by size. A path that lacks a size gives its next one down."""
    slots = np.maximum.accumulate(paths.reached * np.arange(paths.reached.shape[1]), axis=1)
    return np.take_along_axis(paths.coefs, slots[:, :, None], axis=1)


def _fold_losses(
    data: StandardizedData,
    settings: PathSettings,
    folds: Folds,
    max_size: int,
    grams: Floats | None,
    numbers: range,
) -> tuple[Floats, int]:
    """`grams`, if given, are the training folds' quadratic models, which shortlist candidates."""
    data = data.imputation(numbers.start)
    samples = Samples.of_counts(data, folds.train[numbers.start : numbers.stop])
    if grams is None:
        paths = trace_by_size(data, settings, samples, max_size)
    else:
        batch, factors = shortlist(data, settings, grams[numbers.start], samples, max_size)
        paths = paths_by_size(batch, settings, factors, max_size)
    losses = [
        mean_deviance(data, own, coefs, np.flatnonzero(folds.test[fold]), folds.train[fold])
        for fold, own, coefs in zip(numbers, paths.solver_columns, stand_ins(paths), strict=True)
    ]
    return np.array(losses), int(np.sum(paths.status == NOT_CONVERGED))


def _fold_grams(quadratic: LeastSquares, folds: Folds) -> tuple[Floats, Floats]:
    """Return the mean cross-products of the training and the test folds."""
    weights = quadratic.data.weights
    test = quadratic.grams([np.flatnonzero(rows) for rows in folds.test])
    train: Floats = quadratic.total - test
    if not (folds.train ^ folds.test).all():
        train = quadratic.grams([np.flatnonzero(rows) for rows in folds.train])
    train /= np.array([weights @ rows for rows in folds.train])[:, None, None]
    return train, test / np.array([weights @ rows for rows in folds.test])[:, None, None]


def _losses_of_grams(
    data: StandardizedData, settings: PathSettings, train: Floats, test: Floats, max_size: int
) -> tuple[Floats, int]:
    """Return least-squares folds' losses by size, and how many paths stopped early."""
    paths = trace_by_size(data, settings, Samples.of_grams(train), max_size)
    coefs = np.pad(stand_ins(paths), ((0, 0), (0, 0), (0, 1)), constant_values=-1.0)
    return np.maximum((coefs @ test * coefs).sum(axis=2), 0.0), int(
        np.sum(paths.status == NOT_CONVERGED)
    )


def cross_validate(
    data: StandardizedData,
    settings: PathSettings,
    folds: Folds,
    max_size: int,
    options: Options,
    quadratic: LeastSquares | None = None,
) -> CrossValidation:
    """With `quadratic`, the folds' cross-products spare most of the passes over the rows."""
    train, test = (None, None) if quadratic is None else _fold_grams(quadratic, folds)
    if train is not None and test is not None and data.family.is_least_squares:
        batches = [_losses_of_grams(data, settings, train, test, max_size)]
    else:
        size = (
            1
            if data.other_imputations or quadratic is not None
            else batch_size(data, settings, max_size)
        )
        task = partial(_fold_losses, data, settings, folds, max_size, train)
        batches = map_batches(task, len(folds), size, options, "folds")
    losses = np.vstack([losses for losses, _ in batches])
    shares = fold_shares(data, folds)
    error = shares @ losses
    deviations = np.minimum(np.abs(losses - error), 1e150)  # a wild Poisson fit must not overflow
    standard_error = np.sqrt(shares @ deviations**2 / max(1, len(folds) - 1))
    return CrossValidation(error, standard_error, sum(count for _, count in batches))
