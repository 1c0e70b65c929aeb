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
from wmfstats._paths.standardized import StandardizedData
from wmfstats._paths.trace import PathSettings, batch_size, trace_by_size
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


def _fold_losses(
    data: StandardizedData, settings: PathSettings, folds: Folds, max_size: int, numbers: range
) -> tuple[Floats, int]:
    samples = Samples.of_counts(data, folds.train[numbers.start : numbers.stop])
    paths = trace_by_size(data, settings, samples, max_size)
    # A fold whose path lacks a size stands in its estimate of the next size down.
    stand_ins = np.maximum.accumulate(paths.reached * np.arange(max_size + 1), axis=1)
    losses = [
        mean_deviance(
            data, solver_columns, coefs[sizes], np.flatnonzero(folds.test[fold]), folds.train[fold]
        )
        for fold, solver_columns, coefs, sizes in zip(
            numbers, paths.solver_columns, paths.coefs, stand_ins, strict=True
        )
    ]
    return np.array(losses), int(np.sum(paths.status == NOT_CONVERGED))


def cross_validate(
    data: StandardizedData, settings: PathSettings, folds: Folds, max_size: int, options: Options
) -> CrossValidation:
    task = partial(_fold_losses, data, settings, folds, max_size)
    batches = map_batches(task, len(folds), batch_size(data, settings, max_size), options, "folds")
    losses, shares = np.vstack([losses for losses, _ in batches]), fold_shares(data, folds)
    error = shares @ losses
    deviations = np.minimum(np.abs(losses - error), 1e150)  # a wild Poisson fit must not overflow
    standard_error = np.sqrt(shares @ deviations**2 / max(1, len(folds) - 1))
    return CrossValidation(error, standard_error, sum(count for _, count in batches))
