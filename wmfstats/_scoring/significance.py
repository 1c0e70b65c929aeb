"""Tests on the full data that the reader should know of, beside the choice itself."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import chdtrc, chdtri

from wmfstats._common import Floats, Ints
from wmfstats._paths.matrix import CELLS_PER_BLOCK
from wmfstats._paths.standardized import StandardizedData
from wmfstats._scoring.scorer import OPTIMISM, Model, Scorer, as_candidates, as_model
from wmfstats._tolerances import EXPLAINED, NEGLIGIBLE, TINY

LEVEL = 0.05
MOST_TESTED = 6
PROMISING = 0.6  # the share of its threshold that a score statistic must reach for a refit
MOST_JOINT_COLUMNS = 500
LEAST_PRIOR_ROWS = 10  # for two classes, a prior variance of about 0.4 for each SD of a column


def _information(data: StandardizedData, variances: Floats) -> Floats:
    """Return the scores' covariance, if the rows are independent and have these variances."""
    no_response = np.zeros((1, data.n_solver_rows))
    grams = data.matrix.grams(data.columns.order[None], no_response, variances[None], np.float64)
    return grams[0, :-1, :-1]


def _observed_covariance(data: StandardizedData, residuals: Floats) -> Floats:
    """Return Σ U U', where a case's score U is the sum of its solver rows' residual × columns."""
    n_columns = data.columns.count
    rows_per_case = data.n_solver_rows // data.n_cases
    length = rows_per_case * max(CELLS_PER_BLOCK // (rows_per_case * n_columns), 1)
    covariance = np.zeros((n_columns, n_columns))
    for first in range(0, data.n_solver_rows, length):
        rows = np.arange(first, min(first + length, data.n_solver_rows))
        by_row = data.standardized(slice(None), rows) * residuals[rows]
        by_case = by_row.reshape(n_columns, -1, rows_per_case).sum(axis=2)
        covariance += by_case @ by_case.T
    return covariance


def _gain_and_rank(scores: Floats, information: Floats) -> tuple[float, int]:
    """Return the loss that one Newton step would save, and in how many directions."""
    values, vectors = np.linalg.eigh(information)
    is_real = values > EXPLAINED * values[-1]
    return float(np.sum((scores @ vectors[:, is_real]) ** 2 / values[is_real])), int(is_real.sum())


def joint_p_value(scorer: Scorer) -> float:
    """Return the p-value of the score test of all the candidates together.

    It is 1 if there is no valid test: with too few rows, too many columns, imputations, or
    screening on the full data.
    """
    data = scorer.data
    n_columns = data.columns.count - data.columns.n_kept
    has_enough_rows = 0 < n_columns <= min(data.sample_size / 3, MOST_JOINT_COLUMNS)
    if data.columns.screened_once or data.is_imputed or not has_enough_rows:
        return 1.0
    (null,) = scorer.refits([()])
    eta = null.linear_predictor(data)
    no_rows = np.zeros((0, data.n_solver_rows))
    residuals, variances = data.score_and_information(eta)
    if data.family.is_separable:
        information = _information(data, variances)
    else:
        information = np.vstack(
            [data.products(data.hessian_product(eta, z), no_rows)[0] for _, z in data.blocks()]
        )
    scores = data.products(residuals[None], no_rows)[0][0]
    gain, rank = _gain_and_rank(scores, information)
    for other_variances in data.family.cautious_variances(residuals):
        gain = min(gain, _gain_and_rank(scores, _information(data, other_variances))[0])
    statistic = gain * scorer.deviance_slope(null.loss) / scorer.design_effects.max()
    if data.has_sampling_weights:
        # The information rests on the heavy rows alone, which inflates a test of many columns.
        robust, _ = _gain_and_rank(scores, _observed_covariance(data, residuals))
        statistic = min(statistic, robust)
    kept_information = information.diagonal()[: data.columns.n_kept]
    freedom = rank - np.count_nonzero(np.abs(kept_information) > NEGLIGIBLE)
    return float(chdtrc(freedom, statistic)) if freedom > 0 else 1.0


def _thresholds(scorer: Scorer, model: Model) -> Floats:
    """Return the χ² at which each candidate is significant beside a model, by Bonferroni's rule."""
    data = scorer.data
    widths, of_candidate = np.unique(data.columns.widths, return_inverse=True)
    nominal = chdtri(widths, LEVEL / max(data.columns.n_offered, 1))[of_candidate]
    # A likelihood ratio exceeds its χ² by about the rows over the residual degrees of freedom.
    n_fitted = data.columns.solver_columns_of(as_candidates(model)).size
    rows_left = np.maximum(data.n_observations - n_fitted - data.columns.widths, TINY)
    inflation = scorer.design_effects * scorer.imputation_effects
    return nominal * inflation * data.n_observations / rows_left


def _entrants(scorer: Scorer, model: Model) -> dict[int, bool]:
    """Return the most promising candidates beside a model, and whether each is significant."""
    expansion = scorer.expansion(model)
    gains = expansion.gains()
    gains[as_candidates(model)] = 0.0
    (deviance,) = scorer.fitted_deviances([model])
    expected = deviance - scorer.deviance(np.maximum(expansion.fit.loss - gains, 0.0))
    thresholds = _thresholds(scorer, model)
    shares = expected / thresholds
    entrants = {}
    for u in np.argsort(-shares)[:MOST_TESTED].tolist():
        if shares[u] > PROMISING:
            larger = as_model([*model, *scorer.data.columns.lineage[u]])
            threshold = thresholds[np.setdiff1d(larger, model).astype(np.int64)].sum()
            entrants[u] = bool(deviance - scorer.fitted_deviances([larger])[0] > threshold)
    return entrants


def omitted_candidates(scorer: Scorer, model: Model) -> Ints:
    """Return the candidates that would be significant if added to the model, by Bonferroni.

    Two columns can hide each other, so the best one is also tried with a partner.
    """
    entrants = _entrants(scorer, model)

    def significant_beside(extra: int) -> list[int]:
        found = _entrants(scorer, as_model([*model, *scorer.data.columns.lineage[extra]]))
        return [u for u, is_significant in found.items() if is_significant]

    omitted = {u for u, is_significant in entrants.items() if is_significant}
    if entrants and not scorer.data.is_wide:
        first = next(iter(entrants))
        partners = significant_beside(first)
        if partners and first in significant_beside(partners[0]):
            omitted |= {first, partners[0]}
    return as_candidates(as_model(omitted))


def prior_rows(scorer: Scorer, model: Model) -> float:
    """Return the strength of the refit's normal prior, in rows; 0 unless the data are wide.

    In wide data the selected columns are the luckiest of many. The nearer their likelihood ratio
    is to what the best columns of noise would reach, the more of it is luck.
    """
    cases = scorer.data.cases
    if not model or not cases.was_wide:
        return 0.0
    null, fitted = scorer.fitted_deviances([(), model])
    by_luck = 2.0 * math.log(max(cases.columns.n_offered, 2)) * len(model)
    by_luck += OPTIMISM * (scorer.data.columns.widths[as_candidates(model)] - 1).sum()
    share = by_luck / max(null - fitted, by_luck)
    return float(max(LEAST_PRIOR_ROWS, round(cases.n_trials / 2.0 * share**2)))
