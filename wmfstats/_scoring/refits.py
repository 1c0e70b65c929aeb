"""Unpenalised refits of given models, on the full data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._paths.batch import Batch, Samples
from wmfstats._paths.full_path import training_loss
from wmfstats._paths.ridge import PRIOR_SD, refit_ridge
from wmfstats._paths.standardized import StandardizedData
from wmfstats._paths.trace import PathSettings
from wmfstats._tolerances import REFIT


class Refit(NamedTuple):
    """One model's fit: coefficients at its solver columns, and its mean deviance."""

    solver_columns: Ints
    coefs: Floats
    loss: float

    def linear_predictor(self, data: StandardizedData) -> Floats:
        return data.linear_predictors(self.solver_columns, self.coefs[None], slice(None))[0]


@dataclass(frozen=True, eq=False)
class Refits:
    """The fits of several models, on the union of their solver columns."""

    solver_columns: Ints  # of the union of the models
    inside: Bools  # models × solver columns
    coefs: Floats  # models × solver columns
    loss: Floats  # (models,): mean deviance; empty unless the full data were fitted


def refit(
    data: StandardizedData,
    settings: PathSettings,
    models: Sequence[Ints],
    sample: Samples | None = None,
    prior_sd: float = PRIOR_SD,
) -> Refits:
    """Fit each model, an array of candidates, to one sample or by default to the full data.

    Only the weak prior of `refit_ridge` penalises the fits.
    """
    candidates = np.unique(np.concatenate(models)).astype(np.int64)
    batch = Batch(data, sample or Samples.full(data), candidates[None], settings.solver)
    solver_columns = batch.solver_columns[0]
    inside = np.zeros((len(models), solver_columns.size), bool)
    for row, model in zip(inside, models, strict=True):
        row[np.searchsorted(solver_columns, data.columns.solver_columns_of(model))] = True
    ridge = refit_ridge(data, solver_columns, prior_sd) * batch.spread**2
    if sample is not None:  # the prior weighs more beside fewer rows
        ridge = ridge / sample.counts.mean()
    factors = np.where(inside, batch.factors(0.0), np.inf)
    coefs = batch.smooth_fit(factors, ridge, inside * settings.null_coefs[solver_columns], REFIT)
    loss = training_loss(batch, coefs) if sample is None else np.zeros(0)
    return Refits(solver_columns, inside, coefs, loss)


def refit_one(
    data: StandardizedData, settings: PathSettings, candidates: Ints, prior_sd: float = PRIOR_SD
) -> Refit:
    """Fit one model to the full data, as `refit` does."""
    found = refit(data, settings, [candidates], prior_sd=prior_sd)
    return Refit(found.solver_columns, found.coefs[0], found.loss[0])
