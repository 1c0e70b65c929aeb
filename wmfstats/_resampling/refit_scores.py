"""How well the most frequent model of each size fits, on the likelihood's scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._options import Options
from wmfstats._paths.likelihood_scale import fitted_means, minus_two_log_likelihood
from wmfstats._paths.standardized import StandardizedData
from wmfstats._paths.trace import PathSettings
from wmfstats._resampling.folds import Folds
from wmfstats._resampling.frequencies import Frequencies
from wmfstats._resampling.refits import Refits, cross_validate_refits, refit
from wmfstats._tolerances import JITTER, TINY


@dataclass(frozen=True, eq=False)
class RefitScores:
    """By size. Where no resample had a model of that size, the deviance is infinite."""

    deviance: Floats  # the mean of the refit's training and cross-validated values
    degrees_of_freedom: Floats
    excess_variance: Floats  # the sum over its columns of design effect − 1


def _quasi_deviance(data: StandardizedData, refits: Refits, best: int, loss: Floats) -> Floats:
    """Divide by a dispersion that follows each model's own loss, as the Gaussian variance does.

    One dispersion for all would have to come from a selected model, and be too small. So the
    best model only supplies the loss at which the dispersion would be 1.
    """
    if not data.may_be_overdispersed:
        return minus_two_log_likelihood(data, loss)
    mean, weights = fitted_means(data, refits.solver_columns, refits.coefs[best]), data.weights
    # A ratio of sums calibrates a column's score even if the variance is not proportional.
    observed = data.n_trials * (weights**2 @ (data.y - mean) ** 2)
    dispersion = observed / (weights @ data.family.variance(mean))
    if dispersion < 1e-9 * (weights @ data.y) or refits.loss[best] == 0.0:
        return minus_two_log_likelihood(data, loss)
    baseline = refits.loss[best] / dispersion
    ratio = loss / baseline
    if data.is_weighted:  # the weights' scale is unknown, so the dispersion has no floor
        return data.n_trials * baseline * np.log(np.maximum(ratio, TINY))
    return data.n_trials * baseline * (np.minimum(ratio, 1.0) + np.log(np.maximum(ratio, 1.0)))


def _degrees_of_freedom(data: StandardizedData, refits: Refits, l2: float) -> Floats:
    """Count columns. Under the elastic net, near-duplicates count for little more than one."""
    inside = refits.inside[:, data.n_kept :]
    if l2 == 0.0:
        return inside.sum(axis=1).astype(float)
    z = data.standardized(refits.solver_columns[data.n_kept :])
    correlations = (z * data.weights) @ z.T
    spectra = (np.linalg.eigvalsh(correlations[np.ix_(used, used)]).clip(0.0) for used in inside)
    return np.array([(1.0 + l2) * np.sum(values / (values + l2)) for values in spectra])


def _within_group_share(values: Floats, groups: Ints) -> float:
    """Return the sum of products of different rows of one group, over the sum of squares."""
    sums = np.bincount(groups, values)
    return float(sums @ sums / max(float(values @ values), TINY) - 1.0)


def _design_effects(data: StandardizedData, refits: Refits, best: int) -> Floats:
    """Return how much clusters and unequal weights inflate the variance of each column's score."""
    weights = data.weights
    if data.groups is None and (np.ptp(weights) == 0.0 or data.may_be_overdispersed):
        return np.ones(refits.solver_columns.size)
    mean = fitted_means(data, refits.solver_columns, refits.coefs[best])
    residuals, variances = weights * (data.y - mean), weights * data.family.variance(mean)
    scale = 1.0 / data.n_trials
    if data.family.is_least_squares:
        scale *= refits.loss[best]
    elif data.may_be_overdispersed:
        scale = max(scale * (not data.is_weighted), residuals @ residuals / variances.sum())
    effects, correlation = np.ones(refits.solver_columns.size), 0.0
    if data.groups is not None:
        pearson = residuals / np.sqrt(variances + TINY)
        pairs = _within_group_share(np.ones(data.n_rows), data.groups)
        correlation = _within_group_share(pearson, data.groups) / max(pairs, JITTER)
    for k in range(data.n_kept, effects.size):
        (z,) = data.standardized(refits.solver_columns[k : k + 1])
        z -= data.has_intercept * (variances @ z) / variances.sum()
        scores = z * residuals if data.groups is None else np.bincount(data.groups, z * residuals)
        effects[k] = scores @ scores / max(scale * (variances @ z**2), TINY)
        if data.groups is not None:
            # A column within one group fits that group's residual away. Moulton's factor sees it.
            spread = _within_group_share(z * np.sqrt(variances), data.groups)
            effects[k] = max(effects[k], 1.0 + correlation * spread)
    return np.clip(effects, 1.0, data.n_rows)


def assess(
    data: StandardizedData,
    settings: PathSettings,
    frequencies: Frequencies,
    folds: Folds,
    options: Options,
) -> RefitScores:
    sizes = np.flatnonzero(frequencies.mf)
    refits = refit(data, settings, [frequencies.best(size) for size in sizes.tolist()])
    held_out = cross_validate_refits(data, refits, folds, options)
    best = int(np.argmin(held_out))
    deviance, df, excess = np.zeros((3, frequencies.max_size + 1))
    deviance[:] = np.inf
    deviance[sizes] = _quasi_deviance(data, refits, best, np.array([refits.loss, held_out])).mean(
        axis=0
    )
    df[sizes] = _degrees_of_freedom(data, refits, settings.l2)
    # Needless columns could absorb the groups' effects, so these residuals are a lean model's.
    lean = np.argmin(minus_two_log_likelihood(data, held_out) + np.log(data.n_rows) * sizes)
    excess[sizes] = refits.inside @ (_design_effects(data, refits, int(lean)) - 1.0)
    return RefitScores(deviance, df, excess)
