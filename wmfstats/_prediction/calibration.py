"""The points of a calibration plot: what was observed in groups of like predictions."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._layouts import FollowUp
from wmfstats._prediction.horizon import known_outcomes
from wmfstats._prediction.measures import mean_of
from wmfstats._prediction.predicted import Predicted, Statistic, with_ties
from wmfstats._prediction.uncertainty import (
    ANY,
    POSITIVE,
    SHARE,
    TAIL,
    MeasureEstimate,
    jackknife,
    of_totals,
    ratio,
)

N_GROUPS = 10
LEAST_GROUP = 15  # rows; or events, where only they inform


class CalibrationPoint(NamedTuple):
    predicted: float
    observed: MeasureEstimate


def _groups(risk: Floats, sizes: Floats, n_cases: float) -> list[Ints]:
    """Cut the rows, in order of risk, into groups of about equal size. Ties stay together."""
    n_groups = int(np.clip(n_cases // LEAST_GROUP, 1, N_GROUPS))
    _, tie = np.unique(with_ties(risk), return_inverse=True)
    totals = np.bincount(tie, sizes)
    middles = (np.cumsum(totals) - totals / 2.0) / totals.sum()
    group = np.minimum(middles * n_groups, n_groups - 1).astype(np.int64)[tie]
    return [np.flatnonzero(group == number) for number in np.unique(group)]


def _share(statistic: Statistic, weights: Floats, units: Ints, cases: Ints) -> MeasureEstimate:
    """A share of 0 or 1 has no standard error, so it gets Clopper and Pearson's bound."""
    figure = jackknife(statistic, SHARE, weights, units)
    if not math.isnan(figure.lower):
        return figure
    bound = TAIL ** (1.0 / np.unique(cases).size)
    if np.isclose(figure.value, 0.0):
        return figure._replace(lower=0.0, upper=1.0 - bound)
    return figure._replace(lower=bound, upper=1.0) if np.isclose(figure.value, 1.0) else figure


def mean_points(predicted: Predicted, units: Ints) -> list[CalibrationPoint]:
    """Compare the mean response with the mean prediction."""
    rows = predicted.rows
    family = predicted.family
    observed, expected, weights, risk = family.calibration_points(
        rows.y, predicted.eta, rows.prior_weights
    )
    row = np.arange(rows.y.size).repeat(observed.size // rows.y.size)  # a point for each class
    points = []
    for own in _groups(risk, np.ones(risk.size), np.unique(predicted.case).size):
        mean = mean_of(observed[own])
        if family.takes_labels:
            figure = _share(mean, weights[own], units[row[own]], predicted.case[row[own]])
        else:
            figure = jackknife(mean, ANY, weights[own], units[row[own]])
        points.append(CalibrationPoint(mean_of(expected[own])(weights[own]), figure))
    return points


def hazard_points(predicted: Predicted, units: Ints) -> list[CalibrationPoint]:
    """Compare hazard ratios: the observed one is the predicted one × events / expected events.

    Expected events alone would not do for an axis. Rows at high risk leave early, so their
    expected events need not rise with the risk.
    """
    rows = predicted.rows
    observed, expected, weights, eta = predicted.family.calibration_points(
        rows.y, predicted.eta, rows.prior_weights
    )
    n_events = np.unique(predicted.case[observed > 0]).size
    if not n_events:
        return []
    points = []
    for own in _groups(eta, expected, n_events):
        hazard_ratio = math.exp(mean_of(eta[own])(weights[own]))
        statistic = of_totals(ratio, hazard_ratio * observed[own], expected[own])
        points.append(
            CalibrationPoint(hazard_ratio, jackknife(statistic, POSITIVE, weights[own], units[own]))
        )
    return points


def _risk_point(predicted: Predicted, units: Ints, time: float, own: Ints) -> CalibrationPoint:
    rows = predicted.rows.subset(own)
    follow_up = FollowUp(rows)
    happened, reweighted = known_outcomes(rows, time)
    mean_risk = mean_of(predicted.risks[time][own])(rows.prior_weights)
    if not follow_up.has_a_risk_at(time):
        return CalibrationPoint(mean_risk, MeasureEstimate(*[math.nan] * 4))
    figure = _share(
        lambda weights: float(reweighted(weights) @ happened / weights.sum()),
        rows.prior_weights,
        units[own],
        predicted.case[own][follow_up.is_known_at(time)],
    )
    return CalibrationPoint(mean_risk, figure)


def risk_points(predicted: Predicted, units: Ints, time: float) -> list[CalibrationPoint]:
    """Compare the Kaplan–Meier risk at `time` with the mean predicted risk."""
    risk = predicted.risks[time]
    happened, _ = known_outcomes(predicted.rows, time)
    n_events = np.unique(predicted.case[happened]).size
    groups = _groups(risk, np.ones(risk.size), max(n_events, 2 * LEAST_GROUP))
    return [_risk_point(predicted, units, time, own) for own in groups]
