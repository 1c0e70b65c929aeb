"""Tests on the full data that the reader should know of, beside the choice itself."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, chdtri

from wmfstats._common import Floats, Ints
from wmfstats._paths.standardized import StandardizedData
from wmfstats._paths.tuning import is_wide
from wmfstats._resampling.cross_validation import CrossValidation
from wmfstats._resampling.scoring import Model, Scorer, as_candidates, as_model
from wmfstats._tolerances import EXPLAINED

LEVEL = 0.05
CLEAR_SHARE = 0.02  # a clear gain in prediction passes both
CLEAR_DEVIANCE = 10.0
MOST_TESTED = 6
PROMISING = 0.6  # the share of its price that a candidate's score statistic must reach for a refit
MOST_JOINT_COLUMNS = 500


def _information(data: StandardizedData, variances: Floats) -> Floats:
    """Return the scores' covariance, if the rows are independent and have these variances."""
    no_response = np.zeros((1, data.n_rows))
    grams = data.matrix.grams(data.column_order[None], no_response, variances[None], np.float64)
    return grams[0, :-1, :-1]


def _gain_and_rank(scores: Floats, information: Floats) -> tuple[float, int]:
    """Return the loss that one Newton step would save, and in how many directions."""
    values, vectors = np.linalg.eigh(information)
    is_real = values > EXPLAINED * values[-1]
    return float(np.sum((scores @ vectors[:, is_real]) ** 2 / values[is_real])), int(is_real.sum())


def joint_p_value(scorer: Scorer) -> float:
    """Return the score test of all the candidates together, or 1 if the rows are too few."""
    data = scorer.data
    n_columns = data.column_order.size - data.n_kept
    has_enough_rows = 0 < n_columns <= min(data.sample_size / 3, MOST_JOINT_COLUMNS)
    if data.screened_once or data.other_imputations or not has_enough_rows:
        return 1.0
    (null,) = scorer.refits([()])
    eta = null.linear_predictor(data)
    no_rows = np.zeros((0, data.n_rows))
    residuals, variances = data.score_and_information(eta)
    if data.family.is_separable:
        information = _information(data, variances)
    else:
        information = np.vstack(
            [data.products(data.hessian_product(eta, z), no_rows)[0] for _, z in data.blocks()]
        )
    scores = data.products(residuals[None], no_rows)[0][0]
    gain, rank = _gain_and_rank(scores, information)
    if data.family.has_times:
        # Cox's information leans on the few rows that last longest, which inflates a test of many
        # columns. So the scores must also stand out among permutations of the residuals.
        permuted = _information(data, np.full(data.n_rows, residuals @ residuals))
        gain = min(gain, _gain_and_rank(scores, permuted)[0])
    statistic = gain * scorer.deviance_slope(null.loss)
    freedom = rank - data.n_kept + data.family.has_times  # its intercept is a blank
    return float(chdtrc(freedom, statistic / scorer.design_effects.max())) if freedom > 0 else 1.0


def _entrants(scorer: Scorer, model: Model, price: float) -> dict[int, bool]:
    """Return the most promising candidates beside a model, and whether each is worth the price."""
    data = scorer.data
    expansion = scorer.expansion(model)
    gains = expansion.gains()
    loss = expansion.fit.loss
    gains[as_candidates(model)] = 0.0
    gains[data.widths >= data.n_rows - expansion.fit.solver_columns.size] = 0.0
    expected = scorer.deviance(np.array(loss)) - scorer.deviance(np.maximum(loss - gains, 0.0))
    shares = expected / scorer.prices(price)
    tested = [int(u) for u in np.argsort(-shares)[:MOST_TESTED] if shares[u] > PROMISING]
    larger = [as_model([*model, *data.lineage[u]]) for u in tested]
    costs = scorer.costs([model, *larger], price, near=model)
    return dict(zip(tested, (costs[1:] < costs[0]).tolist(), strict=True))


def omitted_candidates(scorer: Scorer, model: Model) -> Ints:
    """Return those that would be significant beside the model, by Bonferroni's rule.

    Two columns can hide each other, so the best one is also tried with a partner.
    """
    price = float(chdtri(1, LEVEL / max(scorer.data.n_offered, 1)))
    entrants = _entrants(scorer, model, price)

    def significant_beside(extra: int) -> list[int]:
        found = _entrants(scorer, as_model([*model, *scorer.data.lineage[extra]]), price)
        return [u for u, is_significant in found.items() if is_significant]

    omitted = {u for u, is_significant in entrants.items() if is_significant}
    if entrants and not is_wide(scorer.data):
        first = next(iter(entrants))
        partners = significant_beside(first)
        if partners and first in significant_beside(partners[0]):
            omitted |= {first, partners[0]}
    return as_candidates(as_model(omitted))


def plainest_equivalent(data: StandardizedData, model: Model) -> Model:
    """Return the model with ordinary columns in place of spare ones, where the fit is the same."""
    data = data.by_case
    if data.has_multicolumn_terms or not data.aliased_columns:
        return model
    is_aliased = np.isin(data.column_order[data.starts[:-1]], data.aliased_columns)
    if not is_aliased[as_candidates(model)].any():
        return model
    own = data.solver_columns_of(as_candidates(model))
    others = np.flatnonzero(~is_aliased)
    z = data.standardized(own)
    roots = np.sqrt(data.weights)
    basis = np.linalg.qr((z * roots).T)[0].T
    coordinates, (squares,) = data.products(basis * roots, data.weights[None])
    is_within = data.by_candidate((coordinates**2).sum(axis=0) > (1.0 - EXPLAINED) * squares)
    chosen: list[int] = []
    for candidate in dict.fromkeys([*others[is_within[others] > 0].tolist(), *model]):
        trial = data.solver_columns_of(np.array([*chosen, candidate]))
        if np.linalg.matrix_rank(coordinates[:, trial], tol=EXPLAINED) == trial.size:
            chosen.append(candidate)
    plain = as_model(chosen)
    is_whole = as_model(data.lineage[as_candidates(plain)].ravel()) == plain
    return plain if is_whole else model


def larger_predicts_better(scorer: Scorer, cv: CrossValidation, model: Model) -> bool:
    """Whether some larger size on the path clearly cross-validates better than this model would."""
    data = scorer.data
    size = len(model)
    (fit,) = scorer.refits([model])
    if size + 1 >= cv.error.size:
        return False
    # The path shrinks a model of this size, which its refit does not. In narrow data, the
    # refit's own error is about its training loss plus AIC's allowance.
    own = cv.error[size]
    if not is_wide(data):
        scale = fit.loss if data.family.is_least_squares or data.may_be_overdispersed else 1.0
        own = min(own, fit.loss + 2.0 * scale * fit.solver_columns.size / data.n_trials)
    best = cv.error[size + 1 :].min()
    gain = scorer.deviance(np.array(own)) - scorer.deviance(np.array(best))
    return bool(own - best > CLEAR_SHARE * cv.error[0] and gain > CLEAR_DEVIANCE)
