"""Criteria that choose a point on the full-data path, with no bootstrap."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.special import gammaln

from wmfstats._choice.record import Choice
from wmfstats._common import Floats
from wmfstats._options import Options
from wmfstats._paths.likelihood_scale import PERFECT, minus_two_log_likelihood
from wmfstats._resampling.evidence import Evidence
from wmfstats._resampling.refits import refit


def log_binomial(n: int, k: Floats) -> Floats:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def _best_knot(evidence: Evidence, values: Floats) -> Choice:
    sizes = evidence.path.sizes
    by_size = np.full(sizes.max() + 1, np.nan)
    np.fmin.at(by_size, sizes, values)
    return Choice(evidence.path.model(int(np.argmin(values))), by_size)


def _information(price: Callable[[float, int], float]) -> Callable[[Evidence, Options], Choice]:
    """Make the criterion −2 log L + price(n, p) × df, on the penalised estimates."""

    def choose(evidence: Evidence, options: Options) -> Choice:
        problem = evidence.problem
        misfit = minus_two_log_likelihood(problem, evidence.path.loss, evidence.path_dispersion())
        cost = price(problem.n_trials, max(problem.n_candidates, 2))
        return _best_knot(evidence, misfit + cost * evidence.path_degrees_of_freedom())

    return choose


def _log_log(value: float) -> float:
    """Return log log, held above zero, where the asymptotic formulas would reward size."""
    return math.log(math.log(max(value, 3.0)))


aic = _information(lambda n, p: 2.0)
bic = _information(lambda n, p: math.log(n))
modified_bic = _information(lambda n, p: math.log(n) * _log_log(p))
gic = _information(lambda n, p: _log_log(n) * math.log(p))


def ebic(evidence: Evidence, options: Options) -> Choice:
    """Chen and Chen define it on the maximum-likelihood fit of each model on the path."""
    problem, path = evidence.problem, evidence.path
    refits = refit(problem, evidence.recipe, [path.model(knot) for knot in range(len(path.loss))])
    misfit = minus_two_log_likelihood(problem, refits.loss, evidence.path_dispersion())
    columns = refits.inside.sum(axis=1) - problem.n_kept
    choices = log_binomial(problem.n_candidates, path.sizes.astype(float))
    price = columns * math.log(problem.n_trials) + 2.0 * options.ebic_gamma * choices
    return _best_knot(evidence, misfit + price)


def mallows_cp(evidence: Evidence, options: Options) -> Choice:
    """The variance comes from the largest model; a GLM's deviance stands in for the RSS."""
    problem, loss = evidence.problem, evidence.path.loss
    df = evidence.path_degrees_of_freedom() + problem.n_kept
    scale = evidence.path_dispersion()
    if problem.family.is_gaussian:
        scale = max(loss[-1], PERFECT) * problem.n_rows / max(problem.n_rows - df[-1], 1.0)
    return _best_knot(evidence, problem.n_trials * loss / scale - problem.n_rows + 2.0 * df)


def gcv(evidence: Evidence, options: Options) -> Choice:
    df = evidence.path_degrees_of_freedom() + evidence.problem.n_kept
    loss = np.maximum(evidence.path.loss, PERFECT) * evidence.problem.y_scale**2
    return _best_knot(evidence, loss / (1.0 - df / evidence.problem.n_rows) ** 2)


def _cross_validated(standard_errors: float) -> Callable[[Evidence, Options], Choice]:
    """Make the rule that takes the smallest size within so many errors of the minimum."""

    def choose(evidence: Evidence, options: Options) -> Choice:
        cv, path = evidence.cv_of_every_size(), evidence.path
        error = np.where(np.isin(np.arange(cv.error.size), path.sizes), cv.error, np.nan)
        best = np.nanargmin(error)
        size = int(np.argmax(error <= error[best] + standard_errors * cv.standard_error[best]))
        return Choice(path.model(path.last_knot(size)), error * evidence.problem.y_scale**2)

    return choose


cv_minimum = _cross_validated(0.0)
cv_one_standard_error = _cross_validated(1.0)
