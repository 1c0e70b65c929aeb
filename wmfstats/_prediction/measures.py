"""Measures of how well predictions match responses.

Each prepares what it can once, and returns its figure as a function of the rows' weights. That
makes the jackknife cheap.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._prediction.predicted import Predicted, Statistic
from wmfstats._prediction.uncertainty import ANY, BELOW_ONE, POSITIVE, SHARE, Scale
from wmfstats._refit.glm import Glm
from wmfstats._tolerances import SETTLED


class Binary(NamedTuple):
    """Predictions of one class. A row of several trials appears once for each outcome."""

    rows: Ints
    happened: Bools
    probability: Floats
    weights: Floats


@runtime_checkable
class Ranking(Protocol):
    """What a family needs if it lists the C-index among its measures."""

    def concordance(self, y: Floats, eta: Floats, weights: Floats) -> float: ...


def mean_of(values: Floats) -> Statistic:
    return lambda weights: float(values @ weights / weights.sum())


def area_within_folds(happened: Bools, probability: Floats, fold: Ints) -> Statistic:
    """Return the share of a fold's (event, non-event) pairs that are ranked right; ties count ½.

    Pooled over the folds, their different intercepts would rank noise below ½.
    """
    values, rank = np.unique(probability, return_inverse=True)
    keys, tie = np.unique(fold * values.size + rank, return_inverse=True)
    _, first_tie, fold_of_tie = np.unique(
        keys // values.size, return_index=True, return_inverse=True
    )

    def area(weights: Floats) -> float:
        events = np.bincount(tie, weights * happened)
        others = np.bincount(tie, weights * ~happened)
        before = np.cumsum(others) - others
        below = before - before[first_tie][fold_of_tie]
        pairs = events @ np.bincount(fold_of_tie, others)[fold_of_tie]
        return float(events @ (below + 0.5 * others) / pairs) if pairs else math.nan

    return area


def against_the_rest(predicted: Predicted) -> list[Binary]:
    """Return the yes-or-no predictions, each weighted by its share of its row."""
    y = predicted.rows.y
    family = predicted.family
    mean = family.mean(predicted.eta)
    if family.is_separable:  # two classes, and y is the share of events
        shares = np.array([1.0 - y, y])
        outcomes, rows = np.nonzero(shares)
        return [Binary(rows, outcomes == 1, mean[rows], shares[outcomes, rows])]
    by_class = zip(family.outcomes(y), mean.T, strict=True)
    return [Binary(np.arange(y.size), happened, own, np.ones(y.size)) for happened, own in by_class]


def _auc(predicted: Predicted) -> Statistic:
    """With several classes, it is the mean of each class's AUC against the rest."""
    binaries = [
        (area_within_folds(happened, probability, predicted.fold[rows]), rows, shares)
        for rows, happened, probability, shares in against_the_rest(predicted)
    ]

    def mean_area(weights: Floats) -> float:
        areas = [area(shares * weights[rows]) for area, rows, shares in binaries]
        known = [area for area in areas if not math.isnan(area)]
        return sum(known) / len(known) if known else math.nan

    return mean_area


def _brier(predicted: Predicted) -> Statistic:
    """With several classes, it is summed over them."""
    squares = np.zeros(predicted.rows.y.size)
    for rows, happened, probability, shares in against_the_rest(predicted):
        squares += np.bincount(rows, shares * (happened - probability) ** 2, squares.size)
    return mean_of(squares)


def _accuracy(predicted: Predicted) -> Statistic:
    likeliest = predicted.family.mean(predicted.eta).argmax(axis=1)
    return mean_of(1.0 * (likeliest == predicted.rows.y))


def _rmse(predicted: Predicted) -> Statistic:
    mean_square = mean_of((predicted.rows.y - predicted.family.mean(predicted.eta)) ** 2)
    return lambda weights: math.sqrt(mean_square(weights))


def _deviance(predicted: Predicted, eta: Floats) -> Statistic:
    family = predicted.pooled_family
    y = predicted.rows.y
    if family.is_separable:
        by_row = family.row_deviance(y, eta)
        return lambda weights: float(by_row @ weights)
    return lambda weights: float(family.deviance(y, eta, weights))


def _explained(predicted: Predicted) -> Statistic:
    """Return the share of the null model's deviance that the predictions remove."""
    left = _deviance(predicted, predicted.eta)
    null = _deviance(predicted, predicted.null)
    return lambda weights: 1.0 - left(weights) / (null(weights) or math.nan)


def _unknown(weights: Floats) -> float:
    return math.nan


def _regression(predicted: Predicted, columns: list[Floats], offset: Floats) -> Statistic:
    """Return the last coefficient of a regression of the responses, or NaN if there is none.

    Under other weights it is one Newton step from the estimate: β + H⁻¹ U.
    """
    family = predicted.family
    y = predicted.rows.y
    z = np.column_stack(columns)
    glm = Glm(family, z, y, predicted.rows.prior_weights, offset)
    try:
        with np.errstate(all="ignore"):
            beta, exists = glm.estimate(np.zeros(z.shape[1]))
    except np.linalg.LinAlgError:  # no two rows can be compared
        return _unknown
    if not exists:
        return _unknown
    eta = glm.linear_predictor(beta)

    def coefficient(weights: Floats) -> float:
        score = family.score_and_information(y, eta, weights)[0] @ z
        information = family.hessian_product(y, eta, weights, z.T) @ z
        try:
            return float(beta[-1] + np.linalg.solve(information, score)[-1])
        except np.linalg.LinAlgError:
            return math.nan

    return coefficient


def is_constant(predicted: Predicted) -> bool:
    """Whether each fold gives all its rows the same prediction."""
    _, first, fold = np.unique(predicted.fold, return_index=True, return_inverse=True)
    is_flat = np.abs(predicted.eta - predicted.eta[first][fold]).max() < SETTLED
    is_null = np.abs(predicted.eta - predicted.null).max() < SETTLED
    # A fold of one row is flat under any model.
    return bool(is_flat and (is_null or first.size < fold.size))


def _calibration_slope(predicted: Predicted) -> Statistic:
    """Regress on the whole linear predictor, with its offset."""
    if is_constant(predicted):
        return _unknown
    eta = predicted.eta
    intercept = [] if predicted.family.is_proportional else [np.ones(eta.size)]
    return _regression(predicted, [*intercept, eta - eta.mean()], np.zeros(eta.size))


def _calibration_intercept(predicted: Predicted) -> Statistic:
    return _regression(predicted, [np.ones(predicted.eta.size)], predicted.eta)


def _concordance(predicted: Predicted) -> Statistic:
    assert isinstance(predicted.family, Ranking)
    return partial(predicted.family.concordance, predicted.rows.y, predicted.eta)


class Measure(NamedTuple):
    statistic: Callable[[Predicted], Statistic]
    scale: Scale  # on which its interval is symmetric


MEASURES = {
    "R²": Measure(_explained, BELOW_ONE),
    "RMSE": Measure(_rmse, POSITIVE),
    "AUC": Measure(_auc, SHARE),
    "Brier score": Measure(_brier, POSITIVE),
    "accuracy": Measure(_accuracy, SHARE),
    "calibration slope": Measure(_calibration_slope, ANY),
    "calibration intercept": Measure(_calibration_intercept, ANY),
    "deviance explained": Measure(_explained, BELOW_ONE),
    "C-index": Measure(_concordance, SHARE),
}


def measured(name: str, predicted: Predicted) -> float:
    return MEASURES[name].statistic(predicted)(predicted.rows.prior_weights)
