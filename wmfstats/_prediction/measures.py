"""Measures of how well predictions match responses.

Each prepares what it can once, and returns its figure as a function of the rows' weights. That
makes the jackknife cheap, and a `ClosedForm` makes it cheaper still.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from wmfstats._common import Bools, Floats, Ints
from wmfstats._prediction.predicted import Predicted, Statistic, with_ties
from wmfstats._prediction.uncertainty import (
    ANY,
    BELOW_ONE,
    POSITIVE,
    SHARE,
    ClosedForm,
    Scale,
    of_totals,
    positive_up_to,
    ratio,
)
from wmfstats._refit.glm import Glm
from wmfstats._tolerances import JITTER, SETTLED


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
    return of_totals(ratio, values, np.ones(values.size))


def _pairs_by_row(happened: Bools, probability: Floats, fold: Ints) -> Callable[[Floats], Floats]:
    """Return a function of the weights that gives each row's rightly ranked and total pairs.

    A pair is an event and a non-event of one fold, and has the product of their weights.
    """
    values, rank = np.unique(with_ties(probability), return_inverse=True)
    keys, tie = np.unique(fold * values.size + rank, return_inverse=True)
    _, first_tie, fold_of_tie = np.unique(
        keys // values.size, return_index=True, return_inverse=True
    )

    def below_and_all(weights: Floats) -> tuple[Floats, np.ndarray]:
        tied = np.bincount(tie, weights)
        before = np.cumsum(tied) - tied
        below = before - before[first_tie][fold_of_tie] + 0.5 * tied
        return below[tie], np.bincount(fold_of_tie, tied)[fold_of_tie][tie]

    def pairs(weights: Floats) -> Floats:
        events_below, events = below_and_all(weights * happened)
        others_below, others = below_and_all(weights * ~happened)
        return weights * np.where(happened, [others_below, others], [events - events_below, events])

    return pairs


def area_within_folds(happened: Bools, probability: Floats, fold: Ints) -> ClosedForm:
    """Return the share of a fold's (event, non-event) pairs that are ranked right; ties count ½.

    Pooled over the folds, their different intercepts would rank noise below ½.
    """
    pairs_by_row = _pairs_by_row(happened, probability, fold)

    def area(weights: Floats) -> float:
        return float(ratio(*(pairs_by_row(weights) @ happened)))

    def without_each(weights: Floats, units: Ints) -> Floats:
        pairs = pairs_by_row(weights)
        # A pair within one unit is counted at both its rows, but is lost only once.
        inner = _pairs_by_row(happened, probability, fold + (fold.max() + 1) * units)(weights)
        lost = np.array([np.bincount(units, own) for own in pairs - inner / 2.0])
        totals = pairs @ happened
        right, left = totals[:, None] - lost
        return ratio(right, np.where(left > JITTER * totals[1], left, 0.0))

    return ClosedForm(area, without_each)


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


def _share_of_pairs_within_rows(y: Floats, weights: Floats, fold: Ints) -> float:
    """Return the share of the folds' (event, non-event) pairs whose two trials are in one row."""
    events = weights * y
    others = weights - events
    in_folds = np.bincount(fold, events) @ np.bincount(fold, others)
    return float(ratio(events @ others, in_folds.astype(float)))


def is_mostly_tied(predicted: Predicted) -> bool:
    """Whether folds have so few rows of trials that most of their pairs lie within one row."""
    rows = predicted.rows
    if rows.trials is None or np.ptp(predicted.fold) == 0:
        return False
    return _share_of_pairs_within_rows(rows.y, rows.prior_weights, predicted.fold) > 0.5


def _with_ties_of_whole_table(predicted: Predicted, area: Statistic) -> Statistic:
    """Correct the folds' AUC for the pairs within a row of trials, which always tie.

    Their share t in the folds exceeds their share s in the whole table, which pulls the AUC
    towards ½. The corrected one is ½ + (AUC − ½) (1 − s) / (1 − t).
    """
    if is_mostly_tied(predicted):
        return _unknown
    y = predicted.rows.y

    def corrected(weights: Floats) -> float:
        in_folds = _share_of_pairs_within_rows(y, weights, predicted.fold)
        in_table = _share_of_pairs_within_rows(y, weights, np.zeros_like(predicted.fold))
        if in_folds > 1.0 - SETTLED:
            return math.nan
        return 0.5 + (area(weights) - 0.5) * (1.0 - in_table) / (1.0 - in_folds)

    return corrected


def _auc(predicted: Predicted) -> Statistic:
    """With several classes, it is the mean of each class's AUC against the rest."""
    binaries = [
        (area_within_folds(happened, probability, predicted.fold[rows]), rows, shares)
        for rows, happened, probability, shares in against_the_rest(predicted)
    ]

    def mean_of_known(areas: list[float] | list[Floats]) -> Floats:
        return ratio(np.nansum(areas, axis=0), np.isfinite(areas).sum(axis=0))

    def mean_area(weights: Floats) -> float:
        return float(
            mean_of_known([area(shares * weights[rows]) for area, rows, shares in binaries])
        )

    def without_each(weights: Floats, units: Ints) -> Floats:
        return mean_of_known(
            [
                area.without_each(shares * weights[rows], units[rows])
                for area, rows, shares in binaries
            ]
        )

    if predicted.rows.trials is not None and np.ptp(predicted.fold) > 0:
        return _with_ties_of_whole_table(predicted, mean_area)
    return ClosedForm(mean_area, without_each)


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
    squares = (predicted.rows.y - predicted.family.mean(predicted.eta)) ** 2
    return of_totals(lambda total, n: np.sqrt(ratio(total, n)), squares, np.ones(squares.size))


def _explained(predicted: Predicted) -> Statistic:
    """Return the share of the null model's deviance that the predictions remove."""
    family = predicted.pooled_family
    y = predicted.rows.y
    etas = (predicted.eta, predicted.null)

    def share(left: Floats, null: Floats) -> Floats:
        return 1.0 - ratio(left, null)

    if family.predicts_relative_risks:  # in risk sets, a row has no deviance of its own
        return lambda weights: float(share(*(family.deviance(y, eta, weights) for eta in etas)))
    return of_totals(share, *(family.row_deviance(y, eta) for eta in etas))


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

    def after_step(*totals: Floats) -> Floats:
        """Take the elements of the matrix [H | U], row by row."""
        system = np.column_stack(totals).reshape(-1, beta.size, beta.size + 1)
        try:
            return np.asarray(
                beta[-1] + np.linalg.solve(system[..., :-1], system[..., -1:])[:, -1, 0]
            )
        except np.linalg.LinAlgError:
            return np.full(len(system), np.nan)

    def by_row(weights: Floats) -> Floats:
        scores = family.score_and_information(y, eta, weights)[0]
        return np.vstack([family.hessian_product(y, eta, weights, z.T), scores])

    if family.is_separable:
        parts = by_row(np.ones(y.size))
        return of_totals(after_step, *(column * part for column in z.T for part in parts))
    return lambda weights: float(after_step(*(by_row(weights) @ z).T.ravel())[0])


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
    return partial(predicted.family.concordance, predicted.rows.y, with_ties(predicted.eta))


class Measure(NamedTuple):
    statistic: Callable[[Predicted], Statistic]
    scale: Scale  # on which its interval is symmetric


MEASURES = {
    "R²": Measure(_explained, BELOW_ONE),
    "RMSE": Measure(_rmse, POSITIVE),
    "AUC": Measure(_auc, SHARE),
    "Brier score": Measure(_brier, positive_up_to(1.0)),
    "accuracy": Measure(_accuracy, SHARE),
    "calibration slope": Measure(_calibration_slope, ANY),
    "calibration intercept": Measure(_calibration_intercept, ANY),
    "deviance explained": Measure(_explained, BELOW_ONE),
    "C-index": Measure(_concordance, SHARE),
}


def measure_of(name: str, predicted: Predicted) -> Measure:
    """Return the measure of this name. Summed over classes, the Brier score can reach 2."""
    if name == "Brier score" and not predicted.family.is_separable:
        return Measure(_brier, positive_up_to(2.0))
    return MEASURES[name]


def measured(name: str, predicted: Predicted) -> float:
    return MEASURES[name].statistic(predicted)(predicted.rows.prior_weights)
