"""How well the most frequent model of each size fits, on the likelihood's scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._options import Options
from wmfstats._paths.likelihood_scale import fitted_means, minus_two_log_likelihood
from wmfstats._paths.problem import Problem
from wmfstats._paths.trace import Recipe
from wmfstats._resampling.folds import Folds
from wmfstats._resampling.frequencies import Frequencies
from wmfstats._resampling.refits import Refits, cross_validate_refits, refit


@dataclass(frozen=True, eq=False)
class Merits:
    """By size. Where no resample had a model of that size, the deviance is infinite."""

    deviance: Floats  # the mean of the refit's training and cross-validated values
    degrees_of_freedom: Floats
    excess_variance: Floats  # the sum over its columns of design effect − 1


def _quasi_deviance(problem: Problem, refits: Refits, best: int, loss: Floats) -> Floats:
    """Divide by a dispersion that follows each model's own loss, as the Gaussian variance does.

    One dispersion for all would have to come from a selected model, and be too small. So the
    best model only supplies the loss at which the dispersion would be 1.
    """
    if not problem.may_be_overdispersed:
        return minus_two_log_likelihood(problem, loss)
    mean, weights = fitted_means(problem, refits.positions, refits.coefs[best]), problem.weights
    # A ratio of sums calibrates a column's score even if the variance is not proportional.
    observed = problem.n_trials * (weights**2 @ (problem.y - mean) ** 2)
    dispersion = observed / (weights @ problem.family.variance(mean))
    if dispersion < 1e-9 * (weights @ problem.y) or refits.loss[best] == 0.0:
        return minus_two_log_likelihood(problem, loss)
    baseline = refits.loss[best] / dispersion
    ratio = loss / baseline
    if problem.is_weighted:  # the weights' scale is unknown, so the dispersion has no floor
        return problem.n_trials * baseline * np.log(np.maximum(ratio, 1e-300))
    return problem.n_trials * baseline * (np.minimum(ratio, 1.0) + np.log(np.maximum(ratio, 1.0)))


def _degrees_of_freedom(problem: Problem, refits: Refits, l2: float) -> Floats:
    """Count columns. Under the elastic net, near-duplicates count for little more than one."""
    inside = refits.inside[:, problem.n_kept :]
    if l2 == 0.0:
        return inside.sum(axis=1).astype(float)
    z = problem.standardized(refits.positions[problem.n_kept :])
    correlations = (z * problem.weights) @ z.T
    spectra = (np.linalg.eigvalsh(correlations[np.ix_(used, used)]).clip(0.0) for used in inside)
    return np.array([(1.0 + l2) * np.sum(values / (values + l2)) for values in spectra])


def _within_group_share(values: Floats, groups: Ints) -> float:
    """Return the sum of products of different rows of one group, over the sum of squares."""
    sums = np.bincount(groups, values)
    return float(sums @ sums / max(float(values @ values), 1e-300) - 1.0)


def _design_effects(problem: Problem, refits: Refits, best: int) -> Floats:
    """Return how much clusters and unequal weights inflate the variance of each column's score."""
    weights = problem.weights
    if problem.groups is None and (np.ptp(weights) == 0.0 or problem.may_be_overdispersed):
        return np.ones(refits.positions.size)
    mean = fitted_means(problem, refits.positions, refits.coefs[best])
    residuals, variances = weights * (problem.y - mean), weights * problem.family.variance(mean)
    scale = 1.0 / problem.n_trials
    if problem.family.is_gaussian:
        scale *= refits.loss[best]
    elif problem.may_be_overdispersed:
        scale = max(scale * (not problem.is_weighted), residuals @ residuals / variances.sum())
    effects, correlation = np.ones(refits.positions.size), 0.0
    if problem.groups is not None:
        pearson = residuals / np.sqrt(variances + 1e-300)
        pairs = _within_group_share(np.ones(problem.n_rows), problem.groups)
        correlation = _within_group_share(pearson, problem.groups) / max(pairs, 1e-12)
    for k in range(problem.n_kept, effects.size):
        (z,) = problem.standardized(refits.positions[k : k + 1])
        z -= problem.has_intercept * (variances @ z) / variances.sum()
        scores = (
            z * residuals if problem.groups is None else np.bincount(problem.groups, z * residuals)
        )
        effects[k] = scores @ scores / max(scale * (variances @ z**2), 1e-300)
        if problem.groups is not None:
            # A column within one group fits that group's residual away. Moulton's factor sees it.
            spread = _within_group_share(z * np.sqrt(variances), problem.groups)
            effects[k] = max(effects[k], 1.0 + correlation * spread)
    return np.clip(effects, 1.0, problem.n_rows)


def assess(
    problem: Problem, recipe: Recipe, frequencies: Frequencies, folds: Folds, options: Options
) -> Merits:
    sizes = np.flatnonzero(frequencies.mf)
    refits = refit(problem, recipe, [frequencies.best(size) for size in sizes.tolist()])
    held_out = cross_validate_refits(problem, refits, folds, options)
    best = int(np.argmin(held_out))
    deviance, df, excess = np.zeros((3, frequencies.max_size + 1))
    deviance[:] = np.inf
    deviance[sizes] = _quasi_deviance(
        problem, refits, best, np.array([refits.loss, held_out])
    ).mean(axis=0)
    df[sizes] = _degrees_of_freedom(problem, refits, recipe.l2)
    # Needless columns could absorb the groups' effects, so these residuals are a lean model's.
    lean = np.argmin(minus_two_log_likelihood(problem, held_out) + np.log(problem.n_rows) * sizes)
    excess[sizes] = refits.inside @ (_design_effects(problem, refits, int(lean)) - 1.0)
    return Merits(deviance, df, excess)
