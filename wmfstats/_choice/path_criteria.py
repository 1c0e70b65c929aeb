"""Criteria that choose a point on the full-data path, with no bootstrap."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.special import gammaln

from wmfstats._choice.record import Choice
from wmfstats._common import Floats
from wmfstats._options import Options
from wmfstats._paths.likelihood_scale import minus_two_log_likelihood
from wmfstats._resampling.construction import construction_errors
from wmfstats._resampling.evidence import Evidence
from wmfstats._scoring.refits import refit
from wmfstats._tolerances import PERFECT


def log_binomial(n: int, k: Floats) -> Floats:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def _best_knot(evidence: Evidence, values: Floats) -> Choice:
    """Choose the knot of least value, and record each size's least."""
    sizes = evidence.problem.path.sizes
    by_size = np.full(sizes.max() + 1, np.nan)
    np.fmin.at(by_size, sizes, values)
    return Choice(evidence.problem.path.model(int(np.argmin(values))), by_size)


def _misfit(evidence: Evidence, loss: Floats) -> Floats:
    """Return −2 log L; under sampling weights, over the mean design effect (Rao and Scott)."""
    data = evidence.data
    if data.has_sampling_weights and data.columns.n_candidates:
        misfit = evidence.scorer.deviance(loss) / evidence.scorer.design_effects.mean()
    else:
        misfit = minus_two_log_likelihood(data, loss, evidence.problem.path_dispersion())
    # The empty Gaussian model's is n log 1, which rounding leaves just off zero.
    return np.where(np.abs(misfit) < PERFECT * data.n_solver_rows, 0.0, misfit)


def _information(price: Callable[[float, int], float]) -> Callable[[Evidence, Options], Choice]:
    """Make the criterion −2 log L + price(n, p) × df, on the penalised estimates."""

    def choose(evidence: Evidence, options: Options) -> Choice:
        data = evidence.data
        misfit = _misfit(evidence, evidence.problem.path.loss)
        cost = price(data.sample_size, max(data.columns.n_offered, 2))
        return _best_knot(evidence, misfit + cost * evidence.problem.path_degrees_of_freedom())

    return choose


def _log_log(value: float) -> float:
    """Return log log, held above zero, where the asymptotic formulas would reward size."""
    return math.log(math.log(max(value, 3.0)))


aic = _information(lambda n, p: 2.0)
bic = _information(lambda n, p: math.log(n))
modified_bic = _information(lambda n, p: math.log(n) * _log_log(p))
gic = _information(lambda n, p: _log_log(n) * math.log(p))


def ebic(evidence: Evidence, options: Options) -> Choice:
    """Choose by the extended BIC, on unpenalised refits of the path's models (Chen and Chen)."""
    data = evidence.data
    path = evidence.problem.path
    refits = refit(
        data, evidence.problem.settings, [path.model(knot) for knot in range(len(path.loss))]
    )
    misfit = _misfit(evidence, refits.loss)
    columns = refits.inside.sum(axis=1) - data.columns.n_kept
    choices = log_binomial(data.columns.n_offered, path.sizes.astype(float))
    price = columns * math.log(data.sample_size) + 2.0 * options.ebic_gamma * choices
    return _best_knot(evidence, misfit + price)


def mallows_cp(evidence: Evidence, options: Options) -> Choice:
    """Choose by Mallows' Cp, with the largest model's variance. A GLM's deviance is its RSS."""
    data = evidence.data
    loss = evidence.problem.path.loss
    df = evidence.problem.path_degrees_of_freedom() + data.columns.n_kept
    scale = evidence.problem.path_dispersion()
    if data.family.is_least_squares:
        scale = max(loss[-1], PERFECT) * data.n_solver_rows / max(data.n_solver_rows - df[-1], 1.0)
    return _best_knot(
        evidence, data.effective_trials * loss / scale - data.n_observations + 2.0 * df
    )


def gcv(evidence: Evidence, options: Options) -> Choice:
    df = evidence.problem.path_degrees_of_freedom() + evidence.data.columns.n_kept
    loss = np.maximum(evidence.problem.path.loss, PERFECT) * evidence.data.scaling.y_scale**2
    share_left = 1.0 - df / evidence.data.n_observations  # 0 in a saturated model
    return _best_knot(evidence, loss / np.maximum(share_left**2, PERFECT))


def _cross_validated(standard_errors: float) -> Callable[[Evidence, Options], Choice]:
    """Make the rule that takes the smallest size within so many errors of the minimum."""

    def choose(evidence: Evidence, options: Options) -> Choice:
        cv = evidence.cv_of_every_size()
        path = evidence.problem.path
        error = np.where(np.isin(np.arange(cv.error.size), path.sizes), cv.error, np.nan)
        best = np.nanargmin(error)
        size = int(np.argmax(error <= error[best] + standard_errors * cv.standard_error[best]))
        return Choice(path.model(path.last_knot(size)), error * evidence.data.scaling.y_scale**2)

    return choose


cv_minimum = _cross_validated(0.0)
cv_one_standard_error = _cross_validated(1.0)


def consistent_cross_validation(evidence: Evidence, options: Options) -> Choice:
    data = evidence.data
    path = evidence.problem.path
    models = [path.model(knot) for knot in range(len(path.loss))]
    errors = construction_errors(
        data, evidence.problem.settings, evidence.clusters, models, options
    )
    return _best_knot(evidence, errors * data.scaling.y_scale**2)
